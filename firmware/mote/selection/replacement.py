"""Who should be active next: what each member adds, a candidate's row, and the replacement itself.

An empty seat is a member that adds nothing, so filling a vacancy is one more replacement.
"""

from micropython import const

from ..core import work
from ..core.config import ANS, NEAREST, RSNS_PAPER
from ..core.layout import MAX_BIDS, OWN, PRIOR, ROW, SEATS, SILENCES
from ..core.tracing import count
from ..estimation import rows
from ..estimation.rows import covering, extreme, rough_sigma
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES, added_values, information, worthwhile_distance

UNSCORED = const(-1)  # in a bid's first score: the row has to be worked out here
NO_ROOM = const(-1)


def score_by_utility(track: Track, seats: int, candidate: int, at: int) -> None:
    added_values(track.table, seats, candidate, track.scores, at)


def own_scores(track: Track) -> int:
    """Where this mote's row starts in `track.scores`; the members' own start at 0."""
    return track.config.seats + 1


def bid_scores(track: Track, bid: int) -> int:
    return (2 + bid) * (track.config.seats + 1)


def columns(track: Track) -> int:
    """ANS admits without replacing, so it has columns only for the members that it kept."""
    return track.members if track.config.selector == ANS else track.size


def score_members(track: Track) -> None:
    config = track.config
    first = PRIOR if config.use_prior else OWN
    information(track.prediction, track.table, first, track.first_bid, config.floor)
    track.score(track, columns(track), THEMSELVES, 0)


def score_self(track: Track) -> bool:
    """Work out this mote's row, after `score_members`. True if it beats a member."""
    track.score(track, columns(track), OWN, own_scores(track))
    return qualifies(track, own_scores(track))


def critical_range(track: Track) -> int:
    """How far from the target a mote can be and still matter, after `score_members`."""
    config = track.config
    radius = config.widest_reach
    if track.needs_help():  # the search widens for as long as the target is missing
        radius += 3 * rough_sigma(track.prediction) + track.travel(track.quiet_ms)
    elif config.selector == NEAREST and _least_added_value(track):
        radius = 0
    elif config.sharpest and config.selector < NEAREST:
        is_ans = config.selector == ANS
        threshold = _ranked(track, 0, config.ans_kappa) if is_ans else _least_added_value(track)
        radius = worthwhile_distance(threshold, config.sharpest, radius)
    return covering(track.table, track.members, radius)


def room_for(track: Track, node: int) -> int:
    """The index at which to store a bid from `node`: its earlier one, a free one, or NO_ROOM."""
    bid = rows.find(track.table, track.first_bid, track.bids, node)
    if bid != rows.ABSENT:
        return bid
    if track.bids == MAX_BIDS:
        return NO_ROOM
    track.bids += 1
    return track.bids - 1


def score_bids(track: Track, all_of_them: bool) -> None:
    end = track.first_bid + track.bids * ROW
    information(track.prediction, track.table, track.first_bid, end, track.config.floor)
    for bid in range(track.bids):
        at = bid_scores(track, bid)
        if all_of_them or track.scores[at] == UNSCORED:
            track.score(track, columns(track), track.first_bid + bid * ROW, at)


def resolve(track: Track) -> None:
    """Give each seat, empty ones first, to the best candidate left that beats its holder."""
    seats = track.size
    scores = track.scores
    first_empty = track.members
    stride = track.config.seats + 1
    taken = 0
    for index in range(seats):
        seat = (first_empty + index) % seats
        if seat >= first_empty and has_enough(track):
            continue
        best = extreme(scores, bid_scores(track, 0) + seat, track.bids, stride, taken, 1)
        if best == rows.ABSENT or scores[bid_scores(track, best) + seat] <= scores[seat]:
            continue
        row = track.first_bid + best * ROW
        if taken and track.config.selector != RSNS_PAPER and not _still_beats(track, row, seat):
            continue
        taken |= 1 << best
        give_seat(track, row, min(seat, track.members))


def has_enough(track: Track) -> bool:
    return track.is_enough is not None and track.is_enough(track, own_scores(track))


def _still_beats(track: Track, row: int, seat: int) -> bool:
    """The matrix was judged against the old set, so two swaps could undo each other."""
    at = own_scores(track)
    track.score(track, track.size, THEMSELVES, at)
    threshold = track.scores[at + seat]
    track.score(track, track.size, row, at)
    return track.scores[at + seat] > threshold


def give_seat(track: Track, row: int, seat: int) -> None:
    count(work.SWAPPED, 1, track.bids)
    track.copy_row(row, SEATS + seat * ROW)
    track.table[SEATS + seat * ROW + SILENCES] = 0
    track.members = max(track.members, seat + 1)


def qualifies(track: Track, at: int) -> bool:
    config = track.config
    if config.selector == ANS:
        is_short = track.members < config.ans_nd
        return _ranked(track, at, 1) > (0 if is_short else _ranked(track, 0, config.ans_kappa))
    for seat in range(track.size):
        if track.scores[at + seat] > track.scores[seat]:
            return True
    return False


def _ranked(track: Track, at: int, rank: int) -> int:
    """The score of that rank in a row; 1 is the highest."""
    above = best = 0
    for _ in range(min(rank, columns(track))):
        best = extreme(track.scores, at, columns(track), 1, above, 1)
        above |= 1 << best
    return track.scores[at + best]


def _least_added_value(track: Track) -> int:
    scores = track.scores
    return scores[extreme(scores, 0, columns(track), 1, 0, -1)]
