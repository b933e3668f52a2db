"""The kernels behind frames.py: a frame's header, its checks, and the site clock that dates it.

The site clock is forty bits of milliseconds that a site's motes agree on by following the fastest.
It dates frames and nothing else: schedules are in local time, so a jump in it moves no round.
"""

from micropython import const

from ..core.buffers import add_one
from ..core.counters import (
    ACCEPTED,
    BAD_FORM,
    FORGED,
    HASHED,
    IGNORED,
    INCOMPLETE,
    OTHER_VERSION,
    REPEATED,
    SENT,
    STALE,
)
from ..core.ledger import STATE, open_step
from ..core.native import inline, ptr8, ptr32, viper
from ..core.ticks import later, since

PROTOCOL = const(2)

# The kinds of message. messages.py has their words.
SHARE = const(1)  # a member's readings
ANNOUNCE = const(2)  # the roster (estimate and active set) before the bids
BID = const(3)  # a candidate's card, readings if asked for, and row of the replacement matrix
COMMIT = const(4)  # the roster after the bids
HELLO = const(5)  # a searcher's card and readings
PING = const(6)  # from a beacon, for its signal strength
OFFER = const(7)  # this and the next two are forwarding.py's
REPORT = const(8)
ACK = const(9)
CHECK_IN = const(10)  # this and the next two are check_in.py's
NOTICE = const(11)
PIECE = const(12)
CARRY = const(13)  # this and the next are relay.py's
RECEIPT = const(14)

# Offsets in a frame; docs/design/formats.md has the table.
_PART = const(1)
_SENDER = const(2)
_TRACK = const(4)
_ROUND = const(6)
STAMP = const(7)
HEADER_BYTES = const(12)
TAG_BYTES = const(4)
FRAMING_BYTES = HEADER_BYTES + TAG_BYTES
_LAST_PART = const(0x80)

NOTHING = const(-1)
PARTIAL = const(-2)

# `radio`: its constants.
_FRAME_BYTES = const(0)
_PREAMBLE_BYTES = const(1)
_BIT_RATE = const(2)
_NODE = const(3)
_SPARE_AT = const(4)  # the last bytes of the frame's buffer

# `freshness`: what tells a new frame from a replayed one. Times are local ms.
CLOCK_HIGH = const(0)  # the site clock's upper 16 bits
CLOCK_LOW = const(1)  # and its lower 24
READ_AT = const(2)
UNCHECKED_MS = const(3)  # since the last accepted frame; negative before the first
_DRIFT_DIVISOR = const(4)  # these three as in config.py
_STALE_MS = const(5)
_LAG_MS = const(6)
_HEARD_MS = const(7)  # the time on the air of the frame that has just come
_OLDEST_TAG = const(8)
_TAGS = const(9)  # of the last frames accepted
REMEMBERED_TAGS = const(12)

# `heard`: the message that is being heard.
HEARD_KIND = const(0)
HEARD_SENDER = const(1)
HEARD_TRACK = const(2)
HEARD_ROUND = const(3)
BEGAN_AT = const(4)
NEXT_PART = const(5)
_JOINED_BYTES = const(6)
MOST_BYTES = const(7)
LONGEST_MS = const(8)  # that its parts may take
AIR_MS = const(9)  # of its latest frame
HEARD_WORDS = const(10)

_FAR_MS = const(1 << 28)


@inline
def _air_ms(radio: ptr32, size: int) -> int:
    return ((size + radio[_PREAMBLE_BYTES]) * 8000 - 1) // radio[_BIT_RATE] + 1


@inline
def _add_to_clock(freshness: ptr32, span_ms: int) -> None:
    total = freshness[CLOCK_LOW] + span_ms
    freshness[CLOCK_HIGH] = (freshness[CLOCK_HIGH] + (total >> 24)) & 0xFFFF
    freshness[CLOCK_LOW] = total & 0xFFFFFF


