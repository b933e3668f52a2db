"""Runs on MicroPython: `machine.UART` and `machine.I2S`, as the ESP32 port's source has them."""

import io
from time import sleep_ms

import chip_wires
from chip_gpio import Pin, Wiring
from chip_memory import heaps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_STREAM_POLL = 3
_UART_BYTES, _I2S_BYTES = 1900, 750  # ESP-IDF's drivers, without their buffers
_BLOCK_BYTES = 2048  # of DMA, which holds 256 frames of 64 bits


class UART:
    """What comes while the buffer is full, or the chip sleeps, is lost."""

    def __init__(self, number: int, baud: int, *, tx: Pin, rx: Pin, rxbuf: int = 256) -> None:
        if number >= (2 if Wiring.chip == "esp32c3" else 3):
            raise ValueError("UART(%d) does not exist" % number)
        if number == 0:
            raise ValueError("REPL UART buffer size is fixed")
        if Wiring.chip == "esp32" and tx.number >= 34:  # these pins are inputs only
            raise OSError(-1, "ESP_FAIL")
        if not heaps.take("uart", _UART_BYTES + rxbuf):
            raise OSError(-1, "ESP_FAIL")
        chip_wires.catch_up(False)
        self._room = rxbuf
        self._received = b""
        chip_wires.listeners[b"R"] = self._keep
        chip_wires.describe(b"U", {"baud": baud, "tx": tx.number, "rx": rx.number})

    def any(self) -> int:
        chip_wires.catch_up()
        return len(self._received)

    def read(self, size: int) -> bytes | None:
        self.any()
        data, self._received = self._received[:size], self._received[size:]
        return data or None

    def write(self, data: bytes) -> int:
        chip_wires.tell(b"T" + data)
        return len(data)

    def deinit(self) -> None:
        heaps.release("uart")
        chip_wires.listeners.pop(b"R", None)

    def _keep(self, data: bytes, at_us: int) -> None:
        self._received = (self._received + data)[: self._room]


class I2S(io.IOBase):
    """`readinto` waits until the buffer is full, unless the bus has ever been polled. Full DMA
    loses its oldest block."""

    RX = 0
    STEREO = 1

    def __init__(self, number: int, **given: "Any") -> None:
        if number >= (1 if Wiring.chip == "esp32c3" else 2):
            raise ValueError("invalid id")
        if (given["mode"], given["bits"], given["format"]) != (I2S.RX, 16, I2S.STEREO):
            raise ValueError("this stand-in only receives 16 bits in stereo")
        if Wiring.chip == "esp32" and max(given["sck"].number, given["ws"].number) >= 34:
            raise OSError(-258, "ESP_ERR_INVALID_ARG")  # these pins are inputs only
        if not heaps.take("i2s%d" % number, _I2S_BYTES + max(2 * _BLOCK_BYTES, given["ibuf"])):
            raise OSError(12, "ESP_ERR_NO_MEM")
        chip_wires.catch_up()
        self._number = number
        self._most_blocks = max(2, given["ibuf"] // _BLOCK_BYTES) - 1  # one is being filled
        self._blocks: list[bytes] = []
        self._waits = True
        chip_wires.listeners[str(number).encode()] = self._keep
        pins = {name: given[name].number for name in ("sck", "ws", "sd")}
        chip_wires.describe(b"I", dict(pins, id=number, rate=given["rate"]))

    def ioctl(self, request: int, flags: int) -> int:
        if request != _STREAM_POLL:
            return -22
        self._waits = False
        return flags if self._blocks else 0

    def readinto(self, buffer: bytearray) -> int:
        if len(buffer) % 4:
            raise OSError(22)
        chip_wires.catch_up()
        size = 0
        while size < len(buffer) and (self._blocks or self._waits):
            if not self._blocks:
                sleep_ms(1)
                chip_wires.catch_up()
                continue
            part = self._blocks[0][: len(buffer) - size]
            buffer[size : size + len(part)] = part
            size += len(part)
            self._blocks[0] = self._blocks[0][len(part) :]
            if not self._blocks[0]:
                self._blocks.pop(0)
        return size

    def deinit(self) -> None:
        heaps.release("i2s%d" % self._number)
        chip_wires.listeners.pop(str(self._number).encode(), None)
        chip_wires.describe(b"i", {"id": self._number})

    def _keep(self, block: bytes, at_us: int) -> None:
        self._blocks = (self._blocks + [block])[-self._most_blocks :]
