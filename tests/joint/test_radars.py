"""A range with a bearing is a fix by itself."""

import itertools

import numpy as np
import pytest

from joint.sites import ROOMS, hall, of_targets, radar_rooms, run, through_rooms, write_radars
from motetrack import load
from rooms import loop
from support import known_defect, rms, sweep

SEEDS = [range(1), sweep(range(20))]


@pytest.mark.parametrize("seeds", SEEDS)
def test_one_radar_tracks_a_person(tmp_path, seeds):
    walks = {seed: {"a": loop(seed, (0, 3), (1.5, 1.2))} for seed in seeds}
    results = [run(load(write_radars(tmp_path, s, [(0, 0)], walks[s]))) for s in seeds]
    errors_m = [result.rmse_m for result in results]
    print(f"{rms(errors_m):.3f} m, and {max(errors_m):.3f} at worst")
    assert max(errors_m) <= 0.15
    assert {(r.summary["tracks"], len(r.time), len(r.summary["diagnosis"])) for r in results} == {
        (1, 59, 0)
    }


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize(
    ("nodes", "loss"), [([(0, 0), (6, 0)], 0.0), ([(0, 0), (6, 0)], 0.1), ([(3, 0)], 0.0)]
)
def test_two_people_keep_their_identities(tmp_path, nodes, loss, seeds):
    for seed in seeds:
        paths = {"a": loop(seed, (1.5, 3), (0.8, 1.2)), "b": loop(seed + 50, (4.5, 3), (0.8, 1.2))}
        site = load(
            write_radars(tmp_path, seed, nodes, paths), seed=seed, overrides={"radio.loss": loss}
        )
        result = run(site)
        assert (result.summary["tracks"], result.summary["gospa"]["identity_switches"]) == (2, 0)
        assert of_targets(result, "tracked_share").min() >= 0.95 and result.rmse_m < 0.15


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize(("wall_m", "loss"), [(0.0, 0.0), (1.0, 0.1)])
def test_a_walker_keeps_one_track_through_three_rooms(tmp_path, wall_m, loss, seeds):
    """No two radars ever see the walker at once, and none does while it passes through a wall."""

    def sees(node, place):
        return abs(place[0] - ROOMS[node, 0]) < 2.5 - wall_m / 2

    for seed in seeds:
        folder = write_radars(tmp_path, seed, ROOMS, {"a": through_rooms}, sees)
        result = run(load(folder, seed=seed, overrides={"radio.loss": loss}))
        assert (result.summary["tracks"], result.summary["tracks_lost"]) == (1, 0)
        assert result.rmse_m < 0.2 and len(result.time) >= 56
        assert (result.estimates[0].leader, result.estimates[-1].leader) == (0, 2)


CAPTURED = known_defect(
    "in 3 seeds of 20, clutter draws the track off while no radar sees the walker"
)


@pytest.mark.parametrize("seeds", [range(1), sweep(range(20), marks=[CAPTURED])])
def test_the_radars_own_detections_keep_one_track_through_the_rooms_among_clutter(tmp_path, seeds):
    results = [run(radar_rooms(tmp_path, seed, **{"sensor.clutter": 0.2})) for seed in seeds]
    extra = sum(result.summary["tracks"] != 1 for result in results)
    print(f"{extra} of {len(seeds)} have another track; {rms([r.rmse_m for r in results]):.2f} m")
    assert extra <= len(seeds) // 20 and max(result.rmse_m for result in results) < 0.3
    assert min(len(result.time) for result in results) >= 50


@pytest.mark.parametrize("seeds", SEEDS)
def test_clutter_alone_starts_no_track_and_keeps_none_alive(tmp_path, seeds):
    gone = {"target.present": [0.0, 6.0], "sensor.clutter": 0.2, "duration": 60.0}
    results = [run(radar_rooms(tmp_path, seed, **gone)) for seed in seeds]
    false = sum(result.time.max() > 6 + 20 + 5 for result in results)
    print(f"{false} of {len(seeds)} have a false track")
    assert false <= len(seeds) // 20


def test_a_person_who_turns_about_is_not_lost(tmp_path):
    back = {"motion": "waypoints", "start": [1, 2], "speed": 1.5, "waypoints": [[4, 2], [1, 2]] * 6}
    result = run(radar_rooms(tmp_path, target=back, duration=20.0))
    assert result.summary["tracks"] == 1 and np.median(result.error) < 0.3


def test_a_lone_locator_of_tags_tracks_each():
    sensor = {"kinds": ["bearing", "range"], "bearing_sigma_deg": 1.0, "range_sigma": 0.1}
    result = run(hall(3, field__nodes=1, sensor=sensor, period=0.5, duration=10.0))
    assert of_targets(result, "estimates").min() >= 19 and result.rmse_m < 0.5


def write_ghost(folder, seed, others_see_until_s):
    """The walker stops at 15 s. The first of three radars goes on reporting that place."""
    walk, calls = loop(seed, (3, 2.5), (1.5, 1.2)), itertools.count()

    def sees(node, place):
        return node == 0 or 0.5 + next(calls) // 2 * 0.5 <= others_see_until_s

    paths = {"a": lambda time: walk(np.minimum(time, 15.0))}
    return write_radars(folder, seed, [(0, 0), (6, 0), (3, 5)], paths, sees, seconds=60)


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("tracks", [1, 2])
def test_a_ghost_that_the_other_radars_should_see_is_dropped_and_named(tmp_path, tracks, seeds):
    for seed in seeds:
        settings = {"sensor.reach": 8.0, "tracker.tracks": tracks, "tracker.serves": "all"}
        result = run(load(write_ghost(tmp_path, seed, 15), overrides=settings))
        assert (result.summary["tracks"], result.summary["tracks_lost"]) == (1, 1)
        assert 24 < result.time[-1] < 30
        assert [(f["cause"], f["nodes"]) for f in result.summary["diagnosis"]] == [("ghost", ["0"])]


def test_without_a_stated_reach_it_is_only_named(tmp_path):
    result = run(load(write_ghost(tmp_path, 0, 15)))
    [finding] = result.summary["diagnosis"]
    assert result.time[-1] > 59 and "set sensor.reach" in finding["message"]


def test_someone_who_stands_still_is_no_ghost(tmp_path):
    settings = {"sensor.reach": 8.0, "tracker.serves": "all"}
    result = run(load(write_ghost(tmp_path, 0, 60), overrides=settings))
    assert result.time[-1] > 59 and result.summary["diagnosis"] == []
