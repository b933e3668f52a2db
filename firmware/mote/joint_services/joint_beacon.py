"""A beacon on a site with joint rounds. It pings in its own slot before the shares, and sleeps as
soon as one of those has set its clock. While it hears none, it listens and pings all the time."""

from micropython import const

from ..core import ledger
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..joint.joint_roster import NO_TRACK, buffer_words
from ..protocol.site_clock import into_superframe_ms
from ..protocol.station import Service, Station
from ..radio.codec import PING, SHARE
from ..radio.frames import Frames

_INTERVAL_MS = const(97)  # and more for each later target, so that no two keep colliding
_MISSES_BEFORE_SEARCHING = const(3)


class JointBeacon(Service):
    kinds = 1 << SHARE

    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        station.frames = Frames(station.config, buffer_words(station.config), station.now)
        station.ledger[ledger.ALWAYS_ON] = 0
        self._misses = _MISSES_BEFORE_SEARCHING
        self._is_listening = False  # for the shares of the round that it has pinged in
        self.plan(station.config.startup_ms + station.config.target, KEEP_ON)

    def step(self) -> None:
        station = self.station
        config = station.config
        if self._is_listening:
            self._misses += 1
        else:
            station.frames.words[0] = config.target
            station.frames.compose(PING, NO_TRACK, 0, 1)
            station.send_range = config.radio_range
        self._is_listening = not self._is_listening and self._misses < _MISSES_BEFORE_SEARCHING
        if self._is_listening:
            self.plan(config.fuse_at, KEEP_ON)
        else:
            self._plan_ping()

    def hear(self, length: int) -> None:
        self._misses = 0
        self._is_listening = False
        self._plan_ping()

    def _plan_ping(self) -> None:
        station = self.station
        config = station.config
        slot_ms = config.guard_ms + (config.target - 1) * config.ping_ms
        until_ms = (slot_ms - into_superframe_ms(station, station.now) - 1) % config.period_ms + 1
        if self._misses < _MISSES_BEFORE_SEARCHING:
            self.plan(until_ms, READY_BY_THEN)
        else:
            self.plan(min(until_ms, _INTERVAL_MS + 2 * config.target), KEEP_ON)
