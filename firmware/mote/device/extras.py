"""What only some boards have: a built-in sensor driver, a battery gauge, and check-ins."""

from ..core.ticks import since
from ..protocol import check_in
from ..radio.codec import HASHED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..sensors.driver import Driver
    from .gauge import Gauge
    from .updater import Updater


class Extras:
    def __init__(self, loop: "Any", now: int) -> None:
        node = loop.node
        self._loop = loop
        self.driver: Driver | None = None
        self.gauge: Gauge | None = None
        self.updater: Updater | None = None
        self.is_probing = False  # the host is looking at the sensor, with the mote halted
        if "driver" in node:
            name = node["driver"]["module"]
            self.driver = getattr(__import__("mote." + name), name).Sensor(node["driver"])
        if "gauge" in node:
            from . import gauge

            self.gauge = gauge.Gauge(node["gauge"])
        if "trial_ms" in node:
            from . import updater

            self.updater = updater.Updater(loop, now)
        self._check_ins = 0

    def attach(self, mote: "Any") -> None:
        """To a new mote, or to none."""
        self.is_probing = False
        if self.gauge:
            self.gauge.read_soon()
        if self.driver:
            takes_samples = mote and mote.config.model_words and mote.config.tracks == 1
            self.driver.track = mote.track if takes_samples else None
        if self.updater and mote:
            mote.forwarder.health[check_in.SERIAL] = self._check_ins
            self.updater.describe(mote.forwarder)

    def turn(self, mote: "Any", now: int) -> bool:
        """True if the board must stay awake."""
        driver = self.driver
        if not mote:
            if driver:
                driver.serve(now, self.is_probing, 0, 0)
            return True
        if self.gauge:
            self.gauge.update(mote)
        if self.updater:
            self.updater.turn(mote, mote.forwarder, now)
            self._describe_sensors(mote.forwarder.health)
        if not driver:
            return False
        driver.serve(now, mote.duty.is_on, since(mote.duty.needed_at, now), mote.duty.turn)
        mote.frames.link[HASHED] += driver.garbage
        driver.garbage = 0
        return driver.is_on

    def sense(self, mote: "Any", now: int) -> "list[int] | None":
        return self.driver.scan(now, mote.config.period_ms) if self.driver else None

    def rest(self) -> bool:
        """The board is about to sleep. True if this took time."""
        return self.driver.rest() if self.driver else False

    def _describe_sensors(self, health: "Any") -> None:
        self._check_ins = health[check_in.SERIAL]
        errors = self._loop.sensor_errors
        flags = health[check_in.FLAGS] & check_in.ON_TRIAL
        if self.driver:
            errors += self.driver.errors + self.driver.dropped
            flags |= check_in.SENSOR_FAULT if self.driver.fault else 0
        if self.gauge and not self.gauge.fault:
            flags |= check_in.HAS_GAUGE
        health[check_in.SENSOR_ERRORS] = min(errors, 0xFFFFFFF)
        health[check_in.FLAGS] = flags
