"""A bearing from one or two pairs of microphones. It touches no hardware."""

from array import array

from ..core.buffers import zeros
from ..core.layout import NO_READING
from . import correlation
from .correlation import (
    LAGS_AT_ONCE,
    LAYOUT_WORDS,
    MOST_LAG,
    NO_DELAY,
    PAIRS,
    QUIET,
    RING_SAMPLES,
    SPANS,
    WORK_WORDS,
)


class Correlator:
    """Each pair has a bus of its own, and buses start apart, so no sample meets another pair's."""

    def __init__(self, layout: "list[int]") -> None:
        """After the kernels' words, `layout` may have each pair's skew, in Q12 samples."""
        self.layout = array("i", layout)
        self._skews = layout[LAYOUT_WORDS:] or (0, 0)
        self.rings = [array("H", bytearray(2 * RING_SAMPLES)) for _ in range(layout[PAIRS])]
        self._oldest = [0, 0]  # in each ring
        self.level = 0  # of the quieter pair, in the format of QUIET
        spare_lags = MOST_LAG - max(map(self.lags, range(layout[PAIRS])))
        self._work = zeros(WORK_WORDS - 2 * max(0, spare_lags))

    def take(self, pair: int, data: "bytes | bytearray", size: int) -> None:
        self._oldest[pair] = correlation.take(self.rings[pair], data, size, self._oldest[pair])

    def bearing_urad(self) -> int:
        """Of the last 32 ms, or NO_READING."""
        first = self._delay(0)
        second = self._delay(1) if first != NO_DELAY and len(self.rings) > 1 else 0
        if first == NO_DELAY or second == NO_DELAY:
            return NO_READING
        return correlation.direction(self.layout, first, second)

    def lags(self, pair: int) -> int:
        """To either side: one more than the longest delay, as a peak needs both its neighbours."""
        return (self.layout[SPANS + pair] + abs(self._skews[pair]) + 0x800 >> 12) + 1

    def lags_tried(self, pair: int) -> int:
        return (2 * self.lags(pair) // LAGS_AT_ONCE + 1) * LAGS_AT_ONCE

    def _delay(self, pair: int) -> int:
        level = correlation.prepare(self.rings[pair], self._oldest[pair], self._work)
        self.level = min(level, self.level) if pair else level
        if level < self.layout[QUIET]:
            return NO_DELAY
        lags = self.lags(pair)
        delay = correlation.find_delay(self._work, lags, correlation.correlate(self._work, lags))
        return delay if delay == NO_DELAY else delay - self._skews[pair]
