"""Several targets on the firmware: competing for motes, identities, and the windows of a period."""

import hashlib
import random
from itertools import pairwise

import numpy as np
import pytest

from motetrack.emulator.air import Transmission
from motetrack.provision import provision
from motetrack.report.decoding import decode
from motetrack.runs.running import emulate
from motetrack_hil import frames
from support import SEEDS, known_defect, mutated_firmware, outcome, rms, scenario, sweep

TRIO = ("van", "car", "bike")
TOGETHER_S = 30.0
CROSSING = {"targets__north__path__heading_deg": -22.0, "targets__south__path__heading_deg": 22.0}
GRAZING = {
    "targets__north__path__start": [-250.0, 20.0],
    "targets__south__path__start": [-250.0, -20.0],
    "targets__north__path__heading_deg": -4.6,
    "targets__south__path__heading_deg": 4.6,
}
SHORT_RANGES = {
    "field__nodes": 200,
    "field__width": 700.0,
    "field__height": 500.0,
    "sensor__kinds": ["range"],
    "sensor__range_sigma": 1.0,
    "sensor__reach": 90.0,
    "radio__range": 200.0,
    "tracker__active": 4,
}
COLD = {"tracker__start": None}


def while_together(results, name, values="error"):
    return rms(
        np.concatenate(
            [getattr(r, values)[(r.target == name) & (r.time <= TOGETHER_S)] for r in results]
        )
    )


def is_held_throughout(result, share=1.0):
    return all(
        target["tracked_share"] >= share and target["identity_switches"] == 0
        for target in result.summary["targets"].values()
    )


def messages(result):
    return list(decode(((sent.start_ms, sent.frame) for sent in result.log.transmissions), None))


@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_three_targets_travel_together_part_and_cross(loss):
    result = emulate(scenario("trio", radio__loss=loss), tolerance=0.05)
    paths = [result.scenario.truths[name] for name in TRIO]
    spans = [np.ptp([path.at(time)[1] for path in paths]) for time in (30.0, 50.0, 66.0, 80.0)]
    assert spans == pytest.approx([20, 220, 0, 280], abs=0.01)
    assert result.comparison.passed, result.comparison.first_failure
    assert result.comparison.checked["choice of target"] > 100
    assert is_held_throughout(result) and result.summary["tracks"] == 3
    assert result.error.max() < 60 and rms(result.error) < 1.3 * rms(result.sigma)
    assert set(result.time.round()) == set(np.arange(1.0, 81.0))
    assert (
        np.abs(result.time - result.time.round()).max()
        <= 2 * result.provision.schedule.slot_ms / 1000
    )


@pytest.mark.parametrize(
    ("loss", "seeds", "duration"),
    [(0.0, range(3), TOGETHER_S), sweep(0.0, SEEDS, 80.0), sweep(0.1, SEEDS, 80.0)],
)
def test_the_more_important_target_errs_less_while_they_compete(loss, seeds, duration):
    results = [outcome("trio", seed, radio__loss=loss, duration=duration) for seed in seeds]
    errors = [while_together(results, name) for name in TRIO]
    print(f"loss {loss}: side by side {np.round(errors, 2)} m")
    assert all(is_held_throughout(result) for result in results)
    assert errors == sorted(errors)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(SEEDS, marks=pytest.mark.sweep)])
def test_it_is_importance_that_decides_and_not_the_place_in_the_row(seeds):
    turned = {"targets__van__importance": 10, "targets__bike__importance": 30}
    results = [outcome("trio", seed, duration=TOGETHER_S, **turned) for seed in seeds]
    errors, sigmas = (
        [while_together(results, name, values) for name in TRIO] for values in ("error", "sigma")
    )
    print(f"van least important: {np.round(errors, 2)} m")
    assert sigmas == sorted(sigmas, reverse=True)
    assert errors[2] < errors[0]


def test_a_group_that_loses_a_member_refills_and_one_that_loses_its_leader_goes_on():
    result = outcome("trio", duration=TOGETHER_S, targets__van__importance=20)
    heard = messages(result)
    rosters = {(m["track"], m["round"], m["kind"]): m for m in heard if "members" in m}
    leavers = [m for m in heard if m.get("leaving") and 1 < m["round"] < TOGETHER_S]
    leaders = refilled = 0
    for share in leavers:
        track, number = share["track"], share["round"]
        commit = rosters[track, number, "COMMIT"]
        assert share["from"] not in rosters.get((track, number, "ANNOUNCE"), commit)["members"][1:]
        soon = [
            rosters.get((track, number + n, "COMMIT"), commit) for n in range(4)
        ]  # bids may wait
        refilled += (
            any(len(r["members"]) == 5 for r in soon) and share["from"] not in commit["members"]
        )
        if (
            rosters[track, number - 1, "COMMIT"]["members"][0]
            == share["from"]
            != commit["members"][0]
        ):
            leaders += 1
            assert rosters[track, number + 1, "COMMIT"]["from"] == commit["members"][0]
    assert leaders >= 3 and refilled >= 0.9 * len(leavers) >= 10


