"""A log's readings, replayed."""

import json
import math
from datetime import datetime
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats, Ints
from ..reference.sensors import wrap
from ..tables.columns import Columns
from ..tables.file_sets import in_any_form
from ..tables.times import Times, as_seconds, is_stray
from . import detections
from .log_file import Log
from .log_set import read_log
from .settings import KINDS, MAX_TARGETS, Sensor, Settings
from .site import Site

UNLABELLED = -1
_FULL_TURN = {"rad": 2 * math.pi, "deg": 360.0}
_BOOTED_BEFORE_S = 300.0  # a log that begins later than this counts from some earlier boot


class Recorded:
    """A node senses what came for it in the last period. `sense` gives the newest of each kind."""

    def __init__(self, paths: list[Path], settings: Settings, site: Site, notes: list[str]) -> None:
        log = read_log(paths, settings, site, notes)
        path = log.path
        self.path, self.skipped, self.range_unit = path, log.skipped, log.range_unit
        self.targets, target, is_kept = _pick_targets(log, settings, notes)
        is_kept &= ~_is_stray(log, settings, notes)
        self.times = log.times._replace(seconds=log.times.seconds[log.row[is_kept]])
        self.time_zero = _time_zero(self.times, settings, path, notes)
        time = self.times.since(self.time_zero)
        node, kind, target = (array[is_kept] for array in (log.node, log.kind, target))
        value = log.value[is_kept]
        if (early := int((time < 0).sum())) > 0:
            notes.append(f"{path}: {early} readings come before time 0, and are not used")
        self.last_time = float(time.max())
        if np.ptp(time) < settings.period < np.min(self.times.seconds) / 10:
            raise InputError(
                f"{path}, line {log.lines[0]}: all the readings fall within one period; are the "
                "times in days?"
            )

        is_mirrored = np.array([fitting.mirror for fitting in site.fittings])[node[kind == 0]]
        value[kind == 0] = from_file_bearing(value[kind == 0], settings.sensor, is_mirrored)
        channel = node * len(KINDS) + kind
        notes += _restarts(path, time, channel * (MAX_TARGETS + 1) + target)
        notes += _separate_clocks(path, time, node, site)
        # The order of the rows never matters, and a radar's bearings keep in step with its ranges.
        detection, rank = log.detection[is_kept], value
        if is_radar := site.fixes_alone and not self.targets:
            range_m = detections.ranges_of(detection, kind, value)
            rank = np.where(detections.is_half(range_m), -np.inf, range_m)
        order = np.lexsort((value, *[rank] * is_radar, time, channel))
        if most := settings.files.most_repeats:
            is_repeat = repeats(channel[order], value[order]) > most
            notes += [f"{path}: left out {is_repeat.sum():,} repeated readings"] * bool(
                is_repeat.any()
            )
            order = order[~is_repeat]
        self.time, self.value, self.channel = time[order], value[order], channel[order]
        self.row = order  # rises as the file's rows do
        self.detection = detection[order]
        self.target = target[order]  # an index into `targets`, or UNLABELLED
        self._starts = np.searchsorted(self.channel, np.arange(len(site) * len(KINDS) + 1))
        self._period = settings.period

    @classmethod
    def of(cls, rows: Floats, targets: list[str]) -> "Recorded":
        """From rows of time, channel, value and target that no file holds; only to be diagnosed."""
        log = cls.__new__(cls)
        time, channel, log.value, target = rows[np.lexsort((rows[:, 0], rows[:, 1]))].T
        log.time, log.channel, log.target = time, channel.astype(int), target.astype(int)
        log.targets, log.range_unit = targets, "m"
        return log

    def sense(self, node: int, time_ms: int) -> Floats:
        newest = [
            values[-1] if len(values) else np.nan for values, _ in self.samples(node, time_ms)
        ]
        return np.array(newest)

    def samples(self, node: int, time_ms: int) -> list[tuple[Floats, Floats]]:
        """For each kind: the values of the last period, oldest first, and their ages."""
        now = time_ms / 1000 + 1e-7  # so that rounding cannot decide a reading on the boundary
        found = []
        for channel in range(node * len(KINDS), (node + 1) * len(KINDS)):
            first, end = self._starts[channel : channel + 2]
            if first < end:
                first, end = first + self.time[first:end].searchsorted([now - self._period, now])
            found.append((self.value[first:end], time_ms / 1000 - self.time[first:end]))
        return found


