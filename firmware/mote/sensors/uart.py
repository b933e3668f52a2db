"""Modules on a UART. None of their formats has a checksum, so every field is checked."""

from micropython import const

from ..core.ticks import later, since
from .driver import Driver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BUFFER_BYTES = const(2048)
_BYTES_PER_POLL = const(96)
_LONGEST_LINE = const(320)
_PING_MS = const(2000)
_SILENT_MS = const(5000)
_ANSWER_MS = const(1000)
_RESET_MS = const(20)  # a RYUW122 is given 5 by its users
_RESET_AGAIN_MS = const(15_000)  # long enough for the fault to show in between


class UartDriver(Driver):
    silence = "it is silent; check its power, and that its TX goes to the rx pin"

    def __init__(self, options: "dict[str, Any]") -> None:
        Driver.__init__(self, options)
        self.port: Any = None
        self.unread = b""  # the start of a record
        self.heard_at = self.understood_at = 0

    def start(self) -> None:
        from machine import UART, Pin

        pins = self.options["pins"]
        number, baud = self.options.get("uart", 1), self.options["baud"]
        self.port = UART(number, baud, tx=Pin(pins["tx"]), rx=Pin(pins["rx"]), rxbuf=BUFFER_BYTES)
        self.unread = b""
        self.heard_at = self.understood_at = self.now

    def poll(self, until_ms: int, turn: int) -> None:
        waiting = self.port.any()
        if waiting > BUFFER_BYTES >> 1:  # the loop was held up, so these are old
            self.port.read(waiting)
            self.unread = b""
            self.dropped += 1
            self.garbage += 4
        elif waiting:
            self.heard_at = self.now
            self.garbage += 1
            self.feed(self.port.read(min(waiting, _BYTES_PER_POLL)) or b"")
        if since(self.now, self.understood_at) < _SILENT_MS:
            self.fault = ""
            return
        self.understood_at = later(self.now, -_SILENT_MS)  # so that the ticks cannot wrap on it
        if since(self.now, self.heard_at) < _SILENT_MS:
            self.fault = "its bytes make no sense; check the driver and the baud rate"
        else:
            self.heard_at = self.understood_at
            self.fault = self.silence

    def stop(self) -> None:
        self.port.deinit()

    def feed(self, data: bytes) -> None:
        """Any bytes, cut anywhere."""


class LineDriver(UartDriver):
    """A record is a line that has `mark` in it. Commands go one at a time.

    Each of these modules has a reset line that is active low.
    """

    silence = UartDriver.silence + "; it may need its reset line on sensor.pins.reset"
    mark = b""
    ping = b""  # a command that always has an answer

    def __init__(self, options: "dict[str, Any]") -> None:
        UartDriver.__init__(self, options)
        self.commands: list[bytes] = []  # the first is sent again until `answered`
        self._asked_at = self._reset_at = -1
        self._reset: Any = None  # the pin, while it is low

    def start(self) -> None:
        UartDriver.start(self)
        self._pull_reset()

    def poll(self, until_ms: int, turn: int) -> None:
        UartDriver.poll(self, until_ms, turn)
        if self._reset and since(self.now, self._reset_at) >= _RESET_MS:
            self._reset.on()
            self._reset = None
        elif self.fault and not 0 <= since(self.now, self._reset_at) < _RESET_AGAIN_MS:
            self._pull_reset()
        if self._asked_at >= 0 and since(self.now, self._asked_at) < _ANSWER_MS:
            return
        self._asked_at = -1
        if self.commands or (self.ping and since(self.now, self.understood_at) >= _PING_MS):
            self.port.write(self.commands[0] if self.commands else self.ping)
            self._asked_at = self.now

    def feed(self, data: bytes) -> None:
        lines = (self.unread + data).split(b"\n")
        self.unread = lines.pop()
        if len(self.unread) > 2 * _LONGEST_LINE:
            self.unread = self.unread[-_LONGEST_LINE:]
            self.dropped += 1
        for line in lines:
            self.garbage += 2
            self._take(line.strip())

    def answered(self) -> None:
        if self.commands:
            self.commands.pop(0)
            self._asked_at = -1

    def parse(self, record: bytes) -> None:
        """What follows `mark`. Raises ValueError or IndexError unless it is whole."""

    def hear(self, line: bytes) -> bool:
        """Any other line. False if it is none that the module sends."""
        return False

    def _pull_reset(self) -> None:
        from machine import Pin

        self._reset_at = self.now
        if "reset" in self.options["pins"]:
            self._reset = Pin(self.options["pins"]["reset"], Pin.OUT, value=0)

    def _take(self, line: bytes) -> None:
        at = line.rfind(self.mark)  # the last, since a cut record has no line end
        if at < 0:
            if line and self.hear(line):
                self.understood_at = self.now
            elif line:
                self.dropped += 1
            return
        self.dropped += 1 if at and not line[:at].endswith(b"> ") else 0  # but for a prompt
        try:
            self.parse(line[at + len(self.mark) :])
        except (ValueError, IndexError):
            self.dropped += 1
            return
        self.records += 1
        self.understood_at = self.now


def integer(field: bytes, least: int, most: int) -> int:
    """`int` alone would take spaces, underscores and any length."""
    digits = field[1:] if field.startswith(b"-") else field
    if not (len(digits) < 9 and digits.isdigit() and least <= int(field.decode()) <= most):
        raise ValueError
    return int(field.decode())


def hex_text(field: bytes, least_digits: int, most_digits: int) -> str:
    if not least_digits <= len(field) <= most_digits or field.strip(b"0123456789ABCDEFabcdef"):
        raise ValueError
    return field.decode().upper()
