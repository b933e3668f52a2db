"""Whether a mote is worth keeping awake: MS-AMTT's choice (thesis section 4.6), made locally.

A mote's *gain* for a track is the share of the position's variance that its readings take away.
Its *worth* sums those, each weighed by importance and by `active` over the track's members. That
makes each a share of the variance which `active` such motes would leave. The price of staying
awake is one over `active`: what the last of them would add to a lone target.

A member sends its worth with its next share, as its bid. Of those below the price, the cheapest
sleep first, and never so many that a track has fewer than `active` readers.
"""

from micropython import const

from ..core import work
from ..core.joint_events import APPRAISED, WEIGHED
from ..core.layout import DISTANCE, JXX, JXY, JYY, OWN, PRIOR, ROW, SCALE
from ..core.roles import MEMBER
from ..core.tracing import count, note
from ..estimation.utility import added_values
from . import joint_roster
from .holder import NEEDED, Holder
from .inbox import CHEAPER, READERS, TRACKLESS
from .joint_roster import INFORMATION, MEMBERS, RADIUS, SIZE, SUMMED_SCALE
from .target import Target

_WHOLE = const(4096)  # gains and bids are Q12, and weights Q8


def is_wanted(own: Holder) -> bool:
    """After a round that it has heard. It also sets the mote's next bid."""
    active = own.config.active
    is_member = own.role == MEMBER
    is_needed = own.detections is not None and own.detections.is_waiting
    may_leave = own.bid < _WHOLE // active
    worth = 0
    for target in own.targets:
        if not target.readings[0]:
            continue
        readers = own.inbox[target.record + READERS]
        own.subject = target
        own.gain = 0
        if target.id:
            worth += _worth_to(own, target)
            is_needed = is_needed or max(readers, target.roster[SIZE]) < active + is_member
            # Half of the surplus at most, since each may have missed a share.
            spare = (readers - active + 1) >> 1
            may_leave = may_leave and own.inbox[target.record + CHEAPER] < spare
        else:  # a fix needs more readings than a track does
            enough = active if own.best_claim(target) < TRACKLESS else own.config.seats
            is_needed = is_needed or is_member or readers < enough
        note(own, WEIGHED)
    own.bid = NEEDED if is_needed else min(worth, NEEDED - 1)
    own.is_leaving = own.bid < _WHOLE // active and (may_leave or not is_member or not worth)
    note(own, APPRAISED)
    return not own.is_leaving


def _worth_to(own: Holder, target: Target) -> int:
    config = own.config
    roster = target.roster
    members = roster[SIZE]
    count(work.VALUED, 0, members)
    is_in = False
    for seat in range(MEMBERS, MEMBERS + members):
        is_in = is_in or roster[seat] == config.node
    joint_roster.weigh_rows(roster, own.track, OWN, OWN + ROW)
    if not is_in and members == config.seats and own.track.table[OWN + DISTANCE] > roster[RADIUS]:
        return 0  # the leader would not fuse its readings
    own.gain = _gain(own, target, is_in)
    weighed = own.gain * config.weights[target.place()] >> 8
    return weighed * config.active // (members + (not is_in))


def _gain(own: Holder, target: Target, is_in: bool) -> int:
    """The others' information stands where `added_values` looks for the prior's."""
    table = own.track.table
    roster = target.roster
    scale = table[PRIOR + SCALE] = roster[SUMMED_SCALE]
    shift = min(28, max(0, scale - table[OWN + SCALE]) << 1)
    for term in range(3):
        table[PRIOR + JXX + term] = roster[INFORMATION + term]
        if is_in:
            table[PRIOR + JXX + term] -= table[OWN + JXX + term] >> shift
    xx = table[PRIOR + JXX] = max(0, table[PRIOR + JXX])
    yy = table[PRIOR + JYY] = max(0, table[PRIOR + JYY])
    most = (xx + yy) >> 1
    table[PRIOR + JXY] = max(-most, min(table[PRIOR + JXY], most))
    scores = own.track.scores
    added_values(table, 1, OWN, scores, 0)
    doublings = (scores[1] >> 16) - (scores[0] >> 16)
    if not scores[1] or doublings > 12:
        return 0
    ratio = ((0x10000 + (scores[0] & 0xFFFF)) << 12) // (0x10000 + (scores[1] & 0xFFFF))
    return min(_WHOLE, ratio >> doublings) if doublings >= 0 else _WHOLE
