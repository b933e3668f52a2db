"""The `check` and `inspect` commands."""

import json
import math
import shutil
import xml.etree.ElementTree as xml

import pytest

import motetrack
from support import ROOT, mutated_firmware, needs_micropython, scenario, write_site

SHORT = ("desk", "--set", "duration=8")


def test_it_passes_with_a_line_and_a_junit_case_for_each_site_and_runtime(cli, tmp_path):
    status, printed, _ = cli("check", "--junit", tmp_path / "check.xml")
    cases = xml.parse(tmp_path / "check.xml").findall(".//testcase")
    assert status == 0 and f"PASS  all {len(cases)} cases" in printed, printed
    assert sum(line.startswith("ok") for line in printed.splitlines()) == len(cases) >= 40
    assert {"cpython", "micropython32"} <= {case.get("name") for case in cases}


def test_a_failure_says_where_to_look_and_how_to_run_it_again(cli, tmp_path):
    planted = mutated_firmware(tmp_path, "follower", "LISTEN, READY_BY_THEN)", "LISTEN, KEEP_ON)")
    out, junit = tmp_path / "out", tmp_path / "check.xml"
    status, printed, _ = cli("check", *SHORT, "--firmware", planted, "--out", out, "--junit", junit)
    assert status == 1 and "PASS" not in printed and "look in follower." in printed
    assert "radio was on" in xml.parse(junit).find(".//failure").get("message")
    assert (out / "1-desk-cpython/failures.csv").read_text().count("\n") > 1
    again = printed.split("to run it again: motetrack ")[1].splitlines()[0].split()
    status, said, _ = cli(*again)
    assert status == 1 and "radio was on" in said
    assert again[-2] == "--firmware" and cli(*again[:-2])[0] == 0  # the installed one is sound


def test_inspect_shows_the_copy_that_it_is_given(cli, tmp_path):
    planted = mutated_firmware(tmp_path, "kalman", "[VX + axis], step)", "[VX + axis], 0)")
    asked = ("inspect", "desk", "--mote=1", "--snapshot=2", "--runtime=cpython", "--json")
    sound, broken = cli(*asked), cli(*asked, "--firmware", planted)
    assert sound[0] == broken[0] == 0 and sound[1] != broken[1]


def test_edited_firmware_that_is_not_the_installed_one_gets_a_warning(cli, tmp_path, monkeypatch):
    edited = mutated_firmware(tmp_path, "kalman", "[VX + axis], step)", "[VX + axis], 0)")
    for folder in (tmp_path, edited / "mote"):
        monkeypatch.chdir(folder)
        assert f"{edited} differs from the firmware that" in cli("scenarios")[2]
    shutil.copytree(ROOT / "firmware", edited, dirs_exist_ok=True)
    assert cli("scenarios")[2] == ""


def test_a_kernel_that_cannot_be_built_is_an_error_with_its_line(cli, tmp_path):
    planted = mutated_firmware(tmp_path, "kalman", "[VX + axis], step)", "[VX + axis], 1.0)")
    status, _, complaints = cli("compare", "desk", "--runtime=micropython32", "--firmware", planted)
    assert status == 1 and "kalman.py, line " in complaints and "Traceback" not in complaints


def test_firmware_that_does_not_compile_fails_with_its_line(cli, tmp_path):
    planted = mutated_firmware(tmp_path, "follower", "def _bid(follower", "def _bid((follower")
    status, printed, _ = cli("check", *SHORT, "--firmware", planted)
    assert status == 1 and "follower.py" in printed and "SyntaxError" in printed


