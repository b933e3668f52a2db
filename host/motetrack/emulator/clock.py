"""A mote's own clock, which runs true while its radio is on and drifts while it sleeps."""

import math

_BOARD_TICKS_MASK = (1 << 30) - 1


class Clock:
    def __init__(self, start_ms: int, now_ms: int, drift: float) -> None:
        self._start_ms = start_ms
        self._elapsed_ms = 0.0
        self._read_at_ms = now_ms
        self._drift = drift
        self._rate = 1.0

    def read(self, now_ms: int) -> int:
        self._elapsed_ms += (now_ms - self._read_at_ms) * self._rate
        self._read_at_ms = now_ms
        return (self._start_ms + int(self._elapsed_ms)) & _BOARD_TICKS_MASK

    def alarm_ms(self, in_local_ms: int, asleep: bool) -> int:
        """When the clock will show `in_local_ms` more than at its last reading."""
        self._rate = 1 + self._drift * asleep
        to_go_ms = in_local_ms - self._elapsed_ms % 1
        return self._read_at_ms + max(0, math.ceil(to_go_ms / self._rate))
