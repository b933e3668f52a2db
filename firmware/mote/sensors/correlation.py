"""The kernels that turn sound into a bearing: the delay within each pair, and the direction.

Sound is sampled at 16 kHz. A *frame* is a left and a right sample, each of 16 bits.
"""

from micropython import const

from ..core.fixed import ONE, fraction, heading, mul, polar, root
from ..core.layout import NO_READING
from ..core.native import ptr8, ptr16, ptr32, viper

RATE_HZ = const(16_000)
FRAMES = const(512)
FRAME_BYTES = const(4)
MOST_LAG = const(48)  # in samples: about a metre
NO_DELAY = NO_READING
LAGS_AT_ONCE = const(5)  # they share each sample that is loaded

RING_SAMPLES = const(2 * FRAMES)  # one pair's last frames, each sample offset by 2^15
_RING_MASK = const(RING_SAMPLES - 1)

# `work` holds all but the oldest two of those frames, filtered and scaled; zeros that spare lags
# may read; the frames' mean square; and a similarity for each lag.
_SCALED = const(2 * FRAMES - 4)
_MEAN_SQUARE = const(_SCALED + 2 * LAGS_AT_ONCE)
_SIMILARITY = const(_MEAN_SQUARE + 1)
WORK_WORDS = const(_SIMILARITY + 2 * MOST_LAG + 2 + LAGS_AT_ONCE)  # at most

# The slots of `layout`, which the host works out from the microphones' places.
PAIRS = const(0)  # 1 or 2
QUIET = const(1)  # the least mean magnitude of a filtered sample, Q4
SPANS = const(2)  # each pair's longest delay, Q12 samples
MATRIX = const(4)  # from the two delays to a unit vector, by rows, Q26
LAYOUT_WORDS = const(8)

_SHORTEST = const(3 << 17)  # Q20: the vector of a source 68 degrees up
_LONGEST = const(5 << 18)
_URAD_PER_Q20 = const(256_000_000)  # Q28


@viper
def take(ring: ptr16, data: ptr8, size: int, at: int) -> int:
    """Put `size` bytes of whole frames, as I2S gives them, from `at` on. Returns where they end."""
    for byte in range(0, size, FRAME_BYTES):
        ring[at] = (data[byte + 1] ^ 0x80) << 8 | data[byte]
        ring[at + 1] = (data[byte + 3] ^ 0x80) << 8 | data[byte + 2]
        at = (at + 2) & _RING_MASK
    return at


@viper
def prepare(ring: ptr16, at: int, work: ptr32) -> int:
    """Filter the ring, whose oldest frame is `at`, and scale it into `work`, to +/-2^10.

    Returns the mean magnitude before scaling, in Q4. The filter x[n] - x[n - 2] removes hum and
    the offset, and leaves a peak that is wide enough for a parabola.
    """
    total = 0
    bits = 0
    for index in range(_SCALED):
        sample = ring[(at + 4) & _RING_MASK] - ring[at]
        at = (at + 1) & _RING_MASK
        work[index] = sample
        if sample < 0:
            sample = -sample
        total += sample
        bits |= sample
    level = (total << 4) // _SCALED
    shift = 0
    while bits >> shift:
        shift += 1
    half = 1 << shift >> 1
    total = 0
    for index in range(_SCALED):
        sample = ((work[index] << 10) + half) >> shift
        work[index] = sample
        total += sample * sample
    work[_MEAN_SQUARE] = total // _SCALED
    return level


@viper
def correlate(work: ptr32, lags: int) -> int:
    """The similarity of left to right at each lag from -`lags` to `lags`. Returns what it would
    be for two that are alike.

    It is the correlation, less half of the power that the right window gains by its shift. That
    keeps the window's edges from pulling the peak of a low sound aside.
    """
    at = 0
    end = _SCALED - 2 * lags
    for lag in range(0, 2 * lags + 1, LAGS_AT_ONCE):
        right0 = work[2 * lag + 1]
        right1 = work[2 * lag + 3]
        right2 = work[2 * lag + 5]
        right3 = work[2 * lag + 7]
        sum0 = 0
        sum1 = 0
        sum2 = 0
        sum3 = 0
        sum4 = 0
        at = 2 * lags
        ahead = 2 * lag + 9 - at
        while at < end:
            left = work[at]
            right4 = work[at + ahead]
            sum0 = left * right0 + sum0  # not `+=`, for which viper spills the sum
            sum1 = left * right1 + sum1
            sum2 = left * right2 + sum2
            sum3 = left * right3 + sum3
            sum4 = left * right4 + sum4
            right0 = right1
            right1 = right2
            right2 = right3
            right3 = right4
            at += 2
        work[_SIMILARITY + lag] = sum0
        work[_SIMILARITY + lag + 1] = sum1
        work[_SIMILARITY + lag + 2] = sum2
        work[_SIMILARITY + lag + 3] = sum3
        work[_SIMILARITY + lag + 4] = sum4
    size = end - 2 * lags
    gained = 0  # against the window at a lag of 0
    for at in range(1, 2 * lags, 2):
        gained += work[at] * work[at] - work[at + size] * work[at + size]
    for lag in range(2 * lags + 1):
        at = 2 * lag + 1
        work[_SIMILARITY + lag] -= gained >> 1
        gained += work[at + size] * work[at + size] - work[at] * work[at]
    return work[_MEAN_SQUARE] * (size >> 1)


def find_delay(work: ptr32, lags: int, power: int) -> int:
    """How much later the right hears the sound, in Q12 samples, or NO_DELAY for a poor peak."""
    best = _SIMILARITY + 1
    for at in range(_SIMILARITY + 2, _SIMILARITY + 2 * lags):
        if work[at] > work[best]:
            best = at
    peak = work[best] >> 3
    before = work[best - 1] >> 3
    after = work[best + 1] >> 3
    if peak < power >> 5 or peak <= before or peak < after:
        return NO_DELAY
    rival = (peak - (peak >> 2) + 1) << 3
    for at in range(_SIMILARITY + 1, _SIMILARITY + 2 * lags):
        if work[at] >= rival and at != best and work[at - 1] < work[at] >= work[at + 1]:
            return NO_DELAY  # another summit: a tone, or a second source
    between = fraction(after - before, 2 * peak - before - after)
    return ((best - _SIMILARITY - lags) << 12) + ((between + 0x10000) >> 17)


def direction(layout: ptr32, first: int, second: int) -> int:
    """The bearing in microradians from the pairs' delays, or NO_READING if they fit none.

    A lone pair has no `second`. The source is then taken to be level with it, and in front.
    """
    if layout[PAIRS] == 1:
        span = layout[SPANS]
        if abs(first) >= span:
            return NO_READING
        along = fraction(first, span)
        square = ONE - mul(along, along)
        if square < ONE >> 4:  # within 14 degrees of its axis, a pair says too little
            return NO_READING
        doubled = 1 if square < ONE >> 2 else 0
        across = root(square << 2 * doubled) >> doubled
        second = mul(span, across)
    x = mul(first << 10, layout[MATRIX]) + mul(second << 10, layout[MATRIX + 1])
    y = mul(first << 10, layout[MATRIX + 2]) + mul(second << 10, layout[MATRIX + 3])
    length, cosine, sine = polar(x, y)
    if length < _SHORTEST or length > _LONGEST:
        return NO_READING
    return mul(heading(cosine, sine), _URAD_PER_Q20)
