"""Lock step over standard input and output, for an interpreter that hosts many motes.

A batch is its length in eight digits, then its commands, one per line: reading by lines would
cost a system call per byte. The replies come back as one JSON list on one line.
One more command, `C json`, brings the module of a selector's file (motetrack_hil/own_code.py).
"""

import gc
import json
import sys

from micropython import const

from .lockstep import Lockstep

_COMMANDS_PER_COLLECTION = const(1000)


class _OwnModule:
    """A selector's file, which a board would have in its flash."""

    def __init__(self, name: str, source: str) -> None:
        names: dict[str, object] = {"__name__": "mote." + name}
        exec(source, names)
        self.entry = names["entry"]


class StdioServer:
    def __init__(self) -> None:
        self._lockstep = Lockstep()
        self._commands: list[str] = []
        self._replies: list[str] = []
        self._uncollected = 0

    def serve(self) -> None:
        while self._read_batch():
            while self._commands:
                self._apply_next()
                if self._uncollected >= _COMMANDS_PER_COLLECTION and not gc.isenabled():
                    self._uncollected = 0
                    gc.collect()  # here, all that is live hangs from `self`
            self._write_replies()

    def _read_batch(self) -> bool:
        length = sys.stdin.read(8)
        if length:
            self._commands = sys.stdin.read(int(length)).split("\n")
            self._commands.reverse()
        return bool(length)

    def _apply_next(self) -> None:
        command = self._commands.pop()
        if command[0] == "C":
            name, source, _ = json.loads(command[2:])
            sys.modules["mote." + name] = _OwnModule(name, source)  # type: ignore[assignment]
        self._replies.append("null" if command[0] == "C" else self._lockstep.handle(command))
        self._uncollected += 1

    def _write_replies(self) -> None:
        sys.stdout.write("[" + ",".join(self._replies) + "]\n")
        self._replies.clear()
