"""Which target a mote serves when several want it (the thesis's DMS, section 4.5.4).

A target's *pull* is its importance over the mote's Mahalanobis distance from its prediction. Pulls
are compared as Q20 logarithms.
"""

from .events import CONTESTED
from .fixed import fraction, ln, mul, polar
from .layout import L00, L10, L11, NODE_X, NODE_Y, OWN, VX, VY, X, Y
from .native import ptr32, viper
from .ticks import later, since
from .track import SHARING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .lane import Lane


def is_outdone(lane: "Lane") -> bool:
    """Whether this mote has a seat with a track that pulls harder than `lane`'s."""
    team = lane.team
    for rival in team.lanes:
        if rival is not lane and rival.is_seated():
            # Both are judged at one instant, so that each gets the opposite answer of the other.
            lag_ms = since(_predicted_for(rival), _predicted_for(lane))
            lead = _pull(rival, -lag_ms) - _pull(lane, lag_ms)
            outdone = lead > 0 or (lead == 0 and rival.index < lane.index)
            team.contest[0] = rival.index
            team.contest[1] = lag_ms
            team.contest[2] = 1 if outdone else 0
            lane.note(CONTESTED)
            if outdone:
                return True
    return False


def _predicted_for(lane: "Lane") -> int:
    track = lane.track
    return track.at if track.stage == SHARING else later(track.at, track.step_ms)


def _pull(lane: "Lane", ahead_ms: int) -> int:
    config = lane.config
    step = max(0, min(ahead_ms, 2 * config.period_ms)) << (28 - config.time_shift)
    return config.importance[lane.index] - _remoteness(
        lane.track.prediction, lane.track.table, step
    )


@viper
def _remoteness(prediction: ptr32, table: ptr32, step: int) -> int:
    """The Q20 logarithm of this mote's Mahalanobis distance, with the mean moved on by `step`.

    (dx, dy) is turned into two uncorrelated lengths, each scaled to the narrower one's `sigma`.
    """
    dx = table[OWN + NODE_X] - prediction[X] - mul(prediction[VX], step)
    dy = table[OWN + NODE_Y] - prediction[Y] - mul(prediction[VY], step)
    _, cosine, sine = polar(prediction[L00], prediction[L10])
    sigma = mul(prediction[L11], cosine) | 1
    dy = mul(dy >> 1, cosine) - mul(dx >> 1, sine)  # halved, to stay inside what polar takes
    dx >>= 1
    if sigma < prediction[L00]:
        dx = mul(dx, fraction(sigma, prediction[L00]))
    else:
        dy = mul(dy, fraction(prediction[L00] | 1, sigma))
        sigma = prediction[L00] | 1
    length, _, _ = polar(dx, dy)
    return ln(length | 1) - ln(sigma)
