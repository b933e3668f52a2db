"""When a round takes bids, and for how long. Followers sleep through the rounds that take none."""

from micropython import const

from ..core.fixed import mul
from ..core.layout import DISTANCE, L22, L33, ROW, SEATS, VX, VY
from ..estimation import rows
from ..estimation.track import CUSUM_LIMIT, TRACKING, Track
from ..estimation.utility import length_of

_MOST_ROUNDS = const(64)
_FIRST_ROUNDS = const(2)  # whoever called first has founded the track, not whoever is best
_DISTANCE_PER_TRAVEL = const(4)


def rounds_to_wait(track: Track) -> int:
    """While the prediction holds: until the target has gone a quarter of the members' distance."""
    config = track.config
    if not (config.duty_cycled and config.longest_nap_ms):
        return 1
    if config.seats_all and track.members == config.seats:
        return _MOST_ROUNDS
    if track.status != TRACKING:
        return 1 if track.quiet_ms < config.sync_ms else _MOST_ROUNDS
    if track.cusum > CUSUM_LIMIT >> 1:
        return 1
    state = track.estimate
    if track.needs_help():
        return 2 - rows.is_huddled(track.table, track.members, state, 0)
    speed = length_of(state[VX], state[VY]) + ((state[L22] + state[L33]) >> 1)
    travel = mul(speed, config.period_ms << (28 - config.time_shift)) + 1
    rounds = (_mean_distance(track) // _DISTANCE_PER_TRAVEL + (travel >> 1)) // travel
    return 1 if rounds < 1 else rounds if rounds < _MOST_ROUNDS else _MOST_ROUNDS


def _mean_distance(track: Track) -> int:
    table = track.table
    members = track.members
    distance = 0
    for slot in range(SEATS + DISTANCE, SEATS + members * ROW, ROW):
        distance += table[slot] // members
    return distance


def positions(track: Track) -> int:
    """Moments to bid at. Few will do for a radio that senses the carrier, unless all may bid."""
    config = track.config
    if not config.few_positions:
        return config.bid_positions
    is_unsettled = track.round < _FIRST_ROUNDS or track.members < track.size
    many_may_bid = not config.seats_all and (is_unsettled or track.needs_help())
    return config.bid_positions if many_may_bid else config.few_positions
