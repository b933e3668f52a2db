"""What each mote's reading would be worth at the predicted position.

The utility of a set is det(A) / tr(A) for its summed information A, which is one over the trace
of the position covariance that it would leave. Utilities span many decades, so they are kept as
*scores*: (E << 16) + f stands for (1 + f / 2^16) * 2^(E - 80) per length unit squared, and 0 for
nothing. Scores compare as plain integers.
"""

from micropython import const

from ..core.fixed import ONE, fraction, headroom, inline_mul, mul, polar, quotient, root, stretch
from ..core.layout import (
    BEARING,
    DISTANCE,
    HEIGHT,
    JXX,
    JXY,
    JYY,
    KINDS,
    L00,
    L10,
    L11,
    NODE,
    NODE_X,
    NODE_Y,
    PRIOR,
    RANGE,
    REACH,
    ROW,
    SCALE,
    SEATS,
    SIGMAS,
    X,
    Y,
)
from ..core.native import inline, ptr32, viper

THEMSELVES = const(-1)


@inline
def _shift_between(scale: int, lower_scale: int) -> int:
    shift = (scale - lower_scale) << 1
    return shift if shift < 28 else 28


@viper
def _utility(xx: int, xy: int, yy: int) -> int:
    utility = 0
    trace = xx + yy
    if trace > 0:
        shift = headroom(trace)
        trace <<= shift
        utility = inline_mul(yy, quotient(xx << shift, trace))
        utility -= inline_mul(xy, quotient(xy << shift, trace))
    return utility


@viper
def _score(mantissa: int, scale: int) -> int:
    score = 0
    if mantissa > 0:
        shift = headroom(mantissa)
        score = ((2 * scale + 28 - shift) << 16) + ((mantissa << shift >> 11) & 0xFFFF)
    return score


@viper
def information(prediction: ptr32, table: ptr32, first: int, end: int, floor: int) -> None:
    """Fill in DISTANCE and the information of table rows `first` to `end`.

    A row's information is the sum of u u' / sigma^2 over its sensors, where (ux, uy) and `sigma`
    are as in kalman.fuse. The PRIOR row gets the inverse of the predicted position covariance,
    which is the same sum over the two rows of the inverse root. Each term is at most 2^23.
    """
    for row in range(first, end, ROW):
        dx = prediction[X] - table[row + NODE_X]
        dy = prediction[Y] - table[row + NODE_Y]
        kinds = KINDS
        if row == PRIOR:
            dx = prediction[L00]
            dy = prediction[L10]
            kinds = 2
        ground, cosine, sine = polar(dx, dy)
        if row != PRIOR and (table[row + NODE] == 0 or 0 < table[row + REACH] < ground):
            kinds = 0
        xx = 0
        xy = 0
        yy = 0
        scale = 0
        for kind in range(kinds):
            ux = -sine
            uy = cosine
            if row == PRIOR:
                sigma = mul(prediction[L11], cosine)
                if kind:
                    ux = ONE
                    uy = 0
                    sigma = dx
            else:
                sigma = table[row + SIGMAS + kind]
                if sigma == 0:
                    continue
                distance = ground
                if kind != BEARING:
                    ux = cosine
                    uy = sine
                    if table[row + HEIGHT]:
                        distance, slope, _ = polar(ground, table[row + HEIGHT])
                        ux = mul(ux, slope)
                        uy = mul(uy, slope)
                if kind != RANGE:
                    sigma = stretch(distance if distance > floor else floor, sigma)
            if sigma < 1:
                sigma = 1
            shift = headroom(sigma) + 1
            weight = quotient(ONE >> 1, sigma << (shift - 1))
            if shift > scale:
                older = _shift_between(shift, scale)
                xx >>= older
                xy >>= older
                yy >>= older
                scale = shift
            elif shift < scale:
                weight >>= scale - shift
            ux = mul(ux, weight)
            uy = mul(uy, weight)
            xx += mul(ux, ux) >> 5
            xy += mul(ux, uy) >> 5
            yy += mul(uy, uy) >> 5
        table[row + DISTANCE] = ground
        table[row + JXX] = xx
        table[row + JXY] = xy
        table[row + JYY] = yy
        table[row + SCALE] = scale


@viper
def added_values(table: ptr32, seats: int, candidate: int, scores: ptr32, at: int) -> None:
    """Score what the row `candidate` would add in each seat, into `scores` from `at` on.

    That is its row of the replacement matrix. With THEMSELVES, it is what each member adds in its
    own seat. One more score follows: the utility of the set last tried.
    """
    end = SEATS + seats * ROW
    for seat in range(seats):
        vacated = SEATS + seat * ROW
        newcomer = vacated if candidate == THEMSELVES else candidate
        scale = table[newcomer + SCALE]
        for row in range(SEATS - ROW, end, ROW):
            source = PRIOR if row < SEATS else row
            if row != vacated and table[source + SCALE] > scale:
                scale = table[source + SCALE]
        xx = 0
        xy = 0
        yy = 0
        for row in range(SEATS - ROW, end, ROW):
            if row != vacated:
                source = PRIOR if row < SEATS else row
                shift = _shift_between(scale, table[source + SCALE])
                xx += table[source + JXX] >> shift
                xy += table[source + JXY] >> shift
                yy += table[source + JYY] >> shift
        without = _utility(xx, xy, yy)
        shift = _shift_between(scale, table[newcomer + SCALE])
        xx += table[newcomer + JXX] >> shift
        xy += table[newcomer + JXY] >> shift
        yy += table[newcomer + JYY] >> shift
        together = _utility(xx, xy, yy)
        score = _score(together - without, scale)
        if score == 0 and table[newcomer + SCALE]:
            score = 1  # any mote that can sense the target is better than one that cannot
        scores[at + seat] = score
        if seat == seats - 1:
            scores[at + seats] = _score(together, scale)


def length_of(dx: int, dy: int) -> int:
    length, _, _ = polar(dx, dy)
    return length


def worthwhile_distance(score: int, sigma: int, most: int) -> int:
    """How far off a mote can be and still add `score`: 1 / (sigma sqrt(score)), or `most`.

    `sigma` is its noise per unit of distance, in Q20.
    """
    exponent = score >> 16
    product = mul(sigma, root((0x10000 + (score & 0xFFFF)) << (10 + (exponent & 1))))
    if product < 1:
        return most
    normal = headroom(product)
    shift = (exponent >> 1) - 4 - normal
    if shift < 2:
        return most
    distance = (fraction(ONE >> 1, product << normal) >> (shift if shift < 29 else 29)) + 1
    return distance if distance < most else most
