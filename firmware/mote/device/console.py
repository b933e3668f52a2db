"""What the host can ask of a board over the link. Loaded only once a host has spoken.

    ?            status
    N level      start the mote afresh, and keep records: 0 none, 1 to monitor, 2 to compare
    H            halt the mote until the next N
    P [b r s]... offer these readings, and hand over the records kept so far
    D            halt the mote, and give what its sensor reads now
    O version ms answer check-ins with this offer, as in cable.py; give this mote's own health
    G words...   hand a piece of settings to the mote that it names
    E count      halt the mote, then start the radio and send so many times
    X cases      time the kernels
    M ...        measure something, as in profiler.py

Any other command is one of lockstep.py's. It stops the board's own mote until the next N.
"""

import gc
import json
import sys

from micropython import const

from .. import VERSION
from ..core.layout import DETECTIONS, KINDS, NO_READING
from ..core.ticks import since
from ..diagnostics.accounts import accounts_of
from . import heap
from .link import LINK_VERSION
from .loop import PART_GAP_MS, Loop, now_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..diagnostics.lockstep import Lockstep
    from .profiler import Profiler
    from .recorder import Recorder

MONITOR = const(1)
_LOADING = "NSBDEX"  # the commands that make a mote, or load a module for good
_FOR_THE_HOST = (  # modules that a mote can do without
    "cable checks imm_trace joint_trace lockstep meter multi_trace profiler recorder replay trace "
    "workings"
)


class Console:
    def __init__(self, loop: Loop, last_crash: str) -> None:
        self._loop = loop
        self._last_crash = last_crash
        self._lockstep: Lockstep | None = None
        self._profiler: Profiler | None = None
        self._recorder: Recorder | None = None
        self._measure_heap()

    def handle(self, command: str) -> str:
        heap.pack(command[0] in _LOADING)
        try:
            return self._obey(command)
        finally:
            heap.pack(False)

    def _obey(self, command: str) -> str:
        letter = command[0]
        if letter == "?":
            return _ascii(json.dumps(self._status()))
        if letter == "P":
            return json.dumps(self._poll([int(field) for field in command.split()[1:]]))
        if letter in "DEX":
            return json.dumps(self._check(letter, int(command[2:] or 0)))
        if letter == "O" or letter == "G":
            return json.dumps(self._relay(letter, [int(field) for field in command.split()[1:]]))
        if letter == "N":
            self._start_afresh(int(command[2:]))
            return "null"
        if letter == "H":
            self._loop.stop()
            return "null"
        if letter == "M":
            if self._profiler is None:
                from . import profiler

                self._profiler = profiler.Profiler(self._loop)
            return str(self._profiler.handle(command[2:]))
        if letter not in "SBTFWUVRAI":
            raise ValueError("unknown command")
        if self._lockstep is None:
            from ..diagnostics.lockstep import Lockstep

            self._loop.stop()
            self._lockstep = Lockstep()
        reply = self._lockstep.handle(command)
        if letter == "B":
            heap.forget("assembly joint_assembly")
        return reply

    def _status(self) -> dict[str, object]:
        loop = self._loop
        now = now_ms()
        if not self._is_mid_message(now):
            gc.collect()
            self._measure_heap()
        status = {
            "link": LINK_VERSION,
            "version": VERSION,
            "micropython": list(sys.implementation.version[:3]),
            "build": loop.build,
            "node": loop.node["about"],
            "role": loop.node["role"],
            "sensor": loop.node["sensor"],
            "tracks": loop.tracks,
            "heap": self._size_bytes,
            "free_heap": self._free_bytes,
            "free_system_heap": heap.system_free_bytes(),
            "crash": self._last_crash,
            "commands": loop.link.commands,
            "bad_lines": loop.link.bad_lines,
            "radio_errors": loop.board.errors,
            "radio_fault": getattr(loop.board, "fault", ""),
            "radio_dropped": loop.board.dropped(),
            "sensor_errors": 0 if loop.driver else loop.sensor.errors,
            "ms_since_frame": since(now, loop.frame_heard_at) if loop.frame_heard_at >= 0 else None,
        }
        if loop.driver:
            status["driver"] = loop.driver.status()
        if loop.gauge:
            status["gauge_fault"] = loop.gauge.fault
        if loop.mote:
            loop.mote.advance(now)
            status["accounts"] = accounts_of(loop.mote)
        return status

    def _measure_heap(self) -> None:
        self._free_bytes = heap.free_bytes()
        self._size_bytes = self._free_bytes + gc.mem_alloc()

    def _start_afresh(self, level: int) -> None:
        self._lockstep = self._profiler = self._recorder = None
        self._loop.stop()
        heap.forget(_FOR_THE_HOST)
        if not level:
            self._loop.restart(None)
            return
        from .recorder import Recorder

        self._recorder = Recorder(self._loop, level == MONITOR)
        self._loop.restart(self._recorder.observe, level == MONITOR)
        self._recorder.claim_room()

    def _check(self, letter: str, count: int) -> object:
        from . import checks

        if letter == "D":
            return checks.probe(self._loop)
        if letter == "X":
            return checks.time_kernels(count)
        checks.exercise_radio(self._loop, count)
        return None

    def _relay(self, letter: str, words: list[int]) -> list[int] | None:
        mote, updater = self._loop.mote, self._loop.updater
        if not (mote and updater):
            return None
        mote.wake(now_ms())
        if not updater.check_ins.is_cabled:
            heap.pack(True)
            from .updates.cable import Cable

            Cable(updater)
        cable: Any = mote.services[0]
        return cable.offer(*words) if letter == "O" else cable.hand_on(words)

    def _is_mid_message(self, now: int) -> bool:
        """A pause to collect garbage would then overflow a radio's queue, or split the message."""
        mote, heard_at = self._loop.mote, self._loop.frame_heard_at
        if mote is None or not mote.radio_on:
            return False
        if mote.send_size and since(mote.wake_at, now) < PART_GAP_MS:
            return True
        return heard_at >= 0 and 0 <= since(now, heard_at) < PART_GAP_MS

    def _poll(self, readings: list[int]) -> list[object]:
        now = now_ms()
        sensor = self._loop.sensor
        if readings and len(readings) % KINDS == 0 and not self._loop.driver:
            sensor.now = now
            for place in range(KINDS * (sensor.labels + DETECTIONS)):
                raw = readings[place] if place < len(readings) else NO_READING
                sensor.keep(place // KINDS, place % KINDS, raw)
        return [now] + (self._recorder.hand_over() if self._recorder else [[], 0, 0])


def _ascii(text: str) -> str:
    """MicroPython's JSON passes other characters through, and the link carries only ASCII."""
    if len(text.encode()) == len(text) and "\x7f" not in text:
        return text
    return bytes(byte if 32 <= byte < 127 else 63 for byte in text.encode()).decode()
