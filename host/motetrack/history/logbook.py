"""Writing the history of a running site. Whatever befalls the disk, the site goes on."""

import errno
import itertools
import json
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from motetrack_hil.errors import InputError

from ..live.heard import Heard
from ..scenario import Scenario
from ..scenario.settings import KINDS
from ..scenario.site_writer import FOLDER_FILES, nodes_text, packed_text
from .database import FILE_NAME, Database, Limits
from .replay import Replay
from .spans import LINK, Span, iso

IN_MEMORY = Limits(days=1, megabytes=4)
_COMMIT_S = 0.25
_RETRY_S = 5.0
_MOST_WAITING_ROWS = 100_000
_MOST_RECORDED = 200_000  # readings in the folder's own recording, which may grow to twice that
_LONGEST_GAP_MS = 600_000  # of a stop that the recording goes on across
_HEALTH_KEYS = (
    *("quiet", "resets", "reset_cause", "sensor_fault", "cannot_place", "firmware"),
    "settings_version",
)
_BATTERY_STEP = 0.02  # a gauge wavers by less


def _date_ms() -> int:
    return time.time_ns() // 1_000_000


class Logbook:
    """Any thread may add to it. `run` writes what has gathered, in a thread of its own."""

    def __init__(
        self,
        folder: Path | None,
        limits: Limits,
        speed: float = 1.0,
        now_ms: Callable[[], int] = _date_ms,
    ) -> None:
        """Without a `folder` it is kept in memory, and without the readings."""
        self.folder, self._limits, self._speed = folder, limits, speed
        self._now_ms = now_ms
        self.problem: str | None = None
        self.notes: list[str] = []
        self.database: Database | None = None
        self.counters: dict[str, int] = {}  # as the last run left them
        self._waiting: deque[tuple[str, tuple[Any, ...]]] = deque(maxlen=_MOST_WAITING_ROWS)
        self._serials = itertools.count()
        self._visits: dict[tuple[int, str], tuple[int, str | None]] = {}  # by track and zone
        self._health: dict[str, dict[str, Any]] = {}
        self._site: tuple[int, str, str, str] | None = None
        self._reached: dict[str, int] = {}
        self._replay: Replay | None = None
        self._has_recording = False
        self._zero_ms = 0
        self._failed_at_ms: int | None = None
        self._lock: FileLock | None = None
        try:
            self._open()
        except (OSError, sqlite3.Error) as error:
            if not _is_for_want_of_room(error):
                cause = "it is a file, not a folder" if folder and folder.is_file() else error
                raise InputError(f"--log {folder}: {_cause(cause)}") from None
            self._fail(error)

    def _open(self) -> None:
        if folder := self.folder:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._lock = self._lock or FileLock(folder / ".lock", thread_local=False)
                self._lock.acquire(timeout=2)
            except Timeout:
                raise InputError(f"--log {folder}: another `serve` is logging there") from None
        self.database = database = Database(folder and folder / FILE_NAME, may_write=True)
        self.counters = counters = database.counters()
        is_free = folder and not any((folder / name).exists() for name in FOLDER_FILES)
        self._has_recording = bool(counters.get("has_recording", is_free))
        if folder and not self._has_recording:
            self.notes.append(
                f"{folder} holds other files of a site, which are left as they are; `run` replays "
                "the new readings with --from"
            )
        if "at_ms" in counters:
            gap_ms = max(1000, self._now_ms() - counters["at_ms"])
            if not self._site:  # or rows have been dated already
                self._zero_ms = counters["time_ms"] + gap_ms
            if gap_ms < _LONGEST_GAP_MS:
                self._reached["recorded_from_ms"] = counters.get("recorded_from_ms", 0)
        self._reached.setdefault("recorded_from_ms", self._now_ms())

    def close(self) -> None:
        self.commit()
        if self.database:
            self.database.close()
        if self._lock:
            self._lock.release(force=True)

    # What the site adds. `now` is its time, in seconds.

    def advance(self, now: float) -> None:
        self._reached["time_ms"] = self._zero_ms + round(1000 * now)

    def add_site(self, scenario: Scenario) -> None:
        site, period_ms = scenario.site, scenario.settings.period_ms
        if not self._site:  # an emulator's readings stay on its snapshots
            self._zero_ms += -self._zero_ms % period_ms
        places = json.dumps(dict(zip(site.names, site.position.round(3).tolist(), strict=True)))
        texts = packed_text(scenario), nodes_text(scenario, {}), places
        if not self._site or self._site[1:] != texts:
            self._site = (self._now_ms(), *texts)
            self._waiting.append(("sites", self._site))

    def add_estimate(self, track: int, target: str | None, own: dict[str, Any], now: float) -> None:
        sizes_mm = (round(1000 * own[key]) for key in ("x", "y", "vx", "vy", "sigma"))
        at_ms, time_ms = self._dated(own["time"], now)
        self._waiting.append(("tracks", (at_ms, track, time_ms, target, own["status"], *sizes_mm)))
        self._reached["track"] = max(track, self._reached.get("track", 0))

    def add_event(self, event: dict[str, Any]) -> None:
        at_ms = self._now_ms()
        fields = {key: own for key, own in event.items() if key not in ("time", "at")}
        self._waiting.append(("events", (at_ms, self._serial(), json.dumps(fields))))
        self._reached["event"] = event["number"]
        if event["kind"] == "enter":
            self._visits[event["track"], event["zone"]] = at_ms, event["target"]
        elif event["kind"] == "exit":
            self.end_visit(event["track"], event["zone"])

    def end_visit(self, track: int, zone: str, goes_on_as: str | None = None) -> None:
        if visit := self._visits.pop((track, zone), None):
            self._waiting.append(("visits", (visit[0], track, zone, visit[1], self._now_ms())))
            if goes_on_as:
                self._visits[track, goes_on_as] = self._now_ms(), visit[1]

    def add_readings(self, heard: Heard, scenario: Scenario, now: float) -> None:
        labels, name = scenario.lineup.labels, scenario.site.names[heard.node]
        target = labels[heard.label] if heard.label < len(labels) else None
        for kind, value in zip(KINDS, heard.readings.tolist(), strict=True):
            if not np.isnan(value):
                self._add_reading(heard.time_ms / 1000, now, name, kind, round(value, 6), target)

    def add_link(self, receiver: str, sender: str, rssi_dbm: int, now: float) -> None:
        self._add_reading(now, now, receiver, LINK, rssi_dbm, sender)

    def add_health(self, name: str, shown: dict[str, Any]) -> None:
        """Only what has changed is kept."""
        last, battery = self._health.get(name, {}), shown.get("battery")
        if battery and last.get("battery") and abs(battery - last["battery"]) < _BATTERY_STEP:
            battery = last["battery"]
        fields = {"mote": name, "is_heard": shown["role"] not in ("quiet", "unknown")}
        fields |= {"battery": battery} | {key: shown.get(key) for key in _HEALTH_KEYS}
        if fields != last:
            self._health[name] = fields
            self._waiting.append(("health", (self._now_ms(), self._serial(), json.dumps(fields))))

    def _add_reading(self, time_s: float, now: float, *fields: Any) -> None:
        if self.folder:
            at_ms, time_ms = self._dated(time_s, now)
            self._waiting.append(("readings", (at_ms, self._serial(), time_ms, *fields)))

    def _dated(self, time_s: float, now: float) -> tuple[int, int]:
        age_ms = round(1000 * max(0, now - time_s) / self._speed)
        return self._now_ms() - age_ms, self._zero_ms + round(1000 * time_s)

    def _serial(self) -> int:
        return next(self._serials) & 0xFFFFF

    # Writing.

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_RETRY_S if self.problem else _COMMIT_S):
            self.commit()

    def commit(self) -> None:
        rows: dict[str, list[tuple[Any, ...]]] = {}
        for _ in range(len(self._waiting)):
            table, row = self._waiting.popleft()
            rows.setdefault(table, []).append(row)
        now_ms = self._now_ms()
        for (track, zone), (entered_ms, target) in list(self._visits.items()):
            rows.setdefault("visits", []).append((entered_ms, track, zone, target, now_ms))
        if self._failed_at_ms is not None:
            text = f"the history was not kept from {iso(self._failed_at_ms)} until now"
            fields = json.dumps({"kind": "log", "text": text})
            rows.setdefault("events", []).append((now_ms, self._serial(), fields))
            rows["sites"] = [self._site] if self._site else []
        if not rows:  # so that a quiet site does not wear its disk
            return
        try:
            if not self.database:
                self._open()
            self._write(rows, now_ms)
            self.problem = self._failed_at_ms = None
        except (OSError, sqlite3.Error, InputError) as error:
            self._fail(error)

    def _write(self, rows: dict[str, list[tuple[Any, ...]]], now_ms: int) -> None:
        database = self.database
        assert database
        reached = self._reached | {"at_ms": now_ms, "has_recording": self._has_recording}
        reached.setdefault("time_ms", self._zero_ms)
        with database.writing() as connection:
            for table, own in (rows | {"counters": list(reached.items())}).items():
                if own:
                    marks = ", ".join("?" * len(own[0]))
                    connection.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", own)
        for _ in range(1 + sum(map(len, rows.values())) // 200):
            if not database.prune(self._limits, now_ms):
                break
        if self.folder and self._has_recording and self._site:
            self._record(database, self.folder, rows)

    def _record(self, database: Database, folder: Path, rows: dict[str, list[Any]]) -> None:
        """The folder is also a recording of the latest readings, which `run` takes as it is."""
        most = int(min(_MOST_RECORDED, self._limits.megabytes * 1000))
        if self._replay and "sites" not in rows and self._replay.readings < 2 * most:
            self._replay.append(rows.get("readings", ()))
            return
        query = "SELECT at_ms FROM readings ORDER BY at_ms DESC LIMIT 1 OFFSET ?"
        oldest_ms = [at_ms for (at_ms,) in database.rows(query, [most])]
        from_ms = max([self._reached["recorded_from_ms"], *oldest_ms])
        query = "SELECT coalesce(min(at_ms), ?2) FROM readings WHERE at_ms >= ?1"
        ((from_ms,),) = database.rows(query, [from_ms, self._now_ms()])
        self._replay = Replay(database, Span(from_ms), folder)

    def _fail(self, error: Exception) -> None:
        self._replay = None
        self._failed_at_ms = self._failed_at_ms or self._now_ms()
        self.problem = (
            f"the history is not being kept in {self.folder}: {_cause(error)}. It goes on by "
            "itself once that is mended"
        )


def _is_for_want_of_room(error: Exception) -> bool:
    if isinstance(error, sqlite3.Error):
        return error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR"))
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _cause(error: Exception | str) -> str:
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_IOERR"):
        return "the disk is full, or has failed"
    return str(getattr(error, "strerror", None) or error)
