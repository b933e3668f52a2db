"""The kernels that look through a track's table. layout.py names its slots."""

from micropython import const

from ..core.fixed import LIMIT, fraction, magnitude, mul, wrap
from ..core.layout import (
    BEARING,
    DISTANCE,
    KINDS,
    L00,
    L10,
    L11,
    NIS,
    NIS_ONE,
    NO_READING,
    NODE,
    NODE_X,
    OWN,
    READINGS,
    ROW,
    SEATS,
    SIGMAS,
    SILENCES,
    SLACK,
    VERDICT,
)
from ..core.native import inline, ptr32, viper

ABSENT = const(-1)
_CALIBRATION_WORDS = const(5)
_TOLERATED_NIS = 5 * NIS_ONE // 2  # per reading; a sound filter averages one

# What `tally` leaves in its `sums`.
FUSED_READINGS = const(0)
REFUSED_READINGS = const(1)
EXCESS_NIS = const(2)


@inline
def rough_sigma(state: ptr32) -> int:
    """The position's sigma along its worst direction, to within a factor of 1.8."""
    across = magnitude(state[L10]) + state[L11]
    return across if across > state[L00] else state[L00]


@viper
def calibrate(calibration: ptr32, table: ptr32, readings: ptr32, at: int) -> int:
    """Bring this mote's raw readings, from `at` on, into the filter's formats.

    Returns how many were impossible; those become NO_READING.
    """
    impossible = 0
    for kind in range(KINDS):
        raw = readings[at + kind]
        line = kind * _CALIBRATION_WORDS
        reading = NO_READING
        if raw != NO_READING and table[OWN + SIGMAS + kind]:
            if calibration[line] <= raw <= calibration[line + 1]:
                reading = mul(raw << calibration[line + 2], calibration[line + 3])
                reading += calibration[line + 4]
                if kind == BEARING:
                    reading = wrap(reading)
            else:
                impossible += 1
        readings[at + kind] = reading
    return impossible


def kick_over(kick: int, step_ms: int, period_ms: int) -> int:
    """From the velocity's sigma over two periods."""
    return mul(kick, fraction(step_ms, period_ms << 1))


@viper
def find(table: ptr32, first: int, count: int, node: int) -> int:
    """Which of `count` rows from `first` is `node`'s, or ABSENT."""
    for index in range(count):
        if table[first + index * ROW + NODE] == node:
            return index
    return ABSENT


@viper
def count_readings(table: ptr32, first: int, end: int, least_slack: int) -> int:
    count = 0
    for row in range(first, end, ROW):
        for kind in range(KINDS):
            if table[row + SLACK] >= least_slack and table[row + READINGS + kind] != NO_READING:
                count += 1
    return count


@viper
def fill(table: ptr32, first: int, end: int, word: int) -> None:
    """Set one slot of each row: `first` is that slot in the first of them."""
    for slot in range(first, end, ROW):
        table[slot] = word


@viper
def total(table: ptr32, first: int, end: int) -> int:
    """The sum of one slot of each row."""
    summed = 0
    for slot in range(first, end, ROW):
        summed += table[slot]
    return summed


@viper
def vacate(table: ptr32, first: int, end: int) -> None:
    for row in range(first, end, ROW):
        for slot in range(ROW):
            table[row + slot] = NO_READING if READINGS <= slot < READINGS + KINDS else 0
        table[row + SLACK] = -1


@viper
def swap_seats(table: ptr32, one: int, other: int) -> None:
    one = SEATS + one * ROW
    other = SEATS + other * ROW
    for slot in range(ROW):
        kept = table[one + slot]
        table[one + slot] = table[other + slot]
        table[other + slot] = kept


@viper
def tally(table: ptr32, members: int, sums: ptr32) -> None:
    """Count the readings fused and refused, and sum the NIS beyond what is tolerated."""
    fused = 0
    refused = 0
    nis = 0
    for row in range(SEATS, SEATS + members * ROW, ROW):
        verdict = table[row + VERDICT]
        count = 0
        for kind in range(KINDS):
            refused += verdict >> (KINDS + kind) & 1
            count += verdict >> kind & 1
        fused += count
        if verdict >> KINDS == 0:
            nis += table[row + NIS] - count * _TOLERATED_NIS
    sums[FUSED_READINGS] = fused
    sums[REFUSED_READINGS] = refused
    sums[EXCESS_NIS] = nis


@viper
def count_silences(table: ptr32, members: int, heard_seats: int) -> int:
    """Add this round to each seat's count, and return the highest."""
    highest = 0
    for seat in range(members):
        slot = SEATS + seat * ROW + SILENCES
        table[slot] = 0 if heard_seats >> seat & 1 else table[slot] + 1
        if table[slot] > highest:
            highest = table[slot]
    return highest


@viper
def is_huddled(table: ptr32, members: int, estimate: ptr32, anywhere: int) -> int:
    """1 if the members stand close for the estimate's sigma, and it is outside or `anywhere`."""
    span = 0
    for axis in range(2):
        low = table[SEATS + NODE_X + axis]
        high = low
        for seat in range(members):
            place = table[SEATS + seat * ROW + NODE_X + axis]
            low = place if place < low else low
            high = place if place > high else high
        if high - low > span:
            span = high - low
        if estimate[axis] < low or estimate[axis] > high:
            anywhere = 1
    return anywhere if rough_sigma(estimate) > span >> 3 else 0


def covering(table: ptr32, members: int, radius: int) -> int:
    """`radius`, widened to take in every member, and at most LIMIT."""
    farthest = table[SEATS + DISTANCE + ROW * extreme(table, SEATS + DISTANCE, members, ROW, 0, 1)]
    if members and farthest > radius:
        radius = farthest
    return radius if radius < LIMIT else LIMIT


@viper
def extreme(words: ptr32, first: int, count: int, stride: int, skipped: int, sign: int) -> int:
    """The index of the first highest (`sign` 1) or lowest (-1) of `count` words, or ABSENT.

    `skipped` has a bit for each index to leave out.
    """
    best = ABSENT
    best_word = 0
    for index in range(count):
        word = sign * words[first + index * stride]
        if skipped >> index & 1 == 0 and (best == ABSENT or word > best_word):
            best = index
            best_word = word
    return best
