"""A participant among several: what it knows of the others on its mote, and they of it."""

from micropython import const

from ..core.buffers import move, zeros
from ..core.layout import STATE_WORDS
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import since
from ..estimation.track import FOUNDED, LOST, NOT_SEATED, SHARING, Track
from ..protocol.participant import Participant

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import TypeVar

    from ..protocol.participant import Radio, Steps

    AnyPeer = TypeVar("AnyPeer", bound="Peer")

# A track's id ends in the index that it began at, which on a site with labels is its label.
LABEL_MASK = const(3)
KNOWN_AT_BOOT = const(4)

# Words of `contest`, which keeps the last comparison of priorities for an observer.
RIVAL = const(0)
AHEAD_MS = const(1)
RIVAL_AHEAD_MS = const(2)
OUTDONE = const(3)
_CONTEST_WORDS = const(4)

_TENTATIVE_ROUNDS = const(8)
_OLDEST_PERIODS = const(64)


class Peer(Participant):
    def __init__(
        self,
        station: "Radio",
        track: Track,
        tables: "tuple[Steps, ...]",
        peers: "Sequence[Peer]",
        forecast: Track,
    ) -> None:
        """It is the next of `peers`. They share `forecast`, to look ahead in."""
        Participant.__init__(self, station, track, tables)
        self.peers = peers
        self.forecast = forecast
        self.index = self.window = self.next_window = len(peers)
        self.contest = zeros(_CONTEST_WORDS)
        self.is_crowded_out = False  # a detection fitted well, but another track got it
        self.agreeing = self.denying = 0  # members in this round, as in existence.py

    def is_live(self) -> bool:
        return self.role != WATCHER and self.track.status < LOST

    def is_seated(self) -> bool:
        seat = self.track.seat_of(self.config.node)
        return self.role == MEMBER and self.is_live() and seat != NOT_SEATED

    def is_blind(self) -> bool:
        return self.track.quiet_ms > 2 * self.config.period_ms

    def is_tentative(self) -> bool:
        return self.track.round < _TENTATIVE_ROUNDS and self.track.id >= FOUNDED

    def predict_to_now(self) -> bool:
        """Carry the track on to now, into `forecast.prediction`."""
        forecast = self.forecast
        period_ms = self.config.period_ms
        track = self.track
        age_ms = since(self.station.now, track.at)
        latest = track.prediction if track.stage == SHARING else track.estimate
        move(latest, 0, forecast.prediction, 0, STATE_WORDS)
        if age_ms > _OLDEST_PERIODS * period_ms:
            return False
        while age_ms > 0:
            move(forecast.prediction, 0, forecast.estimate, 0, STATE_WORDS)
            forecast.step_ms = min(age_ms, period_ms)
            age_ms -= period_ms
            if not forecast.predict():
                return False
        return True


def spare(peers: "Sequence[AnyPeer]", searching: bool) -> "AnyPeer | None":
    """The first without a track; if there is a choice, one that is `searching` or not."""
    found = None
    for peer in peers:
        if peer.role == WATCHER and peer.is_searching() == searching:
            return peer
        if peer.role == WATCHER and found is None:
            found = peer
    return found
