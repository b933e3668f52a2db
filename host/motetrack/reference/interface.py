"""Where any tracker and any selector meet. Arrays lead with an axis of runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..common.arrays import Bools, Floats
from .dekf import Gaussian
from .selection import ANS_KAPPA, ANS_ND
from .sensors import Sensors


@dataclass(frozen=True)
class Setup:
    """What a tracker or selector is constructed from, once for each batch of runs."""

    start: Gaussian  # at time 0: a mean of runs by x, y, vx and vy, and its covariance
    period: float  # s
    accel_sigma: float  # m/s^2
    max_speed: float  # m/s
    active: int  # how many nodes should sense
    use_prior: bool  # whether the prediction's information counts in a set's utility
    accuracy: float | None  # a sigma, for selectors that adapt their count
    rng: np.random.Generator  # draw from this, so that a study can be repeated
    ans_nd: int = ANS_ND
    ans_kappa: int = ANS_KAPPA


@dataclass(frozen=True)
class Situation:
    """What a selector knows at one snapshot. It never sees the truth, or the coming readings."""

    prediction: Gaussian
    sensors: Sensors  # runs by nodes

    @cached_property
    def information(self) -> Floats:
        """What each node would add to the position's inverse covariance: runs, nodes, 2, 2."""
        return self.sensors.information(self.prediction.position)

    @cached_property
    def distance(self) -> Floats:
        """In metres, from each node to the predicted position: runs by nodes."""
        return np.linalg.norm(self.sensors.position - self.prediction.position, axis=-1)

    @cached_property
    def in_reach(self) -> Bools:
        """Whether each node could sense a target there: runs by nodes."""
        return self.distance <= self.sensors.reach


class Tracker(Protocol):
    def __init__(self, setup: Setup) -> None: ...

    def predict(self) -> Gaussian:
        """Move on one period."""

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        """Take the chosen nodes' readings (runs, nodes, kinds; NaN for none), and give x and y."""


class Selector(Protocol):
    def __init__(self, setup: Setup) -> None: ...

    def select(self, situation: Situation) -> Bools:
        """Which nodes sense at the predicted snapshot: runs by nodes."""
