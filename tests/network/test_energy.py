"""Sleep, the ledger, batteries, and the rules that save energy."""

import numpy as np
import pytest

from motetrack import load
from motetrack.emulator.batteries import Batteries
from motetrack.runs.running import emulate
from motetrack_hil import frames
from support import (
    SEEDS,
    SITE_TOML,
    mutated_firmware,
    outcome,
    rms,
    scenario,
    sweep,
    write_site,
)

SMALL_FIELD = {"field__nodes": 200, "field__width": 450.0, "field__height": 450.0, "sink": None}


@pytest.mark.parametrize("seeds", [range(3), sweep(SEEDS)])
@pytest.mark.parametrize(("start", "most_share"), [("truth", 0.035), (None, 0.07)])
def test_radios_are_mostly_off_at_no_cost_in_accuracy(seeds, start, most_share):
    sleeping = [outcome(seed=seed, tracker__start=start) for seed in seeds]
    awake = [outcome(seed=seed, tracker__start=start, radio__longest_nap=0.0) for seed in seeds]
    share = np.mean([result.summary["radio_on_share"] for result in sleeping])
    errors = [np.concatenate([r.error for r in results]) for results in (sleeping, awake)]
    ratio = rms(errors[0]) / rms(errors[1])
    print(f"radios on {share:.2%}, error {ratio:.3f} times that of motes that never sleep")
    assert awake[0].summary["radio_on_share"] == 1
    assert share <= most_share and max(result.time[0] for result in sleeping) <= 4
    assert ratio <= (1.05 if len(seeds) > 10 else 1.4)  # a few runs differ by which motes served


def test_with_no_target_radios_only_offer_to_relay():
    nobody = {"tracker__start": None, "target__present": [0.0, 0.0]}
    assert outcome(**nobody).summary["radio_on_share"] == 0
    relays_ms = outcome(**nobody, sink={}).energy.state_ms[1:]
    print(f"{relays_ms[:, 1:].sum() / relays_ms.sum():.2%} with a sink")
    assert 0.01 < relays_ms[:, 1:].sum() / relays_ms.sum() <= 0.02


def test_farther_motes_sleep_longer():
    result = outcome()
    distance = np.linalg.norm(result.scenario.site.position - result.state[25, :2], axis=1)
    wakes = np.bincount([switch.node for switch in result.log.switches if switch.on])
    assert wakes[distance > 900].max() <= 6 and wakes[distance < 250].min() >= 13


def test_the_period_that_a_refusal_names_is_the_shortest_that_runs(cli):
    shortest = float(cli("run", "rsns", "--set", "period=0.04")[2].split()[-2])
    assert cli("run", "rsns", "--set", "duration=2", "--set", f"period={shortest}")[0] == 0
    assert cli("run", "rsns", "--set", f"period={shortest - 0.001:.3f}")[0] == 2
    assert (
        cli("run", "rsns", "--set", "duration=2", "--set", "period=0.1", "--set", "board=ideal")[0]
        == 0
    )


@pytest.mark.parametrize(
    "overrides", [{}, {"board": "mica2", "period": 2.0, "sink": {}, "tracker__start": None}]
)
def test_each_ledger_adds_up_and_matches_a_meter_outside_the_mote(overrides):
    loaded = scenario(**overrides)
    meter = Batteries(loaded)
    result = emulate(loaded, observers=[meter])
    assert (result.energy.state_ms.sum(axis=1) == result.elapsed_ms).all()
    np.testing.assert_allclose(
        result.energy.state_j.sum(axis=1), meter.board_model_j(result.elapsed_ms), rtol=0.005
    )


def test_a_case_worked_on_paper(tmp_path):
    """Two ESP32s that compute for free, and one snapshot at 500 ms.

    The second starts its radio at 450 and listens from 500. It sends its share (1 ms), and hears
    the leader's share (1 ms), announcement (2 ms) and commit (2 ms), after which it sleeps.
    """
    toml = SITE_TOML.replace("active = 3", "active = 2")
    site = write_site(tmp_path, toml, {"a": (0, 0), "b": (20, 0)})
    result = emulate(
        load(site, overrides={"duration": 0.5, "faults.cpu_slowdown": 0, "tracker.filter": "ekf"})
    )
    commit = result.log.transmissions[-1]
    listening = commit.end_ms - 500 - 1 - 5
    asleep = 450 + result.elapsed_ms - commit.end_ms
    second = 1 - commit.sender
    assert result.energy.state_ms[second].tolist() == [asleep, 50, listening, 5, 1]
    millicoulombs = (0.8 * asleep + 90 * 50 + 115 * (listening + 5) + 240 * 1 + 44 * 2) / 1000
    assert result.energy.state_j[second].sum() == pytest.approx(3.3 * millicoulombs / 1000)


