"""The kernels that turn readings into lines (see slots.py), and update a model with those."""

from micropython import const

from ..core.fixed import (
    LIMIT,
    ONE,
    fraction,
    heading,
    inline_mul,
    ln,
    magnitude,
    mul,
    polar,
    stretch,
    wrap,
)
from ..core.layout import (
    BEARING,
    DETAILS,
    HEIGHT,
    KINDS,
    L00,
    L10,
    L11,
    NIS,
    NO_READING,
    NODE,
    NODE_X,
    NODE_Y,
    OWN,
    PRIOR,
    RANGE,
    READINGS,
    ROW,
    RSSI,
    SIGMAS,
    SLACK,
    VERDICT,
    VX,
    VY,
    X,
    Y,
)
from ..core.native import inline, ptr32, viper
from ..estimation.kalman import NO_GATE
from .mixing import MOST_AVERAGED, square_root
from .slots import (
    AGE_BITS,
    AGE_SHIFT,
    AGE_UNIT,
    AVERAGED,
    FLOOR,
    GATE,
    INNOVATION,
    INNOVATION_SHIFT,
    LAG_PRODUCT,
    LINE_ROOM,
    LINE_WORDS,
    MEAN_SQUARE,
    MISS,
    MODEL_WORDS,
    MOST_STATES,
    MOTION_STATES,
    OFFSET_STATE,
    OFFSET_TOLERANCES,
    OWN_INNOVATION,
    RANGE_TO_MOTE,
    SIGMA,
    SOURCE,
    STATES,
)

# How `update` treats the lines.
GATING = const(0)  # with robust weights; it decides which are refused
GATED = const(1)  # with robust weights, and without those
PLAIN = const(2)

FAILED = const(-(1 << 29))

# What `assess` finds, as bits.
CURVED = const(1)  # the estimate has moved so far that the lines no longer hold there
WIDE = const(2)  # nor do they over the spread of the point at which they were made
DETERMINED = const(4)  # there are enough bearings and ranges to fix a place
ANY_REFUSED = const(8)

_HALF_ROOT_2 = const(189812531)  # Q28
_RADIAN = const(1 << 20)
_MOST_OVERSHOOT = ONE // 5 * 3
_HUBER = const(2 << 16)  # Q16 sigmas
_MOST_SIZE = NO_GATE << 8
_MOST_REMEMBERED = const(63 << 12)  # an innovation, in Q16 sigmas


@inline
def _position_sigma(state: ptr32) -> int:
    length, _, _ = polar(state[L00], state[L10])
    length, _, _ = polar(length, state[L11])
    return length


@viper
def linearise(
    point: ptr32, table: ptr32, first: int, end: int, lines: ptr32, setup: ptr32, blurs: int
) -> int:
    """Make lines of the readings in rows `first` to `end`, and return their words.

    As kalman.fuse does, at the state `point`. If it `blurs`, each reading is taken at its own age,
    and allows for the curvature over the point's spread.
    """
    spread = _position_sigma(point)
    spread *= blurs
    line = 0
    for row in range(first, end, ROW):
        table[row + VERDICT] = 0
        table[row + NIS] = 0
        for kind in range(KINDS):
            reading = table[row + READINGS + kind]
            if reading == NO_READING or table[row + SLACK] < 0 or line == setup[LINE_ROOM]:
                continue
            dx = point[X] - table[row + NODE_X]
            dy = point[Y] - table[row + NODE_Y]
            age = (table[row + DETAILS] >> (AGE_SHIFT + AGE_BITS * kind) & 63) * blurs
            if age:
                age *= setup[AGE_UNIT]
                dx -= mul(point[VX], age)
                dy -= mul(point[VY], age)
            distance, ux, uy = polar(dx, dy)
            sigma = table[row + SIGMAS + kind]
            askew = 0  # the line is turned by a bearing's miss, which tells over the spread
            if kind == BEARING:
                miss = wrap(reading - heading(ux, uy))
                askew = stretch(spread, magnitude(miss)) if magnitude(miss) < _RADIAN else spread
                dx = ux
                ux = -uy
                uy = dx
            else:
                height = table[row + HEIGHT]
                if kind == RSSI:  # near its mote, the mean over the spread is as from a height
                    height, _, _ = polar(height, mul(spread, _HALF_ROOT_2))
                if height:
                    distance, slope, _ = polar(distance, height)
                    ux = mul(ux, slope)
                    uy = mul(uy, slope)
                miss = reading - distance
            if kind != RANGE:
                if distance < setup[FLOOR]:
                    distance = setup[FLOOR]
                if kind == RSSI:
                    miss = reading - ln(distance)
                miss = stretch(distance, miss)
                sigma = stretch(distance, sigma)
            sigma += table[row + SLACK]
            if sigma >= LIMIT or magnitude(miss) >= ONE or (kind == RSSI and distance >> 25):
                table[row + VERDICT] |= 1 << (KINDS + kind)
                table[row + NIS] += NO_GATE * NO_GATE >> 12
                continue
            nearness = fraction(spread, distance + spread + 1)
            curve = mul(spread, nearness) >> (0 if kind == RSSI else 1)
            if kind == RSSI and miss < 0:  # a logarithm overshoots a mote that is within the spread
                most = mul(distance, _MOST_OVERSHOOT)
                overshoot = mul(-miss, nearness)
                if overshoot > most:
                    miss = mul(miss, fraction(most, overshoot))
            if curve < askew:
                curve = askew
            if curve > sigma >> 6:
                sigma, _, _ = polar(sigma, curve)
            for slot in range(line + VX, line + MOST_STATES):
                lines[slot] = 0
            lines[line + X] = ux
            lines[line + Y] = uy
            if age:
                lines[line + VX] = mul(ux, -age)
                lines[line + VY] = mul(uy, -age)
            if setup[OFFSET_STATE + kind]:
                lines[line + setup[OFFSET_STATE + kind]] = ONE if kind == RANGE else distance << 4
            lines[line + MISS] = miss
            lines[line + SIGMA] = sigma if sigma else 1
            lines[line + SOURCE] = row << 2 | kind
            lines[line + RANGE_TO_MOTE] = distance
            line += LINE_WORDS
    return line


