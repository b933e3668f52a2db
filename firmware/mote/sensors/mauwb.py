"""Makerfabs' MaUWB, as an anchor whose id is the node's row, from 0."""

from micropython import const

from ..core.layout import RANGE
from .uart import LineDriver, hex_text, integer

_SLOTS = const(8)


class Sensor(LineDriver):
    mark = b"AT+RANGE="
    ping = b"AT?\r\n"
    _is_set_up = False

    def start(self) -> None:
        """Once a boot, since it wears the module's flash. Its own filter would only add lag."""
        LineDriver.start(self)
        if not self._is_set_up:
            self._is_set_up = True
            role = "SETCFG=%d,1,1,0" % (self.options["number"] - 1)
            capacity = "SETCAP=%d,10,1" % max(10, self.labels)
            steps = (role, capacity, "SETRPT=1", "SAVE", "RESTART")
            self.commands = [("AT+%s\r\n" % step).encode() for step in steps]

    def parse(self, record: bytes) -> None:
        """By key, since each firmware has other fields."""
        tag = str(integer(_value(record, b"tid:"), 0, 0xFFFF))
        mask = int(hex_text(_value(record, b",mask:"), 1, 2), 16)
        ranges_cm = [integer(field, -1, 99_999) for field in _values(record, b",range:(")]
        anchors = list(range(_SLOTS))
        if b",ancid:" in record:
            anchors = [integer(field, -1, 0xFFFF) for field in _values(record, b",ancid:(")]
        if not record.endswith(b")"):
            raise ValueError
        for slot in range(_SLOTS):  # an empty slot may claim to be anchor 0, or have its bit set
            is_own = anchors[slot] == self.options["number"] - 1
            if is_own and mask >> slot & 1 and ranges_cm[slot] > 0:
                self.keep_tag(self.slot_of(tag), RANGE, 100 * ranges_cm[slot])

    def hear(self, line: bytes) -> bool:
        if line == b"OK":
            self.answered()
        return line == b"OK"


def _value(record: bytes, key: bytes) -> bytes:
    return record[record.index(key) + len(key) :].split(b",", 1)[0]


def _values(record: bytes, key: bytes) -> list[bytes]:
    at = record.index(key) + len(key)
    fields = record[at : record.index(b")", at)].split(b",")
    if len(fields) != _SLOTS:
        raise ValueError
    return fields
