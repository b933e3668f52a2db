"""A site's units of length and time, and conversions to and from the mote's integers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import InputError
from motetrack_hil.records import Delivered, Status

from ..common.arrays import Floats
from ..reference.dekf import Gaussian
from ..reference.sensors import Sensors
from ..scenario import Scenario

LIMIT: int = firmware.module("fixed").LIMIT
NO_READING: int = firmware.module("layout").NO_READING
Q20 = 1 << 20
RAW_PER_UNIT = (1e6, 1e4, 1e3)  # a sensor gives microradians, tenths of a mm and millidBm

_USUAL_RADAR_REACH_M = 30.0
_FIELD_UNITS = 1 << 23  # the field's radius at most, which leaves room to coast far outside it
_SPEED_UNITS = 1 << 24
_WANTED_SIGMA_UNITS = 1 << 12
_LEAST_SIGMA_UNITS = 1 << 7
_LEAST_KICK_UNITS = 1 << 6
_LOWER = np.tril_indices(4)


@dataclass(frozen=True)
class Units:
    origin: tuple[float, float]
    length_m: float
    time_shift: int

    @property
    def state_units(self) -> Floats:
        speed = self.length_m * 1000 / (1 << self.time_shift)
        return np.array([self.length_m, self.length_m, speed, speed])

    def length(self, metres: float) -> int:
        return round(metres / self.length_m)

    def speed(self, metres_per_s: float) -> int:
        return round(metres_per_s / float(self.state_units[2]))

    def point(self, position: Floats) -> list[int]:
        return [self.length(float(offset)) for offset in position - self.origin]

    def to_words(self, state: Gaussian) -> list[int]:
        mean = (state.mean - [*self.origin, 0, 0]) / self.state_units
        root = np.linalg.cholesky(state.covariance) / self.state_units[:, None]
        return [round(word) for word in (*mean, *root[_LOWER])]

    def from_words(self, words: Sequence[int]) -> Gaussian:
        units = self.state_units
        root = np.zeros((4, 4))
        root[_LOWER] = words[4:]
        root *= units[:, None]
        return Gaussian(np.array(words[:4]) * units + [*self.origin, 0, 0], root @ root.T)

    def from_report(self, report: Delivered, arrived_ms: int) -> dict[str, Any]:
        mean = self.state_units * [report.x, report.y, report.vx, report.vy] + [*self.origin, 0, 0]
        return {
            "time": (arrived_ms - report.age_ms) / 1000,
            "track": report.track,
            "status": Status(report.status).name.lower(),
            **dict(zip(("x", "y", "vx", "vy"), mean.tolist(), strict=True)),
            "sigma": report.sigma * self.length_m,
            "delay": report.age_ms / 1000,
            "hops": report.hops,
        }

    def to_score(self, utility: float) -> int:
        mantissa, exponent = math.frexp(utility * self.length_m**2)
        return max(1, min((exponent + 79 << 16) + round((2 * mantissa - 1) * 65536), 1 << 24))

    def from_scores(self, scores: Sequence[int] | Sequence[Sequence[int]]) -> Floats:
        """Utilities in 1/m^2."""
        codes = np.array(scores, dtype=np.int64)
        values = np.ldexp(1 + (codes & 0xFFFF) / 65536, (codes >> 16) - 80)
        return np.where(codes > 0, values, 0) / self.length_m**2


def as_sensed(words: Sequence[int], sensor: Sensors, units: Units) -> Floats:
    """Undo one node's calibration of a bearing, a range and an RSSI. NO_READING gives NaN."""
    bearing, ranged, log_distance = np.where(np.equal(words, NO_READING), np.nan, words)
    decades = np.log10(units.length_m) + log_distance / Q20 / np.log(10)
    return np.array(
        [
            bearing / Q20 + sensor.bearing_offset,
            ranged * units.length_m * sensor.range_scale + sensor.range_offset,
            sensor.rssi_at_1m - 10 * sensor.path_loss_exponent * decades,
        ]
    )


def unmasked(readings: Sequence[int]) -> list[int]:
    """From a mask of kinds and a value for each, as they are on the air."""
    mask, *values = readings
    return [value if mask >> kind & 1 else NO_READING for kind, value in enumerate(values)]


def raw_readings(readings: Floats) -> list[int]:
    """What the sensors hand the mote."""
    return [raw_word(value * scale) for value, scale in zip(readings.tolist(), cycle(RAW_PER_UNIT))]


def raw_word(raw: float) -> int:
    """One too large for a word stays large enough to be refused."""
    return NO_READING if math.isnan(raw) else round(max(NO_READING + 1, min(raw, -NO_READING)))


