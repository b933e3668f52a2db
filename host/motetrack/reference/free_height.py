"""A filter for the host with the target's height as a fifth state. The motes hold it fixed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..common.arrays import Bools, Floats, Ints
from .dekf import Gaussian, transition
from .sensors import BEARING, Sensors, wrap

_MEMORY_S = 10.0  # for how long a height is expected to hold
_PASSES = 5
_HUBER = 2.0
_MOST_SIGMAS = 4.0  # from the motes' estimate, of a reading or of this filter's own


class Batch(NamedTuple):
    """The readings behind one estimate, with an entry for each."""

    sensors: Sensors  # whose sigmas allow for the height
    kind: Ints
    value: Floats
    sigma: Floats  # the noise alone
    age_s: Floats


def refilter(
    time: Floats,
    filtered: Gaussian,
    follows: Bools,
    batches: Sequence[Batch],
    accel_sigma: float,
    height_sigma: float,
) -> Gaussian:
    """One track again. It starts from the motes' estimate, and returns to that if it strays."""
    mean, covariance = filtered.mean.copy(), filtered.covariance.copy()
    state = None
    for row, batch in enumerate(batches):
        motes = Gaussian(filtered.mean[row], filtered.covariance[row])
        if state is not None and follows[row]:
            step_s = time[row] - time[row - 1]
            state = _update(_predict(state, step_s, accel_sigma, height_sigma), batch, motes)
            if np.linalg.norm(state.mean[:2] - motes.mean[:2]) < _MOST_SIGMAS * motes.sigma:
                mean[row], covariance[row] = state.mean[:4], state.covariance[:4, :4]
                continue
        state = Gaussian(np.append(motes.mean, 0), block_diag(motes.covariance, height_sigma**2))
    return Gaussian(mean, covariance)


def _predict(state: Gaussian, step_s: float, accel_sigma: float, height_sigma: float) -> Gaussian:
    motion, noise = transition(step_s, accel_sigma)
    kept = np.exp(-step_s / _MEMORY_S)
    advance, noise = block_diag(motion, kept), block_diag(noise, height_sigma**2 * (1 - kept**2))
    return Gaussian(advance @ state.mean, advance @ state.covariance @ advance.T + noise)


def _update(prior: Gaussian, batch: Batch, motes: Gaussian) -> Gaussian:
    """Gauss-Newton with Huber's weights, on the readings that the motes' estimate bears out."""
    if not len(batch.value):
        return prior
    miss, slopes = _linearise(np.append(motes.mean, 0), batch)
    allowed = batch.sensors.sigma[np.arange(len(miss)), batch.kind] ** 2
    allowed = allowed + ((slopes[:, :4] @ motes.covariance) * slopes[:, :4]).sum(axis=1)
    weights = is_kept = miss**2 < _MOST_SIGMAS**2 * allowed
    mean, lift_sigma = prior.mean.copy(), np.sqrt(prior.covariance[4, 4])
    if np.abs(batch.sensors.height - mean[4]).max() < lift_sigma:
        mean[4] -= lift_sigma  # level with its nodes, a height has no slope to follow
    known = np.linalg.inv(prior.covariance)
    miss, slopes = _linearise(mean, batch)
    for _ in range(_PASSES):
        weighted = slopes.T * weights / batch.sigma**2
        covariance = np.linalg.inv(known + weighted @ slopes)
        mean = mean + covariance @ (weighted @ miss + known @ (prior.mean - mean))
        miss, slopes = _linearise(mean, batch)
        weights = is_kept / np.maximum(np.abs(miss) / batch.sigma / _HUBER, 1)
    return Gaussian(mean, covariance)


def _linearise(mean: Floats, batch: Batch) -> tuple[Floats, Floats]:
    place, nudge_m = mean[:2] - batch.age_s[:, None] * mean[2:4], 1e-4
    at = np.arange(len(place)), batch.kind
    sensors, higher = (
        replace(batch.sensors, height=batch.sensors.height - lift)
        for lift in (mean[4], mean[4] + nudge_m)
    )
    expected, by_place = sensors.expected(place)[at], sensors.gradient(place)[at]
    by_lift = (higher.expected(place)[at] - expected) / nudge_m
    miss = batch.value - expected
    slopes = np.column_stack([by_place, -batch.age_s[:, None] * by_place, by_lift])
    return np.where(batch.kind == BEARING, wrap(miss), miss), slopes
