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
        try:
            self.read(now)
        except _FAULTS:
            self.errors += 1
        return self._scan

    def read(self, now: int) -> list[int]:
        self.now = now
        for slot in range(self.labels + DETECTIONS):
            self.forget(slot)
        if self._targets is None:
            self._keep_three(0, self._ask())
            return self._scan
        unlabelled = self.labels
        for name, bearing_urad, range_100um, rssi_mdbm in self._ask():
            try:
                slot = unlabelled if name is None or not self.labels else self._targets.index(name)
                unlabelled += 1 if slot == unlabelled else 0
                self._keep_three(slot, (bearing_urad, range_100um, rssi_mdbm))
            except _FAULTS:  # a stray tag must not cost the rest of the scan
                self.errors += 1
        return self._scan

    def _keep_three(self, slot: int, values: "Iterable[int | None]") -> None:
        for kind, value in enumerate(values):
            if value is not None:
                self.keep(
                    slot, range(KINDS)[kind], max(NO_READING + 1, min(int(value), -NO_READING))
                )
