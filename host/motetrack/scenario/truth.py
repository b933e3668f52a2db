"""truth.csv."""

from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from .csv_file import read_columns
from .lineup import Lineup
from .motion import Path2D
from .places import POSITION_COLUMNS, read_positions
from .recording import UNLABELLED, Recorded, read_target_column
from .settings import Settings
from .site import Site
from .times import read_times

_ABSENT_AFTER = 10  # times the usual gap between rows, or the period if that is longer


def read_truths(
    path: Path, settings: Settings, site: Site, readings: Recorded, notes: list[str]
) -> dict[str, Path2D]:
    if not path.exists():
        return {}
    columns = read_columns(path, ("time", *POSITION_COLUMNS), ("target",), settings.files, notes)
    if not columns.lines:
        return {}
    times = read_times(columns)
    if times.kind != readings.time_kind:
        raise columns.error(
            0, f"these are {times.kind}, but measurements.csv has {readings.time_kind}"
        )
    position, anchor = read_positions(columns, site.anchor)
    if anchor != site.anchor:
        raise columns.error(
            0, "give positions as nodes.csv does: both in metres, or both as lat and lon"
        )
    order = np.lexsort((*position.T, times.seconds))
    time = times.since(readings.time_zero)
    names, target = read_target_column(columns, [*settings.targets, *readings.targets])
    if not names:
        return {"": Path2D(time[order], position[order])}
    for row in np.flatnonzero(target == UNLABELLED)[:1]:
        raise columns.error(int(row), "target is empty, though other rows name one")
    rows = (order[target[order] == index] for index in range(len(names)))
    return {name: Path2D(time[at], position[at]) for name, at in zip(names, rows, strict=True)}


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