def test_each_track_keeps_to_its_own_window_on_drifting_clocks():
    drifting = {"faults__clock_drift": 0.01, "faults__clock_spread_ms": 1 << 29}
    result = outcome("trio", duration=60.0, field__nodes=30, **drifting)
    rounds = {}
    for sent in result.log.transmissions:
        head = frames.header(sent.frame)
        if head.kind < frames.Kind.HELLO:
            rounds.setdefault((head.round, head.track), []).append(sent)
    spans = sorted((sent[0].start_ms, sent[-1].end_ms) for sent in rounds.values())
    assert len(spans) >= 175 and is_held_throughout(result, 0.95)
    assert all(end <= start for (_, end), (start, _) in pairwise(spans))


def test_each_track_has_a_period_of_its_own():
    zigzag = [[-400.0 + 4 * step, 200.0 + 8 * (step % 2)] for step in range(1, 40)]
    swerving = {"motion": "waypoints", "start": [-400.0, 200.0], "speed": 10.0, "waypoints": zigzag}
    loaded = scenario(
        "trio",
        duration=20.0,
        board="ideal",
        field__nodes=20,
        targets__bike=None,
        targets__car__path=swerving,
        sensor__kinds=["range"],
        sensor__range_sigma=0.05,
        tracker__accel_sigma=20.0,
        tracker__filter="ekf",
        tracker__min_period=0.25,
    )
    result = emulate(loaded, tolerance=0.05)
    straight, swerves = (np.diff(result.time[result.target == name]) for name in ("van", "car"))
    assert result.comparison.passed, result.comparison.first_failure
    assert set(straight) == {1} and (swerves < 1).sum() >= 8
    assert set(np.round(swerves / 0.25, 6)) <= {1, 2, 3, 4}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("labelled", [True, False])
def test_tracks_begin_and_end_independently(labelled, seed):
    result = outcome(
        "pair",
        seed,
        duration=45.0,
        sensor__labelled=labelled,
        targets__north__path__present=[0.0, 20.0],
        targets__south__path__present=[10.0, 99.0],
        tracker__lost_after=5.0,
    )
    north, south = (result.time[result.track == track] for track in (1, 2))
    assert result.summary["tracks"] == 2 and result.summary["tracks_lost"] == 1
    ends_by = 26 if labelled else 35  # until then it may be fed detections of the other
    assert north[0] == 1 and 20 < north[-1] <= ends_by and 10 < south[0] <= 20 and south[-1] == 45
    assert set(result.target[result.track == 2]) == {"south"} and result.error[-1] < 20


def test_four_tracks_report_to_the_sink_by_name(cli, tmp_path):
    fourth = "targets.bus.path={start=[0.0,300.0],speed=5.0}"
    settings = (fourth, "period=2", "duration=40", "field.nodes=30", "sink.wake_interval=2")
    options = [part for setting in settings for part in ("--set", setting)]
    assert cli("compare", "trio", *options, "--out", tmp_path)[0] == 0
    rows = np.genfromtxt(tmp_path / "sink.csv", delimiter=",", names=True, dtype=None)
    truths = scenario(
        "trio", period=2.0, targets__bus__path={"start": [0.0, 300.0], "speed": 5.0}
    ).truths
    for name in (*TRIO, "bus"):
        own = rows[rows["target"] == name]
        misses = np.column_stack([own["x"], own["y"]]) - truths[name].at(own["time"])
        assert len(own) >= 17 and np.linalg.norm(misses, axis=1).max() < 60


@pytest.mark.parametrize(
    ("overrides", "runs"),
    [
        ({}, 2),
        ({"radio__loss": 0.1}, 1),
        (COLD, 2),
        (COLD | SHORT_RANGES, 1),
        sweep({}, 100),
        sweep({"radio__loss": 0.1}, 40),
        sweep(COLD, 100),
        sweep(COLD | SHORT_RANGES, 40),
    ],
)
def test_unlabelled_targets_200_m_apart_keep_their_identities(overrides, runs):
    share = 0.5 if "tracker__start" in overrides else 1.0  # finding them takes some seconds
    kept = [is_held_throughout(outcome("pair", seed, **overrides), share) for seed in range(runs)]
    print(f"{overrides}: kept in {sum(kept)} of {runs}")
    assert sum(kept) >= 0.95 * runs


