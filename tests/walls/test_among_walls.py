"""Walls with the other features: the reference follows each, and the target is held."""

import copy

import numpy as np
import pytest
from floors import FLAT, HOUSE, PLASTER, write

from motetrack import load
from motetrack.checking import DEFAULT_TOLERANCE
from motetrack.live.virtual_sensors import VirtualSensors
from motetrack.provision import provision
from motetrack.runs.running import emulate
from motetrack.testbench.site import Site
from support import sweep

TOUR = HOUSE["tour"]
TWO = {
    "target": None,
    "period": 1.0,
    "targets": {
        name: {"path": {"motion": "waypoints", "start": TOUR[at], "waypoints": TOUR[at + 1 :]}}
        for name, at in (("a", 0), ("b", 5))
    },
}
RADARS = {"kinds": ["bearing", "range"], "labelled": False, "range_sigma": 0.1}
LEVELS = {"walls": PLASTER, "period": 1.0}
FEATURES = {
    "two tags": TWO,
    "a sink": {"radio.range": 20.0, "sink.node": "m0"},
    "ekf": {"tracker.filter": "ekf"},
    "a seat each": TWO | {"tracker.serves": "one"},
    "radars": TWO | {"sensor": RADARS, "tracker.serves": "all"},
    "clutter": {"sensor": {"kinds": ["bearing", "range"], "reach": 8.0, "clutter": 0.1}},
    "sound": {"sensor": {"driver": "inmp441"}, "period": 1.0},
    "a beacon": LEVELS | {"sensor": {"driver": "beacon", "kinds": ["rssi"]}},
    "bluetooth": LEVELS | {"sensor": {"driver": "ble"}},
    **{name: {"sensor": {"driver": name}} for name in ("dwm1001", "ublox")},
}


@pytest.mark.parametrize("name", ["a sink", *(sweep(own) for own in FEATURES if own != "a sink")])
def test_a_target_is_followed_from_room_to_room(tmp_path, name):
    overrides = copy.deepcopy(FEATURES[name]) | {"duration": 20.0}
    site = load(write(tmp_path, HOUSE), overrides=overrides)
    result = emulate(site, tolerance=DEFAULT_TOLERANCE)
    assert result.summary["verdict"] == "pass", result.stopped
    assert len(result.time) > 0.7 * len(site.lineup) * 20 / site.settings.period
    assert np.median(result.error) < (4 if site.settings.sensor.kinds == ["rssi"] else 0.6)


@pytest.mark.parametrize(
    ("overrides", "is_joint", "note"),
    [
        ({}, True, ""),
        ({"walls": PLASTER}, False, ""),
        ({"tracker.selector": "nearest"}, False, ""),
        ({"sensor": {"driver": "dwm1001"}, "tracker.filter": "ekf"}, True, ""),
        ({"sensor": {"driver": "beacon", "kinds": ["rssi"]}, "period": 1.0}, False, "the memory"),
    ],
)
def test_motes_among_walls_serve_all_where_they_can(tmp_path, overrides, is_joint, note):
    provided = provision(load(write(tmp_path, HOUSE), overrides=copy.deepcopy(overrides)))
    assert provided.is_joint == is_joint
    said = [note in own for own in provided.notes if 'tracker.serves = "one"' in own]
    assert said == [True] * bool(note)


def test_a_fourth_range_is_kept_among_walls(tmp_path):
    """Three readers cannot refute a mirror image."""
    room = [(0.2, 0.2), (3.8, 0.2), (3.8, 8.8), (0.2, 8.8), (0.2, 4.5), (3.8, 6)]
    result = emulate(load(write(tmp_path, FLAT, room), overrides={"duration": 10.0}))
    assert min(len(own.active) for own in result.estimates) == 4


def test_a_target_that_a_test_places_is_hidden_too(tmp_path):
    closet = [{"points": [[2, 2], [4, 2], [4, 4], [2, 4], [2, 2]]}]
    with Site(load(write(tmp_path, HOUSE | {"walls": closet}))) as site:
        site.place_target(3.0, 3.0)
        site.run(6)
        assert not site.tracks
        site.place_target(7.0, 3.0)
        site.expect_track(near=(7.0, 3.0), radius=0.5, within=15)


def test_a_virtual_module_sights_nothing_behind_a_wall(tmp_path):
    site = load(write(tmp_path, HOUSE), overrides={"sensor": {"driver": "dwm1001"}})
    sensors = VirtualSensors(site, lambda: 0)
    assert [len(sensors._sight(node, ["D00C"])()) for node in (1, 6)] == [1, 0]
