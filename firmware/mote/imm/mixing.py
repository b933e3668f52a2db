"""The kernels that mix the two models, carry them forward, and weigh one against the other."""

from micropython import const

from ..core.buffers import move
from ..core.fixed import LIMIT, ONE, fraction, headroom, inline_mul, magnitude, mul, root
from ..core.layout import L00, STATE_WORDS
from ..core.native import inline, ptr32, viper
from ..estimation.kalman import OUT_OF_RANGE
from .slots import (
    AGILE_SHARE,
    AVERAGED,
    DECAY_MS,
    FIRST_MODEL,
    KICK,
    LAG_PRODUCT,
    MEAN_SQUARE,
    MODEL_WORDS,
    MOST_STATES,
    MOTION_STATES,
    OFFSET_SIGMAS,
    STATES,
    STEP,
)

MOST_AVERAGED = const(96)
_SWITCH = ONE // 100  # the chance, in a round, that the target changes from one model to the other
_LEAST_SHARE = ONE >> 14
_DECAY_TIME_MS = const(8000)
_DRIFT_SHIFT = const(9)  # in a round an offset wanders by its first sigma, shifted by this
_LN_2 = const(45426)  # Q16
_MOST_VARIANCE_GAIN = const(16)
_LEAST_LEFT = const(4)  # about the rounding in a Q28 variance

# `matrix` has these slots for each state.
_AGILE_ROW = const(0)  # of its root; the steady model's follows
_APART = 2 * MOST_STATES  # the agile mean less the steady
_MEAN = _APART + 1  # the steady one
_NOISE = _MEAN + 1  # the sigma that the step adds, before a model's agility
_SHIFT = _NOISE + 1  # brings the row's length to just within 2^28, so that products keep 25 bits
_COLUMNS = _SHIFT + 1  # how many of the root's are in use
_STRIDE = _COLUMNS + 1
MATRIX_WORDS = MOST_STATES * _STRIDE


@viper
def square_root(square: int) -> int:
    """Of a Q28 number in 0..1, in Q28."""
    shift = headroom(square | 1) >> 1
    return root((square | 1) << 2 * shift) >> shift


@inline
def _unfold(models: ptr32, matrix: ptr32, states: int, size: int) -> None:
    entry = FIRST_MODEL + states
    for row in range(states):
        first = row * _STRIDE
        for slot in range(first, first + row + 1):
            matrix[slot] = models[entry]
            matrix[slot + MOST_STATES] = models[entry + size]
            entry += 1
        matrix[first + _MEAN] = models[FIRST_MODEL + size + row]
        matrix[first + _APART] = models[FIRST_MODEL + row] - matrix[first + _MEAN]
        matrix[first + _NOISE] = 0
        matrix[first + _COLUMNS] = row + 1


@inline
def _advance(matrix: ptr32, setup: ptr32) -> None:
    step = setup[STEP]
    kept = ONE
    if setup[DECAY_MS]:
        kept = fraction(_DECAY_TIME_MS, _DECAY_TIME_MS + setup[DECAY_MS])
    for axis in range(2):
        first = axis * _STRIDE
        for half in range(3):  # the agile row, the steady row, and the two means
            begin = first + half * MOST_STATES
            for slot in range(begin, begin + (2 if half == 2 else axis + 3)):
                speed = matrix[slot + 2 * _STRIDE]
                place = matrix[slot] if half == 2 or slot - begin <= axis else 0
                matrix[slot] = place + mul(speed, step)
                if kept != ONE:
                    matrix[slot + 2 * _STRIDE] = mul(speed, kept)
        matrix[first + _COLUMNS] = axis + 3
        matrix[first + _NOISE] = mul(setup[KICK], step >> 1)
        matrix[first + 2 * _STRIDE + _NOISE] = setup[KICK]
    for row in range(MOTION_STATES, setup[STATES]):
        matrix[row * _STRIDE + _NOISE] = setup[OFFSET_SIGMAS + row - MOTION_STATES] >> _DRIFT_SHIFT


