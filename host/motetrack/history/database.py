"""The history's file: its tables, its format, and its limits."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

FILE_NAME = "history.sqlite"
HISTORY_FORMAT = 1
_APPLICATION_ID = 0x6D6F7465  # "mote"
_DAY_MS = 86_400_000
_MOST_PRUNED_ROWS = 20_000  # at a time, so that nobody waits long

# `at_ms` is the date, in ms since 1970. `time_ms` is the site's own time, which neither jumps with
# the host's clock nor slows down with a hurried emulator. Lengths are whole millimetres.
_TABLES = """
CREATE TABLE tracks (
    at_ms INTEGER, track INTEGER, time_ms INTEGER, target TEXT, status TEXT,
    x_mm INTEGER, y_mm INTEGER, vx_mm INTEGER, vy_mm INTEGER, sigma_mm INTEGER,
    PRIMARY KEY (at_ms, track, time_ms)) WITHOUT ROWID;
CREATE TABLE readings (
    at_ms INTEGER, serial INTEGER, time_ms INTEGER, node TEXT, kind TEXT, value REAL, target TEXT,
    PRIMARY KEY (at_ms, serial)) WITHOUT ROWID;
CREATE TABLE events (
    at_ms INTEGER, serial INTEGER, fields TEXT, PRIMARY KEY (at_ms, serial)) WITHOUT ROWID;
CREATE TABLE health (
    at_ms INTEGER, serial INTEGER, fields TEXT, PRIMARY KEY (at_ms, serial)) WITHOUT ROWID;
CREATE TABLE visits (
    entered_ms INTEGER, track INTEGER, zone TEXT, target TEXT, at_ms INTEGER,
    PRIMARY KEY (entered_ms, track, zone)) WITHOUT ROWID;
CREATE INDEX visits_by_end ON visits (at_ms);
CREATE TABLE sites (at_ms INTEGER PRIMARY KEY, scenario TEXT, nodes TEXT, places TEXT);
CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER) WITHOUT ROWID;
"""
_DATED = ("tracks", "readings", "events", "health", "visits")


@dataclass(frozen=True)
class Limits:
    days: float | None
    megabytes: float


class Database:
    """Any thread may use it. Each use is short, so that readers never hold up the writer."""

    def __init__(self, path: Path | None, may_write: bool) -> None:
        """Without a `path` it is in memory. Raises sqlite3.OperationalError for a disk's faults."""
        self.path = path
        self._lock = threading.RLock()
        if path and not may_write and not path.is_file():
            raise InputError(f"{path.parent} has no history; `serve --log` keeps one")
        name = f"{path.resolve().as_uri()}?mode={'rwc' if may_write else 'ro'}" if path else ""
        self._connection = sqlite3.connect(
            name or ":memory:", timeout=2, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            self._prepare(may_write)
        except BaseException as error:
            self._connection.close()
            if type(error) is sqlite3.DatabaseError:
                raise InputError(f"{path}: {error}; move it away to begin a new history") from None
            raise

    def _prepare(self, may_write: bool) -> None:
        owner, found = self._pragma("application_id"), self._pragma("user_version")
        is_empty = not self.rows("SELECT 1 FROM sqlite_master")
        if owner != _APPLICATION_ID and not (is_empty and may_write):
            raise InputError(f"{self.path}: this is not a history of motetrack's")
        if found > HISTORY_FORMAT:
            raise InputError(f"{self.path}: format {found} needs a newer motetrack")
        if not may_write:
            return
        self._connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 0;"
            "PRAGMA wal_autocheckpoint = 250"
        )
        if is_empty:
            self._connection.executescript(
                f"BEGIN; {_TABLES} PRAGMA application_id = {_APPLICATION_ID};"
                f"PRAGMA user_version = {HISTORY_FORMAT}; COMMIT"
            )

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def rows(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All of it reaches the disk, or none."""
        with self._lock:
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield self._connection
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def counters(self) -> dict[str, int]:
        return dict(self.rows("SELECT name, value FROM counters"))

    def bounds_ms(self) -> tuple[int, int] | None:
        """Of all that it holds."""
        found = [
            self.rows(f"SELECT {end}(at_ms) FROM {table}")[0][0]
            for table in _DATED
            for end in ("min", "max")
        ]
        known = [at_ms for at_ms in found if at_ms is not None]
        return (min(known), max(known)) if known else None

    def used_bytes(self) -> int:
        pages = self._pragma("page_count") - self._pragma("freelist_count")
        return pages * self._pragma("page_size")

    def prune(self, limits: Limits, now_ms: int) -> bool:
        """Drop some of the oldest rows if it is over a limit. New rows then reuse their room."""
        most_bytes = limits.megabytes * 1e6
        is_large = self.used_bytes() > most_bytes
        expired_ms = now_ms - limits.days * _DAY_MS if limits.days else 0
        bounds = self.bounds_ms() if is_large or limits.days else None
        if not bounds or not (is_large or bounds[0] < expired_ms):
            return False
        count = int(min(most_bytes / 2000, _MOST_PRUNED_ROWS))
        query = "SELECT at_ms + 1 FROM {} ORDER BY at_ms LIMIT 1 OFFSET ?"
        ends = [row[0] for table in _DATED for row in self.rows(query.format(table), [count])]
        cut_ms = min(ends + [expired_ms] * (not is_large), default=(bounds[0] + bounds[1]) // 2 + 1)
        with self.writing() as connection:
            for table in _DATED:
                connection.execute(f"DELETE FROM {table} WHERE at_ms < ?", [cut_ms])
            connection.execute(
                "DELETE FROM sites WHERE at_ms < (SELECT max(at_ms) FROM sites WHERE at_ms <= ?)",
                [cut_ms],
            )
        return True

    def _pragma(self, name: str) -> int:
        return int(self.rows(f"PRAGMA {name}")[0][0])


@contextmanager
def reading(folder: Path) -> Iterator[Database]:
    """`serve` may be writing it meanwhile."""
    path = folder if folder.suffix == ".sqlite" else folder / FILE_NAME
    try:
        database = Database(path, may_write=False)
        try:
            yield database
        finally:
            database.close()
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
