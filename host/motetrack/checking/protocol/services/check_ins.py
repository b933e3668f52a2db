"""A mote's check-ins. Nobody answers them on the bench, so each is tried three times."""

import math

from ...comparison import Mismatch
from ..messages import Message
from ..mote import Deadline, Span
from ..rules import TICK_MS, Rules

_TRIES = 3


class CheckIns:
    def __init__(self, rules: Rules, now_ms: int) -> None:
        self._rules = rules
        self.interval_ms: int = rules.provision.shared.get("check_in_ms", 0)
        self._answer_ms: int = rules.provision.shared.get("answer_ms", 0)
        self.wake_ms = _TRIES * self._answer_ms
        self._booted_ms = now_ms
        self._sent_ms = -math.inf
        self._sent = 0

    def deadline(self) -> Deadline:
        """A round on the air holds it up."""
        if self._sent % _TRIES:
            due_ms = self._sent_ms + self._answer_ms + self._rules.sync_ms
            return Deadline(due_ms, ("check-in", "it did not try again", "check_in.step"))
        last_ms = max(self._sent_ms, self._booted_ms)
        due_ms = last_ms + 1.25 * self.interval_ms + 2 * self._rules.sync_ms
        return Deadline(due_ms, ("check-in", "it has stopped checking in", "check_in.step"))

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        mismatch = "check-in", "it did not wait for an answer", "check_in.step", "station._settle"
        return [((self._sent_ms, self._sent_ms + self._soonest_ms(self._answer_ms)), mismatch)]

    def sends(self, message: Message) -> None:
        pause_ms = self._answer_ms if self._sent % _TRIES else 0.875 * self.interval_ms
        is_early = message.made_ms - self._sent_ms < self._soonest_ms(pause_ms)
        self._sent, self._sent_ms = self._sent + 1, message.made_ms
        if is_early:
            raise Mismatch("check-in", "it checks in more often than it should", "check_in.step")
        if message.words[0] != self._sent:
            detail = f"it numbers its check-in {message.words[0]}, not {self._sent}"
            raise Mismatch("check-in", detail, "check_in.fill_in")

    def _soonest_ms(self, span_ms: float) -> float:
        return span_ms * (1 - self._rules.clock_drift) - TICK_MS
