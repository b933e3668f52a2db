"""The words of each message, and the checks that they pass before a mote believes them."""

from micropython import const

from ..core.buffers import move
from ..core.config import Config
from ..core.fixed import LIMIT, magnitude
from ..core.layout import (
    CARD_WORDS,
    CHARGE,
    DETAILS,
    HEIGHT,
    KINDS,
    MEMO_WORDS,
    NO_READING,
    NODE,
    NODE_X,
    OWN,
    RANGE,
    REACH,
    READINGS,
    ROW,
    SEATS,
    SIGMAS,
    SLACK,
    STATE_WORDS,
    TAKEN_AT,
)
from ..core.native import inline, ptr32, viper
from ..core.ticks import later
from ..estimation.track import BIDDING, CLOSED, MERGED, Track
from .codec import ANNOUNCE, BEGAN_AT, BID, COMMIT, HEARD_SENDER, HEARD_TRACK, HELLO, SHARE
from .frames import Frames

# SHARE and both rosters begin with the time since the snapshot, which keeps listeners in step.
PHASE_MS = const(0)

# Readings travel as a mask of kinds, then one word per kind, 0 where absent. The IMM keeps its
# details above the mask.
READING_WORDS = 1 + KINDS
SHARE_CHARGE = 1 + READING_WORDS
SHARE_WORDS = SHARE_CHARGE + 1
HELLO_WORDS = CARD_WORDS + READING_WORDS
ANSWERS = HELLO_WORDS  # a BID is a HELLO, the leader whom it answers, and a score per seat
BID_SCORES = ANSWERS + 1

ROUND = const(1)
STATUS = const(2)
STEP_MS = const(3)
SYNC_IN_MS = const(4)
QUIET_MS = const(5)
CUSUM = const(6)
RADIUS = const(7)
SIZE = const(8)
BIDS_IN_MS = const(9)
MEMO = const(10)  # for the next leader: what the sink believes by now, and since when
SINK_VIEW = const(0)
SINK_AGE_MS = const(4)
ESTIMATE = MEMO + MEMO_WORDS
CARDS = ESTIMATE + STATE_WORDS

ROSTERS = 1 << ANNOUNCE | 1 << COMMIT  # a bit for each kind

MAX_RATIO = const(1 << 25)  # for Q20 readings and sigmas


def buffer_words(config: Config) -> int:
    """Room for the longest message, a roster."""
    return CARDS + config.seats * CARD_WORDS + config.model_words + (config.tracks > 1)


@inline
def _write_readings(words: ptr32, at: int, table: ptr32) -> None:
    words[at] = table[OWN + DETAILS]
    for kind in range(KINDS):
        words[at + 1 + kind] = 0
        if table[OWN + READINGS + kind] != NO_READING:
            words[at] |= 1 << kind
            words[at + 1 + kind] = table[OWN + READINGS + kind]


@inline
def _read_readings(words: ptr32, at: int, table: ptr32, row: int, now: int) -> None:
    table[row + TAKEN_AT] = now
    table[row + DETAILS] = words[at]
    for kind in range(KINDS):
        table[row + READINGS + kind] = NO_READING
        if words[at] >> kind & 1 and table[row + SIGMAS + kind]:
            table[row + READINGS + kind] = words[at + 1 + kind]


@viper
def write_share(words: ptr32, table: ptr32) -> None:
    _write_readings(words, 1, table)
    words[SHARE_CHARGE] = table[OWN + CHARGE]


@viper
def read_share(words: ptr32, table: ptr32, members: int, sender: int, now: int) -> int:
    """Into the sender's seat. Returns a bit for that seat, or 0 if it has none.

    Older readings stay in the seat when there are no new ones: a position fix can use them.
    """
    for seat in range(members):
        row = SEATS + seat * ROW
        if table[row + NODE] == sender:
            table[row + CHARGE] = words[SHARE_CHARGE]
            if words[1] & ((1 << KINDS) - 1):
                _read_readings(words, 1, table, row, now)
                table[row + SLACK] = 0
            return 1 << seat
    return 0


def write_hello(words: ptr32, table: ptr32) -> None:
    move(table, OWN, words, 0, CARD_WORDS)
    _write_readings(words, CARD_WORDS, table)


def read_hello(words: ptr32, table: ptr32, row: int, now: int) -> None:
    move(words, 0, table, row, CARD_WORDS)
    _read_readings(words, CARD_WORDS, table, row, now)


@viper
def write_group(words: ptr32, memo: ptr32, estimate: ptr32, table: ptr32, members: int) -> int:
    """A roster from MEMO on. Returns the count of all its words."""
    for slot in range(MEMO_WORDS):
        words[MEMO + slot] = memo[slot]
    for slot in range(STATE_WORDS):
        words[ESTIMATE + slot] = estimate[slot]
    at = CARDS
    for seat in range(members):
        row = SEATS + seat * ROW
        for slot in range(CARD_WORDS):
            words[at + slot] = table[row + slot]
        at += CARD_WORDS
    return at


@viper
def read_group(words: ptr32, memo: ptr32, estimate: ptr32, table: ptr32, members: int) -> None:
    for slot in range(MEMO_WORDS):
        memo[slot] = words[MEMO + slot]
    for slot in range(STATE_WORDS):
        estimate[slot] = words[ESTIMATE + slot]
    for seat in range(members):
        row = SEATS + seat * ROW
        card = CARDS + seat * CARD_WORDS
        if table[row + NODE] != words[card + NODE]:
            for kind in range(KINDS):
                table[row + READINGS + kind] = NO_READING
            table[row + SLACK] = -1
        for slot in range(CARD_WORDS):
            table[row + slot] = words[card + slot]


