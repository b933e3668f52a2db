"""Reading a frame's header on the host, as docs/design/formats.md lays it out."""

import struct
from enum import IntEnum
from typing import NamedTuple

_HEADER = struct.Struct("<BBHHB5s")
HEADER_BYTES = _HEADER.size
TAG_BYTES = 4
VERSIONS = (1, 2)  # docs/design/formats.md says how they differ


class Kind(IntEnum):
    SHARE = 1
    ANNOUNCE = 2
    BID = 3
    COMMIT = 4
    HELLO = 5
    PING = 6
    OFFER = 7
    REPORT = 8
    ACK = 9
    CHECK_IN = 10
    NOTICE = 11
    PIECE = 12
    CARRY = 13
    RECEIPT = 14


class Header(NamedTuple):
    version: int
    kind: int
    part: int
    last: bool
    sender: int
    track: int
    round: int
    stamp_ms: int


def header(frame: bytes) -> Header:
    first, part, sender, track, round_byte, stamp = _HEADER.unpack_from(frame)
    stamp_ms = int.from_bytes(stamp, "little")
    return Header(
        first >> 4, first & 15, part & 127, part > 127, sender, track, round_byte, stamp_ms
    )


def is_first_part(frame: bytes) -> bool:
    return not frame[1] & 127
