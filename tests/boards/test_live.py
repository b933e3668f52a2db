"""Virtual ESP32 boards on their own clocks, over the stand-in ESP-NOW."""

import json
import random
import time
from contextlib import ExitStack

import numpy as np
import pytest

from motetrack import load, run
from motetrack.live import session
from motetrack.live.feed import Feed, Level
from motetrack.live.session import run_live
from motetrack.runs.running import emulate
from motetrack_hil import records
from motetrack_hil.link import Link
from motetrack_hil.virtual import VirtualAir
from support import rms, scenario, wait_until

NEAR_THE_WRAP_MS = (1 << 30) - 6000


def test_six_boards_track_injected_bearings_and_agree_with_the_reference(cli, tmp_path, plug_in):
    desk, air = load("desk"), VirtualAir()
    boards = [plug_in(desk, n, air, ticks_start_ms=NEAR_THE_WRAP_MS - 900 * n) for n in range(6)]
    options = [f"--board={node + 1}={board.port}" for node, board in enumerate(boards)]
    status, said, complaints = cli("compare", "desk", "--live", *options, "--out", tmp_path)
    assert status == 0, said + complaints
    summary = json.loads((tmp_path / "summary.json").read_text())
    print(said)
    assert summary["estimates"] >= 15
    assert summary["rmse_m"] < 0.6
    assert summary["comparison"]["checked"]["replacement matrix"] > 0

    status, _, complaints = cli("run", "desk", "--live", *options, "--set", "tracker.active=3")
    assert status == 2 and "was not flashed as node 1" in complaints


def test_five_boards_track_a_beacon_and_a_monitors_log_replays(cli, tmp_path, plug_in):
    overrides = ["--set", 'sensor.kinds=["rssi"]', "--set", "sensor.rssi_sigma_db=1.5"]
    site = scenario(
        "desk", seed=3, sensor__kinds=["rssi"], sensor__rssi_sigma_db=1.5, duration=12.0
    )
    place, noise = np.array([-2.0, 1.0]), random.Random(1)
    level_dbm = -45 - 20 * np.log10(np.linalg.norm(site.site.position - place, axis=1))
    air = VirtualAir(
        lambda sender, receiver: level_dbm[receiver] + noise.gauss(0, 1.5) if sender == 5 else -30
    )
    boards = [plug_in(site, node, air, "beacon") for node in range(5)]
    Link(plug_in(site, None, air).port).close()

    with ExitStack() as stack:
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        result = run_live(site, links, tolerance=0.05)
    assert result.stopped is None and result.comparison.passed, result.comparison.first_failure
    assert len(result.time) >= 10
    assert rms(np.linalg.norm(result.state[-8:, :2] - place, axis=1)) < 2.5

    log = ("--site", "desk", *overrides, "--log", tmp_path)
    status, said, complaints = cli("monitor", boards[0].port, *log, "--json", "--seconds", 14)
    rows = [json.loads(line) for line in said.splitlines()]
    assert status == 0 and "bytes free" in complaints
    assert len(rows) >= 8 and np.hypot(rows[-1]["x"] + 2, rows[-1]["y"] - 1) < 3
    assert np.linalg.norm(run(load(tmp_path)).state[-1, :2] - place) < 4


@pytest.mark.parametrize("slowdown", [1, 30])
def test_boards_track_at_their_priced_speed_and_are_late_when_much_slower(
    monkeypatch, plug_in, slowdown
):
    monkeypatch.setenv("MOTETRACK_TIMEOUT_SCALE", str(slowdown))
    site = scenario("desk", seed=3, duration=8.0, field__nodes=3, tracker__active=3)
    air = VirtualAir()
    # Each is opened as it is plugged in, or the last would be asleep by its turn.
    boards = (plug_in(site, node, air, cpu_slowdown=slowdown) for node in range(3))
    with ExitStack() as stack:
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        result = run_live(site, links)
    summary = result.summary
    print(summary["estimates"], summary["rmse_m"], summary["mote_counts"])
    assert result.stopped is None and "leaves out computing" in summary["notes"][-1]
    if slowdown == 1:  # a busy host may make a frame late, so that is not asserted
        assert summary["estimates"] >= 4 and summary["rmse_m"] < 1.5
    else:
        assert summary["mote_counts"]["late"] > 0


