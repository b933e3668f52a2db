"""What a mote's work costs, in instructions: the prices of the firmware's core/work.py.

`motetrack costs` makes costs.json. docs/design/numbers.md says what is counted or assumed.
"""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from . import firmware

TABLE_PATH = Path(__file__).with_name("costs.json")
Prices = dict[str, list[int]]  # by term: for each time, and for each unit of its two amounts
Entry = tuple[str, int, int]
_NO_TERMS = ("HEARD", "SWITCHED", "FIRST_SUMMED", "STATED")
# `work.STATED` comes priced, so the table does not have it.
STATED_INSTRUCTIONS = 1000
STATED_PRICES: Prices = {"stated": [0, 0, STATED_INSTRUCTIONS]}


@cache
def term_names() -> dict[int, str]:
    numbers = vars(firmware.module("events")) | vars(firmware.module("work"))
    terms = sorted((term, name) for name, term in numbers.items() if name.isupper())
    return {term: name.lower() for term, name in terms if name not in _NO_TERMS}


@cache
def all_term_names() -> dict[int, str]:
    return term_names() | {firmware.module("work").STATED: "stated"}


@cache
def table() -> Prices:
    prices: Prices = json.loads(TABLE_PATH.read_text(encoding="utf-8"))["instructions"]
    return prices


@cache
def budget() -> Prices:
    """The prices that rounds are laid out by. Flashed boards hold the slots that follow from them,
    so they stay through a recount unless the firmware has outgrown them."""
    prices: Prices = json.loads(TABLE_PATH.read_text(encoding="utf-8"))["budget"]
    return prices


@cache
def sound_prices() -> list[int]:
    """For each pair of microphones, and for each lag that a pair tries."""
    prices: list[int] = json.loads(TABLE_PATH.read_text(encoding="utf-8"))["sound"]
    return prices


def sound_instructions(lags: tuple[int, ...]) -> int:
    """Of a bearing, from taking the samples on, for pairs of microphones that try so many lags."""
    per_pair, per_lag = sound_prices()
    return per_pair * len(lags) + per_lag * sum(lags)


def entries(work: Iterable[int]) -> Iterator[Entry]:
    """From the words of a lock-step reply."""
    names = all_term_names()
    return ((names[word & 127], word >> 7 & 255, word >> 15) for word in work)


def instructions(work: Iterable[Entry], prices: Prices | None = None) -> int:
    prices = prices or table()
    total = 0
    for term, first, second in work:
        each, per_first, per_second = STATED_PRICES.get(term) or prices[term]
        total += each + per_first * first + per_second * second
    return total