@pytest.mark.parametrize(
    ("overrides", "most", "runs"),
    [(CROSSING, 0.1, 2), sweep(CROSSING, 0.1, 40), sweep(GRAZING, 0.6, 40)],
    ids=["short", "44 degrees", "9 degrees"],
)
def test_the_rate_of_switches_where_unlabelled_targets_cross(overrides, most, runs):
    results = [outcome("pair", seed, score_cutoff=20.0, **overrides) for seed in range(runs)]
    switches = np.array([result.summary["gospa"]["identity_switches"] for result in results])
    print(f"switches in {np.count_nonzero(switches)} runs of {runs}, {switches.mean():.2f} a run")
    assert np.mean(switches > 0) <= most


ASTRAY = known_defect("a third track coasts off its target at the end in 1 seed of 30")
APART_AT_800 = known_defect("two groups out of earshot keep one target in 2 seeds of 30")
APART_AT_500 = known_defect("two groups, mostly out of earshot, keep one target in 11 seeds of 30")


@pytest.mark.parametrize(
    ("radio_range", "seeds"),
    [
        (None, range(2)),
        (800.0, range(2)),
        pytest.param(500.0, range(2), marks=APART_AT_500),
        sweep(None, range(30), marks=[ASTRAY]),
        sweep(800.0, range(30), marks=[APART_AT_800]),
        sweep(500.0, range(30), marks=[APART_AT_500]),
    ],
)
def test_a_second_track_on_one_target_ends(radio_range, seeds):
    """While the site is cut in two, each half founds tracks of its own."""
    cut = [{"nodes": list(range(1, 13)), "during": [0.0, 14.0]}]
    small = {"field__nodes": 25, "tracker__tracks": 3, "sensor__kinds": ["range"], "duration": 40.0}
    more = {"faults__partitions": cut, "radio__range": radio_range}
    results = [outcome("pair", seed, **small, **COLD, **more) for seed in seeds]
    assert any(result.summary["tracks"] > 2 for result in results)
    left = [np.count_nonzero(result.time > 39.5) for result in results]
    assert left == [2] * len(seeds)


def test_two_unlabelled_tracks_in_one_window_move_apart_and_keep_their_identities():
    """They are founded out of each other's earshot, so some seeds give both the same window."""
    for seed in SEEDS:
        approaching = (
            COLD
            | SHORT_RANGES
            | CROSSING
            | {
                "targets__north__path__start": [-200.0, 220.0],
                "targets__south__path__start": [-200.0, -220.0],
                "targets__north__path__heading_deg": -45.0,
                "targets__south__path__heading_deg": 45.0,
            }
        )
        result = outcome("pair", seed, duration=40.0, **approaching)
        windows = {}
        for message in messages(result):
            if message.get("round") and "windows" in message:
                windows.setdefault(message["track"], []).append(message["windows"][1])
        if len(windows) == 2 and len({each[0] for each in windows.values()}) == 1:
            assert {each[-1] for each in windows.values()} == {0, 1}
            assert is_held_throughout(result, 0.6)
            return
    pytest.fail("no seed put both tracks in one window")


@pytest.mark.parametrize(
    ("name", "module", "old", "new", "quantity"),
    [
        ("trio", "priority", "config.importance[peer.index] -", "0 -", "choice of target"),
        ("trio", "distances", "ln(length | 1) - ln(sigma)", "ln(length | 1)", "choice of target"),
        ("pair", "assignment", "self.bonus - nis", "self.bonus + nis", "assignment"),
    ],
    ids=["importance ignored", "plain distance", "farthest neighbour"],
)
def test_compare_catches_a_planted_fault(tmp_path, name, module, old, new, quantity):
    planted = mutated_firmware(tmp_path, module, old, new)
    result = emulate(scenario(name, duration=12.0), "cpython", tolerance=0.05, firmware_dir=planted)
    assert result.comparison.first_failure.quantity == quantity


def test_a_site_member_that_sends_nonsense_crashes_nobody():
    """Frames with the right key, but with words cut, added or changed."""
    loaded = scenario("pair", duration=12.0, field__nodes=12, tracker__active=3, **COLD)
    key, dice, sent = bytes.fromhex(provision(loaded).shared["key"]), random.Random(1), []

    def eavesdrop(time_ms, node, happening):
        if isinstance(happening, Transmission):
            sent.append(happening.frame)

    def pester(network):
        for _ in range(400 * bool(sent)):
            frame = dice.choice(sent)
            body = bytearray(frame[frames.HEADER_BYTES : -frames.TAG_BYTES])
            at = dice.choice([len(body) - 1, dice.randrange(len(body))])
            body[at : at + dice.choice([0, 1, 99])] = dice.randbytes(dice.randrange(4))
            stamp = network.now_ms.to_bytes(5, "little")
            signed = frame[: frames.HEADER_BYTES - 5] + stamp + body
            network.inject(dice.randrange(12), signed + hashlib.sha256(key + signed).digest()[:4])

    result = emulate(loaded, "micropython32", observers=[eavesdrop], after_period=pester)
    assert result.stopped is None
    assert result.summary["mote_counts"]["malformed"] > 1000
