"""Sites for chaos whose tracks can be held to the truth: rooms, corridors and whole floors, with
people who walk in them, and with the faults of an ordinary day."""

from contextlib import suppress
from typing import Any

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..provision import provision
from ..scenario.randomness import Stream, generator
from .cases import Case

_DURATION_S = 45.0
_PARKED_S = 300.0
_PARKED_SHARE = 0.1
_KEY = 2  # apart from the seed's other draws

Rng = np.random.Generator


def _pick(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _sometimes(rng: Rng, most: float) -> float:
    return round(_pick(rng, 0.0, rng.uniform(0, most)), 3)


def _room(rng: Rng) -> tuple[Floats, float]:
    """Motes around the walls, and how far they sense."""
    size = rng.uniform((8, 6), (18, 12))
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]])
    return corners[: rng.integers(5, 9)] * size, float(np.hypot(*size)) * rng.uniform(0.8, 1.2)


def _corridor(rng: Rng) -> tuple[Floats, float]:
    spacing_m, width_m = rng.uniform(3.5, 6), rng.uniform(2, 4)
    steps = np.arange(rng.integers(10, 15))
    return np.column_stack([steps * spacing_m, steps % 2 * width_m]), spacing_m * rng.uniform(
        2.3, 3
    )


def _floor(rng: Rng) -> tuple[Floats, float]:
    spacing_m = rng.uniform(6, 9)
    grid = np.indices((int(rng.integers(5, 7)), 3)).reshape(2, -1).T
    return spacing_m * (grid + rng.uniform(-0.2, 0.2, grid.shape)), spacing_m * rng.uniform(
        1.4, 1.7
    )


def _walk(rng: Rng, places: Floats) -> dict[str, Any]:
    low, span = places.min(axis=0), np.ptp(places, axis=0)
    start, *waypoints = (low + span * rng.uniform(0.15, 0.85, (7, 2))).round(1).tolist()
    path = {"motion": "waypoints", "start": start, "waypoints": waypoints}
    path["speed"] = round(rng.uniform(0.2, 1.2), 2)
    if rng.random() < 0.25:
        path["present"] = _pick(rng, [0.0, 20.0], [10.0, 2 * _DURATION_S])
    return path


def _faults(rng: Rng, motes: int) -> dict[str, Any]:
    faults: dict[str, Any] = {
        "burst_share": _sometimes(rng, 0.2),
        "burst_length": _pick(rng, 1.0, 5.0),
        "one_way_links": _sometimes(rng, 0.2),
        "duplicates": _sometimes(rng, 0.1),
        "clock_drift": _sometimes(rng, 0.01),
        "clock_spread_ms": 1 << 29,
        "missed_readings": _sometimes(rng, 0.1),
    }
    at = round(rng.uniform(5, 20), 2)
    down = _pick(rng, [], [], [], [int(rng.integers(motes))], range(motes))
    faults["deaths"] = [
        {"node": node + 1, "at": at, "reboot_at": round(at + rng.uniform(1, 3), 2)} for node in down
    ]
    return {name: value for name, value in faults.items() if value}


def draw(seed: int) -> Case:
    rng = generator(seed, Stream.CHAOS, _KEY)
    places, reach_m = (layout := _pick(rng, _room, _corridor, _floor))(rng)
    kinds = _pick(rng, ["range"], ["range"], ["bearing"], ["bearing", "range"])
    if layout is _room and rng.random() < 0.3:
        kinds = ["rssi"]
    sensor = {"kinds": kinds, "reach": round(reach_m, 1), "range_sigma": 0.1}
    sensor |= {"bearing_sigma_deg": 3.0, "rssi_sigma_db": 3.0}
    tracker = {
        "active": 4,
        "accel_sigma": 0.8,
        "max_speed": 2.0,
        "filter": _pick(rng, "imm", "ekf"),
    }
    settings: dict[str, Any] = {
        "format": 1,
        "seed": seed,
        "period": 1.0,
        "duration": _DURATION_S,
        "sensor": sensor,
        "tracker": tracker,
        "radio": {"range": round(reach_m * rng.uniform(2.1, 2.5), 1), "loss": _sometimes(rng, 0.3)},
        "faults": _faults(rng, len(places)),
    }
    targets = _pick(rng, 1, 1, 1, 2, 3)
    if rng.random() < _PARKED_SHARE:  # where hardly more than one mote can sense it
        edge = places[places[:, 0].argmin()] - [0.9 * reach_m, 0]
        settings |= {"duration": _PARKED_S, "target": {"start": edge.tolist(), "speed": 0.0}}
    elif targets == 1:
        settings["target"] = _walk(rng, places)
    else:
        settings["targets"] = {name: {"path": _walk(rng, places)} for name in "abc"[:targets]}
        has_seats = len(places) >= 4 * targets and rng.random() < 0.5
        tracker["serves"] = "one" if has_seats else "all"
        sensor["labelled"] = not (has_seats or len(kinds) == 2) or bool(rng.random() < 0.5)
    if rng.random() < 0.25 and "present" not in str(settings) and settings["duration"] < _PARKED_S:
        tracker["start"] = "truth"
    nodes = {str(number): place for number, place in enumerate(places.round(2).tolist(), 1)}
    with suppress(InputError):  # the period may have no room for the rounds
        provision((case := Case(settings, nodes)).load())
        return case
    return Case(settings | {"period": 2.0, "duration": 2 * settings["duration"]}, nodes)
