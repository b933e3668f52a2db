"""Find the line of a crash by running the mote's commands again.

Machine code and flashed boards keep no line numbers, and a locked heap has room for few frames.
Every runtime gives the same bits, so another can take the same commands and say more.
"""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from . import runtimes
from .errors import FirmwareCrash
from .runtimes import Runtime, RuntimeName

_MOST_COMMANDS = 1_000_000


class Journal:
    """A runtime that remembers what it was told."""

    def __init__(self, runtime: Runtime, firmware_dir: Path) -> None:
        self._runtime = runtime
        self._firmware_dir = firmware_dir
        self._commands: list[str] | None = []

    def exchange(self, commands: Sequence[str]) -> list[Any]:
        try:
            replies = self._runtime.exchange(commands)
        except FirmwareCrash as crash:
            raise self._located(crash, commands) from None
        if self._commands is not None:
            self._commands += [command for command in commands if command[0] != "U"]  # sound
            if len(self._commands) > _MOST_COMMANDS:
                self._commands = None
        return replies

    def close(self) -> None:
        self._runtime.close()

    def _located(self, crash: FirmwareCrash, last: Sequence[str]) -> FirmwareCrash:
        earlier, self._commands = self._commands, None
        if earlier is None:
            return crash
        nodes = {None, *map(runtimes.node_in, last)}
        own = [c for c in earlier if runtimes.node_in(c) in nodes and c[0] != "V"]
        for name in filter(runtimes.is_installed, (RuntimeName.CPYTHON, RuntimeName.MICROPYTHON32)):
            with closing(runtimes.start(name, 4 * len(nodes), self._firmware_dir)) as other:
                try:
                    other.exchange(own)
                    for command in last:
                        other.exchange([command])
                except FirmwareCrash as again:
                    if not str(crash).startswith(f"the firmware stopped on {name}:"):
                        first = str(crash).split("\n")[0].removesuffix(":")
                        again.args = (f"{first}. Given the same commands, {again}",)
                    return again
        return crash
