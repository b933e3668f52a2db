"""The choices that several targets bring, checked in floats: whom to serve, and whose reading."""

import numpy as np

from motetrack_hil import records

from ..arrays import Floats
from ..reference import adaptive, dekf
from ..reference.dekf import Gaussian
from ..reference.sensors import Sensors
from ..scenario import Scenario
from ..scenario.settings import KINDS
from .comparison import Comparison, Mismatch
from .decisions import NEAR_TIE

_CLAIM_MARGIN = 0.3  # sigmas: a mote compares squared misses in sixteenths


def check_contest(
    scenario: Scenario,
    node: int,
    lane: int,
    predictions: tuple[Gaussian, Gaussian],
    record: records.Contested,
    comparison: Comparison,
) -> None:
    """`predictions` are the lane's and its rival's. The earlier one's mean is moved on."""
    importance = scenario.lineup.importance or (1.0,) * len(scenario.lineup)
    lag = np.clip(record.lag_ms / 1000, -2 * scenario.settings.period, 2 * scenario.settings.period)
    sensor = scenario.site.sensors[[node]]
    distances = [
        _remoteness(prediction, sensor, max(0.0, ahead))
        for prediction, ahead in zip(predictions, (lag, -lag), strict=True)
    ]
    # The shadows may be off by the tolerance, which is in sigmas as these distances are.
    margins = (1, -1) if record.outdone else (-1, 1)
    own, rival = (
        importance[index]
        / max(1e-9, distance + sign * (comparison.tolerance + NEAR_TIE * distance))
        for index, distance, sign in zip((lane, record.rival), distances, margins, strict=True)
    )
    comparison.note("choice of target", 0)
    if (own > rival) if record.outdone else (rival > own):
        did = "gave way" if record.outdone else "did not give way"
        raise Mismatch("choice of target", f"it {did} at a pull of {own:.4g} against {rival:.4g}")


def check_claim(
    scenario: Scenario,
    node: int,
    state: Gaussian,
    scan: Floats,
    record: records.Claimed,
    comparison: Comparison,
) -> None:
    gate = scenario.settings.tracker.gate or 32.0
    first_sighting = len(scenario.lineup.labels) * len(KINDS)
    for kind, picked in enumerate(record.picked):
        sizes = {
            place: _surprise(scenario, node, state, kind, scan[place])
            for place in record.offered
            if place % len(KINDS) == kind
        }
        if not sizes or 0 <= picked < first_sighting:
            continue
        comparison.note("assignment", 0)
        least = min(sizes.values())
        if picked < 0 and least < gate - _CLAIM_MARGIN:
            raise Mismatch("assignment", f"it left a {KINDS[kind]} only {least:.2f} sigmas off")
        if picked >= 0 and sizes.get(picked, np.inf) > min(least, gate) + _CLAIM_MARGIN:
            raise Mismatch(
                "assignment",
                f"it took a {KINDS[kind]} {sizes.get(picked, np.inf):.2f} sigmas off; the "
                f"nearest was {least:.2f}",
            )


def _remoteness(prediction: Gaussian, sensor: Sensors, ahead: float) -> float:
    moved = prediction._replace(mean=dekf.predict(prediction, ahead, 0).mean)
    return float(adaptive.mahalanobis(moved, sensor)[0])


def _surprise(scenario: Scenario, node: int, state: Gaussian, kind: int, value: float) -> float:
    readings = np.where(np.arange(len(KINDS)) == kind, value, np.nan)[None]
    return float(dekf.surprises(state, scenario.site.sensors[[node]], readings, readings)[0, kind])
