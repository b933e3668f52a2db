"""The command as a user meets it."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from motetrack import InputError
from motetrack.cli import app
from motetrack.report.files import make_writable_folder
from motetrack_hil import runtimes
from motetrack_hil.firmware import BOARDS_DIR
from support import wait_until, walker, write_site

COMMAND = [sys.executable, "-m", "motetrack"]
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses /proc or /dev/full")


def test_run_writes_the_promised_files(cli, tmp_path):
    status, said, complaints = cli("run", write_site(tmp_path / "site"), "--out", tmp_path / "out")
    assert (status, complaints) == (0, "")
    assert all(word in said for word in ("error", "active motes", "energy", "modelled"))

    with (tmp_path / "out/track.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["time", "track", "x", "y", "vx", "vy", "sigma"]
    assert [float(row["time"]) for row in rows] == [0.5 * n for n in range(1, 41)]
    for row in rows:
        assert [float(row["x"]), float(row["y"])] == pytest.approx(
            walker(float(row["time"])), abs=0.005
        )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["format"] == 1
    assert summary["mean_active"] == 3
    assert summary["rmse_m"] < 0.005 < summary["radio_on_share"] < 1 < summary["energy_j"]
    assert (tmp_path / "out/field.png").read_bytes().startswith(b"\x89PNG")


def test_compare_exits_with_1_and_names_the_first_gap(cli):
    assert cli("compare", "rsns", "--set", "duration=5")[0] == 0
    status, said, _ = cli("compare", "rsns", "--set", "duration=5", "--tolerance", "0.0001")
    assert status == 1
    assert "FAIL" in said and "snapshot" in said and "mote" in said


def test_without_micropython_it_falls_back_and_says_so(cli, monkeypatch):
    monkeypatch.setattr(runtimes, "unix_micropython", list)
    status, said, complaints = cli("run", "rsns", "--set", "duration=2")
    assert status == 0
    assert "on cpython" in said and "MicroPython is not installed" in complaints
    assert cli("run", "rsns", "--runtime", "micropython")[0] == 2


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("scenario.toml", "active = 3", "actve = 3", ["line 9", "did you mean tracker.active"]),
        ("scenario.toml", "range_sigma = 0.1", "range_sigma = 0", ["line 6", "greater than 0"]),
        ("scenario.toml", "active = 3", "active = 13", ["line 9", "tracker.active", "12"]),
        ("scenario.toml", "period = 0.5", "period = ", ["line 2", "not valid TOML"]),
        ("scenario.toml", "period = 0.5", "", ["period", "required"]),
        ("scenario.toml", "format = 1", "format = 2", ["newer motetrack"]),
        ("scenario.toml", "0.25]", "nan]", ["tracker.start", "finite"]),
        ("scenario.toml", "period = 0.5", "period = 0.02", ["too short", "the shortest is"]),
        ("nodes.csv", "barn,20.5", "barn,twenty", ["line 3", "x should be a number", "'twenty'"]),
        ("nodes.csv", "barn,", "gate,", ["line 3", "twice"]),
        ("nodes.csv", "node,x,y", "node,x,height", ["no column 'y'"]),
        ("measurements.csv", "time,node", "when,node", ["line 1", "files.time_column"]),
        ("truth.csv", "0.5,2.25", "0.5,inf", ["line 2", "'inf'"]),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_cause(cli, tmp_path, file, old, new, expected):
    path = write_site(tmp_path) / file
    path.write_text(path.read_text().replace(old, new, 1))
    status, said, complaints = cli("run", tmp_path)
    assert (status, said, complaints.count("\n")) == (2, "", 1)
    assert all(text in complaints for text in [file, *expected]), complaints


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["rsnz"], "did you mean rsns"),
        (["rsns", "--set", "radio.los=0.1"], "did you mean radio.loss"),
        (["rsns", "--set", "radio.loss"], "KEY=VALUE"),
        (["rsns", "--set", "period.x=1"], "not a table"),
        (["rsns", "--set", "board=esp33"], "no board"),
        (["uwb", "--set", "field.width=90000"], "the field is too large for the number format"),
        (["rsns", "--set", "tracker.accel_sigma=1e-9"], "lost in rounding"),
        (["rsns", "--set", "duration=1e12"], "snapshots"),
        (["desk", "--set", "field.width=1e300"], "field.width: 1e+300 is beyond"),
        (["desk", "--set", "sensor.reach=1e300"], "sensor.reach: 1e+300 is beyond"),
        (["desk", "--set", "target.start=[0,-1e300]"], "target.start: -1e+300 is beyond"),
        (["desk", "--set", "tracker.accuracy=1e-300"], "tracker.accuracy: 1e-300 is beyond"),
    ],
)
def test_bad_options_are_refused(cli, arguments, expected):
    status, _, complaints = cli("run", *arguments)
    assert status == 2
    assert expected in complaints


def test_a_missing_file_is_named(cli, tmp_path):
    (write_site(tmp_path) / "nodes.csv").unlink()
    status, _, complaints = cli("run", tmp_path)
    assert status == 2
    assert "nodes.csv: No such file" in complaints


def test_a_reused_folder_keeps_nothing_of_the_run_before(cli, tmp_path):
    site, out = write_site(tmp_path / "site"), tmp_path / "out"
    brief = ("--set", "duration=2", "--out", out)
    assert cli("compare", site, "--set", "sink.node=gate", *brief)[0] == 0
    (out / "track.geojson").write_text("{}")
    (out / "mine.txt").write_text("kept")
    before = {path.name for path in out.iterdir()}
    assert cli("run", site, *brief)[0] == 0
    gone = before - {path.name for path in out.iterdir()}
    assert gone == {"sink.csv", "track.geojson", "failures.csv", "steps.csv"}


def test_a_folder_that_cannot_take_the_files_is_found_before_the_run(cli, tmp_path, monkeypatch):
    (tmp_path / "out/track.csv").mkdir(parents=True)
    status, said, complaints = cli("run", "desk", "--out", tmp_path / "out")
    assert (status, said) == (2, "") and "track.csv: it is a folder" in complaints

    (tmp_path / "out/locked").mkdir(0o555)
    monkeypatch.chdir(tmp_path / "out")
    user = os.geteuid()
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        with pytest.raises(InputError, match="locked: Permission denied"):
            make_writable_folder(Path("locked"))
    finally:
        os.seteuid(user)


LONG = "n" * 5000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", LONG], "no such file"),
        (["run", "SITE", "--out", LONG], "too long"),
        (["run", "SITE", "--pcap", LONG], "too long"),
        (["init", LONG], "too long"),
        (["run", "SITE", "--set", f"board={LONG}"], "there is no board"),
        (["run", "SITE", "--set", 'board="a\\u0000b"'], "there is no board"),
        (["run", "SITE", "--set", 'files.nodes="a\\u0000b"'], "NUL"),
        *(
            (["run", "SITE", "--set", f"files.{key}={LONG}"], "too long")
            for key in ("nodes", "measurements", "truth")
        ),
    ],
    ids=lambda value: " ".join(value)[:32] if isinstance(value, list) else "",
)
def test_a_name_that_no_file_can_have_is_refused(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(write_site(tmp_path / "SITE").parent)
    status, _, complaints = cli(*arguments)
    assert status == 2 and cause in complaints


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("asleep = 0.8", "asleep = -0.8"),
        ("sending = 240", "sending = nan"),
        ("clock_mhz = 160", "clock_mhz = 1e-300"),
        ("cycles_per_instruction = 5", "cycles_per_instruction = 1e300"),
        ("volts = 3.3", "volts = 0"),
        ("sense_ms = 2", "sense_ms = -2"),
    ],
)
def test_a_board_with_an_impossible_figure_is_refused(cli, tmp_path, old, new):
    profile = shutil.copytree(BOARDS_DIR / "esp32", tmp_path / "own") / "board.toml"
    profile.write_text(profile.read_text().replace(old, new))
    status, _, complaints = cli("run", "desk", "--set", f"board={profile.parent}")
    assert status == 2 and f"{old.split()[0]}: Input should be" in complaints


@needs_linux
def test_a_full_standard_output_is_an_error_and_no_traceback():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, "scenarios"], stdout=full, stderr=subprocess.PIPE, text=True, check=False
        )
    assert done.returncode == 2
    assert done.stderr == "error: cannot write the output: No space left on device\n"


def members_of(session):
    """The command line of each live process in it."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, _, own = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(own) == session and state != "Z":
                found.append((folder / "cmdline").read_text())
    return found


