"""Autonomous node selection: keep the best few, then admit every candidate that qualifies."""

from ..core import work
from ..core.layout import ROW, SEATS
from ..core.tracing import count
from ..estimation.rows import swap_seats
from ..estimation.track import Track
from ..estimation.utility import added_values
from .replacement import bid_scores, give_seat, qualifies


def keep_best(track: Track) -> None:
    """The search stage of ANS, after `score_members`: the best pair, then one at a time."""
    kept = track.config.ans_nd
    if track.members <= kept:
        return
    _seat_best_pair(track)
    for seat in range(2, kept):
        best = best_other = -1
        for other in range(seat, track.members):
            utility = _utility_with(track, seat, other)
            if utility > best:
                best = utility
                best_other = other
        swap_seats(track.table, seat, best_other)
    track.vacate_from(kept)


def _utility_with(track: Track, seats: int, other: int) -> int:
    """Of the first `seats` members and one other."""
    count(work.PAIRS, 0, seats + 1)
    added_values(track.table, seats + 1, SEATS + other * ROW, track.scores, 0)
    return track.scores[seats + 1]


def _seat_best_pair(track: Track) -> None:
    best = -1
    best_one = best_other = 0
    for one in range(track.members - 1):
        swap_seats(track.table, 0, one)
        for other in range(one + 1, track.members):
            utility = _utility_with(track, 1, other)
            if utility > best:
                best = utility
                best_one = one
                best_other = other
        swap_seats(track.table, 0, one)
    swap_seats(track.table, 0, best_one)
    swap_seats(track.table, 1, best_other)


def admit(track: Track) -> None:
    admitted = 0
    for bid in range(track.bids):
        if qualifies(track, bid_scores(track, bid)):
            admitted |= 1 << bid
    for bid in range(track.bids):
        if admitted >> bid & 1 and track.members < track.config.seats:
            give_seat(track, track.first_bid + bid * ROW, track.members)
