"""In joint rounds, a mote that senses a target which nobody can place *rests*. It goes on sensing
with its radio off, and takes part in one round in several: the same one as others that rest."""

from micropython import const

from .holder import Holder
from .inbox import READERS, TRACKLESS

SEARCH_ROUNDS = const(20)  # before it rests. They outlast the longest interval between calls
_MOST_RESTS = const(1024)  # after so many looks it searches again, in case noise was the cause


def has_changed(own: Holder) -> bool:
    """After each scan: whether its reading of the first target that it senses has moved."""
    for target in own.targets:
        for kind in range(len(target.readings) - 1):
            if target.readings[0] >> kind & 1:
                return own.follow_reading(kind, target.readings[1 + kind])
    return False


def count_round(own: Holder) -> None:
    """A track ends its rest, and so does a reader that it has not had before."""
    readers = 0
    for target in own.targets:
        if target.id or (target.readings[0] and own.best_claim(target) < TRACKLESS):
            own.fruitless_rounds = own.most_readers = own.rests = 0
            return
        readers += own.inbox[target.record + READERS] if target.readings[0] else 0
    if readers > own.most_readers or own.rests > _MOST_RESTS:
        own.most_readers = readers
        own.fruitless_rounds = own.rests = 0
    own.fruitless_rounds += 1
    if own.fruitless_rounds == SEARCH_ROUNDS:
        own.rests = 1
        own.rested_level = own.level
