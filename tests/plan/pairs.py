"""A small site for any choice of features, and a set of choices that covers every pair."""

import itertools
import random
import typing

from motetrack import load
from motetrack.scenario.parts import DRIVERS, PARTS
from motetrack.scenario.settings import Tracker
from motetrack_hil.boards import board_names

MOST_SNAPSHOTS = 100
FEATURES = {
    "filter": typing.get_args(Tracker.model_fields["filter"].annotation),
    "targets": ("one", "labelled", "unlabelled"),
    "selector": typing.get_args(Tracker.model_fields["selector"].annotation),
    "driver": (None, *DRIVERS),
    "board": tuple(board_names()),
    "sink": (False, True),
    "health": (False, True),
}
PLAIN = {"filter": "ekf", "targets": "one", "selector": "rsns", "driver": None, "board": "esp32-s3"}
PLAIN |= {"sink": False, "health": False}

# Round a room, each pointing at its middle, so that a radar sees the targets too.
NODES = """node,x,y,mounting_deg
1,-2,-2,45
2,2,-1.8,135
3,1.9,2,225
4,-2,1.9,315
5,0.2,-2.6,90
6,-0.2,2.6,270
"""
_STARTS = {"a": [-0.8, -0.5], "b": [0.7, 0.7]}
_NOISE = {
    "bearing": {"bearing_sigma_deg": 1.5},
    "range": {"range_sigma": 0.05},
    "rssi": {"rssi_sigma_db": 0.5},
}
_SLOW_BOARDS = {"rp2040": 2, "mica2": 3}


def pairs_in(choice):
    return set(itertools.combinations([(name, choice[name]) for name in FEATURES], 2))


def every_pair():
    return [
        ((one, first), (other, second))
        for one, other in itertools.combinations(FEATURES, 2)
        for first, second in itertools.product(FEATURES[one], FEATURES[other])
    ]


def covering(avoided, seed=0, tries=60):
    """Greedily: of some random choices that hold the next pair, the one that covers most."""
    rng, chosen = random.Random(seed), []
    left = [pair for pair in every_pair() if pair not in avoided]
    # The pairs of the two longest lists set the least number of sites, so they come first.
    left.sort(key=lambda pair: -len(FEATURES[pair[0][0]]) * len(FEATURES[pair[1][0]]))
    while left:
        drawn = (
            {name: rng.choice(values) for name, values in FEATURES.items()} | dict(left[0])
            for _ in itertools.count()
        )
        allowed = (choice for choice in drawn if pairs_in(choice).isdisjoint(avoided))
        wanted = set(left)
        chosen.append(
            max(itertools.islice(allowed, tries), key=lambda c: len(pairs_in(c) & wanted))
        )
        covered = pairs_in(chosen[-1])
        left = [pair for pair in left if pair not in covered]
    return chosen


def _pacing(start, period):
    """To and fro over half a metre."""
    waypoints = [[start[0] - 0.4, start[1] + 0.3], start] * 4
    return {"motion": "waypoints", "start": start, "waypoints": waypoints, "speed": 0.03 / period}


def site_of(choice, folder, **more):
    """With all that its driver asks for, and no known start. `more` are overrides."""
    driver, is_one = choice["driver"], choice["targets"] == "one"
    part = PARTS.get(driver)
    kinds = part.kinds if part else ("rssi",) if driver == "beacon" else ("range",)
    period = _SLOW_BOARDS.get(choice["board"], 1) * (1.0 if is_one else 2.0)
    period *= 2 if part and part.needs_bluetooth else 1  # a scan goes between rounds
    sensor = {"driver": driver, "kinds": list(kinds)}
    for kind in kinds:
        sensor |= _NOISE[kind]
    overrides = {
        "board": choice["board"],
        "period": period,
        "duration": MOST_SNAPSHOTS * period,
        "sensor": sensor,
        "tracker": {
            "filter": choice["filter"],
            "selector": choice["selector"],
            "accel_sigma": 0.03 / period**2,
            "max_speed": 0.3 / period,
        }
        | ({} if choice["selector"] == "ans" else {"active": 3}),
        "sink": {"node": 6, "wake_interval": 1.0} if choice["sink"] else None,
        "health": {"interval": 4 * period} if choice["health"] else None,
    }
    if is_one:
        overrides["target"] = _pacing(_STARTS["a"], period)
        sensor |= {"tag": part.tag.example} if part and part.tag else {}
    else:
        sensor["labelled"] = choice["targets"] == "labelled"
        overrides["targets"] = {
            name: {"path": _pacing(start, period)}
            | ({"tag": part.tag.example[:-1] + str(number)} if part and part.tag else {})
            for number, (name, start) in enumerate(_STARTS.items())
        }
    if part and part.needs_reset:
        sensor["pins"] = {"reset": 2}
    nodes = NODES if "bearing" in kinds else "\n".join(r.rpartition(",")[0] for r in NODES.split())
    (folder / "nodes.csv").write_text(nodes)
    (folder / "scenario.toml").write_text("format = 1\n")
    return load(folder, overrides=overrides | more)
