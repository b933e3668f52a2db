"""The board's main loop: it drives one mote from real ticks, a real radio and a sensor."""

import gc
import json
import select
import sys
from time import sleep_ms, ticks_ms

from micropython import const

from ..board import Board
from ..core.config import Config
from ..core.layout import NO_READING
from ..core.ticks import TICKS_MASK, since
from ..protocol.node import Mote
from ..radio.codec import HASHED
from . import heap
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .extras import Extras

    Handler = Callable[[str], str]

NODE_FORMAT = const(1)
_FRAMES_PER_TURN = const(8)
_FRAMES_PER_COMMAND = const(2)
_BYTES_PER_TURN = const(256)
_SHORTEST_SLEEP_MS = const(10)
_LONGEST_SLEEP_MS = const(4000)  # well inside the watchdog's time
PART_GAP_MS = const(20)  # after this much silence, no more of a message is coming
# A bus error, a NaN, or the wrong number of values.
SENSOR_FAULTS = (OSError, ValueError, OverflowError, TypeError, IndexError)


def now_ms() -> int:
    return ticks_ms() & TICKS_MASK  # type: ignore[operator]  # the stubs make ticks opaque


def as_word(reading: int) -> int:
    return max(NO_READING + 1, min(int(reading), -NO_READING))


class Loop:
    mote_class: "Callable[..., Mote]" = Mote
    driver_call = "read"

    def __init__(
        self,
        build: "dict[str, Any]",
        node: "dict[str, Any]",
        open_console: "Callable[[Loop], Handler]",
    ) -> None:
        if node["format"] != NODE_FORMAT:
            raise ValueError("node.json is not in format %d" % NODE_FORMAT)
        self.build = build
        self.node = node
        self.tracks = node["settings"].get("tracks", 1)
        self._settings_text = json.dumps(node.pop("settings"))  # a third of what they take parsed
        self._heap_bytes = heap.size_bytes()
        self.board = Board(node["options"])
        self._radio_errors = 0
        self.link = Link(self._handle, sys.stdout.buffer.write)
        self.mote: Mote | None = None
        self.sensor_errors = 0
        self.frame_heard_at = -1
        self.offered_at = -1  # when `offered` came, from the host or from a beacon
        self.offered = [NO_READING, NO_READING, NO_READING]
        self._open_console = open_console
        self._console: Handler | None = None
        self._radio_on = False
        self._input: Any = sys.stdin.buffer
        self._byte = bytearray(1)
        self._poller = select.poll()
        self._poller.register(sys.stdin, select.POLLIN)
        self.read_sensor: Callable[[], tuple[int | None, ...]] | None = None
        if node["sensor"] == "driver":
            from .. import user_sensor  # type: ignore[attr-defined]  # `flash` puts it there

            self.read_sensor = getattr(user_sensor, self.driver_call)
        self.extras: Extras | None = None
        if "driver" in node or "gauge" in node or "trial_ms" in node:
            from . import extras

            self.extras = extras.Extras(self, now_ms())
        self.restart(None)

    def run(self) -> None:
        heap.pack(False)
        try:
            self._read_serial(True)  # a host that ended the grace period is about to speak
            if not self.link.commands:
                self.board.start_watchdog()
            while True:
                self._turn()
        finally:
            self.board.release()

    def settings(self) -> "dict[str, Any]":
        return json.loads(self._settings_text)

    def restart(
        self, observer: "Callable[[Mote, int], None] | None", stay_awake: bool = False
    ) -> None:
        self.stop()
        settings = self.settings()
        config = Config(settings)
        settings.clear()  # or this frame would keep them while the mote is made
        if stay_awake or (self.node["sensor"] == "beacon" and not config.ping_ms):
            config.longest_nap_ms = 0
        if self.node["role"] == "beacon":
            from ..protocol.beacon import Beacon

            self.mote = Beacon(config, now_ms())
        else:
            gc.collect()  # so that the mote is not laid out among the garbage
            self.mote = self.mote_class(config, now_ms(), observer)
            if observer:
                self.mote.overhears = True
        heap.forget("options")
        heap.forget("fitting")
        if self.extras:
            self.extras.attach(self.mote)
        self._obey(self.mote)

    def stop(self) -> None:
        self.mote = None
        if self.extras:
            self.extras.attach(None)
        self._switch_radio(False)
        gc.collect()

    def _turn(self) -> None:
        self.board.feed_watchdog()
        self._read_serial(False)
        mote = self.mote
        is_busy = self.extras and self.extras.turn(mote, now_ms())
        if mote is None:
            sleep_ms(1)
            return
        for _ in range(_FRAMES_PER_TURN):
            size = self.board.receive() if self._radio_on else 0
            if not size:
                break
            self._hear(mote, size)
        wait_ms = since(mote.wake_at, now_ms())
        if wait_ms <= 0:
            mote.on_timer(now_ms())
            self._obey(mote)
        elif mote.should_collect() or self.board.errors != self._radio_errors:
            self._radio_errors = self.board.errors  # it may have failed for want of memory
            heap.collect(self._heap_bytes)
        elif self._radio_on or is_busy or self.link.commands or wait_ms < _SHORTEST_SLEEP_MS:
            sleep_ms(1)  # a real sleep would lose serial input, and kill native USB
        elif not (self.extras and self.extras.rest()):
            self.board.sleep(min(wait_ms - 1, _LONGEST_SLEEP_MS))

    def _hear(self, mote: Mote, size: int) -> None:
        pings = mote.pings
        mote.on_frame(now_ms(), self.board.frame, size, getattr(self.board, "waited_ms", 0))
        self.frame_heard_at = mote.now
        if mote.pings != pings and self.node["sensor"] == "beacon":
            self._keep_ping(mote)
        self._obey(mote)

    def _keep_ping(self, mote: Mote) -> None:
        """The loops of beacon sites have this."""

    def _obey(self, mote: Mote) -> None:
        self._switch_radio(mote.radio_on)
        if mote.send_size:
            dbm = 0  # the weakest setting that covers the range, or else the strongest
            for reach, dbm in self.node["powers"]:  # noqa: B007 - the last one tried is the answer
                if reach >= mote.send_range:
                    break
            self.board.send(mote.frames.frame, mote.send_size, dbm)
        if mote.sensing:
            scan = self.extras and self.extras.sense(mote, now_ms())
            if scan:
                self.offered = scan
                mote.on_scan(now_ms(), scan)
            else:
                self._sense(mote)
            self._obey(mote)

    def _sense(self, mote: Mote) -> None:
        readings = self.offered
        stale = self.offered_at < 0 or since(mote.now, self.offered_at) > mote.config.period_ms
        if stale or self.read_sensor:
            self.offered_at = -1
            for place in range(len(readings)):
                readings[place] = NO_READING
        if self.read_sensor:
            try:
                for kind, value in enumerate(self.read_sensor()):
                    if value is not None:
                        readings[kind] = as_word(value)
            except SENSOR_FAULTS:
                self.sensor_errors += 1
        if mote.screen:
            mote.on_scan(now_ms(), readings)
        else:
            mote.on_readings(now_ms(), readings[0], readings[1], readings[2])

    def _switch_radio(self, on: bool) -> None:
        if on != self._radio_on:
            self._radio_on = on
            self.board.power_radio(on)

    def _read_serial(self, patiently: bool) -> None:
        """A byte at a time: a longer read would block until all of it had come."""
        for _ in range(_BYTES_PER_TURN):
            ready = False
            for _event in self._poller.ipoll(500 if patiently and not self.link.commands else 0):
                ready = True
            if not ready or not self._input.readinto(self._byte):
                return
            self.link.feed(self._byte[0])

    def _handle(self, command: str) -> str:
        if self._console is None:
            heap.pack(True)
            try:
                self._console = self._open_console(self)
            finally:
                heap.pack(False)
        if self.mote:  # a command leaves garbage too
            self.mote.frames.link[HASHED] += _FRAMES_PER_COMMAND
        return self._console(command)
