"""A radar may go on reporting someone who has left. If most of the radars that saw a target at a
place no longer do, and it stays there, this one stops believing in that place.

Only a site whose radars state their reach loads this: elsewhere a wall may be the cause.
"""

from micropython import const

from ..core.buffers import move, zeros
from ..core.layout import KINDS, X, Y
from ..core.native import ptr32
from ..core.ticks import since
from ..estimation.utility import length_of
from .holder import Holder
from .joint_roster import ESTIMATE, QUIET_MS, SIZE
from .polar_readings import is_near
from .target import Target

_FORGOTTEN_AFTER_LOOKS = const(4)
_STAYS_WITHIN_MS = const(400)  # of travel at top speed


class Witnesses:
    def __init__(self, own: Holder) -> None:
        self._own = own
        self._ghost = zeros(KINDS)  # calibrated
        self._ghost_at = -1  # when the radar last reported it, if there is one

    def hear(self, target: Target) -> None:
        """Before each scan, of a target with a track."""
        own = self._own
        roster = target.roster
        x = roster[ESTIMATE + X]
        y = roster[ESTIMATE + Y]
        moved = length_of(x - target.seen_x, y - target.seen_y)
        if roster[SIZE] >= target.witnesses or moved > own.track.travel(_STAYS_WITHIN_MS):
            target.witnesses = roster[SIZE]
            target.seen_x = x
            target.seen_y = y
        is_denied = 2 * roster[SIZE] < target.witnesses
        target.denied_ms = target.denied_ms + own.config.period_ms if is_denied else 0
        if target.readings[0] and 2 * target.denied_ms > own.config.lost_ms:
            move(target.readings, 1, self._ghost, 0, KINDS)
            self._ghost_at = own.snapshot_at
            target.readings[0] = 0
            roster[QUIET_MS] = own.config.lost_ms  # so that a round without a reading ends it

    def is_ghost(self, readings: ptr32, at: int) -> bool:
        own = self._own
        age_ms = since(own.snapshot_at, self._ghost_at)
        if not 0 <= age_ms <= _FORGOTTEN_AFTER_LOOKS * own.config.watch_ms:
            self._ghost_at = -1
        if self._ghost_at < 0 or not is_near(own.track, readings, at, self._ghost, 0, 0):
            return False
        self._ghost_at = own.snapshot_at
        return True
