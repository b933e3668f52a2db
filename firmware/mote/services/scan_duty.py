"""When a mote may scan for Bluetooth. It hears no frames while it does, nor while the stack starts.

`is_on` asks for the stack. `turn` is 0 during the scan, and negative before it.
"""

from ..core.radio_plan import KEEP_OFF, KEEP_ON
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import FAR_MS, since
from ..estimation.track import CLOSED
from .duty import Duty


class ScanDuty(Duty):
    _is_warm = False  # the board has not slept since the stack started

    def step(self) -> None:
        station = self.station
        config = station.config
        self.count_time()
        until_ms = clear_ms = FAR_MS
        for participant in station.participants:
            wanted_ms = self.until_needed_ms(participant)
            if wanted_ms > 0:
                until_ms = min(until_ms, wanted_ms)
            if participant.role != WATCHER:  # a searcher cannot know when frames will come
                in_round = participant.radio_plan == KEEP_ON
                if participant.role == MEMBER:
                    in_round = participant.track.stage != CLOSED
                clear_ms = min(clear_ms, 0 if in_round else since(participant.due, station.now))
        # The scan ends before Wi-Fi starts, which holds up the loop that would end it.
        quiet_ms = config.startup_ms + config.guard_ms
        clear_ms -= quiet_ms
        is_warm = self._is_warm
        lead_ms = config.scan_ms if is_warm and station.radio_on else config.sensor_lead_ms
        end_ms = until_ms
        if 0 < until_ms - clear_ms < quiet_ms + config.end_at:  # due in a round, so taken before it
            end_ms = clear_ms
        least_ms = 0 if is_warm else config.sensor_lead_ms - config.scan_ms
        self.is_on = least_ms < end_ms <= min(lead_ms, clear_ms)
        self._is_warm = self.is_on or (is_warm and station.radio_on)
        self.turn = 0 if end_ms <= config.scan_ms else -1
        if self.is_on:
            lead_ms = config.scan_ms if self.turn else 0
        self.plan(end_ms - lead_ms if end_ms > lead_ms else FAR_MS, KEEP_OFF)
