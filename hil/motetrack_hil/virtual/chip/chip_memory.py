"""Runs on MicroPython: the two heaps of an ESP32, which this roomy 64-bit process only counts.

Modules and the site's objects are charged at their size on the chip (see heaps.py). Whatever else
lives on after a collection is charged at half its size here. Python's heap grows as in py/gc.c.
"""

import gc
import json
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_USABLE = 128 / 131  # the rest of Python's heap is the collector's tables
_LEAST_AREA_BYTES = 2048
_INTERNAL_CAPABILITY = 0x800


class Heaps:
    def __init__(self) -> None:
        self.chip: dict[str, Any] = {}
        self.areas: list[int] = []
        self.held: dict[str, int] = {}  # of the system heap, by driver
        self.used = 0
        self._kept_areas = 1
        self._code: dict[str, int] = {}  # only a reset frees it
        self._modules: set[str] = set()
        self._listed_bytes = self._other_bytes = self._host_bytes = 0

    def power_on(self, path: str) -> None:
        with open(path) as file:
            self.chip = json.load(file)
        self.areas = [self.chip["python_heap"]]

    def system_free(self) -> int:
        code = max(0, sum(self._code.values()) - self.chip["code_only"])
        grown = 0 if self.chip["psram"] else sum(self.areas[1:])
        return int(self.chip["system"] - code - grown - sum(self.held.values()))

    def largest_block(self) -> int:
        if self.chip["psram"]:
            return int(self.chip["psram"] - sum(self.areas))
        return int(min(self.system_free(), self.chip["largest"]))

    def free(self) -> int:
        return int(sum(self.areas) * _USABLE) - self.used

    def take(self, driver: str, size: int) -> bool:
        self.count(False)
        if size - self.held.get(driver, 0) > self.system_free():
            return False
        self.held[driver] = size
        return True

    def release(self, driver: str) -> None:
        self.held.pop(driver, None)

    def hold_growth(self, wanted_bytes: int) -> None:
        """What startup.py's ballast does on a chip."""
        for more in self.chip["growths"]:
            if (self.areas[0] + more) * _USABLE >= wanted_bytes - 1:
                break
        self.areas[1:] = [more]
        self._kept_areas = 2

    def count(self, has_collected: bool) -> None:
        """Raises MemoryError where the chip would have, by now."""
        if has_collected or self._loaded() != self._modules:
            self._count_objects(has_collected)
        while len(self.areas) > self._kept_areas and self.free() > self.areas[-1]:
            self.areas.pop()
        while self.free() < 0:
            if self.largest_block() < _LEAST_AREA_BYTES:
                raise MemoryError("memory allocation failed, allocating %d bytes" % -self.free())
            self.areas.append(min(self.largest_block(), sum(self.areas)))

    def _loaded(self) -> "set[str]":
        names = {getattr(module, "__name__", "") for module in sys.modules.values()}
        loaded = {name[5:] for name in names if name.startswith("mote.")}
        return loaded if "lockstep" in loaded else loaded - {"meter"}  # chip_cpu.py's

    def _count_objects(self, has_collected: bool) -> None:
        loaded = self._loaded()
        if not has_collected:
            gc.collect()
        host_bytes = gc.mem_alloc()
        if loaded == self._modules:
            self._other_bytes += (host_bytes - self._host_bytes) // 2
        else:
            self._modules = loaded
            self._count_modules()
        self._host_bytes = host_bytes
        self.used = self._listed_bytes + self._other_bytes

    def _count_modules(self) -> None:
        sizes = self.chip["modules"]
        self._listed_bytes = self.chip["objects"] * ("loop" in self._modules)
        for name in sorted(self._modules):
            heap_bytes, code_bytes = sizes.get(name) or (_buffer_bytes(name), 0)
            self._listed_bytes += heap_bytes
            self._code[name] = code_bytes
            if self.system_free() < 0:
                del self._code[name]
                raise MemoryError("memory allocation failed, allocating %d bytes" % code_bytes)


def _buffer_bytes(name: str) -> int:
    """Of a user's own module."""
    values = sys.modules["mote." + name].__dict__.values()
    return sum(len(value) for value in values if isinstance(value, (bytes, bytearray, str)))


heaps = Heaps()


def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":
    """This module is also `esp32`."""
    heaps.count(False)
    free = heaps.system_free()
    regions = [(heaps.chip["system"], free, min(free, heaps.chip["largest"]), free)]
    if heaps.chip["psram"] and not capabilities & _INTERNAL_CAPABILITY:
        free = heaps.largest_block()
        regions.append((heaps.chip["psram"], free, free, free))
    return regions


def follow_the_ballast() -> None:
    """Its buffers are not seen here, so the heap grows as it asks. Emulated chips show that."""
    if startup := sys.modules.get("mote.startup"):
        grow_heap = startup.grow_heap

        def grow_and_count(wanted_bytes: int) -> None:
            grow_heap(wanted_bytes)
            heaps.hold_growth(wanted_bytes)

        startup.grow_heap = grow_and_count  # type: ignore[attr-defined]
