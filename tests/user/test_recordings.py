"""Real bearings, RSSI and ranges. The yardsticks are those of the recordings' README."""

import functools
import shutil

import numpy as np
import pytest

from motetrack import load, run
from support import RECORDINGS, needs_recordings, rms, sweep

pytestmark = needs_recordings

YARDSTICKS_M = {
    "cnr-ble-aoa/path1-run1": 0.94,
    "cnr-ble-aoa/path2-run1": 0.54,
    "tetam-ble-rssi/straight-05": 1.71,
    "tetam-ble-rssi/zigzagging-with-rotation": 2.23,
    "tetam-ble-rssi/rectangular-with-rotation": 3.87,
    "chemnitz-uwb/first-half": 0.18,
    "cmu-plaza-uwb/plaza1": 2.83,
}
tracked = functools.cache(lambda name: run(load(RECORDINGS / name)))


@pytest.mark.parametrize("name", YARDSTICKS_M)
def test_a_recording_tracks_as_well_as_a_float_ekf_and_needs_no_truth(name, tmp_path):
    folder = RECORDINGS / name
    result = tracked(name)

    # Scored here from the files, by the yardstick's rule, and not by the summary.
    logged = np.unique(
        np.ceil(np.genfromtxt(folder / "measurements.csv", delimiter=",")[1:, 0] * 2) / 2
    )
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    counted = np.isin(result.time, logged) & (result.time >= 5)
    x, y = (np.interp(result.time, truth[:, 0], truth[:, axis]) for axis in (1, 2))
    rmse_m = rms(np.hypot(result.state[:, 0] - x, result.state[:, 1] - y)[counted])
    print(f"{name}: {rmse_m:.2f} m")
    assert rmse_m <= 1.1 * YARDSTICKS_M[name]
    assert result.summary["rmse_m"] <= 1.1 * YARDSTICKS_M[name]
    assert counted.sum() >= 0.97 * (logged >= 5).sum() - 1

    for file in ("scenario.toml", "nodes.csv", "measurements.csv"):
        shutil.copyfile(folder / file, tmp_path / file)
    blind = run(load(tmp_path))
    assert blind.summary["rmse_m"] is None
    np.testing.assert_array_equal(blind.state, result.state)


def test_over_all_recordings_it_beats_the_yardstick_with_an_honest_sigma():
    ratios = []
    for name, yardstick_m in YARDSTICKS_M.items():
        result = tracked(name)
        error_m, smoothed_m = result.summary["rmse_m"], result.summary["smoothed_rmse_m"]
        sigma_m = rms(result.sigma[result._outcome._is_scored()])
        print(f"{name}: {error_m:.2f} m, smoothed {smoothed_m:.2f}, sigma {sigma_m:.2f}")
        ratios.append([error_m / yardstick_m, smoothed_m / yardstick_m, error_m / sigma_m])
    filtered, smoothed, honesty = np.exp(np.log(ratios).mean(axis=0))
    print(f"geometric means: {filtered:.2f}, {smoothed:.2f}, {honesty:.2f}")
    assert filtered <= 0.80 and smoothed <= 0.68 and 0.8 <= honesty <= 1.25


def test_plaza1_recovers_after_each_silence():
    result = tracked("cmu-plaza-uwb/plaza1")
    for start, length in ((131, 16), (393, 18), (947, 97), (1169, 6)):
        after = (result.time > start + length + 12) & (result.time < start + length + 40)
        assert after.sum() >= 54 and rms(result.error[after]) < 2.83
    assert result.summary["tracks_lost"] == 1


@pytest.mark.parametrize("seed", [0, *map(sweep, range(1, 10))])
def test_three_active_motes_do_not_run_away(seed):
    folder = RECORDINGS / "tetam-ble-rssi/rectangular-with-rotation"
    summary = run(load(folder, seed=seed, overrides={"tracker.active": 3})).summary
    print(f"{summary['rmse_m']:.2f} m")
    assert summary["rmse_m"] < 6 and summary["estimates"] > 160
