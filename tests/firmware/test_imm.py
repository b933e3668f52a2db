"""The IMM against its float twin, against the EKF, and against FilterPy."""

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter, rts_smoother

from motetrack import load
from motetrack.bench import mote
from motetrack.bench.recording import record
from motetrack.bench.story import Story
from motetrack.reference import imm
from motetrack.reference.dekf import Gaussian, transition
from motetrack.reference.smoother import smooth
from motetrack.runs.running import emulate
from rooms import AREA, write_walk
from support import (
    SEEDS,
    known_defect,
    mutated_firmware,
    needs_micropython,
    outcome,
    rms,
    scenario,
    sweep,
)

IMM = {"tracker__filter": "imm"}


def often(node, rng):
    return np.cumsum(rng.uniform(0.02, 0.1 + 0.2 * node, 1500))


def busy_room(folder, kind):
    """Readings at any moment, an offset, a silence and an area: each part has work."""

    def spoil(node, time, value):
        offset = {"range": 0.6, "rssi": -9, "bearing": 0}[kind]
        return np.where((time > 12) & (time < 15) | (time > 20), np.nan, value + offset)

    write_walk(folder, kind, 1, times=often, spoil=spoil, seconds=20)
    return load(folder, overrides={"tracker.area": AREA})


def assert_close_to_twin(loaded):
    comparison = emulate(loaded, tolerance=0.05).comparison
    assert comparison.passed, comparison.first_failure
    assert 0 < comparison.rms_gap <= 0.01


@pytest.mark.parametrize("kind", ["range", "rssi", "bearing"])
def test_it_matches_its_twin_on_a_log(tmp_path, kind):
    assert_close_to_twin(busy_room(tmp_path, kind))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("rsns", {"radio__loss": 0.2}),
        ("rsns", {"sensor__kinds": ["bearing", "range", "rssi"], "sensor__range_sigma": 8.0}),
        ("astt", {}),
        ("trio", {}),
    ],
)
def test_it_matches_its_twin_on_a_field(name, overrides):
    assert_close_to_twin(scenario(name, duration=15.0, **IMM, **overrides))


@needs_micropython
@pytest.mark.parametrize("kind", ["rssi", "bearing"])
def test_the_runtimes_get_the_same_bits_from_a_log(tmp_path, kind):
    loaded = busy_room(tmp_path, kind)
    first, *others = (emulate(loaded, name) for name in ("cpython", "micropython", "micropython32"))
    assert len(first.time) > 25
    for other in others:
        assert other.stopped is None
        np.testing.assert_array_equal(other.covariance, first.covariance)
        np.testing.assert_array_equal(other.state, first.state)


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("mixing", "_SWITCH = ONE // 100", "_SWITCH = ONE // 10"),
        ("mixing", "_DECAY_TIME_MS = const(8000)", "_DECAY_TIME_MS = const(4000)"),
        ("lines", "_HUBER = const(2 << 16)", "_HUBER = const(9 << 16)"),
        ("lines", "dx -= mul(point[VX], age)", "dx += mul(point[VX], age)"),
        ("samples", "low = work[(recent - 1) >> 1]", "low = work[0]"),
    ],
    ids=["switching", "decay", "Huber", "age", "median"],
)
def test_compare_catches_a_fault_in_each_part(tmp_path, module, old, new):
    planted = mutated_firmware(tmp_path, module, old, new)
    loaded = busy_room(tmp_path / "site", "range")
    assert not emulate(loaded, "cpython", tolerance=0.05, firmware_dir=planted).comparison.passed


