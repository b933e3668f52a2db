"""What a node's sensor says at a given time: simulated from the truth, or replayed from a log."""

from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from motetrack_hil.errors import InputError

from ..arrays import Floats
from ..reference.sensors import wrap
from .csv_file import read_columns
from .motion import Path2D
from .randomness import Stream, generator
from .settings import KINDS, Settings
from .site import Site

RSSI_LIMITS_DBM = (-130.0, 0.0)


class Readings(Protocol):
    def sense(self, node: int, time_ms: int) -> Floats:
        """Bearing, range and RSSI, with NaN for each that the node has not."""


class Simulated:
    """Noise depends only on the seed, the node and the snapshot, so every method meets the same."""

    def __init__(self, settings: Settings, site: Site, truth: Path2D) -> None:
        assert settings.target
        self._settings = settings
        self._sensors = site.sensors
        self._truth = truth
        self._present = settings.target.present or [0, np.inf]
        self._stuck = {site.index_of(name, "faults.stuck") for name in settings.faults.stuck}
        self._draws = lru_cache(maxsize=4)(self._draw)
        self._one = lru_cache(maxsize=None)(site.sensors.__getitem__)

    def sense(self, node: int, time_ms: int) -> Floats:
        if node in self._stuck:
            time_ms = 0
        return self._readings(node, time_ms)

    def sense_all(self, time_ms: int) -> Floats:
        return self._readings(None, time_ms)

    def _readings(self, node: int | None, time_ms: int) -> Floats:
        sensors = self._sensors if node is None else self._one(node)
        which = slice(None) if node is None else node
        noise, chance = (
            d[which] for d in self._draws(round(time_ms / self._settings.least_period_ms))
        )
        target = self._truth.at(time_ms / 1000)
        readings = (
            sensors.expected(target) + np.where(sensors.fitted, sensors.sigma, np.nan) * noise
        )
        faults = self._settings.faults
        if faults.wild_readings:
            elsewhere = self._sensors.position.min(axis=0) + chance[..., 2:] * np.ptp(
                self._sensors.position, axis=0
            )
            wild = sensors.expected(elsewhere)
            wild[..., 0] = chance[..., 2] * 2 * np.pi
            readings = np.where(
                (chance[..., 1:2] < faults.wild_readings) & sensors.fitted, wild, readings
            )
        readings[..., 0] = wrap(readings[..., 0])
        present = self._present[0] <= time_ms / 1000 <= self._present[1]
        sensed = sensors.reaches(target) & (chance[..., 0] >= faults.missed_readings) & present
        return np.where(sensed[..., None], readings, np.nan)

    def _draw(self, snapshot: int) -> tuple[Floats, Floats]:
        rng = generator(self._settings.seed, Stream.NOISE, snapshot)
        nodes = len(self._sensors.position)
        return rng.standard_normal((nodes, len(KINDS))), rng.random((nodes, 4))


class Recorded:
    """A node senses its newest reading of each kind from the last period."""

    def __init__(self, path: Path, settings: Settings, site: Site) -> None:
        columns = read_columns(path, ("time", "node", "kind", "value"))
        time, value = columns.numbers("time"), columns.numbers("value")
        node_index = {name: index for index, name in enumerate(site.names)}
        channel = np.empty(len(time), dtype=np.int64)
        for row, (node, kind) in enumerate(
            zip(columns.cells["node"], columns.cells["kind"], strict=True)
        ):
            if node not in node_index:
                raise columns.error(row, f"node {node!r} is not in nodes.csv")
            if kind.lower() not in KINDS:
                raise columns.error(
                    row, f"kind should be one of {', '.join(KINDS)}, but is {kind!r}"
                )
            channel[row] = node_index[node] * len(KINDS) + KINDS.index(kind.lower())

        kind_index = channel % len(KINDS)
        wanted = np.isin(kind_index, [KINDS.index(kind) for kind in settings.sensor.kinds])
        if not wanted.any():
            raise InputError(
                f"{path}: no {' or '.join(settings.sensor.kinds)} readings; check sensor.kinds"
            )
        low, high = np.array([(-np.inf, np.inf), (0, np.inf), RSSI_LIMITS_DBM])[kind_index].T
        possible = (low <= value) & (value <= high)
        self.skipped = Counter(KINDS[kind] for kind in kind_index[wanted & ~possible])

        order = np.lexsort((time, channel))
        order = order[(wanted & possible)[order]]
        self.time, self.value, self.channel = time[order], value[order], channel[order]
        self.last_time = float(time[wanted].max())
        self._starts = np.searchsorted(self.channel, np.arange(len(site) * len(KINDS) + 1))
        self._period = settings.period

    def sense(self, node: int, time_ms: int) -> Floats:
        now = time_ms / 1000 + 1e-7  # so that rounding cannot decide a reading on the boundary
        readings = np.full(len(KINDS), np.nan)
        for kind in range(len(KINDS)):
            first, end = self._starts[node * len(KINDS) + kind :][:2]
            newest = first + np.searchsorted(self.time[first:end], now) - 1
            if newest >= first and self.time[newest] > now - self._period:
                readings[kind] = self.value[newest]
        return readings
