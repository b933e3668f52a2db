"""A log as epochs, each with all the readings of one moment; and the position that fits each.

There is no filter here, and no truth, so this also works where the motes never had a track.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..reference.sensors import BEARING, RANGE, RSSI, Sensors, wrap
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.settings import KINDS

DEGREES_OF_FREEDOM = 4  # of the Student's t that stands for the noise, wild readings and all
_MOST_READINGS = 16  # in an epoch
_RSSI_WINDOW_S = 1.5
_RSSI_WINDOW_READINGS = 4  # more than these share their fading, and add little
_LONGEST_GAP_S = 3.0
_GRID = 18
_ITERATIONS = 9
_LEAST_SCALE = 0.6


@dataclass(frozen=True)
class Epochs:
    """A row per epoch, and a column for each of its readings. A spare column has a NaN value."""

    time: Floats
    target: Ints
    node: Ints
    kind: Ints
    value: Floats
    sigma: Floats  # with the target's travel between readings

    def __getitem__(self, rows: Bools | Ints) -> "Epochs":
        return Epochs(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_read(self) -> Bools:
        return ~np.isnan(self.value)

    @property
    def redundancy(self) -> int:
        return int(np.maximum(self.is_read.sum(axis=1) - 2, 0).sum())

    def without(self, readings: Bools) -> "Epochs":
        return replace(self, value=np.where(readings, np.nan, self.value))


class Fit(NamedTuple):
    position: Floats
    miss: Floats  # reading less expected, in sigmas; 0 for a spare column
    scale: float  # the misses' own sigma
    cost: float  # minus twice the log-likelihood, at that scale


def gather(
    scenario: Scenario,
    log: Recorded,
    is_used: Bools,
    times: Floats,
    rssi_window_s: float = _RSSI_WINDOW_S,
) -> Epochs:
    """Each label's epochs at these times."""
    found = []
    for target in range(len(log.targets)) if len(scenario.lineup) > 1 else [None]:
        rows = np.flatnonzero(is_used & ((log.target == target) | (target is None)))
        groups = np.split(rows, np.flatnonzero(np.diff(log.channel[rows])) + 1)
        shape = len(times), _MOST_READINGS
        channel, value, sigma = np.zeros(shape, int), np.full(shape, np.nan), np.ones(shape)
        filled = np.zeros(len(times), int)
        for group in sorted((g for g in groups if len(g)), key=len, reverse=True):
            own, own_sigma = _resample(scenario, log, group, times, rssi_window_s)
            at = np.flatnonzero(~np.isnan(own) & np.isfinite(own_sigma) & (filled < _MOST_READINGS))
            place = at, filled[at]
            channel[place], value[place], sigma[place] = (
                log.channel[group[0]],
                own[at],
                own_sigma[at],
            )
            filled[at] += 1
        found.append(
            (times, np.full(len(times), target or 0), *np.divmod(channel, len(KINDS)), value, sigma)
        )
    time, targets, *columns = map(np.concatenate, zip(*found, strict=True))
    width = max(1, int((~np.isnan(columns[2])).sum(axis=1).max(initial=0)))
    return Epochs(time, targets, *(column[:, :width] for column in columns))


def misses(epochs: Epochs, sensors: Sensors, position: Floats) -> tuple[Floats, Floats]:
    """In sigmas, at a position for each epoch; and the slopes of what is expected, by x and y."""
    own = sensors[epochs.node]
    kind, target = epochs.kind[..., None], position[:, None]
    miss = epochs.value - np.take_along_axis(own.expected(target), kind, axis=-1)[..., 0]
    slope = np.take_along_axis(own.gradient(target), kind[..., None], axis=-2)[..., 0, :]
    miss = np.where(epochs.kind == BEARING, wrap(miss), miss) / epochs.sigma
    return np.nan_to_num(miss), slope * (epochs.is_read / epochs.sigma)[..., None]


def penalty(miss: Floats) -> Floats:
    return (DEGREES_OF_FREEDOM + 1) * np.log1p(miss**2 / DEGREES_OF_FREEDOM)


def weight(miss: Floats) -> Floats:
    return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + miss**2)


def fit(epochs: Epochs, sensors: Sensors) -> Fit:
    """From the two best places of a grid, by damped Gauss-Newton."""
    count = len(epochs.time)
    twice = epochs[np.tile(np.arange(count), 2)]
    position, cell_m = _starts(epochs, sensors)
    reach_m = np.full(2 * count, cell_m)
    miss, slope = misses(twice, sensors, position)
    for _ in range(_ITERATIONS):
        scale = max(1.0, float(np.median(np.abs(miss[twice.is_read]))))
        weighted = slope * weight(miss / scale)[..., None]
        normal = weighted.transpose(0, 2, 1) @ slope + 1e-6 * np.eye(2) / cell_m**2
        step = np.linalg.solve(normal, (weighted * miss[..., None]).sum(axis=1)[..., None])[..., 0]
        step *= np.minimum(1, reach_m / (np.linalg.norm(step, axis=1) + 1e-12))[:, None]
        tried_miss, tried_slope = misses(twice, sensors, position + step)
        is_better = penalty(tried_miss / scale).sum(axis=1) <= penalty(miss / scale).sum(axis=1)
        position[is_better] += step[is_better]
        miss[is_better], slope[is_better] = tried_miss[is_better], tried_slope[is_better]
        reach_m = np.where(is_better, 2 * reach_m, np.linalg.norm(step, axis=1) / 3)
    best = penalty(miss / scale).sum(axis=1).reshape(2, count).argmin(axis=0) * count + np.arange(
        count
    )
    miss, redundancy = miss[best], max(epochs.redundancy, 1)
    for _ in range(12):
        scale = max(
            _LEAST_SCALE, float(np.sqrt((weight(miss / scale) * miss**2).sum() / redundancy))
        )
    cost = float(penalty(miss / scale).sum() + 2 * redundancy * np.log(scale))
    return Fit(position[best], miss, scale, cost)


