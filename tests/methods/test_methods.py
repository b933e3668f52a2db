"""The float trackers and selectors, against FilterPy, Stone Soup and statistics."""

import itertools
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from filterpy import kalman
from scipy.stats import chi2

from motetrack.reference import bound, dekf, selection
from motetrack.reference.interface import Situation
from motetrack.reference.kalman_trackers import Ekf, ImmEkf, Ukf
from motetrack.reference.selectors import SELECTORS
from motetrack.studies.batch import World, follow, run_float
from motetrack.studies.design import TRACKERS
from motetrack.studies.statistics import rmse
from support import free_running_errors, scenario


@cache
def world(name="rsns", runs=1, **overrides):
    made = World([scenario(name, seed, **overrides) for seed in range(runs)])
    return made, made.setup(made.scenarios[0])


def ranges():
    """Three fixed nodes, so that the same functions can go to FilterPy."""
    made, setup = world("uwb", sensor__range_sigma=1.5, sensor__reach=None, duration=8.0)
    sensors = made.sensors[:, :3]
    functions = (
        lambda x: np.pad(sensors.gradient(x[:2])[0, :, 1], ((0, 0), (0, 2))),
        lambda x: sensors.expected(x[:2])[0, :, 1],
    )
    return setup, sensors, made.readings[:, :, :3], functions


def their_ekf(setup, functions, accel_sigma):
    class Ranging(kalman.ExtendedKalmanFilter):
        def update(self, z):
            super().update(z, *functions)

        def predict(self, u=None):
            super().predict()

    ekf = Ranging(4, 3)
    ekf.x, ekf.P, ekf.R = (
        setup.start.mean[0].copy(),
        setup.start.covariance[0].copy(),
        1.5**2 * np.eye(3),
    )
    ekf.F, ekf.Q = dekf.transition(setup.period, accel_sigma)
    return ekf


@pytest.mark.parametrize("kind", ["ekf", "ukf", "imm"])
def test_the_kalman_trackers_agree_with_filterpy(kind):
    setup, sensors, readings, functions = ranges()
    if kind == "ekf":
        ours, theirs = Ekf(setup), their_ekf(setup, functions, setup.accel_sigma)
    elif kind == "imm":
        ours = ImmEkf(setup)
        models = [their_ekf(setup, functions, factor * setup.accel_sigma) for factor in (1, 10)]
        theirs = kalman.IMMEstimator(
            models, np.array([1.0, 0.0]), np.array([[0.9, 0.1], [0.1, 0.9]])
        )
    else:  # FilterPy's sigma points leave out the process noise, so there is none
        ours = Ukf(replace(setup, accel_sigma=0))
        motion, _ = dekf.transition(setup.period, 0)
        points = kalman.MerweScaledSigmaPoints(4, alpha=1, beta=0, kappa=0)
        theirs = kalman.UnscentedKalmanFilter(
            4, 3, setup.period, functions[1], lambda x, dt: motion @ x, points
        )
        theirs.x, theirs.P, theirs.R, theirs.Q = (
            setup.start.mean[0],
            np.eye(4),
            1.5**2 * np.eye(3),
            np.zeros((4, 4)),
        )
    for snapshot in readings:
        ours.predict()
        ours.update(sensors, snapshot)
        theirs.predict()
        if kind == "ukf":
            theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # drawn afresh, as ours are
        theirs.update(snapshot[0, :, 1])
        np.testing.assert_allclose(ours.state.mean[0], theirs.x, atol=1e-8)
        np.testing.assert_allclose(ours.state.covariance[0], theirs.P, atol=1e-8)


def test_the_bound_agrees_with_stone_soup():
    from stonesoup.metricgenerator.pcrbmetric import PCRBMetric
    from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.types.array import StateVectors
    from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
    from stonesoup.types.state import GaussianState

    sensors, zero = scenario().site.sensors[:4], datetime(2000, 1, 1)
    motion, noise = dekf.transition(1, 0.5)
    states = [np.array([10.0 * n, 30 + 4 * n, 10, 4]) for n in range(12)]

    class Bearing(Cartesian2DToBearing):
        def jacobian(
            self, state, **options
        ):  # the metric sets a flat offset; the model needs a column
            self.translation_offset = np.reshape(self.translation_offset, (2, 1))
            return super().jacobian(state, **options)

    model = Bearing(4, (0, 1), np.array([[np.radians(5) ** 2]]))
    metric = PCRBMetric(
        GaussianState(states[0], 400 * np.eye(4)),
        LinearGaussianTimeInvariantTransitionModel(
            transition_matrix=motion, covariance_matrix=noise
        ),
        model,
        StateVectors(sensors.position.T),
        position_mapping=[0, 1],
    )
    path = GroundTruthPath(
        [GroundTruthState(s, timestamp=zero + timedelta(seconds=n)) for n, s in enumerate(states)]
    )
    manager = type("Manager", (), {"states_sets": {"groundtruth_paths": {path}}})
    theirs = metric.compute_metric(manager)[0].value["position_RMSE"]

    covariance, ours = 400 * np.eye(4), []
    for state in states[1:]:
        covariance = bound.advance(covariance, 1, 0.5, sensors.information(state[:2]).sum(axis=0))
        ours.append(bound.position_bound(covariance))
    np.testing.assert_allclose(ours, theirs[1:], rtol=1e-4)


