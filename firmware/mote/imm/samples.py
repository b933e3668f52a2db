"""What a mote makes of its own sensor before it shares: a median, an age, and repeats."""

from micropython import const

from ..core.buffers import move
from ..core.fixed import magnitude
from ..core.layout import (
    BEARING,
    DETAILS,
    KINDS,
    NO_READING,
    OWN,
    READINGS,
    ROW,
    SEATS,
    SIGMAS,
    SLACK,
    TAKEN_AT,
)
from ..core.native import inline, ptr32, viper
from ..core.ticks import since
from ..core.tracing import count
from ..core.work import SAMPLED
from .slots import AGE_BITS, AGE_SHIFT, REPEATED_BIT

MOST_SAMPLES = const(15)

# `samples` has these for each kind.
_KEPT = const(0)  # how many; the oldest comes first
_VARIED = const(1)  # 1 if the last median was of different values
_LAST = const(2)  # the last reading, calibrated
_LAST_CHANGE = const(3)
_NOISINESS = const(4)  # rises when readings swing to and fro as noise does
_REPEATS = const(5)
MEDIAN = const(6)  # the last one, raw; NO_READING if there were no samples
_PAIRS = const(7)  # a raw value and its local time
_KIND_WORDS = _PAIRS + 2 * MOST_SAMPLES
SAMPLE_WORDS = KINDS * _KIND_WORDS

_TURN_URAD = const(6283185)
_SUSPECT_REPEATS = const(6)
_NOISY = const(3)
_MOST_NOISINESS = const(8)


def add_sample(samples: ptr32, kind: int, raw: int, taken_at: int) -> None:
    first = kind * _KIND_WORDS + _PAIRS
    kept = samples[first - _PAIRS + _KEPT]
    if kept == MOST_SAMPLES:
        kept -= 1
        move(samples, first + 2, samples, first, 2 * kept)
    samples[first + 2 * kept] = raw
    samples[first + 2 * kept + 1] = taken_at
    samples[first - _PAIRS + _KEPT] = kept + 1


@inline
def _turn(difference_urad: int) -> int:
    return (difference_urad + (_TURN_URAD >> 1)) % _TURN_URAD - (_TURN_URAD >> 1)


@viper
def _unwrap(work: ptr32, length: int) -> None:
    """Move each bearing to within half a turn of the one that is nearest to all the others."""
    least = 1 << 29
    middle = 0
    for one in range(length):
        work[one] = _turn(work[one])
    for one in range(length):
        total = 0
        for other in range(length):
            total += magnitude(_turn(work[other] - work[one]))
        if total < least:
            least = total
            middle = work[one]
    for one in range(length):
        work[one] = middle + _turn(work[one] - middle)


@viper
def _sort(work: ptr32, length: int) -> None:
    for index in range(1, length):
        value = work[index]
        place = index
        while place and work[place - 1] > value:
            work[place] = work[place - 1]
            place -= 1
        work[place] = value


def take_medians(samples: ptr32, table: ptr32, work: ptr32, now: int, period_ms: int) -> None:
    """Where the last period has samples, their median and mean age become this mote's reading."""
    for kind in range(KINDS):
        first = kind * _KIND_WORDS + _PAIRS
        recent = 0
        ages_ms = 0
        for slot in range(first, first + 2 * samples[first - _PAIRS + _KEPT], 2):
            age_ms = since(now, samples[slot + 1])
            if 0 <= age_ms <= period_ms:
                work[recent] = samples[slot]
                ages_ms += age_ms
                recent += 1
        samples[first - _PAIRS + _KEPT] = 0
        samples[first - _PAIRS + _VARIED] = 0
        samples[first - _PAIRS + MEDIAN] = NO_READING
        if recent == 0:
            continue
        count(SAMPLED, recent, recent * recent)
        if kind == BEARING:
            _unwrap(work, recent)
        _sort(work, recent)
        samples[first - _PAIRS + _VARIED] = 1 if work[0] != work[recent - 1] else 0
        low = work[(recent - 1) >> 1]
        median = low + (work[recent >> 1] >> 1) - (low >> 1)
        if kind == BEARING:
            median = _turn(median)
        table[OWN + READINGS + kind] = median
        samples[first - _PAIRS + MEDIAN] = median
        age = ((ages_ms << AGE_BITS) + (recent * period_ms >> 1)) // (recent * period_ms)
        table[OWN + DETAILS] |= (age if age < 63 else 63) << (AGE_SHIFT + AGE_BITS * kind)


@viper
def screen_repeats(samples: ptr32, table: ptr32) -> None:
    """A noisy sensor that keeps to one value has hung: drop its reading. Flag a quiet one's."""
    fresh = 0
    for kind in range(KINDS):
        at = kind * _KIND_WORDS
        reading = table[OWN + READINGS + kind]
        if reading == NO_READING:
            continue
        change = reading - samples[at + _LAST]
        samples[at + _LAST] = reading
        if change:
            is_large = 1 if magnitude(change) > table[OWN + SIGMAS + kind] >> 1 else 0
            if is_large and (change ^ samples[at + _LAST_CHANGE]) < 0:
                samples[at + _NOISINESS] += 2 if samples[at + _NOISINESS] < _MOST_NOISINESS else 0
            elif is_large == 0 and samples[at + _NOISINESS]:
                samples[at + _NOISINESS] -= 1
            samples[at + _LAST_CHANGE] = change
        if change or samples[at + _VARIED]:
            samples[at + _REPEATS] = 0
        elif samples[at + _REPEATS] < _SUSPECT_REPEATS:
            samples[at + _REPEATS] += 1
        if samples[at + _REPEATS] < _SUSPECT_REPEATS:
            fresh = 1
        elif samples[at + _NOISINESS] > _NOISY:
            table[OWN + READINGS + kind] = NO_READING
    if fresh == 0:
        table[OWN + DETAILS] |= 1 << REPEATED_BIT


def pass_over_repeats(table: ptr32, members: int, now: int, recent_ms: int) -> None:
    """Repeats are of a target that stands still only if most members still sense something."""
    end = SEATS + members * ROW
    details = 0
    for row in range(SEATS, end, ROW):
        details |= table[row + DETAILS]
    if details >> REPEATED_BIT & 1 == 0:
        return
    sensing = 0
    for row in range(SEATS, end, ROW):
        has_reading = 0
        for kind in range(KINDS):
            if table[row + READINGS + kind] != NO_READING:
                has_reading = 1
        if since(now, table[row + TAKEN_AT]) < recent_ms:
            sensing += has_reading
    if 2 * sensing <= members:
        for row in range(SEATS, end, ROW):
            if table[row + DETAILS] >> REPEATED_BIT & 1:
                table[row + SLACK] = -1
