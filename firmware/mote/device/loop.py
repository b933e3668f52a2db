"""The board's main loop: it drives one mote from real ticks, a real radio and a sensor."""

import gc
import select
import sys
from time import sleep_ms, ticks_ms

from micropython import const

from ..board import Board
from ..core.config import LEASE_FILE, Config
from ..core.counters import HASHED
from ..core.layout import RSSI
from ..core.ticks import TICKS_MASK, since
from ..protocol.station import Station
from ..sensors.driver import Driver
from ..sensors.readings import Readings
from . import heap
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..assembly import Observer
    from .gauge import Gauge
    from .updates.updater import Updater

    Handler = Callable[[str], str]

NODE_FORMAT = const(1)
_FRAMES_PER_TURN = const(8)
_FRAMES_PER_COMMAND = const(2)
_BYTES_PER_TURN = const(256)
_SHORTEST_SLEEP_MS = const(10)
_LONGEST_SLEEP_MS = const(4000)  # well inside the watchdog's time
PART_GAP_MS = const(20)  # after this much silence, no more of a message is coming


def now_ms() -> int:
    return ticks_ms() & TICKS_MASK  # type: ignore[operator]  # the stubs make ticks opaque


def _store_lease(mote: Station) -> None:
    """LittleFS keeps the old file until this one is closed."""
    if mote.renew_lease():
        try:
            with open(LEASE_FILE, "w") as file:
                file.write(str(mote.clock_lease))
        except OSError:
            pass  # a full file system is no reason to stop tracking


class Loop:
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
        self.tracks = node.pop("settings").get("tracks", 1)
        self._heap_bytes = heap.size_bytes()
        self.board = Board(node["options"])
        self._radio_errors = 0
        self.link = Link(self._handle, sys.stdout.buffer.write)
        self.mote: Station | None = None
        self.frame_heard_at = -1
        self.is_probing = False  # the host is looking at the sensor, with the mote halted
        self._open_console = open_console
        self._console: Handler | None = None
        self._radio_on = False
        self._input: Any = sys.stdin.buffer
        self._byte = bytearray(1)
        self._poller = select.poll()
        self._poller.register(sys.stdin, select.POLLIN)
        self.sensor = Readings(len(node.get("targets", ())))
        self.driver: Driver | None = None
        self.gauge: Gauge | None = None
        self.updater: Updater | None = None
        from . import launch

        launch.fit_out(self)
        del launch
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

    def restart(self, observer: "Observer | None", stay_awake: bool = False) -> None:
        self.stop()
        from . import launch

        mote = launch.start_mote(self, now_ms, observer, stay_awake)
        del launch
        heap.forget("launch assembly joint_assembly")
        if self.updater:
            self.updater.attach(mote)
        elif "trial_ms" in self.node:
            from .updates import updater

            self.updater = updater.Updater(self, mote)
        _store_lease(mote)
        self._obey(mote)

    def new_mote(self, config: Config, now: int, observer: "Observer | None") -> Station:
        from ..assembly import make_mote

        gc.collect()  # so that the mote is not laid out among the garbage
        return make_mote(config, now, observer)

    def stop(self) -> None:
        self.mote = self.sensor.track = None
        self.is_probing = False
        if self.updater:
            self.updater.detach()
        self._switch_radio(False)
        gc.collect()

    def _turn(self) -> None:
        self.board.feed_watchdog()
        self._read_serial(False)
        mote = self.mote
        driver = self.driver
        if mote is None:
            if driver:
                driver.serve(now_ms(), self.is_probing, 0, 0)
            sleep_ms(1)
            return
        if self.gauge:
            self.gauge.update(mote)
        if driver and mote.duty:
            now = now_ms()
            driver.serve(now, mote.duty.is_on, since(mote.duty.needed_at, now), mote.duty.turn)
            mote.frames.counts[HASHED] += driver.garbage
            driver.garbage = 0
        for _ in range(_FRAMES_PER_TURN):
            size = self.board.receive() if self._radio_on else 0
            if not size:
                break
            self._hear(mote, size)
        _store_lease(mote)
        wait_ms = since(mote.wake_at, now_ms())
        is_busy = self._radio_on or (driver and driver.is_on) or self.link.commands
        if wait_ms <= 0:
            mote.on_timer(now_ms())
            self._obey(mote)
        elif mote.should_collect() or self.board.errors != self._radio_errors:
            self._radio_errors = self.board.errors  # it may have failed for want of memory
            heap.collect(self._heap_bytes)
        elif is_busy or wait_ms < _SHORTEST_SLEEP_MS:
            sleep_ms(1)  # a real sleep would lose serial input, and kill native USB
        elif not (driver and driver.rest()):
            self.board.sleep(min(wait_ms - 1, _LONGEST_SLEEP_MS))

    def _hear(self, mote: Station, size: int) -> None:
        pings = mote.pings
        mote.on_frame(now_ms(), self.board.frame, size, getattr(self.board, "waited_ms", 0))
        self.frame_heard_at = mote.now
        if mote.pings != pings and self.node["sensor"] == "beacon":  # its strength is a reading
            slot = mote.pinged_by - 1 if self.sensor.labels else 0
            if 0 <= slot < self.tracks:
                self.sensor.now = mote.now
                self.sensor.keep_tag(slot, RSSI, self.board.rssi_dbm * 1000)
        self._obey(mote)

    def _obey(self, mote: Station) -> None:
        self._switch_radio(mote.radio_on)
        if mote.send_size:
            dbm = 0  # the weakest setting that covers the range, or else the strongest
            for reach, dbm in self.node["powers"]:  # noqa: B007 - the last one tried is the answer
                if reach >= mote.send_range:
                    break
            self.board.send(mote.frames.frame, mote.send_size, dbm)
        if mote.sensing:
            scan = self.sensor.scan(now_ms(), mote.config.period_ms)
            mote.on_scan(now_ms(), scan)
            self._obey(mote)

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
            self.mote.frames.counts[HASHED] += _FRAMES_PER_COMMAND
        return self._console(command)
