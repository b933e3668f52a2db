"""Ranges and RSSI from motes in a line fit the target's mirror image as well as the target."""

from ..core.fixed import ONE, fraction, mul
from ..core.layout import NODE_X, NODE_Y, ROW, SEATS, SLACK
from . import fix
from .rows import rough_sigma
from .track import Track
from .utility import length_of


def has_rival(track: Track, best: int) -> bool:
    """Whether the search's best outcome has a mirror image that nothing rules out.

    A fix on the line counts too: the filter would then pick a side by chance.
    """
    table = track.table
    work = track.work
    end = track.first_bid + track.bids * ROW
    one = _farthest(track, work[best], work[best + 1])
    other = _farthest(track, table[one + NODE_X], table[one + NODE_Y])
    dx = table[other + NODE_X] - table[one + NODE_X]
    dy = table[other + NODE_Y] - table[one + NODE_Y]
    length = length_of(dx, dy) + 1
    normal_x = fraction(-dy, length)
    normal_y = fraction(dx, length) if length > 1 else ONE
    line = mul(table[one + NODE_X], normal_x) + mul(table[one + NODE_Y], normal_y)
    for row in range(SEATS, end, ROW):
        off_line = mul(table[row + NODE_X], normal_x) + mul(table[row + NODE_Y], normal_y) - line
        if table[row + SLACK] >= 0 and abs(off_line) > length >> 4:
            return False

    off_line = mul(work[best], normal_x) + mul(work[best + 1], normal_y) - line
    x = work[best] - 2 * mul(off_line, normal_x)
    y = work[best + 1] - 2 * mul(off_line, normal_y)
    if track.area and not track.area.contains(x, y):
        return False
    if fix.misfit_at(track, x, y, True) >= work[best + 2] + fix.CLEARLY_WORSE:
        return False
    if not track.area:
        return True
    # In a corridor with motes down its middle, the side is moot if the sensors cannot tell it.
    for row in range(SEATS, end, ROW):
        table[row + SLACK] = min(table[row + SLACK], 0)
    fix.update(track, work[best], work[best + 1], length, True)
    return not track.area.is_narrow(normal_x, normal_y, line, rough_sigma(track.fix))


def _farthest(track: Track, x: int, y: int) -> int:
    table = track.table
    farthest = SEATS
    most = -1
    for row in range(SEATS, track.first_bid + track.bids * ROW, ROW):
        distance = length_of(table[row + NODE_X] - x, table[row + NODE_Y] - y)
        if table[row + SLACK] >= 0 and distance > most:
            farthest = row
            most = distance
    return farthest
