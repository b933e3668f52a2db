"""A span of the history, as JSON or CSV. It is read a little at a time, however long it is."""

import json
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from motetrack_hil.errors import InputError

from ..common.writing import as_text, csv_text
from .database import HISTORY_FORMAT, Database

_BATCH_ROWS = 4000
_LATEST_MS = 253_402_300_799_000  # the end of the year 9999
_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_EPOCH = datetime.fromtimestamp(0, UTC)
LINK = "link"  # a kind of reading: the level at which `node` heard the mote in `target`

Record = dict[str, Any]


@dataclass(frozen=True)
class Span:
    """Both ends count."""

    from_ms: int = 0
    to_ms: int = _LATEST_MS

    @classmethod
    def between(cls, start: str | None, end: str | None, prefix: str = "") -> "Span":
        """`prefix` goes before the bounds' names in an error."""
        span = cls(
            _moment_ms(start, f"{prefix}from") if start else cls.from_ms,
            _moment_ms(end, f"{prefix}to") if end else cls.to_ms,
        )
        if span.from_ms > span.to_ms:
            raise InputError(f"{prefix}from is later than {prefix}to")
        return span


def _moment_ms(text: str, name: str) -> int:
    text = text.strip()
    if ago := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([smhd]) ago", text):
        return round(1000 * (time.time() - float(ago[1]) * _SECONDS_IN[ago[2]]))
    # In an address, the plus sign of a time zone arrives as a space.
    mended = re.sub(r"([T ]\d\d:?\d\d[\d:.,]*) (\d\d(?::?\d\d)?)$", r"\1+\2", text.upper())
    try:
        moment = datetime.fromisoformat(mended)
        if not moment.tzinfo:
            moment = (
                moment.astimezone() if 1970 < moment.year < 9999 else moment.replace(tzinfo=UTC)
            )
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{name}: write a date and time such as 2026-03-01T14:30:00Z, or '2h ago', and not "
            f"{text[:40]!r}"
        ) from None
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def iso(at_ms: int) -> str:
    return f"{_iso_second(at_ms // 1000)}.{at_ms % 1000:03d}Z"


@lru_cache(maxsize=4)
def _iso_second(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def batches(database: Database, table: str, span: Span) -> Iterator[list[Any]]:
    """Each begins where the last one's key ended, so no transaction stays open."""
    key = ("at_ms", "track", "time_ms") if table == "tracks" else ("at_ms", "serial")
    names, after = ", ".join(key), (span.from_ms, -1, -1)[: len(key)]
    query = (
        f"SELECT * FROM {table} WHERE ({names}) > ({', '.join('?' * len(key))}) AND at_ms <= ? "
        f"ORDER BY {names} LIMIT {_BATCH_ROWS}"
    )
    while rows := database.rows(query, [*after, span.to_ms]):
        yield rows
        after = rows[-1][: len(key)]


def _tracks(database: Database, span: Span, every_ms: int = 0) -> Iterator[list[Record]]:
    due_ms: dict[int, int] = {}
    for rows in batches(database, "tracks", span):
        if every_ms:
            due_ms = {track: at_ms for track, at_ms in due_ms.items() if at_ms > rows[0][0]}
            rows = [row for row in rows if _is_due(due_ms, row[1], row[0], every_ms)]
        yield [
            {
                **{"time": iso(at_ms), "target": target, "track": track, "status": status},
                **{"x": x / 1000, "y": y / 1000, "vx": vx / 1000, "vy": vy / 1000},
                "sigma": sigma / 1000,
            }
            for at_ms, track, _, target, status, x, y, vx, vy, sigma in rows
        ]


def _is_due(due_ms: dict[int, int], track: int, at_ms: int, every_ms: int) -> bool:
    if is_due := at_ms >= due_ms.get(track, 0):
        due_ms[track] = at_ms - at_ms % every_ms + every_ms
    return is_due


def _noted(table: str) -> Callable[[Database, Span], Iterator[list[Record]]]:
    def read(database: Database, span: Span) -> Iterator[list[Record]]:
        for rows in batches(database, table, span):
            yield [{"time": iso(at_ms)} | json.loads(fields) for at_ms, _, fields in rows]

    return read


def _readings(database: Database, span: Span) -> Iterator[list[Record]]:
    for rows in batches(database, "readings", span):
        yield [
            {"time": iso(at_ms), "node": node, "kind": kind, "value": value, "target": target}
            for at_ms, _, _, node, kind, value, target in rows
        ]


def _zones(database: Database, span: Span) -> Iterator[list[Record]]:
    rows = database.rows(
        "SELECT zone, target, count(*), sum(min(at_ms, ?2) - max(entered_ms, ?1)) "
        "FROM visits INDEXED BY visits_by_end WHERE at_ms >= ?1 AND entered_ms <= ?2 "
        "GROUP BY zone, target ORDER BY zone, target",
        [span.from_ms, span.to_ms],
    )
    yield [
        {"zone": zone, "target": target, "visits": visits, "seconds": inside_ms / 1000}
        for zone, target, visits, inside_ms in rows
    ]


def places(database: Database, at_ms: int) -> list[Record]:
    """Where the motes then stood."""
    query = "SELECT places FROM sites WHERE at_ms <= ? ORDER BY at_ms DESC LIMIT 1"
    found = [json.loads(text) for (text,) in database.rows(query, [at_ms])]
    return [{"name": name, "x": x, "y": y} for own in found for name, (x, y) in own.items()]


# How each table is read, and its columns in CSV.
TABLES: dict[str, tuple[Callable[[Database, Span], Iterator[list[Record]]], str]] = {
    "tracks": (_tracks, "time target track status x y vx vy sigma"),
    "events": (_noted("events"), "time kind target track zone mote text"),
    "zones": (_zones, "zone target visits seconds"),
    "health": (
        _noted("health"),
        "time mote is_heard quiet battery resets reset_cause sensor_fault cannot_place firmware "
        "settings_version",
    ),
    "readings": (_readings, "time node kind value target"),
}
_USUAL_TABLES = ("tracks", "events", "zones", "health")


def export(
    database: Database, span: Span, form: str, table: str | None = None, every_s: float = 0
) -> Iterator[str]:
    """The text, in pieces. Bad arguments raise InputError at once."""
    if form not in ("json", "csv"):
        raise InputError(f"format should be json or csv, and not {form[:20]!r}")
    if table and table not in TABLES:
        raise InputError(f"table should be one of {', '.join(TABLES)}, and not {table[:20]!r}")
    if not 0 <= every_s <= 1e9:
        raise InputError("every should be a number of seconds, from 0")

    def read(name: str) -> Iterator[list[Record]]:
        if name == "tracks":
            return _tracks(database, span, round(1000 * every_s))
        return TABLES[name][0](database, span)

    def as_csv(name: str) -> Iterator[str]:
        columns = TABLES[name][1].split()
        yield csv_text([columns])
        for records in read(name):
            yield csv_text([_cell(own.get(key)) for key in columns] for own in records)

    def as_json(names: tuple[str, ...]) -> Iterator[str]:
        yield f'{{"format":{HISTORY_FORMAT}'
        for name in names:
            yield f',"{name}":['
            for count, records in enumerate(filter(None, read(name))):
                yield "," * bool(count) + json.dumps(records, separators=(",", ":"))[1:-1]
            yield "]"
        yield "}\n"

    if form == "csv":
        return as_csv(table or "tracks")
    return as_json((table,) if table else _USUAL_TABLES)


def _cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value
