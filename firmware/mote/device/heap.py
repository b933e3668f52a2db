"""What is free of Python's heap, and of the system heap beside it. See docs/design/memory.md.

On an ESP32 a full Python heap grows into the system heap, where Wi-Fi needs room for each frame.
"""

import gc
import sys

from micropython import const

try:
    from esp32 import idf_heap_info
except ImportError:  # other chips have one heap, which cannot grow

    def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":  # type: ignore[misc]
        return []


_MALLOC_CAP_DEFAULT = const(0x1000)  # what Python's heap grows into
_MALLOC_CAP_INTERNAL = const(0x800)  # Wi-Fi cannot use PSRAM
FREE = const(1)  # the fields of a region
LARGEST = const(2)
_LEAST_AREA_BYTES = const(2000)
_PACKING_BYTES = const(1024)
_WIFI_ROOM_BYTES = const(12_000)


def system_free_bytes() -> "int | None":
    regions = idf_heap_info(_MALLOC_CAP_DEFAULT | _MALLOC_CAP_INTERNAL)
    return sum([region[FREE] for region in regions]) if regions else None


def most_bytes(field: int) -> int:
    """Over the regions that Python's heap could grow into."""
    return max([0] + [region[field] for region in idf_heap_info(_MALLOC_CAP_DEFAULT)])


def free_bytes() -> int:
    """`gc.mem_free` also counts the block that the heap would grow into."""
    before = most_bytes(LARGEST)
    free = gc.mem_free()
    return free - max(before, most_bytes(LARGEST))  # Wi-Fi may have taken or freed some


def size_bytes() -> int:
    return free_bytes() + gc.mem_alloc()


def pack(is_loading: bool) -> None:
    """Objects never move. If loading collects often, it fills its own gaps, and what stays free
    is in one piece."""
    gc.threshold(_PACKING_BYTES if is_loading else -1)


def collect(held_bytes: int) -> None:
    """Growth cannot be forbidden. A collection gives back what only garbage needed; if that is
    not enough, a restart does."""
    gc.collect()
    system = system_free_bytes()
    if (
        system is not None
        and system < _WIFI_ROOM_BYTES
        and size_bytes() > held_bytes + _LEAST_AREA_BYTES
    ):
        raise MemoryError("Python's heap outgrew its %d bytes, into Wi-Fi's" % held_bytes)


def forget(names: str) -> None:
    """Unload the firmware's modules of these names, which spaces part."""
    for name in names.split():
        sys.modules.pop("mote." + name, None)
        if hasattr(sys.modules["mote"], name):
            delattr(sys.modules["mote"], name)
    gc.collect()
