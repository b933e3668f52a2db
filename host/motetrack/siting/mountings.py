"""Which way each node that reads bearings is turned, from a walk without a truth."""

import numpy as np

from ..common.arrays import Floats, Ints
from ..reference.sensors import BEARING, Sensors, wrap
from ..scenario import Scenario
from .epochs import Epochs, inverted
from .tuning import Tuned, tune_offsets

LOOSEST_TURN = np.radians(4)  # the sigma of one that counts as found
_GRID = 12
_ANCHORS = 3
_MOST_EPOCHS = 24  # for the search


def find_turns(epochs: Epochs, sensors: Sensors) -> tuple[Ints, Tuned]:
    """The nodes, and how far counter-clockwise each reads.

    A guess at the target's place in one epoch gives every turn. The best guesses of a grid are
    those whose lines of sight also meet in the other epochs.
    """
    is_bearing = epochs.is_read & (epochs.kind == BEARING)
    nodes, column = np.unique(epochs.node[is_bearing], return_inverse=True)
    read = np.full((len(epochs.time), len(nodes)), np.nan)
    read[np.nonzero(is_bearing)[0], column] = epochs.value[is_bearing]
    read = (read - sensors.bearing_offset[nodes])[:: len(read) // _MOST_EPOCHS + 1]
    places, count = sensors.position[nodes] @ [1, 1j], np.isfinite(read).sum(axis=1)
    fullest = np.flatnonzero(count == count.max())
    side = np.linspace(-0.7, 0.7, _GRID) * np.ptp(sensors.position[nodes], axis=0).max()
    grid = places.mean() + (side + 1j * side[:, None]).ravel()
    tried = []
    for anchor in fullest[np.linspace(0, len(fullest) - 1, _ANCHORS).astype(int)]:
        turns = read[anchor] - np.angle(grid[:, None] - places)
        misfit, completed = _crossings(read, turns, places)
        tried.append(tune_offsets(epochs, sensors, BEARING, nodes, completed[misfit.argmin()], 1.0))
    tuned = min(tried, key=lambda own: own.cost)
    return nodes, tuned._replace(values=wrap(tuned.values))


def mountings_deg(scenario: Scenario, turns: Floats) -> Floats:
    """For nodes.csv, given a turn for every node."""
    sensor = scenario.settings.sensor
    sign = 1 if sensor.bearing_convention == "compass" else -1
    return np.degrees(
        wrap(np.radians(scenario.site.setting("mounting_deg", sensor)) + sign * turns)
    )


def _crossings(read: Floats, turns: Floats, places: Floats) -> tuple[Floats, Floats]:
    """For each row of turns: how badly the lines meet, and the row with its NaNs filled in."""
    angle = read - turns[:, None]
    is_known = np.isfinite(angle)
    angle = np.nan_to_num(angle)
    across = np.stack([-np.sin(angle), np.cos(angle)], axis=-1) * is_known[..., None]
    aside = across[..., :1] * places.real[:, None] + across[..., 1:] * places.imag[:, None]
    normal = across.mT @ across
    crossing = inverted(normal.reshape(-1, 2, 2)).reshape(normal.shape) @ (across.mT @ aside)
    seen = np.angle((crossing[..., 0] @ [1, 1j])[..., None] - places)
    misfit = (np.log1p((wrap(angle - seen) / 0.1) ** 2) * is_known).sum(axis=(1, 2))
    votes = np.isfinite(read) & (is_known.sum(axis=-1, keepdims=True) > 1)
    return misfit, np.angle((np.exp(1j * (np.nan_to_num(read) - seen)) * votes).sum(axis=1))
