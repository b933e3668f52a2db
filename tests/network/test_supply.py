"""A board's own sleep current and a converter's loss, against sums done by hand."""

import csv
import json

import numpy as np
import pytest
import tomli_w
from test_sleep import ROOM, YARD

from motetrack import load, run
from motetrack.emulator.batteries import Batteries
from motetrack.runs.running import emulate
from serve.served import Served
from support import outcome, scenario

NOBODY = {"tracker__start": None, "target__present": [0.0, 0.0]}  # so no radio ever starts
SUPPLY = {"battery__sleep_ma": 2.8, "battery__efficiency": 0.8}  # 2 mA over an ESP32's own


def days_at(current_ma, efficiency=1.0):
    return 27_000 * efficiency / (3.3 * current_ma / 1000) / 86_400


def test_what_a_board_draws_beyond_its_chip_is_drawn_in_every_state():
    bare, whole = outcome("desk"), outcome("desk", battery__sleep_ma=2.8)
    assert np.array_equal(whole.state, bare.state) and bare.energy.state_ms.any(axis=0).all()
    more_j = whole.energy.state_j - bare.energy.state_j
    np.testing.assert_allclose(more_j[:, :5], 0.002 * 3.3 * bare.energy.state_ms / 1000)
    assert not more_j[:, 5:].any()  # sensing and computing are on top of a state


def test_a_board_that_sleeps_on_less_than_its_profile_saves_only_while_asleep():
    bare, frugal = outcome("desk").energy, outcome("desk", battery__sleep_ma=0.0).energy
    assert bare.state_j[:, 0].all() and not frugal.state_j[:, 0].any()
    assert np.array_equal(frugal.state_j[:, 1:], bare.state_j[:, 1:])


def test_the_converter_feeds_a_sensor_on_5_volts_too():
    """The board's 2.8 mA, 44 mA for a processor that stays awake, and the radar's 120 mA."""
    result = outcome("desk", sensor__driver="ld2450", **NOBODY | SUPPLY)
    watts = (3.3 * (0.0028 + 0.044) + 5 * 0.120) / 0.8
    np.testing.assert_allclose(result.energy.watts, watts, rtol=0.005)


def test_the_batteries_meter_agrees_with_the_ledgers():
    loaded = scenario("desk", **SUPPLY)
    meter = Batteries(loaded)
    result = emulate(loaded, observers=[meter])
    np.testing.assert_allclose(
        meter.board_model_j(result.elapsed_ms), result.energy.state_j.sum(axis=1), rtol=0.005
    )


def test_batteries_go_flat_sooner():
    """100 mA at 3.3 V through a converter of 50% is 0.66 W, so 3.4 J last for 5.15 s."""
    battery = {"capacity_j": 3.4, "sleep_ma": 100.0, "efficiency": 0.5}
    summary = outcome("desk", battery=battery, **NOBODY).summary
    assert summary["flat_batteries"] == 6 and 5.1 <= summary["first_death_s"] <= 5.15 + 0.5


def test_serve_shows_the_same_drain():
    battery = "battery={capacity_j=66.0, sleep_ma=100.0, efficiency=0.5}"  # 1% a second
    settings = (battery, "tracker.start=none", "target.present=[0.0, 0.0]", "duration=900")
    with Served("desk", *(f"--set={each}" for each in settings), "--speed", 10) as served:
        state = served.until(lambda state: state["time"] > 40)
    left = max(0, 1 - state["time"] / 100)
    assert state["motes"][0]["battery"] == pytest.approx(left, abs=0.12)  # a step may be 10 s


def test_a_beacon_is_such_a_board_too():
    def beacon_days(battery):
        site = load("desk", overrides=ROOM | {"duration": 20.0, "battery": battery})
        return run(site).summary["beacon"]["modelled_life_days"]

    bare_ma = days_at(1) / beacon_days({})
    whole = beacon_days({"sleep_ma": 2.8, "efficiency": 0.8})
    assert whole == pytest.approx(days_at(bare_ma + 2, 0.8))


def test_run_writes_the_life_and_says_what_it_rests_on(cli, tmp_path):
    idle = ("desk", "--set=tracker.start=none", "--set=target.present=[0.0, 0.0]")
    assert "0.8 mA asleep at 3.3 V, from the esp32 profile" in cli("run", *idle)[1]
    keys = ("--set=battery.sleep_ma=13.8", "--set=battery.efficiency=0.85")
    status, said, _ = cli("run", *idle, *keys, "--out", tmp_path)
    assert status == 0 and "13.8 mA asleep at 3.3 V (battery.sleep_ma); 85% efficiency" in said
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["supply"] == {"sleep_ma": 13.8, "volts": 3.3, "efficiency": 0.85}
    lives = [
        float(row["modelled_life_days"])
        for row in csv.DictReader((tmp_path / "motes.csv").read_text().splitlines())
    ]
    lives += summary["modelled_life_days"].values()
    assert lives == pytest.approx([days_at(13.8, 0.85)] * 8, rel=0.02)  # readings take the rest
    assert summary["notes"] == []


def test_a_study_sweeps_the_efficiency(cli, tmp_path):
    options = ("--set=duration=3", "--runs=2", "--jobs=1", "--out", tmp_path)
    assert cli("study", "desk", "--sweep=battery.efficiency=1.0,0.5", *options)[0] == 0
    lossless, lossy = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert float(lossy["energy_j"]) == pytest.approx(2 * float(lossless["energy_j"]), rel=1e-3)


def test_plan_gives_real_boards_the_yards_activity_on_top_of_their_sleep(cli, tmp_path):
    path = tmp_path / "yard.toml"
    path.write_text(
        tomli_w.dumps({"format": 1, "period": 1.0, "battery": {"sleep_ma": 2.0}} | YARD)
    )

    def plan(*settings):
        options = [f"--set=battery.{each}" for each in settings]
        return json.loads(cli("plan", path, "--presence=0.02", "--json", *options)[1])

    bare = plan("sleep_ma=none")
    assert bare["supply"] == {"sleep_ma": 0.13, "volts": 3.3, "efficiency": 1.0}
    activity_ma = days_at(1) / bare["modelled_life_days"]["shortest"] - 0.13
    assert activity_ma == pytest.approx(0.32, rel=0.3)
    for facts, days in (
        (plan(), days_at(2.0 + activity_ma)),
        (plan("sleep_ma=13.8", "efficiency=0.85"), days_at(13.8 + activity_ma, 0.85)),
    ):
        assert facts["modelled_life_days"]["shortest"] == pytest.approx(days)
    said = cli("plan", path, "--presence=0.02")[1]
    assert "2 mA asleep at 3.3 V (battery.sleep_ma); 100% efficiency" in said


def test_the_distance_model_drains_batteries_without_them_and_says_so(cli):
    keys = ("model=distance", "capacity_j=1.0", "sleep_ma=1000", "efficiency=0.5")
    _, said, complaints = cli("run", "desk", "--json", *(f"--set=battery.{key}" for key in keys))
    summary = json.loads(said)
    assert summary["flat_batteries"] == 0
    for key, note in zip(("sleep_ma", "efficiency"), summary["notes"], strict=True):
        assert note.startswith(f"battery.{key} has no effect") and note in complaints
    assert scenario("desk", battery__model="distance").notes == ()
