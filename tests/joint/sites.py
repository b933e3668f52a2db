"""Sites with many tags, and with radars."""

import csv

import numpy as np

from motetrack import load
from motetrack.runs.running import emulate
from rooms import CORNERS, SIX, loop

EIGHT = np.array([*SIX, [-0.3, 3.5], [11.3, 3.5]])
ROOMS = np.array([[2.5, 0.0], [7.5, 0.0], [12.5, 0.0]])  # a radar in each, with walls at 5 and 10


def run(site, runtime=None, **more):
    result = emulate(site, runtime, **more)
    assert result.stopped is None, result.stopped
    return result


def of_targets(result, key):
    return np.array([own[key] for own in result.summary["targets"].values()], dtype=float)


def write(folder, toml, nodes, rows, truths, seconds):
    folder.mkdir(parents=True, exist_ok=True)
    moments = np.arange(0, seconds + 0.01, 0.25)
    tables = {
        "nodes": [("node", "x", "y"), *((n, *place) for n, place in enumerate(nodes))],
        "measurements": rows,
        "truth": [("time", "x", "y", "target")]
        + [(t, *path(t), name) for name, path in truths.items() for t in moments],
    }
    for name, table in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(table)
    (folder / "scenario.toml").write_text(f"format = 1\n{toml}")
    return folder


def write_tags(folder, seed, count, nodes=EIGHT, top="period = 0.5", tracker="", seconds=20):
    """Every node ranges every tag twice a second."""
    rng, paths = np.random.default_rng(seed), {f"t{k}": loop(100 * seed + k) for k in range(count)}
    rows = [
        (t, node, "range", np.hypot(*(path(t) - place)) + rng.normal(0, 0.1), name)
        for t in np.arange(0.5, seconds + 0.01, 0.5)
        for name, path in paths.items()
        for node, place in enumerate(nodes)
    ]
    toml = f"{top}\n[sensor]\nkinds = ['range']\nrange_sigma = 0.1\n"
    toml += f"[tracker]\naccel_sigma = 0.5\nmax_speed = 3.0\n{tracker}"
    return write(
        folder, toml, nodes, [("time", "node", "kind", "value", "target"), *rows], paths, seconds
    )


TAG_LOGS = {
    "three tags": {"count": 3},
    "two tags and one kit": {"count": 2, "nodes": CORNERS, "tracker": "active = 2"},
    "eight tags": {
        "count": 8,
        "top": "period = 1.0\nboard = 'esp32-s3-psram'",
        "tracker": "active = 4",
    },
}


def write_radars(folder, seed, nodes, paths, sees=lambda node, place: True, seconds=30):
    """Each radar lists what it sees in any order, a range and then a bearing for each."""
    rng, rows = np.random.default_rng(seed), [("time", "node", "kind", "value")]
    for t in np.arange(0.5, seconds + 0.01, 0.5):
        for node, place in enumerate(nodes):
            for name in rng.permutation(list(paths)):
                if sees(node, paths[name](t)):
                    dx, dy = paths[name](t) - place + rng.normal(0, 0.1, 2)
                    rows += [(t, node, "range", np.hypot(dx, dy))]
                    rows += [(t, node, "bearing", np.arctan2(dy, dx))]
    toml = "period = 0.5\n[sensor]\nkinds = ['bearing', 'range']\nbearing_sigma_deg = 3.0\n"
    toml += (
        f"range_sigma = 0.1\n[tracker]\naccel_sigma = 0.5\nmax_speed = 3.0\ntracks = {len(paths)}"
    )
    return write(folder, toml, nodes, rows, paths, seconds)


def through_rooms(time):
    return np.array([1 + 0.45 * time, 2.5 + 0.8 * np.sin(0.4 * time)])


def radar_rooms(folder, seed=0, radars=3, **overrides):
    """Each LD2450 looks along y, so near the wall that they hang on their views do not meet."""
    rows = [f"{n},{x},{y},90\n" for n, (x, y) in enumerate(ROOMS[:radars])]
    (folder / "nodes.csv").write_text("node,x,y,mounting_deg\n" + "".join(rows))
    (folder / "scenario.toml").write_text("format = 1\nperiod = 0.5\nduration = 30.0\n")
    settings = {
        "target": {"start": [1.0, 1.3], "speed": 0.45},
        "sensor": {"driver": "ld2450", "bearing_sigma_deg": 3.0, "range_sigma": 0.1},
        "tracker": {"accel_sigma": 0.5, "max_speed": 2.0},
    }
    return load(folder, seed=seed, overrides=settings | overrides)


def hall(tags, seed=0, **overrides):
    """Tags that walk from place to place among 30 motes, with sharp turns."""
    places = np.random.default_rng(seed).uniform(-1, 1, (tags, 9, 2)) * [18, 11]
    paths = [
        {"motion": "waypoints", "speed": 0.8, "start": own[0], "waypoints": own[1:]}
        for own in places.tolist()
    ]
    settings = {
        "board": "esp32-s3-psram",
        "period": 2.0,
        "duration": 60.0,
        "field": {"nodes": 30, "width": 40.0, "height": 25.0},
        "target": None,
        "targets": {f"t{k}": {"path": path} for k, path in enumerate(paths)},
        "sensor": {"kinds": ["range"], "range_sigma": 0.1},
        "tracker": {"active": 4, "accel_sigma": 0.3, "max_speed": 2.0},
        "radio": {"loss": 0.1},
    }
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load("rsns", seed=seed, overrides=settings | dotted)


def alone(site, name):
    """The same simulated site, with one of its targets."""
    settings = site.settings.model_dump(exclude_unset=True, exclude_none=True)
    lone = {"targets": None, "target": settings["targets"][name]["path"]}
    return load(site.path, overrides=settings | lone)


def room(folder, seed=0, **overrides):
    """Three slow targets among six motes."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "nodes.csv").write_text(
        "node,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(SIX, 1))
    )
    (folder / "scenario.toml").write_text(
        "format = 1\nperiod = 1.0\nduration = 30.0\n"
        "targets.a.path = { start = [1.5, 1.0], speed = 0.2, heading_deg = 30.0 }\n"
        "targets.b.path = { start = [9.5, 1.5], speed = 0.2, heading_deg = 150.0 }\n"
        "targets.c.path = { start = [1.5, 6.0], speed = 0.2, heading_deg = -10.0 }\n"
        "sensor = { kinds = ['range'], range_sigma = 0.1 }\n"
        "tracker = { active = 4, accel_sigma = 0.3, max_speed = 2.0 }\n"
    )
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load(folder, seed=seed, overrides=dotted)


BEACONS = {"sensor": {"driver": "beacon", "kinds": ["rssi"], "rssi_sigma_db": 3.0}}
