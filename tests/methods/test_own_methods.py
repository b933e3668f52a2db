"""A user's own trackers and selectors in a study, and what a resumed study may use again."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import motetrack
from motetrack import InputError
from motetrack.reference.choosing import Rsns
from motetrack.reference.kalman_trackers import Ekf
from motetrack.studies import runner
from support import ROOT

BRIEF = {"overrides": {"duration": 3}, "runs": 3, "jobs": 1}
MINE = """\
from pathlib import Path

import numpy as np

from helpers.counts import extra


class Mine:
    def __init__(self, setup, more=0):
        self.count = 2 + more + extra() + int(Path(__file__).with_name("extra.txt").read_text())

    def select(self, situation):
        return situation.distance.argsort(axis=1).argsort(axis=1) < self.count
"""
FILES = {
    "mine.py": MINE,
    "helpers/counts.py": "def extra():\n    from . import deep\n    return deep.EXTRA + 0\n",
    "helpers/deep.py": "EXTRA = 0\n",
    "extra.txt": "0",
    "unrelated.py": "EXTRA = 0\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("motetrack.studies.outputs._figures", lambda finished: ())


def edit(path, old, new):
    """Keeping its size and date, which is all that a .pyc knows of it."""
    before = path.stat()
    assert len(old) == len(new) and old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def nodes_of(result):
    return [row["mean_nodes"] for row in result.results]


def test_each_file_that_a_selector_rests_on_counts_and_no_other(folder, no_figures, monkeypatch):
    def again():
        result = motetrack.study("desk", methods=["ekf+mine:Mine", "ekf+rsns"], out="out", **BRIEF)
        return nodes_of(result), result.resumed

    assert again() == ([2, 4], 0)
    edits = [("mine.py", "= 2 +", "= 3 +"), ("helpers/counts.py", "+ 0", "+ 1")]
    edits += [("helpers/deep.py", "0", "1"), ("extra.txt", "0", "1")]
    for count, (name, old, new) in enumerate(edits, 3):
        edit(folder / name, old, new)
        assert again() == ([count, 4], 0.5)  # the built-in method's runs still hold
    edit(folder / "unrelated.py", "0", "1")
    (folder / "mine.py").touch()
    monkeypatch.setattr(runner, "workers", None)
    assert again() == ([6, 4], 1)
    assert "mine" not in sys.modules


def test_the_scenarios_files_count_and_a_resumed_study_says_so(cli, tmp_path, no_figures):
    toml = 'format = 1\nperiod = 1.0\nduration = 4.0\nsensor = { kinds = ["range"] }\n'
    toml += (
        'target = { start = [5.0, 5.0], speed = 0.5 }\ntracker = { start = "truth", active = 3 }'
    )
    (tmp_path / "scenario.toml").write_text(toml)
    (tmp_path / "nodes.csv").write_text("node,x,y\na,0,0\nb,20,0\nc,10,20\n")

    def again():
        options = ("--runs", 3, "--jobs", 1, "--out", tmp_path / "out", "--json")
        status, said, complaints = cli("study", tmp_path, *options)
        assert status == 0, complaints
        return json.loads(said)["results"][0]["rmse_m"], "nothing was computed" in complaints

    first, is_resumed = again()
    assert not is_resumed and again() == (first, True)
    edit(tmp_path / "nodes.csv", "10,20", "40,01")
    moved, is_resumed = again()
    assert moved != first and not is_resumed
    for path in (tmp_path / "out/finished").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert again() == (moved, False)


def test_a_file_that_changes_during_a_study_is_refused(tmp_path, monkeypatch):
    (site := tmp_path / "site.toml").write_bytes(motetrack.load("desk").path.read_bytes())
    workers = runner.workers
    monkeypatch.setattr(runner, "workers", lambda *a: edit(site, "0.6", "0.7") or workers(*a))
    with pytest.raises(InputError, match="changed during the study"):
        motetrack.study(site, **BRIEF)


@pytest.mark.parametrize("name", ["mine:Mine", "mine.py:Mine", "selectors:Mine", "lab/own.py:Mine"])
def test_it_is_found_in_the_current_folder_and_takes_keywords(cli, folder, name):
    (folder / "selectors.py").write_text(MINE)  # as a module of Python's is called
    (folder / "lab").mkdir()
    (folder / "lab/own.py").write_text("from near import Mine\n")
    (folder / "lab/near.py").write_text("from mine import Mine\n")
    options = ("--set", "duration=3", "--runs", 2, "--jobs", 1, "--json")
    sweep = ("--method", f"ekf+{name}", "--method", "ekf+rsns", "--sweep", "selector.more=0,3")
    status, said, complaints = cli("study", "desk", *sweep, *options)
    assert status == 0, complaints
    rows = json.loads(said)["results"]
    assert [(r["selector.more"], r["mean_nodes"]) for r in rows] == [(0, 2), (0, 4), (3, 5), (3, 4)]
    assert complaints.count("no effect") == 1 and "ekf+rsns, which does not take it" in complaints


def test_a_trackers_keywords_and_the_scenarios_keys_share_their_table():
    class Shifted(Ekf):
        def __init__(self, setup, shift_m=0.0):
            super().__init__(setup)
            self.shift_m = shift_m

        def update(self, sensors, readings):
            return super().update(sensors, readings) + np.array([self.shift_m, 0])

    sweep = {"tracker.shift_m": np.array([0.0, 1000.0]), "tracker.active": [2, 3]}
    result = motetrack.study("desk", methods=[(Shifted, "nearest")], sweep=sweep, **BRIEF)
    assert nodes_of(result) == [2, 3, 2, 3] and result.notes == []
    assert [row["rmse_m"] for row in result.results] == pytest.approx([0, 0, 1000, 1000], abs=3)
    with pytest.raises(InputError, match=r"tracker.shift: .* They take: tracker.shift_m"):
        motetrack.study("desk", methods=[(Shifted, "rsns")], sweep={"tracker.shift": [1]})
    with pytest.raises(InputError, match=r"selector.x: .* They take: none"):
        motetrack.study("desk", sweep={"selector.x": [1]})


def test_a_users_copy_of_rsns_costs_what_ours_does():
    class Copy:
        def __init__(self, setup):
            self.select = Rsns(setup).select

    methods = [("ekf", Copy), "ekf+rsns", "ekf+all"]
    copy, ours, everyone = motetrack.study("rsns", methods=methods, **BRIEF).results
    for measure in ("rmse_m", "paper_energy_j", "operations", "hand_offs"):
        assert copy[measure] == pytest.approx(ours[measure], rel=1e-9) and ours[measure] > 0
    assert everyone["paper_energy_j"] > 5 * ours["paper_energy_j"]


@pytest.mark.parametrize(
    ("role", "body", "complaint"),
    [
        ("selector", "def select(self, now): pass", r"shape \(3, 6\), but returned None"),
        ("selector", "def select(self, now): return now.distance", "True or False.*float64"),
        ("selector", "def select(self, now): return now.distance.argsort()", "put_along_axis"),
        ("selector", "def select(self, now): return now.in_reach[0]", r"with shape \(6,\)"),
        ("selector", "def select(self, now): return [[1], [1, 2]]", "type list"),
        ("selector", "def select(self, now): return 1 / 0", "own.py, line 4: ZeroDivisionError"),
        ("selector", "def select(self, now): raise SystemExit", "line 4: SystemExit"),
        ("selector", "def choose(self, now): pass", r"no method select\(\)"),
        ("selector", "def __init__(self): pass", "a class that takes a Setup"),
        ("selector", "def __init__(self, setup, gain): pass", "missing a required .* 'gain'"),
        ("selector", "def select(self now): pass", r"SyntaxError: .*own.py, line 4"),
        ("selector", "import no_such_module", "line 4: ModuleNotFoundError"),
        ("tracker", "def predict(self): return self.state.mean", r"mean has shape \(3, 4\)"),
        ("tracker", "def update(self, *_): return self.state.mean", r"x and y.*shape \(3, 2\)"),
    ],
)
def test_what_is_wrong_with_a_method_is_said(folder, role, body, complaint):
    base = "Ekf" if role == "tracker" else "object"
    start = "pass" if role == "tracker" else "def __init__(self, setup): pass"
    (folder / "own.py").write_text(
        f"from {Ekf.__module__} import Ekf\nclass Own({base}):\n    {start}\n    {body}\n"
    )
    method = "own:Own+rsns" if role == "tracker" else "ekf+own:Own"
    with pytest.raises(InputError, match=f"the {role} own:Own: .*{complaint}"):
        motetrack.study("desk", methods=[method], **BRIEF)


def test_a_tracker_that_gives_up_is_noted():
    class Shy(Ekf):
        def update(self, sensors, readings):
            positions = super().update(sensors, readings).copy()
            positions[0] = np.nan
            return positions

    result = motetrack.study("desk", methods=[(Shy, "rsns")], baseline="ekf+rsns", **BRIEF)
    assert result.notes == [
        "desk: Shy+rsns has no estimate at 33.3% of the snapshots, and its errors leave those out"
    ]
    assert (result.paired[0]["runs"], result.paired[0]["difference"]) == (2, 0)


NOTEBOOK = """\
import sys
import motetrack
from helpers.counts import extra