def find_log(folder: Path, notes: list[str]) -> Path:
    found = in_any_form(folder, "measurements")
    if len(found) > 1:
        notes.append(
            f"{found[0]} is read, and not {found[1].name}; for that, set files.measurements = "
            f'"{found[1].name}"'
        )
    return found[0] if found else folder / "measurements.csv"


def repeats(channel: Ints, value: Floats) -> Ints:
    """How many of its channel's readings just before each one are the same."""
    rows = np.arange(len(value))
    is_new = np.concatenate([[True], (np.diff(value) != 0) | (np.diff(channel) != 0)])
    return rows - np.maximum.accumulate(np.where(is_new, rows, 0))


def from_file_bearing(radians: Floats, sensor: Sensor, is_mirrored: Bools) -> Floats:
    """To counter-clockwise from +x. The mounting is the mote's to apply."""
    radians = np.where(is_mirrored, -radians, radians)
    return wrap(math.pi / 2 - radians if sensor.bearing_convention == "compass" else radians)


def to_file_bearing(radians: float, sensor: Sensor, is_mirrored: bool) -> float:
    turned = (math.pi / 2 - radians) if sensor.bearing_convention == "compass" else radians
    turns = math.remainder(-turned if is_mirrored else turned, 2 * math.pi) / (2 * math.pi)
    return turns * _FULL_TURN[sensor.bearing_unit]


def _pick_targets(log: Log, settings: Settings, notes: list[str]) -> tuple[list[str], Ints, Bools]:
    """The names; each reading's; and which readings are of the tags that the site wants."""
    path, wanted = log.path, settings.files.tags
    names, target = _targets_in(log.tags, [*settings.targets, *(wanted or ())])
    target = target[log.tag]
    counts = np.bincount(target + 1, minlength=len(names) + 1)[1:]
    logged = [name for name, count in zip(names, counts, strict=True) if count]
    busiest = [
        names[index][:40] for index in np.argsort(-counts, kind="stable")[: min(8, len(logged))]
    ]
    shown = ", ".join(map(repr, sorted(busiest)))
    kept = logged if wanted is None else [name for name in logged if name in wanted]
    if wanted is not None and not kept:
        raise InputError(
            f"files.tags: {path} has none of these; it has {shown or 'no column of tags'}"
        )
    if len({*settings.targets, *kept}) > MAX_TARGETS:
        raise InputError(
            f"{path}: {len({*settings.targets, *kept})} targets in column {log.target_column!r} "
            f"({shown}); a site has {MAX_TARGETS} at most. Pick them, as in files.tags = "
            f"{json.dumps(busiest[:1], ensure_ascii=False)}, or ignore it with files.target_column "
            '= ""'
        )
    numbers = [kept.index(name) if name in kept else UNLABELLED - 1 for name in names]
    target = np.array([*numbers, UNLABELLED])[target]
    is_kept = target >= (UNLABELLED if wanted is None else 0)
    if not is_kept.all():
        notes.append(f"{path}: left out {(~is_kept).sum():,} readings of tags not in files.tags")
    notes += [f"{path} has no readings of {name!r}" for name in wanted or () if name not in kept]
    notes += _doubtful_names(path, kept, target[is_kept], settings)
    return kept, target, is_kept


def read_target_column(columns: Columns, known: list[str]) -> tuple[list[str], Ints]:
    """The names in the `target` column, sorted, and each row's. Case is forgiven, and 3.0."""
    cells = columns.cells.get("target")
    if cells is None:
        return [], np.broadcast_to(np.int8(UNLABELLED), len(columns.lines))
    return _targets_in(cells, known)


