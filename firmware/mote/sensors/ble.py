"""The RSSI of a Bluetooth advertiser, by the chip's own radio. scan_duty.py says when."""

import time
from binascii import unhexlify

from micropython import const

from ..core.layout import RSSI
from .driver import Driver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SCAN_RESULT = const(5)
_WINDOW_US = const(30_000)  # and the interval: the defaults listen for under 1% of the time
_MOST_WAITING = const(32)
_ADVERTS_PER_POLL = const(4)
_REMEMBERED = const(32)
_IBEACON = b"\xff\x4c\x00\x02\x15"
_EDDYSTONE_UID = b"\x16\xaa\xfe\x00"
_NOBODY = const(-1)


class Sensor(Driver):
    """A tag is a form and bytes: an address, the start of a beacon's identity, or a key."""

    def __init__(self, options: "dict[str, Any]") -> None:
        Driver.__init__(self, options)
        self.tags = [(form, unhexlify(text)) for form, text in self.tags]
        self._radio: Any = None
        self._is_scanning = False
        self._start_ms = 0  # how long the stack last took
        self._waiting: list[tuple[int, bytes, int, bytes]] = []
        self._resolved: dict[bytes, int] = {}  # private addresses' slots

    def start(self) -> None:
        try:
            import bluetooth
        except ImportError:
            raise OSError("this MicroPython has no Bluetooth") from None
        self._radio = bluetooth.BLE()
        self.stop()
        if not self._radio.active():  # `active(True)` would shut it down first
            began_at = time.ticks_ms()
            self._radio.active(True)
            self._start_ms = time.ticks_diff(time.ticks_ms(), began_at)
        self._radio.irq(self._on_event)

    def poll(self, until_ms: int, turn: int) -> None:
        if turn < 0:
            self.stop()
        elif not self._is_scanning:
            self._radio.gap_scan(0, _WINDOW_US, _WINDOW_US, False)
            self._is_scanning = True
        if self._start_ms > self.options.get("ready_ms", self._start_ms):
            self.fault = "Bluetooth takes %d ms to start; raise sensor.warm_up" % self._start_ms
            self._start_ms = 0
        for _ in range(min(len(self._waiting), _ADVERTS_PER_POLL)):
            self.garbage += 1
            self.feed(*self._waiting.pop(0))

    def stop(self) -> None:
        if self._is_scanning:
            self._is_scanning = False
            self._radio.gap_scan(None)
        self._waiting.clear()

    def rest(self) -> bool:
        is_active = bool(self._radio and self._radio.active())
        if is_active:  # the controller does not survive a light sleep
            self._radio.active(False)
        return is_active

    def feed(self, address_type: int, address: bytes, rssi_dbm: int, data: bytes) -> None:
        if len(address) != 6 or not -127 <= rssi_dbm < 0:  # 127 stands for "not measured"
            self.dropped += 1
            return
        self.records += 1
        slot = self._slot_by_identity(address, data)
        if slot == _NOBODY and address_type == 1 and address[0] >> 6 == 1:
            slot = self._slot_by_key(address)
        if slot == _NOBODY:
            self.strangers += 1  # they are passers-by, so none is named
        else:
            self.keep_tag(slot, RSSI, 1000 * rssi_dbm)

    def _on_event(self, event: int, result: "Any") -> None:
        """On Bluetooth's own small stack, and the buffers are lent only for this call."""
        if event == _SCAN_RESULT and len(self._waiting) < _MOST_WAITING:
            self._waiting.append((result[0], bytes(result[1]), result[3], bytes(result[4])))
        elif event == _SCAN_RESULT:
            self.dropped += 1

    def _slot_by_identity(self, address: bytes, data: bytes) -> int:
        identities = [("address", address)]
        at = 0
        while at < len(data) and data[at]:
            field = data[at + 1 : at + 1 + data[at]]
            if len(field) < data[at]:
                self.dropped += 1
            elif field.startswith(_IBEACON) and len(field) == 26:
                identities.append(("ibeacon", field[5:25]))
            elif field.startswith(_EDDYSTONE_UID) and len(field) >= 21:
                identities.append(("eddystone", field[5:21]))
            at += 1 + data[at]
        for slot, (form, wanted) in enumerate(self.tags):
            for its_form, identity in identities:
                if form == its_form and identity.startswith(wanted):
                    return slot
        return _NOBODY

    def _slot_by_key(self, address: bytes) -> int:
        if address not in self._resolved:
            if len(self._resolved) == _REMEMBERED:
                self._resolved.clear()
            self._resolved[address] = _NOBODY
            for slot, (form, key) in enumerate(self.tags):
                # Some systems export a key with its bytes reversed.
                if form == "irk" and (_made(key, address) or _made(bytes(reversed(key)), address)):
                    self._resolved[address] = slot
        return self._resolved[address]


def _made(key: bytes, address: bytes) -> bool:
    from cryptolib import aes

    block: Any = aes(key, 1).encrypt(bytes(13) + address[:3])  # mode 1 is ECB
    return bool(block[13:] == address[3:])
