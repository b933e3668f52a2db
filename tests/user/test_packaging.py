"""A built wheel works away from the checkout."""

import csv
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from serve.served import Served
from support import ROOT, needs_micropython


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Of an environment with the wheel and this one's libraries, but not the checkout."""
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    venv.create(folder / "venv", symlinks=True)
    places = sysconfig.get_paths("venv", {"base": folder / "venv", "platbase": folder / "venv"})
    zipfile.ZipFile(wheel).extractall(places["purelib"])
    Path(places["purelib"], "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return Path(places["scripts"], "python")


@pytest.fixture
def installed(python, tmp_path, monkeypatch):
    def call(*arguments):
        done = subprocess.run([python, *arguments], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    return call


def test_the_wheel_runs_checks_serves_and_builds(installed, python, tmp_path, monkeypatch):
    assert str(python.parents[1]) in installed("-c", "import motetrack_hil as m; print(m.__file__)")
    assert "3 estimates" in installed("-m", "motetrack", "run", "rsns", "--set", "duration=3")
    installed("-m", "motetrack", "check", "desk", "--set", "duration=2", "--jobs", "1")
    installed("-m", "motetrack", "build", "esp32", "--out", "built")
    assert (tmp_path / "built/mote/kalman_viper.mpy").is_file()
    monkeypatch.setattr(sys, "executable", str(python))
    with Served("desk") as served:
        assert served.until(lambda state: state["tracks"], 60)
        assert b"<svg" in served.ask("GET", "/")[1]


@needs_micropython
def test_a_new_selector_goes_from_a_study_to_a_virtual_board(installed, tmp_path):
    for name in ("ahead.py", "idea_to_motes.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    said = installed("idea_to_motes.py", "4")
    assert "RMSE minus that of ekf+ans" in said and " m: pass" in said
    out = tmp_path / "out/ahead"
    with (out / "paired.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["method"] == "ekf+ahead.py"]
    gaps = [row["difference"] for row in rows if row["measure"] == "rmse_m"]
    assert len(gaps) == len(set(gaps)) == 6  # three values, two baselines
    assert (out / "rmse.pdf").read_bytes().startswith(b"%PDF")
    assert "ekf+ahead.py" in (out / "results.tex").read_text()
    assert list((tmp_path / "out/boards").rglob("own_selector*.mpy"))
