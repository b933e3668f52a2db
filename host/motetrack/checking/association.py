"""The choices that several targets bring, checked in floats: whom to serve, and whose reading."""

import numpy as np

from motetrack_hil import records

from ..common.arrays import Floats
from ..reference import adaptive, dekf
from ..reference.dekf import Gaussian
from ..reference.sensors import Sensors
from ..scenario import Scenario
from ..scenario.settings import KINDS
from .comparison import Comparison, Mismatch
from .decisions import NEAR_TIE

_WIDEST_GATE = 16.0
_PAIRING_MARGIN = 0.25  # a mote adds up to four squared misses, in sixteenths


def check_contest(
    scenario: Scenario,
    node: int,
    slot: int,
    predictions: tuple[Gaussian, Gaussian],
    record: records.Contested,
    comparison: Comparison,
) -> None:
    """`predictions` are the slot's and its rival's."""
    importance = scenario.lineup.importance or (1.0,) * len(scenario.lineup)
    sensor = scenario.site.sensors[[node]]
    distances = [
        _remoteness(prediction, sensor, ahead_ms / 1000)
        for prediction, ahead_ms in zip(
            predictions, (record.ahead_ms, record.rival_ahead_ms), strict=True
        )
    ]
    # The shadows may be off by the tolerance, which is in sigmas as these distances are.
    margins = (1, -1) if record.outdone else (-1, 1)
    own, rival = (
        importance[index]
        / max(1e-9, distance + sign * (comparison.tolerance + NEAR_TIE * distance))
        for index, distance, sign in zip((slot, record.rival), distances, margins, strict=True)
    )
    comparison.note("choice of target", 0)
    if (own > rival) if record.outdone else (rival > own):
        did = "gave way" if record.outdone else "did not give way"
        raise Mismatch(
            "choice of target", f"it {did} at a priority of {own:.4g} against {rival:.4g}"
        )


def check_pairing(
    scenario: Scenario,
    node: int,
    slot: int,
    tracks: dict[int, tuple[Gaussian, float]],
    scan: Floats,
    record: records.Paired,
    comparison: Comparison,
) -> None:
    """`tracks` gives each slot's state and bonus. Some best pairing must give `slot` its pick."""
    worth = min(2 * scenario.settings.tracker.gate or _WIDEST_GATE, _WIDEST_GATE) ** 2
    first_detection = len(scenario.lineup.labels) * len(KINDS)
    for kind, picked in enumerate(record.places):
        places = [
            p for p in range(first_detection + kind, len(scan), len(KINDS)) if not np.isnan(scan[p])
        ]
        labelled = {
            n
            for n in tracks
            if n * len(KINDS) < first_detection and not np.isnan(scan[n * len(KINDS) + kind])
        }
        slots = [n for n in tracks if n not in labelled]
        if not places or slot not in slots:
            continue
        squares = np.array(
            [
                [_innovation(scenario, node, tracks[n][0], kind, scan[p]) ** 2 for p in places]
                for n in slots
            ]
        )
        if (np.abs(squares / worth - 1) < NEAR_TIE).any():
            comparison.near_ties += 1
            continue
        gains = np.where(squares < worth, worth - squares + [[tracks[n][1]] for n in slots], 0)
        row, columns = slots.index(slot), [places.index(picked)] if picked in places else []
        rest = np.delete(np.delete(gains, row, axis=0), columns, axis=1)
        lost = most_gained(gains) - most_gained(rest) - gains[row, columns].sum()
        comparison.note("assignment", 0)
        if lost > _PAIRING_MARGIN + NEAR_TIE * worth or not gains[row, columns].all():
            took = (
                f"a {KINDS[kind]} {np.sqrt(squares[row, columns[0]]):.2f} sigmas off"
                if columns
                else f"no {KINDS[kind]}"
            )
            raise Mismatch("assignment", f"it took {took}, which the best pairing does not")


def most_gained(gains: Floats) -> float:
    from scipy.optimize import linear_sum_assignment

    return float(gains[linear_sum_assignment(gains, maximize=True)].sum())


def _remoteness(prediction: Gaussian, sensor: Sensors, ahead: float) -> float:
    moved = prediction._replace(mean=dekf.predict(prediction, ahead, 0).mean)
    return float(adaptive.mahalanobis(moved, sensor)[0])


def _innovation(scenario: Scenario, node: int, state: Gaussian, kind: int, value: float) -> float:
    readings = np.where(np.arange(len(KINDS)) == kind, value, np.nan)[None]
    return float(
        dekf.normalised_innovations(state, scenario.site.sensors[[node]], readings, readings)[
            0, kind
        ]
    )
