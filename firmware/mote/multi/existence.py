"""Whether an unlabelled track still has a target of its own.

One on nothing gets the odd detection of another target, which would keep it alive for good.
"""

from ..core.layout import ROW, SEATS, SLACK, X, Y
from ..core.native import ptr32
from ..estimation.rows import rough_sigma
from ..estimation.track import LOST
from ..estimation.utility import length_of
from .peer import Peer


def judge_round(peer: Peer, quiet_ms_if_blind: int) -> None:
    """As the leader, after integrity.review."""
    track = peer.track
    heard = detected = 0
    for seat in range(peer.config.seats):
        heard += peer.heard_seats >> seat & 1
        detected += 1 if track.table[SEATS + seat * ROW + SLACK] >= 0 else 0
    if 2 * detected < heard or peer.is_crowded_out:
        track.quiet_ms = quiet_ms_if_blind
    is_false = peer.is_blind() and (peer.is_tentative() or peer.is_crowded_out)
    if is_false or track.quiet_ms > peer.config.lost_ms:
        track.status = LOST


def has_jumped_onto_another(peer: Peer) -> bool:
    """After a restart from a position fix, while `track.prediction` is still the old one."""
    track = peer.track
    near = 3 * rough_sigma(track.estimate) + track.travel(track.step_ms)
    for other in peer.peers:
        is_sound = other is not peer and other.is_live() and not other.is_blind()
        if is_sound and other.predict_to_now():
            apart = _distance(track.estimate, peer.forecast.prediction)
            if apart < near and 2 * apart < _distance(track.estimate, track.prediction):
                return True
    return False


def _distance(one: ptr32, other: ptr32) -> int:
    return length_of(one[X] - other[X], one[Y] - other[Y])
