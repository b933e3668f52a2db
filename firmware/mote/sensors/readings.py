"""The newest readings, whoever gives them: a driver, a beacon's pings or the host."""

from micropython import const

from ..core.layout import DETECTIONS, KINDS, NO_READING
from ..core.ticks import since
from ..estimation.track import Track

STRANGER = const(-1)


class Readings:
    """A *slot* holds one thing's readings: first each labelled target's, then the detections."""

    def __init__(self, labels: int) -> None:
        self.labels = labels
        self.track: Track | None = None  # if its filter takes every sample
        self.now = self.errors = 0
        self._taken_at = [-1] * (labels + DETECTIONS)
        self._scan = [NO_READING] * (KINDS * len(self._taken_at))

    def scan(self, now: int, oldest_ms: int) -> list[int]:
        """As `Station.on_scan` takes it."""
        for slot in range(len(self._taken_at)):
            if self._taken_at[slot] >= 0 and not 0 <= since(now, self._taken_at[slot]) <= oldest_ms:
                self.forget(slot)
        return self._scan

    def keep(self, slot: int, kind: int, raw: int) -> None:
        self._scan[slot * KINDS + kind] = raw
        self._taken_at[slot] = self.now

    def keep_tag(self, slot: int, kind: int, raw: int) -> None:
        """A reading that is known to be of the target."""
        if slot != STRANGER:
            self.keep(slot, kind, raw)
            if self.track:
                self.track.add_sample(slot * KINDS + kind, raw, self.now)

    def forget(self, slot: int) -> None:
        for kind in range(KINDS):
            self._scan[slot * KINDS + kind] = NO_READING
        self._taken_at[slot] = -1