@inline
def _scale(matrix: ptr32, first: int) -> int:
    """Shift one state's slots up. Returns a bound on the length that they had."""
    agile = 1
    steady = 1
    for slot in range(first, first + matrix[first + _COLUMNS]):
        agile += magnitude(matrix[slot])
        steady += magnitude(matrix[slot + MOST_STATES])
    bound = (agile if agile > steady else steady) >> 1
    bound += (magnitude(matrix[first + _APART]) >> 1) + matrix[first + _NOISE] + 1
    shift = headroom(bound) - 1 if bound < ONE >> 2 else 0
    for slot in range(first, first + matrix[first + _COLUMNS]):
        matrix[slot] <<= shift
        matrix[slot + MOST_STATES] <<= shift
    matrix[first + _NOISE] <<= shift
    matrix[first + _SHIFT] = shift
    return bound


@viper
def blend(models: ptr32, looks_ahead: int, target: ptr32, matrix: ptr32, setup: ptr32) -> int:
    """Make `target` the two models combined into one; or, if it `looks_ahead`, new `models`,
    each mixed with the other and carried over the step. Returns 0, or OUT_OF_RANGE.

    Each covariance is made in Q28, in the scale of its two rows, and then factored in place.
    """
    states = setup[STATES]
    size = setup[MODEL_WORDS]
    share = models[AGILE_SHARE]  # of the agile model, in the first model made
    other_share = 0  # and in the second
    at = 0
    _unfold(models, matrix, states, size)
    if looks_ahead:
        at = FIRST_MODEL
        for slot in range(FIRST_MODEL):
            target[slot] = models[slot]
        switching = mul(share, _SWITCH)
        ahead = share - 2 * switching + _SWITCH
        target[AGILE_SHARE] = ahead
        share = fraction(share - switching, ahead)
        other_share = fraction(switching, ONE - ahead)
        _advance(matrix, setup)
    doubt = mul(share, ONE - share)
    other_doubt = mul(other_share, ONE - other_share)

    entry = at + states
    for row in range(states):
        first = row * _STRIDE
        if _scale(matrix, first) >= ONE >> 1:
            return OUT_OF_RANGE
        apart = matrix[first + _APART]
        target[at + row] = matrix[first + _MEAN] + mul(apart, share)
        if looks_ahead:
            target[at + size + row] = matrix[first + _MEAN] + mul(apart, other_share)
        apart <<= matrix[first + _SHIFT]
        matrix[first + _APART] = apart
        for column in range(row + 1):
            second = column * _STRIDE
            agile = 0
            steady = 0
            count = matrix[second + _COLUMNS]
            if count > matrix[first + _COLUMNS]:
                count = matrix[first + _COLUMNS]
            for slot in range(count):
                agile += inline_mul(matrix[first + slot], matrix[second + slot])
                slot_steady = slot + MOST_STATES
                steady += inline_mul(matrix[first + slot_steady], matrix[second + slot_steady])
            between = mul(apart, matrix[second + _APART])
            agile -= steady
            target[entry] = steady + inline_mul(agile, share) + inline_mul(between, doubt)
            if looks_ahead:
                steady += mul(agile, other_share) + mul(between, other_doubt)
                if row == column or (row == column + 2 and row < MOTION_STATES):
                    noise = mul(matrix[first + _NOISE], matrix[second + _NOISE])
                    if (
                        row < MOTION_STATES
                    ):  # 2.25 times for the agile model, an eighth for the steady
                        target[entry] += noise + (noise >> 2)
                        steady += (noise >> 3) - noise
                    target[entry] += noise
                    steady += noise
                target[entry + size] = steady
            entry += 1

    for model in range(1 + looks_ahead):
        _factor(target, at + model * size + states, states)
        entry = at + model * size + states
        for row in range(states):
            shift = matrix[row * _STRIDE + _SHIFT]
            for slot in range(entry, entry + row + 1):
                target[slot] = (target[slot] + (1 << shift >> 1)) >> shift
            entry += row + 1
            if target[entry - 1] < 1:
                target[entry - 1] = 1
    for slot in range(at, at + (size << looks_ahead)):
        if magnitude(target[slot]) >= LIMIT:
            return OUT_OF_RANGE
    return 0


