"""Computing takes time: busy motes, full queues, late frames, and slots laid out for them."""

import json
import shutil
from collections import Counter

import pytest

from motetrack.emulator.air import Air, Transmission
from motetrack.emulator.processor import Arrival, Inbox
from motetrack.provision import provision
from motetrack.runs.running import emulate
from motetrack_hil import frames, records
from motetrack_hil.boards import load_board
from support import SEEDS, outcome, rms, scenario

BOARDS = ("esp32", "esp32-c3", "rp2040")


def shares_fused(result_of):
    """Of the shares that members sent: how many the round's leader fused, and how many in all."""
    fused, sent = {}, Counter()

    def watch(time_ms, node, happening):
        if isinstance(happening, records.Fused):
            fused.setdefault((node, happening.round & 0xFF), len(happening.sensed))
        elif isinstance(happening, Transmission):
            head = frames.header(happening.frame)
            sent[head.round] += head.kind == frames.Kind.SHARE and head.last

    result = emulate(result_of, observers=[watch])
    rounds = [(s.leader, round(s.time_ms / 1000)) for s in result.estimates]
    return sum(fused[key] for key in rounds), sum(sent[number] for _, number in rounds), result


@pytest.mark.parametrize("seeds", [range(1), pytest.param(SEEDS, marks=pytest.mark.sweep)])
@pytest.mark.parametrize("board", BOARDS)
def test_a_chip_twice_as_slow_keeps_its_slots(board, seeds):
    """Without loss on the air, and with every member in reach, so that only timing costs shares."""
    settings = {"board": board, "radio__loss": 0.0}
    runs = [shares_fused(scenario(seed=s, faults__cpu_slowdown=2, **settings)) for s in seeds]
    arrived = sum(run[0] for run in runs) / sum(run[1] for run in runs)
    free = [outcome(seed=seed, faults__cpu_slowdown=0, **settings) for seed in seeds]
    ratio = rms([run[2].error for run in runs]) / rms([result.error for result in free])
    late = sum(run[2].summary["timing"]["late_frames"] for run in runs)
    print(f"{board}: {arrived:.2%} of shares fused, error ratio {ratio:.3f}, {late} late frames")
    assert arrived >= 0.99 and ratio <= 1.05


def test_a_chip_far_too_slow_runs_to_the_end_and_says_so(cli, tmp_path):
    status, said, _ = cli("run", "desk", "--set", "faults.cpu_slowdown=100", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert status == 0 and summary["stopped"] is None and summary["duration_s"] == 15
    assert summary["timing"]["late_frames"] > 0
    assert "warning" in said and "faults.cpu_slowdown" in said


def computing_j(slowdown):
    return outcome("desk", faults__cpu_slowdown=slowdown).summary["energy_by_state_j"]["computing"]


@pytest.mark.xfail(strict=True, reason="2.3 times: members repeat their shares to a slow leader")
def test_a_chip_twice_as_slow_spends_twice_as_much_on_computing():
    assert computing_j(2) == pytest.approx(2 * computing_j(1), rel=0.15)


def test_computing_is_charged_in_proportion_and_is_free_at_0():
    assert computing_j(0) == 0 < computing_j(1) == pytest.approx(2 * computing_j(0.5), rel=0.05)
    assert outcome("desk").summary["timing"] == {
        "late_frames": 0,
        "dropped_frames": 0,
        "slots_fit_slowdown": 2,
        "warning": None,
    }


def test_a_slower_board_gets_longer_slots(tmp_path):
    shutil.copytree(load_board("esp32").folder, tmp_path / "slow")
    profile = tmp_path / "slow/board.toml"
    profile.write_text(profile.read_text().replace("clock_mhz = 160", "clock_mhz = 20"))
    usual, slow = (scenario("desk", period=4.0, board=b) for b in ("esp32", str(profile.parent)))
    assert provision(slow).schedule.slot_ms > 3 * provision(usual).schedule.slot_ms
    assert emulate(slow).summary["timing"]["late_frames"] == 0


def test_a_queue_is_as_deep_as_the_radios():
    """An nRF24L01 holds three frames. ESP-NOW's ring of 2,048 bytes adds 13 to each."""
    for board, size, held in (("rp2040", 31, 3), ("esp32", 243, 8), ("esp32", 244, 7)):
        inbox = Inbox(load_board(board).radio)
        assert sum(inbox.put(Arrival(bytes(size), None)) for _ in range(20)) == held


def test_a_busy_nrf24_drops_frames():
    timing = outcome(board="rp2040", duration=10.0, faults__cpu_slowdown=12).summary["timing"]
    assert timing["dropped_frames"] > 0 and "dropped" in timing["warning"]


def test_a_frame_leaves_only_after_its_step_and_the_radios_delay():
    def first_ms(slowdown):
        return outcome("desk", faults__cpu_slowdown=slowdown).log.transmissions[0].start_ms

    sensed_ms = 500 + outcome("desk").scenario.board.radio.send_ms
    assert sensed_ms < first_ms(0) <= sensed_ms + provision(scenario("desk")).schedule.guard_ms
    assert first_ms(0) < first_ms(1) < first_ms(8)


@pytest.mark.parametrize(("board", "waits"), [("esp32", True), ("rp2040", False)])
def test_only_esp_now_senses_the_carrier(board, waits):
    air = Air(scenario("desk", board=board, period=2.0))
    air.power(0, True, 0)
    sent = air.send(0, bytes(31), 1000.0, 100)
    assert air.clear_at_ms(1, 1, 100) == (sent.end_ms if waits else 100)
    assert air.clear_at_ms(1, 0, 100) == 100  # the same back-off: they collide


def test_carrier_sense_saves_most_collisions():
    def collided(result):
        heard = Counter(result.summary["air"])
        return heard["collided"] / heard["delivered"]

    crowded = {"tracker__start": None, "duration": 10.0, "field__nodes": 120}
    assert collided(outcome(**crowded)) < collided(outcome(board="generic", **crowded))
