"""A few of the sensors' numbers, fitted together with a position for each epoch."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..reference.sensors import BEARING, RANGE, RSSI, Sensors
from .epochs import Epochs, descend, fit, inverted, misses, penalty, scored, weight

OFFSETS = {BEARING: "bearing_offset", RANGE: "range_offset", RSSI: "rssi_at_1m"}
_ITERATIONS = 14
_NUDGE = 1e-5


class Tuned(NamedTuple):
    values: Floats
    sigma: Floats
    cost: float


def shifted(sensors: Sensors, kind: int, offset: Floats | float) -> Sensors:
    return replace(sensors, **{OFFSETS[kind]: getattr(sensors, OFFSETS[kind]) + offset})


def for_all_nodes(sensors: Sensors, nodes: Ints, values: Floats) -> Floats:
    """With 0 for the others."""
    return np.bincount(nodes, values, len(sensors.position)).astype(float)


def tune(
    epochs: Epochs,
    model: Callable[[Floats], Sensors],
    start: Floats,
    usual: float,
    nodes: Ints | None = None,
) -> Tuned:
    """Levenberg-Marquardt with the positions eliminated. `usual` is the size of a large change.

    With `nodes`, each value bears on one of them alone, so one nudge gives all the slopes.
    """
    values, identity = np.array(start, float), np.eye(len(start))
    now, damping = fit(epochs, model(values)), 1e-3
    step_m = max(float(np.ptp(model(values).position[epochs.node], axis=(0, 1)).max()) / 4, 0.1)
    for _ in range(_ITERATIONS):
        miss, by_place = misses(epochs, model(values), now.position)
        nudges = usual * _NUDGE * (identity if nodes is None else np.ones((1, len(values))))
        nudged = [misses(epochs, model(values + nudge), now.position)[0] for nudge in nudges]
        by_value = (miss[..., None] - np.stack(nudged, axis=-1)) / (usual * _NUDGE)
        if nodes is not None:
            by_value = by_value * (epochs.node[..., None] == nodes)
        weights = weight(miss / now.scale)[..., None] / now.scale**2
        weighted = (by_place * weights).mT
        follows = inverted(weighted @ by_place) @ (weighted @ by_value)
        left = (by_value - by_place @ follows).reshape(-1, len(values))
        normal = left.T @ (left * weights.reshape(-1, 1)) + identity / usual**2
        pull = left.T @ (weights.ravel() * miss.ravel())
        step = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), pull)
        step /= max(1.0, np.abs(step).max() / usual)
        moved = now.position - np.clip(follows @ step, -4 * step_m, 4 * step_m)
        position, miss = descend(epochs, model(values + step), moved, step_m, 2)
        gain = penalty(now.miss / now.scale).sum() - penalty(miss / now.scale).sum()
        if gain > 0:
            values, now, damping = values + step, scored(epochs, position, miss), damping / 5
        else:
            damping = max(10 * damping, 0.3)
        if abs(gain) < 0.2:
            break
    return Tuned(values, np.sqrt(np.abs(np.linalg.inv(normal).diagonal())), now.cost)


def tune_offsets(
    epochs: Epochs, sensors: Sensors, kind: int, nodes: Ints, start: Floats, usual: float
) -> Tuned:
    """An offset for each of these nodes."""

    def model(values: Floats) -> Sensors:
        return shifted(sensors, kind, for_all_nodes(sensors, nodes, values))

    return tune(epochs, model, start, usual, nodes)
