"""What the checker keeps of one mote, whatever its role."""

import math
from collections import deque
from typing import NamedTuple

from motetrack_hil import records

from ..comparison import Mismatch
from .messages import Message, Roster
from .readings import Readings
from .rules import Rules

Span = tuple[float, float]  # in ms of true time
_LEAST_MEMORY_MS, _WANDER = 16_000, 0.002
_REMEMBERED_PLACES = 64
ALWAYS = (-math.inf, math.inf)


class Deadline(NamedTuple):
    """It is missed only if the mote has been idle since."""

    at_ms: float
    mismatch: tuple[str, ...]  # as the arguments of one


class Role:
    """What a mote must and may do. This one allows anything: it is for a mote that has failed."""

    name = "mote"
    hears_in = "participant.hear"
    sleeps_in = "station._settle"

    def __init__(self, mote: "Mote") -> None:
        self.mote = mote
        self.rules = mote.rules

    def deadline(self) -> Deadline | None:
        return None

    def may_listen(self) -> list[Span]:
        return [ALWAYS]

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        """When its radio is to be switched on, each with the mismatch if it is not."""
        return []

    def has_use_for(self, message: Message) -> bool:
        return message.roster is not None

    def should_adopt(self, roster: Roster, seen_ms: int) -> bool | None:
        """None if it may do either. `seen_ms` is the snapshot's time, by the frame's."""
        return None

    def awaited_ms(self, roster: Roster) -> int:
        """From the last snapshot to the first that it woke for, if that is of this track."""
        return 0

    def has_given_up(self, now_ms: int) -> bool:
        """Of a mote that asks for a reading: whether it does so as a watcher."""
        return False

    def takes_back(self, now_ms: int) -> bool:
        """Of a mote that fuses: whether it does so for want of a successor."""
        return False

    def senses(self, now_ms: int) -> None:
        pass

    def has_sensed(self, now_ms: int, has_reading: bool | None) -> None:
        """None if the mote may take what it sensed for clutter, or for a sensor that hangs."""

    def is_interrupted(self, now_ms: int) -> None:
        """A frame of a round has reached it, which may not be a whole message."""

    def hears(self, now_ms: int, message: Message) -> None:
        pass

    def sends(self, message: Message) -> None:
        pass

    def notes(self, now_ms: int, record: records.Record) -> None:
        pass


class Mote:
    def __init__(self, rules: Rules, node: int, now_ms: int) -> None:
        self.rules = rules
        self.node = node
        self.role = Role(self)
        self.readings = Readings(rules, node)
        self.free_ms = now_ms  # when it was last done computing and sending
        self.snapshot: Span = (now_ms, now_ms)  # when it may believe that the last one was
        self.places: deque[list[int]] = deque(maxlen=_REMEMBERED_PLACES)  # in recent rosters
        self.lost_bids = 0  # at most
        self.refusals = 0
        self.backoff_rounds = 0
        self.lone_rounds = {0}  # in a row without a word from another: each count that may be its
        self.may_yield = self.must_yield = False
        self.earliest_phase_ms: int | None = None  # of the rosters that it has adopted
        self.synced_ms = 0  # at least, that it has compared its clock with the track's
        self._rhythm_ms: int | None = None
        self._may_learn_drift = rules.is_paced or rules.tracks > 1 or rules.clock_drift > 0

    def doubt_ms(self, span_ms: float) -> float:
        """How far from true its wake may be, after it has slept for so long."""
        learnt_ms = self.rules.guard_ms(span_ms) + 1 if self._may_learn_drift else 0
        return learnt_ms + span_ms * self.rules.clock_drift

    def guard_ms(self, span_ms: float) -> float:
        """The most that it may wake early. That shrinks as it learns that its clock is true."""
        most_ms = self.rules.guard_ms(span_ms)
        if self._may_learn_drift or not self.synced_ms:
            return most_ms
        doubt = (self.rules.schedule.lag_ms + 2) / min(self.synced_ms, _LEAST_MEMORY_MS)
        return min(most_ms, span_ms * (doubt + _WANDER) + 1)

    def count_sync(self, roster: Roster, seen_ms: int) -> None:
        """On a roster. Only a follower that hears the very round that it woke for is counted."""
        role, lag_ms = self.role, self.rules.schedule.lag_ms
        span_ms = role.awaited_ms(roster)
        if span_ms and abs(seen_ms - self.snapshot[1] - span_ms) <= lag_ms:
            self.synced_ms += span_ms
        else:
            self.synced_ms = 0

    def keep_rhythm(self, snapshot_ms: int) -> None:
        """A mote takes snapshots that leave the rhythm for a sign that its clock drifts."""
        period_ms = self.rules.period_ms
        if self._rhythm_ms is None:
            self._rhythm_ms = snapshot_ms
        off_ms = (snapshot_ms - self._rhythm_ms + period_ms // 2) % period_ms - period_ms // 2
        self._may_learn_drift |= abs(off_ms) > self.rules.schedule.lag_ms / 2

    def check_card(self, message: Message, function: str, may_rest: bool = False) -> None:
        """Without its charge. The word before that says if it is resting."""
        card = self.rules.provision.per_node[self.node]["card"][: -1 - may_rest]
        if message.words[: len(card)] != card:
            raise Mismatch("card", f"it sent {message.words[: len(card)]}, not {card}", function)