@pytest.mark.parametrize(
    ("option", "key", "words"),
    [
        ("--max-rmse", "rmse_m", "the RMS error"),
        ("--max-radio-share", "radio_on_share", "the radio time"),
        ("--min-life", "life_days", "modelled life"),
    ],
)
def test_a_limit_fails_only_on_its_wrong_side(cli, option, key, words):
    summary = motetrack.run(scenario("desk", duration=8.0), runtime="cpython").summary
    value = summary["modelled_life_days"]["shortest"] if key == "life_days" else summary[key]
    loose, tight = (0.98, 1.02) if key == "life_days" else (1.02, 0.98)
    assert cli("check", *SHORT, "--seed", 0, option, loose * value)[0] == 0
    status, printed, _ = cli("check", *SHORT, "--seed", 0, option, tight * value)
    assert status == 1 and words in printed


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_stored_run_is_a_baseline(cli, tmp_path, command):
    assert cli(command, *SHORT, "--out", tmp_path)[0] == 0
    assert cli("check", *SHORT, "--baseline", tmp_path, "--margin", 0)[0] == 0
    path = tmp_path / ("check.json" if command == "check" else "summary.json")
    stored = json.loads(path.read_text())
    stored.get("cases", [stored])[0]["rmse_m"] /= 2
    path.write_text(json.dumps(stored))
    status, printed, _ = cli("check", *SHORT, "--baseline", tmp_path)
    assert status == 1 and "the baseline's limit" in printed
    status, _, complaint = cli("check", "desk", "--baseline", tmp_path)
    assert status == 2 and "differs in duration" in complaint


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1}', '{"format": 1, "cases": [3]}', "\0"])
def test_what_is_no_stored_run_is_refused(cli, tmp_path, text):
    (tmp_path / "check.json").write_text(text)
    status, _, complaint = cli("check", *SHORT, "--baseline", tmp_path)
    assert status == 2 and "check.json" in complaint


def test_a_recording_can_be_checked(cli, tmp_path):
    status, printed, _ = cli("check", write_site(tmp_path / "my site"), "--json")
    assert status == 0
    assert [case["passed"] for case in json.loads(printed)["cases"]].count(True) >= 4


@needs_micropython
def test_boards_join_the_check_and_the_python_api(cli, plug_in):
    loaded = scenario("desk", duration=4.0)
    board = plug_in(loaded)
    status, printed, _ = cli("check", "desk", "--set", "duration=4", "--board", f"2={board.port}")
    assert status == 0 and "1 on serial ports" in printed
    alone, mixed = motetrack.run(loaded), motetrack.compare(loaded, boards={"2": board.port})
    assert (alone.state == mixed.state).all() and mixed.summary["comparison"]["passed"]
    assert "1 on serial ports" in motetrack.run(loaded, boards={2: board.port}).summary["runtime"]


@pytest.mark.parametrize("runtime", ["cpython", "micropython32"])
def test_inspect_gives_a_mote_in_metres_and_seconds(cli, tmp_path, runtime):
    site = write_site(tmp_path)
    options = ("--mote", "barn", "--snapshot", 10, "--runtime", runtime)
    state = json.loads(cli("inspect", site, *options, "--json")[1])
    track, walker = state["tracks"][0], (4.5, 4.25)  # at 5 s
    assert (track["round"], state["place"]) == (10, [20.5, 0.0])
    assert math.dist([track["estimate"][axis] for axis in "xy"], walker) < 0.1
    ranges = [
        (row["readings"]["range"]["value"], math.dist(row["place"], walker))
        for row in track["table"]
        if row["readings"]
    ]
    assert ranges and all(abs(read - true) < 0.002 for read, true in ranges)
    assert 5 < state["frames"][-1]["time"] < 5.5
    printed = cli("inspect", site, *options)[1]
    assert "mote barn" in printed and track["role"] in printed and "SHARE" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--mote", "99", "--snapshot", 1), "99"),
        (("--mote", "1"), "either --snapshot or --time"),
        (("--mote", "1", "--time", 1e6), "the run ends with snapshot"),
    ],
)
def test_inspect_says_what_is_wrong_with_its_options(cli, options, words):
    status, _, complaint = cli("inspect", "desk", *options)
    assert status == 2 and words in complaint
