"""The target's height through a log, from its ranges."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..reference.sensors import Sensors
from .epochs import Epochs, descend, penalty

_STEP_M = 0.125
_MOST_LIFT_M = 2.5
_MOST_UNSTATED_M = 6.0  # below nodes that have no stated height
_PRICE_OF_CHANGE = 8.0


def find_lifts(epochs: Epochs, sensors: Sensors, position: Floats, step_m: float) -> Floats:
    """How far above its stated height it is in each epoch, with few changes (Viterbi)."""
    above_m = sensors.height[epochs.node[epochs.is_read]]
    # Level nodes cannot tell above from below, so the target stays on its stated side.
    low, high = -_MOST_LIFT_M if above_m.any() else -_MOST_UNSTATED_M, _MOST_LIFT_M
    if np.median(above_m) >= 0:
        high = min(high, above_m.max())
    else:
        low = max(low, above_m.min())
    lifts = _STEP_M * np.arange(np.ceil(low / _STEP_M), np.floor(high / _STEP_M) + 1)
    rows = np.repeat(np.arange(len(position)), len(lifts))
    each = replace(epochs[rows], lift=np.tile(lifts, len(position)))
    miss = descend(each, sensors, position[rows], step_m, 5)[1]
    costs = penalty(miss).sum(axis=1).reshape(len(position), len(lifts))
    for row in range(1, len(costs)):
        costs[row] += np.minimum(costs[row - 1] - costs[row - 1].min(), _PRICE_OF_CHANGE)
    chosen = costs.argmin(axis=1)
    for row in range(len(costs) - 2, -1, -1):
        if costs[row, chosen[row + 1]] <= costs[row].min() + _PRICE_OF_CHANGE:
            chosen[row] = chosen[row + 1]
    return lifts[chosen]
