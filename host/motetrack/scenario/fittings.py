"""Which sensor each node has, and how it is wired: from [sensor], and from nodes.csv."""

import re
from dataclasses import dataclass

from ..tables.columns import Columns
from .parts import PARTS, Part
from .settings import KINDS, MAX_SKEW_SAMPLES, Sensor, driver_name

FITTING_COLUMNS = ("driver", "pins", "mirror", "skew_samples")
_FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


@dataclass(frozen=True)
class Fitting:
    driver: str | None
    pins: dict[str, int]
    mirror: bool
    skew_samples: tuple[float, ...]  # of each pair of microphones

    @property
    def part(self) -> Part | None:
        return PARTS.get(self.driver or "")

    def cells(self) -> tuple[str, ...]:
        """As FITTING_COLUMNS."""
        pins = " ".join(f"{name}={number}" for name, number in self.pins.items())
        skews = " ".join(map(repr, self.skew_samples))
        return self.driver or "", pins, str(self.mirror).lower(), skews


def site_fitting(sensor: Sensor) -> Fitting:
    return Fitting(sensor.driver, sensor.pins, sensor.mirror, tuple(sensor.skew_samples))


def read_fittings(columns: Columns, sensor: Sensor) -> list[Fitting]:
    blank = [""] * len(columns.lines)
    cells = zip(*(columns.cells.get(name, blank) for name in FITTING_COLUMNS), strict=True)
    return [_fitting(columns, row, sensor, *own) for row, own in enumerate(cells)]


def kinds_of(sensor: Sensor, fittings: list[Fitting]) -> list[str]:
    """Unless the site lists them, those that its nodes' sensors give."""
    if "kinds" in sensor.model_fields_set:
        return list(sensor.kinds)
    given = {kind for own in fittings for kind in (own.part.kinds if own.part else sensor.kinds)}
    return [kind for kind in KINDS if kind in given]


def _fitting(
    columns: Columns, row: int, sensor: Sensor, driver: str, pins: str, mirror: str, skews: str
) -> Fitting:
    try:
        name = driver_name(driver) if driver else sensor.driver
    except ValueError as error:
        raise columns.error(row, f"driver {error}, but is {driver[:40]!r}") from None
    if name != sensor.driver and "beacon" in (name, sensor.driver):
        raise columns.error(row, "a beacon is for the whole site; it cannot be mixed with others")
    if mirror and mirror.casefold() not in _FLAGS:
        raise columns.error(row, f"mirror should be true or false, but is {mirror[:40]!r}")
    assignment = r"(\w+) *[=:] *(\d{1,2})\b"
    if re.sub(assignment, "", pins).strip(" ,;"):
        raise columns.error(row, f"pins should be like tx=17 rx=16, but is {pins[:40]!r}")
    own_pins = {pin.lower(): int(number) for pin, number in re.findall(assignment, pins)}
    site_pins = sensor.pins if name == sensor.driver or not sensor.driver else {}
    return Fitting(
        name,
        site_pins | own_pins,
        _FLAGS.get(mirror.casefold(), sensor.mirror),
        _skews(columns, row, skews) if skews else tuple(sensor.skew_samples),
    )


def _skews(columns: Columns, row: int, cell: str) -> tuple[float, ...]:
    """Spaces part the numbers, so a comma is a decimal mark."""
    try:
        skews = [float(word.replace(",", ".")) for word in cell.split()]
    except ValueError:
        skews = []
    if len(skews) not in (1, 2) or not all(abs(skew) <= MAX_SKEW_SAMPLES for skew in skews):
        raise columns.error(
            row,
            f"skew_samples should be like 1.1, or 1.1 -0.4 for two pairs, and within "
            f"{MAX_SKEW_SAMPLES} of 0, but is {cell[:40]!r}",
        )
    return skews[0], skews[-1]
