"""A real site, as heard by the mote on a cable. A board that goes away is waited for."""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from motetrack_hil import records
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.link import Link
from motetrack_hil.ports import BoardPort

from ..live.feed import Feed, Level
from ..live.health import warnings
from ..live.heard import Heard, estimate_in, readings_in
from ..live.recorder import Recorder
from ..provision import as_flashed, node_file, provision, site_key
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.settings import KINDS
from ..siting.diagnosis import diagnose
from . import rollout
from .changes import Change, SiteFiles
from .health import MoteHealth
from .view import View

_POLL_S = 0.03
_RETRY_S = 0.3
_DESCRIBE_S = 0.5
_DIAGNOSE_S = 30.0
_DIAGNOSED_READINGS = 4000
_DIAGNOSED_S = 300.0


class CabledSite:
    def __init__(
        self, view: View, files: SiteFiles, recorder: Recorder | None, port: str, key: Path | None
    ) -> None:
        self._view, self._files, self._recorder = view, files, recorder
        self._port = BoardPort(port)
        self._key_path = key or site_key.default_path(view.scenario)
        self._began = time.monotonic()
        self._health = [MoteHealth() for _ in view.scenario.site.names]
        self._rollout: rollout.Rollout | None = None
        self._listening_since: float | None = None
        self._readings: deque[tuple[float, int, float, int]] = deque(maxlen=_DIAGNOSED_READINGS)
        self._diagnosing: threading.Thread | None = None
        self._diagnosed_at = 0.0
        self._adopt(view.scenario)

    def change(self, change: Change) -> None:
        now, last = self._now(), self._rollout
        health = self._view.scenario.settings.health
        if (
            health
            and last
            and last.switch_at
            and now < last.switch_at + health.trial * (not last.is_kept)
        ):
            raise InputError("the motes are switching to the last change; wait for that")
        if change.nodes and self._view.scenario.settings.field:
            raise InputError("a random [field] has no nodes.csv to keep a node's change in")
        scenario = self._files.load(change)
        rollout.check(self._view.scenario, scenario)
        if not self._key_path.exists():
            raise InputError(f"{self._key_path}: the site's key is not there; name it with --key")
        version = rollout.next_version([own.report for own in self._health if own.report])
        version = max(version, last.version + 1) if last else version
        contents = rollout.signed(scenario, site_key.load_or_create(self._key_path)[0], version)
        self._rollout = rollout.Rollout(scenario, change, version, contents)
        self._view.tell("settings", text=f"version {version} is on offer")

    def hurry(self) -> None:
        """Switch without the motes that have not yet got the change. They follow when they have."""
        if not self._rollout:
            raise InputError("no change is on offer")
        self._rollout.call_switch(self._now())

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                with Link(self._port) as link:
                    self._listen(link, stop)
                    with suppress(MoteError):
                        link.request("N 0")  # let it sleep again
            except (MoteError, InputError) as error:
                if self._listening_since is not None:
                    self._view.tell("board", text="the cabled mote has gone")
                self._listening_since = None
                self._view.source = {"kind": "board", "problem": str(error)}
                self._describe(None)
                stop.wait(_RETRY_S)

    def _now(self) -> float:
        return time.monotonic() - self._began

    def _adopt(self, scenario: Scenario) -> None:
        provided = provision(scenario)
        self._digests = [
            node_file.digest(scenario, provided, node) for node in range(len(scenario.site))
        ]
        self._view.scenario = scenario

    def _listen(self, link: Link, stop: threading.Event) -> None:
        about, names = link.status["node"], self._view.scenario.site.names
        own = about["number"] - 1
        if own >= len(names) or node_file.name_in(about) != names[own]:
            raise InputError(
                f"{link.port}: the board is {node_file.name_in(about)}, which is no node of this "
                "site"
            )
        # Others' readings come calibrated, so they are undone by the settings that they run.
        trying = self._rollout.scenario if self._rollout else self._view.scenario
        is_tried = about["digest"] == node_file.digest(trying, provision(trying), own)
        scenario = trying if is_tried else self._view.scenario
        problems = warnings(link.status)
        if not is_tried and about["digest"] != self._digests[own]:
            problems.append(
                'the board serves one target at a time; set tracker.serves = "one", or flash'
                if as_flashed(scenario, own, about["digest"])
                else "the board has other settings than the site's files; send them, or flash"
            )
        self._view.source = {
            "kind": "board",
            "port": link.port,
            "node": names[own],
            "problem": "; ".join(problems) or None,
        }
        units, feed = node_file.units_in(about), Feed(link, Level.MONITOR, self._began)
        self._listening_since, described_at = self._now(), -np.inf
        self._view.tell("board", text=f"{names[own]} is on the cable")
        while not stop.wait(_POLL_S):
            for time_ms, record in feed.poll():
                self._hear(time_ms / 1000, record)
                if estimate := estimate_in(record, time_ms, units):
                    self._view.see(estimate)
                for heard in readings_in(record, time_ms, scenario, units, own):
                    self._keep(heard)
                if self._recorder:
                    self._recorder.write_link(own, record)
            has_sent = self._send_pieces(link)
            if has_sent or self._now() - described_at > _DESCRIBE_S:
                described_at = self._now()
                self._offer(link, own)
                self._describe(own)
                self._diagnose()

    def _hear(self, at: float, record: records.Record) -> None:
        health = dict(enumerate(self._health, 1))
        if isinstance(record, records.CheckedIn) and record.sender in health:
            before = health[record.sender].report
            if health[record.sender].take(record, at) and before and record.boots > before.boots:
                self._view.tell("restart", mote=self._view.scenario.site.names[record.sender - 1])
        elif isinstance(record, records.Overheard | records.Filed) and record.sender in health:
            health[record.sender].heard_at = at
        elif isinstance(record, records.Adopted | records.Reviewing):
            for member in health.keys() & record.members:
                health[member].seated_at = at

    def _keep(self, heard: Heard) -> None:
        if self._recorder:
            self._recorder.write(heard)
        for kind in np.flatnonzero(~np.isnan(heard.readings)).tolist():
            channel = heard.node * len(KINDS) + kind
            self._readings.append(
                (heard.time_ms / 1000, channel, heard.readings[kind], heard.label)
            )

    def _send_pieces(self, link: Link) -> bool:
        """One a turn, since the cabled mote holds one."""
        for node, own in sorted(enumerate(self._health), key=lambda pair: pair[1].reported_at):
            if self._rollout and (
                command := self._rollout.command_for(node, own.report, own.reported_at, self._now())
            ):
                link.request(command)
                return True
        return False

    def _offer(self, link: Link, own: int) -> None:
        change, now = self._rollout, self._now()
        words = link.request(
            f"O {change.version} {change.switch_in_ms(now)}" if change else "O 0 -1"
        )
        self._health[own].heard_at = now
        if words:
            self._health[own].report = None  # nothing can be replayed on a cable
            self._health[own].take(records.CheckedIn(own + 1, *words), now)
        if not change:
            return
        stages = [change.stage_of(health.report) for health in self._health]
        if set(stages) == {"ready"}:
            change.call_switch(now)
        if stages[own] == "confirmed" and not change.is_kept:
            change.is_kept = True
            self._adopt(change.scenario)
            self._readings.clear()
            self._files.keep(change.scenario, change.change, change.version)
            self._view.tell("settings", text=f"version {change.version} is in use")
        self._view.change = {
            "version": change.version,
            "switch_at": change.switch_at,
            "motes": dict(zip(change.scenario.site.names, stages, strict=True)),
        }
        if stages[own] == "went back":  # so that no mote that comes late switches on its own
            self._rollout = None
            self._view.tell(
                "settings", text=f"version {change.version} lost the site, and was undone"
            )

    def _describe(self, own: int | None) -> None:
        view, now = self._view, self._now()
        view.motes = [
            health.shown(view.scenario, digest, now, self._listening_since)
            | {"is_cabled": node == own}
            for node, (health, digest) in enumerate(zip(self._health, self._digests, strict=True))
        ]
        if own is not None and view.motes[own]["role"] == "asleep":
            view.motes[own]["role"] = "listening"
        view.advance(now)

    def _diagnose(self) -> None:
        """Aside, since it can take longer than the board keeps its records."""
        now = self._now()
        if now - self._diagnosed_at < _DIAGNOSE_S or (
            self._diagnosing and self._diagnosing.is_alive()
        ):
            return
        self._diagnosed_at, scenario = now, self._view.scenario
        rows = np.array([row for row in self._readings if row[0] > now - _DIAGNOSED_S])

        def work() -> None:
            log = Recorded.of(rows, list(scenario.lineup.labels))
            self._view.diagnosis = diagnose(replace(scenario, readings=log))

        if len(rows):
            self._diagnosing = threading.Thread(target=work, daemon=True)
            self._diagnosing.start()
