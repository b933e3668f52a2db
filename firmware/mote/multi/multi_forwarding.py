"""The forwarder's hook on a site with several targets: reports have a superframe's last window."""

from ..core.roles import WATCHER
from ..estimation.track import LOST
from ..protocol.site_clock import into_superframe_ms
from ..services.forwarding import Forwarder


class MultiForwarder(Forwarder):
    def rounds_end_in_ms(self) -> int:
        station = self.station
        config = station.config
        rounds_ms = config.tracks * config.window_ms
        if config.least_period_ms - rounds_ms > 4 * config.handover_ms:
            for participant in station.participants:
                if participant.role != WATCHER and participant.track.status < LOST:
                    into_ms = into_superframe_ms(station, station.now) + config.handover_ms
                    return rounds_ms - into_ms % config.least_period_ms
        return 0
