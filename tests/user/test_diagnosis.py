"""Faults are planted in a log; the diagnosis names them, and what it says to write mends them."""

import re

import numpy as np
import pytest
from faulty_sites import settings_in

from motetrack import load, run
from motetrack.siting.diagnosis import diagnose
from rooms import SIX, loop, write_walk
from support import RECORDINGS, needs_recordings, scenario

FIVE = np.array([[-1, 1], [6, -1.5], [12, 2], [9, 8], [1, 7.5]])
WALL = np.array([[-2, 7], [3, 7], [8, 7], [13, 7]])


def causes(folder, **overrides):
    return [
        (found["cause"], found["nodes"]) for found in diagnose(load(folder, overrides=overrides))
    ]


@pytest.mark.parametrize(
    ("kind", "spoil", "cause", "most_m"),
    [
        ("range", lambda v: v / 0.3048, "unit", 0.3),
        ("range", lambda v: v + 0.6, "common_offset", 0.3),
        ("rssi", lambda v: v - 12, "common_offset", 1.8),
        ("bearing", lambda v: np.pi / 2 - v, "convention", 0.4),
        ("bearing", lambda v: -v, "convention", 0.4),
        ("range", lambda v: 100 * v, "unit", 0.3),
        ("range", lambda v: 1.2 * v, "unit", 0.3),
        ("bearing", lambda v: v + np.pi, "convention", 0.4),
        ("bearing", lambda v: v + 0.3, "common_offset", 0.4),
        ("bearing", lambda v: np.pi - v, "convention", 0.4),
    ],
)
def test_a_fault_of_the_whole_site_is_named_and_its_setting_mends_it(
    tmp_path, kind, spoil, cause, most_m
):
    write_walk(tmp_path, kind, 2, FIVE, spoil=lambda node, time, value: spoil(value), seconds=30)
    (found,) = diagnose(load(tmp_path))
    assert (found["cause"], found["nodes"]) == (cause, [])
    mended = run(load(tmp_path, overrides=dict(settings_in(found["message"])))).summary
    assert mended["diagnosis"] == [] and mended["rmse_m"] < most_m


def test_a_setting_that_is_wrong_is_named_too(tmp_path):
    write_walk(tmp_path, "bearing", 1, FIVE)
    for key, wrong, right in (
        ("bearing_convention", "compass", "math"),
        ("bearing_unit", "deg", "rad"),
    ):
        (found,) = diagnose(load(tmp_path, overrides={f"sensor.{key}": wrong}))
        assert settings_in(found["message"]) == [(f"sensor.{key}", right)]


def listed(folder, places):
    rows = "".join(f"{node},{x},{y}\n" for node, (x, y) in enumerate(places))
    (folder / "nodes.csv").write_text("node,x,y\n" + rows)
    return folder


@pytest.mark.parametrize("kind", ["range", "bearing"])
def test_nodes_in_the_wrong_place_are_named(tmp_path, kind):
    write_walk(tmp_path, kind, 1, FIVE)
    assert causes(listed(tmp_path, FIVE[[0, 3, 2, 1, 4]])) == [("misplaced", ["1", "3"])]
    (found,) = diagnose(load(listed(tmp_path, FIVE + np.outer(np.arange(5) == 2, [-2, 2]))))
    assert (found["cause"], found["nodes"]) == ("misplaced", ["2"])
    assert list(map(float, re.findall(r"[xy] = ([-\d.]+)", found["message"]))) == pytest.approx(
        FIVE[2], abs=0.4
    )


def test_one_node_that_reads_long_is_not_taken_for_a_misplaced_one(tmp_path):
    write_walk(tmp_path, "range", 1, spoil=lambda node, time, value: value + 1.5 * (node == 4))
    assert causes(tmp_path) == [("node_offset", ["4"])]


