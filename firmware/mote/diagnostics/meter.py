"""What a step did, in terms that the host has a price for (motetrack_hil/costs.py).

The firmware counts its work where it does it (core/work.py), and this only keeps the list. It
counts work, never time, so it reads the same on every runtime. An entry is one word: a term in
the low seven bits, a first amount in the next eight, and a second amount above them.
"""

from micropython import const

from ..core import events, work
from ..core.joint_events import FIRST_JOINT
from ..core.layout import KINDS, OWN, SIGMAS
from ..core.tracing import meters
from ..protocol.participant import Participant
from ..protocol.station import Station

_MOST_ENTRIES = const(120)
_SECOND_SHIFT = const(15)
_FULL = const(1 << 29)
# Events that are counted where they happen, with amounts of their own.
_COUNTED = 1 << events.FUSED | 1 << events.HELPED | 1 << events.RESOLVING | 1 << events.RESOLVED
# By the kind of message.
_HEARD = (
    0,
    work.HEARD_SHARE,
    work.HEARD_ROSTER,
    work.HEARD_CARD,
    work.HEARD_ROSTER,
    work.HEARD_CARD,
)


class Meter:
    """It allocates only in `begin` and `end`."""

    def __init__(self) -> None:
        self._entries: list[int] = []
        self._used = 0

    def begin(self, mote: Station, term: int, frame_bytes: int) -> None:
        self._used = 0
        self._entries += [0] * (_MOST_ENTRIES + 4 * mote.config.tracks - len(self._entries))
        self.add(term, max(0, len(mote.participants) - 1), frame_bytes)
        meters[:] = [self.add]

    def end(self) -> list[int]:
        meters.clear()
        return self._entries[: self._used]

    def add(self, term: int, first: int, second: int) -> None:
        entries = self._entries
        for at in range(self._used if term >= work.FIRST_SUMMED else 0):
            if entries[at] & 127 == term and entries[at] < _FULL:
                entries[at] += second << _SECOND_SHIFT
                return
        if self._used < len(entries):
            entries[self._used] = term | first << 7 | second << _SECOND_SHIFT
            self._used += 1

    def hashed(self, size: int) -> None:
        self.add(work.HASHED, (size + 104) >> 6, size)  # with the key and the padding

    def observe(self, source: Station | Participant, event: int) -> None:
        """An event stands for work on a whole group. Its amounts are members, and their sensors."""
        if event >= FIRST_JOINT or 1 << event & _COUNTED or event == events.SWITCHED:
            return
        if event == events.HEARD:
            self.add(_HEARD[source.frames.kind], 0, 0)
            return
        members = sensors = 0
        if isinstance(source, Participant):
            members = source.track.members
            for kind in range(KINDS):
                sensors += members if source.track.table[OWN + SIGMAS + kind] else 0
        self.add(event, members, sensors)