@pytest.fixture
def start():
    """Runs the command in a session of its own, and ends what is left of that."""
    started = []

    def begin(*arguments):
        command = [*COMMAND, *arguments]
        started.append(
            subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
        )
        return started[-1]

    yield begin
    for process in started:
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@needs_linux
def test_ctrl_c_while_a_studys_workers_start_gives_no_traceback(start):
    study = start("study", "desk", "--runs", "4", "--jobs", "1")
    wait_until(lambda: any("forkserver" in own for own in members_of(study.pid)), 120)
    with suppress(subprocess.TimeoutExpired):
        study.wait(0.2)  # until the server is within its imports
    os.killpg(study.pid, signal.SIGINT)
    complaints = study.communicate(timeout=120)[1]
    assert study.returncode == 130 and "Traceback" not in complaints


@needs_linux
def test_a_killed_chaos_leaves_no_worker(start):
    chaos = start("chaos", "--runs", "1000")
    wait_until(lambda: len(members_of(chaos.pid)) > 2, 120)
    chaos.kill()
    wait_until(lambda: not members_of(chaos.pid))


def test_help_lists_every_command_once_by_use_and_the_maintainers_last(cli):
    said = cli("--help")[1].partition("Put a site on boards:")[2]
    listed = re.findall(r"^  (\w+)  +[A-Z].*[^.]\.$", said, re.MULTILINE)
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    assert listed[0] == "init" and set(listed[-3:]) == {"bench", "costs", "chaos"}
