"""Telling a target's detections from false ones, which do not recur.

A detection's *streak* is the number of scans in a row, a period or more apart, with one near it.
Where no sound track expects a detection, only a streak makes it worth a mote's radio.
"""

from micropython import const

from ..core import work
from ..core.buffers import move, zeros
from ..core.fixed import wrap
from ..core.layout import (
    BEARING,
    DETECTIONS,
    KINDS,
    NIS,
    NO_READING,
    OWN,
    RANGE,
    READINGS,
    ROW,
    SIGMAS,
    SLACK,
)
from ..core.native import ptr32
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import since
from ..core.tracing import count
from ..estimation.kalman import NO_GATE, fuse
from ..estimation.rows import calibrate
from ..estimation.track import TRACKING, Track

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


PLACES = DETECTIONS * KINDS
NONE = const(-1)
SURE_STREAK = const(3)
_SWING = const(1 << 17)  # Q20 radians, or nepers: how far a target moves a reading in a period


class Screen:
    """A *place* is three times a detection's number, plus a kind."""

    def __init__(self, now: int) -> None:
        self.detections = zeros(PLACES)  # calibrated
        self.streaks = zeros(PLACES)
        self.chosen = NONE
        self.is_expected = False  # the chosen one is the track's nearest, and within its gate
        self.is_pending = False  # one was passed over, and may yet recur
        self._earlier = zeros(PLACES)
        self._earlier_streaks = zeros(PLACES)
        self._earlier_at = now

    def count_streaks(self, track: Track, now: int, detections: ptr32) -> None:
        config = track.config
        gap_ms = since(now, self._earlier_at)
        is_recent = 0 <= gap_ms <= 4 * max(config.period_ms, config.hello_ms)
        is_new = not 0 <= gap_ms < config.least_period_ms - (config.least_period_ms >> 3)
        travel = track.travel(gap_ms) if is_recent else 0
        for place in range(PLACES):
            streak = 0
            if detections[place] != NO_READING:
                kind = place % KINDS
                near = 4 * track.table[OWN + SIGMAS + kind]
                near += travel if kind == RANGE else _SWING
                for earlier in range(kind, PLACES if is_recent else 0, KINDS):
                    if self._earlier_streaks[earlier] > streak:
                        apart = detections[place] - self._earlier[earlier]
                        if abs(wrap(apart) if kind == BEARING else apart) <= near:
                            streak = self._earlier_streaks[earlier]
                streak = min(max(streak + is_new, 1), SURE_STREAK)
            self.streaks[place] = streak
        if is_new:
            move(detections, 0, self._earlier, 0, PLACES)
            move(self.streaks, 0, self._earlier_streaks, 0, PLACES)
            self._earlier_at = now

    def choose(self, track: Track, role: int, now: int, scan: "Sequence[int]", held: ptr32) -> None:
        """With one track: put the detection to use in `held`, or no readings."""
        for place in range(PLACES):
            self.detections[place] = scan[place] if place < len(scan) else NO_READING
        for at in range(0, PLACES, KINDS):
            calibrate(track.config.calibration, track.table, self.detections, at)
        self.count_streaks(track, now, self.detections)
        # Twice the filter's gate, so that the group meets the readings that make it start again.
        gate = min(2 * track.config.gate or NO_GATE, NO_GATE >> 1)
        is_sound = role != WATCHER and track.status == TRACKING
        self.chosen = NONE
        self.is_expected = self.is_pending = False
        least = 1 << 29
        for at in range(0, PLACES, KINDS):
            streak = self._streak_of(at)
            if not streak:
                continue
            count(work.SCREENED, role != WATCHER, 0)
            nis = 0 if role == WATCHER else self._nis(track, role, at)
            is_expected = is_sound and nis < gate * gate >> 12
            if not is_expected and streak < SURE_STREAK - is_sound:
                self.is_pending = True
            elif nis < least:
                least = nis
                self.chosen = at // KINDS
                self.is_expected = is_expected
        for kind in range(KINDS):
            held[kind] = NO_READING if self.chosen == NONE else scan[self.chosen * KINDS + kind]

    def lasting(self, streak: int) -> int:
        """A bit for each place that has such a streak."""
        places = 0
        for place in range(PLACES):
            if self.streaks[place] >= streak:
                places |= 1 << place
        return places

    def _streak_of(self, at: int) -> int:
        """The shortest among a detection's kinds, or 0 if it has no readings."""
        least = 0
        for place in range(at, at + KINDS):
            if self.streaks[place] and not 0 < least < self.streaks[place]:
                least = self.streaks[place]
        return least

    def _nis(self, track: Track, role: int, at: int) -> int:
        table = track.table
        move(self.detections, at, table, OWN + READINGS, KINDS)
        table[OWN + SLACK] = 0
        expected = track.prediction if role == MEMBER else track.estimate
        fuse(track.fix, expected, table, OWN, OWN + ROW, track.config.floor, 0)
        table[OWN + SLACK] = -1
        return table[OWN + NIS]
