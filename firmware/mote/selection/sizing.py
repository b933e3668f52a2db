"""The group size that adapts to an accuracy goal (thesis, section 3.9.3).

The goal is a utility. Members leave while the rest still meet it, and seats open while they do not.
"""

from ..core.layout import ROW, SEATS
from ..estimation.rows import swap_seats
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES, added_values


def resize(track: Track) -> None:
    """After replacement.score_members."""
    config = track.config
    while track.members > config.least_seats:
        added_values(track.table, track.members, THEMSELVES, track.scores, 0)
        weakest = 0
        for seat in range(track.members):
            if track.scores[seat] <= track.scores[weakest]:
                weakest = seat
        last = track.members - 1
        swap_seats(track.table, weakest, last)
        added_values(track.table, last, SEATS + (last - 1) * ROW, track.scores, 0)
        swap_seats(track.table, weakest, last)
        if track.scores[last] < config.goal:
            break
        track.unseat(weakest)
    track.size = track.members if is_enough(track, 0) else config.seats


def is_enough(track: Track, scratch_at: int) -> bool:
    added_values(track.table, track.members, THEMSELVES, track.scores, scratch_at)
    reached = track.scores[scratch_at + track.members] >= track.config.goal
    return reached and track.members >= track.config.least_seats
