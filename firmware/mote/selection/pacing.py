"""The adaptive period (thesis, section 3.8): the straighter the target's path, the longer."""

from micropython import const

from ..core.buffers import move, zeros
from ..core.fixed import ONE, fraction, mul
from ..core.layout import X, Y
from ..core.ticks import since
from ..estimation.track import Track
from ..estimation.utility import length_of

_WINDOW_MS = const(2000)
_MOST_POINTS = const(21)
POINT_WORDS = const(3)  # local time, x, y


class Pacer:
    """Each mote keeps the recent estimates that it heard, in case it is the next to speak."""

    def __init__(self) -> None:
        self.points = zeros(_MOST_POINTS * POINT_WORDS)
        self.count = 0
        self.last_step_ms = 0
        self._track = self._round = -1

    def remember(self, track: Track) -> None:
        if track.id != self._track:
            self.count = 0
        elif track.round == self._round:
            self.count -= 1
        self._track = track.id
        self._round = track.round
        points = self.points
        while self.count == _MOST_POINTS or (
            self.count > 2 and since(track.at, points[0]) > _WINDOW_MS
        ):
            self.count -= 1
            move(points, POINT_WORDS, points, 0, self.count * POINT_WORDS)
        at = self.count * POINT_WORDS
        points[at] = track.at
        points[at + 1] = track.estimate[X]
        points[at + 2] = track.estimate[Y]
        self.count += 1

    def next_step_ms(self, track: Track) -> int:
        config = track.config
        self.remember(track)
        self.last_step_ms = min(track.step_ms, config.period_ms)
        span_ms = config.period_ms - config.least_period_ms
        wanted_ms = (
            self.last_step_ms + config.least_period_ms + mul(span_ms, self._straightness())
        ) >> 1
        # Sleepers wake for the sync round, so the steps to it must come out even.
        left_ms = track.sync_in_ms
        steps = max(
            (left_ms + (wanted_ms >> 1)) // wanted_ms, (left_ms - 1) // config.period_ms + 1
        )
        return left_ms // max(1, min(steps, left_ms // config.least_period_ms))

    def _straightness(self) -> int:
        """Net over total travel, in Q28."""
        points = self.points
        last = (self.count - 1) * POINT_WORDS
        total = 0
        for at in range(0, last, POINT_WORDS):
            leg = length_of(points[at + 4] - points[at + 1], points[at + 5] - points[at + 2])
            total = min(total + leg, ONE)
        net = length_of(points[last + 1] - points[1], points[last + 2] - points[2])
        return fraction(net, total) if net < total else ONE
