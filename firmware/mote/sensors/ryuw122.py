"""Reyax's RYUW122, as an anchor. The tag answers one anchor at a time, so motes ask in turn."""

from micropython import const

from ..core.layout import RANGE
from .uart import LineDriver, integer

TURN_MS = const(70)  # the module manages about 16 ranges a second


class Sensor(LineDriver):
    mark = b"+ANCHOR_RCV="
    ping = b"AT+MODE?\r\n"
    _has_asked = False
    _doubted = b""  # the last reply about a setting, if it was wrong

    def start(self) -> None:
        LineDriver.start(self)
        self._check_settings()

    def poll(self, until_ms: int, turn: int) -> None:
        LineDriver.poll(self, until_ms, turn)
        if until_ms > (turn + 1) * TURN_MS:
            self._has_asked = False
        elif not (self._has_asked or self.commands):
            self._has_asked = True
            self.port.write(b"AT+ANCHOR_SEND=" + self.tags[0].encode() + b",1,M\r\n")

    def scan(self, now: int, oldest_ms: int) -> list[int]:
        self._has_asked = False
        return LineDriver.scan(self, now, oldest_ms)

    def parse(self, record: bytes) -> None:
        """The tag's data may be empty or hold commas, so it is cut by its length."""
        tag, length, rest = record.split(b",", 2)
        rest = rest[integer(length, 0, 12) :]
        range_cm, rssi = rest[1:].split(b" cm")
        if rssi:
            integer(rssi[1:], -200, 0)
        if not rest.startswith(b",") or not 0 < len(tag) <= 8 or min(tag) < 32 or max(tag) > 126:
            raise ValueError
        raw = 100 * max(0, integer(range_cm, -100, 99_999))
        self.keep_tag(self.slot_of(tag.decode()), RANGE, raw)

    def hear(self, line: bytes) -> bool:
        if line.endswith(b"+READY"):
            self.restarts += 1
            self._check_settings()
        elif line.startswith(b"+MODE="):
            self._require(line, b"+MODE=1")
        elif line.startswith(b"+ADDRESS="):  # all new modules have the same
            self._require(line, ("+ADDRESS=MOTE%04X" % self.options["number"]).encode())
        elif line.startswith(b"+ERR="):
            self.errors += 1
        else:
            return line == b"+OK"
        return True

    def _check_settings(self) -> None:
        self.commands = [self.ping, b"AT+ADDRESS?\r\n"]

    def _require(self, line: bytes, wanted: bytes) -> None:
        """Each change wears the module's flash, and any reply may be garbled or lost. So a setting
        is written once it has read wrong twice alike, and it is the question that is sent again."""
        doubted, self._doubted = self._doubted, b""
        if line == wanted:
            if self.commands and self.commands[0][2:-3] in line:
                self.answered()
        elif line == doubted:
            self.port.write(b"AT" + wanted + b"\r\n")
        elif max(line) < 127:
            self._doubted = line
            self._asked_at = -1
