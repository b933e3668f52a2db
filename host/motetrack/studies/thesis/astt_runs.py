"""One run of MS-ASTT or MS-DMTT in floats. Each keeps its own time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from motetrack_hil.errors import InputError

from ...common.arrays import Floats, Ints
from ...provision.mote_settings import start_of
from ...reference import astt, bound, dekf, dmtt
from ...reference.dekf import Gaussian
from ...reference.recovery import Recovery, Sense
from ...scenario import Scenario, load
from ...scenario.motion import Path2D
from ...scenario.randomness import Stream, generator
from ...scenario.readings import Simulated
from ...scenario.scans import SimulatedScans
from ..design import OneRun
from . import costs

PERIOD_RULES, CONFLICTS = "thesis-period", "thesis-dmtt"
GROUP_THRESHOLD_M2 = 0.001
_LARGEST_GROUP = 10
_TRACKED_M = 20.0


class Look(NamedTuple):
    target: int
    time_s: float
    plan: astt.Plan
    estimate: Gaussian
    recovery: Recovery | None


def sensing(scenario: Scenario, target: int = 0) -> Sense:
    """All that a tracker learns of a target."""
    readings = scenario.readings
    own = readings.targets[target] if isinstance(readings, SimulatedScans) else readings
    if not isinstance(own, Simulated):
        raise InputError(f"{scenario.path}: the thesis's trackers need a simulated target")
    return lambda nodes, time_s: own.sense_all(round(1000 * time_s))[nodes]


def printed_starts(name: str) -> dict[str, list[float]]:
    """The thesis starts every filter at 5 m/s in x and in y, wherever its target is heading."""
    targets = load(name).settings.simulated
    return {f"targets.{label}.start": [*own.start, 5.0, 5.0] for label, own in targets.items()}


def check_field(scenario: Scenario) -> None:
    if len(scenario.site) < (wanted := scenario.settings.tracker.active * len(scenario.lineup)):
        raise InputError(
            f"{scenario.path}: the thesis's groups need {wanted} nodes, and the field has "
            f"{len(scenario.site)}"
        )


def follow(
    scenario: Scenario,
    rule: Callable[[astt.Follower], astt.Plan],
    importance: Floats | None = None,
    passes: int = 1,
    caps_speed: bool = True,
) -> Iterator[Look]:
    """Every target's snapshots, in order of time."""
    settings, sensors = scenario.settings, scenario.site.sensors
    starts = [
        start for track in range(len(scenario.lineup)) if (start := start_of(scenario, track))
    ]
    if len(starts) < len(scenario.lineup):
        raise InputError(f"{scenario.path}: the thesis's trackers need each target's start")
    check_field(scenario)
    max_speed = scenario.max_speed if caps_speed else np.inf
    followers = [
        astt.Follower(start, sensors, settings.least_period_ms / 1000, settings.period, max_speed)
        for start in starts
    ]
    plans = [rule(follower) for follower in followers]
    while True:
        due_s = [f.times_s[-1] + plan.step_s for f, plan in zip(followers, plans, strict=True)]
        if min(due_s) > scenario.duration_ms / 1000 + 1e-9:
            return
        groups = (
            [plan.group for plan in plans]
            if importance is None
            else dmtt.share_out(plans, sensors, importance)
        )
        for target in [target for target, at_s in enumerate(due_s) if at_s < min(due_s) + 1e-6]:
            follower, plan = followers[target], plans[target]._replace(group=groups[target])
            recovery = follower.take(plan, sensing(scenario, target), passes)
            yield Look(target, follower.times_s[-1], plan, follower.state, recovery)
            plans[target] = rule(follower)


def bouncing(scenario: Scenario) -> Scenario:
    """Section 7.3.2: the target goes straight, and takes a random new heading at each edge."""
    settings = scenario.settings
    if not (settings.field and settings.target and settings.target.speed > 0):
        raise InputError(f"{scenario.path}: a bouncing target needs a [field] and a target.speed")
    rng, speed = generator(settings.seed, Stream.MOTION, 1), settings.target.speed
    far = np.array([settings.field.width, settings.field.height])
    times, corners, heading = [0.0], [np.array(settings.target.start)], np.pi / 4
    while times[-1] <= scenario.duration_ms / 1000:
        direction = np.array([np.cos(heading), np.sin(heading)])
        length = float((((direction > 0) * far - corners[-1]) / direction).min())
        if length > 1e-6:
            times.append(times[-1] + length / speed)
            corners.append(corners[-1] + length * direction)
        heading = rng.uniform(0, 2 * np.pi)
    (name,), path = scenario.truths, Path2D(np.array(times), np.array(corners))
    return replace(
        scenario, truths={name: path}, readings=Simulated(settings, scenario.site, name, path)
    )


