"""Ways in which a study could give figures of other code or data than the user's."""

import functools
import importlib
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import motetrack
from motetrack import InputError
from motetrack.reference.kalman_trackers import Ekf
from motetrack.studies import runner
from motetrack.studies.own import code
from support import ROOT

BRIEF = {"overrides": {"duration": 2}, "runs": 2}
COUNTING = """\
class Mine:
    def __init__(self, setup):
        self.count = count()

    def select(self, situation):
        return situation.distance.argsort(axis=1).argsort(axis=1) < self.count
"""
COMPUTING = """\
import importlib, sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.append(str(HERE / "lib"))

def count():
    rule = importlib.import_module("rule_%d" % 1)
    return rule.COUNT + int((HERE / "data" / "more.txt").read_text())
"""


@pytest.fixture(autouse=True)
def in_this_process(tmp_path, monkeypatch):
    """As on a Dask worker, which outlives a study. It is quicker, too."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "workers", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr("motetrack.studies.outputs._figures", lambda finished: ())
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    sys.modules.pop("mine", None)


def save(name, text):
    """Always at one date, so that a .pyc cannot tell an edit that keeps the size."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    os.utime(name, (1e9, 1e9))


def study(*methods, **options):
    return motetrack.study("desk", methods=methods, **BRIEF | options)


def nodes_and_resumed(method):
    result = study(method, out="out")
    return result.results[0]["mean_nodes"], result.resumed


def save_computing(folder="."):
    save(f"{folder}/mine.py", COMPUTING + COUNTING)
    save(f"{folder}/lib/rule_1.py", "COUNT = 2")
    save(f"{folder}/data/more.txt", "0")


def test_modules_and_data_count_even_if_their_names_are_computed(monkeypatch):
    save_computing("first")
    monkeypatch.chdir("first")
    searched = sys.path.copy()
    assert [nodes_and_resumed("ekf+mine:Mine") for _ in "12"] == [(2, 0), (2, 1)]
    save("lib/rule_1.py", "COUNT = 3")
    assert nodes_and_resumed("ekf+mine:Mine") == (3, 0)
    save("data/more.txt", "1")
    assert nodes_and_resumed("ekf+mine:Mine") == (4, 0)
    monkeypatch.chdir(shutil.copytree(".", "../second"))
    save("data/more.txt", "2")
    assert nodes_and_resumed("ekf+mine:Mine") == (5, 0)
    assert sys.path == searched and "rule_1" not in sys.modules


def test_data_that_change_during_a_study_are_noted(monkeypatch):
    def editing(task):
        part = perform(task)
        save("data/more.txt", "1")
        return part

    save_computing()
    perform = runner.perform
    monkeypatch.setattr(runner, "perform", editing)
    notes = study("ekf+mine:Mine", "ukf+mine:Mine").notes
    assert len(notes) == 1 and "more.txt changed during the study" in notes[0]


def test_what_another_motetrack_computed_is_noted_and_not_resumed(monkeypatch):
    perform = runner.perform
    monkeypatch.setattr(runner, "perform", lambda task: perform(task)._replace(code="older"))
    assert "workers' motetrack" in study("ekf+rsns", out="out").notes[0]
    monkeypatch.setattr(runner, "perform", perform)
    assert [study("ekf+rsns", out="out").resumed for _ in "12"] == [0, 1]


def test_a_notebooks_class_rests_on_what_it_uses_and_on_no_other_global(monkeypatch):
    cell = "def count():\n    from lab import rule\n"
    cell += "    return rule.COUNT + int(MORE.read_text()) + count.bonus\n"
    notebook = {"__name__": "__main__", "MORE": Path("more.txt")}
    exec(cell + COUNTING, notebook)
    notebook["count"].bonus = 0
    save("lab/rule.py", "COUNT = 2")
    save("more.txt", "0")
    method = "ekf", notebook["Mine"]
    assert {path.name for path in code.of_class(method[1]).files} == {"rule.py", "more.txt"}
    assert nodes_and_resumed(method) == (2, 0)
    notebook["distance"] = (own for own in "no generator can be pickled")
    assert nodes_and_resumed(method) == (2, 1)
    notebook["count"].bonus = 1
    assert nodes_and_resumed(method) == (3, 0)
    notebook["count"] = lambda: 5  # the class itself is not defined again
    assert nodes_and_resumed(method) == (5, 0) and method[1](None).count == 5
    cached = notebook["count"] = functools.cache(eval("lambda: 5", notebook))
    cached.__qualname__ = "cached"
    monkeypatch.setattr(sys.modules["__main__"], "cached", cached, raising=False)
    with pytest.raises(InputError, match="cached cannot be sent to the workers"):
        study(method)


