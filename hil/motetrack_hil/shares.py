"""Reading the share of a joint round on the host, as docs/design/formats.md lays it out."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

NO_TRACK = 0xFFFF  # in the header of such a share
_CARD_WORDS = 10
_KINDS = 3


class Claim(IntEnum):
    LEADS = 0
    WILLING = 1
    FULL = 2
    UNWILLING = 3
    TRACKLESS = 4


class Entry(NamedTuple):
    claim: Claim
    age_periods: int
    readings: list[int]  # a mask of kinds, then a calibrated value for each, 0 where absent

    @property
    def is_fresh(self) -> bool:
        return self.readings[0] & 7 != 0 and not self.age_periods


class Share(NamedTuple):
    sender: int
    bid: int  # Q12
    slot: int
    entries: dict[int, Entry]  # by label, or without labels by the track's id


def parse(words: Sequence[int]) -> Share:
    """Raises IndexError or ValueError if it is malformed."""
    left, entries = list(words[_CARD_WORDS + 2 :]), {}
    while left:
        head, mask = left.pop(0), left.pop(0)
        values = [left.pop(0) if mask >> kind & 1 else 0 for kind in range(_KINDS)]
        entries[head >> 3 & 0xFFFF] = Entry(Claim(head & 7), head >> 19, [mask, *values])
    return Share(words[0], words[_CARD_WORDS], words[_CARD_WORDS + 1], entries)
