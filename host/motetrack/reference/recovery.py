"""The thesis's recovery (section 3.11): ever wider squares of nodes wake, until three report."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..common.arrays import Floats, Ints
from .dekf import Gaussian
from .sensors import Sensors, has_reading

Sense = Callable[[Ints, float], Floats]  # those nodes' readings, at a time in seconds
_REPORTS = 3


class Recovery(NamedTuple):
    mean: Floats | None  # None if the whole field was woken in vain
    levels: int
    woken: int
    reporters: Ints

    def restart(self, covariance: Floats, max_speed: float) -> Gaussian | None:
        """The velocity is the step from a last estimate that may have run away, so it is capped."""
        if self.mean is None:
            return None
        speed = float(np.linalg.norm(self.mean[2:]))
        scale = max_speed / speed if speed > max_speed else 1.0
        return Gaussian(self.mean * [1, 1, scale, scale], covariance)


def recover(
    last: Gaussian, sensors: Sensors, elapsed_s: float, sense: Sense, time_s: float
) -> Recovery:
    """Eq. 3.44 gives the first square. Each later one is a sensing range wider."""
    margin = 3 * np.sqrt(np.diag(last.covariance)[:2]) + np.linalg.norm(last.mean[2:]) * elapsed_s
    beyond = (np.abs(sensors.position - last.position) - margin).max(axis=1)
    level_of = np.maximum(1, np.ceil(beyond / sensors.reach))
    reporters, readings = np.arange(0), np.zeros((0, 3))
    for level in np.unique(level_of):
        woken = np.flatnonzero(level_of == level)
        sensed = sense(woken, time_s)
        reporters = np.append(reporters, woken[has_reading(sensed)])
        readings = np.vstack([readings, sensed[has_reading(sensed)]])
        if len(reporters) >= _REPORTS:
            fix = _fix(sensors[reporters], readings)
            mean = np.concatenate([fix, (fix - last.mean[:2]) / elapsed_s])
            return Recovery(mean, int(level), int((level_of <= level).sum()), reporters)
    return Recovery(None, int(level_of.max()), len(level_of), reporters)


def _fix(sensors: Sensors, readings: Floats) -> Floats:
    def misses(place: Floats) -> Floats:
        return np.nan_to_num(sensors.innovation(readings, place) / sensors.sigma).ravel()

    return np.asarray(least_squares(misses, sensors.position.mean(axis=0)).x)
