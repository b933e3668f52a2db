"""What saves the batteries: short rounds, few wakes, learnt drift, and a beacon that sleeps."""

import json
from collections import Counter
from functools import cache

import numpy as np
import pytest

from motetrack import InputError, load, run
from motetrack.emulator.clock import Oscillator
from motetrack.runs.running import emulate
from motetrack_hil import frames
from motetrack_hil.frames import Kind
from support import WANDERING, known_defect, mutated_firmware, outcome, scenario, sweep

YARD = {
    "board": "esp32-c3",
    "duration": 3000.0,
    "field": {"nodes": 12, "width": 100.0, "height": 100.0},
    "sensor": {"kinds": ["bearing"], "bearing_sigma_deg": 5.0, "reach": 60.0},
    "target": {
        "motion": "waypoints",
        "start": [-45.0, -40.0],
        "speed": 1.2,
        "waypoints": [[0.0, -10.0], [10.0, 30.0], [45.0, 40.0]],
        "present": [20.0, 80.0],
    },
    "tracker": {"active": 4, "accel_sigma": 0.3, "max_speed": 3.0},
}
ROOM = {
    "period": 1.0,
    "field": {"nodes": 7, "width": 12.0, "height": 10.0},
    "sensor": {"kinds": ["rssi"], "driver": "beacon", "rssi_sigma_db": 3.0},
    "tracker": {"active": 4, "accel_sigma": 0.2, "max_speed": 2.0},
    "target": {"start": [-3.0, 0.0], "speed": 0.04},
    "duration": 150.0,
}


def on_ms(result, begin_s, end_s):
    """For each mote: how long its radio was on between those times."""
    total_ms = np.zeros(len(result.scenario.site))
    for time_ms, node, on in result.log.switches:
        total_ms[node] += (end_s * 1000 - np.clip(time_ms, begin_s * 1000, end_s * 1000)) * (
            1 if on else -1
        )
    return total_ms


def rounds_with(result, kind):
    heads = (frames.header(sent.frame) for sent in result.log.transmissions)
    return {head.round for head in heads if head.kind == kind}


def test_bids_are_taken_more_often_the_faster_the_target():
    taken = [len(rounds_with(outcome(target__speed=v), Kind.ANNOUNCE)) for v in (5.0, 20.0)]
    assert taken[0] <= 16 and 20 <= taken[1] < 50
    assert len(rounds_with(outcome(radio__longest_nap=0.0), Kind.ANNOUNCE)) == 50


def test_a_round_without_bids_is_over_long_before_its_deadline():
    result = outcome()
    plain = set(range(1, 51)) - rounds_with(result, Kind.ANNOUNCE)
    ends_ms = [
        sent.end_ms % 1000 for sent in result.log.transmissions if sent.end_ms // 1000 in plain
    ]
    assert len(plain) > 30 and max(ends_ms) < 65 < result.provision.schedule.announce_at


def test_without_drift_every_snapshot_is_on_its_second():
    for seed in range(3):
        result = outcome(seed=seed, tracker__start=None, target__speed=15.0)
        assert not (result.time % 1).any()


def test_the_emulators_clocks_wander_and_take_a_step():
    settings = scenario(faults=WANDERING | {"clock_drift": 0.0}).settings
    clocks = [Oscillator(settings, node, 0.5) for node in range(200)]
    early, late, later = ([c.drift(ms) for c in clocks] for ms in (24_000, 600_000, 1_200_000))
    assert np.mean(early) == pytest.approx(0, abs=0.0002)
    assert np.mean(late) == pytest.approx(0.003 / 2, abs=0.0003)
    assert np.std(np.subtract(later, late)) == pytest.approx(0.001 * np.sqrt(2), rel=0.15)


