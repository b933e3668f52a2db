"""A mote on a site with several targets.

Its rounds depend on each other, so only its rosters' ranges and its radio's time are checked.
"""

from collections import defaultdict

from motetrack_hil import records
from motetrack_hil.frames import Kind

from . import rosters
from .follower import tries_ms
from .messages import Message, Roster
from .mote import Mote, Role, Span
from .rules import EITHER, LOUD
from .work import Work


class Several(Role):
    sleeps_in = "follower.await_round"

    def __init__(self, mote: Mote, now_ms: int, is_cold: bool) -> None:
        super().__init__(mote)
        self._slot = 0  # that its records are of
        self._work: dict[int, Work] = defaultdict(Work)
        self._tracks: dict[int, int] = {}  # by slot, the newest last
        self._spans: dict[int, list[Span]] = {}
        self._sure_until_ms: dict[int, float] = {}  # after this the slot may be a watcher
        self._search: Span = (now_ms, now_ms)
        for slot, start in enumerate(self.rules.scenario.lineup.starts):
            if start is not None and not is_cold:
                self._plan(slot, None, now_ms, now_ms)

    def may_listen(self) -> list[Span]:
        return [self._search, *(span for spans in self._spans.values() for span in spans)]

    def has_use_for(self, message: Message) -> bool:
        return False

    def has_sensed(self, now_ms: int, has_reading: bool | None) -> None:
        rules = self.rules
        followed = sum(until_ms > now_ms for until_ms in self._sure_until_ms.values())
        if has_reading is not False and followed < rules.tracks:
            longest_ms = rules.search_ms + 2 * (rules.sync_ms + rules.hello_ms + rules.period_ms)
            self._search = self._search[0], now_ms + longest_ms

    def notes(self, now_ms: int, record: records.Record) -> None:
        if isinstance(record, records.Switched):
            self._slot = record.slot
        elif isinstance(record, records.Scored):
            self.rules.comparison.note("bid", 0)
            self.rules.comparison.due["bid for one of several tracks"] += record.bids
        self._work[self._slot].note(record)

    def adopts(self, now_ms: int, roster: Roster, seen_ms: int) -> None:
        is_outsider = roster.takes_bids and self.mote.node not in roster.members
        if (
            is_outsider
            and roster.is_live
            and False not in self.rules.is_near(self.mote.node, roster)
        ):
            self.rules.comparison.due["bid"] += 1
        self._plan(self._slot, roster, now_ms, seen_ms)

    def sends(self, message: Message) -> None:
        slot = self._slot  # an ANNOUNCE comes with a record of its own
        if message.kind != Kind.ANNOUNCE:
            known = (
                at for at, track in reversed(self._tracks.items()) if track == message.head.track
            )
            slot = next(known, slot)
        if message.kind == Kind.BID:
            self.rules.comparison.note("bid for one of several tracks", 0)
        if not (roster := message.roster):
            return
        work = self._work[slot]
        self._plan(slot, roster, message.made_ms, message.made_ms - roster.phase_ms)
        if roster.is_live:
            is_loud = roster.takes_bids and self.rules.is_duty_cycled
            self.rules.check_range(
                message, roster, "member._send_roster", LOUD if is_loud else EITHER
            )
            if roster.takes_bids:
                rosters.check_critical_range(self.rules, roster, work)

    def _plan(self, slot: int, roster: Roster | None, now_ms: int, snapshot_ms: int) -> None:
        rules, schedule = self.rules, self.rules.schedule
        self._work.pop(slot, None)
        window, next_window = (roster.window, roster.next_window) if roster else (slot, slot)
        round_ms = schedule.end_at + schedule.search_ms + rules.window_ms
        spans: list[Span] = []
        if roster and roster.takes_bids:
            spans.append((now_ms, max(now_ms, snapshot_ms + window * rules.window_ms) + round_ms))
        wakes_ms = {ms for tries in tries_ms(rules, self.mote.node, roster) for ms in tries}
        if roster and (roster.takes_bids or roster.leader == self.mote.node):
            wakes_ms.update(*tries_ms(rules, self.mote.node, roster, for_next=True))
        if roster:
            self._tracks.pop(slot, None)
            self._tracks[slot] = roster.track
            if self.mote.node in (*roster.members, roster.leader):
                wakes_ms.add(roster.step_ms)
                if roster.round == 2 or roster.round % 32 == 16 or not rules.is_duty_cycled:
                    spans.append((now_ms, snapshot_ms + roster.step_ms + rules.period_ms))  # a scan
        for span_ms in wakes_ms:
            doubt_ms = self.mote.doubt_ms(span_ms) + rules.guard_ms(span_ms) + 2 * schedule.lag_ms
            at_ms = snapshot_ms + span_ms + next_window * rules.window_ms
            spans.append((at_ms - doubt_ms - 2 * rules.startup_ms, at_ms + doubt_ms + round_ms))
        is_live = roster is None or (roster.is_live and not rules.may_overflow(roster))
        self._spans[slot] = spans
        self._sure_until_ms[slot] = snapshot_ms + min(wakes_ms) if is_live else now_ms
