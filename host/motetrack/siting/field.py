"""The field that `plan` is to serve, and even samples of it."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path
from scipy.stats import qmc

from ..common.arrays import Bools, Floats
from ..scenario import Scenario
from .extent import sensed_box

_MOST_DRAWS = 1 << 21


def spread(count: int) -> Floats:
    """Points all over the unit square, more evenly than at random. The first few are too."""
    return np.asarray(qmc.Halton(2, scramble=False).random(count + 1)[1:])


@dataclass(frozen=True)
class Field:
    corners: Floats

    @property
    def low(self) -> Floats:
        return self.corners.min(axis=0)

    @property
    def high(self) -> Floats:
        return self.corners.max(axis=0)

    @property
    def area_m2(self) -> float:
        x, y = (self.corners - self.low).T
        return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)

    @property
    def fill(self) -> float:
        """The share of the box around it that it takes up."""
        return self.area_m2 / float((self.high - self.low).prod())

    def contains(self, points: Floats) -> Bools:
        inside = Path(self.corners - self.low).contains_points((points - self.low).reshape(-1, 2))
        return inside.reshape(points.shape[:-1])

    def sample(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        """Evenly spread, or at random with `rng`. A sliver of a field repeats its points."""
        draws = min(math.ceil(1.2 * (count + 50) / self.fill), _MOST_DRAWS)
        unit = rng.random((draws, 2)) if rng else spread(draws)
        points = self.low + unit * (self.high - self.low)
        return np.resize(np.vstack([points[self.contains(points)], self.corners]), (count, 2))

    def rim(self, count: int, inset_m: float) -> Floats:
        """About so many points, just inside its corners and along its edges."""
        edges = list(zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True))
        step_m = sum(math.dist(*edge) for edge in edges) / count
        rim = np.vstack(
            [np.linspace(a, b, math.ceil(math.dist(a, b) / step_m), False) for a, b in edges]
        )
        turns = (np.arange(8) + 0.5) * np.pi / 4
        steps = inset_m * np.column_stack([np.cos(turns), np.sin(turns)])
        inwards = self.contains(rim[:, None] + steps) @ steps
        rim += inset_m * inwards / np.maximum(np.linalg.norm(inwards, axis=1), 1e-12)[:, None]
        return rim[self.contains(rim)]


def field_of(scenario: Scenario) -> Field:
    if area := scenario.settings.tracker.area:
        return Field(np.array(area))
    (west, south), (east, north) = _box(scenario)
    return Field(np.array([[west, south], [east, south], [east, north], [west, north]]))


def _box(scenario: Scenario) -> tuple[Floats, Floats]:
    if field := scenario.settings.field:
        half = np.array([field.width, field.height]) / 2
        return field.centre - half, field.centre + half
    if box := sensed_box(scenario):
        return box
    places = np.vstack([scenario.site.position, *scenario.walls.ends])
    low, high = places.min(axis=0), places.max(axis=0)
    longest_m = (high - low).max() or 5.0  # nodes may all be at one place
    margin = np.maximum(0, longest_m / 5 - (high - low)) / 2  # for motes in a line
    return low - margin, high + margin
