"""One run of MS-AMTT in floats."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil.errors import InputError

from ...common.arrays import Bools, Floats, rms
from ...provision.mote_settings import start_of
from ...reference import adaptive, amtt, astt, joint
from ...reference.dekf import Gaussian
from ...reference.recovery import recover
from ...reference.sensors import has_reading
from ...scenario import Scenario
from ...scenario.readings import Simulated
from ...scenario.scans import SimulatedScans
from ..design import OneRun
from .astt_runs import sensing

TRACKING, OPTIMALITY = "thesis-amtt", "thesis-amtt-small"
_THRESHOLD = 30.0  # of a trace. The thesis gives none; exact positions would leave 28.9
_SMALL_CANDIDATES = 16  # 11,440 sets of nine

_Search = Callable[[amtt.Problem, Floats], amtt.Found]  # also takes each target's straightness
_SEARCHES: dict[str, _Search] = {
    "adaptive": lambda problem, straight: amtt.amtt(problem, amtt.move_cap(straight)),
    "10": lambda problem, _: amtt.amtt(problem, 10),
    "20": lambda problem, _: amtt.amtt(problem, 20),
    "30": lambda problem, _: amtt.amtt(problem, 30),
    "unlimited": lambda problem, _: amtt.amtt(problem),
    "tharmarasa": lambda problem, _: amtt.tharmarasa(problem),
    "naive": lambda problem, _: amtt.naive(problem),
    "closest": lambda problem, _: amtt.closest(problem),
}
_UNWEIGHTED, LOCAL = "unweighted", "local"
_LISTEN_EVERY = 4  # snapshots, a sleeping node hears a round


def _local_bids(scenario: Scenario) -> Callable[[amtt.Problem, Gaussian], amtt.Found]:
    """As the motes choose in joint rounds. All that can sense a target begin awake."""
    sensors, active = scenario.site.sensors, amtt.NODES_PER_TARGET
    awake, snapshots = np.ones(len(scenario.site), dtype=bool), count()

    def choose(problem: amtt.Problem, predictions: Gaussian) -> amtt.Found:
        information = sensors[problem.nodes].information(predictions.position).swapaxes(0, 1)
        listens = (problem.nodes + next(snapshots)) % _LISTEN_EVERY == 0
        chosen = joint.next_awake(information, awake[problem.nodes], listens, active)
        awake[:] = False
        awake[problem.nodes] = chosen
        return amtt.Found(np.flatnonzero(chosen))

    return choose


class _Step(NamedTuple):
    predictions: Gaussian
    straightness: Floats
    problem: amtt.Problem
    found: amtt.Found
    estimates: Gaussian
    lost: Bools  # by target: no chosen node senses it
    recoveries: int


class Choices(NamedTuple):
    """What the thesis leaves open, and the passes of our control."""

    recovers: bool = True
    threshold: float = _THRESHOLD
    variance_power: int = 2  # eq. 4.10 is lost: a range's variance is gamma times this power of it
    passes: int = 1

    @property
    def noise_power(self) -> float:
        """Of an RSSI's sigma. A constant one makes the range's variance grow as its square."""
        return self.variance_power / 2 - 1


def track(scenario: Scenario, rule: str, **choices: Any) -> OneRun:
    own = Choices(**choices)
    if own.noise_power:
        scenario = with_noise_power(scenario, own.noise_power)
    period, labels = scenario.settings.period, scenario.lineup.labels
    position, curves = scenario.site.position, defaultdict(list)
    energy = np.ones(len(position))
    for number, step in enumerate(follow(scenario, rule, own), 1):
        before, now = (
            np.array([scenario.truths[name].at(at * period) for name in labels])
            for at in (number - 1e-3, number)
        )
        miss = step.estimates.mean - np.hstack([now, (now - before) / (1e-3 * period)])
        curves["position"].append(np.linalg.norm(miss[:, :2], axis=1))
        curves["velocity"].append(np.linalg.norm(miss[:, 2:], axis=1))
        curves["sigma"].append(step.estimates.sigma)
        curves["lost_share"].append(step.lost)
        curves["recovery_share"].append(step.recoveries / len(labels))
        curves["awake"].append(len(step.found.chosen))
        curves["iterations"].append(step.found.moves)
        curves["evaluations"].append(step.found.evaluations)
        chosen = step.problem.nodes[step.found.chosen]
        if len(chosen):
            groups = [chosen[reached] for reached in step.problem.reaches[step.found.chosen].T]
            mains, leader = amtt.elect(position, energy, groups)
            curves["leader_distance_m"].append(
                np.linalg.norm(position[mains] - position[leader], axis=1).mean()
            )
    # As in the thesis's tables, the errors are of the time in which a target is not lost.
    lost = np.array(curves["lost_share"])
    errors, velocity = (
        np.ma.array(curves.pop(name), mask=lost) for name in ("position", "velocity")
    )
    return {
        "median_sigma_m": float(np.median(curves.pop("sigma"))),
        "error": np.ma.filled(np.ma.sqrt(np.mean(errors**2, axis=1)), np.nan),
        "rmse_with_losses_m": rms(errors.data),
        **{f"target_{name}_rmse_m": _known_rms(errors[:, n]) for n, name in enumerate(labels)},
        "velocity_rmse_m_s": _known_rms(velocity),
        **{name: float(np.mean(values)) for name, values in curves.items()},
    }


def _known_rms(values: np.ma.MaskedArray[Any, Any]) -> float:
    return rms(values.compressed()) if values.count() else np.nan


def against_exhaustive(scenario: Scenario, rule: str) -> OneRun:
    """Every third snapshot's problem, cut down to the nodes nearest any target."""
    gaps = []
    for step in islice(follow(scenario, "closest", Choices()), 0, None, 3):
        nearest = np.argsort(step.problem.distance.min(axis=1))[:_SMALL_CANDIDATES]
        sensors = scenario.site.sensors[np.sort(step.problem.nodes[nearest])]
        small = amtt.Problem(
            step.predictions, sensors, amtt.importance(step.straightness), _THRESHOLD
        )
        found, best = _SEARCHES[rule](small, step.straightness), amtt.exhaustive(small)
        gaps.append(small.cost(found.chosen) / small.cost(best.chosen) - 1)
    return {
        "optimal_share": float(np.mean(np.less(gaps, 1e-9))),
        "excess_cost": float(np.mean(gaps)),
    }


