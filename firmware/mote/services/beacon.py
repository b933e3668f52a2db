"""A board that is the target: it sends short frames, pings, for the motes' RSSI. Its station has
this service and no participant.

Until it hears of a track it pings all the time. On a site that sleeps it then joins the schedule,
with one ping at each snapshot, and now and then a spell of them for motes that are still watching.
"""

from micropython import const

from ..core import ledger
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..core.ticks import later, since
from ..estimation.track import LOST
from ..protocol.drift import Drift
from ..protocol.station import Service, Station
from ..radio import messages
from ..radio.codec import COMMIT, HEARD_TRACK, PING

# By target. Primes, so that a beacon does not keep hitting another, or one slot of the round.
_INTERVALS_MS = (97, 101, 103, 107)
_LOOKS_PER_SPELL = const(6)  # a spell outlasts one interval between a watcher's looks
_MISSES_BEFORE_SEARCHING = const(3)

# Its next step.
_PING = const(0)
_PING_ROUND = const(1)  # and then listen for the roster
_MISS = const(2)


class Beacon(Service):
    kinds = messages.ROSTERS

    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        station.ledger[ledger.ALWAYS_ON] = 0 if station.config.ping_ms else 1
        self._drift = Drift(station.config)
        self._is_tracked = False
        self._track_id = self._step_ms = self._misses = 0
        self._snapshot_at = self._spell_at = station.now
        self._plan_step(station.config.startup_ms, _PING, KEEP_ON)

    def step(self) -> None:
        station = self.station
        if self._step == _MISS:
            self._misses += 1
            self._is_tracked = self._is_tracked and self._misses < _MISSES_BEFORE_SEARCHING
            self._drift.doubt()
            self._drift.expect(self._drift.awaited_ms + self._step_ms)
        else:
            station.frames.words[0] = station.config.target
            station.frames.compose(PING, self._track_id, 0, 1)
            station.send_range = station.config.radio_range
        if self._step == _PING_ROUND:
            self._plan_step(station.config.bids_at, _MISS, KEEP_ON)
        else:
            self._plan_ping()

    def hear(self, length: int) -> None:
        station = self.station
        frames = station.frames
        drift = self._drift
        if not (station.config.ping_ms and messages.is_well_formed(frames, length, station.config)):
            return
        at = messages.snapshot_time(frames)
        if self._is_tracked and frames.heard[HEARD_TRACK] == self._track_id:
            at = drift.align(at, drift.awaited_at(self._snapshot_at), 0)
        else:
            drift.forget()
            self._spell_at = station.now
        self._snapshot_at = at
        self._track_id = frames.heard[HEARD_TRACK]
        self._is_tracked = frames.words[messages.STATUS] < LOST
        self._step_ms = frames.words[messages.STEP_MS]
        self._misses = 0
        if frames.kind == COMMIT or not self._is_tracked:
            drift.expect(self._step_ms)
            self._plan_ping()
        else:
            self._plan_step(since(at, station.now) + station.config.end_at, _MISS, KEEP_ON)

    def _plan_ping(self) -> None:
        config = self.station.config
        now = self.station.now
        drift = self._drift
        next_ms = config.ping_ms or _INTERVALS_MS[config.target - 1]
        if not self._is_tracked:
            self._plan_step(next_ms, _PING, KEEP_ON)
            return
        # A guard time after the snapshot, by when every member is listening.
        round_at = later(drift.awaited_at(self._snapshot_at), drift.guard_over(drift.awaited_ms))
        if since(now, self._spell_at) >= _LOOKS_PER_SPELL * config.watch_ms:
            self._spell_at = now
        is_spell = since(now, self._spell_at) < 5 * config.watch_ms >> 2
        if is_spell and since(round_at, now) - next_ms > config.slot_ms:
            self._plan_step(next_ms, _PING, KEEP_ON)
        else:
            self._plan_step(since(round_at, now), _PING_ROUND, READY_BY_THEN)

    def _plan_step(self, after_ms: int, step: int, radio_plan: int) -> None:
        self._step = step
        self.plan(after_ms, radio_plan)
