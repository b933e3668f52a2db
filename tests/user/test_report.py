"""What a run shows: the page in a real browser, the pcap in tshark, and the terminal."""

import json
import os
import pty
import runpy
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from motetrack.common.colours import TARGET_COLOURS
from motetrack.evaluation.timing import timing
from motetrack.report import page as report_page
from motetrack.report.looks import looks_of
from motetrack.report.picture import draw_field
from motetrack.report.terminal import result_lines
from support import ROOT, outcome, write_site

HOSTILE = {
    "<script>alert(1)</script>": (0, 0),
    "=1+1": (20.5, 0),
    "</script><b>": (20.5, 15.25),
    "@x": (0, 15.25),
}
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def crowd():
    """32 tags, the later the more important. t0 never comes, and t1 has an odd name."""
    targets = {
        f"t{n}" + "<b>$^$" * (n == 1): {
            "importance": 1 + n / 100,
            "path": {"start": [n - 16.0, n % 5.0], "speed": 0.0, "present": [0, 99 * bool(n)]},
        }
        for n in range(32)
    }
    site = {"board": "esp32-s3-psram", "period": 2.0, "duration": 8.0, "field__nodes": 6}
    return outcome(
        "desk", target=None, targets=targets, tracker__filter="ekf", tracker__start=None, **site
    )


def test_each_of_32_targets_has_its_own_colour_and_the_summary_stays_short(crowd):
    looks = dict(looks_of(crowd).values())
    assert len(set(looks.values())) == 31
    assert all(looks[f"t{n}"] == TARGET_COLOURS[n] for n in range(2, 32))
    lines = dict(result_lines(crowd))
    assert lines["targets"].startswith("31 of 32 tracked") and lines["no track"] == "t0"
    assert len(lines) < 22 and draw_field(crowd).startswith(b"\x89PNG")


def test_late_joint_rounds_are_not_blamed_on_the_active_set(crowd):
    assert timing(crowd.scenario, crowd.provision, 1, 0)["warning"].endswith("raise period")


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_works_offline_and_names_stay_text(cli, tmp_path, crowd):
    from playwright.sync_api import sync_playwright

    assert (
        cli(
            "compare",
            write_site(tmp_path, nodes=HOSTILE),
            "--set",
            "tracker.active=4",
            "--out",
            tmp_path,
        )[0]
        == 0
    )
    assert (
        cli(
            "run",
            "desk",
            "--set",
            "target.present=[0,0]",
            "--set",
            "tracker.start=none",
            "--out",
            tmp_path / "empty",
        )[0]
        == 0
    )
    trouble, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=OFFLINE
        ).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        seen = []
        for snapshot in ("0", "39"):
            page.fill("#slider", snapshot)
            seen.append((page.inner_text("#readout"), page.evaluate("$('map').toDataURL()")))
        page.check("#follow")
        assert page.locator("script").count() == 2 and page.locator("b").count() == 0
        assert page.inner_text("#lead").startswith("PASS")
        assert "tolerance, 5%" in page.inner_text("#gap-key")
        assert "estimate" in page.inner_text("#map-key")
        page.goto((tmp_path / "empty/report.html").as_uri())
        assert page.inner_text("#lead").startswith("NOT CHECKED")
        assert "estimate" not in page.inner_text("#map-key")
        assert "never had an estimate" in page.inner_text("#readout")
        (tmp_path / "crowd").mkdir()
        (tmp_path / "crowd/report.html").write_text(report_page.render(crowd), encoding="utf-8")
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto((tmp_path / "crowd/report.html").as_uri())
        assert page.locator("#targets tr").count() == 32 and page.locator("b").count() == 0
        assert int(page.get_attribute("#slider", "max")) == len(set(crowd.time)) - 1
        page.click("#target-key >> text=t1<b>$^$")
        assert "t1<b>$^$ (track" in page.inner_text("#readout")
        assert page.evaluate("document.body.scrollWidth") <= 390
    assert "(2.25, 3.1" in seen[0][0] and "(12.00, 8.00)" in seen[1][0] and seen[0][1] != seen[1][1]
    assert all(name in seen[0][0] for name in HOSTILE)
    assert trouble == []
    assert [url.rpartition("/")[2] for url in requests] == ["report.html"] * 3

    motes = (tmp_path / "motes.csv").read_text()
    assert "\n'=1+1," in motes and "\n'@x," in motes
    assert ",=" not in (tmp_path / "snapshots.csv").read_text()


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_pcap(cli, tmp_path):
    sent = json.loads(cli("run", "desk", "--pcap", tmp_path / "air.pcap", "--json")[1])["air"][
        "sent"
    ]
    command = [
        "tshark",
        "-n",
        "-r",
        tmp_path / "air.pcap",
        "-T",
        "fields",
        "-e",
        "frame.time_epoch",
        "-e",
        "data.data",
    ]
    rows = [
        line.split()
        for line in subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    ]
    assert len(rows) == sent
    assert (
        float(rows[0][0]) == pytest.approx(0.513, abs=0.002)
        and "SHARE" in cli("decode", rows[0][1])[1]
    )


