"""One track's part of a Team: the three roles of a Mote, moved into the track's window.

The roles themselves know of one track only. What several add is here, around the calls that the
roles make: readings wait from the snapshot until the window, and a mote that another track pulls
harder does not bid, or gives up its seat.
"""

from micropython import const

from . import follower, messages, pull, refill
from .counters import BAD_FORM
from .events import SWITCHED
from .layout import KINDS, ROW, SEATS, SLACK
from .messages import HELLO, SHARE
from .node import FOLLOWER, MEMBER, WATCHER, Mote
from .radio_plan import KEEP_OFF, KEEP_ON, READY_BY_THEN
from .ticks import later, since
from .track import BIDDING, CLOSED, LOST, NOT_SEATED, SHARING
from .words import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .team import Team

# A track's id ends in the lane that it began in, which on a site with labels is its label.
LABEL_MASK = const(3)
_KNOWN_AT_BOOT = const(4)
_FOUNDED = const(8)

_WINDOW_BITS = const(2)
_TRIAL_ROUNDS = const(8)
_READY_TO_HELP_ROUNDS = const(4)


class Lane(Mote):
    def __init__(self, team: "Team", index: int) -> None:
        self.team = team
        self.index = index
        self.window = self.next_window = index  # of this round, and of the next
        self.held = zeros(KINDS)  # raw readings that wait for the window
        self.is_crowded_out = False  # a sighting fitted well, but another track got it
        self._held_at = later(team.now, -team.config.period_ms)
        self._then: Any = None  # the step that waits for them, and when it is due
        self._then_due = 0
        self._help_rounds = 0
        self._leavers = zeros(team.config.seats)
        self._leaver_count = 0
        self._is_leaving = False
        self._quiet_ms_if_blind = 0
        super().__init__(team.config, team.now, team.observer, team.frames)

    def is_live(self) -> bool:
        return self.role != WATCHER and self.track.status < LOST

    def is_searching(self) -> bool:
        return self.role == WATCHER and self._radio_plan == KEEP_ON

    def is_seated(self) -> bool:
        seat = self.track.seat_of(self.config.node)
        return self.role == MEMBER and self.is_live() and seat != NOT_SEATED

    def is_blind(self) -> bool:
        return self.track.quiet_ms > 2 * self.config.period_ms

    def is_on_trial(self) -> bool:
        return self.track.round < _TRIAL_ROUNDS and self.track.id >= _FOUNDED

    # What the team calls.

    def step(self) -> None:
        self._step(self)

    def hear(self, count: int) -> None:
        """A share ends in whether its sender is leaving, and a roster in its two windows."""
        frames = self.frames
        if frames.kind == SHARE or messages.is_roster(frames.kind):
            count = max(0, count - 1)
            last = frames.words[count]
            if last < 0 or max(last >> _WINDOW_BITS, last & LABEL_MASK) >= self.config.tracks:
                frames.count(BAD_FORM)
                return
        self._hear(count)

    def take_scan(self) -> None:
        self._held_at = self.now
        self.is_crowded_out = False
        if self.role == MEMBER and not pull.may_sense(self):
            self.team.assignment.pick_nothing(self)
        elif not self.team.assignment.pick(self):
            self.watch(self.config.watch_ms)  # what it was searching for has a track by now
            return
        if self.role == MEMBER:
            self._then = self._step
            radio_plan = KEEP_ON if self._radio_plan == KEEP_ON else READY_BY_THEN
            self.plan_in_round(0, _enter_window, radio_plan)
        elif self._step is _sense_ahead:
            Mote.plan(self, self._then_due, self._then, READY_BY_THEN)
        else:
            self._read_held()

    # What the roles call.

    def plan(self, due: int, step: "Any", radio_plan: int) -> None:
        config = self.config
        if self.role == FOLLOWER:
            due = later(due, self.next_window * config.window_ms)
            if radio_plan == READY_BY_THEN and self._may_be_asked_to_help(due):
                self._then = step
                self._then_due = due
                Mote.plan(self, self.awaited_at, _sense_ahead, KEEP_OFF)
                return
        elif self.role == WATCHER and radio_plan == KEEP_ON:
            due = self._in_own_window(due)
        elif self.role == WATCHER and due != self.now:
            due = self._with_other_watchers(due)
        Mote.plan(self, due, step, radio_plan)

    def plan_in_round(self, phase_ms: int, step: "Any", radio_plan: int = KEEP_ON) -> None:
        config = self.config
        if (
            self.role == FOLLOWER
            and phase_ms < config.commit_at
            and not refill.is_worth_a_bid(self)
        ):
            self.lost_bids -= 1
            self.benched_rounds = 1
            follower.resume(self)
            return
        if self.role != MEMBER or self.track.stage != CLOSED:
            phase_ms += self.window * config.window_ms
        elif radio_plan != KEEP_ON and self.next_window * config.window_ms > config.startup_ms:
            radio_plan = KEEP_OFF  # the snapshot is next, and its window is a while after
        Mote.plan(self, later(self.track.at, phase_ms), step, radio_plan)

    def sense(self, then: "Any") -> None:
        Mote.sense(self, then)
        if self.role == MEMBER:
            self.window = self.next_window
            self._leaver_count = 0
            self._quiet_ms_if_blind = self.track.quiet_ms + self.track.step_ms
        elif self.role == FOLLOWER and self.window:  # too long after the snapshot to sense now
            self._help_rounds = _READY_TO_HELP_ROUNDS
            if abs(since(self._held_at, self.track.at)) > self.config.announce_at:
                self.team.assignment.pick_nothing(self)
            self._read_held()
        elif self.role == WATCHER and self.team.scout and self is not self.team.spare_lane(True):
            self.team.assignment.pick_nothing(self)
            self._read_held()

    def send(self, kind: int, count: int, distance: int) -> None:
        words = self.frames.words
        if kind == SHARE:
            words[count] = 1 if self._is_leaving else 0
            count += 1
        elif messages.is_roster(kind):
            words[count] = self.window << _WINDOW_BITS | self.next_window
            count += 1
        elif kind == HELLO and self.team.scout:
            count = self.team.scout.write_sightings(words)
        elif kind == HELLO:
            self.track.id = self.index
        Mote.send(self, kind, count, distance)
        self.team.send_range = self.send_range

    def note(self, event: int) -> None:
        if self.observer:
            if self.team.noted_lane != self.index:
                self.team.noted_lane = self.index
                self.observer(self, SWITCHED)
            self.observer(self, event)

    def predict(self) -> bool:
        if self.role == MEMBER and self.track.stage == SHARING:
            self._finish_review()
        return Mote.predict(self)

    def adopt(self, count: int) -> None:
        windows = self.frames.words[count]
        self.window = windows >> _WINDOW_BITS
        self.next_window = windows & LABEL_MASK
        Mote.adopt(self, count)

    def take_role(self) -> None:
        track = self.track
        if track.stage == BIDDING and track.seat_of(self.config.node) == NOT_SEATED:
            self._help_rounds = max(0, self._help_rounds - 1)
            if not self.benched_rounds and not pull.may_bid(self):
                self.benched_rounds = 1
        Mote.take_role(self)

    def lead(self) -> None:
        """Round 0 is under way wherever it fell. The step to round 1 brings it onto the beat."""
        track = self.track
        track.id = _FOUNDED + (track.id & 0x7FFC) + self.index
        track.stage = BIDDING
        self.window = 0
        if not self.config.labels:  # at random, for the sake of tracks just out of earshot
            self.next_window = self.roll(self.config.tracks)
            self.next_window = self.team.free_window(self)
        track.step_ms = self.config.least_period_ms - self.team.into_beat_ms(track.at)
        if track.step_ms < self.config.end_at:
            track.step_ms += self.config.least_period_ms
        track.beacon_in_ms = track.step_ms
        Mote.lead(self)

    def advance(self, now: int) -> None:
        """The team keeps the clocks and the ledger."""

    # The machinery.

    def _boot(self) -> None:
        config = self.config
        self.courier = self.team.courier
        config.start, config.first_set, config.expects_track = config.starts[self.index]
        self._begin()
        self.track.id = _KNOWN_AT_BOOT + self.index

    def _settle(self) -> None:
        """The team has the radio."""

    def _dispatch(self, count: int) -> None:
        frames = self.frames
        track = self.track
        is_of_this_round = frames.track == track.id and frames.round == track.round & 0xFF
        if frames.kind == SHARE and is_of_this_round and frames.words[count]:
            self._add_leaver(frames.sender)
        Mote._dispatch(self, count)

    def _read_held(self) -> None:
        self.on_readings(self.now, self.held[0], self.held[1], self.held[2])

    def _add_leaver(self, node: int) -> None:
        if self._leaver_count < len(self._leavers):
            self._leavers[self._leaver_count] = node
            self._leaver_count += 1

    def _finish_review(self) -> None:
        """Before the speaker announces: free the leavers' seats, and place the next round."""
        track = self.track
        if not self.config.labels:
            self._judge_existence()
            self._give_way()
        for leaver in range(self._leaver_count):
            seat = track.seat_of(self._leavers[leaver])
            if seat != NOT_SEATED and track.members > 1:  # the last stays to hand the track over
                track.unseat(seat)
        self._keep_on_beat()

    def _judge_existence(self) -> None:
        """Without labels, a track on nothing still gets the odd sighting of another target."""
        track = self.track
        heard = sighted = 0
        for seat in range(self.config.seats):
            heard += self.heard_seats >> seat & 1
            sighted += 1 if track.table[SEATS + seat * ROW + SLACK] >= 0 else 0
        if 2 * sighted < heard or self.is_crowded_out:
            track.quiet_ms = self._quiet_ms_if_blind
        if track.quiet_ms > self.config.lost_ms:
            track.status = LOST
        elif self.is_blind() and (self.is_on_trial() or self.is_crowded_out):
            self.yielding = True  # a ghost, or a second track on one target

    def _give_way(self) -> None:
        """Of two tracks that come to share a window, the one with the higher id moves."""
        for other in self.team.lanes:
            shares_window = other.is_live() and other.next_window == self.next_window
            if shares_window and other.track.id < self.track.id:
                self.next_window = self.team.free_window(self)

    def _keep_on_beat(self) -> None:
        """Make the step a whole number of beats, and take up what the clock has drifted."""
        config = self.config
        track = self.track
        beat_ms = config.least_period_ms
        track.step_ms = max(1, (track.step_ms + (beat_ms >> 1)) // beat_ms) * beat_ms
        late_ms = self.team.into_beat_ms(track.at)
        if min(late_ms, beat_ms - late_ms) > config.slot_ms >> 1:
            # The last window leaves little room before the next beat, so a large cut is a wait.
            shift_ms = (
                -late_ms if late_ms <= config.guard_ms + config.slot_ms else beat_ms - late_ms
            )
            track.step_ms += shift_ms
            track.beacon_in_ms += shift_ms

    def _in_own_window(self, due: int) -> int:
        """A searcher's calls, spread over a beat, are pressed into its window of that beat."""
        config = self.config
        if not config.labels:
            self.next_window = self.team.free_window(self)
        into_ms = self.team.into_beat_ms(due)
        windows = config.least_period_ms // config.window_ms
        due = later(due, self.next_window * config.window_ms + into_ms // windows - into_ms)
        return due if since(due, self.now) > 0 else later(due, config.least_period_ms)

    def _with_other_watchers(self, due: int) -> int:
        """Look when another lane does, so that one scan serves both."""
        for other in self.team.lanes:
            if other is not self and other.role == WATCHER and not other.is_searching():
                wait_ms = since(due, other.due)
                if 0 < wait_ms < self.config.watch_ms and since(other.due, self.now) > 0:
                    return other.due
        return due

    def _may_be_asked_to_help(self, listen_at: int) -> bool:
        """Whether to sense at the coming snapshot, since the last rounds asked for readings."""
        return (
            self._help_rounds > 0
            and since(self.awaited_at, self.now) > 0
            and since(listen_at, self.awaited_at) > self.config.startup_ms
        )


def _enter_window(lane: Lane) -> None:
    lane._is_leaving = not pull.may_stay(lane)
    if lane._is_leaving:
        lane._add_leaver(lane.config.node)
    Mote.sense(lane, lane._then)
    lane._read_held()


def _sense_ahead(lane: Mote) -> None:
    lane.sensing = True
