"""A follower: when it wakes, and when it bids. docs/design/energy.md has the rules."""

import math

from motetrack_hil import records
from motetrack_hil.frames import Kind

from ...reference import protocol
from ..comparison import Mismatch
from ..own_selector import judge_of
from .messages import CARD_WORDS, Message, Roster
from .mote import Deadline, Mote, Role, Span
from .rules import QUIET, TICK_MS, Rules

_TRIES = 3
_ANSWERS = CARD_WORDS + 4  # the word of a bid that names the leader
_BIDS_BEFORE_BACKOFF = 2


def tries_ms(
    rules: Rules, node: int, roster: Roster | None, for_next: bool = False
) -> list[list[int]]:
    """From the roster's snapshot to each that a follower wakes for, until it hears one.

    There is a list for each answer that rounding allows. Without a roster, it has just booted.
    It wakes `for_next` round if it stands by, or has bid and heard no commit.
    """
    if roster is None:
        return [_retries_ms(rules, rules.period_ms, True, 0, rules.period_ms)]
    firsts = set()
    for is_near in rules.is_near(node, roster):
        if for_next:
            firsts.add((roster.step_ms, is_near))
            continue
        if is_near or not rules.nap_ms:
            firsts.add((roster.bids_in_ms, is_near))
            continue
        gap_m = rules.distance_m(node, roster) - roster.radius * rules.units.length_m
        for tie in (0.98, 1.001):
            nap_ms = protocol.nap_ms(tie * gap_m, rules.scenario.max_speed, rules.nap_ms)
            skipped = max(0, nap_ms - roster.sync_in_ms) // rules.sync_ms
            firsts.add((roster.sync_in_ms + skipped * rules.sync_ms, False))
    return [_retries_ms(rules, *first, roster.quiet_ms, roster.sync_in_ms) for first in firsts]


def _retries_ms(
    rules: Rules, first_ms: int, is_near: bool, quiet_ms: int, sync_in_ms: int
) -> list[int]:
    tries = [first_ms]
    while len(tries) < (_TRIES if rules.is_duty_cycled else _TRIES + 1 if is_near else 1):
        if quiet_ms and quiet_ms + tries[-1] > rules.lost_ms:  # the track has ended by now
            break
        skipped = (tries[-1] - sync_in_ms) // rules.sync_ms + 1
        next_sync_ms = sync_in_ms + skipped * rules.sync_ms
        tries.append(next_sync_ms if rules.is_paced else tries[-1] + rules.period_ms)
    return tries


