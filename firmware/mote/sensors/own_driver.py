"""The user's own driver: `read()` for one target, or `scan()` for several. See docs/sensors.md."""

from .. import user_sensor  # type: ignore[attr-defined]  # `flash` puts it there
from ..core.layout import DETECTIONS, KINDS, NO_READING
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

# A bus error, a NaN, or the wrong number of values.
_FAULTS = (OSError, ValueError, OverflowError, TypeError, IndexError)


class OwnDriver(Readings):
    def __init__(self, targets: "list[str] | None") -> None:
        """`targets` is None on a site with one, and empty for several without labels."""
        Readings.__init__(self, len(targets or ()))
        self._targets = targets
        self._ask = getattr(user_sensor, "read" if targets is None else "scan")

    def scan(self, now: int, oldest_ms: int) -> list[int]:
        for slot in range(self.labels + DETECTIONS):
            self.forget(slot)
        try:
            if self._targets is None:
                self._keep_three(0, self._ask())
            else:
                self._keep_each(self._targets)
        except _FAULTS:
            self.errors += 1
        return self._scan

    def probe(self) -> list[int]:
        """All that it gives, whatever the tags. An error goes to the host."""
        threes = [self._ask()] if self._targets is None else [each[1:] for each in self._ask()]
        return [_as_word(value) for three in threes for value in three]

    def _keep_each(self, targets: list[str]) -> None:
        unlabelled = self.labels
        for name, bearing_urad, range_100um, rssi_mdbm in self._ask():
            try:
                slot = unlabelled if name is None or not targets else targets.index(name)
                unlabelled += 1 if slot == unlabelled else 0
                self._keep_three(slot, (bearing_urad, range_100um, rssi_mdbm))
            except _FAULTS:  # a stray tag must not cost the rest of the scan
                self.errors += 1

    def _keep_three(self, slot: int, values: "Iterable[int | None]") -> None:
        for kind, value in enumerate(values):
            if kind == KINDS:
                raise ValueError("too many values")
            self.keep(slot, kind, _as_word(value))


def _as_word(value: "int | None") -> int:
    return NO_READING if value is None else max(NO_READING + 1, min(int(value), -NO_READING))
