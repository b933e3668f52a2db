"""I2S microphones (INMP441, ICS-43434), two on each of one or two buses."""

import select

from micropython import const

from ..core.layout import BEARING, NO_READING
from ..core.ticks import since
from .correlation import FRAME_BYTES, FRAMES, RATE_HZ
from .driver import Driver
from .sound import Correlator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DMA_BLOCK_MS = const(16)
# One block is being filled. However long the loop is held up, the others hold the newest FRAMES.
DMA_BYTES = const(3 * 2048)
_READ_BYTES = const(64 * FRAME_BYTES)
_MOST_READS = const(14)


class Sensor(Driver):
    def __init__(self, options: "dict[str, Any]") -> None:
        Driver.__init__(self, options)
        self.correlator = Correlator(options["layout"])
        self._buses: list[Any] = []
        self._power: Any = None
        self._block = bytearray(_READ_BYTES)
        self._taken = [0, 0]  # frames from each bus since it started, up to FRAMES
        blocks = (options["warm_up_ms"] + FRAMES * 1000 // RATE_HZ - 1) // _DMA_BLOCK_MS + 1
        self._needed_ms = blocks * _DMA_BLOCK_MS
        self._started_at = self._polled_at = 0

    def start(self) -> None:
        from machine import I2S, Pin

        self.stop()
        pins = self.options["pins"]
        if "power" in pins:
            self._power = Pin(pins["power"], Pin.OUT, value=1)
        for pair in range(len(self.correlator.rings)):
            sck, ws, sd = [Pin(pins[name + "2" * pair]) for name in ("sck", "ws", "sd")]
            bus = I2S(
                pair,
                sck=sck,
                ws=ws,
                sd=sd,
                mode=I2S.RX,
                bits=16,
                format=I2S.STEREO,
                rate=RATE_HZ,
                ibuf=DMA_BYTES,
            )
            self._buses.append(bus)
            poller = select.poll()
            poller.register(bus, select.POLLIN)
            poller.poll(0)  # from now on, `readinto` gives what there is, and does not wait
            self._taken[pair] = 0
        self._started_at = self.now
        self.garbage += 2

    def poll(self, until_ms: int, turn: int) -> None:
        self._drain(4, until_ms < 200)

    def scan(self, now: int, oldest_ms: int) -> list[int]:
        self.now = now
        self.forget(self.labels)
        if self.is_on:
            try:
                self._listen()
            except OSError:
                self.errors += 1
        return Driver.scan(self, now, oldest_ms)

    def stop(self) -> None:
        while self._buses:
            self._buses.pop().deinit()
        if self._power:
            self._power.off()

    def status(self) -> "dict[str, Any]":
        status = Driver.status(self)
        status["level"] = self.correlator.level
        return status

    def _listen(self) -> None:
        self._drain(_MOST_READS, True)
        is_full = self._taken[0] == FRAMES == self._taken[len(self._buses) - 1]
        is_warm = not 0 <= since(self.now, self._started_at) < self._needed_ms
        if not (is_full and is_warm) or since(self.now, self._polled_at) > 100:
            return
        bearing_urad = self.correlator.bearing_urad()
        self.records += 1
        self.fault = ""
        if bearing_urad != NO_READING:
            self.keep(self.labels, BEARING, bearing_urad)
        elif self.correlator.level:
            self.dropped += 1
        else:  # a live microphone always has some noise
            self.fault = "a pair gives no sound at all; check its power and its sd pin"

    def _drain(self, reads: int, is_wanted: bool) -> None:
        for pair in range(len(self._buses)):
            for _ in range(reads):
                size = self._buses[pair].readinto(self._block)
                if not size:
                    break
                self._polled_at = self.now
                self._taken[pair] = min(self._taken[pair] + size // FRAME_BYTES, FRAMES)
                if is_wanted:
                    self.correlator.take(pair, self._block, size)
