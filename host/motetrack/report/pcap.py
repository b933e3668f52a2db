"""Air traffic as a pcap file of link type USER0, and frames back out of one."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from motetrack_hil.errors import InputError

_FILE_HEADER = struct.Struct("<IHHiIII")
_PACKET_HEADER = struct.Struct("<IIII")
_MAGIC = 0xA1B2C3D4
_USER0 = 147


def to_pcap(frames: Iterable[tuple[int, bytes]]) -> bytes:
    packets = (
        _PACKET_HEADER.pack(time_ms // 1000, time_ms % 1000 * 1000, len(frame), len(frame)) + frame
        for time_ms, frame in frames
    )
    return _FILE_HEADER.pack(_MAGIC, 2, 4, 0, 0, 65535, _USER0) + b"".join(packets)


def read_pcap(path: Path) -> Iterator[tuple[int, bytes]]:
    try:
        with path.open("rb") as file:
            header = file.read(_FILE_HEADER.size).ljust(_FILE_HEADER.size, b"\0")
            if _FILE_HEADER.unpack(header)[::6] != (_MAGIC, _USER0):
                raise InputError(
                    f"{path}: not a pcap of motetrack frames; save as pcap, not pcapng"
                )
            while head := file.read(_PACKET_HEADER.size):
                seconds, micros, size, _ = _PACKET_HEADER.unpack(
                    head.ljust(_PACKET_HEADER.size, b"\xff")
                )
                if size > 65535 or len(frame := file.read(size)) < size:
                    raise InputError(f"{path}: cut short or damaged at byte {file.tell()}")
                yield seconds * 1000 + micros // 1000, frame
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
