"""The board's end of the serial link: each command applies once. See docs/design/formats.md."""

from binascii import crc32

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

LINK_VERSION = const(1)
_LINE_BYTES = const(200)
_COMMAND_BYTES = const(4096)
_HEAD_BYTES = const(11)  # "#>", session, sequence number, flag
_TAIL_BYTES = const(9)  # "*", CRC
_HASH = const(35)


class Link:
    def __init__(self, handle: "Callable[[str], str]", write: "Callable[[bytes], object]") -> None:
        self.commands = 0
        self.bad_lines = 0
        self._handle = handle
        self._write = write
        self._line = bytearray(_LINE_BYTES)
        self._size = 0
        self._session = b""
        self._sequence = 0
        self._command = b""
        self._reply = b""

    def feed(self, byte: int) -> None:
        if byte == 10 or byte == 13:
            if self._size:
                self._take(bytes(self._line[: self._size]))
            self._size = 0
        elif self._size < _LINE_BYTES and (self._size or byte == _HASH):
            self._line[self._size] = byte
            self._size += 1

    def _take(self, line: bytes) -> None:
        body = line[:-_TAIL_BYTES]
        if len(body) < _HEAD_BYTES or not line.startswith(b"#>") or line != _sealed(body):
            self.bad_lines += 1
            return
        session = body[2:6]
        try:
            sequence = int(body[6:10].decode(), 16)
        except ValueError:
            self.bad_lines += 1
            return
        if session != self._session:
            if sequence:  # the host is part-way through a session that this boot never saw
                self._write(_sealed(b"#<" + body[2:10] + b"!") + b"\n")
                return
            self._session = session
            self._command = b""
        elif sequence != self._sequence % 0xFFFF + 1:
            if sequence == self._sequence:
                self._write(self._reply)
            return
        self._sequence = sequence
        self._reply = b""  # a status is over 1 KB, so keep few copies at a time
        answer = self._apply(body[_HEAD_BYTES:], body[10:11] == b"+")
        answer = b"#<" + body[2:10] + b"." + answer
        self._reply = answer + ("*%08x\n" % crc32(answer)).encode()
        self._write(self._reply)

    def _apply(self, payload: bytes, more_follows: bool) -> bytes:
        self._command = (self._command + payload)[:_COMMAND_BYTES]
        if more_follows:
            return b""
        command = self._command
        self._command = b""
        self.commands += 1
        try:
            return self._handle(command.decode()).encode()
        except Exception as error:
            text = "%s: %s" % (type(error).__name__, error)
            return b"?" + bytes(byte for byte in text.encode() if 32 <= byte < 127)


def _sealed(body: bytes) -> bytes:
    return body + ("*%08x" % crc32(body)).encode()
