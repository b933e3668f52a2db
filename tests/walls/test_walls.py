"""What a wall does to readings and to frames, and that a site's copies keep it."""

import numpy as np
import pytest
from floors import HOUSE, SITES, senses, write

from motetrack import load
from motetrack.emulator.air import Air
from motetrack.scenario.settings import Wall
from motetrack.scenario.site_writer import write_site
from motetrack.scenario.walls import Walls
from motetrack_hil.errors import InputError
from support import scenario


@pytest.mark.parametrize("name", SITES)
def test_a_mote_senses_only_what_is_in_its_sight(tmp_path, name):
    site = SITES[name] | {"tour": (np.array(SITES[name]["tour"]) + np.pi / 100).tolist()}
    loaded = load(write(tmp_path, site))
    for time_s in range(1, 30):
        readings = [loaded.scan(node, 1000 * time_s) for node in range(len(loaded.site))]
        expected = senses(site, site["nodes"], loaded.truth.at(time_s))
        assert np.array_equal(np.isfinite(readings).any(axis=1), expected)


def test_rssi_loses_the_sum_of_the_walls_between(tmp_path):
    nodes, unlimited = [(2, 2), (7, 1), (12, 4), (2, 7)], {"sensor.reach": None}
    folder = write(tmp_path, SITES["plaster"], nodes)
    walled, bare = (load(folder, overrides=unlimited | own) for own in ({}, {"walls": []}))
    loss_db = (bare.readings.sense_all(0) - walled.readings.sense_all(0))[:, 2]
    assert loss_db == pytest.approx([0, 6, 9, 6])


@pytest.mark.parametrize("origin", [(0, 0), (500_000, 5_400_000)])
def test_a_joint_counts_once_and_a_mote_on_a_wall_sees_both_sides(origin):
    points = np.add([[1.0, -1], [1, 0], [1, 0], [4, 1]], origin)
    walls = Walls([Wall(points=points.tolist(), loss_db=7)])
    west, east, on_it, north = np.add([[0.0, 0], [2, 0], [2, 1 / 3], [2, 3]], origin)
    assert walls.between(west, east) == walls.between(east, west) == (7, True)
    assert walls.between(on_it, east) == walls.between(on_it, north) == (0, False)


@pytest.mark.parametrize(("loss_db", "heard"), [(0.0, [1, 2]), (8.0, [1, 2]), (10.0, [1])])
def test_a_wall_shortens_the_radios_range(tmp_path, loss_db, heard):
    """At an exponent of 3, half the range is 9 dB."""
    walls = [{"points": [[5, -1], [5, 1]], "loss_db": loss_db}]
    folder = write(tmp_path, HOUSE | {"walls": walls}, [(0, 0), (0, 10), (10, 0)])
    air = Air(load(folder, overrides={"radio.range": 20.0}))
    for node in range(3):
        air.power(node, True, 0)
    assert [node for node, _ in air.deliveries(air.send(0, b"x", 20.0, 1000))] == heard


def test_clutter_and_sound_stop_at_a_wall(tmp_path):
    closet = [{"points": [[2, 2], [4, 2], [4, 4], [2, 4], [2, 2]]}]
    folder = write(tmp_path, HOUSE | {"walls": closet}, [(3, 3), (9, 1), (0, 3)])
    site = load(folder, overrides={"sensor.clutter": 2.0})
    ranges = np.concatenate([site.scan(0, 500 * step)[1::3] for step in range(1, 60)])
    assert 0 < np.nanmax(ranges) < np.sqrt(2) + 0.5
    sound = load(folder, overrides={"sensor": {"driver": "inmp441"}}).soundscape
    inside, outside = (sound.samples(node, 100, 512).std() for node in (0, 2))
    assert outside > 20 * inside


def test_a_copy_of_a_site_keeps_its_walls(tmp_path):
    site = load(write(tmp_path / "site", SITES["plaster"]))
    write_site(site, tmp_path / "copy", {}, keep_start=False)
    walk = {"target.start": [1.0, 1.0], "duration": 1.0}
    assert load(tmp_path / "copy", overrides=walk).settings.walls == site.settings.walls != []


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"walls": [{"points": [[1, 1]]}]}, "walls.points: .*at least 2"),
        ({"walls": [{"points": [[1, 1], [1, 1]]}]}, "two different points"),
        ({"walls": [{"points": [[1, 1], [1e300, 1]]}]}, "too far away"),
        ({"walls": [{"points": [[1, 1], [2, 1]], "loss_db": -3}]}, "walls.loss_db"),
        ({"walls": [{"points": [[1, 1], [2, 1]], "los_db": 3}]}, "did you mean walls.loss_db"),
        ({"duration": 1e308}, "duration: should be less than"),
        ({"target__present": [5, 1]}, "target.present: should give the earlier time first"),
    ],
)
def test_a_bad_setting_is_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        scenario("desk", **overrides)