@inline
def _robust_sigma(sigma: int, size: int, is_weak: int) -> int:
    """Huber's weight; and less still for an RSSI that is weaker than expected, as walls make it."""
    factor = size >> 1  # of the variance, Q16
    if is_weak:
        factor = (1 << 16) + (mul(size << 6, size << 6) >> 1)
    sigma = stretch(sigma, square_root(factor << 2) >> 3)
    return sigma if sigma < 2 * LIMIT else 2 * LIMIT


@viper
def update(
    model: ptr32,
    at: int,
    point: ptr32,
    lines: ptr32,
    end: int,
    table: ptr32,
    work: ptr32,
    setup: ptr32,
    mode: int,
) -> int:
    """Update the model at `at` with `end` words of lines that were made at `point`.

    Returns twice their negative log-likelihood, Q16 and less a constant, or FAILED. `work` holds
    four words for each column of the root: its part of the line, the cosine and sine of the
    rotation that folds this into sigma, and the gain of the state with the same index.
    """
    states = setup[STATES]
    cost = 0
    for line in range(0, end, LINE_WORDS):
        row = lines[line + SOURCE] >> 2
        kind = lines[line + SOURCE] & 3
        if mode == GATED and table[row + VERDICT] >> kind & 1 == 0:
            continue
        miss = lines[line + MISS]
        columns = 0
        for state in range(states):
            work[4 * state] = 0
            work[4 * state + 3] = 0
            slope = lines[line + state]
            if slope:
                columns = state + 1
                miss -= mul(model[at + state] - (point[state] if state < L00 else 0), slope)
                slot = at + states + (state * columns >> 1)
                for column in range(columns):
                    work[4 * column] += inline_mul(model[slot + column], slope)

        sigma = lines[line + SIGMA]
        size = 0
        spread = 0
        doublings = 0  # the innovation is `innovation` * 2^doublings sigmas, in Q28
        innovation = 0
        for weighted in range(2):
            spread = sigma
            for index in range(columns):
                slot = 4 * (columns - 1 - index)
                if magnitude(work[slot]) >= LIMIT:
                    return FAILED
                spread, cosine, sine = polar(spread, work[slot])
                work[slot + 1] = cosine
                work[slot + 2] = sine
            doublings = 0
            while (miss if miss > 0 else -miss) >> doublings > spread:
                doublings += 1
            innovation = fraction(miss >> doublings, spread)
            size = _MOST_SIZE  # Q16
            if doublings <= 5:
                size = magnitude(innovation) >> (12 - doublings)
            if weighted:
                break
            if mode != GATED:
                lines[line + INNOVATION] = size if miss > 0 else -size
                if row != PRIOR:
                    table[row + NIS] += (size >> 8) * (size >> 8) >> 12
                is_refused = 1 if mode == GATING and size >> 8 > setup[GATE] else 0
                table[row + VERDICT] |= 1 << (kind + KINDS * is_refused)
                if is_refused:
                    spread = 0
                    break
            is_weak = 1 if kind == RSSI and miss > 0 else 0
            if mode == PLAIN or (size <= _HUBER and is_weak == 0):
                break
            sigma = _robust_sigma(sigma, size, is_weak)
        if spread == 0:
            continue
        if cost < ONE and mode != PLAIN:
            cost += mul(size << 6, size << 6) + (ln(spread) >> 3)

        for index in range(columns):
            column = columns - 1 - index
            cosine = work[4 * column + 1]
            sine = work[4 * column + 2]
            for state in range(column, states):
                slot = at + states + (state * (state + 1) >> 1) + column
                entry = model[slot]
                gain = work[4 * state + 3]
                model[slot] = inline_mul(entry, cosine)
                work[4 * state + 3] = inline_mul(entry, sine)
                if gain:
                    model[slot] -= inline_mul(gain, sine)
                    work[4 * state + 3] += inline_mul(gain, cosine)
        for state in range(states):
            change = inline_mul(work[4 * state + 3], innovation)
            if magnitude(change) > LIMIT >> doublings:
                return FAILED
            model[at + state] += change << doublings
            slot = at + states + (state * (state + 3) >> 1)
            if model[slot] < 1:
                model[slot] = 1
            if magnitude(model[at + state]) >= LIMIT:
                return FAILED
    for slot in range(at + states, at + setup[MODEL_WORDS]):
        if magnitude(model[slot]) >= LIMIT:
            return FAILED
    return cost


