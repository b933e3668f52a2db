"""A mote's one participant in joint rounds, and the targets that it holds.

It keeps each track as its latest roster. To work on one, it loads that into its only `Track`.
"""

from array import array

from micropython import const

from ..core import work
from ..core.buffers import move, zeros
from ..core.layout import NODE_X, OWN, ROW
from ..core.native import ptr32
from ..core.ticks import since
from ..core.tracing import count
from ..estimation.track import Track
from ..protocol.participant import Participant
from . import inbox, joint_roster
from .inbox import BEST_RANK, FIRST_RECORD, FREE, KEY, NEAR_X
from .joint_roster import ESTIMATE, QUIET_MS
from .target import Target

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Protocol

    from ..protocol.participant import Radio
    from .joint_imm import JointImmTrack

    JointSteps = tuple[Callable[["Holder"], None], ...]

    class Associator(Protocol):
        """detections.py."""

        is_waiting: bool

        def share_out(self, scan: Sequence[int]) -> None: ...
        def make_room(self) -> Target | None: ...
        def found(self) -> bool: ...

    class Sceptic(Protocol):
        """witnesses.py."""

        def hear(self, target: Target) -> None: ...
        def is_ghost(self, readings: ptr32, at: int) -> bool: ...


NEEDED = const(1 << 20)  # the bid of a mote that some track cannot spare


class Holder(Participant):
    def __init__(self, station: "Radio", track: Track, steps: "JointSteps") -> None:
        Participant.__init__(self, station, track, ((),))
        config = station.config
        self._joint_steps = steps
        record_words = inbox.FIRST_ROW + config.seats * ROW
        # Not `zeros`, which needs twice the room for a moment. No word is read before it is set.
        words = self.inbox = array("i", range(FIRST_RECORD + config.held * record_words))
        words[inbox.RECORD_WORDS] = record_words
        words[inbox.END] = len(words)
        words[inbox.MOST_ROWS] = config.seats
        words[inbox.TRACKS] = config.tracks
        words[inbox.SLOTS] = config.share_slots
        words[inbox.PERIOD_MS] = config.period_ms
        words[inbox.OWN_NODE] = config.node
        self.targets = [Target(config, at) for at in range(FIRST_RECORD, len(words), record_words)]
        for target in self.targets:
            self.release(target)
        self.share = zeros(len(self.frames.words))  # made at the snapshot, and sent in its slot
        self.share_length = 0
        self.imm: JointImmTrack | None = None  # `track`, if it is one
        self.detections: Associator | None = None
        self.witnesses: Sceptic | None = None
        # For an observer: the target that it is working on, and what it has just made of that.
        self.subject = self.targets[0]
        self.gain = self.least_motes = 0
        self.is_filing = False

        self.snapshot_at = self.read_at = station.now  # of this round or the next, and of its scan
        self.clock_offset = 0  # between the site's clock and its own, by which those are set
        self.bid = NEEDED
        self.is_leaving = False  # it would sleep, but has tracks to hand over
        self.has_company = False  # it has heard another mote in this round
        self.searched = self.looks = 0
        self.fruitless_rounds = self.most_readers = 0  # as in resting.py

    def run(self) -> None:
        count(work.PLANNED, 0, 1)
        self._joint_steps[self.step](self)

    def hear_ping(self) -> None:
        """The station tells the round of it."""

    def find(self, key: int) -> Target | None:
        record = inbox.record_of(self.inbox, key)
        if not record:
            return None
        return self.targets[(record - FIRST_RECORD) // self.inbox[inbox.RECORD_WORDS]]

    def hold(self, key: int) -> Target | None:
        """A mote that is full lets go of a less important label, unless it leads that."""
        target = self.find(key)
        if target:
            return target
        target = self.find(FREE)
        if not target and self.config.labels:
            least = key
            for other in self.targets:
                if other.key > least and not other.is_led:
                    least = other.key
                    target = other
        if target:
            target.reset(key)
            words = self.inbox
            words[target.record + KEY] = key
            words[target.record + BEST_RANK] = inbox.NO_RANK
            for slot in range(inbox.READERS, inbox.FIRST_ROW):
                words[target.record + slot] = 0
            move(self.track.table, OWN + NODE_X, words, target.record + NEAR_X, 2)
        return target

    def release(self, target: Target) -> None:
        target.forget_track()
        target.readings[0] = 0
        target.key = self.inbox[target.record + KEY] = FREE

    def turn_to(self, target: Target) -> None:
        self.subject = target
        if self.imm:
            self.imm.turn_to(target)

    def load(self, target: Target) -> None:
        """Its track if it has one, and the readings that have come for it, into `track`."""
        track = self.track
        count(work.LOADED, 0, 0)
        self.turn_to(target)
        track.id = target.id
        track.at = target.at
        if target.id:
            joint_roster.read(target.roster, target.length, track)
        track.vacate_from(0)
        track.members = inbox.gather(self.inbox, target.record, track.table)

    def store(self, target: Target) -> None:
        """What `track` holds becomes the target's roster."""
        count(work.STORED, 0, self.track.members)
        target.length = joint_roster.write(target.roster, self.track)
        self.renew(target, self.track.id, self.track.at)

    def renew(self, target: Target, track_id: int, at: int) -> None:
        """Once it has a new roster."""
        target.id = track_id
        target.at = at
        move(target.roster, ESTIMATE, self.inbox, target.record + NEAR_X, 2)

    def periods_since(self, at: int) -> int:
        """From that snapshot to this round's."""
        period_ms = self.config.period_ms
        return (since(self.snapshot_at, at) + (period_ms >> 1)) // period_ms

    def is_blind(self, roster: ptr32) -> bool:
        return roster[QUIET_MS] > 2 * self.config.period_ms

    def is_first(self, target: Target) -> bool:
        """Whether it has heard no better claim to the target than its own."""
        return self.inbox[target.record + BEST_RANK] & 0xFFFF == self.config.node

    def best_claim(self, target: Target) -> int:
        return self.inbox[target.record + BEST_RANK] >> inbox.CLAIM_SHIFT
