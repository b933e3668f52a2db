"""Trackers with no motion model: they locate each snapshot alone, and extrapolate."""

import numpy as np

from ..common.arrays import Floats
from .dekf import Gaussian
from .interface import Setup
from .sensors import Sensors, has_reading

_TFOT_WINDOW = 10
_TFOT_ORDERS = (1, 2)  # in x and in y, as the paper has them
_RECENT = 3


class Extrapolator:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        mean = setup.start.mean
        self._positions = [mean[:, :2] - setup.period * mean[:, 2:], mean[:, :2]]
        self.expected = mean[:, :2]

    def predict(self) -> Gaussian:
        step = (self._positions[-1] - self._positions[0]) / (len(self._positions) - 1)
        return self._expect(self._positions[-1] + step, step)

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        self._positions = [*self._positions, self.locate(sensors, readings)][-_RECENT:]
        return self._positions[-1]

    def locate(self, sensors: Sensors, readings: Floats) -> Floats:
        """The centroid of the nodes that sense the target."""
        sensing = has_reading(readings)[..., None]
        count = sensing.sum(axis=1)
        return np.where(
            count, (sensors.position * sensing).sum(axis=1) / np.maximum(count, 1), self.expected
        )

    def _expect(self, position: Floats, step: Floats) -> Gaussian:
        """The covariance is only the start's: these methods keep none."""
        self.expected = position
        return Gaussian(
            np.hstack([position, step / self.setup.period]), self.setup.start.covariance
        )


class BearingFix(Extrapolator):
    """The least-squares crossing of the bearing lines. With under two, it keeps the prediction."""

    def locate(self, sensors: Sensors, readings: Floats) -> Floats:
        angle = readings[..., 0] - sensors.bearing_offset
        normals = np.nan_to_num(np.stack([np.sin(angle), -np.cos(angle)], axis=-1))
        offsets = (normals * (sensors.position - self.expected[:, None])).sum(
            axis=-1, keepdims=True
        )
        shift = np.linalg.solve(normals.mT @ normals + 1e-6 * np.eye(2), normals.mT @ offsets)
        return self.expected + shift[..., 0]


class Tfot(BearingFix):
    """A polynomial in time through the last ten fixes, each weighted by its Cramer-Rao bound."""

    def __init__(self, setup: Setup, window: int = _TFOT_WINDOW) -> None:
        super().__init__(setup)
        self._window = window
        self._fixes: list[Floats] = []
        self._weights: list[Floats] = []

    def predict(self) -> Gaussian:
        if len(self._fixes) <= max(_TFOT_ORDERS):
            return super().predict()
        return self._expect(self._fit(1), self._fit(1) - self._fit(0))

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        fix = super().update(sensors, readings)
        sensed = ~np.isnan(readings[..., 0])[..., None, None]
        bound = np.linalg.inv(
            (sensors.information(fix[:, None]) * sensed).sum(axis=1) + 1e-8 * np.eye(2)
        )
        self._fixes = [*self._fixes, fix][-self._window :]
        self._weights = [*self._weights, 1 / np.diagonal(bound, axis1=1, axis2=2)][-self._window :]
        return self._fit(0)

    def _fit(self, periods_ahead: int) -> Floats:
        fixes, weights = np.stack(self._fixes, axis=1), np.stack(self._weights, axis=1)
        times = np.arange(1 - fixes.shape[1], 1) - periods_ahead
        values = []
        for axis, order in enumerate(_TFOT_ORDERS):
            powers = np.vander(times, min(order + 1, len(times)), increasing=True)
            weighted = (powers * weights[..., axis, None]).mT
            values.append(
                np.linalg.solve(weighted @ powers, weighted @ fixes[..., axis, None])[:, 0, 0]
            )
        return np.column_stack(values)
