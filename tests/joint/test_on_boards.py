"""Joint rounds on virtual boards, in real time."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from joint.sites import radar_rooms, room
from motetrack.live.session import run_live
from motetrack.live.virtual_sensors import VirtualSensors
from motetrack_hil.link import Link
from motetrack_hil.virtual import VirtualAir

PEOPLE = {
    "target": None,
    "targets.a.path": {"start": [3.5, 2.0], "speed": 0.2, "heading_deg": 80.0},
    "targets.b.path": {"start": [6.5, 3.5], "speed": 0.2, "heading_deg": 260.0},
    "sensor.labelled": False,
}
RADAR_SITES = {
    "one radar": (1, {"target.start": [1.5, 2.5], "target.speed": 0.2, "duration": 10.0}),
    "two people and two radars": (2, PEOPLE | {"duration": 12.0}),
    "three rooms": (3, {"target.speed": 0.7, "duration": 18.0}),
}


def live(site, boards, after_poll=lambda now_ms: None):
    with ExitStack() as stack:
        links = {node: stack.enter_context(Link(board.port)) for node, board in enumerate(boards)}
        result = run_live(site, links, 0.05, after_poll)
    assert result.stopped is None and result.comparison.passed, result.comparison.first_failure
    return result


@pytest.mark.parametrize("name", RADAR_SITES)
def test_radars_track_through_their_own_bytes(tmp_path, plug_in, name):
    radars, overrides = RADAR_SITES[name]
    site = radar_rooms(tmp_path, radars=radars, **overrides, **{"tracker.filter": "ekf"})
    began = []  # the walk begins with the run
    sensors = VirtualSensors(
        site, lambda: round(1000 * (time.monotonic() - began[0])) if began else 0
    )
    air = VirtualAir()
    boards = [plug_in(site, node, air, "ld2450", part=sensors.of(node)) for node in range(radars)]
    result = live(site, boards, lambda now_ms: began.append(time.monotonic() - now_ms / 1000))

    truths = np.array([path.at(result.time) for path in site.truths.values()])
    misses = np.linalg.norm(truths - result.state[:, :2], axis=-1)
    print(f"{name}: {np.sqrt(np.mean(misses.min(axis=0) ** 2)):.2f} m")
    assert (
        len(set(result.track))
        == len(set(zip(result.track, misses.argmin(axis=0), strict=True)))
        == len(truths)
    )
    assert np.median(misses.min(axis=0)) < 0.25
    assert result.time.min() < 6 and result.time.max() > site.duration_ms / 1000 - 2


def test_six_boards_track_seven_tags(tmp_path, plug_in):
    places = {f"t{k}": [1.0 + k, 1.0 + 0.6 * k] for k in range(7)}
    targets = {name: {"path": {"start": at, "speed": 0.0}} for name, at in places.items()}
    site = room(tmp_path, targets=targets, duration=8.0, tracker__filter="ekf")
    air = VirtualAir()
    result = live(site, [plug_in(site, node, air) for node in range(6)])
    for name, place in places.items():
        assert np.linalg.norm(result.state[result.target == name][-1, :2] - place) < 0.4
