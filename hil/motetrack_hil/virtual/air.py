"""The air between virtual boards: each frame goes to every other board on loopback UDP."""

import struct
from collections import deque
from collections.abc import Callable
from typing import Protocol


class Station(Protocol):
    def hear(self, packet: bytes) -> None: ...


class VirtualAir:
    """There are no collisions: ESP-NOW senses the carrier before it sends."""

    def __init__(
        self, rssi_dbm: Callable[[int, int], float] = lambda sender, receiver: -50
    ) -> None:
        """`rssi_dbm` takes two boards' indices, in the order in which they joined."""
        self.stations: list[Station] = []
        self.recent: deque[tuple[int, int, bytes]] = deque(maxlen=1000)  # channel, dBm, frame
        self._rssi_dbm = rssi_dbm

    def broadcast(self, sender: Station | None, channel: int, power_dbm: int, frame: bytes) -> None:
        self.recent.append((channel, power_dbm, frame))
        source = self.stations.index(sender) if sender else 255
        for index, station in enumerate(self.stations):
            if station is not sender:
                rssi = max(-127, min(0, round(self._rssi_dbm(source, index)))) if sender else -50
                station.hear(struct.pack("BBb", source, channel, rssi) + frame)
