"""The part of a virtual board's Wi-Fi that works on after `espnow.send` has returned.

The chip dates what it asks for, so a busy host delays frames but does not change their fate.
"""

from collections import deque

from .air import Station, VirtualAir, now_us

_HANDOVER_US = 1000  # from `send` until the Wi-Fi task wants the air; assumed, not measured


class Transmitter:
    def __init__(self, air: VirtualAir, station: Station) -> None:
        self.lost_frames = 0
        self.loudest_dbm = 20.0  # a louder frame leaves, but is too distorted to be heard
        self._air = air
        self._station = station
        self._channel = self._power_dbm = 0
        self._queue: deque[tuple[int, bytes]] = deque()  # each with the time when it will have left

    def queue(self, at_us: int, frame: bytes) -> None:
        left_at_us = self._air.reserve(self._channel, at_us + _HANDOVER_US, len(frame))
        self._queue.append((left_at_us, frame))

    def tune(self, at_us: int, channel: int, power_dbm: int) -> None:
        """Frames that are still queued go out with the new settings."""
        self.advance(at_us)
        self._channel, self._power_dbm = channel, power_dbm

    def stop(self, at_us: int) -> None:
        self.advance(at_us)
        self.lost_frames += len(self._queue)
        self._queue.clear()

    def advance(self, to_us: int) -> None:
        while self._queue and self._queue[0][0] <= to_us:
            left_at_us, frame = self._queue.popleft()
            if self._power_dbm <= self.loudest_dbm:
                self._air.broadcast(
                    self._station, self._channel, self._power_dbm, frame, ended_at_us=left_at_us
                )
            self._station.hear(b"T")

    def idle_s(self, longest_s: float) -> float:
        """How long there is nothing to do."""
        if not self._queue:
            return longest_s
        return max(0, min(longest_s, (self._queue[0][0] - now_us()) / 1e6))
