"""Runs on MicroPython: the ticks that each step takes, for motes given lockstep.py's commands."""

import gc
from time import ticks_diff, ticks_us

from mote.diagnostics.replay import Replay
from mote.multi.multi_node import MultiMote
from mote.protocol.listening import ListeningMote
from mote.protocol.node import Mote

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def new_mote(config: "Any", now: int, observer: None) -> Mote:
    return (MultiMote if config.tracks > 1 else ListeningMote if config.ping_ms else Mote)(
        config, now
    )


replay = Replay(new_mote)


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