@inline
def _factor(triangle: ptr32, at: int, states: int) -> None:
    """Cholesky's method, in Q28. What rounding leaves of a row is kept above 0 and below 1."""
    own = at
    for row in range(states):
        left = triangle[own + row]
        above = at
        for column in range(row):
            rest = triangle[own + column]
            for slot in range(column):
                rest -= mul(triangle[own + slot], triangle[above + slot])
            pivot = triangle[above + column]
            rest = pivot if rest > pivot else rest if rest + pivot > 0 else -pivot
            rest = fraction(rest, pivot) if left > 0 else 0
            triangle[own + column] = rest
            left -= mul(rest, rest)
            above += column + 1
        triangle[own + row] = square_root(left if left > _LEAST_LEFT else _LEAST_LEFT)
        own += row + 1


def weigh(models: ptr32, evidence: int) -> None:
    """Bayes's rule. `evidence` is the Q16 logarithm of the agile likelihood over the steady."""
    size = abs(evidence)
    halvings = size // _LN_2
    ratio = 0
    if halvings < 28:
        rest = (size - halvings * _LN_2) << 12
        ratio = ONE
        for term in range(6):  # the series for exp(-rest), from its end
            ratio = ONE - mul(ratio, rest) // (6 - term)
        ratio >>= halvings
    agile = models[AGILE_SHARE]
    steady = ONE - agile
    if evidence < 0:
        agile = mul(agile, ratio)
    else:
        steady = mul(steady, ratio)
    share = fraction(agile, agile + steady)
    if share < _LEAST_SHARE:
        share = _LEAST_SHARE
    models[AGILE_SHARE] = share if share < ONE - _LEAST_SHARE else ONE - _LEAST_SHARE


def embed(state: ptr32, model: ptr32, at: int, setup: ptr32) -> None:
    """A model from a state, with its offsets at 0 and as yet unknown."""
    states = setup[STATES]
    move(state, 0, model, at, L00)
    move(state, L00, model, at + states, STATE_WORDS - L00)
    for row in range(MOTION_STATES, states):
        model[at + row] = 0
        diagonal = at + states + (row * (row + 3) >> 1)
        for slot in range(diagonal - row, diagonal):
            model[slot] = 0
        model[diagonal] = setup[OFFSET_SIGMAS + row - MOTION_STATES]


def variance_gain(models: ptr32) -> int:
    """The root of what the covariance lacks, in Q26, by how large and how alike innovations are."""
    power = models[MEAN_SQUARE] | 1
    lagged = models[LAG_PRODUCT]
    lagged = 0 if lagged < 0 else lagged if lagged < power else power
    gain = mul(power + lagged, fraction(2 * power, 5 * power - 3 * lagged)) * 5 >> 1  # Q16
    if gain <= 1 << 16:
        return ONE >> 2
    return square_root(gain << 8 if gain < _MOST_VARIANCE_GAIN << 16 else ONE)


@viper
def extract(model: ptr32, states: int, state: ptr32, gain: int) -> int:
    """A model's motion, with its root times a Q26 `gain`. Returns 0, or OUT_OF_RANGE."""
    status = 0
    for slot in range(STATE_WORDS):
        word = model[slot + (0 if slot < L00 else states - L00)]
        if slot >= L00 and gain != ONE >> 2:
            word = mul(word << 2, gain)
        state[slot] = word
        if magnitude(word) >= LIMIT:
            status = OUT_OF_RANGE
    return status


@viper
def are_models(words: ptr32, at: int, setup: ptr32) -> int:
    """1 if the `models` at `at` are in the range that the kernels are proven for."""
    for slot in range(at + FIRST_MODEL, at + FIRST_MODEL + 2 * setup[MODEL_WORDS]):
        if magnitude(words[slot]) >= LIMIT:
            return 0
    if (
        _LEAST_SHARE <= words[at + AGILE_SHARE] <= ONE - _LEAST_SHARE
        and 0 <= words[at + MEAN_SQUARE] <= 1 << 20
        and -(1 << 20) <= words[at + LAG_PRODUCT] <= 1 << 20
        and 0 < words[at + AVERAGED] <= MOST_AVERAGED
    ):
        return 1
    return 0