def test_learning_the_drift_shortens_wakes_and_misses_no_more_rounds(tmp_path):
    loaded = scenario(faults=WANDERING, duration=100.0)
    unlearnt = mutated_firmware(tmp_path, "drift", "self.synced_ms += span_ms", "error_ms = 0")
    learner, other = emulate(loaded), emulate(loaded, firmware_dir=unlearnt)
    assert on_ms(learner, 40, 100).sum() < 0.7 * on_ms(other, 40, 100).sum()
    assert len(learner.time) >= 99 and set(learner.track) == {1}
    assert Counter(lives[0]["role"] for lives in learner.accounts)[0] == 0  # nobody fell out


def test_a_large_step_in_temperature_is_survived():
    faults = {"temperature_step": {"at": 30.0, "drift": 0.01}}
    result = outcome(faults=faults, duration=80.0)
    assert len(result.time) >= 79 and set(result.track) == {1}
    assert on_ms(result, 60, 80).mean() / 20_000 < 0.035


@cache
def yard_days(seed, is_wandering=False, checks_in=False):
    more = {"faults": WANDERING if is_wandering else {}} | ({"health": {}} if checks_in else {})
    summary = run(load("rsns", seed=seed, overrides=YARD | more)).summary
    assert summary["estimates"] - summary["coasting"] >= 48
    return summary["modelled_life_days"]["shortest"]


@pytest.mark.parametrize(
    ("seeds", "is_wandering", "least_days"),
    [
        (range(1), False, 180),  # so that it gets no worse
        pytest.param(range(1), False, 200, marks=known_defect("191 days in this seed")),
        sweep(range(10), False, 200, marks=[known_defect("182 days")]),
        sweep(range(10), True, 200, marks=[known_defect("188 days")]),
    ],
)
def test_a_yard_that_is_crossed_now_and_then_lasts_200_days(seeds, is_wandering, least_days):
    days = np.mean([yard_days(seed, is_wandering) for seed in seeds])
    print(f"yard: {days:.0f} days")
    assert days >= least_days


@pytest.mark.parametrize(
    ("seeds", "most_share"),
    [
        (range(1), 0.1),  # so that it gets no worse
        pytest.param(range(1), 0.05, marks=known_defect("they cost 9% in this seed")),
        sweep(range(10), 0.05),
    ],
)
def test_check_ins_that_nobody_answers_cost_the_yard_under_a_twentieth(seeds, most_share):
    plain = np.mean([yard_days(seed, False) for seed in seeds])
    reporting = np.mean([yard_days(seed, False, True) for seed in seeds])
    print(f"yard: {plain:.0f} days, and {reporting:.0f} with check-ins")
    assert (1 - most_share) * plain <= reporting < plain


@pytest.mark.parametrize("name", ["desk", "trio"])
def test_check_ins_go_beside_rounds_and_reports(name):
    site = scenario(name, health__interval=2.0, sink={}, period=2.0, duration=12.0, field__nodes=15)
    result = emulate(site, "micropython32", tolerance=0.05)
    senders = {sent.sender for sent in result.log.transmissions if sent.frame[0] & 15 == 10}
    assert result.comparison.passed and len(senders) == 15 and result.summary["sink"]["delivered"]


def test_four_motes_keep_up_with_a_period_of_150_ms():
    summary = outcome("desk", period=0.15, field__nodes=4, duration=15.0).summary
    assert summary["filter"] == "imm" and summary["timing"]["late_frames"] == 0
    assert (summary["estimates"], summary["coasting"]) == (100, 0) and summary["rmse_m"] < 0.4


@pytest.mark.parametrize("seeds", [[0], pytest.param(range(10), marks=pytest.mark.sweep)])
def test_three_targets_keep_radios_on_for_17_percent_at_most(seeds):
    share = np.mean([outcome("trio", seed).summary["radio_on_share"] for seed in seeds])
    print(f"trio: radios on {share:.1%}")
    assert share <= 0.17


