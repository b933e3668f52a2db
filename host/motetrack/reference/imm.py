"""The `imm` filter in floats, with plain covariances. docs/design/estimation.md has the equations.

The state is x, y, vx, vy, and then the offsets: metres for ranges, and for RSSI the logarithm of
the factor by which it overstates distances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from ..common.arrays import Bools, Floats
from . import polygon
from .dekf import Gaussian, transition
from .protocol import rough_sigma
from .sensors import BEARING, RANGE, RSSI, Sensors, wrap

AGILE, STEADY = 1.5, 8**-0.5  # times the site's accel_sigma
SWITCH = 0.01
DECAY_AFTER_S, DECAY_TIME_S = 1.0, 8.0
HUBER = 2.0
MOST_SAMPLES = 15
_LEAST_SHARE = 2.0**-14
_MOST_SIGMAS = 32.0
_MOST_REMEMBERED = 63 / 16
_FIRST_AVERAGED, _MOST_AVERAGED = 16, 96
_DRIFT = 2.0**-9  # of an offset's first sigma, in a round


class Offset(NamedTuple):
    kind: int
    sigma: float  # before any reading
    tolerance: float  # one that is this small is no evidence of any


class Line(NamedTuple):
    """A reading as `slopes @ state = value`, in metres."""

    slopes: Floats
    value: float
    sigma: float
    source: tuple[int, int]  # node and kind


@dataclass(frozen=True)
class Models:
    agile: Gaussian
    steady: Gaussian
    agile_share: float = 0.5
    mean_square: float = 0.75  # of the innovations, in sigmas
    lag_product: float = 0.0
    averaged: int = _FIRST_AVERAGED

    def mixed(self, agile_share: float) -> Gaussian:
        apart, shares = self.agile.mean - self.steady.mean, (agile_share, 1 - agile_share)
        within = shares[0] * self.agile.covariance + shares[1] * self.steady.covariance
        between = shares[0] * shares[1] * np.outer(apart, apart)
        return Gaussian(self.steady.mean + agile_share * apart, within + between)

    @property
    def variance_gain(self) -> float:
        correlation = np.clip(self.lag_product / self.mean_square, 0, 1)
        return float(np.clip(self.mean_square * (1 + correlation) / (1 - 0.6 * correlation), 1, 16))

    def averaging(self, innovation: float, last_innovation: float) -> "Models":
        innovation = remembered(innovation)
        count = min(self.averaged + 1, _MOST_AVERAGED)
        return replace(
            self,
            mean_square=self.mean_square + (innovation**2 - self.mean_square) / count,
            lag_product=self.lag_product
            + (innovation * last_innovation - self.lag_product) / count,
            averaged=count,
        )


@dataclass(frozen=True)
class Imm:
    accel_sigma: float
    offsets: Sequence[Offset] = ()
    area: Floats | None = None

    def start(self, state: Gaussian) -> Models:
        variances = np.diag([offset.sigma**2 for offset in self.offsets]).reshape(
            (len(self.offsets),) * 2
        )
        model = Gaussian(
            np.pad(state.mean, (0, len(self.offsets))), block_diag(state.covariance, variances)
        )
        return Models(model, model)

    def predict(self, models: Models, step: float, quiet: float) -> Models:
        """`quiet` is the time for which nothing has been fused."""
        share = models.agile_share
        ahead = share * (1 - SWITCH) + (1 - share) * SWITCH
        motion, noise = transition(step, self.accel_sigma)
        if quiet >= DECAY_AFTER_S:
            motion[2:] /= 1 + step / DECAY_TIME_S
        advance = np.eye(4 + len(self.offsets))
        advance[:4, :4] = motion

        def carried(agile_share: float, agility: float) -> Gaussian:
            mean, covariance = models.mixed(agile_share)
            added = np.diag([0.0] * 4 + [(_DRIFT * offset.sigma) ** 2 for offset in self.offsets])
            added[:4, :4] = noise * agility**2
            return Gaussian(advance @ mean, advance @ covariance @ advance.T + added)

        return replace(
            models,
            agile=carried(share * (1 - SWITCH) / ahead, AGILE),
            steady=carried(share * SWITCH / (1 - ahead), STEADY),
            agile_share=ahead,
        )

    def linearise(
        self, point: Gaussian, sensors: Sensors, readings: Floats, ages: Floats
    ) -> list[Line]:
        """Each reading at its own age, with the curvature over the point's spread as more noise."""
        spread, lines = float(point.sigma), []
        for node, kind in np.argwhere(~np.isnan(readings)).tolist():
            sensor, age = sensors[node], ages[node, kind]
            if kind == RSSI:
                sensor = replace(sensor, height=np.hypot(sensor.height, spread / np.sqrt(2)))
            place = point.mean[:2] - age * point.mean[2:]
            distance = float(np.hypot(*(place - sensor.position)))
            if kind != BEARING:
                distance = float(np.hypot(distance, sensor.height))
            if kind != RANGE:
                distance = max(distance, float(sensor.min_distance))
            metres = (
                distance,
                1 / sensor.range_scale,
                -distance * np.log(10) / (10 * sensor.path_loss_exponent),
            )[kind]
            by_place = sensor.gradient(place)[kind] * metres
            by_offsets = [
                (offset.kind == kind) * (distance if kind == RSSI else 1) for offset in self.offsets
            ]
            slopes = np.array([*by_place, *(-age * by_place), *by_offsets])
            miss = sensor.innovation(readings[node], place)[kind] * metres
            curve = spread**2 / (distance + spread) * (1 if kind == RSSI else 0.5)
            if kind == RSSI:  # a logarithm overshoots a mote that is within the spread
                miss = max(miss, -0.6 * distance * (distance + spread) / spread)
            if kind == BEARING:  # the line is turned by the miss, which tells over the spread
                curve = max(curve, spread * min(abs(miss) / distance, 1))
            sigma = float(np.hypot(sensor.sigma[kind] * metres, curve))
            lines.append(Line(slopes, miss + slopes[:4] @ point.mean, sigma, (node, kind)))
        return lines

    def update(self, models: Models, lines: Sequence[Line], fused: Bools) -> tuple[Models, Floats]:
        """With the lines of the `fused` readings. Also gives all the agile model's innovations."""
        agile, agile_cost, innovations = _robust_update(models.agile, lines, fused)
        steady, steady_cost, _ = _robust_update(models.steady, lines, fused)
        share = expit(logit(models.agile_share) + (steady_cost - agile_cost) / 2)
        updated = replace(
            models,
            agile=polygon.confine(agile, self.area),
            steady=polygon.confine(steady, self.area),
            agile_share=float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)),
        )
        return updated, innovations

    def estimate(self, models: Models) -> Gaussian:
        """Each offset is pulled to 0 unless it is proven: from 2.5 sigmas, and fully at 4."""
        state = combined = models.mixed(models.agile_share)
        for index, offset in enumerate(self.offsets, 4):
            sigma = np.sqrt(combined.covariance[index, index])
            size = abs(combined.mean[index]) / np.hypot(sigma, offset.tolerance)
            if size < 4:
                slopes = np.eye(len(state.mean))[index]
                state = _fuse(state, slopes, 0, sigma * max(size - 2.5, 0) / (4 - size))
        motion = Gaussian(state.mean[:4], state.covariance[:4, :4] * models.variance_gain)
        return polygon.confine(motion, self.area)


