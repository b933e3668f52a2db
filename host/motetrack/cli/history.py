"""`history`, and the options that name a span of one."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil.errors import InputError

from .console import complain

FromOption = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="DATE", help="Of a history: such as 2026-03-01T14:30, or '2h ago'."
    ),
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="DATE", help="Without a zone, dates are local.")
]


class Part(StrEnum):
    TRACKS = "tracks"
    EVENTS = "events"
    ZONES = "zones"
    HEALTH = "health"
    READINGS = "readings"


def history(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `serve --log` was given.")],
    start: FromOption = None,
    end: ToOption = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of JSON.")] = False,
    table: Annotated[
        Part | None, typer.Option(help="Only this. Default: tracks, and in JSON all but readings.")
    ] = None,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Thin each track to this.")
    ] = 0.0,
) -> None:
    """Print what a served site reported, over a span of dates. `serve` may be running.

    \b
    motetrack history mylog --from 2026-03-01 --to 2026-03-02 --csv > day.csv
    motetrack history mylog --from '8h ago' --table zones

    A date without a time is that day's start. Both bounds count, and either may be left out. Output
    is in UTC.

    `tracks` has time, target, track, status, x, y, vx, vy and sigma. `zones` has zone, target,
    visits and seconds. `health` has a row whenever a mote's state changes. `readings` has time,
    node, kind, value and target, with bearings in radians from +x. Its kind `link` is the level at
    which `node` heard the mote in `target`.
    """
    from ..history import database, spans

    span, form = spans.Span.between(start, end, "--"), "csv" if as_csv else "json"
    with database.reading(folder) as opened:
        sys.stdout.writelines(spans.export(opened, span, form, table and table.value, every))


@contextmanager
def replayed(source: str, start: str | None, end: str | None) -> Iterator[str]:
    """The scenario to load: a span of the history as a recording, or else `source` itself."""
    if start is None and end is None:
        yield source
        return
    from ..history import database, spans
    from ..history.replay import Replay

    span = spans.Span.between(start, end, "--")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, Path(source).resolve().name)).mkdir()
        with database.reading(Path(source)) as opened:
            query = "SELECT min(at_ms) FROM readings WHERE at_ms BETWEEN ? AND ?"
            ((first_ms,),) = opened.rows(query, [span.from_ms, span.to_ms])
            if first_ms is None:
                held = " to ".join(map(spans.iso, opened.bounds_ms() or ())) or "nothing"
                raise InputError(f"{source} has no readings in that span; it holds {held}")
            replay = Replay(opened, spans.Span(first_ms, span.to_ms), folder)
        if replay.zero_at_ms is not None:
            complain(f"note: time 0 is {spans.iso(replay.zero_at_ms)}")
        for name in replay.moved:
            complain(f"note: {name} changed in this span, so it is a node for each of its states")
        yield str(folder)
