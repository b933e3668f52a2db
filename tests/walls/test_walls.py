"""What a wall does to readings and to frames, and that a site's copies keep it."""

import re

import numpy as np
import pytest
from floors import HOUSE, SITES, senses, write

from motetrack import load
from motetrack.emulator.air import Air
from motetrack.provision import node_file, provision
from motetrack.runs.running import emulate
from motetrack.scenario.settings import Wall
from motetrack.scenario.site_writer import write_site
from motetrack.scenario.walls import Walls
from motetrack.testbench.cases import digest_of
from motetrack_hil.errors import InputError
from support import outcome, scenario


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
        ({"duration": 1e308}, "1e.308 s at a period .* is too many snapshots"),
        ({"target__accel_sigma": 1e308}, "target.accel_sigma: should be less than"),
        ({"target__accelerations": [[0, 1, -1e308]]}, "target.accelerations: should be greater"),
        ({"battery__capacity_j": 1e308}, "battery.capacity_j: should be less than"),
        ({"energy__message_bits": 10**400}, "energy.message_bits: should be less than"),
        *(
            ({f"energy__{name}_j": 1e308}, f"energy.{name}_j: should be less than")
            for name in ("electronics", "amplifier", "processing", "sensing")
        ),
        ({"tracker__min_period": 1e308}, "min_period: should be less than"),
    ],
)
def test_a_bad_setting_is_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        scenario("desk", **overrides)


def test_a_fault_that_never_comes_changes_nothing():
    never = outcome("desk", duration=2.0, faults__deaths=[{"node": 1, "at": 1e308}])
    assert digest_of(never) == digest_of(outcome("desk", duration=2.0))
    assert outcome("desk", duration=2.0, faults__radio_startup=1e308).air_counts.get("sent", 0) == 0


@pytest.mark.parametrize(
    ("key", "overrides"),
    [
        ("target.present", {"target__present": [5, 1]}),
        (
            "targets.a.path.present",
            {"target": None, "targets": {"a": {"path": {"start": [0, 0], "present": [5, 1]}}}},
        ),
        ("faults.partitions.during", {"faults__partitions": [{"nodes": [1], "during": [5, 1]}]}),
    ],
)
def test_a_span_that_is_backwards_runs_with_a_note(key, overrides):
    (note,) = outcome("desk", duration=2.0, **overrides).summary["notes"]
    assert note.startswith(f"{key} ends before it begins") and note.endswith("write [1, 5]")


def test_the_motes_are_not_told_of_walls(tmp_path):
    """Only the first wall that blocks may change a mote, since it changes a default."""
    for serves, fewer in ((None, HOUSE["walls"][:1]), ("one", [])):
        changes = ({"tracker.serves": serves} | own for own in ({}, {"walls": fewer}))
        sites = [load(write(tmp_path, HOUSE), overrides=own) for own in changes]
        assert len({node_file.digest(own, provision(own), 0) for own in sites}) == 1


def test_a_loss_that_nothing_feels_gets_a_note(tmp_path):
    for name, overrides, expected in (
        ("house", {}, True),
        ("house", {"radio.range": 30.0}, False),
        ("plaster", {}, False),
    ):
        notes = load(write(tmp_path, SITES[name]), overrides=overrides).notes
        assert any("loss_db has no effect" in note for note in notes) == expected


def test_the_margin_that_a_note_asks_for_gets_frames_through_the_walls(tmp_path):
    folder, given = write(tmp_path, SITES["plaster"]), {"radio.range": 60.0, "duration": 8.0}
    given |= {"sensor": {"kinds": ["range"], "reach": 7.0}}
    (margin_db,) = re.findall(r"fade_margin_db = (\d+)", str(load(folder, overrides=given).notes))
    weak, mended = (
        emulate(load(folder, overrides=given | {"radio.fade_margin_db": float(own)}))
        for own in (0, margin_db)
    )
    assert mended.summary["notes"] == []
    heard = [own.air_counts["delivered"] / own.air_counts["sent"] for own in (weak, mended)]
    assert heard[1] > 1.1 * heard[0]


def test_the_bound_counts_no_mote_behind_a_wall(tmp_path):
    """Each axis is left with one range, and so agile a filter gains nothing from the past."""
    nodes, walls = [(-9, 1), (1, -9), (9, 9), (9, 10)], [{"points": [[12, 4], [4, 12]]}]
    still = {"target.speed": 0.0, "duration": 6.0, "tracker.start": "truth", "period": 1.0}
    still |= {"tracker.accel_sigma": 5.0, "tracker.filter": "ekf"}
    result = emulate(load(write(tmp_path, HOUSE | {"walls": walls}, nodes), overrides=still))
    assert result.bound[-1] == pytest.approx(0.15 * np.sqrt(2), rel=0.02)
