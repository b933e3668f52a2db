"""Two ranges fit two places, one on each side of the line through their motes. A site with
bearings does not load this."""

from micropython import const

from ..core.fixed import fraction, mul
from ..core.layout import (
    L00,
    L10,
    L11,
    NODE_X,
    NODE_Y,
    ROW,
    SEATS,
    SLACK,
    TAKEN_AT,
    X,
    Y,
)
from ..core.ticks import since
from .rows import fill
from .track import Track
from .utility import length_of

_SURE_SIGMAS = const(4)


def withhold(track: Track) -> None:
    """Before fusing: leave a pair of ranges out, unless the prediction or the area settles the
    side. The filter would pick one and be sure of it. The track coasts, and so asks for help."""
    table = track.table
    one = other = 0
    for row in range(SEATS, SEATS + track.members * ROW, ROW):
        is_fresh = table[row + SLACK] >= 0
        # Where a tag asks the motes in turn, a third has spoken in the round before.
        is_recent = since(track.at, table[row + TAKEN_AT]) < track.step_ms and track.has_reading(
            row
        )
        if is_fresh and not other:
            other = one
            one = row
        elif is_fresh or is_recent:
            return
    if not other:
        return
    dx = table[other + NODE_X] - table[one + NODE_X]
    dy = table[other + NODE_Y] - table[one + NODE_Y]
    length = length_of(dx, dy) + 1
    normal_x = fraction(-dy, length)
    normal_y = fraction(dx, length)
    state = track.prediction
    off_line = mul(state[X] - table[one + NODE_X], normal_x)
    off_line += mul(state[Y] - table[one + NODE_Y], normal_y)
    across = mul(state[L00], normal_x) + mul(state[L10], normal_y)
    if abs(off_line) // _SURE_SIGMAS > length_of(across, mul(state[L11], normal_y)):
        return
    x = state[X] - 2 * mul(off_line, normal_x)
    if not track.area or track.area.contains(x, state[Y] - 2 * mul(off_line, normal_y)):
        fill(table, SEATS + SLACK, track.first_bid, -1)
