"""The square-root extended Kalman filter: constant velocity, scalar readings.

The covariance is kept as a triangular root and changed only by rotations, so it cannot turn
indefinite, and sigmas from centimetres to kilometres fit one format.
"""

from micropython import const

from ..core.fixed import (
    LIMIT,
    ONE,
    fraction,
    heading,
    headroom,
    inline_mul,
    ln,
    magnitude,
    mul,
    polar,
    quotient,
    root,
    stretch,
    wrap,
)
from ..core.layout import (
    BEARING,
    HEIGHT,
    KINDS,
    L00,
    L10,
    L11,
    L20,
    L21,
    L22,
    L30,
    L31,
    L32,
    L33,
    NIS,
    NO_READING,
    NODE_X,
    NODE_Y,
    RANGE,
    READINGS,
    ROW,
    SIGMA_ONE,
    SIGMAS,
    SLACK,
    STATE_WORDS,
    VERDICT,
    VX,
    VY,
    WORK_WORDS,
    X,
    Y,
)
from ..core.native import inline, ptr32, viper

OUT_OF_RANGE = const(-1)
NO_GATE = 32 * SIGMA_ONE  # innovations are counted up to here, so this refuses nothing
_COLUMNS = const(6)


@inline
def _status(state: ptr32) -> int:
    status = 0
    for slot in range(STATE_WORDS):
        if magnitude(state[slot]) >= LIMIT:
            status = OUT_OF_RANGE
    return status


@viper
def predict(estimate: ptr32, prediction: ptr32, work: ptr32, step: int, kick: int) -> int:
    """Carry `estimate` forward into `prediction`. Returns 0, or OUT_OF_RANGE.

    `step` is the time ahead in Q28 time units, and `kick` the sigma of the velocity's change
    over it. `work` takes the 4 x 6 matrix [F L, G], whose square is the predicted covariance;
    Gram-Schmidt on its rows leaves the new triangular root.
    """
    for slot in range(WORK_WORDS):
        work[slot] = 0
    for axis in range(2):
        prediction[X + axis] = estimate[X + axis] + mul(estimate[VX + axis], step)
        prediction[VX + axis] = estimate[VX + axis]
    work[0] = estimate[L00]
    work[_COLUMNS] = estimate[L10]
    work[_COLUMNS + 1] = estimate[L11]
    for column in range(L22 - L20 + 1):
        work[2 * _COLUMNS + column] = estimate[L20 + column]
    for column in range(L33 - L30 + 1):
        work[3 * _COLUMNS + column] = estimate[L30 + column]
    for slot in range(2 * _COLUMNS):
        if work[slot + 2 * _COLUMNS]:
            work[slot] += mul(work[slot + 2 * _COLUMNS], step)
    work[4] = mul(kick, step >> 1)
    work[_COLUMNS + 5] = work[4]
    work[2 * _COLUMNS + 4] = kick
    work[3 * _COLUMNS + 5] = kick

    for row in range(4):
        first = row * _COLUMNS
        bits = 1
        for slot in range(first, first + _COLUMNS):
            bits |= magnitude(work[slot])
        if bits >= LIMIT:
            return OUT_OF_RANGE
        shift = headroom(bits) - 1  # six squares must fit
        square = 0
        for slot in range(first, first + _COLUMNS):
            entry = work[slot] << shift
            if entry:
                square += inline_mul(entry, entry)
        if square < ONE >> 2:
            square = (square << 2) | ((ONE >> 2) if square == 0 else 0)
            shift += 1
        length = root(square)
        prediction[L00 + (row * (row + 3) >> 1)] = (length + (1 << shift >> 1)) >> shift
        if row == 3:
            break
        for slot in range(first, first + _COLUMNS):
            if work[slot]:
                work[slot] = quotient(work[slot] << shift, length)
        for below in range(row + 1, 4):
            gap = (below - row) * _COLUMNS
            along = 0
            for slot in range(first, first + _COLUMNS):
                if work[slot]:
                    along += inline_mul(work[slot + gap], work[slot])
            prediction[L00 + (below * (below + 1) >> 1) + row] = along
            for slot in range(first, first + _COLUMNS):
                if work[slot]:
                    work[slot + gap] -= inline_mul(along, work[slot])
    return _status(prediction)


