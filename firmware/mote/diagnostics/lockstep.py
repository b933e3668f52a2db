"""Motes driven in lock step by text commands: the host supplies time, radio and readings.

    S json               remember these settings; each later one overrides
    B node now detailed  boot a mote from the settings so far; `part` may be beacon or listener
    T node now           its timer fired
    F node now hex ms    it heard a frame, that long ago
    W node now k r ms..  samples of one kind, each raw and that old; for the IMM, before an R
    U node now pair hex  sound for a pair of its microphones, as I2S gives it
    V node now           the bearing that its driver finds in the sound so far
    R node now b r s c   its readings, and its charge; with several targets or clutter, a scan
    A node now           its accounts
    I node now           what it believes

Each command gets one JSON reply. A step's holds the ms until its timer, whether its radio is on and
whether it senses, the range and hex of a frame to send, its records, its work (see meter.py),
whether it then collects garbage, a bit that flips with each ping that it accepts, and whether its
sensor is on.

The heap is locked while a mote runs, except in its hashing and its observer,
so on a 32-bit interpreter any number that outgrows a small integer raises.
"""

import json
from binascii import unhexlify

from micropython import heap_lock, heap_unlock

from ..core.config import Config
from ..core.events import ANNOUNCED, DELIVERED, REPORTING, REVIEWING, STARTED
from ..core.ticks import later, since
from ..protocol.node import Mote
from ..radio.auth import Signer
from . import meter, trace, workings
from .accounts import accounts_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..sensors.sound import Correlator

_ALWAYS_RECORDED = (ANNOUNCED, DELIVERED, REPORTING, REVIEWING, STARTED)


class _UnlockedSigner(Signer):
    def __init__(self, key: bytes, step_meter: meter.Meter) -> None:
        super().__init__(key)
        self._meter = step_meter

    def digest(self, frame: bytearray, size: int) -> bytes:
        self._meter.hashed(frame, size)
        heap_unlock()
        digest = Signer.digest(self, frame, size)
        heap_lock()
        return digest


class Lockstep:
    def __init__(self) -> None:
        self.motes: dict[int, Mote] = {}
        self._settings: dict[str, object] = {}
        self._records: list[object] = []
        self._detailed = False
        self._locked = False
        self._meter = meter.Meter()
        self._correlator: Correlator | None = None

    def handle(self, line: str) -> str:
        command = line[0]
        if command == "S":
            self._settings.update(json.loads(line[2:]))
            return "null"
        fields = line.split(" ")
        node = int(fields[1])
        now = int(fields[2])
        if command == "U" or command == "V":
            return self._hear_sound(fields)
        if command == "B":
            self._detailed = fields[3] == "1"
            config = Config(self._settings)
            mote_class: type[Mote] = Mote
            if config.tracks > 1:
                from ..multi.multi_node import MultiMote

                mote_class = MultiMote
            elif self._settings.get("part") == "listener":
                from ..protocol.listening import ListeningMote

                mote_class = ListeningMote
            elif self._settings.get("part") == "beacon":
                from ..protocol.beacon import Beacon

                mote_class = Beacon
            mote = self.motes[node] = mote_class(config, now, self._observe)
            mote.frames.signer = _UnlockedSigner(unhexlify(str(self._settings["key"])), self._meter)
            work: list[int] = []
        elif command == "W":
            for at in range(4, len(fields), 2):
                taken_at = later(now, -int(fields[at + 1]))
                self.motes[node].track.add_sample(int(fields[3]), int(fields[at]), taken_at)
                self._meter.samples += 1
            return "null"
        elif command == "A" or command == "I":
            mote = self.motes[node]
            mote.advance(now)
            return json.dumps(accounts_of(mote) if command == "A" else workings.beliefs(mote))
        else:
            mote = self.motes[node]
            if self._detailed and command == "T":
                self._keep(workings.before_timer(mote, now))
            self._deliver(mote, command, now, fields)
            work = self._meter.end()
        frame = mote.frames.frame[: mote.send_size].hex()
        wake_in_ms = since(mote.wake_at, mote.now)
        plan = (wake_in_ms, mote.radio_on, mote.sensing, mote.send_range, frame)
        duty = mote.duty  # 2 is a Bluetooth stack that runs, and does not scan yet
        sensor = (2 if duty.turn < 0 else 1) if duty and duty.is_on else 0
        rest = (mote.should_collect(), mote.pings, sensor)
        reply = json.dumps(plan + (self._records, work) + rest)
        self._records.clear()
        return reply

    def _hear_sound(self, fields: list[str]) -> str:
        """One correlator serves every mote: each gets all its sound just before its bearing."""
        layout: Any = self._settings["microphones"]
        if not self._correlator or list(self._correlator.layout) != layout:
            from ..sensors.sound import Correlator

            self._correlator = Correlator(layout)
        sound = unhexlify(fields[4]) if fields[0] == "U" else b""
        pair = int(fields[3]) if sound else 0
        heap_lock()
        try:
            self._correlator.take(pair, sound, len(sound))
            bearing_urad = None if sound else self._correlator.bearing_urad()
        finally:
            heap_unlock()
        return json.dumps(bearing_urad)

    def _deliver(self, mote: Mote, command: str, now: int, fields: list[str]) -> None:
        frame = bytearray(unhexlify(fields[3])) if command == "F" else None
        waited_ms = int(fields[4]) if command == "F" and len(fields) > 4 else 0
        readings = [int(field) for field in fields[3:]] if command == "R" else None
        charge = readings.pop() if readings else 0
        term = meter.FRAME if command == "F" else meter.READINGS if readings else meter.TIMER
        self._meter.begin(mote, term, len(frame or ()))
        self._locked = True
        heap_lock()
        try:
            if frame is not None:
                mote.on_frame(now, frame, len(frame), waited_ms)
            elif readings:
                mote.set_charge(charge)
                if mote.screen or mote.config.tracks > 1:
                    mote.on_scan(now, readings)
                else:
                    mote.on_readings(now, readings[0], readings[1], readings[2])
            else:
                mote.on_timer(now)
        finally:
            heap_unlock()
            self._locked = False

    def _keep(self, record: list[object] | None) -> None:
        if record:
            self._records.append(record)

    def _observe(self, mote: Mote, event: int) -> None:
        if self._locked:
            self._meter.observe(mote, event)
        if not self._detailed and event not in _ALWAYS_RECORDED:
            return
        if self._locked:
            heap_unlock()
        if self._detailed:
            self._keep(workings.record(mote, event))
        self._keep(trace.record(mote, event))
        if self._locked:
            heap_lock()