def doubt_offsets(model: ptr32, lines: ptr32, setup: ptr32) -> int:
    """Make lines that say "no offset", the more firmly the less it is proven.

    Returns their words. At 2.5 sigmas an offset begins to count, and at 4 it counts in full.
    """
    states = setup[STATES]
    line = 0
    for state in range(MOTION_STATES, states):
        sigma = 1
        first = states + (state * (state + 1) >> 1)
        for slot in range(first, first + state + 1):
            sigma, _, _ = polar(sigma, model[slot])
        doubt, _, _ = polar(sigma, setup[OFFSET_TOLERANCES + state - MOTION_STATES])
        doubt = doubt if doubt < LIMIT else LIMIT
        proof = abs(model[state]) - 2 * doubt - (doubt >> 1)
        lacking = doubt + (doubt >> 1) - proof
        if proof <= 0:
            sigma = 1
        elif proof >> 5 < lacking >> 1:
            sigma = stretch(sigma, fraction(proof >> 6, lacking) >> 2) + 1
        else:
            continue
        if sigma < 2 * LIMIT:
            for slot in range(LINE_WORDS):
                lines[line + slot] = ONE if slot == state else 0
            lines[line + SIGMA] = sigma
            lines[line + SOURCE] = PRIOR << 2  # whose verdict nobody reads
            line += LINE_WORDS
    return line


def assess(point: ptr32, estimate: ptr32, lines: ptr32, end: int, table: ptr32) -> int:
    """Whether lines made at `point` still hold at `estimate`, and more, as the bits above."""
    spread = abs(point[L10]) + point[L11]
    spread = spread if spread > point[L00] else point[L00]
    moved = abs(estimate[X] - point[X]) + abs(estimate[Y] - point[Y])
    moved = spread + (moved if moved < LIMIT else LIMIT)
    found = 0
    constraints = 0  # two bearings fix a place, and three ranges
    for line in range(0, end, LINE_WORDS):
        row = lines[line + SOURCE] >> 2
        kind = lines[line + SOURCE] & 3
        if table[row + VERDICT] >> kind & 1 == 0:
            found |= ANY_REFUSED
        if kind == RSSI:
            continue
        constraints += 3 if kind == BEARING else 2
        distance = lines[line + RANGE_TO_MOTE] + 1
        noise = table[row + SIGMAS + kind]
        if kind == BEARING:
            noise = stretch(distance, noise)
        if mul(moved, fraction(moved, distance + moved)) >> 1 > noise:
            found |= CURVED
            if mul(spread, fraction(spread, distance + spread)) >> 2 > noise:
                found |= WIDE
    return found | (DETERMINED if constraints >= 6 else 0)


@viper
def average_innovations(models: ptr32, lines: ptr32, end: int, table: ptr32, setup: ptr32) -> None:
    """Bring the means in `models` up to date with each mote's first fused reading."""
    last_row = PRIOR
    for line in range(0, end, LINE_WORDS):
        row = lines[line + SOURCE] >> 2
        if row == last_row or table[row + VERDICT] >> (lines[line + SOURCE] & 3) & 1 == 0:
            continue
        last_row = row
        now = lines[line + INNOVATION]
        if magnitude(now) > _MOST_REMEMBERED:
            now = _MOST_REMEMBERED if now > 0 else -_MOST_REMEMBERED
        if table[row + NODE] == table[OWN + NODE]:
            setup[OWN_INNOVATION] = (((now + 2048) >> 12) + 64) << INNOVATION_SHIFT
        before = table[row + DETAILS] >> INNOVATION_SHIFT & 127
        if before:
            if models[AVERAGED] < MOST_AVERAGED:
                models[AVERAGED] += 1
            count = models[AVERAGED]
            square = mul(now << 6, now << 6)
            models[MEAN_SQUARE] += (square - models[MEAN_SQUARE] + (count >> 1)) // count
            product = now * (before - 64) >> 4
            models[LAG_PRODUCT] += (product - models[LAG_PRODUCT] + (count >> 1)) // count