class Follower(Role):
    name = "follower"
    hears_in = "follower._hear_roster"
    sleeps_in = "follower._rest"

    def __init__(self, mote: Mote, roster: Roster | None, now_ms: int) -> None:
        super().__init__(mote)
        self.roster = roster
        self._since_ms = now_ms
        self._may_bid = self._must_score = False
        self._senses = {False}
        self._has_reading: bool | None = False
        self._bid_due: Span | None = None
        self._must_bid = self._is_sensing = False
        self._commit_due_ms = -math.inf
        self._stands_by = bool(roster and roster.leader == mote.node)
        self._plan_wakes(self._stands_by)
        if roster and roster.takes_bids:
            self._consider(roster)

    def deadline(self) -> Deadline | None:
        if self.roster and self._must_score and self._senses == {True}:
            detail = "the track is in doubt, and it did not sense"
            return Deadline(self._since_ms, ("bid", detail, "follower._resume", "track.needs_help"))
        if self.roster and self._must_score:
            self._must_score = False
            if self._has_reading or self._beats_a_member(self.roster):
                self._must_bid, self._bid_due = True, (self._since_ms, self._since_ms)
        if self._bid_due and self._must_bid:
            why = "has a reading that was asked for" if self._has_reading else "beats a member"
            suspects = "follower._consider_bidding", "follower._resume", "follower._bid"
            return Deadline(self._bid_due[1], ("bid", f"it {why}, and did not bid", *suspects))
        if self._stands_by:
            detail = "it has heard no successor, and does not take the track back"
            return Deadline(self._gives_up[1], ("hand-over", detail, "follower._miss"))
        detail = "it has missed the track's rounds, and does not watch for a target"
        return Deadline(self._gives_up[1], ("timing", detail, "follower._miss"))

    def may_listen(self) -> list[Span]:
        busy_ms = self._bid_due[1] if self._bid_due else self._since_ms
        until_ms = math.inf if self._is_sensing else max(busy_ms, self._commit_due_ms)
        return [(self._since_ms, until_ms), *self._may_listen]

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        return self._must_listen

    def should_adopt(self, roster: Roster, seen_ms: int) -> bool | None:
        own = self.roster
        if own is None or roster.track != own.track or roster.round < own.round:
            is_news = roster.is_live and not self._stands_by
        else:
            is_news = roster.round != own.round or own.takes_bids > roster.takes_bids
        return is_news or (None if self.rules.look_ms else False)

    def has_use_for(self, message: Message) -> bool:
        return message.roster is not None or (self._stands_by and message.kind == Kind.SHARE)

    def hears(self, now_ms: int, message: Message) -> None:
        own = self.roster
        is_share = own and message.kind == Kind.SHARE and message.is_of(own.track, own.round + 1)
        if is_share and self._stands_by:
            self._stands_by, self._since_ms = False, now_ms
            self._plan_wakes(False)

    def takes_back(self, now_ms: int) -> bool:
        self.rules.comparison.note("hand-over", 0)
        if not self._stands_by or now_ms < self._gives_up[0] - TICK_MS:
            raise Mismatch("hand-over", "it took the track back, unasked", "follower._miss")
        self.mote.backoff_rounds = 0
        return True

    def awaited_ms(self, roster: Roster) -> int:
        return self._first_try_ms if self.roster and self.roster.track == roster.track else 0

    def has_given_up(self, now_ms: int) -> bool:
        if now_ms == self._since_ms and True in self._senses:
            return False
        if now_ms < self._gives_up[0] - TICK_MS:
            detail = "it sensed, although no track in doubt had asked it to"
            raise Mismatch("timing", detail, "follower._resume", "follower._miss")
        return True

    def senses(self, now_ms: int) -> None:
        self._senses, self._must_score, self._is_sensing = {False}, False, True

    def has_sensed(self, now_ms: int, has_reading: bool | None) -> None:
        if self._is_sensing:
            self._since_ms, self._has_reading = now_ms, has_reading
            self._must_score, self._is_sensing = True, False

    def notes(self, now_ms: int, record: records.Record) -> None:
        if not (isinstance(record, records.Scored) and self.roster and self._may_bid):
            return
        if self._senses == {True}:
            return  # `deadline` says what it left out
        mote, schedule = self.mote, self.rules.schedule
        self._must_score = False
        self.rules.comparison.note("bid", 0)
        if not record.bids and self._has_reading is False:
            mote.lost_bids = 0
            return
        first_ms = now_ms + schedule.follow_ms // 2
        positions = max(self.rules.bid_positions(self.roster))
        self._bid_due = first_ms, first_ms + (positions - 1) * schedule.bid_ms
        is_keen = mote.lost_bids < _BIDS_BEFORE_BACKOFF
        self._must_bid = is_keen and bool(record.bids or self._has_reading)
        mote.lost_bids += 1

    def sends(self, message: Message) -> None:
        roster, due, self._bid_due = self.roster, self._bid_due, None
        if not (message.kind == Kind.BID and roster and due):
            detail = f"it sent a {Kind(message.kind).name} that no rule calls for"
            raise Mismatch("bid", detail, "follower._consider_bidding", "follower._resume")
        if message.made_ms < due[0] - TICK_MS:
            raise Mismatch("timing", "it bid before the window opened", "follower._bid_delay_ms")
        is_answer = message.is_of(roster.track, roster.round)
        if not is_answer or message.words[_ANSWERS] != roster.leader + 1:
            raise Mismatch("bid", "its bid does not answer the announcement", "follower._bid")
        self.mote.check_card(message, "follower._bid")
        self.rules.check_range(message, roster, "follower._bid", QUIET)
        schedule, (earliest_ms, latest_ms) = self.rules.schedule, self.mote.snapshot
        search_ms = schedule.search_ms * (self._has_reading is not False)
        self._commit_due_ms = latest_ms + schedule.end_at + search_ms
        until_ms = earliest_ms + schedule.end_at + schedule.search_ms * bool(self._has_reading)
        mismatch = "radio time", "it bid, and did not wait for the commit", "follower._bid"
        self._plan_wakes(True)
        self._must_listen.append(((message.made_ms, until_ms), mismatch))

    def _consider(self, roster: Roster) -> None:
        mote, nears = self.mote, self.rules.is_near(self.mote.node, roster)
        if mote.backoff_rounds:
            rounds = max(1, roster.bids_in_ms // self.rules.period_ms)
            mote.backoff_rounds = max(0, mote.backoff_rounds - rounds)
        elif True in nears:
            self._may_bid, self._must_score = True, False not in nears
            self._senses = self.rules.needs_help(roster) | ({False} & nears)
            self.rules.comparison.due["bid"] += self._must_score

    def _beats_a_member(self, roster: Roster) -> bool:
        """By the reference alone, since the mote has not even worked out its row."""
        rules, step = self.rules, roster.step_ms / 1000
        judge = judge_of(rules.scenario, rules.units, roster.prediction, step, rules.comparison)
        judge.charges = {self.mote.node + 1: 256} | {card[0]: card[-1] for card in roster.cards}
        rules.comparison.note("bid", 0)
        return judge.clearly_wins(self.mote.node + 1, [c[0] for c in roster.cards], roster.seats)

    def _plan_wakes(self, for_next: bool) -> None:
        self._may_listen: list[Span] = []
        self._must_listen: list[tuple[Span, tuple[str, ...]]] = []
        rules, schedule, roster = self.rules, self.rules.schedule, self.roster
        earliest_ms, latest_ms = self.mote.snapshot
        usual_ms = (
            len(roster.members if roster else ()) * schedule.slot_ms // 2 + schedule.follow_ms
        )
        # It is ready a little before the time at which rosters have been coming.
        phases_ms = self.mote.earliest_phase_ms or 0, roster.phase_ms if roster else 0
        soonest_ms, ready_ms = (7 * min(phase_ms, usual_ms) // 8 for phase_ms in phases_ms)
        if rules.ping_ms or self._stands_by:
            soonest_ms = ready_ms = -schedule.lag_ms
        last_ms = schedule.bids_at - schedule.follow_ms + schedule.lag_ms
        ways, ends = tries_ms(rules, self.mote.node, roster, for_next), []
        for tries in ways:
            for span_ms in tries[: 1 if self._stands_by else None]:
                doubt_ms, is_first = self.mote.doubt_ms(span_ms), span_ms == tries[0]
                guard_ms = self.mote.guard_ms(span_ms) if is_first else rules.guard_ms(span_ms)
                early_ms, late_ms = earliest_ms + span_ms - doubt_ms, latest_ms + span_ms + doubt_ms
                wake_ms = early_ms + min(soonest_ms, ready_ms) - guard_ms - rules.startup_ms
                self._may_listen.append((wake_ms, late_ms + last_ms + guard_ms))
                if len(ways) == 1:
                    span = late_ms + ready_ms - rules.startup_ms, early_ms + last_ms
                    detail = (
                        f"it was not listening for the round {span_ms / 1000:g} s after its last"
                    )
                    suspects = "follower.await_round", "follower._rest", "follower._miss"
                    self._must_listen.append((span, ("wake", detail, *suspects)))
            ends += [early_ms + last_ms, late_ms + last_ms + guard_ms + rules.look_ms]
        self._first_try_ms = ways[0][0] if len(ways) == 1 else 0
        self._gives_up = min(ends), max(ends)
        if rules.look_ms:
            self._may_listen.append(self._gives_up)
