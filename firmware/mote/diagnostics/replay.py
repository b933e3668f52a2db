"""Motes that take lockstep.py's commands with nothing looking on, so that steps can be timed."""

import json

from ..core.config import Config
from ..protocol.station import Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class Replay:
    def __init__(self, make_mote: "Callable[[Config, int, None], Station]") -> None:
        self._make_mote = make_mote
        self._settings: dict[str, object] = {}
        self._motes: dict[str, Station] = {}

    def prepare(self, command: str) -> "tuple[Callable[..., None], list[object]] | None":
        """The call that is the command's step, and its arguments. Other commands are applied."""
        if command[0] == "S":
            self._settings.update(json.loads(command[2:]))
            return None
        fields = command.split()
        now = int(fields[2])
        if command[0] == "B":
            self._motes[fields[1]] = self._make_mote(Config(self._settings), now, None)
            return None
        mote = self._motes[fields[1]]
        if command[0] == "T":
            return mote.on_timer, [now]
        if command[0] == "F":
            frame = bytearray(bytes.fromhex(fields[3]))
            return mote.on_frame, [now, frame, len(frame), int(fields[4])]
        numbers = [int(field) for field in fields[3:]]
        if command[0] == "W":
            track = mote.participants[0].track
            for at in range(1, len(numbers), 2):
                track.add_sample(numbers[0], numbers[at], now - numbers[at + 1])
            return None
        mote.set_charge(numbers.pop())
        return mote.on_scan, [now, numbers]