def test_motes_run_down_and_die_and_the_track_goes_on():
    result = outcome(battery__capacity_j=1.3)
    assert result.summary["flat_batteries"] >= 5 and len(result.time) >= 48
    for node, time in result.deaths_s.items():
        assert result.energy.state_j[node].sum() <= 1.3 + 0.35  # at most a period late
        assert all(
            sent.start_ms <= 1000 * time for sent in result.log.transmissions if sent.sender == node
        )


def test_no_mote_dies_before_its_battery_is_spent():
    result = outcome(battery__capacity_j=1.3)
    assert min(result.energy.state_j[node].sum() for node in result.deaths_s) >= 1.3


def test_the_whole_protocol_fits_a_mica2s_frames():
    result = outcome(
        "sink",
        board="mica2",
        tracker__filter="ekf",
        tracker__start=None,
        duration=80.0,
        **SMALL_FIELD | {"sink": {"at": [-150.0, -150.0], "tolerance": 10.0}},
    )
    kinds = {frames.header(sent.frame).kind for sent in result.log.transmissions}
    assert kinds == {kind for kind in frames.Kind if kind <= frames.Kind.ACK} - {frames.Kind.PING}
    assert max(len(sent.frame) for sent in result.log.transmissions) == 28
    assert result.summary["rmse_m"] < 4
    assert result.summary["sink"]["delivered"] >= result.summary["sink"]["reports"] - 2 >= 2


@pytest.mark.parametrize(("duration", "seeds"), [(12.0, [0]), sweep(120.0, range(3))])
def test_the_adaptive_period_saves_most_of_the_energy_and_keeps_the_track(duration, seeds):
    adaptive = [outcome("astt", seed, duration=duration) for seed in seeds]
    fixed = [
        outcome("astt", seed, duration=duration, period=0.1, tracker__min_period=None)
        for seed in seeds
    ]
    joules = [
        np.mean([r.summary["distance_model_energy_j"] for r in rs]) for rs in (adaptive, fixed)
    ]
    print(
        f"{joules[0]:.3f} J against {joules[1]:.3f} J; mean period "
        f"{duration / np.mean([len(r.time) for r in adaptive]):.3f} s"
    )
    print(
        "RMSE", *(f"{rms(np.concatenate([r.error for r in rs])):.2f} m" for rs in (adaptive, fixed))
    )
    assert joules[0] <= 0.3 * joules[1]
    assert all(set(r.track) == {1} and r.time[-1] >= duration - 0.5 for r in adaptive)
    assert all(np.median(result.error) < 0.1 for result in adaptive)


def test_the_period_shortens_at_a_turn_as_the_reference_says():
    turn = {
        "motion": "waypoints",
        "start": [100.0, 100.0],
        "speed": 4.0,
        "waypoints": [[120.0, 100.0], [80.0, 102.0]],
    }
    result = emulate(
        scenario("astt", target=turn, duration=14.0, tracker__filter="imm"), tolerance=0.05
    )
    assert result.comparison.passed, result.comparison.first_failure
    assert result.comparison.checked["period"] > 20 and result.comparison.checked["election"] > 20
    steps = np.diff(result.time)
    assert steps[:8].min() > 0.45 and steps[9:].min() < 0.35 and steps[-3:].min() > 0.45


