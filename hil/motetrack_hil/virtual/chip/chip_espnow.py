"""Runs on MicroPython: `espnow`, with the real one's queued sends, small ring and errors."""

import struct

import chip_bluetooth
import chip_bus
import chip_network
import chip_time
from chip_memory import heaps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_DATA_LEN = 1470  # ESP-NOW v2
_RING_OVERHEAD_BYTES = 13
_SEND_BUFFER_BYTES = 1600
_RESPONSE_TIMEOUT_MS = 100
_ARRIVAL = "<HBbq"  # sender, channel, RSSI, and the host's time
_station = chip_network.interfaces[chip_network.STA_IF]


class FixedTable:
    """A dictionary that only the firmware's C code may change."""

    def __init__(self, entries: dict[bytes, list[int]]) -> None:
        self._entries = entries

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, address: bytes) -> list[int]:
        return self._entries[address]

    def _refuse(self, *_: object) -> None:
        raise TypeError

    clear = pop = popitem = setdefault = update = __setitem__ = __delitem__ = _refuse


class Driver:
    def __init__(self) -> None:
        self._senders: dict[bytes, list[int]] = {}  # never forgotten, even by `active(False)`
        self.peers_table = FixedTable(self._senders)
        self.out_of_step = False
        self._is_active = False
        self._wanted_bytes = self._ring_bytes = 526
        self._used_bytes = 0
        self._ring: list[tuple[bytes, bytes, int, int]] = []
        self._peers: list[bytes] = []
        self._queued = self._responses = self._received = self._dropped = 0

    def config(self, rxbuf: int) -> None:
        self._wanted_bytes = rxbuf

    def active(self, on: bool | None = None) -> bool:
        if on is not None and on != self._is_active:
            self.catch_up()
            chip_bus.tell_dated(b"D")
            self._is_active = on
            self._ring_bytes = self._wanted_bytes  # a later `config` has no effect
            self._ring = []
            self._used_bytes = 0
            self._peers = []
            self._queued = self._responses
            self.out_of_step = False
        return self._is_active

    def add_peer(self, address: bytes) -> None:
        self._require(address not in self._peers, -12395, "EXIST")
        self._peers.append(address)

    def send(self, address: bytes, message: bytes, wait: bool = True) -> bool:
        self._require(address in self._peers, -12393, "NOT_FOUND")
        self._require(_station.is_active, -12396, "IF")
        self._require(heaps.system_free() >= _SEND_BUFFER_BYTES, -12391, "NO_MEM")
        self._queued += 1
        chip_bus.tell_dated(b"F", message)
        began_at = chip_time.ticks_ms()
        while wait and self.stats()[1] < self._queued:
            if chip_time.ticks_diff(chip_time.ticks_ms(), began_at) > _RESPONSE_TIMEOUT_MS:
                raise OSError(116)
        return True  # whether or not anyone heard

    def recvinto(self, data: "list[Any]", timeout_ms: int = 300_000) -> int:
        self._require(timeout_ms == 0, -110, "this stand-in does not block")
        self.catch_up()
        if self.out_of_step or (self._ring and len(self._ring[0][1]) > MAX_DATA_LEN):
            raise ValueError("ESPNow.recv(): buffer error")
        if not self._ring:
            return 0
        sender, frame, rssi_dbm, arrived_at_ms = self._ring.pop(0)
        self._used_bytes -= _RING_OVERHEAD_BYTES + len(frame)
        data[0] = sender
        data[1][:] = frame  # the buffer is shared, and changes its length
        data[2:] = self._senders[sender] = [rssi_dbm, arrived_at_ms]
        return len(frame)

    def any(self) -> bool:
        self._require(True, 0, "")
        self.catch_up()
        return bool(self._ring)

    def stats(self) -> tuple[int, ...]:
        """A frame that Wi-Fi never sent gets no response."""
        self.catch_up()
        return self._queued, self._responses, 0, self._received, self._dropped

    def catch_up(self) -> None:
        """Take in what reached the aerial, and word of the frames that have left."""
        while packet := chip_bus.next_packet():
            if packet == b"T":
                self._responses += self._is_active
                continue
            sender, channel, rssi_dbm, at_us = struct.unpack_from(_ARRIVAL, packet, 1)
            if chip_bluetooth.controller.has_the_radio(at_us):
                continue
            if self._is_active and _station.is_active and channel == _station.settings["channel"]:
                frame = packet[1 + struct.calcsize(_ARRIVAL) :]
                self._keep(struct.pack("<IH", 0, sender), frame, rssi_dbm, at_us)

    def _keep(self, sender: bytes, frame: bytes, rssi_dbm: int, at_us: int) -> None:
        needed_bytes = _RING_OVERHEAD_BYTES + len(frame)
        if needed_bytes >= self._ring_bytes - 1 - self._used_bytes:
            self._dropped += 1
            return
        self._received += 1
        self._used_bytes += needed_bytes
        # The time is a 32-bit word: it does not wrap with the ticks, and it turns negative.
        arrived_at_ms = (chip_time.uptime_ms_at(at_us) + (1 << 31)) % (1 << 32) - (1 << 31)
        self._ring.append((sender, frame, rssi_dbm, arrived_at_ms))

    def _require(self, condition: bool, code: int, name: str) -> None:
        if not self._is_active:
            raise OSError(-12389, "ESP_ERR_ESPNOW_NOT_INIT")
        if not condition:
            raise OSError(code, "ESP_ERR_ESPNOW_" + name)


_driver = Driver()
chip_network.before_change.append(_driver.catch_up)


def ESPNow() -> Driver:
    return _driver
