"""Tracks held to their targets: ghosts, mirror images, orphans, and seats without readings."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from motetrack import load
from motetrack.evaluation import lapses
from motetrack.evaluation.lapses import Kind
from motetrack.report.terminal import result_lines
from motetrack.runs.cases import Case
from motetrack.runs.running import Emulation, emulate
from motetrack_hil.records import Status
from support import known_defect, outcome, scenario, sweep, write_site

MANY = range(5000, 5200)


def walking(start, speed, heading_deg=0.0, **more):
    return {"path": {"start": start, "speed": speed, "heading_deg": heading_deg, **more}}


def crowd(seed, nodes=14):
    """Three walkers whose ranges carry no labels."""
    return Case(
        {
            "format": 1,
            "seed": seed,
            "period": 1.0,
            "duration": 40.0,
            "field": {"nodes": nodes, "width": 40.0, "height": 30.0},
            "targets": {
                "a": walking([-15.0, -10.0], 0.7),
                "b": walking([15.0, 0.0], 0.7, 180.0),
                "c": walking([-15.0, 10.0], 0.7),
            },
            "sensor": {"kinds": ["range"], "range_sigma": 0.2, "labelled": False},
            "tracker": {"active": 4, "accel_sigma": 0.2, "max_speed": 2.0},
        }
    ).load()


def corridor(seed, spacing_m=5.0, width_m=3.0):
    """Motes on alternate walls, each deaf for a fifth of the time."""
    return Case(
        {
            "format": 1,
            "seed": seed,
            "period": 1.0,
            "duration": 18 * spacing_m,
            "target": {"start": [2.0, width_m / 2], "speed": 1.0},
            "sensor": {"kinds": ["range"], "range_sigma": 0.1, "reach": 2.4 * spacing_m},
            "tracker": {"active": 4, "accel_sigma": 0.3, "max_speed": 2.0},
            "radio": {"range": 5 * spacing_m},
            "faults": {"burst_share": 0.2, "burst_length": 5.0},
        },
        {str(n + 1): [n * spacing_m, (n + 1) % 2 * width_m] for n in range(21)},
    ).load()


@pytest.mark.parametrize(
    ("site", "seeds", "least_held"),
    [
        (crowd, range(5000, 5003), 0.7),
        (corridor, range(5000, 5008), 0.87),
        sweep(crowd, MANY, 0.7),
        sweep(corridor, MANY, 0.87),
    ],
)
def test_false_and_doubled_tracks_are_rare(site, seeds, least_held):
    """Firmware that did not guard against them held these targets for 69% and 87% of the time."""
    false = doubled = held = 0
    for seed in seeds:
        run = emulate(loaded := site(seed))
        false += any(lapses.false_tracks(loaded, run.log))
        doubled += any(lapses.doubled_tracks(loaded, run.log, run.elapsed_ms))
        held += lapses.held_share(loaded, run.log, run.elapsed_ms) / len(seeds)
    print(f"{site.__name__}: false in {false}, doubled in {doubled}, held {held:.1%}")
    assert false <= 0.01 * len(seeds) and doubled <= 0.05 * len(seeds) and held >= least_held


ORPHANS = known_defect(
    "in 11 seeds of 100 the first target's track is still there 20 s after it has left; in "
    "another, the newcomer's own track is up to 7 sigmas off for 7 s"
)


@functools.cache
def one_leaves_as_another_comes(seed):
    """The newcomer's wait, the orphan's life, and how long each false track lasts."""
    run = outcome(
        "pair",
        seed,
        duration=45.0,
        field__nodes=16,
        tracker__active=4,
        targets__north__path__present=[0.0, 20.0],
        targets__south__path__present=[10.0, 99.0],
    )
    return (
        run.time[run.target == "south"].min(initial=np.inf) - 10,
        run.time[run.track == 1].max() - 20,
        [lapse.span_s for lapse in lapses.false_tracks(run.scenario, run.log)],
    )


@pytest.mark.parametrize("seeds", [range(5000, 5003), sweep(range(5000, 5100))])
def test_a_newcomer_is_found_and_no_false_track_lasts(seeds):
    waits_s, orphans_s, false_s = zip(*map(one_leaves_as_another_comes, seeds), strict=True)
    print(f"found in {np.unique(np.round(waits_s), return_counts=True)}")
    print("orphans last:", np.unique(np.round(orphans_s), return_counts=True))
    print("false tracks:", {seed: own for seed, own in zip(seeds, false_s, strict=True) if own})
    assert np.mean(np.array(waits_s) < 6.1) >= 0.95
    lost_after = scenario("pair").settings.tracker.lost_after
    assert all(span_s < lost_after for own in false_s for span_s in own)


@pytest.mark.parametrize("seeds", [range(5000, 5003), sweep(range(5000, 5100), marks=[ORPHANS])])
def test_an_orphan_ends_and_no_track_is_false_meanwhile(seeds):
    _, orphans_s, false_s = zip(*map(one_leaves_as_another_comes, seeds), strict=True)
    assert max(orphans_s) < 20.1 and not any(false_s)


def pair_of_ranges(start, heading_deg, **tracker):
    """The third mote is out of reach."""
    return Case(
        {
            "format": 1,
            "period": 1.0,
            "duration": 10.0,
            "target": {"start": start, "speed": 1.0, "heading_deg": heading_deg},
            "sensor": {"kinds": ["range"], "range_sigma": 0.1, "reach": 20.0},
            "tracker": {"active": 3, "accel_sigma": 0.3, "start": "truth", **tracker},
        },
        {"a": [0.0, 0.0], "b": [10.0, 0.0], "far": [5.0, 60.0]},
    ).load()


@pytest.mark.parametrize("name", ["ekf", "imm"])
def test_two_ranges_are_fused_only_while_the_side_of_their_line_is_sure(name):
    leaving, crossing = (
        emulate(pair_of_ranges([5.0, 7.0], heading_deg, filter=name), tolerance=0.05)
        for heading_deg in (90.0, -90.0)
    )
    assert leaving.comparison.passed and crossing.comparison.passed
    assert leaving.summary["coasting"] == 0
    is_coasting = np.array([s.status is Status.COASTING for s in crossing.estimates])
    assert not is_coasting[:2].any() and is_coasting[6:].all()
    assert (crossing.error < 3 * crossing.sigma).all()


def test_one_range_across_the_corridor_outweighs_three_along_its_wall():
    """The walker turns back just short of the wall, and the prediction goes through it."""
    nodes = {"a": [0.0, 3.0], "b": [10.0, 3.0], "c": [20.0, 3.0], "across": [15.0, 0.0]}
    zigzag = [[6.0 + 2 * step, 2.7 - 2.2 * (step % 2)] for step in range(7)]
    target = {"motion": "waypoints", "start": [4.0, 0.5], "speed": 1.0, "waypoints": zigzag}
    for seed in range(10):
        settings = {
            "format": 1,
            "seed": seed,
            "period": 1.0,
            "duration": 20.0,
            "target": target,
            "sensor": {"kinds": ["range"], "range_sigma": 0.1},
            "tracker": {"active": 4, "accel_sigma": 0.8, "filter": "ekf", "start": "truth"},
        }
        run = emulate(site := Case(settings, nodes).load(), tolerance=0.05)
        assert run.comparison.passed, run.comparison.first_failure
        assert not any(lapses.false_tracks(site, run.log)), seed


def test_an_area_settles_the_side():
    area = [[-5.0, 0.0], [15.0, 0.0], [15.0, 70.0], [-5.0, 70.0]]
    run = emulate(pair_of_ranges([0.5, 1.0], 0.0, area=area))
    assert run.summary["coasting"] == 0 and run.rmse_m < 1


def test_a_leader_that_goes_deaf_does_not_take_the_track_with_it():
    site = scenario("desk", duration=30.0, target__speed=0.05)
    with Emulation(site, tolerance=0.05) as emulation:
        emulation.run_until(5300)
        deaf, air = emulation.log.snapshots[-1].leader, emulation.network.air
        deliveries = air.deliveries
        air.deliveries = lambda sent: (each for each in deliveries(sent) if each[0] != deaf)
        emulation.run_until(30_000)
        run = emulation.finish()
    assert run.comparison.passed, run.comparison.first_failure
    assert run.summary["tracks"] == 1 and run.summary["tracks_lost"] == 0
    assert all(s.leader != deaf and len(s.active) > 2 for s in run.estimates if s.time_ms > 5600)


def test_the_last_mote_alive_gives_its_track_up():
    site = scenario("desk", duration=20.0)
    survivor = emulate(site).estimates[5].leader + 1
    deaths = [{"node": node, "at": 3.3} for node in range(1, 7) if node != survivor]
    run = emulate(scenario("desk", duration=20.0, faults__deaths=deaths), tolerance=0.05)
    assert run.comparison.passed, run.comparison.first_failure
    assert run.summary["tracks_lost"] == 1 and run.time[-1] < 3.3 + 9 * site.settings.period


def test_a_mote_whose_sensor_is_dead_gives_up_its_seat():
    site = scenario("desk", duration=60.0, target__speed=0.0)
    seated = np.bincount([node for s in emulate(site).estimates for node in s.active])
    dead = int(seated.argmax())
    with Emulation(site, tolerance=0.05) as emulation:
        emulation.network.injected = lambda node: np.full(3, np.nan) if node == dead else None
        emulation.run_until(60_000)
        run = emulation.finish()
    assert run.comparison.passed, run.comparison.first_failure
    late = [dead in s.active for s in run.estimates[len(run.estimates) // 4 :]]
    assert seated[dead] > 0.9 * len(run.estimates) and np.mean(late) < 0.3


def test_the_error_says_which_estimates_it_leaves_out(tmp_path):
    assert emulate(load(write_site(tmp_path))).summary["false_tracks"]["estimates"] == 0
    truth = tmp_path / "truth.csv"  # the walker leaves at 10 s, and the readings go on until 20
    truth.write_text("\n".join(truth.read_text().splitlines()[:21]))
    run = emulate(load(tmp_path))
    assert run.summary["false_tracks"] == {"estimates": 20, "tracks": [1]}
    assert "the error leaves out 20 estimates" in dict(result_lines(run))["false tracks"]


def moved(snapshot, by_m):
    mean = snapshot.estimate.mean + np.array([by_m, 0, 0, 0])
    return replace(snapshot, estimate=snapshot.estimate._replace(mean=mean))


@pytest.mark.parametrize(
    ("spoil", "kinds"),
    [
        (lambda all_: all_, []),
        (lambda all_: [moved(s, 9 * (8 <= n < 10)) for n, s in enumerate(all_)], []),
        (lambda all_: [moved(s, 9 * (8 <= n < 11)) for n, s in enumerate(all_)], [Kind.FALSE]),
        (lambda all_: [*all_, *(replace(s, track=2) for s in all_[20:])], [Kind.DOUBLED]),
        (lambda all_: all_[:-6], [Kind.SILENT]),
        (lambda all_: [*all_[:5], replace(all_[5], status=Status.LOST)], [Kind.MISSING]),
    ],
)
def test_each_lapse_is_found_in_a_log_that_is_spoilt(spoil, kinds):
    run = emulate(site := load("desk", overrides={"duration": 20.0, "target.speed": 0.1}))
    run.log.snapshots = spoil(run.log.snapshots)
    assert [lapse.kind for lapse in lapses.of_run(site, run.log, run.elapsed_ms)] == kinds


@pytest.mark.parametrize(("nodes", "seconds"), [(1000, 2.0), sweep(1000, 6.0)])
def test_a_thousand_motes_in_one_room_can_be_emulated(nodes, seconds):
    dense = {"nodes": nodes, "width": 30.0, "height": 30.0}
    tracker = {"tracker__start": "truth"} if seconds < 6 else {"tracker__start": None}
    run = outcome(
        "desk", field=dense, period=1.0, duration=seconds, sensor__kinds=["rssi"], **tracker
    )
    assert run.summary["air"]["delivered"] > 2 * nodes
