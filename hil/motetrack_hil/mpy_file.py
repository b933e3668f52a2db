"""What a .mpy file holds, as far as memory goes. The format is 6.3, as in py/persistentcode.c."""

import io
from typing import NamedTuple

_BYTECODE = 0
_HAS_ARCH_FLAGS = 0x40
# The kinds of constant.
_NONE, _STR, _BYTES, _TUPLE = 1, 5, 6, 10
_FIRST_WITH_LENGTH = _STR
_WORDS_IN_BLOCK = 4  # of the heap, on 32 bits


class Contents(NamedTuple):
    names: list[str]  # its interned strings, but for those that every MicroPython has
    name_slots: int
    constants: list[int]  # the bytes of each object, on 32 bits
    bytecode: list[int]  # the bytes of each function; the module's own code comes first
    machine_code: list[int]


def read(mpy: bytes) -> Contents:
    stream = _after_header(mpy)
    name_slots, constants = _number(stream), _number(stream)
    contents = Contents(_read_names(stream, name_slots), name_slots, [4 * constants], [], [])
    for _ in range(constants):
        _read_constant(stream, contents.constants)
    _read_function(stream, contents)
    return contents


def without_stray_pointer(mpy: bytes) -> bytes:
    """A module's table of constants follows its names, in one allocation (py/bc.h). If the table
    is empty and the names fill whole blocks, it points at the next object on the heap, which the
    collector then never frees. Such a module gets one constant."""
    stream = _after_header(mpy)
    name_slots, count_at = _number(stream), stream.tell()
    if _number(stream) or (name_slots + 1) // 2 % _WORDS_IN_BLOCK:
        return mpy
    _read_names(stream, name_slots)
    end = stream.tell()
    return b"".join([mpy[:count_at], b"\1", mpy[count_at + 1 : end], bytes([_NONE]), mpy[end:]])


def _after_header(mpy: bytes) -> io.BytesIO:
    stream = io.BytesIO(mpy)
    if stream.read(4)[2] & _HAS_ARCH_FLAGS:
        _number(stream)
    return stream


def _read_names(stream: io.BytesIO, slots: int) -> list[str]:
    sizes = (_number(stream) for _ in range(slots))
    return [stream.read((size >> 1) + 1)[:-1].decode() for size in sizes if not size & 1]


def _number(stream: io.BytesIO) -> int:
    number, byte = 0, 0x80
    while byte & 0x80:
        byte = stream.read(1)[0]
        number = number << 7 | byte & 0x7F
    return number


def _read_constant(stream: io.BytesIO, sizes: list[int]) -> None:
    kind = stream.read(1)[0]
    if kind < _FIRST_WITH_LENGTH:
        return
    length = _number(stream)
    if kind == _TUPLE:
        sizes.append(8 + 4 * length)
        for _ in range(length):
            _read_constant(stream, sizes)
    elif kind in (_STR, _BYTES):
        sizes += [16, len(stream.read(length + 1))]
    else:
        stream.read(length)  # a small integer takes no room


def _read_function(stream: io.BytesIO, contents: Contents) -> None:
    heading = _number(stream)
    size = len(stream.read(heading >> 3))
    if heading & 3 == _BYTECODE:
        contents.bytecode.append(size)
    else:
        contents.machine_code.append(size)
        _number(stream)  # viper's flags
    for _ in range(_number(stream) if heading & 4 else 0):
        _read_function(stream, contents)
