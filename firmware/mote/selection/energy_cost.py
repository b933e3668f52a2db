"""Utility with a price on it: a swap must be worth its energy, and weak batteries count less."""

from ..core import work
from ..core.layout import CHARGE, NODE, ROW, SEATS
from ..core.tracing import count
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES, added_values


def score(track: Track, seats: int, candidate: int, at: int) -> None:
    config = track.config
    scores = track.scores
    count(work.COSTED, seats * (candidate == THEMSELVES), seats * config.spare_batteries)
    added_values(track.table, seats, candidate, scores, at)
    for seat in range(seats):
        row = SEATS + seat * ROW if candidate == THEMSELVES else candidate
        if config.spare_batteries:
            scores[at + seat] = _scaled(scores[at + seat], track.table[row + CHARGE] << 4)
        if candidate == THEMSELVES and track.table[row + NODE]:
            scores[at + seat] = _sum(
                scores[at + seat], _scaled(scores[at + seats], config.swap_gain)
            )


def _scaled(score: int, factor: int) -> int:
    """`factor` is Q12, and at most 1."""
    if score == 0 or factor == 0:
        return 0
    return _normal((0x10000 + (score & 0xFFFF)) * min(factor, 1 << 12), (score >> 16) - 12)


def _sum(one: int, other: int) -> int:
    high = max(one, other)
    low = min(one, other)
    if low == 0:
        return high
    aligned = (0x10000 + (low & 0xFFFF)) >> min(20, (high >> 16) - (low >> 16))
    return _normal(0x10000 + (high & 0xFFFF) + aligned, high >> 16)


def _normal(mantissa: int, exponent: int) -> int:
    while mantissa >= 0x20000:
        mantissa >>= 1
        exponent += 1
    return max(1, (exponent << 16) + (mantissa & 0xFFFF)) if exponent >= 0 else 1
