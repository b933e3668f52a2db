"""Qorvo's DWM1001 with PANS, as a tag. Only a tag knows ranges, so the target has an anchor."""

from micropython import const

from ..core.layout import RANGE
from ..core.ticks import since
from .uart import LineDriver, hex_text, integer

_PROMPT = b"dwm> "
_ANCHOR_FIELDS = const(6)
_QUIET_MS = const(2500)
_KNOCK_MS = const(250)  # two carriage returns within a second open the shell
_LISTEN_MS = const(400)

_STREAMING = const(0)
_KNOCKING = const(1)
_LISTENING = const(2)


class Sensor(LineDriver):
    """`lec` toggles the reports, and a bare return may repeat it. So after a silence this leaves
    the shell, enters it afresh, and sends `lec` only if nothing comes."""

    mark = b"DIST,"
    _state = _STREAMING
    _changed_at = 0
    _has_set_rate = False

    def start(self) -> None:
        LineDriver.start(self)
        self._enter(_KNOCKING)

    def poll(self, until_ms: int, turn: int) -> None:
        LineDriver.poll(self, until_ms, turn)
        waited_ms = since(self.now, self._changed_at)
        if self._state == _STREAMING and waited_ms > _QUIET_MS:
            self.port.write(b"quit\r")
            self.unread = b""
            self._enter(_KNOCKING)
        elif self._state == _KNOCKING and self.unread.endswith(_PROMPT):
            self.understood_at = self.now
            self._enter(_LISTENING)
            if not self._has_set_rate:  # a tag at rest would slow to one range in 10 s
                self._has_set_rate = True
                tenths = self.options.get("interval_ms", 100) // 100
                self.port.write(("aurs %d %d\r" % (tenths, tenths)).encode())
        elif self._state == _KNOCKING and waited_ms > _KNOCK_MS:
            self.port.write(b"\r")
            self._enter(_KNOCKING)
        elif self._state == _LISTENING and waited_ms > _LISTEN_MS:
            self.port.write(b"lec\r")
            self._enter(_STREAMING)

    def parse(self, record: bytes) -> None:
        fields = record.split(b",")
        end = 1 + _ANCHOR_FIELDS * integer(fields[0], 0, 4)
        if len(fields) != end and (len(fields) != end + 5 or fields[end] != b"POS"):
            raise ValueError
        ranges = []
        for at in range(1, end, _ANCHOR_FIELDS):
            metres, hundredths = fields[at + 5].split(b".")
            if not fields[at].startswith(b"AN") or len(hundredths) != 2:
                raise ValueError
            range_cm = 100 * integer(metres, 0, 999) + integer(hundredths, 0, 99)
            ranges.append((hex_text(fields[at + 1], 4, 4), 0 if b"-" in metres else range_cm))
        for anchor, range_cm in ranges:
            self.keep_tag(self.slot_of(anchor), RANGE, 100 * range_cm)
        self._enter(_STREAMING)

    def hear(self, line: bytes) -> bool:
        """The shell has a banner and echoes, so any text is its own while it is being opened."""
        return (self._state != _STREAMING and max(line) < 127) or line.startswith(_PROMPT.strip())

    def _enter(self, state: int) -> None:
        self._state = state
        self._changed_at = self.now