def test_a_founder_that_asks_for_help_at_once_can_be_compared(plug_in):
    site, air = (
        scenario("desk", seed=3, duration=6.0, field__nodes=3, tracker__active=3),
        VirtualAir(),
    )
    with ExitStack() as stack:
        boards = [plug_in(site, node, air) for node in range(3)]
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        comparison = run_live(site, links, tolerance=0.05).comparison
    assert comparison.passed, comparison.first_failure


def test_a_busy_host_compares_boards_that_were_already_tracking(plug_in, monkeypatch):
    site = scenario("desk", seed=3, duration=6.0, field__nodes=3, tracker__active=3)
    air, start, poll = VirtualAir(), Feed.__init__, Feed.poll
    check, asked = session._check, []
    with ExitStack() as stack:
        boards = [plug_in(site, node, air) for node in range(3)]
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        earlier = [Feed(link, Level.MONITOR, time.monotonic()) for link in links.values()]

        def is_tracking():
            polled = [list(f.poll(site.readings.sense(n, 0))) for n, f in enumerate(earlier)]
            of_track = records.Adopted | records.Announced  # chance decides which board leads
            return any(isinstance(r, of_track) and r.round > 1 for _, r in polled[0])

        def start_slowly(feed, link, *arguments):
            start(feed, link, *arguments)
            time.sleep(0.8 * (link is links[0]))  # the others' old track would go on meanwhile

        def stall_the_last_polls(feed, offered):
            if feed.link is links[2] and feed.now_ms() >= site.duration_ms - 200:
                time.sleep(2.5)
            return poll(feed, offered)

        wait_until(is_tracking)
        monkeypatch.setattr(Feed, "__init__", start_slowly)
        monkeypatch.setattr(Feed, "poll", stall_the_last_polls)
        monkeypatch.setattr(session, "_check", lambda *given: asked.extend(given) or check(*given))
        result = run_live(site, links, tolerance=0.05)
    assert result.stopped is None and result.comparison.passed, result.comparison.first_failure

    del asked[2][result.estimates[0].leader]  # a mote that really is on no port is still noticed
    assert "on no port" in check(*asked).finish(0).first_failure.detail


TWO_WALKERS = {
    "period": 1.0,
    "target": None,
    "targets.ann.path": {"start": [-5.0, -3.0], "speed": 0.3},
    "targets.bob.path": {"start": [6.0, 5.0], "speed": 0.3, "heading_deg": 200.0},
    "tracker.active": 3,
}


def test_a_board_in_lock_step_follows_two_targets_as_an_emulated_mote_does(plug_in):
    site = load("desk", overrides=TWO_WALKERS | {"duration": 6.0, "sensor.labelled": False})
    emulated = emulate(site)
    with Link(plug_in(load("desk")).port) as link:
        mixed = emulate(site, tolerance=0.05, boards={emulated.estimates[0].leader: link})
    assert mixed.stopped is None and mixed.comparison.passed
    assert len(mixed.time) == 12 and np.array_equal(mixed.state, emulated.state)


def test_six_boards_tell_two_beacons_apart(cli, tmp_path, plug_in, flashed_files):
    changes = {"sensor.kinds": ["rssi"], "sensor.rssi_sigma_db": 0.5, "duration": 16.0}
    roomy = {"board": "esp32-s3"}  # two tracks with `imm` do not fit a plain ESP32
    site = load("desk", overrides=TWO_WALKERS | changes | roomy)
    places = {"ann": np.array([-2.0, 1.0]), "bob": np.array([4.0, -6.0])}
    levels = [
        -45 - 20 * np.log10(np.linalg.norm(site.site.position - p, axis=1)) for p in places.values()
    ]
    air = VirtualAir(
        lambda sender, receiver: levels[sender - 6][receiver] if sender >= 6 > receiver else -30
    )
    boards = [plug_in(site, node, air, "beacon") for node in range(6)]
    for label in range(2):
        Link(plug_in(site, air=air, folder=flashed_files(site, None, label=label)).port).close()

    with ExitStack() as stack:
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        result = run_live(site, links, tolerance=0.05)
    assert result.stopped is None and result.comparison.passed, result.comparison.first_failure
    for name, place in places.items():
        assert np.linalg.norm(result.state[result.target == name][-1, :2] - place) < 2

    # `monitor` starts the mote afresh, and a latecomer may wait half a minute for a beacon's spell.
    status, said, _ = cli("monitor", boards[0].port, "--json", "--seconds", 35)
    assert status == 0 and {json.loads(line)["target"] for line in said.splitlines()} == {*places}