@viper
def fuse(
    estimate: ptr32, prediction: ptr32, table: ptr32, first: int, end: int, floor: int, gate: int
) -> int:
    """Update `prediction` into `estimate` with the readings in table rows `first` to `end`.

    Returns 0, or OUT_OF_RANGE, and fills in each row's VERDICT and NIS. A row with a negative
    SLACK is passed over. Distances count as at least `floor`; `gate` is in Q8 sigmas.

    Every reading becomes a `miss` with a `sigma`, both lengths, along the Q28 vector (ux, uy).
    All are linearised at the prediction, so the result equals the sum of their information.
    """
    for slot in range(STATE_WORDS):
        estimate[slot] = prediction[slot]
    for row in range(first, end, ROW):
        table[row + VERDICT] = 0
        table[row + NIS] = 0
        if table[row + SLACK] < 0:
            continue
        dx = prediction[X] - table[row + NODE_X]
        dy = prediction[Y] - table[row + NODE_Y]
        ground, cosine, sine = polar(dx, dy)
        for kind in range(KINDS):
            reading = table[row + READINGS + kind]
            if reading == NO_READING:
                continue
            sigma = table[row + SIGMAS + kind]
            distance = ground
            if kind == BEARING:
                ux = -sine
                uy = cosine
                miss = wrap(reading - heading(cosine, sine))
            else:
                ux = cosine
                uy = sine
                if table[row + HEIGHT]:
                    distance, slope, _ = polar(ground, table[row + HEIGHT])
                    ux = mul(ux, slope)
                    uy = mul(uy, slope)
                miss = reading - distance
            if kind != RANGE:
                if distance < floor:
                    distance = floor
                if kind != BEARING:
                    miss = reading - ln(distance)
                miss = stretch(distance, miss)
                sigma = stretch(distance, sigma)
            sigma += table[row + SLACK]
            if sigma >= ONE >> 1 or magnitude(miss) >= ONE:
                table[row + VERDICT] |= 1 << (KINDS + kind)
                table[row + NIS] += NO_GATE * NO_GATE >> 12
                continue
            if sigma < 1:
                sigma = 1
            miss -= mul(estimate[X] - prediction[X], ux) + mul(estimate[Y] - prediction[Y], uy)

            # Two rotations fold L'u into sigma; `spread` ends as the innovation's own sigma.
            spread, cos1, sin1 = polar(sigma, mul(estimate[L11], uy))
            spread, cos0, sin0 = polar(spread, mul(estimate[L00], ux) + mul(estimate[L10], uy))
            doublings = 0  # the innovation is `innovation` * 2^doublings sigmas, in Q28
            while (miss if miss > 0 else -miss) >> doublings > spread:
                doublings += 1
            innovation = fraction(miss >> doublings, spread)
            size = NO_GATE
            if doublings < 5:
                size = magnitude(innovation) >> (20 - doublings)
            table[row + NIS] += size * size >> 12
            if size > gate:
                table[row + VERDICT] |= 1 << (KINDS + kind)
                continue
            table[row + VERDICT] |= 1 << kind

            for axis in range(4):
                slot = L00 + (axis * (axis + 1) >> 1)
                entry = estimate[slot]
                gain = inline_mul(entry, sin0)
                entry = inline_mul(entry, cos0)
                if axis:
                    turned = inline_mul(estimate[slot + 1], sin1)
                    estimate[slot + 1] = inline_mul(estimate[slot + 1], cos1)
                    gain += inline_mul(turned, cos0)
                    entry -= inline_mul(turned, sin0)
                estimate[slot] = entry
                change = inline_mul(gain, innovation)
                if magnitude(change) > LIMIT >> doublings:
                    return OUT_OF_RANGE
                estimate[axis] += change << doublings
                if magnitude(estimate[axis]) >= LIMIT:
                    return OUT_OF_RANGE
            if estimate[L00] < 1:
                estimate[L00] = 1
            if estimate[L11] < 1:
                estimate[L11] = 1
    return _status(estimate)


@viper
def is_sound(words: ptr32, at: int) -> int:
    """1 if the state at `at` is in range and its covariance is positive definite, else 0."""
    for slot in range(at, at + STATE_WORDS):
        if magnitude(words[slot]) >= LIMIT:
            return 0
    if words[at + L00] < 1 or words[at + L11] < 1 or words[at + L22] < 1 or words[at + L33] < 1:
        return 0
    return 1


def reset(state: ptr32, x: int, y: int, position_sigma: int, velocity_sigma: int) -> None:
    """Make `state` a target at rest at (x, y), with uncorrelated errors."""
    state[X] = x
    state[Y] = y
    state[L10] = 0
    state[L00] = state[L11] = position_sigma
    forget_velocity(state, velocity_sigma)


def forget_velocity(state: ptr32, sigma: int) -> None:
    state[VX] = state[VY] = 0
    state[L20] = state[L21] = state[L30] = state[L31] = state[L32] = 0
    state[L22] = state[L33] = sigma
