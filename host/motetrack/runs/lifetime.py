"""The modelled life of a site that has a target for part of the time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from motetrack_hil.errors import InputError

from ..emulator.energy import Energy
from ..scenario import Scenario
from .running import emulate

Reload = Callable[[Mapping[str, Any]], Scenario]  # the scenario again, with more overrides
_ARRIVES_S = 5.0
_SETTLES_S = 20.0  # after `lost_after`, until every mote is watching again
_IDLE_PERIODS = 120
_LEAST_VISIT_PERIODS = 10


def life_days(site: Scenario, reload: Reload, presence: float, visit_s: float) -> dict[str, float]:
    """From two emulated runs: one with no target, and one with a whole visit from a cold start."""
    settings = site.settings
    if visit_s < (least_s := _LEAST_VISIT_PERIODS * max(settings.period, 1)):
        raise InputError(f"--visit: the motes may miss one of under {least_s:g} s")
    run_s = _ARRIVES_S + visit_s + settings.tracker.lost_after + _SETTLES_S
    idle_s = _IDLE_PERIODS * max(settings.period, 0.5)
    idle_w = _energy(site, reload, [2 * idle_s, 3 * idle_s], idle_s).watts
    visited = _energy(site, reload, [_ARRIVES_S, _ARRIVES_S + visit_s], run_s)
    visit_j = np.maximum(0, visited.watts - idle_w) * visited.state_ms.sum(axis=1) / 1000
    # Visits that come within `lost_after` of each other are one track, with one end.
    visits_per_s = min(presence / visit_s, 1 / (visit_s + settings.tracker.lost_after))
    watts = idle_w + visit_j * visits_per_s
    if settings.sink:  # it is on a cable
        watts = np.delete(watts, site.site.index_of(settings.sink.node, "sink.node"))
    days = settings.battery.capacity_j / np.maximum(watts, 1e-12) / 86400
    return {"shortest": float(days.min()), "median": float(np.median(days))}


def _energy(site: Scenario, reload: Reload, present: list[float], duration_s: float) -> Energy:
    settings = site.settings
    overrides: dict[str, Any] = {
        "duration": duration_s,
        "tracker.start": [],
        "tracker.max_speed": site.max_speed,
        "battery": settings.battery.model_dump() | {"capacity_j": 1e12},  # none may go flat
    }
    if site.plan.uses_beacons:
        overrides["sensor.driver"] = "beacon"
    if settings.targets:
        overrides["targets"] = {
            name: {
                "importance": target.importance,
                "path": (target.path.model_dump() if target.path else _tour(site, index))
                | {"present": present},
            }
            for index, (name, target) in enumerate(settings.targets.items())
        }
    else:
        path = settings.target.model_dump() if settings.target else _tour(site, 0)
        overrides["target"] = path | {"present": present}
    outcome = emulate(reload(overrides))
    if outcome.stopped:
        raise outcome.stopped
    return outcome.energy


def _tour(site: Scenario, first_corner: int) -> dict[str, Any]:
    """Round the middle of the site, at a third of its top speed."""
    low, high = site.site.position.min(axis=0), site.site.position.max(axis=0)
    corners = low + (high - low) * np.array([[1, 1], [3, 1], [3, 3], [1, 3]]) / 4
    start, *waypoints = np.tile(np.roll(corners, first_corner, axis=0), (25, 1)).tolist()
    return {
        "motion": "waypoints",
        "start": start,
        "waypoints": waypoints,
        "speed": site.max_speed / 3,
    }