def first_death_s(seed, election, capacity_j):
    """Section 7.3.3 of the thesis: batteries of up to 1 J, and a target that bounces about."""
    corners = np.random.default_rng(seed).uniform(0, 300, (200, 2))
    corners[np.arange(200), np.arange(200) % 2] = 300 * (np.arange(200) // 2 % 2)
    settings = {"battery__capacity_j": capacity_j, "battery__spread": 1.0, "duration": 1800.0}
    loaded = scenario(
        "astt", seed, tracker__election=election, target__waypoints=corners.tolist(), **settings
    )
    meter = Batteries(loaded)

    def stop_at_a_death(network):
        if meter.newly_flat(network.now_ms):
            raise KeyboardInterrupt

    return emulate(loaded, observers=[meter], after_period=stop_at_a_death).elapsed_ms / 1000


@pytest.mark.parametrize(("seeds", "capacity_j"), [(range(2), 0.1), sweep(range(8), 1.0)])
def test_energy_aware_election_delays_the_first_death(seeds, capacity_j):
    aware, central = (
        np.mean([first_death_s(seed, election, capacity_j) for seed in seeds])
        for election in ("adaptive", 1.0)
    )
    print(f"first death at {aware:.0f} s against {central:.0f} s: {aware / central:.2f} times")
    assert aware > central


def test_the_election_passes_the_lead_to_fuller_batteries():
    charges = []
    for election in ("adaptive", 1.0):
        result = outcome(tracker__election=election, battery__spread=0.9, duration=20.0)
        charges.append(
            np.mean([Batteries(result.scenario).gauge(s.leader) for s in result.estimates])
        )
    assert charges[0] > 1.2 * charges[1]


@pytest.mark.parametrize("seeds", [range(2), sweep(range(10))])
def test_sac_hands_off_less_than_choosing_the_nearest(seeds):
    brisk = SMALL_FIELD | {"target__speed": 4.5, "target__start": [-170.0, -80.0], "duration": 70.0}
    counts = [
        sum(
            outcome("sink", seed, tracker__selector=name, **brisk).summary["hand_offs"]
            for seed in seeds
        )
        for name in ("sac", "nearest")
    ]
    print(f"{counts[0]} hand-offs against {counts[1]}")
    assert counts[0] <= 0.8 * counts[1]


def test_the_group_grows_and_shrinks_to_its_goal():
    loose, tight = (outcome(tracker__accuracy=goal, tracker__active=12) for goal in (5.5, 4.3))
    assert loose.summary["mean_active"] + 2 < tight.summary["mean_active"]
    for result, goal in ((loose, 5.5), (tight, 4.3)):
        assert np.median(result.sigma[25:]) <= 1.01 * goal


def test_a_price_on_swaps_makes_fewer_and_weak_batteries_are_spared():
    fast = {"target__speed": 20.0, "battery__spread": 0.9}
    plain = outcome(**fast)
    assert (
        outcome(tracker__swap_gain=0.03, **fast).summary["hand_offs"]
        < 0.7 * plain.summary["hand_offs"]
    )
    charge = Batteries(plain.scenario).gauge
    sparing = outcome(tracker__spare_batteries=True, **fast)
    means = [np.mean([charge(n) for s in r.estimates for n in s.active]) for r in (plain, sparing)]
    assert means[1] > 1.1 * means[0]


@pytest.mark.parametrize(
    ("module", "old", "new", "overrides", "quantity"),
    [
        ("pacing", "if net < total else ONE", "if net < total >> 1 else 0", {}, "period"),
        ("election", "fitness > best_fitness", "seat == 1", {}, "election"),
        ("distances", "dy = mul(dy, cosine) - mul(dx, sine)", "dy = dx", {}, "added value"),
        (
            "sizing",
            "< config.goal:",
            "< config.goal or True:",
            {"tracker__accuracy": 1.0, "tracker__active": 6},
            "decision",
        ),
        (
            "forwarding",
            ">= self.station.config.tolerance",
            ">= 1",
            {"sink__tolerance": 5.0},
            "report",
        ),
    ],
)
def test_compare_covers_each_rule(tmp_path, module, old, new, overrides, quantity):
    loaded = scenario("astt", duration=3.0, field__nodes=200, **overrides)
    planted = mutated_firmware(tmp_path, module, old, new)
    assert emulate(loaded, "cpython", tolerance=0.05).comparison.passed
    assert (
        emulate(
            loaded, "cpython", tolerance=0.05, firmware_dir=planted
        ).comparison.first_failure.quantity
        == quantity
    )