@viper
def advance(freshness: ptr32, ledger: ptr32, now: int, radio: ptr32, heard_bytes: int) -> int:
    """Bring the site clock and the ledger up to `now`, and return the radio's state."""
    span_ms = since(now, freshness[READ_AT])
    freshness[READ_AT] = now
    _add_to_clock(freshness, span_ms)
    if 0 <= freshness[UNCHECKED_MS] < _FAR_MS:
        freshness[UNCHECKED_MS] += span_ms
    heard_ms = 0
    if heard_bytes:
        heard_ms = _air_ms(radio, heard_bytes & 0xFFF)
    freshness[_HEARD_MS] = heard_ms
    open_step(ledger, now, heard_ms)
    return ledger[STATE]


@viper
def write_header(frame: ptr8, radio: ptr32, kind: int, track: int, round_number: int) -> None:
    frame[0] = PROTOCOL << 4 | kind
    frame[_SENDER] = radio[_NODE] & 0xFF
    frame[_SENDER + 1] = radio[_NODE] >> 8
    frame[_TRACK] = track & 0xFF
    frame[_TRACK + 1] = track >> 8
    frame[_ROUND] = round_number & 0xFF


@viper
def open_part(frame: ptr8, done: int, unsent: int, freshness: ptr32, radio: ptr32) -> int:
    """Bring the next part behind the header, stamp it, and return its bytes.

    Its tag will cover bytes of the part after it, which are kept at `spare` until then.
    """
    spare = radio[_SPARE_AT]
    room = radio[_FRAME_BYTES] - FRAMING_BYTES
    if done:
        for index in range(unsent):
            source = spare + index if index < TAG_BYTES else HEADER_BYTES + room + index
            frame[HEADER_BYTES + index] = frame[source]
    size = room if room < unsent else unsent
    for index in range(TAG_BYTES):
        frame[spare + index] = frame[HEADER_BYTES + size + index]
    frame[_PART] = done // room | (0 if size < unsent else _LAST_PART)
    for index in range(3):
        frame[STAMP + index] = (freshness[CLOCK_LOW] >> (index << 3)) & 0xFF
    frame[STAMP + 3] = freshness[CLOCK_HIGH] & 0xFF
    frame[STAMP + 4] = freshness[CLOCK_HIGH] >> 8
    return size


@viper
def seal(digest: ptr8, frame: ptr8, size: int, counts: ptr32, radio: ptr32) -> int:
    """Put the tag behind `size` bytes, and return the frame's time on the air."""
    for index in range(TAG_BYTES):
        frame[size + index] = digest[index]
    add_one(counts, SENT)
    add_one(counts, HASHED)
    return _air_ms(radio, size + TAG_BYTES)


@viper
def screen(frame: ptr8, size: int, wanted: int, counts: ptr32, radio: ptr32, heard: ptr32) -> int:
    """1 if a frame is worth hashing. `wanted` has a bit for each kind that is of use."""
    counter = IGNORED
    if size <= FRAMING_BYTES or size > radio[_FRAME_BYTES]:
        counter = BAD_FORM
    elif frame[0] >> 4 != PROTOCOL:
        counter = OTHER_VERSION
    elif wanted >> (frame[0] & 0x0F) & 1:
        counter = HASHED
    add_one(counts, counter)
    heard[AIR_MS] = _air_ms(radio, size & 0xFFF)
    return 1 if counter == HASHED else 0