def with_noise_power(scenario: Scenario, power: float) -> Scenario:
    targets = [
        Simulated(scenario.settings, scenario.site, name, scenario.truths[name], power)
        for name in scenario.settings.simulated
    ]
    return replace(scenario, readings=SimulatedScans(targets, labelled=True))


def follow(scenario: Scenario, rule: str, choices: Choices) -> Iterator[_Step]:
    settings, sensors, targets = scenario.settings, scenario.site.sensors, len(scenario.lineup)
    starts = [start for track in range(targets) if (start := start_of(scenario, track))]
    if not 0 < len(starts) == len(scenario.lineup.labels) or settings.sensor.kinds != ["rssi"]:
        raise InputError("MS-AMTT needs RSSI alone, several labelled targets, and each one's start")
    state = Gaussian(*map(np.stack, zip(*starts, strict=True)))
    paths, local_bids = [state.mean[:, :2]], _local_bids(scenario)
    remembered = 1 + max(2, round(astt.STRAIGHTNESS_SPAN_S / settings.period))
    for time_ms in range(settings.period_ms, scenario.duration_ms + 1, settings.period_ms):
        straight = np.array(
            [adaptive.straightness(path) for path in np.stack(paths[-remembered:], 1)]
        )
        predictions = astt.predict(state, settings.period)
        weights = amtt.importance(straight) * (rule != _UNWEIGHTED)
        problem = amtt.Problem(
            predictions, sensors, weights, choices.threshold, choices.noise_power
        )
        if rule == LOCAL:
            found = local_bids(problem, predictions)
        else:
            found = _SEARCHES["adaptive" if rule == _UNWEIGHTED else rule](problem, straight)
        nodes = problem.nodes[found.chosen]
        time_s, last = time_ms / 1000, state
        readings = np.stack([sensing(scenario, target)(nodes, time_s) for target in range(targets)])
        state = (
            amtt.update(predictions, sensors[nodes], readings, choices.passes, choices.noise_power)
            if len(nodes)
            else predictions
        )
        sensed = has_reading(readings)
        lost = np.asarray(~sensed.any(axis=1))
        # Section 3.11: a target is looked for if any node that was chosen for it misses it.
        sought = np.flatnonzero(
            choices.recovers & (lost | (problem.reaches[found.chosen].T & ~sensed).any(axis=1))
        )
        yield _Step(predictions, straight, problem, found, state, lost, len(sought))
        state = Gaussian(state.mean.copy(), state.covariance.copy())
        for target in sought.tolist():
            before = Gaussian(last.mean[target], last.covariance[target])
            found_again = recover(
                before, sensors, settings.period, sensing(scenario, target), time_s
            )
            if again := found_again.restart(starts[target].covariance, scenario.max_speed):
                state.mean[target], state.covariance[target] = again
        paths.append(state.mean[:, :2])