@pytest.mark.parametrize("name", ["ekf", "ukf", "imm", "pf", "pf-ekf", "pf-ukf"])
def test_each_filter_is_as_sure_as_it_should_be(name):
    """NEES of the last position over 100 runs, with start errors drawn as the filter assumes."""
    settings = {
        "target__accel_sigma": 1.0,
        "tracker__accel_sigma": 1.0,
        "duration": 8.0,
        "tracker__active": 3,
    }
    made, setup = world(runs=100, target__speed=10.0, field__nodes=12, **settings)
    drawn = setup.start.mean + np.random.default_rng(1).standard_normal((100, 4))
    setup = replace(
        setup, start=dekf.Gaussian(drawn, setup.start.covariance), rng=np.random.default_rng(2)
    )
    tracker = ImmEkf(setup, [0.8, 1.2]) if name == "imm" else TRACKERS[name](setup)
    error = (follow(made, tracker, SELECTORS["nearest"](setup))[-1] - made.truth[-1])[..., None]
    nees = (error.mT @ np.linalg.solve(tracker.state.covariance[:, :2, :2], error)).sum()
    assert chi2.ppf(0.005, 200) < nees < chi2.ppf(0.995, 200)


def test_the_unscented_proposal_is_filterpys_update():
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    made = World([scenario("pftl", sensor__range_sigma=0.5)])
    setup = made.setup(made.scenarios[0])
    sensors = made.sensors[:, :3]
    place, sigma_m = sensors.position[0, 0] + [4, 3], 3.0  # near a node, where a range curves
    readings = np.where(sensors.fitted, sensors.expected(place + 2), np.nan)
    tracker = TRACKERS["pf-ukf"](setup)
    tracker._particles = np.array([[[*place, 0, 0]]])
    centre, root = tracker._propose(sensors, readings, sigma_m * np.eye(2, 4)[None, None])

    def ranges(kick):
        return np.linalg.norm(sensors.position[0] - place - sigma_m * kick, axis=1)

    theirs = UnscentedKalmanFilter(2, 3, 1, ranges, lambda x, dt: x, JulierSigmaPoints(2, kappa=1))
    theirs.Q, theirs.R = np.zeros((2, 2)), 0.25 * np.eye(3)
    theirs.predict()
    theirs.update(readings[0, :, 1])
    np.testing.assert_allclose(centre[0, 0], theirs.x, atol=1e-9)
    np.testing.assert_allclose(root[0, 0] @ root[0, 0].T, theirs.P, atol=1e-9)


@pytest.mark.parametrize("name", ["llpf-ekf", "llpf-ukf"])
def test_particles_that_carry_covariances_need_no_process_noise(name):
    still = {"target__accel_sigma": 0.0, "tracker__accel_sigma": 1e-9, "duration": 15.0}
    made = World([scenario("pcrlb", seed=seed, **still) for seed in range(6)], draws_start=True)
    setup = made.setup(made.scenarios[0])
    own, plain = (
        run_float(made, setup, TRACKERS[tracker](setup), SELECTORS["nearest"](setup))
        for tracker in (name, "pf")
    )
    assert rmse(own) < 1.5 * rmse(own, "bound") < rmse(plain)


@pytest.mark.parametrize("selector", ["rsns", "rsns-paper", "ans"])
def test_the_batched_selectors_make_the_one_run_references_choices(selector):
    made, setup = world(runs=4, tracker__selector=selector, target__speed=20.0)
    batched = run_float(made, setup, Ekf(setup), SELECTORS[selector](setup))["error"]
    np.testing.assert_allclose(batched, [free_running_errors(s) for s in made.scenarios], atol=1e-6)


def test_exhaustive_search_finds_the_best_set():
    made, setup = world(runs=3, field__nodes=9, tracker__active=3)
    now = Situation(Ekf(setup).predict(), made.sensors)
    prior = selection.prior_information(now.prediction, True)
    for run, chosen in enumerate(SELECTORS["exhaustive"](setup).select(now)):
        sets = itertools.combinations(range(9), 3)
        best = max(
            sets, key=lambda nodes: selection.set_utility(prior[run], now.information[run], nodes)
        )
        assert tuple(np.flatnonzero(chosen)) == best


@pytest.mark.parametrize(
    ("tracker", "selector"),
    [*((name, "all") for name in TRACKERS), *(("ekf", name) for name in SELECTORS)],
)
def test_every_method_tracks(tracker, selector):
    made, setup = world(
        "desk", 2, field__nodes=25, sensor__reach=9.0, duration=10.0, tracker__max_speed=1.0
    )
    samples = run_float(made, setup, TRACKERS[tracker](setup), SELECTORS[selector](setup))
    standing_still = np.linalg.norm(made.truth - setup.start.mean[:, :2], axis=-1)[-5:].mean()
    allowed = 0.8 if tracker in ("centroid", "msl") else 0.15
    assert samples["error"][:, -5:].mean() < allowed * standing_still
