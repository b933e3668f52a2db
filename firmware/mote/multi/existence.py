"""Whether an unlabelled track still has a target of its own.

One on nothing gets the odd detection of another target, which would keep it alive for good.

A member *agrees* if its reading is fused, and *denies* if the track is in its reach and it has no
such reading. A round is *blind* if no more agree than deny, if any deny and under three agree, or
if the leader's detection went to another track. Blind rounds end a track: one before it is
confirmed, two in its first eight rounds, three if it is losing its detections, five if some agree
and more deny, and otherwise `lost_after`. A round with denials that is not blind takes two off.
"""

from micropython import const

from ..core.layout import KINDS, ROW, SCALE, SEATS, SLACK, VERDICT, X, Y
from ..core.native import ptr32
from ..estimation.rows import rough_sigma
from ..estimation.track import LOST
from ..estimation.utility import length_of
from .peer import Peer

_SURE_MOTES = const(3)  # any two readings fit some place
_ORPHAN_PERIODS = const(4)


def count_witnesses(peer: Peer, leaving_seats: int) -> None:
    """After fusing: the members that agree with the track, and those that should and do not."""
    table = peer.track.table
    peer.agreeing = peer.denying = 0
    for seat in range(peer.track.members):
        row = SEATS + seat * ROW
        if table[row + SLACK] >= 0 and table[row + VERDICT] & ((1 << KINDS) - 1):
            peer.agreeing += 1
        elif (peer.heard_seats & ~leaving_seats) >> seat & 1 and table[row + SCALE]:
            peer.denying += 1


def judge_round(peer: Peer, quiet_ms_if_blind: int) -> None:
    """As the leader, after integrity.review."""
    track = peer.track
    period_ms = peer.config.period_ms
    agreeing = peer.agreeing
    denying = peer.denying
    is_blind = denying >= agreeing or (denying and agreeing < _SURE_MOTES) or peer.is_crowded_out
    if is_blind:
        track.quiet_ms = quiet_ms_if_blind
    elif denying:  # by chance, most members' detections of other targets can fit for a round
        track.quiet_ms = max(0, quiet_ms_if_blind - 3 * track.step_ms)
    if peer.confirmation and peer.confirmation.is_pending(track):
        is_false = is_blind and track.round > 1
    elif peer.is_tentative():
        is_false = track.quiet_ms > period_ms
    else:
        is_fed = 0 < agreeing < denying and track.quiet_ms > _ORPHAN_PERIODS * period_ms
        is_false = is_fed or (peer.is_blind() and peer.is_crowded_out)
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