def _targets_in(cells: list[str], known: list[str]) -> tuple[list[str], Ints]:
    def folded(name: str) -> str:
        return name.casefold().removesuffix(".0")

    spelt = sorted(set(cells) - {""})
    spelling = {folded(name): name for name in reversed([*known, *spelt])}
    names = sorted({spelling[folded(cell)] for cell in spelt})
    number = {name: index for index, name in enumerate(names)}
    index = {"": UNLABELLED} | {cell: number[spelling[folded(cell)]] for cell in spelt}
    return names, np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


def _doubtful_names(path: Path, names: list[str], target: Ints, settings: Settings) -> list[str]:
    """A mistyped name would otherwise pass for one more target."""
    notes = [
        f"{path} has no readings of {name!r}"
        for name in settings.targets
        if names and name not in names
    ]
    if len({*names, *settings.targets}) == 1 and names and (target == UNLABELLED).any():
        notes.append(
            f"{path}: rows without a target are taken as readings of {names[0][:40]!r}; if they "
            "are of others, set tracker.tracks and sensor.labelled = false"
        )
    for index, name in enumerate(names):
        rows = int(np.count_nonzero(target == index))
        if name not in settings.targets and (settings.targets or rows < len(target) / 100):
            notes.append(
                f"{path}: {name[:40]!r}, in {rows:,} of its rows, is taken for a target too"
            )
    return notes


def _is_stray(log: Log, settings: Settings, notes: list[str]) -> Bools:
    """One garbled time would otherwise make a run of days."""
    seconds = log.times.seconds
    early, late = is_stray(seconds, max(_BOOTED_BEFORE_S, 100 * settings.period))
    early &= settings.files.time_zero is None
    late &= not settings.duration
    for rows, side, key in ((early, "before", "files.time_zero"), (late, "after", "duration")):
        if len(at := np.flatnonzero(rows)):
            more = f", and {len(at) - 1} more" * (len(at) > 1)
            notes.append(
                f"{log.path}, line {log.lines[at[0]]}: its time of {seconds[at[0]]:.15g} s is long "
                f"{side} the others; skipped the row{more}. If it is right, set {key}"
            )
    is_off: Bools = (early | late)[log.row]
    return is_off if not is_off.all() else ~is_off


def _time_zero(times: Times, settings: Settings, path: Path, notes: list[str]) -> float:
    zero, first = settings.files.time_zero, float(times.seconds.min())
    if zero is not None:
        return as_seconds(zero) if isinstance(zero, datetime) else zero
    if times.is_absolute and times.unit == "s":
        return float(math.floor(first))
    if first < (_BOOTED_BEFORE_S if times.unit == "s" else 20 * settings.period):
        return 0.0
    periods = (times.seconds - first) / settings.period
    is_in_step = np.median(np.abs(periods - np.round(periods))) < 1e-4
    zero = round(first - settings.period, 6) if is_in_step else float(math.floor(first))
    notes.append(f"{path}: its {zero:.15g} s is taken as time 0; files.time_zero sets another")
    return zero


def _restarts(path: Path, time: Floats, series: Ints) -> list[str]:
    """`time` is in the order of the file's rows. A file in no order says nothing."""
    order = np.argsort(series, kind="stable")
    time, is_within = time[order], np.diff(series[order]) == 0
    steps = np.diff(time) * is_within
    back = np.flatnonzero(steps < -max(0.3 * float(np.ptp(time)), 5))
    if not len(back) or (steps < 0).mean() > 0.1:
        return []
    return [
        f"{path}: its times go back from {time[back[0]]:g} s to {time[back[0] + 1]:g} s; if the "
        "logger restarted there, split the file"
    ]


def _separate_clocks(path: Path, time: Floats, node: Ints, site: Site) -> list[str]:
    first, last = np.full(len(site), np.inf), np.full(len(site), -np.inf)
    np.minimum.at(first, node, time)
    np.maximum.at(last, node, time)
    order = np.argsort(first)[: np.isfinite(first).sum()]
    may_take_turns = site.fixes_alone  # as radars do, in a room each
    if len(order) > 1 and not may_take_turns and (first[order[1:]] > last[order[:-1]]).all():
        return [f"{path}: no two nodes have readings at the same time; they need one clock"]
    return []