def curvature(
    point: Gaussian, estimate: Gaussian, sensors: Sensors, readings: Floats, ages: Floats
) -> tuple[float, float]:
    """How far the worst bearing or range bends from its line at `point`, as a share of its noise.

    First over the spread and the move to `estimate`, and then half of that over the spread alone.
    """
    spread = rough_sigma(point)
    moved = spread + float(np.abs(estimate.mean[:2] - point.mean[:2]).sum())
    curved = wide = 0.0
    for node, kind in np.argwhere(~np.isnan(readings[:, :RSSI])).tolist():
        sensor = sensors[node]
        place = point.mean[:2] - ages[node, kind] * point.mean[2:]
        distance = float(np.hypot(*(place - sensor.position)))
        if kind == BEARING:
            distance = max(distance, float(sensor.min_distance))
            noise = float(distance * sensor.sigma[kind])
        else:
            distance = float(np.hypot(distance, sensor.height))
            noise = float(sensor.sigma[kind] / sensor.range_scale)
        curved = max(curved, moved**2 / (distance + moved) / 2 / noise)
        wide = max(wide, spread**2 / (distance + spread) / 4 / noise)
    return curved, wide


def is_determined(readings: Floats) -> bool:
    """Two bearings fix a place, and three ranges."""
    counts = (~np.isnan(readings)).sum(axis=0)
    return bool(counts[BEARING] / 2 + counts[RANGE] / 3 >= 1)


def remembered(innovation: float) -> float:
    return float(np.clip(innovation, -_MOST_REMEMBERED, _MOST_REMEMBERED))


def median(values: Floats, kind: int) -> float:
    """Of bearings: about the one that is nearest to all the others."""
    if kind != BEARING:
        return float(np.median(values))
    apart = np.abs(wrap(values[:, None] - values)).sum(axis=1)
    middle = values[np.argmax(apart < apart.min() + 1e-5)]
    return float(wrap(middle + np.median(wrap(values - middle))))


def _robust_update(
    state: Gaussian, lines: Sequence[Line], fused: Bools
) -> tuple[Gaussian, float, Floats]:
    """Also twice the negative log-likelihood, and each innovation in its own sigmas."""
    cost, innovations = 0.0, np.zeros(fused.shape)
    for line in lines:
        miss = line.value - line.slopes @ state.mean
        predicted = line.slopes @ state.covariance @ line.slopes
        size = min(float(abs(miss) / np.sqrt(predicted + line.sigma**2)), _MOST_SIGMAS)
        innovations[line.source] = np.copysign(size, miss)
        if fused[line.source]:
            is_weak = line.source[1] == RSSI and miss > 0
            noise = line.sigma**2 * (1 + size**2 / 2 if is_weak else max(1, size / HUBER))
            cost += min(miss**2 / (predicted + noise), _MOST_SIGMAS**2) + np.log(predicted + noise)
            state = _fuse(state, line.slopes, line.value, np.sqrt(noise))
    return state, cost, innovations


def _fuse(state: Gaussian, slopes: Floats, value: float, sigma: float) -> Gaussian:
    cross = state.covariance @ slopes
    gain = cross / (slopes @ cross + sigma**2)
    kept = np.eye(len(gain)) - np.outer(gain, slopes)  # Joseph's form
    covariance = kept @ state.covariance @ kept.T + sigma**2 * np.outer(gain, gain)
    return Gaussian(state.mean + gain * (value - slopes @ state.mean), covariance)
