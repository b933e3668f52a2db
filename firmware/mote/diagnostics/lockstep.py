"""Motes driven in lock step by text commands: the host supplies time, radio and readings.

    S json               remember these settings; each later one overrides
    B node now detailed  boot a mote from the settings so far; `part` may be beacon or listener
    T node now           its timer fired
    F node now hex ms    it heard a frame, that long ago
    W node now k r ms..  samples for place k of a scan, raw and that old; for the IMM, before an R
    U node now pair hex  sound for a pair of its microphones, as I2S gives it
    V node now           the bearing that its driver finds in the sound so far
    R node now b r s.. c its scan, and its charge
    A node now           its accounts
    I node now           what it believes

Each command gets one JSON reply. A step's holds the ms until its timer, whether its radio is on and
whether it senses, the range and hex of a frame to send, its records, its work (see meter.py),
whether it then collects garbage, a bit that flips with each ping that it accepts, whether its
sensor is on, and any new lease of its clock, for the `clock_lease` of its next boot.

The heap is locked while a mote runs, except in its hashing and its observer,
so on a 32-bit interpreter any number that outgrows a small integer raises.
"""

import json
from binascii import unhexlify

from micropython import heap_lock, heap_unlock

from ..core import work
from ..core.config import Config
from ..core.events import ANNOUNCED, DELIVERED, REPORTING, REVIEWING, STARTED
from ..core.ticks import later, since
from ..protocol.participant import Participant
from ..protocol.station import Station
from ..radio.frames import Signer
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
        self._meter.hashed(size)
        heap_unlock()
        digest = Signer.digest(self, frame, size)
        heap_lock()
        return digest


class Lockstep:
    def __init__(self) -> None:
        self.motes: dict[int, Station] = {}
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
            from ..assembly import make_mote

            self._detailed = fields[3] == "1"
            mote = self.motes[node] = make_mote(Config(self._settings), now, self._observe)
            mote.frames.signer = _UnlockedSigner(unhexlify(str(self._settings["key"])), self._meter)
            done: list[int] = []
        elif command == "W":
            track = self.motes[node].participants[0].track
            for at in range(4, len(fields), 2):
                taken_at = later(now, -int(fields[at + 1]))
                track.add_sample(int(fields[3]), int(fields[at]), taken_at)
            return "null"
        elif command == "A" or command == "I":
            mote = self.motes[node]
            mote.advance(now)
            if command == "I":
                return json.dumps(workings.beliefs(mote))
            accounts = accounts_of(mote)
            accounts["is_resting"] = any(own.rests for own in mote.participants)
            return json.dumps(accounts)
        else:
            mote = self.motes[node]
            if self._detailed and command == "T":
                self._keep(workings.before_timer(mote, now))
            done = self._deliver(mote, command, now, fields)
        frame = mote.frames.frame[: mote.send_size].hex()
        wake_in_ms = since(mote.wake_at, mote.now)
        plan = (wake_in_ms, mote.radio_on, mote.sensing, mote.send_range, frame)
        duty = mote.duty  # 2 is a Bluetooth stack that runs, and does not scan yet
        sensor = (2 if duty.turn < 0 else 1) if duty and duty.is_on else 0
        rest = (mote.should_collect(), mote.pings, sensor, mote.renew_lease() and mote.clock_lease)
        reply = json.dumps(plan + (self._records, done) + rest)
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

    def _deliver(self, mote: Station, command: str, now: int, fields: list[str]) -> list[int]:
        frame = bytearray(unhexlify(fields[3])) if command == "F" else None
        waited_ms = int(fields[4]) if command == "F" and len(fields) > 4 else 0
        readings = [int(field) for field in fields[3:]] if command == "R" else None
        charge = readings.pop() if readings else 0
        term = work.FRAME if command == "F" else work.READINGS if readings else work.TIMER
        self._meter.begin(mote, term, len(frame or ()))
        self._locked = True
        heap_lock()
        try:
            if frame is not None:
                mote.on_frame(now, frame, len(frame), waited_ms)
            elif readings:
                mote.set_charge(charge)
                mote.on_scan(now, readings)
            else:
                mote.on_timer(now)
        finally:
            heap_unlock()
            self._locked = False
            done = self._meter.end()
        return done

    def _keep(self, record: list[object] | None) -> None:
        if record:
            self._records.append(record)

    def _observe(self, source: Station | Participant, event: int) -> None:
        if self._locked:
            self._meter.observe(source, event)
        if not self._detailed and event not in _ALWAYS_RECORDED:
            return
        if self._locked:
            heap_unlock()
        if self._detailed and isinstance(source, Participant):
            self._keep(workings.record(source, event))
        self._keep(trace.record(source, event))
        if self._locked:
            heap_lock()
