"""A member's round: sense, share, announce, take bids, commit. See docs/design/protocol.md."""

import math

from motetrack_hil import records
from motetrack_hil.frames import Kind
from motetrack_hil.records import Status

from ...scenario.settings import KINDS
from ..comparison import Mismatch
from . import rosters
from .messages import Message, Roster
from .mote import Deadline, Mote, Role, Span
from .rules import EITHER, LOUD, QUIET, TICK_MS
from .work import Fusion, Work

_MOST_BIDS = 7
_BLANKS_TO_BACK_OFF, _BLANKS_PER_REFUSAL, _BACKOFF_ROUNDS = 15, 3, 30
_SUSPECTS = ("member._resume", "drift.expect")


class Member(Role):
    """From one roster that seats it until the next."""

    name = "member"
    hears_in = "member._hear_roster"
    sleeps_in = "member._resume"

    def __init__(self, mote: Mote, roster: Roster, now_ms: int) -> None:
        super().__init__(mote)
        self.roster = roster
        self.work = Work()
        self._since_ms = now_ms
        members = roster.members
        self._seat = members.index(mote.node) if mote.node in members else len(members)
        self._is_held_up = False  # it waits for the rest of a roster, or has heard part of one
        self._was_called = False  # by a searcher

    def is_interrupted(self, now_ms: int) -> None:
        self._is_held_up = True

    def notes(self, now_ms: int, record: records.Record) -> None:
        self.work.note(record)

    def has_fused(self, fusion: Fusion) -> None:
        self.work.fusion = fusion

    def has_use_for(self, message: Message) -> bool:
        return message.kind <= Kind.HELLO

    def _round(self) -> int:
        return self.roster.round

    def _turn(self, deadline_at: int) -> Span:
        """When to speak if no earlier seat has."""
        schedule = self.rules.schedule
        later_seats = min(self.rules.seats, schedule.turns) - min(
            self._seat or 1, schedule.turns - 1
        )
        phase_ms = deadline_at - schedule.message_ms - 2 * later_seats * schedule.turn_ms
        earliest_ms, latest_ms = self.mote.snapshot
        last_ms = deadline_at - schedule.message_ms - schedule.turn_ms
        is_last = self._speaks_last()
        return (
            earliest_ms + (phase_ms if False in is_last else last_ms),
            latest_ms + (last_ms if True in is_last else phase_ms + schedule.turn_ms),
        )

    def _speaks_last(self) -> set[bool]:
        """A member that has heard no other may be the deaf one."""
        return {count > 0 and len(self.roster.members) != 2 for count in self._lone_rounds()}

    def _lone_rounds(self) -> set[int]:
        return self.mote.lone_rounds

    def _is_this_round(self, roster: Roster, seen_ms: int) -> bool | None:
        if (roster.track, roster.round) != (self.roster.track, self._round()):
            return False
        most_ms = 2 * self.rules.schedule.guard_ms + self.rules.schedule.turn_ms
        earliest_ms, latest_ms = self.mote.snapshot
        if earliest_ms - most_ms - TICK_MS <= seen_ms <= latest_ms + most_ms + TICK_MS:
            return (
                latest_ms - most_ms + TICK_MS <= seen_ms <= earliest_ms + most_ms - TICK_MS or None
            )
        return False

    def _hear_rival(self, rival: Roster, quiet_ms: int | None) -> None:
        """A group that sees the target beats a blind one; then the older; then the lower id."""
        outranks: bool | None = None
        lead, blind_ms = rival.round - self._round(), 2 * self.rules.period_ms
        if not rival.is_live:
            outranks = False
        elif quiet_ms is not None and (quiet_ms > blind_ms) != (rival.quiet_ms > blind_ms):
            outranks = quiet_ms > blind_ms
        elif quiet_ms is not None and rival.track != self.roster.track:
            outranks = lead > 1 or (lead >= -1 and rival.track < self.roster.track)
        elif quiet_ms is not None and lead:
            outranks = lead > 0
        self.mote.may_yield |= outranks is not False
        self.mote.must_yield |= outranks is True

    def _check_roster(self, message: Message, roster: Roster, loud: frozenset[bool]) -> None:
        is_merged = roster.status == Status.MERGED
        if self.mote.must_yield and not is_merged:
            raise Mismatch(
                "rival", "it did not give way to a better group", "integrity.is_outranked"
            )
        if is_merged and not self.mote.may_yield and self.roster.status != Status.MERGED:
            raise Mismatch(
                "rival", "it gave way, and heard no better group", "integrity.is_outranked"
            )
        if roster.track != self.roster.track:
            raise Mismatch("roster", "it has changed the track's id", "participant.send")
        self._check_phase(message)
        if roster.is_live:
            loud = LOUD if roster.status == Status.COASTING else loud
            self.rules.check_range(message, roster, "member._send_roster", loud)

    def _check_phase(self, message: Message) -> None:
        earliest_ms, latest_ms = self.mote.snapshot
        said_ms = message.made_ms - message.words[0]
        if message.words[0] and not earliest_ms - TICK_MS <= said_ms <= latest_ms + TICK_MS:
            detail = f"it dates its snapshot {said_ms - latest_ms:+.0f} ms from when it was"
            raise Mismatch(
                "timing",
                detail,
                "participant.adopt",
                "member._follow_leaders_clock",
                "participant.send",
            )
        if message.words[0]:
            self.mote.snapshot = said_ms, said_ms

    def _check_not_early(self, message: Message, due: Span, function: str) -> None:
        self.rules.comparison.note("timing", 0)
        if (early_ms := due[0] - message.made_ms) > TICK_MS:
            detail = f"its {Kind(message.kind).name} was {early_ms:.0f} ms before its turn"
            raise Mismatch("timing", detail, function)

    def _late(self, at_ms: float, what: str, *functions: str) -> Deadline:
        at_ms += 2 * self.rules.period_ms if self._is_held_up else 0
        return Deadline(at_ms, ("timing", f"it did not {what} in its turn", *functions))


