"""How fast a mote's clock runs against a track's, and how early it must wake for the doubt.

Each roster or leader's share says when its snapshot was. Over `synced_ms` of the track's time,
this clock has counted `gained_ms` more. Forgetting is by halving both.
"""

from micropython import const

from ..core.config import Config
from ..core.ticks import later, since

_MEMORY_MS = const(32_000)
_WANDER_SHIFT = const(9)  # however well the rate is known, it may have changed by 0.2%


class Drift:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.forget()

    def forget(self) -> None:
        # The snapshot that is awaited comes `awaited_ms + gain_ms` after the last.
        self.awaited_ms = self.gain_ms = self.synced_ms = self.gained_ms = 0

    def expect(self, span_ms: int) -> None:
        """Await a snapshot `span_ms` after the last, and foretell this clock's gain by then."""
        self.awaited_ms = span_ms
        self.gain_ms = 0
        if not self.gained_ms:
            return
        # Less than this could be a frame's delay, and the guard covers it.
        least_ms = self.config.lag_ms + (self.synced_ms >> 10)
        if not -least_ms <= self.gained_ms <= least_ms and self.synced_ms > 15:
            most_ms = span_ms // self.config.drift_divisor + 1
            gain_ms = ((span_ms >> 3) * self.gained_ms // (self.synced_ms >> 4) + 1) >> 1
            self.gain_ms = max(-most_ms, min(gain_ms, most_ms))

    def awaited_at(self, last_at: int) -> int:
        return later(last_at, self.awaited_ms + self.gain_ms)

    def guard_over(self, span_ms: int) -> int:
        """How far off that may be. Before anything is learnt, as far as two clocks can part."""
        guard_ms = span_ms // self.config.drift_divisor
        if self.synced_ms:
            learnt_ms = span_ms * (self.config.lag_ms + 2) // self.synced_ms
            learnt_ms += span_ms >> _WANDER_SHIFT
            if learnt_ms < guard_ms:
                return learnt_ms + 1
        return guard_ms + 1

    def align(self, heard_at: int, expected_at: int, usual_ms: int, step_ms: int = 0) -> int:
        """The time of a snapshot that a frame puts at `heard_at`.

        A frame can only be held up, so one that is a little late says nothing against the clock.
        Any other was held up by `usual_ms`. With a `step_ms`, it may be of another round.
        """
        most_ms = self.config.lag_ms
        lag_ms = since(heard_at, expected_at)
        if step_ms and not 0 <= lag_ms <= most_ms:
            lag_ms = (lag_ms + step_ms) % self.config.period_ms
        at = later(heard_at, -(lag_ms if 0 <= lag_ms <= most_ms else usual_ms))
        self.learn(since(at, expected_at))
        return at

    def learn(self, error_ms: int) -> None:
        """The awaited snapshot came `error_ms` later than was foretold."""
        span_ms = self.awaited_ms
        if error_ms:
            slack_ms = self.config.lag_ms + 1
            whole_ms = span_ms or self.config.period_ms
            if abs(error_ms) > slack_ms + whole_ms // self.config.drift_divisor:
                span_ms = error_ms = self.gain_ms = 0  # no clock does that: the round has moved
            elif abs(error_ms) > slack_ms + (self.guard_over(whole_ms) >> 1):
                self.doubt()
        self.synced_ms += span_ms
        self.gained_ms += self.gain_ms + error_ms
        self.awaited_ms = self.gain_ms = 0
        while self.synced_ms > _MEMORY_MS:
            self.synced_ms >>= 1
            self.gained_ms //= 2

    def doubt(self) -> None:
        """After a miss or a surprise: keep the rate, but trust it a quarter as much."""
        self.synced_ms >>= 2
        self.gained_ms = (self.gained_ms + 2) >> 2