def test_an_imported_class_is_that_of_its_own_file_as_it_is_saved(monkeypatch):
    text = "COUNT = {}\ndef count():\n    return COUNT\n" + COUNTING
    save("scripts/mine.py", text.format(3))
    save("mine.py", text.format(5))
    monkeypatch.syspath_prepend(Path("scripts").absolute())
    mine = importlib.import_module("mine")
    result = study(("ekf", mine.Mine))
    assert (result.results[0]["mean_nodes"], result.notes) == (3, [])
    mine.COUNT = 2
    assert study(("ekf", mine.Mine)).notes[0].startswith("mine.COUNT in this session differs")


def test_what_a_method_changes_in_place_changes_no_figure():
    class Untidy:
        def __init__(self, setup):
            setup.start.mean[:] = 50

        def select(self, situation):
            chosen = situation.distance.argsort(axis=1).argsort(axis=1) < 4
            situation.distance[~chosen] = np.inf
            situation.sensors.position[:] -= situation.prediction.position
            situation.prediction.mean[:] = 0
            return chosen

    class Careless(Ekf):
        def update(self, sensors, readings):
            positions = super().update(sensors, readings)
            readings[:] = np.nan
            return positions

    *others, usual = study(("ekf", Untidy), (Careless, "nearest"), "ekf+nearest").results
    for measure in ("rmse_m", "bound_m", "paper_energy_j"):
        assert [own[measure] for own in others] == pytest.approx([usual[measure]] * 2)


def test_a_covariance_that_cannot_be_inverted_is_the_trackers_fault():
    class Certain(Ekf):
        def predict(self):
            return super().predict()._replace(covariance=np.zeros((4, 4)))

    with pytest.raises(InputError, match=r"the tracker Certain: .*positive definite"):
        study((Certain, "rsns"))


def test_a_scenarios_selector_is_the_one_beside_it():
    ahead = (ROOT / "examples/ahead.py").read_text()
    save("ahead.py", ahead.replace("-math.hypot", "math.hypot"))
    save("site/ahead.py", ahead)
    desk = motetrack.load("desk").path.read_text()
    save("site/scenario.toml", desk + 'selector = "ahead.py"\n[selector]\nseconds = 0.0\n')
    (row,) = motetrack.study("site", **BRIEF).results
    assert row["method"] == "ekf+ahead.py"
    assert row["rmse_m"] == pytest.approx(study("ekf+nearest").results[0]["rmse_m"])


def test_a_twin_finds_the_parameters_in_force_and_its_data_on_any_worker(monkeypatch):
    text = 'from pathlib import Path\nPARAMETERS = {"sign": 1}\n'
    text += 'SIGN = PARAMETERS["sign"] * int(Path(__file__).with_name("one.txt").read_text())\n'
    text += "def score(mote, target, sign):\n    return sign * mote.distance\n"
    text += "def twin(mote, target):\n    return SIGN * mote.distance\n"
    save("own.py", text + 'PARAMETERS["sign"] = -1\n')
    with pytest.raises(InputError, match="line 8: PARAMETERS is read without running"):
        study("ekf+own.py")
    save("own.py", text)
    save("one.txt", "1")
    workers = runner.workers
    monkeypatch.setattr(runner, "workers", lambda *_: Path("one.txt").unlink() or workers())
    own, usual = study("ekf+own.py", "ekf+nearest", sweep={"selector.sign": [-1]}).results
    assert own["rmse_m"] == pytest.approx(usual["rmse_m"])


@pytest.mark.parametrize(
    ("key", "value", "note"),
    [
        ("seed", 7, "--seed gives"),
        ("radio.loss", 0.5, "radio.loss has no effect on ekf+rsns"),
        ("sensor.range_sigma", 2.0, "sensor.range_sigma has no effect"),
        ("score_after", 1.0, "count every snapshot"),
    ],
)
def test_a_setting_that_a_study_does_not_heed_is_noted(key, value, note):
    (said,) = study("ekf+rsns", overrides={"duration": 2, key: value}).notes
    assert note in said


def test_a_difference_over_fewer_runs_than_a_row_has_is_noted():
    result = study("firmware+rsns", baseline="ekf+rsns", firmware_runs=np.int64(1))
    assert result.notes[-1].endswith("has 2, so their difference is over the first 1 alone")
    assert "firmware+rsns & 1 &" in result.latex() and "ekf+rsns & 2 &" in result.latex()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"sweep": [1]}, "sweep must be a dict"),
        ({"seed": None}, "seed must be a whole number"),
        ({"baseline": ("ekf", Ekf)}, "baseline by its name"),
        ({"sweep": {"tracker.particles": [9]}}, "They take: tracker.proposal"),
    ],
)
def test_a_wrong_argument_is_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        study("pf+rsns", **options)