@pytest.mark.parametrize("faults", [{}, WANDERING], ids=["steady", "wandering"])
def test_a_beacon_site_sleeps_with_the_beacon_and_without(faults):
    settings = ROOM | {"faults": faults, "target": ROOM["target"] | {"present": [60.0, 999.0]}}
    result = emulate(load("desk", overrides=settings), tolerance=0.05)
    away, tracking = on_ms(result, 0, 60) / 60_000, on_ms(result, 80, 150) / 70_000
    print(f"away {away.max():.2%}, tracking {tracking.max():.1%}, found at {result.time[0]} s")
    assert away.max() <= 0.02 and tracking.max() <= (0.22 if faults else 0.2)  # wider guards
    assert 60 < result.time[0] <= 75 and len(result.time) >= 74
    assert result.summary["rmse_m"] < 1.5 and result.comparison.passed
    assert all(lives[0]["role"] for lives in result.accounts)  # late sleepers found it too


def test_the_beacon_sleeps_too_once_there_is_a_track():
    summary = run(load("desk", overrides=ROOM)).summary
    print(summary["beacon"])
    assert 0.1 < summary["beacon"]["radio_on_share"] < 0.4


def test_it_still_does_at_a_long_period():
    slow = {"period": 12.0, "duration": 420.0, "tracker.accel_sigma": 0.001, "target.speed": 0.01}
    assert run(load("desk", overrides=ROOM | slow)).summary["beacon"]["radio_on_share"] < 0.5


def test_a_radio_that_pings_would_jam_gets_a_note_and_no_beacon():
    summary = run(load("desk", overrides=ROOM | {"board": "rp2040", "duration": 15.0})).summary
    assert summary["beacon"] is None and "needs ESP-NOW" in summary["notes"][0]
    assert summary["estimates"] > 8


@pytest.mark.parametrize("seed", range(3))
def test_a_track_that_coasts_beside_another_on_drifting_clocks_is_still_understood(seed):
    result = outcome(
        "trio",
        seed,
        duration=30.0,
        field__nodes=14,
        targets__bike=None,
        targets__car__path__present=[0.0, 8.0],
        faults__clock_drift=0.01,
    )
    assert result.summary["coasting"] > 5 and result.summary["mote_counts"]["malformed"] == 0


def test_a_beacon_needs_rssi():
    with pytest.raises(InputError, match='needs "rssi"'):
        load("desk", overrides={"sensor.driver": "beacon"})


@known_defect("the shortest modelled life is 497 days")
def test_an_empty_yard_lasts_500_days(cli):
    options = [part for key, value in YARD.items() for part in ("--set", f"{key}={as_toml(value)}")]
    plan = json.loads(cli("plan", "rsns", *options, "--presence", 0, "--json")[1])
    assert plan["modelled_life_days"]["shortest"] > 500


def test_plan_gives_the_life_that_a_whole_run_does(cli, tmp_path):
    options = [part for key, value in YARD.items() for part in ("--set", f"{key}={as_toml(value)}")]
    days = {
        presence: json.loads(cli("plan", "rsns", *options, "--presence", presence, "--json")[1])[
            "modelled_life_days"
        ]
        for presence in (0, 0.1)
    }
    whole = run(load("rsns", overrides=YARD | {"duration": 600.0})).summary["modelled_life_days"]
    assert days[0.1]["median"] == pytest.approx(whole["median"], rel=0.2)
    assert (
        days[0.1]["shortest"] < days[0]["shortest"] < 27_000 / (3.3 * 0.13e-3) / 86_400
    )  # sleep alone
    assert cli("plan", "rsns", "--presence", 2)[0] == 2
    assert "may miss" in cli("plan", "desk", "--presence", 1, "--visit", 1)[2]
    always = json.loads(cli("plan", "desk", "--presence", 1, "--visit", 10, "--json")[1])
    assert always["modelled_life_days"]["shortest"] > 27_000 / (3.3 * 0.1) / 86_400  # never asleep


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)
