"""Follow each mote's radio and sensor, and hold it to the role that its last roster gave it."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from motetrack_hil import frames, records
from motetrack_hil.frames import Kind

from ...emulator.air import Transmission
from ...emulator.happenings import Booted, Died, Happening, RadioSwitched, Received, Stepped, Woken
from ...emulator.sensing import Sensed
from ...provision import Provision
from ...scenario import Scenario
from ..comparison import Comparison, Mismatch
from . import fixes, rosters
from .follower import Follower
from .member import Bidding, Member, Sharing
from .messages import ROSTERS, Message, Roster
from .mote import Mote, Role
from .radio import Radio
from .reception import Reception
from .rules import TICK_MS, Rules
from .services import Reports, Services
from .several import Several
from .watcher import Watcher
from .work import Fusion

_REMEMBERED_FRAMES = 4096


@dataclass
class _Station:
    mote: Mote
    services: Services
    radio: Radio
    reception: Reception
    sending: Message | None = None  # parts of it are still to come
    hearing: Message | None = None  # in this step
    begun: Message | None = None  # the last whose first part it heard
    must_accept: bool = False
    must_adopt: bool | None = None


class ProtocolChecker:
    def __init__(self, scenario: Scenario, provision: Provision, comparison: Comparison) -> None:
        self._rules = Rules(scenario, provision, comparison)
        self._stations: dict[int, _Station] = {}
        self._messages: OrderedDict[bytes, Message] = OrderedDict()  # by each of their frames
        self._reports: Reports = {}

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        if isinstance(happening, Booted):
            self._boot(time_ms, node, *happening)
        elif station := self._stations.get(node):
            try:
                self._follow(time_ms, station, happening)
            except Mismatch:
                if self._rules.tracks == 1:  # until its next roster
                    station.mote.role = Role(station.mote)
                station.must_accept, station.must_adopt = False, None
                raise

    def has_fused(self, node: int, fusion: Fusion) -> None:
        if (station := self._stations.get(node)) and isinstance(station.mote.role, Member):
            station.mote.role.has_fused(fusion)

    def overdue(self, time_ms: int) -> Iterator[tuple[int, Mismatch]]:
        """At the end of a run."""
        for node, station in self._stations.items():
            try:
                self._check_until(time_ms, station)
            except Mismatch as mismatch:
                yield node, mismatch

    def _boot(self, now_ms: int, node: int, is_cold: bool, clock_ms: int) -> None:
        rules = self._rules
        mote, services = Mote(rules, node, now_ms), Services(rules, node, now_ms, self._reports)
        radio = Radio(mote, services, now_ms)
        self._stations[node] = _Station(mote, services, radio, Reception(rules, now_ms, clock_ms))
        if rules.tracks > 1:
            mote.role = Several(mote, now_ms, is_cold)
        elif is_cold or rules.scenario.start is None:
            mote.role = Watcher(mote, now_ms, (0, rules.watch_ms))
        else:
            mote.keep_rhythm(now_ms)
            if first := rules.first_roster(node):
                mote.role = Sharing(mote, first, now_ms)
            else:
                mote.role = Follower(mote, None, now_ms)

    def _follow(self, now_ms: int, station: _Station, happening: Happening) -> None:
        mote = station.mote
        match happening:
            case Transmission():
                if (message := self._messages.get(happening.frame)) and not message.start_ms:
                    message.start_ms = happening.start_ms
                mote.free_ms = max(mote.free_ms, happening.end_ms)
            case RadioSwitched(on):
                station.radio.is_on = on  # the step that asked for it has been checked up to
                mote.free_ms = max(mote.free_ms, now_ms)
            case Woken():
                self._check_until(now_ms, station)
            case Died():
                del self._stations[mote.node]
            case Received(sent):
                self._receive(now_ms, station, sent)
            case Sensed():
                mote.role.has_sensed(now_ms, mote.readings.take(happening))
            case records.Accepted(is_adopted):
                self._accept(now_ms, station, is_adopted)
            case Stepped():
                self._stepped(now_ms, station, happening)
            case _ if isinstance(happening, records.Record):
                mote.role.notes(now_ms, happening)
                if isinstance(happening, records.Fused) and mote.role.takes_back(now_ms):
                    mote.role = Role(mote)  # until its roster
                if isinstance(happening, records.Started) and now_ms:
                    fixes.check_velocity(
                        self._rules, self._rules.units.from_words(happening.estimate)
                    )
                station.services.notes(now_ms, happening)

    def _check_until(self, now_ms: int, station: _Station) -> None:
        mote = station.mote
        station.radio.check_until(now_ms)
        if now_ms > mote.free_ms + TICK_MS:
            for deadline in filter(None, (mote.role.deadline(), *station.services.deadlines())):
                if now_ms > deadline.at_ms + TICK_MS:
                    raise Mismatch(*deadline.mismatch, time_ms=round(deadline.at_ms))

    def _receive(self, now_ms: int, station: _Station, sent: Transmission) -> None:
        role, message = station.mote.role, self._messages.get(sent.frame)
        is_whole = station.reception.take(sent.frame, message, now_ms) and not station.sending
        station.hearing = message
        station.must_accept = bool(message and is_whole and role.has_use_for(message))
        head = frames.header(sent.frame)
        if head.kind < Kind.HELLO and not (head.last and is_whole):
            role.is_interrupted(now_ms)
        if message and head.last and message.kind >= Kind.OFFER:
            station.services.hears(now_ms, message, is_whole)
            if (begun := station.begun) and begun is not message and begun.head[:2] == head[:2]:
                # The parts of two tries at one report look alike, so it may have joined them.
                station.services.hears(now_ms, begun, False)
        if not head.part:
            station.begun = message

    def _accept(self, now_ms: int, station: _Station, is_adopted: bool) -> None:
        mote, message = station.mote, station.hearing
        station.must_accept = False
        if message is None:  # a stranger's
            mote.role = mote.role if isinstance(mote.role, Several) else Role(mote)
            return
        roster = message.roster
        seen_ms = message.start_ms - (roster.phase_ms if roster else 0)
        if not is_adopted:
            station.must_adopt = mote.role.should_adopt(roster, seen_ms) if roster else None
            mote.role.hears(now_ms, message)
        elif roster and isinstance(mote.role, Several):
            mote.role.adopts(now_ms, roster, seen_ms)
        elif roster:
            if station.must_adopt is False:
                detail = (
                    f"it took the roster of {self._rules.name(roster.leader)} for its own round's"
                )
                raise Mismatch("roster", detail, mote.role.hears_in)
            station.must_adopt = None
            self._adopt(now_ms, mote, roster, seen_ms)

    def _adopt(self, now_ms: int, mote: Mote, roster: Roster, seen_ms: int) -> None:
        """A commit may have waited behind bids, so its time counts only if it is the first."""
        before = getattr(mote.role, "roster", None)
        is_second = before and before.takes_bids and before.track == roster.track
        if not (before and is_second and before.round == roster.round):
            mote.count_sync(roster, seen_ms)
            mote.snapshot = seen_ms - self._rules.schedule.lag_ms, seen_ms
            mote.keep_rhythm(seen_ms + roster.step_ms)
        mote.may_yield = mote.must_yield = False
        mote.lone_rounds = {0}
        mote.earliest_phase_ms = min(mote.earliest_phase_ms or roster.phase_ms, roster.phase_ms)
        self._take_role(now_ms, mote, roster, rest_ms=0)

    def _take_role(self, now_ms: int, mote: Mote, roster: Roster, rest_ms: int) -> None:
        mote.places.append(roster.state[:2])
        if type(mote.role) is Role and roster.leader == mote.node:  # its round went unfollowed
            mote.lone_rounds = {0, *range(1, 2 + max(mote.lone_rounds))}
        is_seated = mote.node in roster.members and not mote.backoff_rounds
        if roster.takes_bids and roster.leader == mote.node:
            mote.role = Bidding(mote, roster, now_ms)
        elif not roster.is_live:
            mote.role = Watcher(mote, now_ms, (rest_ms, rest_ms))
        elif self._rules.may_overflow(roster):
            mote.role = Role(mote)
        elif is_seated:
            mote.lost_bids = 0
            mote.role = (Bidding if roster.takes_bids else Sharing)(mote, roster, now_ms)
        else:
            mote.role = Follower(mote, roster, now_ms)

    def _stepped(self, now_ms: int, station: _Station, step: Stepped) -> None:
        mote, heard = station.mote, station.hearing
        try:
            if step.frame:
                self._send(now_ms, station, step)
            if heard and (station.must_accept or station.must_adopt):
                what = f"the {Kind(heard.kind).name} of {self._rules.name(heard.sender)}"
                suspect = "participant.hear" if station.must_accept else mote.role.hears_in
                raise Mismatch("frame", f"it ignored {what}, which reached it whole", suspect)
            if step.senses:
                if mote.role.has_given_up(now_ms):
                    mote.role = Watcher(mote, now_ms, (0, 0))
                mote.role.senses(now_ms)
        finally:
            station.hearing, station.must_accept, station.must_adopt = None, False, None
            air_ms = self._rules.scenario.board.radio.air_ms(len(step.frame)) if step.frame else 0
            mote.free_ms = max(mote.free_ms, step.free_at_ms, now_ms + air_ms)

    def _send(self, now_ms: int, station: _Station, step: Stepped) -> None:
        rules, mote, head = self._rules, station.mote, frames.header(step.frame)
        station.reception.interrupt()
        if not (head.part and station.sending):
            station.sending = Message(head, now_ms, step.range_m)
        message = self._messages[step.frame] = station.sending
        message.parts.append(step.frame)
        if len(self._messages) > _REMEMBERED_FRAMES:
            self._messages.popitem(last=False)
        if not head.last:
            return
        station.sending = None
        if message.kind == Kind.ACK and not message.words[0]:  # it tells the time
            return
        if message.kind >= Kind.OFFER:
            station.services.sends(message)
            return
        if message.kind in ROSTERS:
            message.roster = rules.roster_in(message)
            rules.comparison.note("roster", 0)
            rosters.check_cards(rules, message.roster)
        mote.role.sends(message)
        if (roster := message.roster) and rules.tracks == 1:
            mote.snapshot = (message.made_ms - roster.phase_ms,) * 2
            mote.keep_rhythm(message.made_ms - roster.phase_ms + roster.step_ms)
            self._take_role(message.made_ms, mote, roster, rules.schedule.message_ms)
