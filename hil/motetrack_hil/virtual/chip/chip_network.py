"""Runs on MicroPython: `network`, whose interfaces start slowly and forget their settings."""

from time import sleep_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

STA_IF = 0
AP_IF = 1
_STARTUP_MS = 30
before_change: "list[Callable[[], None]]" = []


class Interface:
    PM_NONE = 0

    def __init__(self) -> None:
        self.is_active = False
        self.settings: dict[str, int] = {}

    def active(self, on: bool | None = None) -> bool:
        if on is not None and on != self.is_active:
            if on:
                sleep_ms(_STARTUP_MS)
            self._about_to_change()
            self.is_active = on
            self.settings = {"channel": 1, "txpower": 20, "pm": 1}
        return self.is_active

    def config(self, **settings: int) -> None:
        if not self.is_active:
            raise OSError("Wifi Not Started")
        if not 2 <= settings.get("txpower", 2) <= 20:
            raise OSError("Wifi Invalid Argument")
        self._about_to_change()
        self.settings.update(settings)

    def _about_to_change(self) -> None:
        for callback in before_change:
            callback()


interfaces = (Interface(), Interface())


def WLAN(index: int = STA_IF) -> Interface:
    return interfaces[index]