def test_a_hung_node_is_stale_and_a_still_tag_is_not(tmp_path):
    def hung(node, time, value):
        return np.where(time <= 15, value, value[29] if node == 2 else np.nan)

    assert causes(write_walk(tmp_path, "rssi", 1, spoil=hung)) == [("stale", ["2"])]
    assert causes(tmp_path, **{"files.most_repeats": 3}) == []
    still = loop(0, radii=(0, 0))
    assert causes(write_walk(tmp_path, "rssi", 1, path=still)) == []
    assert (
        causes(
            write_walk(
                tmp_path, "rssi", 1, path=still, spoil=lambda n, t, v: 0 * v + round(v.mean())
            )
        )
        == []
    )


def test_nodes_on_one_wall_get_no_track_and_a_diagnosis_everywhere(cli, tmp_path):
    site = write_walk(tmp_path / "site", "range", 1, WALL, seconds=12)
    status, said, _ = cli("run", site, "--out", tmp_path / "out")
    assert status == 0 and "never had an estimate" in said and "mirror: The nodes stand" in said
    for name in ("summary.json", "report.html"):
        assert "stand in a line" in (tmp_path / "out" / name).read_text()
    (found,) = diagnose(load(site))
    south = min(settings_in(found["message"]), key=lambda pair: np.mean(pair[1], axis=0)[1])
    mended = run(load(site, overrides=dict([south]))).summary
    assert mended["diagnosis"] == [] and mended["rmse_m"] < 0.4


def test_what_nothing_explains_is_said_to_be_so(tmp_path):
    noise = np.random.default_rng(0)
    write_walk(
        tmp_path, "range", 1, spoil=lambda node, time, value: noise.uniform(1, 12, len(value))
    )
    assert causes(tmp_path) == [("inconsistent", [])]
    write_walk(
        tmp_path, "range", 1, FIVE, spoil=lambda node, time, value: np.where(node, np.nan, value)
    )
    assert [found["cause"] for found in diagnose(load(tmp_path), has_track=False)] == ["too_few"]


@pytest.mark.parametrize("sites", [15, pytest.param(300, marks=pytest.mark.sweep)])
def test_sound_sites_raise_none(tmp_path, sites):
    raised = []
    for seed in range(sites):
        rng = np.random.default_rng(seed)
        nodes = rng.uniform([-2, -2], [13, 9], (rng.integers(4, 10), 2))
        walk = {"correlation": rng.choice([0, 0.4]), "seconds": int(rng.integers(20, 90))}
        if seed % 4 == 0:
            walk["times"] = lambda node, rng, end=walk["seconds"]: np.sort(
                rng.uniform(0, end, 2 * end)
            )
        write_walk(tmp_path, ("bearing", "range", "rssi")[seed % 3], seed, nodes, **walk)
        raised += [(seed, found) for found in causes(tmp_path)]
    print(raised)
    assert len(raised) <= sites // 50
    assert diagnose(scenario("uwb")) == [] and causes(write_walk(tmp_path, "rssi", 1, SIX)) == []


@needs_recordings
def test_the_real_recordings_raise_none():
    assert [found for path in RECORDINGS.glob("*/*/scenario.toml") for found in causes(path)] == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rooms", [1, 3])
@pytest.mark.parametrize("kinds", [("bearing", "range"), ("bearing", "range", "rssi")])
def test_radars_that_each_have_a_room_to_themselves_are_sound(cli, tmp_path, rooms, kinds):
    """In each room, the target walks straight away from the radar."""
    rows = []
    for step in range(40 * rooms):
        range_m = 1 + step % 40 / 10
        values = {"bearing": 1.0, "range": range_m, "rssi": -45 - 20 * np.log10(range_m)}
        rows += [f"{step / 2},{step // 40},{kind},{values[kind]}\n" for kind in kinds]
    (tmp_path / "measurements.csv").write_text("time,node,kind,value\n" + "".join(rows))
    (tmp_path / "scenario.toml").write_text(
        f"format = 1\nperiod = 0.5\n[sensor]\nkinds = {list(kinds)}\nbearing_unit = 'rad'\n"
    )
    listed(tmp_path, [(8 * room, 0) for room in range(rooms)])
    assert diagnose(load(tmp_path), has_track=False) == []
    if rooms == 1:
        status, _, complaints = cli("calibrate", tmp_path, "--out", tmp_path / "fitted")
        assert status == 2 and "truth.csv or marked spots" in complaints
