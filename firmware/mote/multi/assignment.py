"""Which of a scan's readings belong to which track.

A reading with a label goes to that label's track. The others are *detections*, and go by global
nearest neighbour, kind by kind: the pairing of tracks and detections that is least surprising in
all. A pair is not made beyond twice the filter's gate. That is wide so that the group meets the
readings that its own gate refuses, since those are what make it start a track again.
"""

from micropython import const

from ..core import work
from ..core.buffers import move, zeros
from ..core.counters import IMPOSSIBLE_READINGS
from ..core.events import FORESEEN, PAIRED, PICKED
from ..core.layout import (
    DETECTIONS,
    KINDS,
    NIS,
    NIS_ONE,
    NO_READING,
    NODE_X,
    NODE_Y,
    OWN,
    REACH,
    READINGS,
    ROW,
    SLACK,
    X,
    Y,
)
from ..core.roles import WATCHER
from ..core.tracing import count, note
from ..estimation.kalman import NO_GATE, fuse
from ..estimation.rows import calibrate, rough_sigma
from ..estimation.track import Track
from ..estimation.utility import length_of
from ..protocol.site_clock import into_superframe_ms
from ..sensing.clutter import SURE_STREAK
from .peer import Peer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..protocol.participant import Radio

NONE = const(-1)
_WIDEST_GATE = NO_GATE >> 1  # kalman.fuse does not tell larger misses apart
# A pairing is one word: its summed gain, above three bits a track for its detection plus one.
_CHOICE_BITS = const(3)
_GAIN_SHIFT = const(12)


