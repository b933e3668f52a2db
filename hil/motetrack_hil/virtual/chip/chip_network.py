"""Runs on MicroPython: `network`, whose interfaces start slowly and forget their settings."""

from time import sleep_ms

import chip_bus
from chip_memory import heaps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

STA_IF = 0
AP_IF = 1
_STARTUP_MS = 30
_STARTED_BYTES = 1760  # of the system heap, which stopping gives back
_HIGHEST_CHANNEL = 11  # of the default country, which MicroPython cannot change on an ESP32
before_change: "list[Callable[[], None]]" = []
failing: list[str] = []  # each entry fails one call: "start", "stop", or the name of a setting


def _check(call: str, is_valid: bool = True) -> None:
    """ESP-IDF's general errors are not in MicroPython's table of Wi-Fi errors."""
    if call in failing:
        failing.remove(call)
        raise RuntimeError("Wifi Unknown Error 0xffffffff")
    if not is_valid:
        raise RuntimeError("Wifi Unknown Error 0x0102")


class Interface:
    PM_NONE = 0

    def __init__(self) -> None:
        self.is_active = False
        self.settings: dict[str, int] = {}

    def active(self, on: bool | None = None) -> bool:
        if on is not None and on != self.is_active:
            _check("start" if on else "stop")
            if on:
                if not heaps.take("started", _STARTED_BYTES):
                    raise OSError("WiFi Out of Memory")
                sleep_ms(_STARTUP_MS)
            else:
                heaps.release("started")
                chip_bus.tell_dated(b"D")
            self._about_to_change()
            self.is_active = on
            self.settings = {"channel": 1, "txpower": 20, "pm": 1}
            self._tune()
        return self.is_active

    def config(self, **settings: int) -> None:
        if not self.is_active:
            raise OSError("Wifi Not Started")
        limits = {"channel": (1, _HIGHEST_CHANNEL), "txpower": (2, 20), "pm": (0, 2)}
        for name, value in settings.items():
            _check(name, limits[name][0] <= value <= limits[name][1])
        self._about_to_change()
        self.settings.update(settings)
        self._tune()

    def _tune(self) -> None:
        chip_bus.tell_dated(b"C", bytes([self.settings["channel"], self.settings["txpower"]]))

    def _about_to_change(self) -> None:
        for callback in before_change:
            callback()


interfaces = (Interface(), Interface())


def WLAN(index: int = STA_IF) -> Interface:
    if not heaps.take("wifi", heaps.chip["wifi"] - _STARTED_BYTES):
        raise OSError("WiFi Out of Memory")
    return interfaces[index]