def write_roster(words: "ptr32", track: Track) -> int:
    words[ROUND] = track.round
    words[STATUS] = track.status
    words[STEP_MS] = track.step_ms
    words[SYNC_IN_MS] = track.sync_in_ms
    words[BIDS_IN_MS] = track.bids_in_ms
    words[QUIET_MS] = track.quiet_ms
    words[CUSUM] = track.cusum
    words[RADIUS] = track.radius
    words[SIZE] = track.size
    count = write_group(words, track.memo, track.estimate, track.table, track.members)
    model_words = track.config.model_words
    if model_words:
        move(track.models, 0, words, count, model_words)
    return count + model_words


def read_roster(frames: Frames, track: Track) -> None:
    """All but its time, which drift.py aligns."""
    words = frames.words
    count = frames.length
    if frames.kind == ANNOUNCE:
        track.bids = 0
        track.takes_bids = True
    else:
        track.is_loud = False
    track.id = frames.heard[HEARD_TRACK]
    track.stage = stage_after(frames.kind)
    track.leader = frames.heard[HEARD_SENDER]
    track.round = words[ROUND]
    track.status = words[STATUS]
    track.step_ms = words[STEP_MS]
    track.sync_in_ms = words[SYNC_IN_MS]
    track.bids_in_ms = words[BIDS_IN_MS]
    track.quiet_ms = words[QUIET_MS]
    track.cusum = words[CUSUM]
    track.radius = words[RADIUS]
    track.size = words[SIZE]
    model_words = track.config.model_words
    if model_words:
        move(words, count - model_words, track.models, 0, model_words)
    members = (count - model_words - CARDS) // CARD_WORDS
    read_group(words, track.memo, track.estimate, track.table, members)
    track.vacate_from(members)


def is_roster(kind: int) -> bool:
    return kind == ANNOUNCE or kind == COMMIT


def stage_after(kind: int) -> int:
    return BIDDING if kind == ANNOUNCE else CLOSED


def snapshot_time(frames: Frames) -> int:
    """When the sender of a SHARE or roster took its snapshot, by this mote's clock."""
    return later(frames.heard[BEGAN_AT], -frames.words[PHASE_MS])


def is_well_formed(frames: Frames, count: int, config: Config) -> int:
    """1 if every word is in the range that the kernels are proven for."""
    words = frames.words
    if frames.kind == SHARE:
        return is_share(words, count, config.period_ms)
    if frames.kind == HELLO or frames.kind == BID:
        expected = HELLO_WORDS if frames.kind == HELLO else BID_SCORES + config.seats
        return is_hello(words, frames.heard[HEARD_SENDER]) if count == expected else 0
    if not 1 << frames.kind & ROSTERS:
        return 0
    count -= config.model_words
    return holds_roster(words, count, config.seats, 2 * config.period_ms, config.sync_ms)


@inline
def is_card(words: ptr32, at: int) -> int:
    sound = 1 if 0 < words[at + NODE] <= 0xFFFF else 0
    for slot in range(NODE_X, CHARGE + 1):
        word = words[at + slot]
        if slot <= HEIGHT:
            word = magnitude(word) + 1
        if word < 0 or word > (MAX_RATIO - 1 if SIGMAS <= slot < REACH else LIMIT):
            sound = 0
    return sound


@inline
def are_readings(words: ptr32, at: int) -> int:
    sound = 1
    for kind in range(KINDS):
        if magnitude(words[at + 1 + kind]) >= (LIMIT if kind == RANGE else MAX_RATIO):
            sound = 0
    return sound


@viper
def is_hello(words: ptr32, sender: int) -> int:
    if words[NODE] != sender:
        return 0
    return is_card(words, 0) & are_readings(words, CARD_WORDS)


@viper
def is_share(words: ptr32, count: int, period_ms: int) -> int:
    if (
        count == SHARE_WORDS
        and 0 <= words[PHASE_MS] <= 2 * period_ms
        and 0 <= words[SHARE_CHARGE] <= 256
    ):
        return are_readings(words, 1)
    return 0


@viper
def holds_roster(words: ptr32, count: int, seats: int, longest_ms: int, sync_ms: int) -> int:
    """All but its state, which kalman.is_sound judges."""
    if count <= CARDS or count > CARDS + seats * CARD_WORDS or (count - CARDS) % CARD_WORDS:
        return 0
    for card in range(CARDS, count, CARD_WORDS):
        if is_card(words, card) == 0:
            return 0
        for other in range(CARDS, card, CARD_WORDS):
            if words[other + NODE] == words[card + NODE]:
                return 0
    for slot in range(MEMO, ESTIMATE):
        if magnitude(words[slot]) >= LIMIT:
            return 0
    if (
        (count - CARDS) // CARD_WORDS <= words[SIZE] <= seats
        and 0 <= words[PHASE_MS] <= longest_ms
        and 0 <= words[STATUS] <= MERGED
        and 0 < words[STEP_MS] <= longest_ms
        and 0 < words[SYNC_IN_MS] <= sync_ms + longest_ms
        and 0 < words[BIDS_IN_MS] <= sync_ms + longest_ms
        and 0 <= (words[ROUND] | words[QUIET_MS] | words[CUSUM] | words[RADIUS]) < 1 << 28
    ):
        return 1
    return 0
