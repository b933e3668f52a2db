"""The filter that a site's motes run: in floats for the reference, and as their settings."""

from typing import Any

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..reference import polygon
from ..reference.imm import Imm, Offset
from ..reference.sensors import BEARING, RANGE, RSSI
from ..scenario import Scenario
from .units import LIMIT, Units, relative_sigmas

_RSSI_OFFSET_SIGMA = 0.7  # a factor of two in distance
_RANGE_OFFSET_SIGMA_M = 1.0  # an uncalibrated antenna delay
_TOLERANCE = 0.3  # of a reading's sigma
_IN_LINE = 1 / 16  # of the line's length
_FAR = 2.5  # times the motes' span


def imm_of(scenario: Scenario, units: Units) -> Imm:
    sensors, offsets = scenario.site.sensors, []
    # Without labels, an offset would explain away a detection that went to the wrong track.
    # A mote that is alone with its target cannot tell one from the distance.
    is_radar = scenario.lineup.is_joint and scenario.site.fixes_alone
    kinds = () if scenario.lineup.is_unlabelled or is_radar else sensors.kinds
    # A height that changes would pass for an offset, which then outlasts it.
    if RANGE in kinds and not scenario.settings.sensor.target_height_sigma:
        sigma = _typical(sensors.sigma[:, RANGE] / sensors.range_scale)
        span_m = float(np.hypot(*np.ptp(scenario.site.layout, axis=0)))
        first = max(5 * sigma, min(_RANGE_OFFSET_SIGMA_M, span_m / 10))
        first = min(first, LIMIT / 16 * units.length_m)
        offsets.append(Offset(RANGE, first, min(_TOLERANCE * sigma, first)))
    if RSSI in kinds:
        sigma = _typical(relative_sigmas(scenario)[:, 1])
        offsets.append(Offset(RSSI, _RSSI_OFFSET_SIGMA, min(_TOLERANCE * sigma, 1)))
    return Imm(scenario.settings.tracker.accel_sigma, offsets, area_of(scenario, units))


def area_of(scenario: Scenario, units: Units) -> Floats | None:
    """As much of it as the number format reaches."""
    if scenario.settings.tracker.area is None:
        return None
    corners = np.array(scenario.settings.tracker.area)
    corners = polygon.clip(corners, np.array(units.origin), LIMIT / 2 * units.length_m)
    if len(corners) < 3:
        raise InputError(
            f"{scenario.path}: tracker.area: it is nowhere near the nodes; give its corners in "
            "metres, as the nodes' x and y are"
        )
    return corners


def least_spread_m(scenario: Scenario, units: Units) -> float:
    """A search spans its motes, and refuses a fix that is looser than half of that.

    Where ranges from a short baseline would be refused in part of the area, it spans this instead.
    """
    sensors, area = scenario.site.sensors, area_of(scenario, units)
    if area is None or RANGE not in sensors.kinds or BEARING in sensors.kinds:
        return 0.0
    centre, span_m = sensors.position.mean(axis=0), float(scenario.site.span_m.max())
    far_m = float(np.linalg.norm(area - centre, axis=1).max())
    # Sideways, a fix's sigma is the range's, times the distance, over the lever of three motes.
    sideways_m = _typical(sensors.sigma[:, RANGE] / sensors.range_scale) * far_m / (span_m / 2)
    is_short = far_m > _FAR * span_m and 2 * sideways_m > span_m
    return min(far_m / 2, LIMIT / 8 * units.length_m) if is_short else 0.0


def model_words(imm: Imm | None) -> int:
    if imm is None:
        return 0
    states = 4 + len(imm.offsets)
    return int(firmware.module("slots").FIRST_MODEL + states * (states + 3))


def filter_settings(scenario: Scenario, units: Units, imm: Imm | None) -> dict[str, Any]:
    """Those that the papers' EKF on an open field has no need of."""
    sensors = scenario.site.sensors
    settings: dict[str, Any] = {}
    if imm:
        per_unit = {RANGE: 1 / units.length_m, RSSI: 1 << 24}
        settings["model_words"] = model_words(imm)
        settings["kinds"] = len(sensors.kinds)
        settings["offsets"] = [
            [kind, round(sigma * per_unit[kind]), round(tolerance * per_unit[kind])]
            for kind, sigma, tolerance in imm.offsets
        ]
    if (area := area_of(scenario, units)) is not None:
        settings["area"] = [word for corner in area for word in units.point(corner)]
        if spread_m := least_spread_m(scenario, units):
            settings["area"].append(units.length(spread_m))
    if BEARING not in sensors.kinds and (imm or is_in_line(sensors.position)):
        settings["checks_mirror"] = 1
    return settings


def is_in_line(position: Floats) -> bool:
    centred = position - position.mean(axis=0)
    length, width = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2].T, axis=0)
    return bool(width <= 2 * _IN_LINE * length)


def _typical(sigmas: Floats) -> float:
    return float(np.median(sigmas[np.isfinite(sigmas)]))
