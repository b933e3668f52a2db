"""Loss, cold starts, deaths, wild readings, turns and clocks, on the `rsns` scenario.

`make test` runs each on a few seeds, and `make sweep` on the twenty that the manual quotes.
"""

from functools import cache

import numpy as np
import pytest

from motetrack_hil import frames
from motetrack_hil.records import Status
from support import SEEDS, WANDERING, outcome, rms

over_seeds = pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(SEEDS, marks=pytest.mark.sweep)], ids=["quick", "sweep"]
)
clean = cache(lambda seed: outcome(seed=seed))


def against_clean(seeds, last=50, **overrides):
    results = [outcome(seed=seed, **overrides) for seed in seeds]
    errors = [np.concatenate([r.error[-last:] for r in rs]) for rs in (results, map(clean, seeds))]
    ratio = rms(errors[0]) / rms(errors[1])
    print(f"{overrides}: {rms(errors[0]):.2f} m, {ratio:.3f} times the clean run")
    return results, ratio


def is_on_target(result):
    """One track at the end, up to date, and no farther off than it says that it may be."""
    fresh = result.time > result.scenario.duration_ms / 1000 - 2.5
    return (
        fresh.sum() == 3 and (result.error[fresh] < np.minimum(4 * result.sigma[fresh], 50)).all()
    )


@over_seeds
def test_a_fifth_of_the_frames_lost(seeds):
    assert against_clean(seeds, radio__loss=0.2)[1] <= 1.3


@over_seeds
def test_half_of_the_frames_lost(seeds):
    results, _ = against_clean(seeds, radio__loss=0.5)
    survived = [is_on_target(result) and result.track[-1] == 1 for result in results]
    print(f"{sum(survived)} of {len(seeds)} survived")
    assert np.mean(survived) >= 0.9


@over_seeds
def test_a_cold_start(seeds):
    results, ratio = against_clean(seeds, last=25, tracker__start=None)
    print(f"first estimate by {max(result.time[0] for result in results)} s")
    assert all(result.time[0] <= 10 and is_on_target(result) for result in results)
    if seeds is SEEDS:  # two say little about a ratio of RMS errors
        assert ratio <= 1.5


@over_seeds
def test_one_reading_in_ten_is_wild(seeds):
    results, ratio = against_clean(seeds, faults__wild_readings=0.1)
    assert ratio <= 1.4
    assert all(result.summary["mote_counts"]["refused_readings"] > 10 for result in results)


@over_seeds
def test_clocks_that_drift_and_wrap(seeds):
    faults = {"clock_drift": 0.01, "clock_start_ms": (1 << 30) - 30_000, "clock_spread_ms": 25_000}
    results, ratio = against_clean(seeds, faults=faults | WANDERING)
    print(f"radios on {np.mean([result.summary['radio_on_share'] for result in results]):.2%}")
    assert ratio <= 1.05
    assert any((result.time % 1).any() for result in results)


@over_seeds
@pytest.mark.parametrize("end", [[-500.0, -100.0], [-500.0, -500.0]], ids=["90", "180"])
def test_a_sharp_turn(seeds, end):
    turn = {"target__motion": "waypoints", "target__waypoints": [[-320.0, -320.0], end]}
    tracked = [is_on_target(outcome(seed=seed, **turn)) for seed in seeds]
    print(f"{sum(tracked)} of {len(seeds)} tracked")
    assert np.mean(tracked) >= 0.95


@over_seeds
def test_killing_one_member_at_any_phase(seeds):
    worst = 0
    for seed in seeds:
        before = clean(seed)
        moments = [t.start_ms for t in before.log.transmissions if 6000 <= t.start_ms < 7000]
        cases = [
            (0, ms) for ms in (5990, moments[0] + 1, moments[5], moments[5] + 9, moments[-1] + 1)
        ]
        cases += [(seat, moments[(seat + seed) % len(moments)]) for seat in range(1, 5)]
        for seat, time_ms in cases:
            victim = before.estimates[5].active[seat]
            after = outcome(
                seed=seed,
                duration=13.0,
                faults__deaths=[{"node": victim + 1, "at": time_ms / 1000}],
            )
            worst = max(worst, 13 - len(after.time))
            assert set(after.track) == {1}
            assert len(after.estimates[-1].active) == 5 and victim not in after.estimates[-1].active
    print(f"at most {worst} snapshots lost")
    assert worst <= 2


@over_seeds
def test_killing_every_member(seeds):
    gaps = []
    for seed in seeds:
        deaths = [{"node": node + 1, "at": 10.5} for node in clean(seed).estimates[10].active]
        after = outcome(seed=seed, duration=32.0, faults__deaths=deaths)
        gaps.append(after.time[after.time > 10.5][0] - 10.5)
        assert is_on_target(after)
    print(f"back within {max(gaps)} s")
    assert max(gaps) <= 15


