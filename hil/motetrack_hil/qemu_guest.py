"""Runs on QEMU's Cortex-M3, for qemu.py: the instruction counter, and the jobs that use it."""

import gc
import io
import os
import sys

import machine  # type: ignore[import-not-found]
import vfs  # type: ignore[import-not-found]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_SYSTICK_CONTROL = 0xE000E010
_TIMER_CONTROL, _TIMER_VALUE, _TIMER_RELOAD = 0x40000000, 0x40000004, 0x40000008
_TICKS_MASK = 0x3FFFFFFF  # so that a reading is a small integer
_TICK_NS, _INSTRUCTION_NS = 40, 256  # the timer runs at 25 MHz, and qemu.py sets the other
_COMMANDS_PER_COLLECTION = 20
_GARBAGE_BYTES = 32  # as a digest is
_registers = machine.mem32
_reading_instructions = 0


class _File(io.IOBase):
    def __init__(self, rom_file: "Any") -> None:
        self.readinto = rom_file.readinto

    def ioctl(self, request: int, argument: int) -> int:
        return 0


class _Flash:
    """Code would run in place from a ROMFS. Through this it loads into the heap, as on a board."""

    def mount(self, read_only: bool, make: bool) -> None:
        pass

    def stat(self, path: str) -> "Any":
        return os.stat("/rom/flash" + path)  # noqa: PTH116

    def open(self, path: str, mode: str) -> _File:
        return _File(open("/rom/flash" + path, "rb"))  # noqa: PTH123


def power_on() -> None:
    global _reading_instructions
    vfs.mount(_Flash(), "/flash")
    sys.path.insert(0, "/flash")
    _registers[_SYSTICK_CONTROL] = 0  # its interrupts would be counted
    _registers[_TIMER_RELOAD] = _TICKS_MASK
    _registers[_TIMER_CONTROL] = 1
    for _ in range(2):  # the first time fills the interpreter's cache of names
        began = ticks()
        ended = ticks()
    _reading_instructions = instructions(ended, began)


def ticks() -> int:
    return _registers[_TIMER_VALUE]


def instructions(ended: int, began: int) -> int:
    """Between two `ticks()` that are less than 167 million instructions apart."""
    span_ns = ((began - ended) & _TICKS_MASK) * _TICK_NS
    return (span_ns + _INSTRUCTION_NS // 2) // _INSTRUCTION_NS - _reading_instructions


class _CountedMote:
    """Stands in for a mote, so that Lockstep does the parsing and only the step is counted."""

    def __init__(self, mote: "Any") -> None:
        self.counted = mote
        self.spent = 0
        mote.observer = None
        for participant in mote.participants:
            participant.observer = None

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.counted, name)

    def on_timer(self, now: int) -> None:
        mote = self.counted
        began = ticks()
        mote.on_timer(now)
        ended = ticks()
        self.spent += instructions(ended, began)

    def on_frame(self, now: int, frame: bytearray, size: int, waited_ms: int = 0) -> None:
        mote = self.counted
        began = ticks()
        mote.on_frame(now, frame, size, waited_ms)
        ended = ticks()
        self.spent += instructions(ended, began)

    def on_scan(self, now: int, readings: "list[int]") -> None:
        mote = self.counted
        began = ticks()
        mote.on_scan(now, readings)
        ended = ticks()
        self.spent += instructions(ended, began)


def _commands(lockstep: "Any") -> "Iterator[str]":
    """They come mote by mote, each after its settings, so the heap holds one mote at a time."""
    with open("/rom/commands.txt") as file:  # noqa: PTH123
        for number, line in enumerate(file):
            if line[0] == "S":
                lockstep.motes.clear()
            if line[0] in "SB" or number % _COMMANDS_PER_COLLECTION == 0:
                gc.collect()
            yield line[:-1]


def _lockstep_module() -> "Any":
    return __import__("mote.lockstep").lockstep


def print_replies() -> None:
    lockstep = _lockstep_module().Lockstep()
    for command in _commands(lockstep):
        print(lockstep.handle(command))


def print_counts() -> None:
    module = _lockstep_module()
    # A board's heap is not locked, and there a large function pays to take its frame from it.
    module.heap_lock = module.heap_unlock = gc.isenabled
    for value in module.__dict__.values():
        own_class = isinstance(value, type) and value.__module__ == module.__name__
        if own_class and "digest" in value.__dict__:  # a wrapper that only unlocks the heap
            del value.digest
    module.meter.Meter.begin = lambda *_: None  # or it would count the counting
    lockstep = module.Lockstep()
    mote = None
    for command in _commands(lockstep):
        if command[0] in "SB":
            mote = None
            lockstep.handle(command)
            for node in lockstep.motes:
                mote = lockstep.motes[node] = _CountedMote(lockstep.motes[node])
        elif mote:
            mote.spent = 0
            gc.disable()
            lockstep.handle(command)
            gc.enable()
        print(mote.spent if mote else 0)


def print_collection(heap_bytes: int) -> None:
    lockstep = _lockstep_module().Lockstep()
    for command in _commands(lockstep):
        lockstep.handle(command)
    gc.collect()
    while gc.mem_alloc() < heap_bytes:  # type: ignore[attr-defined]
        bytes(_GARBAGE_BYTES)
    began = ticks()
    gc.collect()
    ended = ticks()
    print(instructions(ended, began))
