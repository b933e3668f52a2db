"""What the drivers share: switching on and off, telling tags apart, and the counts.

Nothing here waits for a sensor. The main loop calls `serve` at every turn, and each call does a
bounded piece of work.
"""

from micropython import const

from ..core.ticks import since
from .readings import STRANGER, Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RETRY_MS = const(1000)
_FAULTS = (OSError, ValueError, RuntimeError)  # a bad pin, a busy bus, no such peripheral


class Driver(Readings):
    def __init__(self, options: "dict[str, Any]") -> None:
        Readings.__init__(self, options["labels"])
        self.options = options
        self.tags: list[Any] = options["tags"]  # one for each slot; or none, to take any tag
        self.is_on = False
        self.fault = ""
        self.records = self.dropped = self.restarts = self.strangers = 0
        self.stranger = ""  # the last tag that is not the site's
        self.garbage = 0  # left on the heap, in units of about a frame's
        self._failed_at = -1

    def serve(self, now: int, is_wanted: bool, until_ms: int, turn: int) -> None:
        """A reading is due in `until_ms`. `turn` tells this mote from the others that take one."""
        self.now = now
        if self._failed_at >= 0 and 0 <= since(now, self._failed_at) < _RETRY_MS:
            return
        self._failed_at = -1
        try:
            if is_wanted and not self.is_on:
                self.start()
                self.fault = ""
            elif self.is_on and not is_wanted:
                self.stop()
            self.is_on = is_wanted
            if is_wanted:
                self.poll(until_ms, turn)
        except _FAULTS as error:
            self.errors += 1
            self.fault = "%s: %s" % (type(error).__name__, error)
            self.is_on = False
            self._failed_at = now

    def status(self) -> "dict[str, Any]":
        return {
            "records": self.records,
            "dropped": self.dropped,
            "restarts": self.restarts,
            "errors": self.errors,
            "strangers": self.strangers,
            "stranger": self.stranger,
            "fault": self.fault,
        }

    # What a driver overrides.

    def start(self) -> None:
        """It may be called again after a failure, with no `stop` between."""

    def poll(self, until_ms: int, turn: int) -> None:
        pass

    def stop(self) -> None:
        """A round may be under way, so this is quick."""

    def rest(self) -> bool:
        """The board is about to sleep. True if this took time."""
        return False

    # What a driver calls, with those of readings.py.

    def slot_of(self, tag: str) -> int:
        if tag in self.tags:
            return self.tags.index(tag)
        if not self.tags:
            return self.labels
        self.strangers += 1
        self.stranger = tag
        return STRANGER
