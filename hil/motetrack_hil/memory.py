"""Whether a node fits its chip, and how large to make Python's heap. See docs/design/memory.md."""

from dataclasses import dataclass
from typing import Any

from . import firmware, footprint
from .boards import Board, Memory

LEAST_PYTHON_FREE = 12 * 1024  # for garbage between collections, and for lock step
LEAST_SYSTEM_FREE = 16 * 1024  # Wi-Fi takes a buffer for each frame
_TIGHT_PYTHON_FREE = 14 * 1024  # monitoring grew an emulated ESP32's heap with 13 KB free
_AMPLE_PYTHON_FREE = 32 * 1024
_DOUBT = 512  # in the model of each heap
USABLE = 128 / 131  # of Python's heap; the rest is the collector's tables
_BLOCK_STEP = 4096  # as in the firmware's startup.py
_UART_BYTES = 1_900  # ESP-IDF's driver, without its receive buffer
_I2S_BYTES = 750  # likewise, without its DMA buffers
_BLUETOOTH_HEAP_BYTES = 1_000


@dataclass(frozen=True)
class Budget:
    """In bytes, with the radio started and the console loaded."""

    machine_code: int
    python_heap: int
    python_used: int
    wifi: int
    sensor: int  # Bluetooth, I2S or a UART
    system_free: int | None  # on a chip that has two heaps

    @property
    def python_free(self) -> int:
        return self.python_heap - self.python_used

    @property
    def margin(self) -> int:
        """What the tighter heap has beyond its least."""
        spare = [self.python_free - LEAST_PYTHON_FREE]
        spare += [] if self.system_free is None else [self.system_free - LEAST_SYSTEM_FREE]
        return min(spare) - _DOUBT

    @property
    def fits(self) -> bool:
        return self.margin >= 0


def is_tight(python_free: int, system_free: int | None) -> bool:
    """Whether gaps between objects may make Python's heap grow into the system's."""
    return system_free is not None and python_free < _TIGHT_PYTHON_FREE


def budget(
    board: Board, node: dict[str, Any], user_sensor: bytes = b"", selector: bytes = b""
) -> Budget | None:
    """None if the board's memory is not known."""
    if not (board.chip and (memory := board.memory)):
        return None
    taken = footprint.of_node(board, node, user_sensor, selector)
    sensor = sensor_bytes(memory, node)
    used = taken.heap_bytes + board.radio.queue_bytes * bool(memory.wifi)  # ESP-NOW's ring
    used += _BLUETOOTH_HEAP_BYTES * (node["sensor"] == "ble")
    if not memory.system_blocks:
        used += taken.code_bytes + sensor
        return Budget(taken.code_bytes, _usable(memory.python_heap), used, 0, sensor, None)
    left = sum(memory.system_blocks) - memory.wifi - sensor
    left -= max(0, taken.code_bytes - memory.code_only)
    if memory.psram:
        return Budget(taken.code_bytes, _usable(memory.psram), used, memory.wifi, sensor, left)
    choices = [
        Budget(
            taken.code_bytes,
            _usable(memory.python_heap + more),
            used,
            memory.wifi,
            sensor,
            left - more,
        )
        for more in growths(memory)
    ]
    ample = [each for each in choices if each.fits and each.python_free >= _AMPLE_PYTHON_FREE]
    return min(
        [*ample[:1], max(choices, key=lambda each: each.margin)], key=lambda b: b.python_heap
    )


def growths(memory: Memory) -> list[int]:
    """What the firmware can make Python's heap grow by: what ballast leaves of the largest block,
    or as much again as the heap has."""
    largest, *others = sorted(memory.system_blocks, reverse=True)
    least_ballast = -(-memory.python_heap // _BLOCK_STEP) * _BLOCK_STEP
    leftovers = range(largest - least_ballast, max(others, default=0), -_BLOCK_STEP)
    held = {_allocatable(size) for size in leftovers if size < memory.python_heap}
    return sorted({0, *held, min(memory.python_heap, _allocatable(largest))})


def sensor_bytes(memory: Memory, node: dict[str, Any]) -> int:
    driver = node.get("driver", {})
    if driver.get("module") == "ble":
        return memory.bluetooth
    if "layout" in driver:
        pairs = driver["layout"][firmware.module("correlation").PAIRS]
        return int(pairs * (_I2S_BYTES + firmware.module("microphones").DMA_BYTES))
    return int(_UART_BYTES + firmware.module("uart").BUFFER_BYTES) if driver else 0


def _usable(heap_bytes: int) -> int:
    return round(heap_bytes * USABLE)


def _allocatable(free_bytes: int) -> int:
    """ESP-IDF hands out a block only in sixteenths of its highest power of two."""
    step = 1 << free_bytes.bit_length() - 5
    return free_bytes // step * step
