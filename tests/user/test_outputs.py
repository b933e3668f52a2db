"""What a run writes holds numbers, and what a command says is in plain words."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import motetrack.scenario
from motetrack import load, run
from motetrack.reference.dekf import Gaussian
from motetrack.reference.smoother import smooth
from rooms import write_walk
from support import RECORDINGS, needs_recordings, sweep

BUILT_IN = sorted(p.stem for p in Path(motetrack.scenario.__file__).parent.glob("builtin/*.toml"))
RECORDED = sorted(str(p.parent.relative_to(RECORDINGS)) for p in RECORDINGS.glob("*/*/*.toml"))


def check_outputs(scenario, folder):
    run(scenario).save(folder)
    for path in folder.iterdir():
        if path.suffix == ".html":  # its script may name NaN, but its data and text may not
            text = re.sub(r"<script>.*?</script>", "", path.read_text(), flags=re.S)
            assert not re.search(r"[\s\[,:>]nan\b", text, re.I), path.name
        elif path.suffix != ".png":
            assert not re.search(r"\bnan\b", path.read_text(), re.I), path.name
    for name in ("track.csv", "smoothed.csv"):
        sigma = np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=6)
        assert (sigma > 0).all() and np.isfinite(sigma).all(), name


@pytest.mark.parametrize("name", [n if n == "desk" else sweep(n) for n in BUILT_IN])
def test_a_built_in_scenario_writes_no_nan(name, tmp_path):
    check_outputs(load(name), tmp_path)


@needs_recordings
@pytest.mark.parametrize(
    ("name", "overrides"),
    [("chemnitz-uwb/first-half", {"duration": 40}), *(sweep(name, {}) for name in RECORDED)],
)
def test_a_recording_writes_no_nan(name, overrides, tmp_path):
    check_outputs(load(RECORDINGS / name, overrides=overrides), tmp_path)


@pytest.mark.parametrize("seed", [1, *map(sweep, range(2, 8))])
def test_an_understated_noise_leaves_every_smoothed_sigma_positive(tmp_path, seed):
    site = write_walk(tmp_path / "site", "range", seed, seconds=20)
    check_outputs(load(site, overrides={"sensor.range_sigma": 0.03}), tmp_path / "out")


@pytest.mark.parametrize("seed", range(20))
def test_smoothing_keeps_any_covariances_positive_and_never_widens_them(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(30, 4, 4)) * 10 ** rng.uniform(-2, 1, (30, 1, 1))
    before = roots @ roots.mT + 1e-6 * np.eye(4)
    time, follows = rng.uniform(0.1, 1, 30).cumsum(), rng.random(30) > 0.1
    after = smooth(time, Gaussian(rng.normal(size=(30, 4)), before), follows, 0.3, 5).covariance
    assert np.linalg.eigvalsh(after).min() > 0
    assert np.linalg.eigvalsh(before - after).min() > -1e-6


def test_a_warning_fails_a_test():
    with pytest.raises(RuntimeWarning):
        np.sqrt(-np.ones(1))


def test_a_warning_reaches_the_user_as_a_note(cli, monkeypatch):
    def doubtful(*_, **__):
        np.sqrt(-np.ones(1))
        raise SystemExit(0)

    monkeypatch.setattr("motetrack.cli.app", doubtful)
    with warnings.catch_warnings(action="default"):
        status, _, complaints = cli("scenarios")
    assert status == 0 and complaints.startswith("note: ") and complaints.count("\n") == 1
    assert "invalid value" in complaints and ".py" not in complaints
