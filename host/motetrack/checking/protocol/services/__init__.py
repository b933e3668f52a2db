"""What a mote does beside its role: relaying reports to the sink, and checking in."""

from motetrack_hil import records
from motetrack_hil.frames import Kind

from ..messages import Message
from ..mote import Deadline, Span
from ..rules import Rules
from .check_ins import CheckIns
from .relaying import Relaying, Reports

__all__ = ["Reports", "Services"]

_WAKES_AN_INTERVAL, _WAKES_SAVED = 4, 3  # a wake that meets a round is put off, and comes again


class Services:
    def __init__(self, rules: Rules, node: int, now_ms: int, reports: Reports) -> None:
        self._rules = rules
        self._relaying = Relaying(rules, node, now_ms, reports)
        self._check_ins = CheckIns(rules, now_ms)
        self._each = [each for each in (self._relaying, self._check_ins) if each.interval_ms]
        costs_ms = [
            rules.startup_ms + 2 * rules.schedule.turn_ms + each.wake_ms for each in self._each
        ]
        self._share = _WAKES_AN_INTERVAL * sum(
            cost_ms / each.interval_ms for each, cost_ms in zip(self._each, costs_ms, strict=True)
        )
        self._most_ms = _WAKES_SAVED * _WAKES_AN_INTERVAL * sum(costs_ms)
        self._spare_ms, self._spare_at_ms = float(self._most_ms), now_ms

    def explains(self, now_ms: int, on_ms: float, since_ms: float) -> bool:
        """Whether they account for this much radio time, which the mote's role does not."""
        if self._relaying.may_be_awake(since_ms):
            return True
        earned_ms = self._share * (now_ms - self._spare_at_ms)
        self._spare_ms = min(self._most_ms, self._spare_ms + earned_ms - on_ms)
        self._spare_at_ms = now_ms
        return self._spare_ms >= 0

    def deadlines(self) -> list[Deadline | None]:
        return [each.deadline() for each in self._each]

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        return [span for each in self._each for span in each.must_listen()]

    def notes(self, now_ms: int, record: records.Record) -> None:
        self._relaying.notes(now_ms, record)

    def hears(self, now_ms: int, message: Message, is_sure: bool) -> None:
        """Unless it `is_sure`, the mote may have refused the message."""
        if message.kind < Kind.CHECK_IN:
            self._relaying.hears(now_ms, message, is_sure)

    def sends(self, message: Message) -> None:
        if message.kind == Kind.CHECK_IN:
            self._rules.comparison.note("check-in", 0)
            self._check_ins.sends(message)
        else:
            self._rules.comparison.note("relaying", 0)
            self._relaying.sends(message)
