"""Runs on MicroPython: `espnow`, with the real one's small ring and its errors."""

import chip_bus
import chip_network
import chip_time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_DATA_LEN = 1470  # ESP-NOW v2
_RING_OVERHEAD_BYTES = 13
_station = chip_network.interfaces[chip_network.STA_IF]


class Driver:
    def __init__(self) -> None:
        self.peers_table: dict[bytes, list[int]] = {}
        self.out_of_step = False
        self._is_active = False
        self._wanted_bytes = self._ring_bytes = 526
        self._ring: list[bytes] = []
        self._peers: list[bytes] = []
        self._stats = [0, 0, 0, 0, 0]

    def config(self, rxbuf: int) -> None:
        self._wanted_bytes = rxbuf

    def active(self, on: bool | None = None) -> bool:
        if on is not None and on != self._is_active:
            self.catch_up()
            self._is_active = on
            self._ring_bytes = self._wanted_bytes  # a later `config` has no effect
            self._ring = []
            self._peers = []
            self.out_of_step = False
        return self._is_active

    def add_peer(self, address: bytes) -> None:
        self._require(address not in self._peers, -12395, "EXIST")
        self._peers.append(address)

    def send(self, address: bytes, message: bytes, wait: bool = True) -> bool:
        self._require(address in self._peers, -12393, "NOT_FOUND")
        self._require(_station.is_active, -12396, "IF")
        self._stats[0] += 1
        settings = _station.settings
        chip_bus.tell(b"F" + bytes([settings["channel"], settings["txpower"]]) + message)
        return True  # whether or not anyone heard

    def recvinto(self, data: "list[Any]", timeout_ms: int = 300_000) -> int:
        self._require(timeout_ms == 0, -110, "this stand-in does not block")
        self.catch_up()
        if self.out_of_step or (self._ring and len(self._ring[0]) - 3 > MAX_DATA_LEN):
            raise ValueError("ESPNow.recv(): buffer error")
        if not self._ring:
            return 0
        packet = self._ring.pop(0)
        data[0] = packet[:1] * 6
        data[1][:] = packet[3:]  # the buffer is shared, and changes its length
        data[2:] = self.peers_table[data[0]] = [packet[2] - 256, chip_time.ticks_ms()]
        return len(packet) - 3

    def stats(self) -> tuple[int, ...]:
        self.catch_up()
        return tuple(self._stats)

    def catch_up(self) -> None:
        """Take in what reached the aerial: sender, channel and RSSI, then the frame."""
        while packet := chip_bus.next_packet():
            if self._is_active and _station.is_active and packet[1] == _station.settings["channel"]:
                used = sum(len(held) - 3 + _RING_OVERHEAD_BYTES for held in self._ring + [packet])
                if used <= self._ring_bytes:
                    self._ring.append(packet)
                self._stats[3 if used <= self._ring_bytes else 4] += 1

    def _require(self, condition: bool, code: int, name: str) -> None:
        if not self._is_active:
            raise OSError(-12389, "ESP_ERR_ESPNOW_NOT_INIT")
        if not condition:
            raise OSError(code, "ESP_ERR_ESPNOW_" + name)


_driver = Driver()
chip_network.before_change.append(_driver.catch_up)


def ESPNow() -> Driver:
    return _driver