def test_the_twin_is_the_textbook_imm_while_readings_are_mild():
    step, accel_sigma, start = 0.5, 0.4, Gaussian(np.zeros(4), np.eye(4))
    filters = [KalmanFilter(4, 2), KalmanFilter(4, 2)]
    for kalman, agility in zip(filters, (1.5, 8**-0.5), strict=True):
        kalman.x, kalman.H = np.zeros(4), np.eye(2, 4)
        kalman.F, kalman.Q = transition(step, accel_sigma * agility)
    textbook = IMMEstimator(filters, [0.5, 0.5], np.array([[0.99, 0.01], [0.01, 0.99]]))
    twin = imm.Imm(accel_sigma)
    models = twin.start(start)
    for time in np.arange(1, 40) * step:
        place = np.array([4 * np.sin(time / 4), 0.3 * time])
        lines = [imm.Line(np.eye(4)[axis], place[axis], 1.0, (axis, 1)) for axis in range(2)]
        models, _ = twin.update(twin.predict(models, step, 0), lines, np.ones((2, 3), bool))
        textbook.predict()
        textbook.update(place)
    np.testing.assert_allclose(twin.estimate(models).mean, textbook.x, atol=1e-9)
    np.testing.assert_allclose(twin.estimate(models).covariance, textbook.P, atol=1e-9)


def test_with_a_long_lag_the_smoother_is_filterpys():
    kalman = KalmanFilter(4, 2)
    kalman.x, kalman.H = np.zeros(4), np.eye(2, 4)
    kalman.F, kalman.Q = transition(1.0, 0.3)
    means, covariances, _, _ = kalman.batch_filter(np.random.default_rng(0).normal(size=(20, 2)))
    right = rts_smoother(means, covariances, [kalman.F] * 20, [kalman.Q] * 20)
    got = smooth(np.arange(20.0), Gaussian(means, covariances), np.ones(20, bool), 0.3, 60)
    np.testing.assert_allclose(got.mean, right[0], atol=1e-9)
    np.testing.assert_allclose(got.covariance, right[1], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("rsns", range(4)),
        *(pytest.param(name, SEEDS, marks=pytest.mark.sweep) for name in ("rsns", "wide")),
    ],
)
def test_on_a_well_modelled_field_it_errs_like_the_ekf(name, seeds):
    ekf = rms([outcome(name, seed, tracker__filter="ekf").summary["rmse_m"] for seed in seeds])
    slow = [outcome(name, seed, faults__cpu_slowdown=2, **IMM) for seed in seeds]
    ratio = rms([result.summary["rmse_m"] for result in slow]) / ekf
    print(f"{name}: {ratio:.3f} times the EKF's {ekf:.2f} m")
    assert ratio <= 1.05


ROSTER_SPLIT = known_defect("476 late frames in 20 seeds: repeated shares split a roster's frames")


@pytest.mark.parametrize(
    ("name", "slowdown", "seeds"),
    [
        ("rsns", 1.8, range(4)),
        pytest.param("rsns", 2, range(4), marks=ROSTER_SPLIT),
        sweep("rsns", 1.8, SEEDS),
        sweep("wide", 1.8, SEEDS),
        pytest.param("rsns", 2, SEEDS, marks=[pytest.mark.sweep, ROSTER_SPLIT]),
        sweep("wide", 2, SEEDS),
    ],
)
def test_it_keeps_its_slots_on_a_slower_chip(name, slowdown, seeds):
    slow = [outcome(name, seed, faults__cpu_slowdown=slowdown, **IMM) for seed in seeds]
    late = sum(result.summary["timing"]["late_frames"] for result in slow)
    print(f"{name}, {slowdown} times as slow: {late} late frames")
    assert late <= len(seeds)


@pytest.mark.parametrize(
    ("seeds", "more"),
    [
        pytest.param([0], {"duration": 35.0}, marks=known_defect("1 seed in 10 errs by 1.7 m")),
        ([1], {"duration": 35.0}),
        sweep(range(10), {}),
    ],
)
def test_it_follows_sharp_turns(seeds, more):
    error_m = np.mean([outcome("astt", seed, **IMM, **more).summary["rmse_m"] for seed in seeds])
    print(f"astt: {error_m:.2f} m")
    assert error_m <= 0.5


@needs_micropython
def test_it_runs_in_80_kb_and_an_ekf_site_loads_none_of_it():
    with_imm = mote.memory(Story(record({"tracker.filter": "imm"})), 80)
    parts = {"imm_track", "lines", "mixing", "samples"}
    assert set(with_imm["modules"]) - set(mote.memory(Story())["modules"]) == parts