@over_seeds
def test_a_healed_partition_ends_in_one_track(seeds):
    for seed in seeds:
        cut = {"nodes": list(range(1, 51, 2)), "during": [4.5, 25.0]}
        result = outcome(seed=seed, faults={"partitions": [cut], "clock_drift": 0.01 * (seed % 2)})
        leaders = [
            [
                t.start_ms
                for t in result.log.transmissions
                if t.frame[0] & 15 == frames.Kind.COMMIT and a < t.start_ms < b
            ]
            for a, b in ((20_500, 24_500), (45_500, 49_500))
        ]
        assert len(leaders[0]) >= 7, "both sides should have been tracking"
        assert len(leaders[1]) <= 5 and len(set(result.track[-5:])) == 1
        assert result.error[-1] < 4 * result.sigma[-1]


def test_a_target_that_leaves_is_reported_lost_and_the_field_goes_back_to_watching():
    result = outcome(target__present=[0.0, 10.5], tracker__lost_after=5.0, duration=60.0)
    statuses = [snapshot.status for snapshot in result.log.snapshots]
    assert statuses == [Status.TRACKING] * 10 + [Status.COASTING] * (len(statuses) - 11) + [
        Status.LOST
    ]
    assert (
        16_000 <= result.log.snapshots[-1].time_ms <= 17_000
    )  # after 4 s it skips every other round
    assert (np.diff(result.sigma[9:]) > 0).all()
    assert (result.error < 3 * result.sigma).all()
    assert [lives[0]["role"] for lives in result.accounts] == [0] * 50


def test_the_search_widens_until_it_finds_a_target_that_slipped_out_of_reach():
    result = outcome(
        field={"nodes": 150, "width": 400.0, "height": 400.0},
        sensor__reach=45.0,
        tracker__filter="imm",
        tracker__max_speed=15.0,
        target={
            "motion": "waypoints",
            "start": [-150.0, 0.0],
            "speed": 12.0,
            "waypoints": [[0.0, 0.0], [0.0, 180.0]],
        },
        faults__deaths=[],
        target__present=None,
        duration=25.0,
    )
    assert is_on_target(result)
    assert result.summary["mote_counts"]["restarts"] >= 1


def longest_serving(result):
    return int(np.bincount([node for s in result.estimates for node in s.active]).argmax())


def test_a_stuck_sensor_gives_up_its_seat():
    sound = outcome(faults__cpu_slowdown=0)
    stuck = longest_serving(sound)
    result = outcome(faults__stuck=[stuck + 1], faults__cpu_slowdown=0)
    served = [sum(stuck in s.active for s in run.estimates) for run in (result, sound)]
    assert 0 < served[0] < served[1] - 10
    assert is_on_target(result)


@pytest.mark.parametrize(
    ("faults", "counted"),
    [
        ({"burst_share": 0.2}, "lost"),
        ({"duplicates": 0.3}, "duplicated"),
        ({"corruption": 0.2}, "corrupted"),
        ({"radio_startup": 0.085}, "sent_before_ready"),
        ({"shadowing_db": 6.0, "missed_readings": 0.3}, "delivered"),
    ],
)
def test_each_other_fault_happens_and_is_survived(faults, counted):
    result = outcome(faults=faults, duration=20.0)
    assert result.summary["air"][counted] > 10
    assert result.summary["air"] != outcome(duration=20.0).summary["air"]
    assert is_on_target(result)


def test_motes_that_boot_at_random_find_each_other_and_stay_aligned():
    boots = np.random.default_rng(1).uniform(0.01, 4, 50)
    faults = {"clock_drift": 0.01, "clock_spread_ms": 1 << 30}
    faults["deaths"] = [
        {"node": n + 1, "at": 0.0, "reboot_at": float(t)} for n, t in enumerate(boots)
    ]
    result = outcome(tracker__start=None, faults=faults)
    assert len(result.time) >= 37 and result.error[-1] < 4 * result.sigma[-1]
    np.testing.assert_allclose(np.diff(result.time[-30:]), 1, atol=0.02)
    assert sum(lives[-1]["role"] != 0 for lives in result.accounts) == 50


def test_a_drifting_member_that_misses_several_syncs_rejoins():
    best = longest_serving(clean(0))
    assert best in clean(0).estimates[34].active
    faults = {"clock_drift": 0.01, "partitions": [{"nodes": [best + 1], "during": [10.5, 18.5]}]}
    result = outcome(faults=faults, duration=35.0)
    assert best in result.estimates[-1].active and len(result.estimates[-1].active) == 5
