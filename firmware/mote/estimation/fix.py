"""A position from readings alone, to start or restart a track.

This is Gauss-Newton by way of the filter's own update, begun from five places. It gives no answer
when the readings disagree, leave the position loose, or fit two places equally well.
"""

from micropython import const

from ..core.buffers import move
from ..core.fixed import LIMIT, magnitude
from ..core.layout import (
    L00,
    L10,
    L11,
    NIS,
    NIS_ONE,
    NODE_X,
    NODE_Y,
    ROW,
    SEATS,
    SLACK,
    STATE_WORDS,
    TAKEN_AT,
    X,
    Y,
)
from ..core.ticks import since
from ..core.tracing import count
from ..core.work import SEARCHED, UPDATED
from . import rows
from .kalman import forget_velocity, reset
from .rows import rough_sigma
from .track import Track

_STARTS = ((0, 0), (7, 3), (-3, 7), (-7, -3), (3, -7))  # eighths of the motes' spread
_ITERATIONS = const(14)
_FULL_STEPS = const(5)  # later steps are halved, which settles the swing that large misses cause
_MORE_WORK = const(40)  # readings fused in more steps; many readings need few, and cost much
_UNFIT = const(1 << 28)
_FORGIVEN_ABOVE = 6 * NIS_ONE
CLEARLY_WORSE = 5 * NIS_ONE

# Slots of `track.work`: each start's x, y and misfit, then the rest.
_OUTCOME_WORDS = const(3)
SPREAD = const(15)
IMPROVEMENT = const(16)  # how much better the fix explains the readings than `track.estimate` does


def locate(track: Track, now: int, least_motes: int, older_ms: int = 0) -> bool:
    """Fix the position from the seats' and bids' recent readings, into `track.fix`."""
    motes = gather(track, now, older_ms)
    is_imm = track.config.model_words
    is_found = False
    for dropped in range(1 + motes // 4):
        if motes - dropped < least_motes:
            break
        best = _search(track)
        if is_imm and track.suspects_offset(best):
            break
        misfit = misfit_at(track, track.work[best], track.work[best + 1], True)
        if misfit <= (6 + 2 * count_readings(track)) * NIS_ONE:
            track.work[IMPROVEMENT] = misfit_of_estimate(track) - misfit
            is_found = _is_determined(track, best)
            break
        track.table[_highest_row(track, NIS) + SLACK] = -1
    if is_imm:
        track.end_search(motes > 2 and not is_found)
    return is_found


def misfit_at(track: Track, x: int, y: int, is_search: bool) -> int:
    """The summed squared misses, in the units of NIS, if the target were at (x, y)."""
    if not update(track, x, y, 1, is_search):
        return _UNFIT
    return rows.total(track.table, SEATS + NIS, _end(track))


def start_from(track: Track) -> None:
    """Make the fix the estimate. Old readings all lag the same way, so their slack counts whole."""
    move(track.fix, 0, track.estimate, 0, STATE_WORDS)
    slack = track.table[_highest_row(track, SLACK) + SLACK]
    for slot in range(L00, L11 + 1):
        track.estimate[slot] += track.fix[slot] + slack * (slot != L10)
    forget_velocity(track.estimate, track.config.start_speed_sigma)
    if track.config.model_words:
        track.begin()


def misfit_of_estimate(track: Track) -> int:
    """No one reading can decide, or a fix that happened to explain a wild one would win."""
    misfit = misfit_at(track, track.estimate[X], track.estimate[Y], False)
    worst = track.table[_highest_row(track, NIS) + NIS]
    return misfit - max(0, worst - _FORGIVEN_ABOVE)


def _end(track: Track) -> int:
    return track.first_bid + track.bids * ROW


def gather(track: Track, now: int, older_ms: int = 0) -> int:
    """Mark the rows to use by their SLACK, and count them."""
    config = track.config
    motes = 0
    for row in range(SEATS, _end(track), ROW):
        age_ms = since(now, track.table[row + TAKEN_AT])
        track.table[row + SLACK] = -1
        if track.has_reading(row) and 0 <= age_ms <= config.sync_ms + config.hello_ms + older_ms:
            track.table[row + SLACK] = track.travel(age_ms) // 3
            motes += 1
    return motes


def _search(track: Track) -> int:
    """Descend from each start, and return the slot of the best outcome."""
    table = track.table
    west = south = LIMIT
    east = north = -LIMIT
    for row in range(SEATS, _end(track), ROW):
        if table[row + SLACK] >= 0:
            west = min(west, table[row + NODE_X])
            east = max(east, table[row + NODE_X])
            south = min(south, table[row + NODE_Y])
            north = max(north, table[row + NODE_Y])
    spread = min(LIMIT >> 3, max(east - west, north - south, 8))
    if track.area:  # the target of a short baseline is many spreads away
        spread = max(spread, track.area.floor)
    work = track.work
    work[SPREAD] = spread
    best = at = 0
    for eastward, northward in _STARTS:
        work[at] = ((west + east) >> 1) + (spread >> 3) * eastward
        work[at + 1] = ((south + north) >> 1) + (spread >> 3) * northward
        _descend(track, at)
        if work[at + 2] < work[best + 2]:
            best = at
        at += _OUTCOME_WORDS
    return best


def _descend(track: Track, at: int) -> None:
    work = track.work
    for iteration in range(min(_ITERATIONS, _FULL_STEPS - 1 + _MORE_WORK // count_readings(track))):
        if not update(track, work[at], work[at + 1], work[SPREAD] >> 1, True):
            break
        if track.area:
            track.area.confine(track.fix, 0, L00)
        dx = track.fix[X] - work[at]
        dy = track.fix[Y] - work[at + 1]
        damping = 0 if iteration < _FULL_STEPS else 1
        work[at] += dx >> damping
        work[at + 1] += dy >> damping
        if magnitude(dx) + magnitude(dy) < min(track.fix[L00], track.fix[L11]) >> 3:
            break
    work[at + 2] = misfit_at(track, work[at], work[at + 1], True)


def update(track: Track, x: int, y: int, sigma: int, is_search: bool = False) -> bool:
    """Fuse the marked rows into `track.fix`, from a guess of (x, y) that is good to `sigma`."""
    if max(magnitude(x), magnitude(y)) >= LIMIT:
        return False
    reset(track.guess, x, y, sigma, 1)
    count(UPDATED, 0, 1)
    count(SEARCHED, 0, count_readings(track))
    return track.probe(_end(track), is_search) == 0


def _is_determined(track: Track, best: int) -> bool:
    work = track.work
    if track.has_rival and track.has_rival(track, best):
        return False
    if not update(track, work[best], work[best + 1], 4 * work[SPREAD], True):
        return False
    track.fix[X] = work[best]
    track.fix[Y] = work[best + 1]
    sigma = rough_sigma(track.fix)
    for at in range(0, len(_STARTS) * _OUTCOME_WORDS, _OUTCOME_WORDS):
        apart = magnitude(work[at] - work[best]) + magnitude(work[at + 1] - work[best + 1])
        if apart > 4 * sigma and work[at + 2] < work[best + 2] + CLEARLY_WORSE:
            return False
    return 2 * sigma < work[SPREAD]


def count_readings(track: Track) -> int:
    return rows.count_readings(track.table, SEATS, _end(track), 0)


def _highest_row(track: Track, slot: int) -> int:
    row_count = track.config.seats + track.bids
    return SEATS + ROW * rows.extreme(track.table, SEATS + slot, row_count, ROW, 0, 1)
