"""The roster of a joint round: all that another mote needs to weigh a track, or to lead it."""

from micropython import const

from ..core.buffers import move
from ..core.config import Config
from ..core.fixed import LIMIT, mul
from ..core.layout import (
    DISTANCE,
    JXX,
    MEMO_WORDS,
    NODE,
    ROW,
    SCALE,
    SEATS,
    STATE_WORDS,
    VX,
)
from ..core.native import ptr32
from ..estimation.track import MERGED, Track
from ..estimation.utility import information
from ..services.check_in import PIECE_WORDS
from .inbox import ENTRIES, TRACKLESS

# A track's id is these two bits, eight that tell it from earlier ones, and its place in the round.
FIRST_ID = const(0xC000)
FIRST_FOUNDED_ID = const(0xC020)
NO_TRACK = const(0xFFFF)  # in a share's header

PHASE_MS = const(0)
ROUND = const(1)
STATUS = const(2)
CLAIM = const(3)  # its sender's. A mote with a better one takes over
QUIET_MS = const(4)
CUSUM = const(5)
RADIUS = const(6)  # of the farthest member, from where the target will be
INFORMATION = const(7)  # the members' there, summed: the words of a row from JXX to SCALE
SUMMED_SCALE = const(10)
SIZE = const(11)  # how many members it has
MEMO = const(12)
ESTIMATE = MEMO + MEMO_WORDS
MEMBERS = ESTIMATE + STATE_WORDS  # the motes whose readings it has, and then the IMM's models

_MOST_INFORMATION = const(7 << 25)  # so that one more mote's still fits
_MOST_SCALE = const(32)
_ENTRY_WORDS = const(6)  # five, and room for their fifth bytes


def roster_words(config: Config) -> int:
    return MEMBERS + config.seats + config.model_words


def buffer_words(config: Config) -> int:
    least = PIECE_WORDS if config.check_in_ms else 0
    return max(roster_words(config), ENTRIES + _ENTRY_WORDS * config.held, least)


def is_well_formed(words: ptr32, count: int, config: Config) -> bool:
    """All but its state and models, which the track judges."""
    if (
        count < MEMBERS
        or not 0 <= words[SIZE] == count - MEMBERS - config.model_words <= config.seats
    ):
        return False
    for slot in range(MEMO, ESTIMATE if config.sink else MEMO):
        if abs(words[slot]) >= LIMIT:
            return False
    return (
        0 <= words[PHASE_MS] <= 2 * config.period_ms
        and 0 <= words[STATUS] <= MERGED
        and 0 <= words[CLAIM] <= TRACKLESS
        and 0 <= (words[ROUND] | words[QUIET_MS] | words[CUSUM] | words[RADIUS]) < 1 << 28
        and 0 <= words[INFORMATION] <= _MOST_INFORMATION
        and abs(words[INFORMATION + 1]) <= _MOST_INFORMATION
        and 0 <= words[INFORMATION + 2] <= _MOST_INFORMATION
        and 0 <= words[SUMMED_SCALE] <= _MOST_SCALE
    )


def read(words: ptr32, count: int, track: Track) -> None:
    track.round = words[ROUND]
    track.status = words[STATUS]
    track.quiet_ms = words[QUIET_MS]
    track.cusum = words[CUSUM]
    move(words, MEMO, track.memo, 0, MEMO_WORDS)
    move(words, ESTIMATE, track.estimate, 0, STATE_WORDS)
    model_words = track.config.model_words
    if model_words:
        move(words, count - model_words, track.models, 0, model_words)


def write(words: ptr32, track: Track) -> int:
    """All but its phase and claim. Returns the count of its words."""
    words[ROUND] = track.round
    words[STATUS] = track.status
    words[QUIET_MS] = track.quiet_ms
    words[CUSUM] = track.cusum
    move(track.memo, 0, words, MEMO, MEMO_WORDS)
    move(track.estimate, 0, words, ESTIMATE, STATE_WORDS)
    _write_members(words, track)
    model_words = track.config.model_words
    if model_words:
        move(track.models, 0, words, MEMBERS + track.members, model_words)
    return MEMBERS + track.members + model_words


def weigh_rows(words: ptr32, track: Track, first: int, end: int) -> None:
    """Fill in the rows' information, for where the roster's target will be in a period."""
    config = track.config
    step = config.period_ms << (28 - config.time_shift)
    for axis in range(2):
        track.guess[axis] = words[ESTIMATE + axis] + mul(words[ESTIMATE + VX + axis], step)
    information(track.guess, track.table, first, end, config.floor)


def _write_members(words: ptr32, track: Track) -> None:
    table = track.table
    end = SEATS + track.members * ROW
    weigh_rows(words, track, SEATS, end)
    radius = scale = xx = xy = yy = 0
    for row in range(SEATS, end, ROW):
        words[MEMBERS + (row - SEATS) // ROW] = table[row + NODE]
        radius = max(radius, table[row + DISTANCE])
        scale = max(scale, table[row + SCALE])
    for row in range(SEATS, end, ROW):
        shift = min(28, (scale - table[row + SCALE]) << 1)
        xx += table[row + JXX] >> shift
        xy += table[row + JXX + 1] >> shift
        yy += table[row + JXX + 2] >> shift
    words[SIZE] = track.members
    words[RADIUS] = min(radius, LIMIT)
    words[INFORMATION] = xx
    words[INFORMATION + 1] = xy
    words[INFORMATION + 2] = yy
    words[SUMMED_SCALE] = scale
