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
    lift: Floats  # how far the target is above its stated height, in metres

    def __getitem__(self, rows: Bools | Ints) -> "Epochs":
        return Epochs(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_read(self) -> Bools:
        return ~np.isnan(self.value)

    @property
    def spare(self) -> Ints:
        """Each epoch's readings beyond the two that a position takes."""
        return np.maximum(self.is_read.sum(axis=1) - 2, 0)

    @property
    def redundancy(self) -> int:
        return int(self.spare.sum())

    def without(self, readings: Bools) -> "Epochs":
        return replace(self, value=np.where(readings, np.nan, self.value))


class Fit(NamedTuple):
    position: Floats
    miss: Floats  # reading less expected, in sigmas; 0 for a spare column
    scale: float  # the misses' own sigma
    costs: Floats  # minus twice each epoch's log-likelihood, at that scale

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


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
    nodes, kinds, values, sigmas = (column[:, :width] for column in columns)
    return Epochs(time, targets, nodes, kinds, values, sigmas, np.zeros(len(time)))


def rssi_window_s(scenario: Scenario) -> float:
    return _RSSI_WINDOW_S * (RSSI in scenario.site.sensors.kinds)


def misses(epochs: Epochs, sensors: Sensors, position: Floats) -> tuple[Floats, Floats]:
    """In sigmas, at a position for each epoch; and the slopes of what is expected, by x and y."""
    return _misses(epochs, _readers(epochs, sensors), position)


def _readers(epochs: Epochs, sensors: Sensors) -> Sensors:
    own = sensors[epochs.node]
    return replace(own, height=own.height - epochs.lift[:, None])


def _misses(epochs: Epochs, own: Sensors, position: Floats) -> tuple[Floats, Floats]:
    target, is_read = position[:, None], epochs.is_read
    at = np.arange(len(position))[:, None], np.arange(epochs.kind.shape[1]), epochs.kind
    miss = np.where(is_read, epochs.value - own.expected(target)[at], 0)
    if BEARING in own.kinds:
        miss = np.where(epochs.kind == BEARING, wrap(miss), miss)
    return miss / epochs.sigma, own.gradient(target)[at] * (is_read / epochs.sigma)[..., None]


def penalty(miss: Floats) -> Floats:
    return (DEGREES_OF_FREEDOM + 1) * np.log1p(miss**2 / DEGREES_OF_FREEDOM)


def weight(miss: Floats) -> Floats:
    return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + miss**2)


def fit(epochs: Epochs, sensors: Sensors) -> Fit:
    """From the two best places of a grid."""
    count = len(epochs.time)
    twice = epochs[np.tile(np.arange(count), 2)]
    position, miss = descend(twice, sensors, *_starts(epochs, sensors))
    scale = max(1.0, float(np.median(np.abs(miss[twice.is_read]))))
    which = penalty(miss / scale).sum(axis=1).reshape(2, count).argmin(axis=0)
    best = which * count + np.arange(count)
    return scored(epochs, position[best], miss[best])


def scored(epochs: Epochs, position: Floats, miss: Floats) -> Fit:
    redundancy = max(epochs.redundancy, 1)
    scale = max(1.0, float(np.median(np.abs(miss[epochs.is_read]))))
    for _ in range(12):
        scale = max(
            _LEAST_SCALE, float(np.sqrt((weight(miss / scale) * miss**2).sum() / redundancy))
        )
    costs = penalty(miss / scale).sum(axis=1) + 2 * epochs.spare * np.log(scale)
    return Fit(position, miss, scale, costs)


def descend(
    epochs: Epochs, sensors: Sensors, start: Floats, step_m: float, steps: int = _ITERATIONS
) -> tuple[Floats, Floats]:
    """Each epoch's position and misses, by damped Gauss-Newton."""
    own, position, reach_m = _readers(epochs, sensors), start.copy(), np.full(len(start), step_m)
    miss, slope = _misses(epochs, own, position)
    for _ in range(steps):
        scale = max(1.0, float(np.median(np.abs(miss[epochs.is_read]))))
        weighted = slope * weight(miss / scale)[..., None]
        step = (inverted(weighted.mT @ slope) @ (weighted.mT @ miss[..., None]))[..., 0]
        step *= np.minimum(1, reach_m / (np.hypot(*step.T) + 1e-12))[:, None]
        tried_miss, tried_slope = _misses(epochs, own, position + step)
        is_better = penalty(tried_miss / scale).sum(axis=1) <= penalty(miss / scale).sum(axis=1)
        position[is_better] += step[is_better]
        miss[is_better], slope[is_better] = tried_miss[is_better], tried_slope[is_better]
        reach_m = np.where(is_better, 2 * reach_m, np.hypot(*step.T) / 3)
    return position, miss


def inverted(normal: Floats) -> Floats:
    """Of 2 x 2 normal matrices, some of which are singular."""
    ridge = 1e-9 * (normal[:, :1, :1] + normal[:, 1:, 1:]) + 1e-30
    return np.linalg.inv(normal + ridge * np.eye(2))


def _starts(epochs: Epochs, sensors: Sensors) -> tuple[Floats, float]:
    """The grid is about each epoch's own nodes, with rings for a target far outside them."""
    own = _readers(epochs, sensors)
    places = np.where(epochs.is_read[..., None], own.position, own.position[:, :1])
    low, high = places.min(axis=1), places.max(axis=1)
    size_m = (high - low).max(axis=1)
    is_range = epochs.is_read & (epochs.kind == RANGE)
    ranges_m = np.where(is_range, (epochs.value - own.range_offset) / own.range_scale, 0)
    size_m = np.where(size_m > 0, size_m, 2 * ranges_m.max(axis=1))  # for a node on its own
    # Far from a short baseline, the first ring lies where the ranges put the target.
    mean_m = ranges_m.sum(axis=1) / np.maximum(is_range.sum(axis=1), 1)
    size_m = np.maximum(np.maximum(size_m, mean_m / 1.2), 1e-3)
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
