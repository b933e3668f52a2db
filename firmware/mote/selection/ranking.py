"""The selectors that rank each mote on its own: nearest, Mahalanobis, sampling-aware (SAC), and
any module of this folder that has a `merit`, as docs/extending.md shows.

A mote's *merit* takes the place of its score in every seat. 0 means that it cannot sense the
predicted position.
"""

from micropython import const

from ..core import work
from ..core.config import SAC
from ..core.layout import ROW, SCALE, SEATS
from ..core.tracing import count
from ..estimation.distances import COVERED_SHIFT, merit_of
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES
from .replacement import bid_scores, give_seat, has_enough

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


_INCUMBENT = const(15 << COVERED_SHIFT)


def merit_named(module: str) -> "Callable[[Track, int], int]":
    return __import__(module, globals(), None, ("merit",), 1).merit if module else _by_distance


def _by_distance(track: Track, row: int) -> int:
    step = track.step_ms << (28 - track.config.time_shift)
    return merit_of(track.prediction, track.table, row, track.config.selector, step)


def score(track: Track, seats: int, candidate: int, at: int) -> None:
    """As utility.added_values, without the utility at the end."""
    config = track.config
    count(work.RANKED, seats, seats * (config.selector == SAC))
    for seat in range(seats):
        row = SEATS + seat * ROW if candidate == THEMSELVES else candidate
        merit = track.merit(track, row) if track.table[row + SCALE] else 0
        if merit and config.selector == SAC and candidate == THEMSELVES:
            merit = _INCUMBENT  # a member stays for as long as it can sense the target
        track.scores[at + seat] = merit
    track.scores[at + seats] = 0


def keep_best(track: Track) -> None:
    """While the best candidate beats the worst seat, it takes that seat."""
    scores = track.scores
    while True:
        seats = track.members if has_enough(track) else min(track.members + 1, track.size)
        seat = best = 0
        for other in range(seats):
            if scores[other] <= scores[seat]:
                seat = other
        for bid in range(track.bids):
            if scores[bid_scores(track, bid)] > scores[bid_scores(track, best)]:
                best = bid
        if not track.bids or scores[bid_scores(track, best)] <= scores[seat]:
            return
        scores[seat] = scores[bid_scores(track, best)]
        scores[bid_scores(track, best)] = 0
        give_seat(track, track.first_bid + best * ROW, seat)
