"""What `motetrack profile` asks of a board. Each command stops the board's own mote.

radio        start the radio; gives the microseconds that it took
sleep ms     sleep as the main loop does
step ...     one of lockstep.py's commands; gives its step's microseconds
"""

import gc
from time import ticks_diff, ticks_us

from ..diagnostics.replay import Replay

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop


class Profiler:
    def __init__(self, loop: "Loop") -> None:
        self._loop = loop
        self._replay = Replay(loop.new_mote)

    def handle(self, command: str) -> int:
        loop = self._loop
        loop.stop()
        word, _, rest = command.partition(" ")
        if word == "sleep":
            loop.board.sleep(int(rest))
            return 0
        step = (loop.board.power_radio, [True]) if word == "radio" else self._replay.prepare(rest)
        if not step:
            return 0
        gc.collect()
        errors = loop.board.errors
        began_at = ticks_us()
        step[0](*step[1])
        spent_us = ticks_diff(ticks_us(), began_at)
        if word == "radio":
            loop.board.power_radio(False)
            if loop.board.errors != errors:
                raise OSError("the radio failed: " + getattr(loop.board, "fault", ""))
        return spent_us
