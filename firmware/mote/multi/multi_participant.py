"""The participant's hooks on a site with several targets.

A track's round has a window of the superframe, and readings wait from the snapshot until then. A
mote that has a track of higher priority does not bid, or gives up its seat. So a share ends in
whether its sender is leaving, and a roster in the windows of this round and the next.
"""

from micropython import const

from ..core import work
from ..core.buffers import zeros
from ..core.counters import BAD_FORM
from ..core.roles import FOLLOWER, MEMBER, WATCHER
from ..core.ticks import later, since
from ..core.tracing import count
from ..estimation.track import FOUNDED, NOT_SEATED, Track
from ..radio import messages
from ..radio.codec import HEARD_ROUND, HEARD_SENDER, HEARD_TRACK, HELLO, PARTIAL, SHARE
from ..selection import replacement
from . import existence, priority, refill, superframe
from .assignment import Assignment
from .peer import LABEL_MASK, Peer, spare

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..protocol.participant import Radio, Steps
    from .initiation import Initiator

_WINDOW_BITS = const(2)
_READY_TO_HELP_ROUNDS = const(4)


class MultiParticipant(Peer):
    def __init__(
        self,
        station: "Radio",
        track: Track,
        tables: "tuple[Steps, ...]",
        assignment: Assignment,
        initiator: "Initiator | None",
    ) -> None:
        Peer.__init__(self, station, track, tables, assignment.peers, assignment.forecast)
        self.assignment = assignment
        self._initiator = initiator
        self._held_at = later(station.now, -station.config.period_ms)
        self._help_rounds = 0  # for which it still senses ahead
        self._leavers = zeros(station.config.seats)
        self._leaver_count = 0
        self._wish = priority.STAY
        self._quiet_ms_if_blind = 0

    # What the station calls.

    def hear_in_window(self, length: int) -> None:
        """A message of a round, or PARTIAL."""
        frames = self.frames
        if length != PARTIAL and (frames.kind == SHARE or messages.is_roster(frames.kind)):
            length = max(0, length - 1)
            last = frames.words[length]
            if last < 0 or max(last >> _WINDOW_BITS, last & LABEL_MASK) >= self.config.tracks:
                frames.count(BAD_FORM)
                return
            heard = frames.heard
            is_leaving = frames.kind == SHARE and last and length == messages.SHARE_WORDS
            is_this_round = heard[HEARD_ROUND] == self.track.round & 0xFF
            if is_leaving and is_this_round and heard[HEARD_TRACK] == self.track.id:
                self._add_leaver(heard[HEARD_SENDER])
        self.hear(length)

    def take_scan(self) -> None:
        assignment = self.assignment
        self._held_at = self.station.now
        self.is_crowded_out = False
        if self.role == MEMBER and not priority.may_sense(self):
            assignment.pick_nothing(self)
        else:
            assignment.pick(self)
            if self.role == WATCHER and self._initiator and not self._initiator.sort_out(self):
                self.watch(self.config.watch_ms)  # what it was searching for has a track by now
                return
            assignment.hand_over(self)
        self.run()

    # The hooks.

    def before_round(self) -> None:
        self._leaver_count = 0
        self._quiet_ms_if_blind = self.track.quiet_ms + self.track.step_ms

    def before_sharing(self) -> None:
        self._wish = priority.wish(self)

    def after_fusing(self) -> None:
        Peer.after_fusing(self)
        if not self.config.labels:
            leaving_seats = 0  # they may have read for another track
            for leaver in range(self._leaver_count):
                leaving_seats |= 1 << self.track.seat_of(self._leavers[leaver]) + 1 >> 1
            existence.count_witnesses(self, leaving_seats)

    def after_review(self) -> None:
        """Free the leavers' seats, and place the next round."""
        count(work.PLACED, self.config.tracks, not self.config.labels)
        if not self.config.labels:
            existence.judge_round(self, self._quiet_ms_if_blind)
            superframe.give_way(self)
        for leaver in range(self._leaver_count):
            if self._leavers[leaver] != self.config.node:
                self._unseat(self._leavers[leaver])
        # Last, since two leaders that each kept the other would end the track.
        if self._is_leaving(self.config.node):
            self._unseat(self.config.node)
        superframe.keep_on(self)

    def after_roster(self) -> None:
        windows = self.frames.words[self.frames.length]
        self.window = windows >> _WINDOW_BITS
        self.next_window = windows & LABEL_MASK

    def after_announcement(self) -> None:
        if self._help_rounds and self.seat == NOT_SEATED:
            self._help_rounds -= 1

    def after_founding(self) -> None:
        self.track.id = FOUNDED + (self.track.id & 0x7FFC) + self.index
        superframe.join(self)

    def complete_message(self, kind: int, length: int) -> int:
        if kind == SHARE:
            self.frames.words[length] = 1 if self._leave_if_free() else 0
            return length + 1
        if messages.is_roster(kind):
            self.frames.words[length] = self.window << _WINDOW_BITS | self.next_window
            return length + 1
        if kind == HELLO and self._initiator:
            return self._initiator.write_detections(self.frames.words)
        if kind == HELLO:
            self.track.id = self.index
        return length

    def holds_readings(self) -> bool:
        if self.role == FOLLOWER and self.window:  # too long after the snapshot to sense now
            self._help_rounds = _READY_TO_HELP_ROUNDS
            if abs(since(self._held_at, self.track.at)) > self.config.announce_at:
                self.assignment.pick_nothing(self)
            return True
        if self.role == WATCHER and self._initiator and self is not spare(self.peers, True):
            self.assignment.pick_nothing(self)  # one search at a time
            return True
        return False

    def senses_ahead(self, listen_at: int) -> bool:
        """If the last rounds asked for readings."""
        return (
            self._help_rounds > 0
            and since(self.awaited_at(), self.station.now) > 0
            and since(listen_at, self.awaited_at()) > self.config.startup_ms
        )

    def may_bid(self) -> bool:
        return priority.may_bid(self)

    def is_worth_a_bid(self) -> bool:
        return refill.is_worth_a_bid(self)

    def is_duplicate(self) -> bool:
        return not self.config.labels and existence.has_jumped_onto_another(self)

    def knows_every_track(self) -> bool:
        """Likely, if it follows one. Without labels many must agree, and all be wrong in that."""
        if self._initiator and self.heard_at == self.searching_since:
            for peer in self.peers:
                if peer.is_live():
                    return True
        return False

    def look_at(self, due: int) -> int:
        return superframe.look_at(self, due)

    def call_at(self, due: int) -> int:
        return superframe.call_at(self, due)

    def until_bids_ms(self, rounds: int) -> int:
        return self.track.step_ms if self.pacer else superframe.until_bids_ms(self, rounds)

    # Leaving.

    def _leave_if_free(self) -> bool:
        """For a seat that is only likely, a mote leaves only a group that is otherwise whole."""
        if self._is_leaving(self.config.node):  # a share may be sent twice
            return True
        is_whole = not self._leaver_count and self.track.members >= replacement.columns(self.track)
        leaves = self._wish == priority.SEATED_ELSEWHERE or (
            self._wish != priority.STAY and is_whole and self.track.takes_bids
        )
        if leaves:
            self._add_leaver(self.config.node)
        return leaves

    def _is_leaving(self, node: int) -> bool:
        for leaver in range(self._leaver_count):
            if self._leavers[leaver] == node:
                return True
        return False

    def _add_leaver(self, node: int) -> None:
        if self._leaver_count < len(self._leavers) and not self._is_leaving(node):
            self._leavers[self._leaver_count] = node
            self._leaver_count += 1

    def _unseat(self, node: int) -> None:
        seat = self.track.seat_of(node)
        if seat != NOT_SEATED and self.track.members > 1:  # the last stays to hand the track over
            self.track.unseat(seat)