def choose_units(scenario: Scenario) -> Units:
    """The coarsest length unit that is fine enough, unless the field needs a coarser one."""
    settings, sensors = scenario.settings, scenario.site.sensors
    tracker = settings.tracker
    layout = scenario.site.layout
    origin = (layout.min(axis=0) + layout.max(axis=0)) / 2
    field_radius = max(float(np.linalg.norm(layout - origin, axis=1).max()), 1e-3)
    if len(scenario.site) == 1:
        field_radius = min(float(sensors.reach.max()), _USUAL_RADAR_REACH_M)
    spans = {"the field": field_radius, "the nodes' height": float(np.abs(sensors.height).max())}
    if len(scenario.site) > 1 and not np.ptp(sensors.position, axis=0).any():
        raise InputError(f"{scenario.inputs[1]}: all the nodes are at one place; give each its own")
    spans["a period's travel at tracker.max_speed (or by the start's speed and sigma)"] = (
        2 * scenario.max_speed * settings.period
    )
    spans["tracker.accel_sigma over a period"] = 8 * tracker.accel_sigma * settings.period**2
    sigmas = {"the sensors' noise": _finest_noise_m(scenario, field_radius)}
    if starts := scenario.lineup.known_starts:
        spans[_start_key(scenario)] = max(
            float(np.linalg.norm(start[:2] - origin)) for start in starts
        )
        spans["tracker.start_sigma"] = max(tracker.start_sigma[:2])
        sigmas["tracker.start_sigma"] = 16 * min(tracker.start_sigma[:2])
    widest, finest = max(spans, key=spans.__getitem__), min(sigmas, key=sigmas.__getitem__)

    least_m = spans[widest] / _FIELD_UNITS
    wanted_m = min(sigmas[finest] / _WANTED_SIGMA_UNITS, 16 * least_m)
    length_m = 2.0 ** math.ceil(math.log2(max(least_m, wanted_m / 2)))
    if sigmas[finest] < _LEAST_SIGMA_UNITS * length_m:
        raise InputError(
            f"{scenario.path}: {widest} is too large for the number format: reaching "
            f"{spans[widest]:.6g} m from the centre takes a unit of {length_m:.3g} m, which is too "
            f"coarse for {finest}. Split the site, or state a noise of at least "
            f"{_LEAST_SIGMA_UNITS * length_m:.3g} m."
        )
    units = Units((float(origin[0]), float(origin[1])), length_m, _time_shift(scenario, length_m))
    if units.speed(tracker.accel_sigma * settings.least_period_ms / 1000) < _LEAST_KICK_UNITS:
        least = _LEAST_KICK_UNITS * units.state_units[2] * 1000 / settings.least_period_ms
        raise InputError(
            f"{scenario.path}: tracker.accel_sigma: {tracker.accel_sigma:g} is lost in rounding at "
            f"this period and size of field; it must be at least {least:.2g}"
        )
    return units


def relative_sigmas(scenario: Scenario) -> Floats:
    """Per node, the noise of a bearing and of an RSSI per unit of distance."""
    sensors = scenario.site.sensors
    rssi = sensors.sigma[:, 2] * math.log(10) / (10 * sensors.path_loss_exponent)
    return np.column_stack([sensors.sigma[:, 0], rssi])


def _start_key(scenario: Scenario) -> str:
    return "a start under [targets]" if scenario.settings.targets else "tracker.start"


def _finest_noise_m(scenario: Scenario, field_radius: float) -> float:
    sensors = scenario.site.sensors
    ranged = (sensors.sigma[:, 1] / sensors.range_scale).min()
    return float(min(ranged, relative_sigmas(scenario).min() * field_radius / 30))


def _time_shift(scenario: Scenario, length_m: float) -> int:
    """The longest time unit that the fastest speed fits in: velocities get the most bits."""
    settings = scenario.settings
    speeds = [scenario.max_speed, 4 * settings.tracker.accel_sigma * settings.period]
    for start in scenario.lineup.known_starts:
        speeds += [*np.abs(start[2:]), *settings.tracker.start_sigma[2:]]
    least = math.ceil(math.log2(2 * settings.period_ms))
    fitting = math.floor(math.log2(_SPEED_UNITS * length_m / max(speeds) * 1000))
    if fitting < least - 1:
        raise InputError(
            f"{scenario.path}: {_start_key(scenario)}: a speed of {max(speeds):g} m/s is too large "
            f"for "
            "the number format on this field"
        )
    return max(least, min(fitting - 1, least + 7, 24))
