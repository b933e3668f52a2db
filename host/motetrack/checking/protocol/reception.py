"""Which messages have reached a mote whole, and whether it has any excuse for refusing one."""

from motetrack_hil import frames

from .messages import Message
from .rules import Rules


class Reception:
    def __init__(self, rules: Rules, now_ms: int, clock_ms: int) -> None:
        self._rules = rules
        self._last_frame = b""
        self._joining: tuple[Message, int] | None = None  # and its next part
        self._clock_ms, self._clock_at_ms = clock_ms, now_ms  # the most that it may show

    def take(self, frame: bytes, message: Message | None, now_ms: int) -> bool:
        """True if the mote must accept `message` with this frame."""
        if frame == self._last_frame:  # a duplicate
            return False
        head, joining = frames.header(frame), self._joining
        self._last_frame, self._joining = frame, None
        is_fresh = (
            head.stamp_ms >= self._fastest_ms(now_ms) - self._rules.provision.shared["stale_ms"]
        )
        if head.kind < frames.Kind.CHECK_IN:
            self._follow(
                head.stamp_ms + self._rules.scenario.board.radio.air_ms(len(frame)), now_ms
            )
        if not (message and is_fresh) or (head.part and joining != (message, head.part)):
            return False
        self._joining = message, head.part + 1
        schedule = self._rules.schedule
        return head.last and now_ms - message.start_ms < schedule.message_ms + schedule.turn_ms

    def interrupt(self) -> None:
        """By a frame of its own, or one that was damaged."""
        self._joining = None

    def _fastest_ms(self, now_ms: int) -> float:
        return self._clock_ms + (now_ms - self._clock_at_ms) * (1 + self._rules.clock_drift)

    def _follow(self, stamp_ms: int, now_ms: int) -> None:
        if stamp_ms > self._fastest_ms(now_ms) or self._rules.clock_drift:
            fastest_ms = max(stamp_ms, round(self._fastest_ms(now_ms)))
            self._clock_ms, self._clock_at_ms = fastest_ms, now_ms
