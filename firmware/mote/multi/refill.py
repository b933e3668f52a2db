"""Who bids for a seat that a member has left.

Anyone beats an empty seat, and so many bids would drown the good ones. So only motes that are
nearly as good as the weakest member bid, and a few others by lot, in case there are none.
"""

from micropython import const

from ..core.config import NEAREST
from ..core.layout import DISTANCE, OWN, ROW, SEATS
from ..estimation.track import TRACKING
from ..protocol.participant import Participant
from ..selection import replacement

_HALVED = const(1 << 16)  # taken from a score
_BY_LOT = const(3)  # of a crowd


def is_worth_a_bid(follower: Participant) -> bool:
    """After replacement.score_self."""
    track = follower.track
    is_full = track.members >= replacement.columns(track)
    if is_full or track.status != TRACKING or track.has_reading(OWN):
        return True
    own = track.scores[replacement.own_scores(track) + track.members]
    for seat in range(track.members):
        if follower.config.selector < NEAREST:
            if own > track.scores[seat] - _HALVED:
                return True
        elif track.table[OWN + DISTANCE] < track.table[SEATS + seat * ROW + DISTANCE] * 3 >> 1:
            return True
    return follower.random.below(follower.config.crowd) < _BY_LOT
