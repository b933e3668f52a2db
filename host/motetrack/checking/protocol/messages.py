"""Messages as docs/design/formats.md lays them out, read without the firmware's own code."""

from dataclasses import dataclass, field
from functools import cached_property

from motetrack_hil import frames
from motetrack_hil.frames import Kind
from motetrack_hil.records import Status

from ...reference.dekf import Gaussian

CARD_WORDS = 10
FIXED_CARD_WORDS = 8  # the rounds unheard and the charge follow
_STATE_AT, _CARDS_AT = 15, 29
ROSTERS = (Kind.ANNOUNCE, Kind.COMMIT)


@dataclass(eq=False)
class Message:
    head: frames.Header  # of its first part
    made_ms: int
    range_m: float
    parts: list[bytes] = field(default_factory=list)
    start_ms: int = 0  # on the air
    roster: "Roster | None" = None

    @property
    def kind(self) -> int:
        return self.head.kind

    @property
    def sender(self) -> int:
        return self.head.sender - 1

    @cached_property
    def words(self) -> list[int]:
        words, value, shift = [], 0, 0
        for byte in b"".join(part[frames.HEADER_BYTES : -frames.TAG_BYTES] for part in self.parts):
            value |= (byte & 127) << shift
            shift += 7
            if byte < 128:
                words.append(value >> 1 ^ -(value & 1))
                value = shift = 0
        return words

    def is_of(self, track: int, round_number: int) -> bool:
        return (self.head.track, self.head.round) == (track, round_number & 0xFF)


@dataclass(eq=False)
class Roster:
    """Members are indices of nodes, from 0. The first ten numbers are the message's own."""

    phase_ms: int
    round: int
    status: int
    step_ms: int
    sync_in_ms: int
    quiet_ms: int
    cusum: int
    radius: int
    seats: int
    bids_in_ms: int
    track: int
    leader: int
    takes_bids: bool  # it is an ANNOUNCE
    state: list[int]
    cards: list[list[int]]
    estimate: Gaussian
    prediction: Gaussian
    models: list[int] = field(default_factory=list)
    window: int = 0
    next_window: int = 0

    @property
    def is_live(self) -> bool:
        return self.status < Status.LOST

    @cached_property
    def members(self) -> list[int]:
        return [card[0] - 1 for card in self.cards]


def split_roster(
    words: list[int], model_words: int, has_windows: bool
) -> tuple[list[int], list[list[int]], list[int]]:
    """Its state, cards and models."""
    end = len(words) - has_windows - model_words
    cards = [words[at : at + CARD_WORDS] for at in range(_CARDS_AT, end, CARD_WORDS)]
    return words[_STATE_AT:_CARDS_AT], cards, words[end : end + model_words]
