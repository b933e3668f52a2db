"""A mote's Bluetooth: whether its stack runs, and when it has had the radio."""

from collections import deque

_FOR_EVER_MS = 1 << 62
_SCANS_KEPT = 8  # more than a period holds


class Scanner:
    def __init__(self) -> None:
        self.is_started = False
        self._scans: deque[list[int]] = deque(maxlen=_SCANS_KEPT)  # from and until, in ms

    def switch(self, on: bool, at_ms: int) -> None:
        is_on = bool(self._scans) and self._scans[-1][1] == _FOR_EVER_MS
        if on and not is_on:
            self._scans.append([at_ms, _FOR_EVER_MS])
        elif is_on and not on:
            self._scans[-1][1] = at_ms

    def scanned_ms(self, from_ms: int, until_ms: int) -> int:
        return sum(max(0, min(end, until_ms) - max(start, from_ms)) for start, end in self._scans)

    def is_deaf(self, from_ms: int, until_ms: int) -> bool:
        """ESP-NOW hears no frame that a scan overlaps."""
        return bool(self._scans) and self.scanned_ms(from_ms, until_ms) > 0