def track(
    scenario: Scenario,
    rule: str,
    size: int | None = None,
    bounces: bool = False,
    passes: int = 1,
    caps_speed: bool = True,
) -> OneRun:
    scenario = bouncing(scenario) if bounces else scenario
    settings, position = scenario.settings, scenario.site.position
    plan = (
        partial(astt.grown, most=_LARGEST_GROUP, threshold_m2=GROUP_THRESHOLD_M2)
        if rule == "grown"
        else lambda follower: astt.RULES[rule](follower, size or settings.tracker.active)
    )
    looks = list(follow(scenario, plan, None, passes, caps_speed))
    sizes = np.array([len(look.plan.group) for look in looks])
    traces_m2 = np.array([look.estimate.sigma**2 for look in looks])
    joules = sum(
        costs.snapshot_j(settings.energy, position[look.plan.group])[0].sum() for look in looks
    )
    recoveries = [(look.recovery, look.plan.group[0]) for look in looks if look.recovery]
    for recovery, main in recoveries:
        distance_m = np.linalg.norm(position[recovery.reporters] - position[main], axis=1)
        joules += costs.recovery_j(settings.energy, recovery, distance_m, settings.radio.range or 0)
    assert scenario.truth
    on_grid = _latest(scenario, looks)
    return {
        "error": _errors(scenario.truth, looks)[on_grid],
        **({} if bounces else {"bound": _bounds(scenario, scenario.truth, looks)[on_grid]}),
        "nodes": sizes[on_grid].astype(float),
        "commonest_group": float(np.bincount(sizes).argmax()),
        "within_threshold_share": float(np.mean(traces_m2 <= GROUP_THRESHOLD_M2)),
        "trace": float(np.mean([np.trace(look.estimate.covariance) for look in looks])),
        "predicted_trace_m2": float(np.median([look.plan.prediction.sigma**2 for look in looks])),
        "paper_energy_j": joules,
        "mean_period_s": looks[-1].time_s / len(looks),
        "recoveries": len(recoveries),
        "first_level_recoveries": sum(recovery.levels == 1 for recovery, _ in recoveries),
        "recovery_s": sum(costs.recovery_s(recovery) for recovery, _ in recoveries),
        "messages": int(sizes.sum()) + sum(1 + r.levels + len(r.reporters) for r, _ in recoveries),
        "overhead_s": costs.overhead_s(int(sizes.max())),
    }


def track_several(
    scenario: Scenario, rule: str, weighs_importance: bool = True, passes: int = 1
) -> OneRun:
    settings, labels = scenario.settings, scenario.lineup.labels
    importance = np.array(
        [settings.targets[name].importance if weighs_importance else 1.0 for name in labels]
    )
    looks = list(
        follow(
            scenario,
            lambda follower: astt.RULES[rule](follower, settings.tracker.active),
            importance,
            passes,
        )
    )
    run: OneRun = {}
    errors = []
    for target, name in enumerate(labels):
        own = [look for look in looks if look.target == target]
        on_grid = _latest(scenario, own)
        errors.append(_errors(scenario.truths[name], own)[on_grid])
        run[f"target_{name}_error_m"] = errors[-1]
        run[f"target_{name}_sigma_m"] = np.array([own[at].estimate.sigma for at in on_grid])
        run[f"target_{name}_trace"] = np.array(
            [np.trace(own[at].estimate.covariance) for at in on_grid]
        )
        run[f"target_{name}_tracked_share"] = float(np.mean(errors[-1] <= _TRACKED_M))
    return run | {"error": np.sqrt(np.mean(np.square(errors), axis=0))}


def _latest(scenario: Scenario, looks: list[Look]) -> Ints:
    """The look that goes with each whole period, so that runs line up."""
    grid_s = (
        np.arange(1, scenario.duration_ms // scenario.settings.period_ms + 1)
        * scenario.settings.period
    )
    return np.minimum(
        np.searchsorted([look.time_s for look in looks], grid_s - 1e-9), len(looks) - 1
    )


def _errors(truth: Path2D, looks: list[Look]) -> Floats:
    estimates = np.array([look.estimate.mean[:2] for look in looks])
    return np.asarray(
        np.linalg.norm(estimates - truth.at(np.array([look.time_s for look in looks])), axis=1)
    )


def _bounds(scenario: Scenario, truth: Path2D, looks: list[Look]) -> Floats:
    start = start_of(scenario)
    assert start
    covariance, bounds = start.covariance, []
    for look in looks:
        information = scenario.site.sensors[look.plan.group].information(truth.at(look.time_s))
        accel_sigma = dekf.accel_sigma_of(astt.NOISE_DENSITY, look.plan.step_s)
        covariance = bound.advance(
            covariance, look.plan.step_s, accel_sigma, information.sum(axis=0), white=True
        )
        bounds.append(bound.position_bound(covariance))
    return np.array(bounds)
