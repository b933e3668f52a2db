"""A watcher: how often it looks, and how it searches. docs/design/protocol.md has the rules."""

import math

from motetrack_hil import records
from motetrack_hil.frames import Kind
from motetrack_hil.records import Status

from ..comparison import Mismatch
from . import fixes, rosters
from .messages import FIXED_CARD_WORDS, Message, Roster
from .mote import Deadline, Mote, Role, Span
from .rules import LOUD, TICK_MS
from .work import Work

_BLIND_SYNC_ROUNDS = 3  # a searcher that senses nothing for so many beacon intervals rests
_LEAST_MOTES, _ENOUGH_MOTES = 2, 4  # for a fix: once it has waited for all to call, and before


class Watcher(Role):
    name = "watcher"
    hears_in = "watcher._adopt"
    sleeps_in = "watcher._call_out"

    def __init__(self, mote: Mote, now_ms: int, rest_ms: Span) -> None:
        super().__init__(mote)
        rules = self.rules
        span_ms = rules.period_ms if rules.is_duty_cycled else rules.sync_ms
        patience_ms = rules.startup_ms + span_ms + rules.schedule.announce_at
        self._patience_ms = patience_ms, patience_ms + span_ms * rules.is_duty_cycled
        self._work = Work()
        self._is_sure = True  # that the mote takes each reading as the reference does
        self._search: Span | None = None  # from when, and until when at most
        self._saw_ms = self._heard_ms = self._maybe_heard_ms = now_ms
        self._is_sensing = self._must_call = False
        self._waited_ms = -math.inf  # beyond its patience, at its last reading
        self._least_motes, self._has_searched = {_LEAST_MOTES, _ENOUGH_MOTES}, False
        self._rest(now_ms, rest_ms)

    def deadline(self) -> Deadline | None:
        if self._must_call:
            detail = "it has sensed a target for long enough, and did not call out"
            return Deadline(self._saw_ms, ("search", detail, "watcher._call_out"))
        detail = "it did not sense when it was due to"
        suspects = "watcher._begin_search", "watcher.pause", "participant.watch"
        return None if self._is_sensing else Deadline(self._due[1], ("search", detail, *suspects))

    def may_listen(self) -> list[Span]:
        spans = [self._search] if self._search else []
        if self.rules.look_ms:
            spans.append((self._due[0], self._due[1]))
        return spans

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        if not (self._search and self._is_sure):
            return []
        detail = "it sensed a target, and its radio is off"
        return [((self._search[0], math.inf), ("search", detail, "watcher._begin_search"))]

    def has_use_for(self, message: Message) -> bool:
        return message.kind <= Kind.HELLO

    def should_adopt(self, roster: Roster, seen_ms: int) -> bool | None:
        return not self._work.has_restarted  # or it is about to announce a track of its own

    def senses(self, now_ms: int) -> None:
        self.rules.comparison.note("search", 0)
        if now_ms < self._due[0] - TICK_MS:
            detail = f"it sensed {self._due[0] - now_ms:.0f} ms sooner than it was due to"
            raise Mismatch("search", detail, "watcher._begin_search", "watcher.pause")
        self._is_sensing = True

    def has_sensed(self, now_ms: int, has_reading: bool | None) -> None:
        if not self._is_sensing:
            return
        rules, self._is_sensing = self.rules, False
        self._least_motes, self._has_searched = {_LEAST_MOTES, _ENOUGH_MOTES}, False
        self._must_call = False
        self._is_sure &= has_reading is not None and not rules.scenario.has_clutter
        longest_ms = rules.search_ms + self._patience_ms[1] + 2 * rules.hello_ms
        if not self._is_sure:
            self._rest(now_ms, (0, max(rules.watch_ms + rules.sync_ms, longest_ms)))
            if has_reading is not False:
                self._search = now_ms, now_ms + longest_ms
        elif self._search:
            self._call(now_ms, self._search[0], bool(has_reading))
        elif has_reading:
            self._search = now_ms, math.inf
            self._saw_ms = self._heard_ms = self._maybe_heard_ms = now_ms
            least_ms, most_ms = self._patience_ms
            self._due: Span = now_ms + least_ms, now_ms + most_ms + rules.hello_ms
        else:
            self._rest(now_ms, (5 * rules.watch_ms // 8, 9 * rules.watch_ms // 8))

    def is_interrupted(self, now_ms: int) -> None:
        self._maybe_heard_ms = now_ms

    def hears(self, now_ms: int, message: Message) -> None:
        if message.kind < Kind.HELLO:  # there is a track, so it keeps the air clear for its roster
            self._heard_ms = self._maybe_heard_ms = now_ms
        elif message.words[FIXED_CARD_WORDS] and self._search:  # it may answer a resting mote
            self._is_sure, self._is_sensing = False, True
            self.has_sensed(now_ms, None)
        self.mote.may_yield |= bool(message.roster)

    def notes(self, now_ms: int, record: records.Record) -> None:
        self._work.note(record)
        if isinstance(record, records.Started):
            self.mote.backoff_rounds, self.mote.lone_rounds = 0, {0}
            self.mote.may_yield = self.mote.must_yield = False
            if self._work.sightings:
                fixes.check_search(
                    self.rules, self._work.sightings, self._least_motes, record.estimate
                )

    def sends(self, message: Message) -> None:
        rules, self._must_call = self.rules, False
        if message.kind == Kind.HELLO:
            self.mote.check_card(message, "watcher._say_hello", not self._is_sure)
            if self._has_searched and self._work.sightings:
                fixes.check_search(rules, self._work.sightings, self._least_motes, None)
            if abs(message.range_m - rules.radio_range_m) > rules.rounding_m:
                raise Mismatch(
                    "radio range", "its call was not at full power", "watcher._say_hello"
                )
        elif (roster := message.roster) and roster.status == Status.MERGED and self.mote.may_yield:
            return
        elif roster:
            rosters.check_founding(rules, roster, self._work)
            rules.check_range(message, roster, "member._send_roster", LOUD)
        else:
            raise Mismatch("search", f"it sent a {Kind(message.kind).name}", "participant.watch")
        if not self._is_sure:
            return
        if (
            not self._search
            or self._waited_ms < rules.hello_ms // 4 * bool(message.roster) - TICK_MS
        ):
            detail = "it spoke before it had listened for a track"
            raise Mismatch("search", detail, "watcher._call_out", "watcher._patience_ms")
        self._pause(message.made_ms)

    def _call(self, now_ms: int, began_ms: float, has_reading: bool) -> None:
        rules = self.rules
        over_ms = now_ms - began_ms - rules.search_ms
        blind_ms = (
            -math.inf if has_reading else now_ms - self._saw_ms - _BLIND_SYNC_ROUNDS * rules.sync_ms
        )
        if over_ms >= -TICK_MS or abs(blind_ms) <= TICK_MS:  # its rests are chaos's to judge
            self._is_sure, self._is_sensing = False, True
            self.has_sensed(now_ms, None)
        elif blind_ms > 0:
            self._search = None
            self._rest(now_ms, (rules.watch_ms, rules.watch_ms))
        else:
            self._pause(now_ms)
            self._waited_ms = -math.inf
            if has_reading:
                self._saw_ms = now_ms
                self._waited_ms = now_ms - self._heard_ms - self._patience_ms[0]
                surely_ms = now_ms - self._maybe_heard_ms - self._patience_ms[1] - TICK_MS
                self._must_call, self._has_searched = surely_ms > 0, surely_ms > rules.hello_ms // 4
                self._least_motes = {
                    _LEAST_MOTES if waited_ms >= rules.hello_ms else _ENOUGH_MOTES
                    for waited_ms in (surely_ms, self._waited_ms + TICK_MS)
                }

    def _pause(self, now_ms: int) -> None:
        hello_ms = self.rules.hello_ms
        self._due = now_ms + hello_ms // 2, now_ms + hello_ms // 2 + hello_ms

    def _rest(self, now_ms: int, rest_ms: Span) -> None:
        least_ms, most_ms = rest_ms
        drift = self.rules.clock_drift
        self._due = (
            now_ms + least_ms * (1 - drift),
            now_ms + most_ms * (1 + drift) + self.rules.look_ms,
        )
