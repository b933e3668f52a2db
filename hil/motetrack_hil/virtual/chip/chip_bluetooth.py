"""Runs on MicroPython: `bluetooth`, as far as scanning goes."""

from time import sleep_ms

import chip_wires
from chip_memory import heaps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_SHUT_DOWN_MS = 10
_SCAN_RESULT = 5
_ENOMEM = 12
_EALREADY, _ENODEV = 114, 19


class Controller:
    def __init__(self) -> None:
        self.is_active = False
        self.start_up_ms = 200  # as reported of an ESP32; MicroPython waits for up to 2,000
        self.starts = 0
        self._handler: Callable[[int, Any], None] | None = None
        self._began_us = self._ended_us = 0
        self._interval_us = self._window_us = 1
        self._lent = bytearray(37)
        chip_wires.listeners[b"B"] = self._hear

    def active(self, on: bool | None = None) -> bool:
        """As `mp_bluetooth_init`, which first shuts a running stack down."""
        if on is not None and self.is_active:
            self._ended_us = min(self._ended_us, chip_wires.now_us())
            sleep_ms(_SHUT_DOWN_MS)
            self.is_active = False
            heaps.release("bluetooth")
        if on:
            if not heaps.take("bluetooth", heaps.chip["bluetooth"]):
                raise OSError(_ENOMEM)
            sleep_ms(self.start_up_ms)
            self.starts += 1
            self.is_active = True
        return self.is_active

    def irq(self, handler: "Callable[[int, Any], None]") -> None:
        self._handler = handler

    def gap_scan(
        self,
        span_ms: int | None,
        interval_us: int = 1_280_000,
        window_us: int = 11_250,
        is_active: bool = False,
    ) -> None:
        if not self.is_active:
            raise OSError(_ENODEV)
        now_us = chip_wires.now_us()
        if span_ms is None:
            self._ended_us = min(self._ended_us, now_us)
        elif now_us < self._ended_us:
            raise OSError(_EALREADY)
        else:
            self._began_us, self._ended_us = now_us, now_us + (1000 * span_ms or 1 << 50)
            self._interval_us, self._window_us = interval_us, window_us

    def has_the_radio(self, at_us: int) -> bool:
        """ESP-NOW hears nothing during a scan, as is reported of ESP-IDF 5.5."""
        return self._began_us <= at_us < self._ended_us

    def _hear(self, packet: bytes, at_us: int) -> None:
        is_in_window = (at_us - self._began_us) % self._interval_us < self._window_us
        if self._handler and self._began_us <= at_us < self._ended_us and is_in_window:
            lent = memoryview(self._lent)[: len(packet) - 2]
            lent[:] = packet[2:]
            self._handler(_SCAN_RESULT, (packet[0], lent[:6], 0, packet[1] - 256, lent[6:]))
            lent[:] = bytes(len(lent))  # it was only lent


controller = Controller()


def BLE() -> Controller:
    return controller
