"""ESP-NOW broadcast, light sleep and the watchdog, for the whole ESP32 family."""

from time import sleep_ms, ticks_ms

import espnow
import machine
from micropython import const

import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BROADCAST = b"\xff" * 6
_RING_BYTES = const(2048)  # seven full frames; the default holds one
_RING_FRAMES = const(_RING_BYTES // 13)
_LONGEST_SEND_MS = const(100)  # as long as MicroPython itself waits for one
_LAST_WORLD_CHANNEL = const(11)
_RETRY_MS = const(200)
_WATCHDOG_MS = const(10_000)
_RELEASED_WATCHDOG_MS = const(3_600_000)
# RuntimeError is for a code that MicroPython has no name for, ValueError for a ring out of step.
_WIFI_FAULTS = (OSError, RuntimeError, ValueError)


def _ms_since(time_ms: "Any") -> int:
    """Not `ticks_diff`: a frame's arrival time does not wrap with the ticks."""
    return (ticks_ms() - time_ms) & 0x3FFFFFFF


class Board:
    def __init__(self, options: dict[str, int]) -> None:
        self.frame = bytearray(espnow.MAX_DATA_LEN)  # a newer neighbour may send up to this
        self.rssi_dbm = 0
        self.waited_ms = 0
        self.errors = 0
        self.fault = ""
        self._is_ready = False
        self._failed_at = ticks_ms()
        self._channel = options["channel"]
        self._power_dbm = -1
        self._arrival: list[Any] = [None, self.frame, 0, 0]
        self._watchdog: machine.WDT | None = None

        # A soft reset leaves Wi-Fi as it was, perhaps joined to an access point.
        network.WLAN(network.AP_IF).active(False)
        self._wifi = network.WLAN(network.STA_IF)
        self._wifi.active(False)
        self._wifi.active(True)
        self._espnow = espnow.ESPNow()
        self._open()
        self.power_radio(True)  # so that `flash` learns of a refused channel
        self.power_radio(False)

    def power_radio(self, on: bool) -> None:
        self._is_ready = False
        try:
            if on:
                self._start()
            else:
                self._await_sends()
                self._wifi.active(False)
                if self.fault.startswith("Wi-Fi failed to stop"):
                    self.fault = ""
                for _ in range(_RING_FRAMES):  # the ring outlives Wi-Fi, and would be old news
                    if not self._espnow.any():
                        break
                    self._espnow.recvinto(self._arrival, 0)
        except _WIFI_FAULTS as error:
            self._fail("start" if on else "stop", error)
            self._failed_at = ticks_ms()

    def send(self, frame: bytearray, size: int, power_dbm: int) -> None:
        if not self._is_ready:  # it would go out on another channel, or not at all
            self.errors += 1
            return
        try:
            if power_dbm != self._power_dbm:
                self._await_sends()
                self._wifi.config(txpower=power_dbm)
                self._power_dbm = power_dbm
            message: Any = memoryview(frame)[:size]
            self._espnow.send(_BROADCAST, message, False)
            self.fault = ""
        except _WIFI_FAULTS as error:
            self._fail("send", error)

    def receive(self) -> int:
        if not self._is_ready:
            if _ms_since(self._failed_at) >= _RETRY_MS:
                self.power_radio(True)
            return 0
        try:
            size = self._espnow.recvinto(self._arrival, 0)
        except OSError:
            self.errors += 1
            return 0
        except ValueError:  # the ring is out of step, and only a fresh one mends that
            self.errors += 1
            self._await_sends()
            self._open()
            return 0
        if size:
            self.rssi_dbm = self._arrival[2]
            self.waited_ms = _ms_since(self._arrival[3])
        return size or 0

    def dropped(self) -> int:
        return self._espnow.stats()[4]

    def sleep(self, span_ms: int) -> None:
        if self._wifi.active():  # it failed to stop, and would not survive a sleep
            self.power_radio(False)
        else:
            machine.lightsleep(span_ms)

    def start_watchdog(self) -> None:
        self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)

    def feed_watchdog(self) -> None:
        if self._watchdog:
            self._watchdog.feed()

    def release(self) -> None:
        if self._watchdog:  # it cannot be stopped, and would reset the board during an upload
            machine.WDT(timeout=_RELEASED_WATCHDOG_MS)
        self.power_radio(False)

    def _fail(self, verb: str, cause: object) -> None:
        self.errors += 1
        self.fault = "Wi-Fi failed to %s: %s" % (verb, cause)

    def _start(self) -> None:
        self._wifi.active(True)
        try:  # stopping Wi-Fi forgets its settings
            self._wifi.config(channel=self._channel, pm=self._wifi.PM_NONE)
        except RuntimeError:
            if self._channel > _LAST_WORLD_CHANNEL:
                advice = "it refuses channel %d; set radio.channel to 1 to 11" % self._channel
                raise OSError(advice)  # noqa: B904 - MicroPython warns of `from`
            raise
        self.fault = ""
        self._power_dbm = -1
        self._is_ready = True

    def _await_sends(self) -> None:
        """`send` only queues a frame. The counts are of those queued, and those that have left."""
        began_at = ticks_ms()
        while (counts := self._espnow.stats())[1] < counts[0]:
            if _ms_since(began_at) > _LONGEST_SEND_MS:
                self._fail("send", "a frame never left")
                self._open()  # which squares the counts
                return
            sleep_ms(1)

    def _open(self) -> None:
        self._espnow.active(False)
        self._espnow.config(rxbuf=_RING_BYTES)
        self._espnow.active(True)
        self._espnow.add_peer(_BROADCAST)
