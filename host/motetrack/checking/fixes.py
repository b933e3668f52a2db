"""A position fix, checked by least squares on the readings that the mote used."""

from dataclasses import replace

import numpy as np

from motetrack_hil import records

from ..common.arrays import Floats
from ..provision.units import NO_READING, Q20, Units
from ..reference import dekf
from ..reference.dekf import Gaussian
from ..reference.sensors import RANGE, Sensors
from ..scenario import Scenario
from .comparison import Comparison, Mismatch

_FUNCTIONS = ("fix.locate", "fix.start_from")
_FARTHEST_SIGMAS = 3.0  # the search stops after a few steps


def check_start(scenario: Scenario, start: Gaussian) -> None:
    """A fix says nothing of the velocity."""
    wanted = np.diag([0, 0, 1, 1])[2:] * (scenario.max_speed / 2) ** 2
    if start.mean[2:].any() or not np.allclose(start.covariance[2:], wanted, rtol=0.02, atol=0):
        sigmas = np.sqrt(np.diag(start.covariance)[2:]).round(3)
        detail = (
            f"it starts at {start.mean[2:].round(3)} m/s with sigmas of {sigmas}, not at rest "
            f"with {scenario.max_speed / 2:.3g}"
        )
        raise Mismatch("fix", detail, "fix.start_from", "kalman.forget_velocity")


def check_fix(
    scenario: Scenario,
    units: Units,
    searched: records.Searched,
    start: Gaussian,
    comparison: Comparison,
) -> None:
    """A track starts with twice the fix's sigmas, plus the most that the target may have moved."""
    rows = np.array(searched.rows).reshape(-1, 5)
    if len(rows) < 2:
        raise Mismatch("fix", "it rests on fewer than two motes", *_FUNCTIONS)
    sensors, slack_m = scenario.site.sensors[rows[:, 0] - 1], rows[:, 1] * units.length_m
    place, readings = start.mean[:2], _physical(sensors, units, rows[:, 2:])
    per_metre = np.linalg.norm(sensors.gradient(place), axis=-1)
    slant = np.hypot(np.linalg.norm(place - sensors.position, axis=1), sensors.height)
    level = np.linalg.norm(place - sensors.position, axis=1) / np.maximum(slant, 1e-9)
    per_metre[:, RANGE:] /= np.maximum(level, 1e-9)[:, None]
    sensors = replace(sensors, sigma=sensors.sigma + slack_m[:, None] * per_metre)
    gradient, miss = dekf.whiten(start, sensors, readings)
    spread_m = np.ptp(sensors.position, axis=0).max()
    covariance = np.linalg.inv(gradient.T @ gradient + np.eye(2) / (4 * spread_m) ** 2)
    step = covariance @ gradient.T @ miss
    root = 2 * np.linalg.cholesky(covariance) + slack_m.max() * np.eye(2)
    own, wanted = float(start.sigma), float(np.linalg.norm(root))

    comparison.note("fix", 0)
    comparison.log("fix", ("x", "y", "sigma"), [*place, own], [*(place + step), wanted])
    if (misfit := miss @ miss) > 1.1 * (6 + 2 * np.count_nonzero(~np.isnan(readings))):
        raise Mismatch("fix", f"its readings miss it by a NIS of {misfit:.3g}", *_FUNCTIONS)
    if (sigmas := np.linalg.norm(np.linalg.solve(root, step))) > _FARTHEST_SIGMAS:
        detail = f"least squares moves it by {np.hypot(*step):.3g} m, or {sigmas:.1f} sigmas"
        raise Mismatch("fix", detail, "fix._descend", *_FUNCTIONS)
    if abs(own - wanted) > comparison.tolerance * wanted + 16 * units.length_m:
        detail = f"its sigma is {own:.4g} m, and the reference's {wanted:.4g} m"
        raise Mismatch("fix", detail, "fix.start_from", "fix._is_determined")


def _physical(sensors: Sensors, units: Units, words: Floats) -> Floats:
    """From the filter's formats back to what the sensors gave."""
    bearing, distance, logarithm = np.where(words == NO_READING, np.nan, words).T
    decades = (logarithm / Q20 + np.log(units.length_m)) / np.log(10)
    return np.column_stack(
        [
            bearing / Q20 + sensors.bearing_offset,
            distance * units.length_m * sensors.range_scale + sensors.range_offset,
            sensors.rssi_at_1m - 10 * sensors.path_loss_exponent * decades,
        ]
    )
