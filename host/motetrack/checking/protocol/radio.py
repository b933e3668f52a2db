"""Whether a mote's radio is on when its role needs it, and only when there is a reason."""

from ..comparison import Mismatch
from .mote import Mote, Span
from .rules import TICK_MS
from .services import Services


class Radio:
    def __init__(self, mote: Mote, services: Services, now_ms: int) -> None:
        self.is_on = False
        self._mote = mote
        self._services = services
        self._checked_ms = now_ms

    def check_until(self, now_ms: int) -> None:
        """Nothing has changed since the last call. A mote that is busy cannot switch."""
        mote = self._mote
        since_ms = max(self._checked_ms, mote.free_ms + TICK_MS)
        self._checked_ms = max(self._checked_ms, now_ms)
        if now_ms <= since_ms:
            return
        if not self.is_on:
            for (begin_ms, end_ms), mismatch in (
                *mote.role.must_listen(),
                *self._services.must_listen(),
            ):
                if min(end_ms, now_ms) - max(begin_ms, since_ms) > TICK_MS:
                    raise Mismatch(*mismatch, time_ms=round(max(begin_ms, since_ms)))
        elif mote.rules.nap_ms:
            mote.rules.comparison.note("radio time", 0)
            first_ms, idle_ms = _uncovered((since_ms, now_ms), mote.role.may_listen())
            if idle_ms >= 1 and not self._services.explains(now_ms, idle_ms, first_ms):
                detail = (
                    f"its radio was on for {idle_ms:.0f} ms, with no reason for a {mote.role.name}"
                )
                suspects = mote.role.sleeps_in, "ledger.settle"
                raise Mismatch("radio time", detail, *suspects, time_ms=round(first_ms))


def _uncovered(span: Span, covers: list[Span]) -> Span:
    """When the first gap begins, and the length of all."""
    (at_ms, end_ms), first_ms, total_ms = span, span[1], 0.0
    for begin_ms, until_ms in [*sorted(covers), (end_ms + TICK_MS, end_ms)]:
        if (gap_ms := min(begin_ms - TICK_MS, end_ms) - at_ms) > 0:
            first_ms, total_ms = min(first_ms, at_ms), total_ms + gap_ms
            at_ms += gap_ms
        at_ms = max(at_ms, until_ms + TICK_MS)
    return first_ms, total_ms
