"""truth.csv."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..tables import times
from ..tables.columns import Columns, read_columns
from ..tables.file_sets import files_of
from . import example
from .column_patterns import Names
from .lineup import Lineup
from .motion import Path2D
from .places import POSITION_COLUMNS, read_positions
from .recording import UNLABELLED, Recorded, read_target_column
from .settings import Settings
from .site import Site

_ABSENT_AFTER = 10  # times the usual gap between rows, or the period if that is longer


def read_truths(
    path: Path, settings: Settings, site: Site, readings: Recorded, notes: list[str]
) -> dict[str, Path2D]:
    known = [*settings.targets, *readings.targets]
    parts = [
        _placed(columns, target, settings, site, readings, notes)
        for own, stars in files_of(path).items()
        for target, columns in _tables(own, stars, list(dict.fromkeys(known)), settings, notes)
        if columns.lines
    ]
    if not parts:
        return {}
    time = np.concatenate([part[0] for part in parts])
    position = np.concatenate([part[1] for part in parts])
    columns = replace(
        parts[0][2],
        path=path,
        cells={"target": [cell for part in parts for cell in part[2].cells["target"]]},
        lines=[line for part in parts for line in part[2].lines],
    )
    order = np.lexsort((*position.T, time))
    names, target = read_target_column(columns, known)
    if not names:
        truth = Path2D(time[order], position[order])
        if settings.files.truth or not example.is_left_over(truth, readings):
            return {"": truth}
        notes.append(
            f"{path} is the simulated walk that `init` wrote, and the log is not, so it is not "
            f'used; delete it, or set files.truth = "{path.name}"'
        )
        return {}
    for row in np.flatnonzero(target == UNLABELLED)[:1]:
        raise columns.error(int(row), "target is empty, though other rows name one")
    rows = (order[target[order] == index] for index in range(len(names)))
    truths = {name: Path2D(time[at], position[at]) for name, at in zip(names, rows, strict=True)}
    return {name: truths[name] for name in names if name in (settings.files.tags or names)}


def _tables(
    path: Path, stars: str, targets: list[str], settings: Settings, notes: list[str]
) -> list[tuple[str, Columns]]:
    """With the target that the file's name holds, or else each that has columns of its own."""
    names = Names(targets)

    def target_in(text: str) -> str:
        return targets[found[0]] if (found := names.find(text)) else ""

    def is_of(target: str, words: str) -> bool:
        return target_in(words) == target

    try:
        return [(target_in(stars), _table(path, settings, notes, None))]
    except InputError as error:
        tables = []
        for target in targets if "no column 'x'" in str(error) else ():
            with suppress(InputError):
                tables.append((target, _table(path, settings, [], partial(is_of, target))))
        if not tables:
            raise
        return tables


def _table(
    path: Path, settings: Settings, notes: list[str], is_wanted: Callable[[str], bool] | None
) -> Columns:
    read = partial(
        read_columns,
        path,
        files=settings.files,
        notes=notes,
        header_key="truth_columns",
        may_be_cut=True,
    )
    try:
        return read(("time", *POSITION_COLUMNS), ("target", "date"), is_wanted=is_wanted)
    except InputError as error:
        if not (settings.files.rate_hz and "no column 'time'" in str(error)):
            raise
        return read(POSITION_COLUMNS, ("target",), is_wanted=is_wanted)


