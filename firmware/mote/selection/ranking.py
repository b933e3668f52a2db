"""The selectors that rank each mote on its own: nearest, Mahalanobis, and sampling-aware (SAC).

A mote's *merit* takes the place of its score in every seat. 0 means that it cannot sense the
predicted position.
"""

from micropython import const

from ..core import work
from ..core.config import SAC
from ..core.layout import ROW, SEATS
from ..core.tracing import count
from ..estimation.distances import COVERED_SHIFT
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES
from .replacement import bid_scores, give_seat, has_enough

_INCUMBENT = const(15 << COVERED_SHIFT)


def fit_out(track: Track) -> None:
    track.score = score
    track.resolve = keep_best
    if track.config.merit:
        from .own_selector import OwnSelector

        OwnSelector(track)
    else:  # a selector's file has no room to spare for this kernel
        from ..estimation.distances import merit_of

        track.merit = merit_of


def score(track: Track, seats: int, candidate: int, at: int) -> None:
    """As utility.added_values, without the utility at the end."""
    config = track.config
    count(work.RANKED, seats, seats * (config.selector == SAC))
    step = track.step_ms << (28 - config.time_shift)
    for seat in range(seats):
        row = SEATS + seat * ROW if candidate == THEMSELVES else candidate
        merit = track.merit(track.prediction, track.table, row, config.selector, step)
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
