"""Runs on MicroPython: the ticks that each step takes, for motes given lockstep.py's commands."""

import gc
from time import ticks_diff, ticks_us

from mote.assembly import make_mote
from mote.diagnostics.replay import Replay

replay = Replay(make_mote)


def apply(command: str) -> int:
    step = replay.prepare(command)
    if not step:
        return 0
    call, arguments = step
    began = ticks_us()
    call(*arguments)
    return ticks_diff(ticks_us(), began)


def print_ticks(commands: "list[str]") -> None:
    """Nothing is collected: the allocator's search through the holes would be counted as work."""
    gc.disable()
    for command in commands:
        print(apply(command))