class Sharing(Member):
    """From a COMMIT until the first roster of the next round."""

    def __init__(self, mote: Mote, roster: Roster, now_ms: int) -> None:
        super().__init__(mote, roster, now_ms)
        doubt_ms, step_ms = mote.doubt_ms(roster.step_ms), roster.step_ms
        self._opens = mote.snapshot[0] + step_ms - doubt_ms, mote.snapshot[1] + step_ms + doubt_ms
        mote.snapshot = self._opens
        schedule = self.rules.schedule
        self._guard_ms = self.rules.guard_ms(step_ms)
        self._ping_wait_ms = 2 * (self._guard_ms + schedule.lag_ms) if self.rules.ping_ms else 0
        self._has_asked = self._has_shared = False
        self._share_due: Span | None = None
        self._complete_ms: int | None = None  # when it had every share
        self._fused_ms = -math.inf
        self._is_blank = False  # its share had no reading

    def deadline(self) -> Deadline | None:
        if not self._has_asked:
            return self._late(self._opens[1] + self._ping_wait_ms, "sense", *_SUSPECTS)
        if self._share_due and not self._has_shared and not self.mote.may_yield:
            return self._late(self._share_due[1], "share", "member._await_share")
        due_ms = max(self._roster_due()[1], self._share_due[1] if self._share_due else math.inf)
        return self._late(due_ms, "announce", "member._await_roster", "member._fuse")

    def may_listen(self) -> list[Span]:
        wake_ms = self._opens[0] - self.rules.startup_ms
        return [(self._since_ms if self._scans() else wake_ms, math.inf)]

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        at_ms = self._since_ms if self._scans() else self._opens[1] - self.rules.startup_ms
        what = "to listen for rival groups" if self._scans() else "for its round"
        return [((at_ms, math.inf), ("radio time", f"its radio was not on {what}", *_SUSPECTS))]

    def should_adopt(self, roster: Roster, seen_ms: int) -> bool | None:
        is_this_round = self._is_this_round(roster, seen_ms)
        if not self._has_asked and self._ping_wait_ms:
            return None
        return is_this_round if self._has_asked else False

    def senses(self, now_ms: int) -> None:
        if self._has_asked or now_ms < self._opens[0] - TICK_MS:
            detail = f"it sensed {now_ms - self._opens[0]:+.0f} ms from its snapshot"
            raise Mismatch("timing", detail, *_SUSPECTS)
        self._has_asked = True
        self.rules.comparison.note("timing", 0)
        earliest_ms, latest_ms = self.mote.snapshot
        if not self._ping_wait_ms:
            was_idle = self.mote.free_ms < now_ms - TICK_MS
            self.mote.snapshot = now_ms - 1 if was_idle else earliest_ms, min(latest_ms, now_ms)

    def has_sensed(self, now_ms: int, has_reading: bool | None) -> None:
        if self._has_asked:
            self.work.shared.add(self.mote.node)
            self._plan_share(now_ms)

    def hears(self, now_ms: int, message: Message) -> None:
        may_be_open = self._has_asked or (self._ping_wait_ms > 0 and now_ms >= self._opens[0])
        self._was_called |= message.kind == Kind.HELLO
        if rival := message.roster:
            if not (
                self._has_asked and self._is_this_round(rival, message.start_ms - rival.phase_ms)
            ):
                is_sure = not may_be_open or (self._has_asked and not self.work.fusion)
                is_own = self._is_this_round(rival, message.start_ms - rival.phase_ms) is None
                self._hear_rival(rival, self.roster.quiet_ms if is_sure and not is_own else None)
        elif (
            message.kind == Kind.SHARE
            and may_be_open
            and not self.work.fusion
            and message.is_of(self.roster.track, self.roster.round + 1)
        ):
            self._hear_share(now_ms, message)

    def notes(self, now_ms: int, record: records.Record) -> None:
        if self._has_asked:  # or they are of its boot
            super().notes(now_ms, record)
        if isinstance(record, records.Fused):
            self._fused_ms = now_ms
        elif isinstance(record, records.Paced):
            self._check_path(record)

    def has_fused(self, fusion: Fusion) -> None:
        """Among others that agree, a mote gives up its seat if it is refused five times running,
        or reads nothing fifteen times."""
        mote, rules = self.mote, self.rules
        mote.lone_rounds = self.work.lone_rounds = self._lone_rounds()
        super().has_fused(fusion)
        others_agree = bool(fusion.fused.sum() > 2 * fusion.refused.sum())
        if mote.node in fusion.nodes:
            own = fusion.nodes.index(mote.node)
            if fusion.refused[own].any():
                mote.refusals += _BLANKS_PER_REFUSAL * others_agree
            elif fusion.fused[own].any():
                mote.refusals = 0
        elif self._is_blank and not rules.provision.shared["seats_all"]:
            reach_m = rules.scenario.site.sensors.reach[mote.node]
            mote.refusals += others_agree and rules.distance_m(mote.node, self.roster) <= reach_m
        if mote.refusals >= _BLANKS_TO_BACK_OFF:
            mote.refusals = _BLANKS_TO_BACK_OFF - _BLANKS_PER_REFUSAL
            mote.backoff_rounds = _BACKOFF_ROUNDS

    def _lone_rounds(self) -> set[int]:
        """Before it has fused, they are as they would be if it did so now."""
        work, before = self.work, self.mote.lone_rounds
        if work.fusion:
            return before
        if work.shared - {self.mote.node}:
            return {0}
        return {count + 1 for count in before} | ({0} if work.maybe_shared else set())

    def sends(self, message: Message) -> None:
        if message.kind == Kind.SHARE and self._share_due:
            self._share(message, self._share_due)
        elif (roster := message.roster) and self._share_due:
            if roster.status != Status.MERGED:
                if not self._has_shared:
                    raise Mismatch("timing", "it announced before it shared", "member._await_share")
                self._check_not_early(message, self._roster_due(), "member._await_roster")
            rosters.check_first(self.rules, self.roster, roster, self.work)
            is_sync_round = self.roster.sync_in_ms <= self.roster.step_ms
            is_loud = is_sync_round or self.rules.is_duty_cycled or self._was_called
            self._check_roster(message, roster, LOUD if is_loud else QUIET)
        else:
            detail = f"it sent a {Kind(message.kind).name} out of turn"
            raise Mismatch("timing", detail, "member._resume")

    def _round(self) -> int:
        return self.roster.round + self._has_asked

    def _scans(self) -> bool:
        """Now and then one member listens for a whole period."""
        number, count = self.roster.round, len(self.roster.members)
        if not self.rules.is_duty_cycled:
            return self._seat == 0 and number % 5 == 1
        is_due = (number == 2 or number % 32 == 16) and self.roster.status == Status.TRACKING
        return is_due and self._seat == (-1 - (number + 16) // 32) % count

    def _check_path(self, record: records.Paced) -> None:
        """The period is worked out from the recent estimates, of which this round's is the last."""
        *earlier, last = (record.points[at + 1 : at + 3] for at in range(0, len(record.points), 3))
        is_known = all(place in self.mote.places for place in earlier)
        self.mote.places.append(last)
        is_whole = bool(earlier) or self.roster.round == 0
        is_current = not self.work.state or last == self.work.state[:2]
        if not (is_known and is_whole and is_current):
            raise Mismatch("period", "its path is not that of the estimates", "pacing.remember")
        if record.last_step_ms != min(self.roster.step_ms, self.rules.period_ms):
            detail = f"it takes the last step for {record.last_step_ms} ms"
            raise Mismatch("period", detail, "pacing.next_step_ms")

    def _hear_share(self, now_ms: int, message: Message) -> None:
        members, lag_ms = self.roster.members, self.rules.schedule.lag_ms
        if message.sender not in members:
            return
        (self.work.shared if self._has_asked else self.work.maybe_shared).add(message.sender)
        if message.sender == members[0]:  # it may follow the leader's clock
            seen_ms, (earliest_ms, latest_ms) = (
                message.start_ms - message.words[0],
                self.mote.snapshot,
            )
            if not latest_ms <= seen_ms <= earliest_ms + lag_ms:
                moved_ms = seen_ms - lag_ms // 2
                self.mote.snapshot = min(earliest_ms, moved_ms), max(latest_ms, moved_ms)
            self.mote.keep_rhythm(seen_ms)
        if self._has_shared:
            self._note_if_complete(now_ms)
        elif self._share_due and members.index(message.sender) in (0, self._seat - 1):
            self._plan_share(now_ms)

    def _plan_share(self, now_ms: int) -> None:
        """The leader gives the others a guard time to wake. Each then follows the seat before."""
        seat, members, slot_ms = self._seat, self.roster.members, self.rules.schedule.slot_ms
        if seat and members[seat - 1] in self.work.shared:
            waits_ms = 0, 0
        elif seat and members[0] in self.work.shared:
            waits_ms = (seat - 1) * slot_ms, (seat - 1) * slot_ms
        else:
            waits_ms = seat * slot_ms, seat * slot_ms + self._guard_ms * (2 if seat else 1)
        least_ms = 0 if self.work.maybe_shared else waits_ms[0]
        self._share_due = now_ms + least_ms, now_ms + waits_ms[1]

    def _note_if_complete(self, now_ms: int) -> None:
        if self._complete_ms is None and self.work.shared.issuperset(self.roster.members):
            self._complete_ms = now_ms

    def _share(self, message: Message, due: Span) -> None:
        schedule = self.rules.schedule
        if not message.is_of(self.roster.track, self.roster.round + 1):
            raise Mismatch("timing", "its SHARE is not of this round", "track.open_round")
        self._check_phase(message)
        self.mote.readings.check_mask(message.words[1])
        self._is_blank = not message.words[1] & ((1 << len(KINDS)) - 1)
        if self._has_shared:  # once more, near the deadline, where the radio senses the carrier
            turns = self.rules.seats - self._seat + 2
            repeat_ms = (
                self.mote.snapshot[0] + schedule.announce_at - turns * (schedule.slot_ms // 2)
            )
            due = (repeat_ms if self._seat and schedule.few_positions else math.inf), math.inf
        self._check_not_early(message, due, "member._await_share")
        self._has_shared = True
        self._note_if_complete(message.made_ms)
        if self.roster.radius >= 0:
            self.rules.check_range(message, self.roster, "member._share", QUIET)

    def _roster_due(self) -> Span:
        schedule, is_last = self.rules.schedule, self._speaks_last()
        turn = self._turn(schedule.bids_at - schedule.follow_ms)
        if self._seat or True in is_last:
            return turn if self._seat or False not in is_last else (-math.inf, turn[1])
        if self._complete_ms is not None and not self.work.maybe_shared:
            return self._complete_ms, self._complete_ms
        earliest_ms, latest_ms = (at_ms + schedule.announce_at for at_ms in self.mote.snapshot)
        fused_ms = max(latest_ms, self._fused_ms)
        return -math.inf if self.work.maybe_shared else earliest_ms, fused_ms + schedule.turn_ms


class Bidding(Member):
    """From an ANNOUNCE until the COMMIT."""

    def __init__(self, mote: Mote, roster: Roster, now_ms: int) -> None:
        super().__init__(mote, roster, now_ms)
        schedule = self.rules.schedule
        self._due = self._turn(schedule.end_at)
        if roster.leader == mote.node:
            positions = self.rules.bid_positions(roster) if roster.is_live else {0, math.inf}
            whole_ms = (
                schedule.message_ms + schedule.follow_ms + schedule.commit_at - schedule.bids_at
            )
            unused = [max(0, schedule.bid_positions - n) for n in (min(positions), max(positions))]
            first_ms, last_ms = (now_ms + whole_ms - n * schedule.bid_ms for n in unused)
            is_last = self._speaks_last()
            self._due = (
                min(self._due[0] if each else first_ms for each in is_last),
                max(last_ms, self._due[1]) if True in is_last else last_ms,
            )

    def deadline(self) -> Deadline | None:
        return self._late(self._due[1], "commit", "member._announce", "member._await_turn")

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        mismatch = "radio time", "its radio was off during the bids", "member._resume"
        return [((self._since_ms, math.inf), mismatch)]

    def should_adopt(self, roster: Roster, seen_ms: int) -> bool | None:
        return False if roster.takes_bids else self._is_this_round(roster, seen_ms)

    def hears(self, now_ms: int, message: Message) -> None:
        if rival := message.roster:
            is_this_round = self._is_this_round(rival, message.start_ms - rival.phase_ms)
            if not is_this_round:
                is_sure = is_this_round is False and not self.work.has_resolved
                self._hear_rival(rival, self.roster.quiet_ms if is_sure else None)
        elif message.kind == Kind.BID and message.is_of(self.roster.track, self.roster.round):
            self._hear_bid(now_ms, message.sender)

    def notes(self, now_ms: int, record: records.Record) -> None:
        super().notes(now_ms, record)
        if isinstance(record, records.Resolving):
            self.work.has_resolved = True
            bidders = [number - 1 for number in record.bidders]
            if bidders != self.work.bidders:
                heard, weighed = (
                    ", ".join(map(self.rules.name, nodes)) or "nobody"
                    for nodes in (self.work.bidders, bidders)
                )
                detail = f"it heard bids from {heard}, and weighed those of {weighed}"
                raise Mismatch("decision", detail, "member._hear_bid", "replacement.room_for")

    def sends(self, message: Message) -> None:
        if not (roster := message.roster):
            detail = f"it sent a {Kind(message.kind).name} during the bids"
            raise Mismatch("timing", detail, "member._resume")
        self._check_not_early(message, self._due, "member._announce")
        rosters.check_commit(self.rules, self.roster, roster, self.work)
        self._check_roster(message, roster, EITHER)

    def _hear_bid(self, now_ms: int, sender: int) -> None:
        """The window closes on silence."""
        schedule, bidders = self.rules.schedule, self.work.bidders
        self.mote.lone_rounds = {0}
        turns = 0 if self.roster.leader == self.mote.node else 2 + self._seat
        silent_ms = now_ms + schedule.bid_ms + schedule.slot_ms + turns * schedule.turn_ms
        self._due = max(self._due[0], silent_ms), max(self._due[1], silent_ms)
        is_new = sender not in (*bidders, *self.roster.members)
        if (
            is_new
            and len(bidders) < _MOST_BIDS
            and not (self.work.has_resolved or self.work.members)
        ):
            bidders.append(sender)
