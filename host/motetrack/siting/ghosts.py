"""A radar that goes on reporting someone who has left, as the others that saw them there tell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..reference.sensors import BEARING, RANGE
from ..scenario import Scenario
from ..scenario.settings import KINDS

_MOMENTS = 300
_LEAST_S, _LEAST_MOMENTS = 15.0, 5
_LEAST_WITNESSES = 2
_NEAR_SIGMAS = 5


class Ghost(NamedTuple):
    node: int
    place: Floats
    since_s: float


def find_ghosts(scenario: Scenario) -> Iterator[Ghost]:
    """The first of each node."""
    sensors, period_ms = scenario.site.sensors, scenario.settings.period_ms
    radars = np.flatnonzero(sensors.fitted[:, [BEARING, RANGE]].all(axis=1)).tolist()
    if len(radars) <= _LEAST_WITNESSES:
        return
    step_ms = period_ms * (1 + scenario.duration_ms // period_ms // _MOMENTS)
    times_ms = range(period_ms, scenario.duration_ms + 1, step_ms)
    seen = [{node: _places(scenario, node, time_ms) for node in radars} for time_ms in times_ms]
    least = max(_LEAST_MOMENTS, round(1000 * _LEAST_S / step_ms))

    def readers(moment: int, place: Floats, within_m: float) -> set[int]:
        return {
            node
            for node, places in seen[moment].items()
            if len(places) and np.linalg.norm(places - place, axis=1).min() < within_m
        }

    def ghosts_of(node: int) -> Iterator[Ghost]:
        bearing_sigma, range_sigma, _ = sensors.sigma[node]
        for moment in range(1, len(seen) - least):
            for place in seen[moment][node]:
                distance_m = np.linalg.norm(place - sensors.position[node])
                near_m = _NEAR_SIGMAS * float(max(range_sigma, bearing_sigma * distance_m))
                stays = (readers(moment + k, place, near_m) == {node} for k in range(least))
                if len(readers(moment - 1, place, 2 * near_m)) > _LEAST_WITNESSES and all(stays):
                    yield Ghost(node, place, times_ms[moment] / 1000)

    yield from filter(None, (next(ghosts_of(node), None) for node in radars))


def _places(scenario: Scenario, node: int, time_ms: int) -> Floats:
    sensor = scenario.site.sensors[node]
    scan = scenario.scan(node, time_ms).reshape(-1, len(KINDS))
    scan = scan[np.isfinite(scan[:, [BEARING, RANGE]]).all(axis=1)]
    bearing = scan[:, BEARING] - sensor.bearing_offset
    distance = (scan[:, RANGE] - sensor.range_offset) / sensor.range_scale
    return sensor.position + distance[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
