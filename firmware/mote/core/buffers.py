"""Arrays of words, and their form on the air: zigzag varints, low seven bits first."""

from array import array

from micropython import const

from .native import inline, ptr8, ptr32, viper

MALFORMED = const(-1)
MAX_WORD_BYTES = const(5)  # a word is in -2^29..2^29 - 1


def zeros(count: int) -> ptr32:
    return array("i", bytearray(4 * count))


@inline
def add_one(counts: ptr32, counter: int) -> None:
    if counts[counter] < 1 << 29:
        counts[counter] += 1


@viper
def move(source: ptr32, start: int, target: ptr32, to: int, count: int) -> None:
    for index in range(count):
        target[to + index] = source[start + index]


@viper
def pack(words: ptr32, count: int, body: ptr8, start: int) -> int:
    """Write `count` words into `body` from `start`, and return the number of bytes."""
    size = start
    for index in range(count):
        word = words[index]
        bits = word << 1 if word >= 0 else ((word ^ -1) << 1) | 1
        while bits > 0x7F:
            body[size] = (bits & 0x7F) | 0x80
            size += 1
            bits >>= 7
        body[size] = bits
        size += 1
    return size - start


@viper
def unpack(body: ptr8, size: int, words: ptr32, capacity: int) -> int:
    """Read `size` bytes into `words`, and return the number of words, or MALFORMED."""
    count = 0
    bits = 0
    shift = 0
    for index in range(size):
        byte = body[index]
        if count == capacity or (shift == 28 and byte > 3):
            return MALFORMED
        bits |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            words[count] = (bits >> 1) ^ (0 - (bits & 1))
            count += 1
            bits = 0
            shift = 0
    return MALFORMED if shift else count
