"""What stands between two places: how much a radio signal loses, and whether a sensor sees."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..common.arrays import Bools, Floats
from ..reference.sensors import BEARING, RSSI, Sensors, wrap
from .settings import Radio, Wall

_ON_WALL_M = 1e-3  # what stands this near a wall's line is on both of its sides
_PAIRS_AT_ONCE = 200_000  # of a line of sight and a segment


class Walls:
    """As straight segments. It is false if there are none."""

    def __init__(self, walls: Sequence[Wall]) -> None:
        pieces = [(w, ends) for w in walls for ends in pairwise(w.points) if ends[0] != ends[1]]
        self.ends: Floats = np.reshape([ends for _, ends in pieces], (-1, 2, 2))
        self.loss_db: Floats = np.array([wall.loss_db for wall, _ in pieces])
        self.blocks: Bools = np.array([wall.blocks_sensor for wall, _ in pieces], dtype=bool)

    def __len__(self) -> int:
        return len(self.ends)

    def between(self, one: Floats, other: Floats) -> tuple[Floats, Bools]:
        """The loss in dB, and whether a sensor is blocked. The places broadcast."""
        shape = np.broadcast_shapes(one.shape, other.shape)[:-1]
        loss_db, blocked = np.zeros(shape), np.zeros(shape, dtype=bool)
        step = max(1, _PAIRS_AT_ONCE // max(1, loss_db.size))
        for first in range(0, len(self), step):
            some = slice(first, first + step)
            crossed = _crosses(one[..., None, :], other[..., None, :], self.ends[some])
            loss_db += crossed @ self.loss_db[some]
            blocked |= crossed @ self.blocks[some]
        return loss_db, blocked

    def distance_m(self, places: Floats) -> Floats:
        """To the nearest wall."""
        start, along = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0]
        offset = places[:, None] - start
        share = np.clip((offset * along).sum(axis=2) / (along * along).sum(axis=1), 0, 1)
        return np.linalg.norm(offset - share[..., None] * along, axis=2).min(axis=1, initial=np.inf)

    def sight(
        self, sensors: Sensors, target: Floats, half_view: Floats | None = None
    ) -> tuple[Bools, Floats]:
        """Whether each sensor senses a target there, and how many dB its RSSI then loses."""
        sensed = sensors.reaches(target)
        if half_view is not None and np.min(half_view) < np.pi:
            sensed &= np.abs(wrap(sensors.expected(target)[..., BEARING])) <= half_view
        if not self:
            return sensed, np.zeros(np.shape(sensed))
        loss_db, blocked = self.between(sensors.position, target)
        loss_db = loss_db * sensors.fitted[..., RSSI]
        if loss_db.any():  # the level at a sensor's reach is the weakest that it hears
            slant_m = np.hypot(np.linalg.norm(target - sensors.position, axis=-1), sensors.height)
            decades = np.minimum(loss_db / (10 * sensors.path_loss_exponent), 100)
            sensed &= slant_m * 10**decades <= sensors.reach
        return sensed & ~blocked, loss_db


def spare_db(radio: Radio, apart_m: Floats) -> Floats:
    """What walls may take from a frame at full power, over that distance."""
    times = (radio.range or np.inf) / np.maximum(apart_m, 1e-9)
    return 10 * radio.path_loss_exponent * np.log10(times)


def _cross(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def _crosses(one: Floats, other: Floats, ends: Floats) -> Bools:
    start, end = ends[:, 0], ends[:, 1]
    along = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True)
    near_m, far_m = _cross(along, one - start), _cross(along, other - start)
    is_astride = (near_m * far_m < 0) & (np.abs(near_m) > _ON_WALL_M) & (np.abs(far_m) > _ON_WALL_M)
    # An end on the line of sight counts as to its right, so a joint is crossed exactly once.
    sight = other - one
    return is_astride & ((_cross(sight, start - one) > 0) != (_cross(sight, end - one) > 0))
