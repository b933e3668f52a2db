"""Runs on MicroPython: `gc`, with a board's heap, and collections that take as long."""

import gc as _host
from gc import disable, enable, isenabled, threshold  # noqa: F401
from time import ticks_us

import chip_cpu
from chip_memory import heaps


def collect() -> None:
    began_at = ticks_us()
    _host.collect()
    heaps.count(True)
    chip_cpu.finish_collection(began_at)


def mem_alloc() -> int:
    heaps.count(False)
    return heaps.used


def mem_free() -> int:
    """With the block that the heap would grow into."""
    heaps.count(False)
    return heaps.free() + heaps.largest_block()
