"""When the sensor must be running, so that it is ready for the mote's next reading.

That follows from the other plans, so the station runs this service after every step.
"""

from ..core.layout import DISTANCE, OWN
from ..core.radio_plan import KEEP_OFF
from ..core.roles import FOLLOWER, MEMBER
from ..core.ticks import FAR_MS, later, since
from ..estimation.track import CLOSED, LOST
from ..protocol.participant import Participant
from ..protocol.station import Service, Station


class Duty(Service):
    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        self.is_on = False
        self.needed_at = self._counted_at = station.now
        self.turn = 0  # its seat; or for other motes, one past the last
        self._on_s = self._on_ms = 0

    def step(self) -> None:
        station = self.station
        self.count_time()
        self.turn = station.config.seats
        until_ms = FAR_MS
        for participant in station.participants:
            until_ms = min(until_ms, self.until_needed_ms(participant))
            if participant.role == MEMBER and not participant.sensing:
                self.turn = participant.seat
        self.needed_at = later(station.now, until_ms)
        off_ms = until_ms - station.config.sensor_lead_ms
        self.is_on = off_ms <= 0
        self.plan(FAR_MS if self.is_on else off_ms, KEEP_OFF)

    def on_ms(self) -> int:
        """So far."""
        self.count_time()
        return self._on_s * 1000 + self._on_ms

    def count_time(self) -> None:
        if self.is_on:
            self._on_ms += since(self.station.now, self._counted_at)
            self._on_s += self._on_ms // 1000
            self._on_ms %= 1000
        self._counted_at = self.station.now

    def until_needed_ms(self, participant: Participant) -> int:
        track = participant.track
        now = self.station.now
        if participant.sensing:
            return 0
        if participant.role == FOLLOWER:  # it senses only if asked, which is likely if it just was
            is_near = track.status < LOST and track.table[OWN + DISTANCE] <= track.radius
            is_asked = is_near and track.needs_help()
            return since(participant.awaited_at(), now) if is_asked else FAR_MS
        if participant.role == MEMBER and track.stage != CLOSED:
            return since(track.at, now) + track.step_ms
        return since(participant.due, now)
