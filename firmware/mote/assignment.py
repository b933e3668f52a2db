"""Which of a scan's readings belong to which track.

A reading with a label goes to that label's track. The others are *sightings*, and go by gated
nearest neighbour, kind by kind: each track in turn takes the least surprising one that is left.
"""

from micropython import const

from .events import CLAIMED, PICKED
from .kalman import NO_GATE, fuse
from .layout import (
    KINDS,
    NO_READING,
    NODE_X,
    NODE_Y,
    OWN,
    REACH,
    READINGS,
    ROW,
    SLACK,
    STATE_WORDS,
    SURPRISE,
    VERDICT,
    X,
    Y,
)
from .node import WATCHER
from .ticks import since
from .track import SHARING, rough_sigma
from .utility import length_of
from .words import move, zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .lane import Lane
    from .team import Team

SIGHTINGS = const(4)  # of each kind, in one scan
NONE = const(-1)
_RANKS = const(3)
_OLDEST_PERIODS = const(64)


class Assignment:
    """A *place* is an index into the scan: three times the label or sighting, plus the kind."""

    def __init__(self, team: "Team") -> None:
        self._team = team
        self.first_sighting = team.config.labels * KINDS
        self.raw = zeros(self.first_sighting + SIGHTINGS * KINDS)
        self.sightings = zeros(SIGHTINGS * KINDS)  # calibrated
        self.picked = zeros(KINDS)  # a place for each kind, or NONE
        self.unclaimed = 0  # a bit for each of `sightings`
        self._sighted = 0

    def store(self, readings: "Sequence[int]") -> None:
        self._sighted = 0
        for place in range(len(self.raw)):
            self.raw[place] = readings[place] if place < len(readings) else NO_READING
        for index in range(SIGHTINGS * KINDS):
            raw = self.raw[self.first_sighting + index]
            self.sightings[index] = self._team.calibrated(index % KINDS, raw)
            if self.sightings[index] != NO_READING:
                self._sighted |= 1 << index

    def pick(self, lane: "Lane") -> bool:
        """Fill `lane.held`. False for a searcher all of whose sightings have a track."""
        team = self._team
        self.unclaimed = self._sighted
        for kind in range(KINDS):
            self.picked[kind] = self._labelled(lane, kind)
        if lane.role != WATCHER or team.scout:
            self._let_tracks_claim(lane)
        if lane.role == WATCHER and team.scout:
            if self._sighted and not self.unclaimed and lane.is_searching():
                return False
            team.scout.sort_out(lane, self)
        self._hand_over(lane)
        return True

    def pick_nothing(self, lane: "Lane") -> None:
        for kind in range(KINDS):
            self.picked[kind] = NONE
        self._hand_over(lane)

    def _hand_over(self, lane: "Lane") -> None:
        for kind in range(KINDS):
            place = self.picked[kind]
            lane.held[kind] = NO_READING if place == NONE else self.raw[place]
        lane.note(PICKED)

    def _labelled(self, lane: "Lane", kind: int) -> int:
        place = lane.index * KINDS + kind
        return place if place < self.first_sighting and self.raw[place] != NO_READING else NONE

    def _let_tracks_claim(self, asker: "Lane") -> None:
        """Proven tracks choose first, then new ones, then those that have lost sight."""
        for rank in range(_RANKS):
            for lane in self._team.lanes:
                own_rank = 2 if lane.is_blind() else 1 if lane.is_on_trial() else 0
                if self.unclaimed and lane.is_live() and own_rank == rank:
                    self._claim(lane, asker)
                    if lane is asker:
                        return

    def _claim(self, lane: "Lane", asker: "Lane") -> None:
        team = self._team
        scratch = team.track
        if not self._foresee(lane):
            return
        slack = 0
        if asker.role == WATCHER:  # it senses between snapshots, and the reading may be as old
            slack = scratch.travel(team.into_beat_ms(team.now)) // 3
        elif lane is not asker and self._is_out_of_reach():
            return
        choices = self.unclaimed
        for kind in range(KINDS):
            index = NONE if self._labelled(lane, kind) != NONE else self._nearest(kind, slack)
            if index != NONE:
                choices &= ~(1 << index)
                if lane is asker:
                    self.picked[kind] = self.first_sighting + index
        if lane is asker:
            lane.note(CLAIMED)
        self.unclaimed = choices

    def _foresee(self, lane: "Lane") -> bool:
        """Carry the lane's track on to now, into the team's own `track.prediction`."""
        scratch = self._team.track
        period_ms = lane.config.period_ms
        track = lane.track
        age_ms = since(lane.now, track.at)
        latest = track.prediction if track.stage == SHARING else track.estimate
        move(latest, 0, scratch.prediction, 0, STATE_WORDS)
        if age_ms > _OLDEST_PERIODS * period_ms:
            return False
        while age_ms > 0:
            move(scratch.prediction, 0, scratch.estimate, 0, STATE_WORDS)
            scratch.step_ms = min(age_ms, period_ms)
            age_ms -= period_ms
            if not scratch.predict():
                return False
        return True

    def _is_out_of_reach(self) -> bool:
        table = self._team.track.table
        state = self._team.track.prediction
        distance = length_of(state[X] - table[OWN + NODE_X], state[Y] - table[OWN + NODE_Y])
        return 0 < table[OWN + REACH] < distance - 3 * rough_sigma(state)

    def _nearest(self, kind: int, slack: int) -> int:
        config = self._team.config
        scratch = self._team.track
        table = scratch.table
        gate = config.gate or NO_GATE
        nearest = NONE
        least = 0
        scratch.forget_readings(OWN)
        table[OWN + SLACK] = slack
        for index in range(kind, SIGHTINGS * KINDS, KINDS):
            if self.unclaimed >> index & 1:
                table[OWN + READINGS + kind] = self.sightings[index]
                fuse(
                    scratch.estimate, scratch.prediction, table, OWN, OWN + ROW, config.floor, gate
                )
                in_gate = table[OWN + VERDICT] >> kind & 1
                if in_gate and (nearest == NONE or table[OWN + SURPRISE] < least):
                    nearest = index
                    least = table[OWN + SURPRISE]
        return nearest