class Assignment:
    """A *place* is an index into the scan: three times the label or detection, plus the kind."""

    def __init__(self, station: "Radio", peers: "Sequence[Peer]", forecast: Track) -> None:
        self._station = station
        self.peers = peers
        self.forecast = forecast
        self.first_detection = station.config.labels * KINDS
        self.raw = zeros(self.first_detection + DETECTIONS * KINDS)
        self.detections = zeros(DETECTIONS * KINDS)  # calibrated
        self.picked = zeros(KINDS)  # a place for each kind, or NONE
        self.unclaimed = 0  # a bit for each of `detections`
        self.bonus = 0  # of the track just foreseen
        self.detected = 0
        self._gains = zeros(
            station.config.tracks * DETECTIONS * KINDS
        )  # by participant, as `detections`
        self._gate = min(2 * station.config.gate or _WIDEST_GATE, _WIDEST_GATE)

    def store(self, readings: "Sequence[int]") -> None:
        station = self._station
        table = self.forecast.table
        self.detected = 0
        for place in range(len(self.raw)):
            self.raw[place] = readings[place] if place < len(readings) else NO_READING
        move(self.raw, self.first_detection, self.detections, 0, DETECTIONS * KINDS)
        for at in range(0, DETECTIONS * KINDS, KINDS):
            for _ in range(calibrate(station.config.calibration, table, self.detections, at)):
                station.frames.count(IMPOSSIBLE_READINGS)
        for index in range(DETECTIONS * KINDS):
            if self.detections[index] != NO_READING:
                self.detected |= 1 << index
        if station.screen:
            station.screen.count_streaks(self.forecast, station.now, self.detections)

    def pick(self, peer: Peer) -> None:
        """Fill `picked` for a participant, and leave in `unclaimed` what no track wants."""
        self.unclaimed = self.detected
        for kind in range(KINDS):
            self.picked[kind] = self._labelled(peer, kind)
        if self.detected and (peer.role != WATCHER or not self.first_detection):
            self._pair_up(peer)

    def pick_nothing(self, peer: Peer) -> None:
        for kind in range(KINDS):
            self.picked[kind] = NONE
        self.hand_over(peer)

    def hand_over(self, peer: Peer) -> None:
        for kind in range(KINDS):
            place = self.picked[kind]
            peer.held[kind] = NO_READING if place == NONE else self.raw[place]
            peer.is_crowded_out = peer.is_crowded_out and place == NONE
        note(peer, PICKED)

    def _labelled(self, peer: Peer, kind: int) -> int:
        place = peer.index * KINDS + kind
        return place if place < self.first_detection and self.raw[place] != NO_READING else NONE

    def _pair_up(self, asker: Peer) -> None:
        peers = self.peers
        for peer in peers:
            self._weigh_detections(peer, asker)
        for kind in range(KINDS):
            pairing = self._best_pairing(kind, 0, self.detected)
            for peer in peers:
                choice = (pairing >> _CHOICE_BITS * peer.index & 7) - 1
                if choice != NONE:
                    self._give(choice * KINDS + kind, peer is asker)
        if asker.role != WATCHER:
            note(asker, PAIRED)
            self._take_leftovers(asker)

    def _give(self, index: int, to_asker: bool) -> None:
        self.unclaimed &= ~(1 << index)
        if to_asker:
            self.picked[index % KINDS] = self.first_detection + index

    def _weigh_detections(self, peer: Peer, asker: Peer) -> None:
        """What pairing a track with each detection gains, in the units of NIS."""
        station = self._station
        first = peer.index * len(self.detections)
        for index in range(len(self.detections)):
            self._gains[first + index] = 0
        if not peer.is_live() or not peer.predict_to_now():
            return
        slack = 0
        if asker.role == WATCHER:  # it senses between snapshots, and its readings may be as old
            slack = self.forecast.travel(into_superframe_ms(station, station.now)) // 3
        elif peer is not asker and self._is_out_of_reach():
            return
        worth = self._gate * self._gate >> 12
        self.bonus = 0
        for other in self.peers:
            if other.is_live() and _standing(peer) < _standing(other):
                self.bonus += worth >> (2 if other.is_blind() else 4)
        if asker.role != WATCHER:
            note(peer, FORESEEN)
        for index in range(len(self.detections)):
            if self.detected >> index & 1 and self._labelled(peer, index % KINDS) == NONE:
                count(work.MATCHED, 0, 1)
                nis = self._nis(index, slack)
                if peer is asker and nis < worth >> 3:
                    peer.is_crowded_out = True  # unless it turns out to get a reading
                self._gains[first + index] = worth + self.bonus - nis if nis < worth else 0

    def _best_pairing(self, kind: int, first: int, left: int) -> int:
        """For the participants from `first` on, and the detections with a bit in `left`."""
        if first == len(self.peers):
            return 0
        best = self._best_pairing(kind, first + 1, left)
        for index in range(kind, DETECTIONS * KINDS, KINDS):
            gain = self._gains[first * DETECTIONS * KINDS + index]
            if gain and left >> index & 1:
                own = gain << _GAIN_SHIFT | index // KINDS + 1 << _CHOICE_BITS * first
                best = max(best, own + self._best_pairing(kind, first + 1, left & ~(1 << index)))
        return best

    def _take_leftovers(self, peer: Peer) -> None:
        """After a sharp turn the target is beyond any gate, but no farther than it can travel."""
        if self._station.screen:
            self.unclaimed &= self._station.screen.lasting(SURE_STREAK - 1)
        if not self.unclaimed or not peer.predict_to_now():
            return
        slack = peer.track.travel(peer.track.step_ms + peer.track.quiet_ms) << 1
        for kind in range(KINDS):
            nearest = NONE
            least = NIS_ONE
            for index in range(kind, DETECTIONS * KINDS, KINDS):
                if self.picked[kind] == NONE and self.unclaimed >> index & 1:
                    nis = self._nis(index, slack)
                    if nis < least:
                        nearest = index
                        least = nis
            if nearest != NONE:
                self._give(nearest, True)

    def _is_out_of_reach(self) -> bool:
        table = self.forecast.table
        state = self.forecast.prediction
        distance = length_of(state[X] - table[OWN + NODE_X], state[Y] - table[OWN + NODE_Y])
        return 0 < table[OWN + REACH] < distance - 3 * rough_sigma(state)

    def _nis(self, index: int, slack: int) -> int:
        """Of a detection, for the track just foreseen."""
        forecast = self.forecast
        table = forecast.table
        forecast.forget_readings(OWN)
        table[OWN + SLACK] = slack
        table[OWN + READINGS + index % KINDS] = self.detections[index]
        fuse(
            forecast.estimate, forecast.prediction, table, OWN, OWN + ROW, forecast.config.floor, 0
        )
        return table[OWN + NIS]


def _standing(peer: Peer) -> int:
    """Lower is better. Two tracks on one target must not both be fed, so equals go by id."""
    return (2 if peer.is_blind() else 1 if peer.is_tentative() else 0) << 16 | peer.track.id
