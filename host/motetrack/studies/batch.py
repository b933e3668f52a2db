"""One method on a batch of runs. Run n has the field, path and noise of `run --seed n`."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from functools import cached_property

import numpy as np

from motetrack_hil import frames
from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats
from ..provision.mote_settings import start_of
from ..reference import bound
from ..reference.dekf import Gaussian
from ..reference.interface import Selector, Setup, Situation, Tracker
from ..reference.selection import top
from ..reference.selectors import Ans, Rsns
from ..reference.sensors import Sensors, has_reading
from ..runs.running import emulate
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from ..scenario.readings import Simulated
from .design import OneRun, Samples
from .measures import TOLERANCES_M, selection_costs, sink_views

_REPORT_TOLERANCE_M = 10.0


class World:
    def __init__(self, scenarios: Sequence[Scenario], draws_start: bool = False) -> None:
        self.scenarios, self._draws_start = scenarios, draws_start
        first = scenarios[0]
        if first.has_several_targets:
            raise InputError(
                f"{first.path}: the float trackers follow one target; use --method "
                f"firmware+{first.settings.tracker.selector}"
            )
        if first.start is None:
            raise InputError(f"{first.path}: the float trackers need a tracker.start: x, y, vx, vy")
        if first.truth is None:
            raise InputError(
                f"{first.path}: a study needs a [target] or a truth.csv to score against"
            )
        self.times_ms = (
            np.arange(1, first.duration_ms // first.settings.period_ms + 1)
            * first.settings.period_ms
        )
        self.truth = np.stack(
            [s.truth.at(self.times_ms / 1000) for s in scenarios if s.truth], axis=1
        )
        per_run = (
            [getattr(s.site.sensors, field.name) for s in scenarios] for field in fields(Sensors)
        )
        self.sensors = Sensors(*map(np.stack, per_run))

    @cached_property
    def readings(self) -> Floats:
        """Snapshots by runs by nodes by kinds."""
        return np.array(
            [[_sense_all(s, int(time_ms)) for s in self.scenarios] for time_ms in self.times_ms]
        )

    def setup(self, scenario: Scenario) -> Setup:
        """`scenario` is the first run's, with the method's own settings."""
        tracker = scenario.settings.tracker
        starts = [start for s in self.scenarios if (start := start_of(s))]
        mean, covariance = map(np.stack, zip(*starts, strict=True))
        if self._draws_start:
            draws = [
                generator(s.settings.seed, Stream.STUDY, 1).standard_normal(4)
                for s in self.scenarios
            ]
            mean = mean + np.array(tracker.start_sigma) * draws
        return Setup(
            start=Gaussian(mean, covariance),
            period=scenario.settings.period,
            accel_sigma=tracker.accel_sigma,
            max_speed=scenario.max_speed,
            active=tracker.active,
            use_prior=tracker.prior,
            accuracy=tracker.accuracy,
            rng=generator(scenario.settings.seed, Stream.STUDY),
            ans_nd=tracker.ans_nd,
            ans_kappa=tracker.ans_kappa,
        )


def _sense_all(scenario: Scenario, time_ms: int) -> Floats:
    if isinstance(scenario.readings, Simulated):
        return scenario.readings.sense_all(time_ms)
    return np.array([scenario.readings.sense(node, time_ms) for node in range(len(scenario.site))])


def follow(
    world: World,
    tracker: Tracker,
    selector: Selector,
    watch: Callable[[Situation, Bools, Sensors, Bools], None] = lambda *step: None,
) -> Floats:
    """The estimated positions: snapshots by runs by x and y."""
    runs = np.arange(len(world.scenarios))[:, None]
    positions = []
    for readings in world.readings:
        situation = Situation(tracker.predict(), world.sensors)
        chosen = selector.select(situation)
        sensing = chosen & has_reading(readings)
        nodes = top(1.0 * sensing, max(1, int(sensing.sum(axis=1).max())))
        sensors = world.sensors[runs, nodes]
        sensed = np.where(sensing[runs, nodes, None], readings[runs, nodes], np.nan)
        positions.append(tracker.update(sensors, sensed))
        watch(situation, chosen, sensors, has_reading(sensed))
    return np.array(positions)


def run_float(
    world: World,
    setup: Setup,
    tracker: Tracker,
    selector: Selector,
    measures: Collection[str] = (),
    bound_accel_sigma: float | None = None,
) -> Samples:
    curves: dict[str, list[Floats]] = defaultdict(list)
    covariance, before = setup.start.covariance, None
    truths, watched_s = iter(world.truth), 0.0
    accel_sigma = setup.accel_sigma if bound_accel_sigma is None else bound_accel_sigma

    def watch(situation: Situation, chosen: Bools, sensors: Sensors, sensing: Bools) -> None:
        nonlocal covariance, before, watched_s
        watched_s -= time.thread_time()
        truth = next(truths)[:, None]
        information = sensors.information(
            np.where(np.isnan(truth), situation.prediction.position, truth)
        )
        total = (information * sensing[..., None, None]).sum(axis=1)
        covariance = bound.advance(covariance, setup.period, accel_sigma, total)
        curves["bound"].append(bound.position_bound(covariance))
        curves["nodes"].append(chosen.sum(axis=1))
        curves["hand_offs"].append((chosen & ~(chosen if before is None else before)).sum(axis=1))
        inner = getattr(selector, "inner", selector)
        if isinstance(inner, Rsns | Ans) or "costs" in measures:
            members = chosen if before is None else before
            operations, joules = selection_costs(
                world.scenarios[0], setup, inner, situation, members, chosen
            )
            curves["operations"].append(operations)
            curves["paper_energy_j"].append(joules)
        if "losses" in measures:
            curves["lost_share"].append(np.where(sensing.any(axis=1), 0.0, 1.0))
        before = chosen
        watched_s += time.thread_time()

    snapshots, runs = world.readings.shape[:2]  # drawn before the clock starts
    began_s = time.thread_time()
    positions = follow(world, tracker, selector, watch)
    computing_s = time.thread_time() - began_s - watched_s
    samples = {name: np.array(curve, dtype=float).T for name, curve in curves.items()}
    samples["hand_offs"] = samples["hand_offs"].sum(axis=1)
    samples["error"] = np.linalg.norm(positions - world.truth, axis=-1).T
    samples["report_share"] = sink_views(positions, _REPORT_TOLERANCE_M)[1]
    if "computing" in measures:
        samples["computing_ms"] = np.full(runs, 1000 * computing_s / (snapshots * runs))
    if "field" in measures and (field := world.scenarios[0].settings.field):
        half_m = np.array([field.width, field.height]) / 2
        samples["in_field_share"] = 1.0 * (abs(world.truth - field.centre) <= half_m).all(axis=-1).T
    for metres in TOLERANCES_M * ("sink" in measures):
        views, samples[f"report_share_at_{metres}_m"] = sink_views(positions, metres)
        samples[f"sink_error_at_{metres}_m"] = np.linalg.norm(views - world.truth, axis=-1).T
    return samples


def run_firmware(scenario: Scenario) -> OneRun:
    """A snapshot without an estimate is NaN, and shows in the `estimated` share."""
    outcome = emulate(scenario)
    if outcome.stopped:
        raise outcome.stopped
    snapshots = scenario.duration_ms // scenario.settings.period_ms
    slots = np.round(outcome.time / scenario.settings.period).astype(int) - 1
    slots = np.clip(slots, 0, snapshots - 1)

    def rms_curve(values: Floats, rows: Bools | bool = True) -> Floats:
        known = rows & ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            squares = np.bincount(slots[known], values[known] ** 2, snapshots)
            return np.sqrt(squares / np.bincount(slots[known], minlength=snapshots))

    summary = outcome.summary
    nodes = np.array([len(snapshot.active) for snapshot in outcome.estimates], dtype=float)
    run: OneRun = {
        "error": rms_curve(outcome.error),
        "nodes": rms_curve(nodes),
        "bound": rms_curve(outcome.bound),
        "estimated": len(set(slots.tolist())) / snapshots,
    }
    traces = np.trace(outcome.covariance, axis1=1, axis2=2)
    for name, target in (summary["targets"] or {}).items():
        own = outcome.target == name
        run[f"target_{name}_error_m"] = rms_curve(outcome.error, own)
        run[f"target_{name}_sigma_m"] = rms_curve(outcome.sigma, own)
        run[f"target_{name}_trace"] = rms_curve(np.sqrt(traces), own) ** 2
        run[f"target_{name}_tracked_share"] = target.get("tracked_share") or 0.0
    if outcome.provision.is_joint:  # every mote that is awake sends one share
        kinds = [frames.header(sent.frame) for sent in outcome.log.transmissions]
        run["awake"] = (
            sum(head.kind == frames.Kind.SHARE and head.last for head in kinds) / snapshots
        )
    if gospa := summary["gospa"]:
        run["gospa_m"] = np.nan if gospa["mean_m"] is None else gospa["mean_m"]
        run["identity_switches"] = gospa["identity_switches"]
        run["no_switch_share"] = float(gospa["identity_switches"] == 0)
    costs = ("hand_offs", "energy_j", "distance_model_energy_j", "radio_on_share")
    return run | {name: summary[name] for name in costs}
