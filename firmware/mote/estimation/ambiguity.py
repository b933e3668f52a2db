"""Ranges from motes in a line fit two places, one on each side of it. Unless the prediction or the
area settles the side, the filter would pick one and be sure of it. So such ranges are left out: the
track coasts, and asks for help. A site with bearings does not load this."""

from micropython import const

from ..core.fixed import fraction, mul
from ..core.layout import (
    KINDS,
    L00,
    L10,
    L11,
    NODE_X,
    NODE_Y,
    ROW,
    SEATS,
    SLACK,
    TAKEN_AT,
    VERDICT,
    X,
    Y,
)
from ..core.ticks import since
from .rows import REFUSED_READINGS, fill, tally
from .track import Track
from .utility import length_of

_SURE_SIGMAS = const(4)


def withhold(track: Track, has_fused: bool) -> bool:
    """Before fusing, of two ranges. After it, of those that were fused if any other was refused:
    that one may be the only witness to the side. True if it has left the readings out."""
    table = track.table
    end = SEATS + track.members * ROW
    if has_fused:
        tally(table, track.members, track.work)
        if not track.work[REFUSED_READINGS]:
            return False
    one = other = length = 0
    for row in range(SEATS, end, ROW):
        if has_fused:
            is_used = 0 < table[row + VERDICT] < 1 << KINDS
        else:
            is_used = table[row + SLACK] >= 0
            # Where a tag asks the motes in turn, a third has spoken in the round before.
            is_recent = since(track.at, table[row + TAKEN_AT]) < track.step_ms
            if other if is_used else is_recent and track.has_reading(row):
                return False
        if is_used:
            one = one or row
            dx = table[row + NODE_X] - table[one + NODE_X]
            dy = table[row + NODE_Y] - table[one + NODE_Y]
            if length_of(dx, dy) > length:
                other = row
                length = length_of(dx, dy)
                normal_x = fraction(-dy, length + 1)
                normal_y = fraction(dx, length + 1)
    if not other:
        return False
    line = mul(table[one + NODE_X], normal_x) + mul(table[one + NODE_Y], normal_y)
    for row in range(SEATS, end if has_fused else 0, ROW):
        off_line = mul(table[row + NODE_X], normal_x) + mul(table[row + NODE_Y], normal_y) - line
        if 0 < table[row + VERDICT] < 1 << KINDS and abs(off_line) > length >> 4:
            return False
    state = track.prediction
    off_line = mul(state[X], normal_x) + mul(state[Y], normal_y) - line
    across = mul(state[L00], normal_x) + mul(state[L10], normal_y)
    if abs(off_line) // _SURE_SIGMAS > length_of(across, mul(state[L11], normal_y)):
        return False
    x = state[X] - 2 * mul(off_line, normal_x)
    if track.area and not track.area.contains(x, state[Y] - 2 * mul(off_line, normal_y)):
        return False
    fill(table, SEATS + SLACK, track.first_bid, -1)
    return True