for COUNT in map(int, sys.argv[1:]):
    class Mine:
        def __init__(self, setup):
            super().__init__()

        def select(self, situation):
            return situation.distance.argsort(axis=1).argsort(axis=1) < COUNT + extra()

    result = motetrack.study(
        "desk", methods=[("ekf", Mine)], overrides={"duration": 2}, runs=2, jobs=1, out="out"
    )
    print(result.results[0]["mean_nodes"], result.resumed)
"""


def test_a_class_in_a_script_without_a_guard_resumes_only_what_is_the_same(folder):
    def printed(*counts):
        done = subprocess.run([sys.executable, "nb.py", *counts], capture_output=True, text=True)
        assert done.stderr == ""
        return done.stdout.split("\n")[:-1]

    (folder / "nb.py").write_text(NOTEBOOK)
    assert printed("2", "3") == ["2.0 0.0", "3.0 0.0"]
    assert printed("3") == ["3.0 1.0"]
    edit(folder / "helpers/deep.py", "0", "1")
    assert printed("3") == ["4.0 0.0"]


def test_dask_carries_the_code_to_workers_that_do_not_have_it(folder, monkeypatch):
    from distributed import LocalCluster

    def own_study(**where):
        sweep = {"selector.more": [0, 1]}
        options = BRIEF | where | {"baseline": "ekf+ans"}
        return motetrack.study("desk", methods=["ekf+mine:Mine"], sweep=sweep, **options)

    def without_the_files(*arguments):
        for name in FILES:
            (folder / name).unlink()
        return workers(*arguments)

    here, workers = own_study(), runner.workers
    monkeypatch.setattr(runner, "workers", without_the_files)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        there = own_study(scheduler=cluster.scheduler_address)
    assert nodes_of(there)[::2] == [2, 3]
    assert (there.runs, there.paired) == (here.runs, here.paired)


def test_a_selectors_file_is_swept_in_floats_and_on_motes_and_its_edits_count(folder, no_figures):
    def again():
        methods, sweep = ["ekf+ahead.py", "firmware+ahead.py"], {"selector.seconds": [0, 60]}
        options = BRIEF | {"runs": 1, "baseline": "ekf+nearest", "out": "out"}
        result = motetrack.study("desk", methods=methods, sweep=sweep, **options)
        return [row["rmse_m"] for row in result.results], result.resumed

    (folder / "ahead.py").write_text((ROOT / "examples/ahead.py").read_text())
    (twin, motes, nearest, far_twin, far_motes, _), _ = again()
    assert twin == pytest.approx(nearest) and twin != far_twin and motes != far_motes
    edit(folder / "ahead.py", "-math.hypot", "+math.hypot")
    errors, resumed = again()
    assert errors[0] != twin and resumed == 1 / 5
