"""The kernels that keep an estimate in a polygon. `corners` has x and y, and ends as it begins."""

from ..core.fixed import LIMIT, ONE, fraction, mul, polar
from ..core.native import ptr32, viper
from .kalman import OUT_OF_RANGE


@viper
def contains(corners: ptr32, words: int, x: int, y: int) -> int:
    inside = 0
    for at in range(0, words - 2, 2):
        below = y - corners[at + 1]
        above = corners[at + 3] - y
        if below < 0 and above <= 0:
            below = -below
            above = -above
        elif below < 0 or above <= 0:
            continue
        if x < corners[at] + mul(corners[at + 2] - corners[at], fraction(below, below + above)):
            inside ^= 1
    return inside


def _times_ratio(value: int, top: int, bottom: int) -> int:
    """value * top / bottom, or LIMIT if that is out of range."""
    doublings = 0
    while abs(top) >> doublings > bottom:
        doublings += 1
    product = mul(value, fraction(top >> doublings, bottom))
    return LIMIT if abs(product) >= LIMIT >> doublings else product << doublings


def project(corners: ptr32, words: int, state: ptr32, at: int, states: int) -> int:
    """Move the mean at `at` to the likeliest place on the edge. Returns 0, or OUT_OF_RANGE.

    Each corner becomes (u, v): two uncorrelated lengths from the mean, both scaled to the narrower
    one's sigma. There the likeliest place is the nearest. The other states follow by regression.
    """
    root_at = at + states
    sigma_x = state[root_at] if state[root_at] > 0 else 1
    sigma_y = state[root_at + 2] if state[root_at + 2] > 0 else 1  # given x
    _, cosine, sine = polar(sigma_x, state[root_at + 1])
    across = mul(sigma_y, cosine) | 1
    u_scale = ONE
    v_scale = ONE
    if across < sigma_x:
        u_scale = fraction(across, sigma_x)
    else:
        v_scale = fraction(sigma_x, across)
    least = ONE << 1
    move_x = 0
    move_y = 0
    last_u = 0
    last_v = 0
    for slot in range(0, words, 2):
        dx = corners[slot] - state[at]
        dy = corners[slot + 1] - state[at + 1]
        u = mul(dx, u_scale)
        v = mul(mul(dy, cosine) - mul(dx, sine), v_scale)
        if slot:
            length, along_u, along_v = polar(last_u - u, last_v - v)
            along = 0 - mul(u, along_u) - mul(v, along_v)
            along = 0 if along < 0 else along if along < length else length
            distance, _, _ = polar(u + mul(along, along_u), v + mul(along, along_v))
            if distance < least:
                least = distance
                along = fraction(along, length if length else 1)
                move_x = dx + mul(corners[slot - 2] - corners[slot], along)
                move_y = dy + mul(corners[slot - 1] - corners[slot + 1], along)
        last_u = u
        last_v = v

    state[at] += move_x
    state[at + 1] += move_y
    move_y -= _times_ratio(state[root_at + 1], move_x, sigma_x)
    for row in range(2, states):
        for column in range(2):
            change = _times_ratio(
                state[root_at + (row * (row + 1) >> 1) + column],
                move_y if column else move_x,
                sigma_y if column else sigma_x,
            )
            state[at + row] += change
            if change == LIMIT or abs(state[at + row]) >= LIMIT:
                return OUT_OF_RANGE
    return 0
