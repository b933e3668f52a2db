"""Messages as authenticated frames: splitting, joining and refusing. See docs/design/formats.md."""

from array import array
from hashlib import sha256

from micropython import const

from ..core import work
from ..core.buffers import MALFORMED, add_one, pack, unpack, zeros
from ..core.config import Config
from ..core.counters import BAD_FORM, COUNT_WORDS
from ..core.tracing import count
from . import codec
from .codec import (
    ANNOUNCE,
    COMMIT,
    FRAMING_BYTES,
    HEADER_BYTES,
    NOTHING,
    TAG_BYTES,
    admit,
    join,
    open_part,
    screen,
    seal,
    write_header,
)

ALL_KINDS = const(0xFFFF)
_LONG_WORDS = const(8)  # few words take five bytes, and not four
_view = memoryview  # a built-in's name is slow to look up


class Signer:
    """SHA-256 over the site key and the frame.

    It is the one part of a round that allocates: MicroPython cannot reuse or copy a hash object.
    """

    def __init__(self, key: "bytes | bytearray") -> None:
        self._key = key

    def digest(self, frame: bytearray, size: int) -> bytes:
        """Never send more than a tag's few bytes of it: a whole digest could be extended."""
        state = sha256(self._key)
        state.update(_view(frame)[:size])
        return state.digest()


class Frames:
    """One message at a time, on its way out or in: a radio that is sending is deaf."""

    def __init__(self, config: Config, message_words: int, now: int) -> None:
        self.signer = Signer(config.key)
        self.words = zeros(message_words)  # the message
        self._most_words = message_words
        self.length = 0  # in words, of one that was heard and found sound
        # The message as bytes. On its way out, the frame to send is the front of it.
        self.frame = bytearray(FRAMING_BYTES + 4 * message_words + _LONG_WORDS + TAG_BYTES)
        self.air_ms = 0  # of that frame
        self._done = self.unsent = 0  # bytes of the outgoing message
        self.wanted = ALL_KINDS  # a bit for each kind; others are not even hashed
        self.kind = 0  # `heard[HEARD_KIND]`, which is read often

        # The slots of these are codec.py's.
        self.counts = zeros(COUNT_WORDS)
        self.heard = zeros(codec.HEARD_WORDS)
        self.heard[codec.MOST_BYTES] = len(self.frame)
        self.heard[codec.LONGEST_MS] = config.message_ms + config.turn_ms
        radio = (config.frame_bytes, config.preamble_bytes, config.bit_rate, config.node)
        self.radio = array("i", radio + (len(self.frame) - TAG_BYTES,))
        lease = config.clock_lease  # a mote that has none must take the first frame's word
        clock: tuple[int, ...] = (lease >> 8, (lease & 0xFF) << 16, now, 0 if lease else -1)
        clock += (config.drift_divisor, config.stale_ms, config.lag_ms, 0, 0)
        self.freshness = array("i", clock + (0,) * codec.REMEMBERED_TAGS)

    def count(self, counter: int) -> None:
        add_one(self.counts, counter)

    def compose(self, kind: int, track: int, round_number: int, length: int) -> None:
        """Queue the first of `words` as a message. Any parts heard so far are lost."""
        self.heard[codec.NEXT_PART] = self._done = 0
        self.unsent = pack(self.words, length, self.frame, HEADER_BYTES)
        count(work.COMPOSED, kind == ANNOUNCE or kind == COMMIT, self.unsent)
        write_header(self.frame, self.radio, kind, track, round_number)

    def next_frame(self) -> int:
        """Put the next part of the queued message in `frame`, and return its size."""
        frame = self.frame
        size = open_part(frame, self._done, self.unsent, self.freshness, self.radio)
        self._done += size
        self.unsent -= size
        size += HEADER_BYTES
        self.air_ms = seal(self.signer.digest(frame, size), frame, size, self.counts, self.radio)
        return size + TAG_BYTES

    def hear(self, frame: bytearray, size: int, at: int) -> int:
        """Take a frame. Returns the word count of the message it completes, PARTIAL or NOTHING."""
        if not screen(frame, size, self.wanted, self.counts, self.radio, self.heard):
            return NOTHING
        if not admit(
            self.signer.digest(frame, size - TAG_BYTES),
            frame,
            size,
            at,
            self.freshness,
            self.counts,
        ):
            return NOTHING
        if self.unsent:
            return NOTHING
        size = join(frame, size, at, self.heard, self.counts, self.frame)
        self.kind = self.heard[codec.HEARD_KIND]
        if size < 0:
            return size
        size = unpack(self.frame, size, self.words, self._most_words)
        if size == MALFORMED:
            self.count(BAD_FORM)
            return NOTHING
        return size
