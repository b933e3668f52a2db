"""The measurement models: bearing, range and RSSI, in that order along the last axis."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats


def wrap(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True)
class Sensors:
    """An entry per node. `sigma` is in radians, metres and dB, and infinite where not fitted."""

    position: Floats
    height: Floats
    sigma: Floats
    reach: Floats
    bearing_offset: Floats
    range_scale: Floats
    range_offset: Floats
    rssi_at_1m: Floats
    path_loss_exponent: Floats
    min_distance: float  # bearing and RSSI are singular at a node, so nothing counts as nearer

    def __getitem__(self, nodes: Any) -> "Sensors":
        per_node = (field.name for field in fields(self) if field.name != "min_distance")
        return replace(self, **{name: getattr(self, name)[nodes] for name in per_node})

    @property
    def fitted(self) -> Bools:
        return np.isfinite(self.sigma)

    def reaches(self, target: Floats) -> Bools:
        return self._geometry(target)[2] <= self.reach

    def expected(self, target: Floats) -> Floats:
        """Noiseless readings of a target position, which broadcasts against `position`."""
        dx, dy, _, slant = self._geometry(target)
        loss_db = 10 * self.path_loss_exponent * np.log10(np.maximum(slant, self.min_distance))
        bearing = np.arctan2(dy, dx) + self.bearing_offset
        ranged = self.range_scale * slant + self.range_offset
        return np.stack([bearing, ranged, self.rssi_at_1m - loss_db], axis=-1)

    def gradient(self, target: Floats) -> Floats:
        """Of `expected` by the target's x and y: shape (..., 3, 2)."""
        dx, dy, ground, slant = self._geometry(target)
        angle = np.arctan2(dy, dx)
        outward = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        across = np.stack([-np.sin(angle), np.cos(angle)], axis=-1)
        slope = np.cos(np.arctan2(self.height, ground))
        db_per_m = -10 * self.path_loss_exponent / np.log(10) / np.maximum(slant, self.min_distance)
        rows = [
            across / np.maximum(ground, self.min_distance)[..., None],
            outward * (self.range_scale * slope)[..., None],
            outward * (db_per_m * slope)[..., None],
        ]
        return np.stack(rows, axis=-2)

    def innovation(self, readings: Floats, target: Floats) -> Floats:
        difference = readings - self.expected(target)
        difference[..., 0] = wrap(difference[..., 0])
        return difference

    def information(self, target: Floats) -> Floats:
        """Each node's 2 x 2 information about a target there; zero beyond its reach."""
        whitened = self.gradient(target) / self.sigma[..., None]
        whitened *= self.reaches(target)[..., None, None]
        return whitened.mT @ whitened

    def _geometry(self, target: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        dx = target[..., 0] - self.position[..., 0]
        dy = target[..., 1] - self.position[..., 1]
        ground = np.hypot(dx, dy)
        return dx, dy, ground, np.hypot(ground, self.height)
