"""The shares of a joint round, filed by target. One array of words holds them all.

A share is a card, its sender's bid and slot, and an *entry* for each target that the sender holds.
An entry is a head, a mask of kinds with the IMM's details, and a value for each kind in the mask.
The head is the readings' age in periods, then 16 bits of key, then 3 bits of claim.
"""

from micropython import const

from ..core.fixed import LIMIT, magnitude, polar
from ..core.layout import (
    CARD_WORDS,
    DETAILS,
    DISTANCE,
    KINDS,
    NO_READING,
    NODE,
    NODE_X,
    NODE_Y,
    RANGE,
    READINGS,
    ROW,
    SEATS,
    SIGMAS,
    SLACK,
    TAKEN_AT,
)
from ..core.native import inline, ptr32, viper
from ..core.ticks import later
from ..radio.messages import MAX_RATIO, is_card

BID = CARD_WORDS
SLOT = BID + 1
ENTRIES = SLOT + 1
KEY_SHIFT = const(3)
AGE_SHIFT = const(19)
MOST_AGE = const(63)
MALFORMED = const(-1)

# A key is a label, or without labels a track's id. Either ends in the track's place in the round.
PLACE_MASK = const(31)
FREE = const(-1)

# Claims to lead a track, the best first.
LEADS = const(0)
WILLING = const(1)
FULL = const(2)  # it leads its share of the tracks already
UNWILLING = const(3)  # it does not sense the target, or would sleep
TRACKLESS = const(4)
# A rank is a claim, then how far the sender's slot is after the track's home, then the sender.
CLAIM_SHIFT = const(26)
NO_RANK = const(5 << 26)

# The array begins with these.
RECORD_WORDS = const(0)
END = const(1)
MOST_ROWS = const(2)
TRACKS = const(3)
SLOTS = const(4)
PERIOD_MS = const(5)
OWN_NODE = const(6)
OWN_BID = const(7)
SNAPSHOT_AT = const(8)  # that rows are dated by, even if the site's clock then moves it
FIRST_RECORD = const(9)

# Then comes a record for each target that the mote can hold.
KEY = const(0)
NEAR_X = const(1)  # where it was last
NEAR_Y = const(2)
BEST_RANK = const(3)
READERS = const(4)  # who have a reading of this snapshot
CHEAPER = const(5)  # those of them whose bid is below this mote's
ROWS = const(6)
FIRST_ROW = const(7)  # the nearest motes', as in layout.py


@inline
def _record_of(inbox: ptr32, key: int) -> int:
    at = FIRST_RECORD
    while at < inbox[END] and inbox[at + KEY] != key:
        at += inbox[RECORD_WORDS]
    return at if at < inbox[END] else 0


@viper
def record_of(inbox: ptr32, key: int) -> int:
    """Where the first record with that key begins, or 0."""
    return _record_of(inbox, key)


@viper
def clear(inbox: ptr32) -> None:
    at = FIRST_RECORD
    while at < inbox[END]:
        inbox[at + BEST_RANK] = NO_RANK
        inbox[at + READERS] = 0
        inbox[at + CHEAPER] = 0
        inbox[at + ROWS] = 0
        at += inbox[RECORD_WORDS]


@viper
def count_entries(words: ptr32, count: int, sender: int, slots: int) -> int:
    """MALFORMED unless every word of a share is in the range that the kernels are proven for."""
    if count < ENTRIES or words[NODE] != sender or words[SLOT] < 0 or words[SLOT] >= slots:
        return MALFORMED
    if is_card(words, 0) == 0:
        return MALFORMED
    entries = 0
    at = ENTRIES
    while at + 1 < count:
        head = words[at]
        mask = words[at + 1]
        if head < 0 or mask < 0 or head >> AGE_SHIFT > MOST_AGE or head & 7 > TRACKLESS:
            return MALFORMED
        at += 2
        for kind in range(KINDS):
            if mask >> kind & 1:
                if at == count or words[SIGMAS + kind] == 0:
                    return MALFORMED
                if magnitude(words[at]) >= (LIMIT if kind == RANGE else MAX_RATIO):
                    return MALFORMED
                at += 1
        entries += 1
    return entries if at == count else MALFORMED


@inline
def _row_for(inbox: ptr32, record: int, node: int, distance: int) -> int:
    """A free row, or the farthest if that is farther. 0 for none, or if the mote has one."""
    first = record + FIRST_ROW
    end = first + inbox[record + ROWS] * ROW
    chosen = 0
    has_one = 0
    for row in range(first, end, ROW):
        if inbox[row + NODE] == node:
            has_one = 1
        if inbox[row + DISTANCE] > distance:
            distance = inbox[row + DISTANCE]
            chosen = row
    if has_one == 0 and inbox[record + ROWS] < inbox[MOST_ROWS]:
        inbox[record + ROWS] += 1
        chosen = end
    return 0 if has_one else chosen


@viper
def file_share(words: ptr32, count: int, inbox: ptr32) -> None:
    """After `count_entries`. An old reading counts as farther than any new one."""
    node = words[NODE]
    at = ENTRIES
    while at < count:
        head = words[at]
        mask = words[at + 1]
        value = at + 2
        at = value + (mask & 1) + (mask >> 1 & 1) + (mask >> 2 & 1)
        record = _record_of(inbox, head >> KEY_SHIFT & 0xFFFF)
        if record == 0:
            continue
        home = (head >> KEY_SHIFT & PLACE_MASK) % inbox[TRACKS] * inbox[SLOTS] // inbox[TRACKS]
        after_home = (words[SLOT] + inbox[SLOTS] - home) % inbox[SLOTS]
        rank = (head & 7) << CLAIM_SHIFT | after_home << 16 | node
        if rank < inbox[record + BEST_RANK]:
            inbox[record + BEST_RANK] = rank
        if at == value:
            continue
        age = head >> AGE_SHIFT
        dx = inbox[record + NEAR_X] - words[NODE_X]
        distance, _, _ = polar(dx, inbox[record + NEAR_Y] - words[NODE_Y])
        if age:
            distance = (LIMIT << 2) + age
        else:
            inbox[record + READERS] += 1
            if words[BID] < inbox[OWN_BID] + (1 if node < inbox[OWN_NODE] else 0):
                inbox[record + CHEAPER] += 1
        row = _row_for(inbox, record, node, distance)
        if row == 0:
            continue
        for slot in range(CARD_WORDS):
            inbox[row + slot] = words[slot]
        for kind in range(KINDS):
            inbox[row + READINGS + kind] = NO_READING
            if mask >> kind & 1:
                inbox[row + READINGS + kind] = words[value]
                value += 1
        inbox[row + TAKEN_AT] = later(inbox[SNAPSHOT_AT], -age * inbox[PERIOD_MS])
        inbox[row + SLACK] = -1 if age else 0
        inbox[row + DETAILS] = mask
        inbox[row + DISTANCE] = distance


@viper
def gather(inbox: ptr32, record: int, table: ptr32) -> int:
    """Into a track's vacant seats, the rows of this snapshot first. Returns how many those are."""
    first = record + FIRST_ROW
    seat = SEATS
    fresh = 0
    for slack in range(2):
        fresh = (seat - SEATS) // ROW
        for row in range(first, first + inbox[record + ROWS] * ROW, ROW):
            if inbox[row + SLACK] + slack == 0:
                for slot in range(ROW):
                    table[seat + slot] = inbox[row + slot]
                seat += ROW
    return fresh
