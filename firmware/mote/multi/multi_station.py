"""The station's hooks on a site with several targets (MS-DMTT, thesis section 4.5): which
participant a message is for, and which readings of a scan.

All tracks take their snapshots as a superframe begins, by the site's clock, and each has a window
of it for its round.
"""

from ..core import work
from ..core.config import Config
from ..core.counters import BAD_FORM
from ..core.events import SCANNED, SWITCHED
from ..core.fixed import LIMIT
from ..core.layout import X, Y
from ..core.roles import MEMBER, WATCHER
from ..core.tracing import count, note
from ..estimation.rows import rough_sigma
from ..estimation.track import LOST, Track
from ..protocol import site_clock, watcher
from ..protocol.participant import Participant
from ..protocol.station import Station
from ..radio import messages
from ..radio.codec import HEARD_TRACK, HELLO, PARTIAL
from .assignment import Assignment
from .multi_participant import MultiParticipant
from .peer import LABEL_MASK, spare

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ..protocol.participant import Steps
    from .initiation import Initiator


class MultiStation(Station):
    def __init__(
        self,
        config: Config,
        now: int,
        tracks: list[Track],
        tables: "tuple[Steps, ...]",
        observer: "Callable[[Participant, int], None] | None",
    ) -> None:
        Station.__init__(self, config, now)
        self.peers: list[MultiParticipant] = []
        self.participants = self.peers
        self.route = self._route
        self.assignment = Assignment(self, self.peers, tracks[-1])
        self._initiator: Initiator | None = None
        if not config.labels:
            from . import initiation

            self._initiator = initiation.Initiator(self.assignment)
        self._observed: MultiParticipant | None = None
        self._observer = observer
        for track in tracks[:-1]:
            peer = MultiParticipant(self, track, tables, self.assignment, self._initiator)
            peer.observer = self._observe if observer else None
            self.peers.append(peer)

    def _route(self, length: int) -> bool:
        frames = self.frames
        count(work.ROUTED, 0, frames.kind == HELLO)
        if frames.kind != HELLO:
            peer = self._peer_of_round(length)
            if peer:
                peer.hear_in_window(length)
        elif length != PARTIAL:
            self._route_hello(length)
        return True

    def take_phase(self, frame: bytearray, at: int) -> None:
        site_clock.take_phase(self, frame, at)

    def share_out(self, scan: "Sequence[int]") -> None:
        self.assignment.store(scan)
        note(self, SCANNED)
        for peer in self.peers:
            if peer.sensing:
                peer.sensing = False
                peer.take_scan()

    def _peer_of_round(self, length: int) -> MultiParticipant | None:
        """Without labels, a track that is new to this mote goes to a participant that has none."""
        peer = self._peer_of(self.frames.heard[HEARD_TRACK])
        if peer or self.config.labels:
            return peer
        if length == PARTIAL or not messages.is_roster(self.frames.kind):
            return spare(self.peers, True)
        if self.frames.words[messages.STATUS] >= LOST:
            for other in self.peers:  # its shares may have held a searcher back
                if other.is_searching():
                    other.heard_at = other.searching_since
            return None
        for other in self.peers:  # what it has just found may be this track's target
            if other.role == WATCHER and other.step == watcher.FOUND:
                watcher.pause(other)
        return spare(self.peers, False) or self._rival_of_roster()

    def _peer_of(self, track_id: int) -> MultiParticipant | None:
        for peer in self.peers:
            if self.config.labels:
                if peer.index == track_id & LABEL_MASK:
                    return peer
            elif peer.role != WATCHER and peer.track.id == track_id:
                return peer
        return None

    def _rival_of_roster(self) -> MultiParticipant | None:
        """With more tracks about than it can hold, a new group beside one is on the same target."""
        nearest = self.peers[0]
        least = LIMIT << 2
        for peer in self.peers:
            dx = self.frames.words[messages.ESTIMATE + X] - peer.track.estimate[X]
            dy = self.frames.words[messages.ESTIMATE + Y] - peer.track.estimate[Y]
            if max(abs(dx), abs(dy)) < least:
                least = max(abs(dx), abs(dy))
                nearest = peer
        track = nearest.track
        is_near = least < 4 * rough_sigma(track.estimate) + track.travel(track.step_ms)
        return nearest if is_near and nearest.role == MEMBER and nearest.is_tentative() else None

    def _route_hello(self, length: int) -> None:
        """Without labels a call is not about one track, and brings all that its sender senses."""
        if not self._initiator:
            labelled = self._peer_of(self.frames.heard[HEARD_TRACK])
            if labelled:
                labelled.hear(length)
        elif not self._initiator.is_well_formed(self.frames, length, self.config):
            self.frames.count(BAD_FORM)
        else:
            for peer in self.peers:
                if peer.role == MEMBER:
                    peer.hear(messages.HELLO_WORDS)
                elif peer.is_searching():
                    self._initiator.hear(peer, length)

    def _observe(self, peer: MultiParticipant, event: int) -> None:
        """Tell the observer whose events these are."""
        assert self._observer
        if peer is not self._observed:
            self._observed = peer
            self._observer(peer, SWITCHED)
        self._observer(peer, event)
