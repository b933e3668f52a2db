"""What would help where motes alone will not do, and where walls are in their way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Floats, rms
from ..scenario import Scenario
from ..scenario.settings import KINDS, MAX_NODES
from ..scenario.walls import spare_db
from .field import field_of
from .planning import accuracy_map, meets, scattered_sigma

_FACTORS = (1.5, 2, 3, 5, 10, 30, 100, 1000)
_MOST_ACTIVE = 12
_LEAST_PERIOD_S = 0.1
_NOISE_KEYS = ("bearing_sigma_deg", "range_sigma", "rssi_sigma_db")
_MOST_LINKED = 300  # motes, since each pair is tried
_SHARED_POINTS = 1000
_MOST_AGILITY = 3  # times tracker.accel_sigma

_Change = tuple[str, Scenario]


def remedies(
    scenario: Scenario, sigma_of: Callable[[Scenario], Floats], goal: float | None, share: float
) -> list[str]:
    """Each is tried on the layout that `sigma_of` judges, and is given only if it is enough."""

    def is_enough(changed: Scenario) -> bool:
        return bool(meets(sigma_of(changed), goal).mean() >= share)

    sigma, found = sigma_of(scenario), []
    for ladder in (_sharper, _more_active, _faster, _farther, _unblocked):
        steps = list(ladder(scenario))
        if steps and is_enough(steps[-1][1]):
            found.append(next(text for text, changed in steps if is_enough(changed)))
    reached_m = float(np.quantile(sigma, share, method="higher"))
    if goal and 0 < reached_m < math.inf:
        digit_m = 10 ** (math.floor(math.log10(reached_m)) - 1)
        found.append(f"--accuracy {math.ceil(reached_m / digit_m) * digit_m:.2g}")
    if served := math.floor(100 * meets(sigma, goal).mean()):
        found.append(f"--confidence {served / 100:g}")
    return found


def for_layout(scenario: Scenario, goal: float | None, share: float, may_grow: bool) -> list[str]:
    found = remedies(scenario, lambda own: accuracy_map(own, goal).inside.sigma, goal, share)
    if may_grow and meets(scattered_sigma(scenario, MAX_NODES), goal).mean() >= share:
        found.insert(0, "more motes; --fewest finds how many")
    return found


def _with_settings(scenario: Scenario, **keys: Any) -> Scenario:
    return replace(scenario, settings=scenario.settings.model_copy(update=keys))


def _with_sensors(scenario: Scenario, **fields: Floats) -> Scenario:
    site = replace(scenario.site, sensors=replace(scenario.site.sensors, **fields))
    return replace(scenario, site=site)


def _sharper(scenario: Scenario) -> Iterator[_Change]:
    site = scenario.site
    keys = [_NOISE_KEYS[kind] for kind in range(len(KINDS)) if site.sensors.fitted[0, kind]]
    noises = {key: site.setting(key, scenario.settings.sensor)[0] for key in keys}
    for factor in _FACTORS:
        values = " and ".join(f"sensor.{key} = {noises[key] / factor:.3g}" for key in keys)
        changed = _with_sensors(scenario, sigma=site.sensors.sigma / factor)
        yield f"sensors with less noise ({values})", changed


def _more_active(scenario: Scenario) -> Iterator[_Change]:
    tracker = scenario.settings.tracker
    for active in range(tracker.active + 1, _MOST_ACTIVE + 1):
        changed = _with_settings(scenario, tracker=tracker.model_copy(update={"active": active}))
        yield f"tracker.active = {active}", changed


def _faster(scenario: Scenario) -> Iterator[_Change]:
    for factor in _FACTORS:
        if (period := round(scenario.settings.period / factor, 2)) >= _LEAST_PERIOD_S:
            yield f"period = {period:g}, if a round fits", _with_settings(scenario, period=period)


def _farther(scenario: Scenario) -> Iterator[_Change]:
    reach_m = scenario.site.sensors.reach
    for factor in _FACTORS if np.isfinite(reach_m[0]) else ():
        changed = _with_sensors(scenario, reach=reach_m * factor)
        yield f"sensors that reach {reach_m[0] * factor:g} m", changed


def _unblocked(scenario: Scenario) -> Iterator[_Change]:
    if scenario.walls.blocks.any():
        walls = [own.model_copy(update={"blocks_sensor": False}) for own in scenario.settings.walls]
        yield "sensors that sense through the walls", _with_settings(scenario, walls=walls)


def radio_notes(scenario: Scenario) -> list[str]:
    """Motes that sense the same place must hear each other, to share a track there."""
    radio, site, walls = scenario.settings.radio, scenario.site, scenario.walls
    if not (radio.range and walls.loss_db.any()) or len(site) > _MOST_LINKED:
        return []
    points = field_of(scenario).sample(_SHARED_POINTS)[:, None]
    sensed = walls.sight(site.sensors, points, site.half_view)[0]
    one, other = np.nonzero(np.triu(sensed.T @ sensed, 1))
    loss_db, _ = walls.between(site.position[one], site.position[other])
    apart_m = np.linalg.norm(site.position[one] - site.position[other], axis=1)
    spare = spare_db(radio, apart_m)
    if not (is_cut := (spare >= 0) & (loss_db > spare)).any():
        return []
    first = is_cut.argmax()
    return [
        f"walls cut {is_cut.sum()} of the {len(one)} radio links between motes that sense the "
        f"same place, such as {site.names[one[first]]} to {site.names[other[first]]}; the "
        "sigma is for motes that all hear each other"
    ]


def sigma_caveat(scenario: Scenario) -> str | None:
    """The IMM widens its sigma by how its own past readings fitted, which no map can foresee."""
    if scenario.settings.tracker.filter != "imm" or scenario.settings.sensor.kinds != ["rssi"]:
        return None
    return (
        "with RSSI, the imm filter learns its sigma as it goes, so a run's may be twice or half "
        "of this plan's; use the plan to compare places and layouts"
    )


def motion_notes(scenario: Scenario) -> list[str]:
    """The sigma is for a target that moves as the filter expects."""
    settings = scenario.settings
    times = settings.period * np.arange(scenario.duration_ms // settings.period_ms + 1)
    kicks = [np.diff(path.at(times), 2, axis=0).ravel() for path in scenario.truths.values()]
    kicks_m = np.concatenate([np.zeros(0), *kicks])
    kicks_m = kicks_m[np.isfinite(kicks_m)]
    accel = rms(kicks_m) / settings.period**2 if len(kicks_m) else 0
    if accel <= _MOST_AGILITY * settings.tracker.accel_sigma:
        return []
    return [
        f"the simulated path turns more sharply than tracker.accel_sigma = "
        f"{settings.tracker.accel_sigma:g} expects, so a run will be worse than this plan; "
        f"set it to {accel:.2g}"
    ]