def test_decode_joins_parts_and_gives_metres(cli, tmp_path):
    options = [
        "--set",
        "board=mica2",
        "--set",
        "period=2",
        "--set",
        "sink={}",
        "--set",
        "tracker.start=none",
        "--set",
        "duration=30",
    ]
    cli("run", "desk", *options, "--pcap", tmp_path / "air.pcap", "--out", tmp_path)
    said = cli("decode", tmp_path / "air.pcap", "--site", "desk", *options, "--json")[1]
    messages = [json.loads(line) for line in said.splitlines()]
    assert not any("problem" in message for message in messages)
    assert {"HELLO", "SHARE", "COMMIT", "REPORT", "OFFER"} <= {
        message["kind"] for message in messages
    }
    rows = np.loadtxt(tmp_path / "track.csv", delimiter=",", skiprows=1)
    announced = [message for message in messages if message["kind"] == "COMMIT"][-1]
    same_round = rows[rows[:, 0] <= announced["time"]][-1]
    assert announced["estimate"] == pytest.approx(same_round[2:6], abs=1e-3)
    (tmp_path / "cut.pcap").write_bytes((tmp_path / "air.pcap").read_bytes()[:-3])
    assert cli("decode", tmp_path / "cut.pcap")[0] == 2


def test_a_terminal_gets_a_bar_and_ctrl_c_keeps_the_results(tmp_path):
    terminal, its_end = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "motetrack",
        "run",
        "desk",
        "--set",
        "duration=9000",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(
        command, stderr=its_end, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as process:
        seen = b""
        while b" 1%" not in seen:
            seen += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["stopped"] == "interrupted" and 0 < summary["estimates"] < 18000
    assert not list(tmp_path.glob(".*"))


def test_outputs_never_overwrite_inputs(cli, tmp_path):
    before = (write_site(tmp_path) / "nodes.csv").read_bytes()
    shutil.copy(tmp_path / "nodes.csv", tmp_path / "motes.csv")
    assert cli("run", tmp_path, "--pcap", tmp_path / "nodes.csv")[0] == 2
    assert (
        cli("run", tmp_path, "--set", f"files.nodes={tmp_path}/motes.csv", "--out", tmp_path)[0]
        == 2
    )
    assert (tmp_path / "nodes.csv").read_bytes() == (tmp_path / "motes.csv").read_bytes() == before


def test_init_writes_a_site_that_runs_and_will_not_overwrite_one(cli, tmp_path):
    assert cli("init", tmp_path)[0] == 0
    assert json.loads(cli("run", tmp_path, "--json")[1])["rmse_m"] < 1.5
    assert cli("init", tmp_path)[0] == 2


def test_scenarios_and_version(cli):
    assert "rsns" in json.loads(cli("scenarios", "--json")[1])
    assert cli("--version")[1].startswith("motetrack 0.")


def test_the_notebook_example(capsys):
    runpy.run_path(ROOT / "examples/notebook.py")
    assert capsys.readouterr().out.count("20 estimates") == 2