def _starts(epochs: Epochs, sensors: Sensors) -> tuple[Floats, float]:
    """The grid is about each epoch's own nodes, with rings for a target far outside them."""
    own = sensors[epochs.node]
    places = np.where(epochs.is_read[..., None], own.position, own.position[:, :1])
    low, high = places.min(axis=1), places.max(axis=1)
    size_m = (high - low).max(axis=1)
    ranges_m = np.where(epochs.is_read & (epochs.kind == RANGE), epochs.value, 0).max(axis=1)
    size_m = np.maximum(np.where(size_m > 0, size_m, 2 * ranges_m), 1e-3)  # for a node on its own
    side = np.linspace(-0.8, 0.8, _GRID)
    rings = np.outer([1.2, 2, 4, 10], np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24))
    pattern = np.concatenate([(side + 1j * side[:, None]).ravel(), rings.ravel()])
    blur = np.maximum(side[1] - side[0], np.abs(pattern) / 3 * (np.abs(pattern) > 1.15)) / 2
    grid = ((low + high) @ [0.5, 0.5j] + np.outer(pattern, size_m)).astype(np.complex64)
    blur_m = np.outer(blur, size_m).astype(np.float32)[..., None]

    offset = grid[..., None] - (own.position @ [1, 1j]).astype(np.complex64)
    distance = np.hypot(np.abs(offset), own.height.astype(np.float32)) + 1e-6
    cost = np.zeros(grid.shape)
    for kind in np.unique(epochs.kind[epochs.is_read]):
        if kind == RANGE:
            miss, slope = (
                epochs.value - own.range_offset - own.range_scale * distance,
                own.range_scale,
            )
        elif kind == RSSI:
            per_neper = 10 / np.log(10) * own.path_loss_exponent
            miss, slope = (
                epochs.value - own.rssi_at_1m + per_neper * np.log(distance),
                per_neper / distance,
            )
        else:
            miss, slope = wrap(epochs.value - own.bearing_offset - np.angle(offset)), 1 / distance
        variance = (
            epochs.sigma**2
            + np.minimum(slope * blur_m, np.inf if kind == RANGE else 1 + 4 * (kind == RSSI)) ** 2
        )
        each = np.log1p(miss**2 / (DEGREES_OF_FREEDOM * variance)) + np.log(variance) / 10
        cost += np.where(epochs.is_read & (epochs.kind == kind), each, 0).sum(axis=-1)
    columns = np.arange(len(size_m))
    first = grid[cost.argmin(axis=0), columns]
    is_near = np.abs(grid - first) < 0.2 * size_m
    both = np.concatenate([first, grid[np.where(is_near, np.inf, cost).argmin(axis=0), columns]])
    return np.column_stack([both.real, both.imag]).astype(float), float(np.median(size_m)) / 4


def _resample(
    scenario: Scenario, log: Recorded, rows: Ints, times: Floats, rssi_window_s: float
) -> tuple[Floats, Floats]:
    """One channel at `times`: the mean of the readings about each, or else a line between two."""
    node, kind = divmod(int(log.channel[rows[0]]), len(KINDS))
    period, time = scenario.settings.period, log.time[rows]
    value = np.unwrap(log.value[rows]) if kind == BEARING else log.value[rows]
    half_s = max(period, rssi_window_s * (kind == RSSI)) / 2
    first, end = time.searchsorted(times - half_s), time.searchsorted(times + half_s)
    count = end - first
    sigma = np.full(len(times), float(scenario.site.sensors.sigma[node, kind]))

    after = np.clip(time.searchsorted(times), 0, len(time) - 1)
    before = np.clip(time.searchsorted(times, side="right") - 1, 0, None)
    gap_s = time[after] - time[before]
    is_between = (
        (time[before] <= times)
        & (times <= time[after])
        & (gap_s <= max(_LONGEST_GAP_S, 2 * period))
    )
    found = np.where(is_between, np.interp(times, time, value), np.nan)
    if kind == RANGE:
        bend_m = (
            scenario.settings.tracker.accel_sigma * (times - time[before]) * (time[after] - times)
        )
        sigma = np.hypot(sigma, bend_m / 2)
    for at in np.flatnonzero(count >= (1 if kind == RSSI else 3)):
        own = log.value[rows[first[at] : end[at]]]
        found[at] = (
            own.mean()
            if kind == RSSI
            else own[0] + np.median(wrap(own - own[0]) if kind == BEARING else own - own[0])
        )
    if kind == RSSI:
        sigma /= np.sqrt(np.clip(count, 1, _RSSI_WINDOW_READINGS))
    return found, sigma
