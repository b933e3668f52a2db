"""What a node's sensor says at a given time: simulated from the truth, or replayed from a log."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from ..common.arrays import Floats
from ..reference.sensors import RSSI, wrap
from .motion import Path2D
from .randomness import Stream, generator
from .settings import KINDS, Settings
from .site import Site
from .walls import Walls

RSSI_LIMITS_DBM = (-130.0, 0.0)


class Readings(Protocol):
    def sense(self, node: int, time_ms: int) -> Floats:
        """Bearing, range and RSSI, with NaN for each that the node has not; or a scan of those."""


def stream_key(settings: Settings, name: str) -> list[int]:
    """Each target has draws of its own, and the first has those of a lone one."""
    index = list(settings.simulated).index(name)
    return [index] if index else []


class Simulated:
    """Noise depends only on the seed, the node and the snapshot, so every method meets the same.

    Each sigma is multiplied by the distance in metres to the `noise_power`.
    """

    def __init__(
        self, settings: Settings, site: Site, name: str, truth: Path2D, noise_power: float = 0
    ) -> None:
        self._noise_power = noise_power
        self._settings = settings
        self._key = stream_key(settings, name)
        self._sensors = site.sensors
        self._half_view = site.half_view if site.half_view.min() < np.pi else None
        self._walls = Walls(settings.walls)
        self._truth = truth
        self._present = settings.simulated[name].present or [0, np.inf]
        self._stuck = {site.index_of(name, "faults.stuck") for name in settings.faults.stuck}
        self._draws = lru_cache(maxsize=4)(self._draw)
        self._reached = lru_cache(maxsize=1)(lambda ms: site.sensors.reaches(truth.at(ms / 1000)))
        self._one = lru_cache(maxsize=None)(site.sensors.__getitem__)

    def sense(self, node: int, time_ms: int) -> Floats:
        if node in self._stuck:
            time_ms = 0
        return self._readings(node, time_ms)

    def is_in_reach(self, node: int, time_ms: int) -> bool:
        """Much quicker than `sense`, for a large field of motes that mostly sense nothing."""
        return node in self._stuck or bool(self._reached(time_ms)[node])

    def sense_all(self, time_ms: int) -> Floats:
        return self._readings(None, time_ms)

    def _readings(self, node: int | None, time_ms: int) -> Floats:
        sensors = self._sensors if node is None else self._one(node)
        which = slice(None) if node is None else node
        noise, chance = (
            d[which] for d in self._draws(round(time_ms / self._settings.least_period_ms))
        )
        target = self._truth.at(time_ms / 1000)
        if self._noise_power:
            distance = np.linalg.norm(sensors.position - target, axis=-1)
            noise = (
                noise * np.maximum(distance, sensors.min_distance)[..., None] ** self._noise_power
            )
        readings = (
            sensors.expected(target) + np.where(sensors.fitted, sensors.sigma, np.nan) * noise
        )
        half_view = None if self._half_view is None else self._half_view[which]
        in_sight, loss_db = self._walls.sight(sensors, target, half_view)
        readings[..., RSSI] -= loss_db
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
        sensed = in_sight & (chance[..., 0] >= faults.missed_readings) & present
        return np.where(sensed[..., None], readings, np.nan)

    def _draw(self, snapshot: int) -> tuple[Floats, Floats]:
        rng = generator(self._settings.seed, Stream.NOISE, snapshot, *self._key)
        nodes = len(self._sensors.position)
        return rng.standard_normal((nodes, len(KINDS))), rng.random((nodes, 4))


class Unread:
    """For a site that is only being flashed or planned."""

    def sense(self, node: int, time_ms: int) -> Floats:
        return np.full(len(KINDS), np.nan)
