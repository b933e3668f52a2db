"""A fixed-lag Rauch-Tung-Striebel smoother over a filter's estimates."""

import numpy as np

from ..common.arrays import Bools, Floats
from .dekf import Gaussian, transition


def smooth(
    time: Floats, filtered: Gaussian, follows: Bools, accel_sigma: float, lag: float
) -> Gaussian:
    """Each estimate, given those up to `lag` later. The arrays have a row for each.

    `follows` says which grew from the one before; nothing is carried back across the others.
    """
    mean, covariance = filtered.mean.copy(), filtered.covariance.copy()
    if len(time) < 2:
        return Gaussian(mean, covariance)
    steps, step_of = np.unique(np.diff(time).round(6), return_inverse=True)
    advance, noise = (
        np.array(matrices)[step_of]
        for matrices in zip(*(transition(step, accel_sigma) for step in steps), strict=True)
    )
    ahead = (advance @ mean[:-1, :, None])[..., 0]
    spread = advance @ covariance[:-1] @ advance.mT + noise
    gain = np.linalg.solve(spread, advance @ covariance[:-1]).mT * follows[1:, None, None]
    learnt = filtered.mean[1:] - ahead
    capped = _cap(filtered.covariance[1:], spread)
    shrunk = capped @ filtered.covariance[1:] @ capped.mT - spread
    # What later readings take from a capped covariance is capped with it, so some always remains.
    capped_gain = capped[:-1] @ gain[1:]

    carried = carried_doubt = gain
    for later in range(1, len(time)):
        is_in_lag = time[later:] - time[:-later] <= lag + 1e-6
        if not is_in_lag.any():
            break
        carried, carried_doubt = (
            own * is_in_lag[:, None, None] for own in (carried, carried_doubt)
        )
        mean[:-later] += (carried @ learnt[later - 1 :, :, None])[..., 0]
        covariance[:-later] += carried_doubt @ shrunk[later - 1 :] @ carried_doubt.mT
        carried = carried[:-1] @ gain[later:]
        carried_doubt = carried_doubt[:-1] @ capped_gain[later - 1 :]
    return Gaussian(mean, covariance)


def _cap(covariance: Floats, most: Floats) -> Floats:
    """The maps that shrink each covariance to `most`, in the directions where it is larger.

    The filter may have been more agile than this model, but a later reading never adds doubt.
    """
    variances, axes = np.linalg.eigh(most)
    sigmas = np.sqrt(np.maximum(variances, 1e-15 * variances[:, -1:]))[:, None]
    root, inverse = axes * sigmas, (axes / sigmas).mT
    ratios, turn = np.linalg.eigh(inverse @ covariance @ inverse.mT)
    return root @ (turn / np.sqrt(np.maximum(ratios, 1))[:, None]) @ turn.mT @ inverse
