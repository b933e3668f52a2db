"""A mote's own clock, which runs true while its radio is on and drifts while it sleeps."""

import math

from ..scenario.randomness import Stream, generator
from ..scenario.settings import Settings

_BOARD_TICKS_MASK = (1 << 30) - 1
_WANDER_TIME_MS = 60_000
_NEVER_S = 1e12


def whole_ms(seconds: float) -> int:
    """A time that no run reaches stands for any later one, which might overflow."""
    return round(min(seconds, _NEVER_S) * 1000)


class Oscillator:
    """The share by which one mote's sleep clock runs fast. It outlives the mote's reboots."""

    def __init__(self, settings: Settings, node: int, draw: float) -> None:
        faults = self._faults = settings.faults
        self._steady = faults.clock_drift * (2 * draw - 1)
        self._wander = self._sensitivity = 0.0
        self._wandered_at_ms = 0
        if faults.clock_wander or faults.temperature_step:
            self._rng = generator(settings.seed, Stream.CLOCKS, node)
            self._sensitivity = self._rng.random()  # some stand in the sun, and some in the shade

    def drift(self, now_ms: int) -> float:
        faults = self._faults
        if faults.clock_wander:  # an Ornstein-Uhlenbeck process
            kept = math.exp((self._wandered_at_ms - now_ms) / _WANDER_TIME_MS)
            fresh = self._rng.normal(0, faults.clock_wander * math.sqrt(1 - kept**2))
            self._wander, self._wandered_at_ms = kept * self._wander + fresh, now_ms
        step = faults.temperature_step
        warmed = step.drift * self._sensitivity if step and now_ms >= step.at * 1000 else 0.0
        return self._steady + self._wander + warmed


class Clock:
    def __init__(self, start_ms: int, now_ms: int, oscillator: Oscillator) -> None:
        self._start_ms = start_ms
        self._elapsed_ms = 0.0
        self._read_at_ms = now_ms
        self._oscillator = oscillator
        self._rate = 1.0

    def read(self, now_ms: int) -> int:
        self._elapsed_ms += (now_ms - self._read_at_ms) * self._rate
        self._read_at_ms = now_ms
        return (self._start_ms + int(self._elapsed_ms)) & _BOARD_TICKS_MASK

    def alarm_ms(self, in_local_ms: int, asleep: bool) -> int:
        """When the clock will show `in_local_ms` more than at its last reading."""
        self._rate = 1 + self._oscillator.drift(self._read_at_ms) if asleep else 1
        to_go_ms = in_local_ms - self._elapsed_ms % 1
        return self._read_at_ms + max(0, math.ceil(to_go_ms / self._rate))
