"""A pass must mean a whole run that was checked; and a failure must lead to its line."""

import csv
import json
import os
import signal
import subprocess
import sys

import pytest

import motetrack
from motetrack.cli import run as run_command
from motetrack.runs import running
from motetrack_hil import firmware
from motetrack_hil.errors import MoteError
from support import mutated_firmware, needs_micropython, scenario

RUNTIMES = ["cpython", "micropython32", pytest.param("micropython", marks=needs_micropython)]
LATE_CRASH = "    wins = 1 // (follower.track.round - 5) < 9 and replacement.score_self("


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """The commands and the API then run the broken copy."""

    def planting(module, old, new):
        folder = mutated_firmware(tmp_path, module, old, new)

        def broken(*arguments, **options):
            return running.emulate(*arguments, **options | {"firmware_dir": folder})

        monkeypatch.setattr(run_command, "emulate", broken)
        monkeypatch.setattr(motetrack.api, "emulate", broken)
        path = firmware.paths(folder)[module]
        text = path.read_text()
        return path, text[: text.index(new)].count("\n") + 1

    return planting


def verdicts(out, printed):
    comparison = json.loads((out / "summary.json").read_text())["comparison"]
    page = (out / "report.html").read_text()
    assert comparison["passed"] == ("PASS" in printed) == ("PASS" in page)
    word = comparison["verdict"].upper()
    assert word in printed and word in page[page.index("<body") : page.index("<main")]
    return comparison


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_sound_firmware_passes_everywhere(cli, tmp_path):
    status, printed, _ = cli("compare", "desk", "--set", "duration=10", "--out", tmp_path)
    assert status == 0 and verdicts(tmp_path, printed)["verdict"] == "pass"
    assert rows(tmp_path / "failures.csv") == []
    steps = rows(tmp_path / "steps.csv")
    last = [row for row in steps if (row["step"], row["quantity"]) == ("update", "x")][-1]
    x = float(rows(tmp_path / "track.csv")[-1]["x"])
    assert [float(last["firmware"]), float(last["reference"])] == pytest.approx([x, x], abs=0.002)


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_crash_fails_everywhere_and_gives_its_true_line(cli, plant, tmp_path, runtime):
    path, line = plant("follower", "    wins = replacement.score_self(", LATE_CRASH)
    status, printed, complaint = cli("compare", "desk", "--runtime", runtime, "--out", tmp_path)
    comparison = verdicts(tmp_path, printed + complaint)
    assert status != 0 and comparison["verdict"] == "fail"
    assert comparison["checked"]["position"] > 0  # all was well until then
    assert comparison["first_failure"]["source"] == f"{path}:{line}"
    assert f'File "{path}", line {line}, in _consider_bidding' in complaint
    assert "ZeroDivisionError" in complaint


@pytest.mark.parametrize("runtime", RUNTIMES[1:])
def test_a_locked_heap_is_explained(cli, plant, runtime):
    path, line = plant("follower", "    words[messages.ANSWERS] = track.leader\n", "    [4][0]\n")
    complaint = cli("compare", "desk", "--runtime", runtime)[2]
    assert f'File "{path}", line {line}, in _bid' in complaint
    assert "The heap is locked while a mote runs" in complaint


def test_the_api_gives_no_result_of_a_crash(plant):
    plant("follower", "    wins = replacement.score_self(", LATE_CRASH)
    with pytest.raises(MoteError, match="ZeroDivisionError"):
        motetrack.compare(scenario("desk"), runtime="cpython")


def test_a_run_stopped_by_ctrl_c_has_no_verdict(tmp_path):
    code = (
        "import os, signal, sys\n"
        "from motetrack.checking import Checker\n"
        "from motetrack.cli import main\n"
        "follow = Checker.__call__\n"
        "def pressing(self, time_ms, *rest):\n"
        "    if time_ms > 3000 and Checker.__call__ is pressing:\n"
        "        Checker.__call__ = follow\n"
        "        os.kill(os.getpid(), signal.SIGINT)\n"
        "    follow(self, time_ms, *rest)\n"
        "Checker.__call__ = pressing\n"
        "main(sys.argv[1:])\n"
    )
    command = [sys.executable, "-c", code, "compare", "desk", "--out", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    comparison = verdicts(tmp_path, done.stdout + done.stderr)
    assert (done.returncode, comparison["verdict"]) == (130, "stopped")
    assert comparison["checked"]["position"] > 0


def test_nor_has_a_check_that_was_stopped(tmp_path):
    options = ["--jobs", "1", "--out", tmp_path, "--junit", tmp_path / "check.xml"]
    command = [sys.executable, "-m", "motetrack", "check", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, process_group=0) as process:
        printed = process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        printed += process.stdout.read()
    stored = json.loads((tmp_path / "check.json").read_text())
    assert (process.returncode, stored["verdict"], stored["passed"]) == (130, "stopped", False)
    assert printed.startswith("ok") and "STOPPED" in printed and "PASS" not in printed
    assert (tmp_path / "check.xml").read_text().count("<error") == stored["not_run"] > 0


def test_a_run_in_which_nothing_was_fused_is_no_pass(cli, tmp_path):
    settings = ("--set", "tracker.start=none", "--set", "sensor.reach=0.01")
    status, printed, _ = cli("compare", "desk", *settings, "--out", tmp_path)
    assert status == 1 and verdicts(tmp_path, printed)["verdict"] == "fail"
    assert "nothing was compared" in printed


def test_a_wrong_covariance_is_shown_with_its_function_and_equation(cli, plant, tmp_path):
    path, _ = plant("kalman", "mul(kick, step >> 1)", "mul(kick, step >> 2)")
    status, printed, _ = cli("compare", "desk", "--runtime", "cpython", "--out", tmp_path)
    comparison, failures = verdicts(tmp_path, printed), rows(tmp_path / "failures.csv")
    words = " ".join(printed.split())
    assert status == 1 and len(failures) == comparison["failures"] > 1
    assert "variance of" in words and "in the firmware, and" in words
    assert "kalman.predict (eqs. 3, 6 and 7)" in words
    assert failures[0]["source"].startswith(f"{path}:")
