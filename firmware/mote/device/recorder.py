"""The records that a board keeps for `monitor`, `serve` and a live run, until the host polls."""

import gc

from micropython import const

from ..core.events import ADOPTED, ANNOUNCED, DELIVERED, HEARD, REVIEWING, SCANNED, SENSED
from ..core.joint_events import FILED, OVERHEARD, SCAN_TAKEN
from ..diagnostics import trace
from ..protocol.participant import Participant
from ..protocol.station import Station
from . import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop

_MOST_RECORDS = const(48)
_RECORD_BYTES = const(256)  # about
_SPARE_BYTES = const(6144)  # for the link's lines, and between the records
_RECORDS_PER_POLL = const(6)
_MONITORED = (ADOPTED, ANNOUNCED, DELIVERED, HEARD, REVIEWING, SCANNED, SENSED)
_MONITORED_JOINTLY = (ANNOUNCED, DELIVERED, REVIEWING, SCAN_TAKEN, FILED, OVERHEARD)


class Recorder:
    def __init__(self, loop: "Loop", is_monitor: bool) -> None:
        self._loop = loop
        self._is_monitor = is_monitor
        self._records: list[object] = []
        self._dropped = 0
        self._monitored: tuple[int, ...] = _MONITORED
        self._room = _RECORDS_PER_POLL

    def claim_room(self) -> None:
        """Once the mote is made."""
        mote = self._loop.mote
        if mote and hasattr(mote.config, "held"):
            self._monitored = _MONITORED_JOINTLY
        gc.collect()
        room = (heap.free_bytes() - _SPARE_BYTES) // _RECORD_BYTES
        self._room = max(_RECORDS_PER_POLL, min(room, _MOST_RECORDS + 4 * self._loop.tracks))

    def hand_over(self) -> list[object]:
        """Some records, how many still wait, and how many were dropped."""
        handed = self._records[:_RECORDS_PER_POLL]
        self._records = self._records[_RECORDS_PER_POLL:]
        return [handed, len(self._records), self._dropped]

    def observe(self, source: Station | Participant, event: int) -> None:
        if self._is_monitor and event not in self._monitored:
            return
        if len(self._records) == self._room:
            self._dropped += 1
            return
        record = trace.record(source, event)
        if isinstance(source, Participant):
            if event == SENSED and (not self._is_monitor or source.config.tracks == 1):
                record = trace.sensed(source)
            record = record or trace.overheard(source, event)
            if record and (event == HEARD or event == FILED):
                record.append(self._loop.board.rssi_dbm)
            now = source.station.now
        else:
            now = source.now
            if event == SCANNED:
                from ..diagnostics.multi_trace import scanned

                record = scanned(source)
        if record:
            self._records.append((now, record))
