"""Settings by air, on the board: take the pieces, switch, and keep or go back."""

from micropython import const

from ...core.counters import BAD_FORM
from ...core.native import ptr32
from ...core.radio_plan import KEEP_OFF
from ...core.ticks import FAR_MS, later, since
from ...protocol.station import Service, Station
from ...radio.codec import CHECK_IN, NOTICE, PIECE
from ...sensors.driver import Driver
from ...sensors.readings import Readings
from ...services import check_in
from ...services.check_in import (
    ADDRESSEE,
    PIECE_WORDS,
    UNDECIDED,
    VERSION,
    CheckIn,
)
from .. import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from ..gauge import Gauge

    class MainLoop(Protocol):
        """What the updater sees of the main loop. The dictionaries are JSON files."""

        build: dict[str, Any]
        node: dict[str, Any]
        sensor: Readings
        driver: Driver | None
        gauge: Gauge | None


_PATIENT_INTERVALS = const(4)  # for which it waits eagerly for the others to have their settings
_LEAST_PATIENCE_MS = const(120_000)


class Updater(Service):
    """The one service that a board adds, since it works on files. It outlives the board's motes."""

    kinds = 1 << CHECK_IN | 1 << NOTICE | 1 << PIECE

    def __init__(self, loop: "MainLoop", station: Station) -> None:
        self._loop = loop
        history = loop.node.pop("history")
        self._boots, highest, self.staged, self._is_on_trial, self._cause = history[:5]
        self._identity, self.key = history[5:]
        self._running: int = loop.node.get("version", 0)
        self.highest: int = max(highest, self._running)
        self.coming = self.received_bytes = self._serial = 0
        self.received: bytearray | None = None
        self.changed_at = station.now  # when it booted, or last began to receive settings
        self.attach(station)

    def attach(self, station: Station) -> None:
        """After the station's check-ins, which are its first service, and whose news it acts on."""
        Service.__init__(self, station)
        services = list(station.services)
        check_ins: Any = services.pop(0) if station.participants else CheckIn(station)  # a beacon
        if "alert_ms" in self._loop.node:
            from . import relay

            services.append(relay.Relay(station))
            check_ins = relay.RelayedCheckIn(services[-1], self._loop.node["alert_ms"])  # type: ignore[arg-type]
        self.check_ins: CheckIn = check_ins
        check_ins.describe_board = self._describe
        check_ins.health[check_in.SERIAL] = self._serial
        station.start([check_ins] + services + [self])

    def detach(self) -> None:
        """So that a mote which has stopped can be collected."""
        self.station = self.check_ins = None  # type: ignore[assignment]

    def hear(self, length: int) -> None:
        frames = self.station.frames
        if frames.kind == PIECE and length != PIECE_WORDS:
            frames.count(BAD_FORM)
        elif (
            frames.kind == PIECE
            and frames.words[ADDRESSEE] == self.station.config.node
            and frames.words[VERSION] == self.check_ins.offered  # by a notice, which is fresh
        ):
            self.take(frames.words)
            self.check_ins.hurry()
        self.step()

    def step(self) -> None:
        """Keep or drop settings that are on trial, switch if it is time, and plan for the rest."""
        check_ins = self.check_ins
        now = self.station.now
        patience_ms = _PATIENT_INTERVALS * self.station.config.check_in_ms
        patience_ms = min(max(patience_ms, _LEAST_PATIENCE_MS), 1 << 26)
        waited_ms = since(now, self.changed_at)
        if waited_ms > 2 * patience_ms and not self._is_on_trial:  # or the ticks would wrap on it
            self.changed_at = later(now, -patience_ms)
        left_ms = FAR_MS
        if self._is_on_trial:
            left_ms = self._loop.node["trial_ms"] - waited_ms
        elif check_ins.offered == self.staged > self.highest and check_ins.switch_at != UNDECIDED:
            left_ms = since(check_ins.switch_at, now)
        if left_ms <= 0 or (self._is_on_trial and check_ins.has_company):
            self._change_over()
            left_ms = 0
        is_changing = self._is_on_trial or max(self.staged, self.coming) > self.highest
        check_ins.is_eager = is_changing and waited_ms < patience_ms
        if check_ins.is_eager:
            left_ms = min(left_ms, patience_ms - waited_ms)
        self.plan(left_ms, KEEP_OFF)

    def _change_over(self) -> None:
        from . import download

        download.change_over(self._is_on_trial, self.check_ins.has_company)
        del download
        heap.forget("download")
        self._is_on_trial = False
        self.check_ins.hurry()

    def _describe(self, health: ptr32) -> None:
        loop = self._loop
        driver = loop.driver
        flags = check_in.ON_TRIAL * self._is_on_trial
        flags |= check_in.SENSOR_FAULT if driver and driver.fault else 0
        if loop.gauge and not loop.gauge.fault:
            flags |= check_in.HAS_GAUGE
            health[check_in.BATTERY] = loop.gauge.charge  # a beacon has no card to hold it
        errors = loop.sensor.errors + (driver.dropped if driver else 0)
        self._serial = health[check_in.SERIAL]
        health[check_in.ROLE] |= self._identity
        health[check_in.BOOTS] = self._boots
        health[check_in.RESET_CAUSE] = self._cause
        health[check_in.SENSOR_ERRORS] = min(errors, 0xFFFFFFF)
        health[check_in.FLAGS] |= flags
        health[check_in.FIRMWARE] = int(loop.build["source"][:6], 16)
        health[check_in.DIGEST] = int(loop.node["about"]["digest"][:6], 16)
        health[check_in.RUNNING] = self._running
        health[check_in.STAGED] = self.staged
        health[check_in.HIGHEST] = self.highest
        health[check_in.COMING] = self.coming
        health[check_in.RECEIVED_BYTES] = self.received_bytes

    def take(self, piece: ptr32) -> None:
        heap.pack(not self.coming)  # the first piece loads code, and takes a buffer for them all
        from . import download

        download.take(self, piece)
        del download
        heap.pack(False)
        if not self.coming:
            heap.forget("download")
