"""The thesis's rules (MS-ASTT) and sampling-aware selection (SAC), in floats."""

import numpy as np

from ..common.arrays import Floats
from .dekf import Gaussian
from .sensors import Sensors

SAC_HORIZON = 14


def straightness(positions: Floats) -> float:
    total = float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())
    return float(np.linalg.norm(positions[-1] - positions[0])) / total if total else 1.0


def next_period(last: float, straight: float, least: float, most: float) -> float:
    """Eqs. 3.31 and 3.32, with alpha one half."""
    return (last + least + (most - least) * straight) / 2


def mahalanobis(prediction: Gaussian, sensors: Sensors) -> Floats:
    offsets = sensors.position - prediction.position
    weighted = offsets @ np.linalg.inv(prediction.covariance[..., :2, :2])
    return np.sqrt((weighted * offsets).sum(axis=-1))


def samples_covered(prediction: Gaussian, sensors: Sensors, period: float) -> Floats:
    """How many snapshots in a row, from the predicted one on, each node would sense."""
    velocity = prediction.mean[..., None, 2:]
    reached = [
        sensors.reaches(prediction.position + ahead * period * velocity)
        for ahead in range(SAC_HORIZON)
    ]
    return np.cumprod(reached, axis=0).sum(axis=0).astype(float)


def merits(in_reach: Floats | float, prediction: Gaussian, sensors: Sensors) -> Floats:
    """Larger is better. A node that cannot sense the predicted position has 0."""
    return np.where(sensors.reaches(prediction.position), in_reach, 0.0)


def election_fitness(positions: Floats, energies: Floats, delta: float | None) -> Floats:
    """Eq. 3.41. Without a `delta`, it is the least remaining energy over the greatest."""
    remoteness = np.linalg.norm(positions[:, None] - positions, axis=-1).sum(axis=1)
    return fitness_to_lead(remoteness, energies, delta)


def fitness_to_lead(remoteness: Floats, energies: Floats, delta: float | None) -> Floats:
    """A group lies along the last axis."""
    remoteness = remoteness + 1e-12
    share = energies / np.maximum(energies.max(axis=-1, keepdims=True), 1e-300)
    weight = share.min(axis=-1, keepdims=True) if delta is None else delta
    return np.asarray(weight * remoteness.min() / remoteness + (1 - weight) * share)
