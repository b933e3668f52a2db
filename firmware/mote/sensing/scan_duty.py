"""When a mote may scan for Bluetooth. It hears no frames while it does, nor while the stack starts.

`is_on` asks for the stack. `turn` is 0 during the scan, and negative before it.
"""

from ..core.radio_plan import KEEP_ON
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import FAR_MS, later, since
from ..estimation.track import CLOSED
from .duty import Duty

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class ScanDuty(Duty):
    def __init__(self, now: int) -> None:
        Duty.__init__(self, now)
        self._is_warm = False  # the board has not slept since the stack started

    def update(self, mote: "Any") -> None:
        config = mote.config
        self.count(mote.now)
        until_ms = clear_ms = FAR_MS
        for index in range(config.tracks):
            slot = mote.slots[index] if config.tracks > 1 else mote
            wanted_ms = self._until_ms(slot)
            if wanted_ms > 0:
                until_ms = min(until_ms, wanted_ms)
            if slot.role != WATCHER:  # a searcher cannot know when frames will come
                is_member = slot.role == MEMBER
                in_round = slot.track.stage != CLOSED if is_member else slot._radio_plan == KEEP_ON
                clear_ms = min(clear_ms, 0 if in_round else since(slot.due, mote.now))
        # The scan ends before Wi-Fi starts, which holds up the loop that would end it.
        quiet_ms = config.startup_ms + config.guard_ms
        clear_ms -= quiet_ms
        is_warm = self._is_warm
        lead_ms = config.scan_ms if is_warm and mote.radio_on else config.sensor_lead_ms
        end_ms = until_ms
        if 0 < until_ms - clear_ms < quiet_ms + config.end_at:  # due in a round, so taken before it
            end_ms = clear_ms
        least_ms = 0 if is_warm else config.sensor_lead_ms - config.scan_ms
        self.is_on = least_ms < end_ms <= min(lead_ms, clear_ms)
        self._is_warm = self.is_on or (is_warm and mote.radio_on)
        self.turn = 0 if end_ms <= config.scan_ms else -1
        if self.is_on:
            lead_ms = config.scan_ms if self.turn else 0
        if 0 < end_ms - lead_ms < since(mote.wake_at, mote.now):
            mote.wake_at = later(mote.now, end_ms - lead_ms)