@viper
def admit(digest: ptr8, frame: ptr8, size: int, at: int, freshness: ptr32, counts: ptr32) -> int:
    """1 if a frame that arrived `at` is authentic, new and fresh; then the clock follows it."""
    difference = 0
    for index in range(TAG_BYTES):
        difference |= digest[index] ^ frame[size - TAG_BYTES + index]
    counter = FORGED if difference else ACCEPTED
    tag = digest[0] | digest[1] << 8 | digest[2] << 16 | (digest[3] & 0x1F) << 24
    for slot in range(_TAGS, _TAGS + REMEMBERED_TAGS):
        if freshness[slot] == tag and difference == 0:
            counter = REPEATED
    # A mote that checks in may have drifted by seconds, and must not move a tracking mote's clock.
    if counter == ACCEPTED and frame[0] & 0x0F < CHECK_IN:
        low = frame[STAMP] | frame[STAMP + 1] << 8 | frame[STAMP + 2] << 16
        high = frame[STAMP + 3] | frame[STAMP + 4] << 8
        age_ms = freshness[_HEARD_MS] + since(freshness[READ_AT], at)
        lag_ms = freshness[CLOCK_HIGH] - high
        lag_ms = 16 if lag_ms > 16 else -16 if lag_ms < -16 else lag_ms
        lag_ms = (lag_ms << 24) + freshness[CLOCK_LOW] - low - age_ms
        drift_ms = freshness[UNCHECKED_MS] // freshness[_DRIFT_DIVISOR]
        if drift_ms >= 0 and lag_ms > drift_ms + freshness[_STALE_MS]:
            counter = STALE
        elif lag_ms < 0 or (drift_ms < 0 and lag_ms > freshness[_STALE_MS]):
            freshness[CLOCK_HIGH] = high
            freshness[CLOCK_LOW] = low
            _add_to_clock(freshness, age_ms)
        elif lag_ms > (
            2 * freshness[_LAG_MS] if frame[0] & 0x0F == SHARE else freshness[_STALE_MS] >> 2
        ):
            # Only a share has the air to itself: others may have waited for the carrier.
            # Back by what sending cannot explain, and by drift at most, or replays could walk it.
            lag_ms -= freshness[_LAG_MS]
            _add_to_clock(freshness, -(drift_ms if 0 <= drift_ms < lag_ms else lag_ms))
        if counter == ACCEPTED:
            freshness[UNCHECKED_MS] = 0
    if counter == ACCEPTED:
        freshness[_TAGS + freshness[_OLDEST_TAG]] = tag
        freshness[_OLDEST_TAG] = (freshness[_OLDEST_TAG] + 1) % REMEMBERED_TAGS
    elif counter == STALE and frame[0] & 0x0F == OFFER:
        # A relay that has heard nothing for hours lags, and learns the time only from the
        # answer to its offer. A replayed offer gains nothing but a report sent to nobody.
        counter = ACCEPTED
    add_one(counts, counter)
    return 1 if counter == ACCEPTED else 0


@viper
def join(frame: ptr8, size: int, at: int, heard: ptr32, counts: ptr32, body: ptr8) -> int:
    """Add an admitted part to `body`. Returns the whole message's bytes, PARTIAL or NOTHING."""
    kind = frame[0] & 0x0F
    sender = frame[_SENDER] | frame[_SENDER + 1] << 8
    part = frame[_PART] & 0x7F
    expected = heard[NEXT_PART]
    heard[NEXT_PART] = 0
    if part == 0:
        heard[HEARD_KIND] = kind
        heard[HEARD_SENDER] = sender
        heard[HEARD_TRACK] = frame[_TRACK] | frame[_TRACK + 1] << 8
        heard[HEARD_ROUND] = frame[_ROUND]
        heard[BEGAN_AT] = later(at, -heard[AIR_MS])
        heard[_JOINED_BYTES] = 0
    elif (
        part != expected
        or sender != heard[HEARD_SENDER]
        or kind != heard[HEARD_KIND]
        or since(at, heard[BEGAN_AT]) > heard[LONGEST_MS]
    ):
        add_one(counts, INCOMPLETE)
        heard[HEARD_KIND] = kind  # the message is lost, but nobody should talk over the rest of it
        heard[HEARD_TRACK] = frame[_TRACK] | frame[_TRACK + 1] << 8
        return NOTHING if frame[_PART] & _LAST_PART else PARTIAL
    joined = heard[_JOINED_BYTES]
    if joined + size - FRAMING_BYTES > heard[MOST_BYTES]:
        add_one(counts, BAD_FORM)
        return NOTHING
    for index in range(HEADER_BYTES, size - TAG_BYTES):
        body[joined] = frame[index]
        joined += 1
    heard[_JOINED_BYTES] = joined
    if frame[_PART] & _LAST_PART:
        return joined
    heard[NEXT_PART] = part + 1
    return PARTIAL
