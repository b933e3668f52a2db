"""The wires between a virtual board's chip and its sensor. chip/chip_wires.py is their other end.

A packet is a letter and a body. From the chip: U opens a UART, T is what it transmits, I opens an
I2S bus, i closes one, P drives a pin, and H is a boot. To the chip, after the time: R is received
bytes, 0 and 1 are a bus's next block, and B is a Bluetooth advertisement.
"""

import contextlib
import json
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from .air import now_us

_TICK_S = 0.01


class Peripheral:
    """A stand-in for a sensor. Its methods are called from one thread, with seconds that rise."""

    def __init__(self) -> None:
        self.is_plugged = True
        self.emit: Callable[[bytes, bytes], None] = lambda letter, body: None

    def connect(self, letter: bytes, settings: dict[str, Any], now_s: float) -> None:
        """The chip has opened or closed a port, driven a pin, or booted."""

    def receive(self, data: bytes, now_s: float) -> None:
        pass

    def advance(self, now_s: float) -> None:
        pass


class Wires:
    def __init__(self, peripheral: Peripheral) -> None:
        self._peripheral = peripheral
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port: int = self._socket.getsockname()[1]
        self._chip_address: tuple[str, int] | None = None
        self._is_cut = threading.Event()
        peripheral.emit = self._emit
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def cut(self) -> None:
        self._is_cut.set()
        self._thread.join()
        self._socket.close()

    def _emit(self, letter: bytes, body: bytes) -> None:
        if self._chip_address:
            with contextlib.suppress(OSError):
                packet = letter + now_us().to_bytes(8, "little") + body
                self._socket.sendto(packet, self._chip_address)

    def _serve(self) -> None:
        while not self._is_cut.is_set():
            if select.select([self._socket], [], [], _TICK_S)[0]:
                packet, self._chip_address = self._socket.recvfrom(2048)
                letter, body = packet[:1], packet[1:]
                if letter == b"T":
                    self._peripheral.receive(body, time.monotonic())
                else:
                    self._peripheral.connect(letter, json.loads(body), time.monotonic())
            self._peripheral.advance(time.monotonic())