def _placed(
    columns: Columns, target: str, settings: Settings, site: Site, log: Recorded, notes: list[str]
) -> tuple[Floats, Floats, Columns]:
    """Its times and positions. Its rows are of `target`, unless they name their own."""
    path, files = columns.path, settings.files
    if "time" in columns.cells:
        if not re.match(r"\d\d?:\d\d", columns.cells["time"][0]) or not log.times.is_absolute:
            columns.cells.pop("date", None)
        time = read_times_beside(log, columns, settings, notes)
    else:
        assert files.rate_hz
        time = times.by_rate(columns, files.rate_hz, read_target_column(columns, [])[1]).seconds
        notes.append(f"{path} has no times, so its rows are taken to come at files.rate_hz")
    axes = [name for name in ("x", "y", "lat", "lon") if name in columns.cells]
    is_blank = np.all([np.isnan(columns.numbers(name, True)) for name in axes], axis=0)
    if is_blank.any() and not is_blank.all():  # as when a camera loses the target
        notes.append(
            f"{path}: skipped {is_blank.sum():,} of its rows, from line "
            f"{columns.lines[is_blank.argmax()]}, which have no position"
        )
        columns, time = columns.only(~is_blank), time[~is_blank]
    position, anchor = read_positions(columns, site.anchor)
    if anchor != site.anchor:
        raise columns.error(
            0, "give positions as nodes.csv does: both in metres, or both as lat and lon"
        )
    columns.cells.setdefault("target", [target] * len(time))
    return time, position, columns


def read_times_beside(
    log: Recorded, columns: Columns, settings: Settings, notes: list[str]
) -> Floats:
    """The `time` column of a file that goes with the log, from the log's time 0."""
    if times.is_dated(columns, None):
        stamps = times.read_dates(columns, settings.files.time_format)
    else:
        numbers = columns.parsed("time", 1e19)[0]
        unit = "s" if np.isnan(numbers).any() else times.matching_unit(numbers, log.times)
        stamps = times.counted(numbers, times.stated_unit(columns) or unit)
    for row in np.flatnonzero(np.isnan(stamps.seconds))[:1]:
        raise columns.error(int(row), times.why_unread(columns.cells["time"][row]))
    if not stamps.is_absolute and stamps.seconds.max() < log.time_zero:
        notes.append(f"{columns.path}: its times are taken to count from the log's time 0")
        return stamps.since(0)
    if stamps.kind != log.times.kind:
        raise columns.error(0, f"these are {stamps.kind}, but {log.path.name} has {log.times.kind}")
    return stamps.since(log.time_zero)


def fit_truths(
    truths: dict[str, Path2D],
    log: Recorded,
    lineup: Lineup,
    period: float,
    path: Path,
    notes: list[str],
) -> dict[str, Path2D]:
    """Those that this run is scored against."""
    if len(lineup) > 1 and "" in truths and (lineup.labels or _is_in_two_places(truths[""])):
        raise InputError(f"{path}: no column 'target', though there are several")
    if truths and (unscored := [name for name in lineup.labels if name not in truths]):
        notes.append(f"{path} has no target {unscored[0]!r}, so its track is not scored")
    if len(lineup) == 1 and log.targets and log.targets[0] in truths:
        truths = {log.targets[0]: truths[log.targets[0]]}
    if len(lineup) == 1 and len(truths) < 2:
        return truths
    spans = [(truth.time[0], truth.time[-1]) for truth in truths.values()]
    at_once = max((sum(a <= begin <= b for a, b in spans) for begin, _ in spans), default=0)
    if at_once > len(lineup) and not lineup.labels:
        notes.append(
            f"{path} has {at_once} targets at once, but the motes follow {len(lineup)} at most; "
            "set tracker.tracks"
        )
    return {name: _with_absences(truth, period) for name, truth in truths.items()}


def _is_in_two_places(truth: Path2D) -> bool:
    return bool(((np.diff(truth.time) == 0) & np.diff(truth.position, axis=0).any(axis=1)).any())


def _with_absences(truth: Path2D, period: float) -> Path2D:
    gaps = np.diff(truth.time)
    usual = max(period, float(np.median(gaps))) if len(gaps) else period
    before = np.flatnonzero(gaps > _ABSENT_AFTER * usual)
    time = np.insert(truth.time, before + 1, truth.time[before] + gaps[before] / 2)
    return Path2D(time, np.insert(truth.position, before + 1, np.nan, axis=0))
