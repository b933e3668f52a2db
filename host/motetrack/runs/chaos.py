"""One seed draws two sites: one with every fault at once, and a building whose tracks must be true.
Invariants are checked at each step of both runs."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil import firmware, records
from motetrack_hil.errors import InputError, MotetrackError

from ..common.writing import make_folder
from ..emulator.air import Transmission
from ..emulator.happenings import Happening
from ..evaluation import lapses
from ..provision import provision
from ..scenario import Scenario, load
from ..scenario.parts import PARTS
from ..scenario.randomness import Stream, generator
from ..scenario.settings import KINDS, MAX_TRACKS
from . import buildings
from .cases import Case, shrink
from .running import emulate

_DURATION_S = 24.0
_SEVERAL_EVERY = 3  # one seed in so many has several targets
_JOINT_SHARE = {True: 0.2, False: 0.7}  # by whether the site has one target
_PERIODS_FOR_SEVERAL = {"esp32": 6, "rp2040": 3, "mica2": 6, "ideal": 2}  # for five windows
_NOTCHED_AREA = [
    [-120, -100],
    [110, -110],
    [120, 100],
    [0, 20],
    [-100, 120],
]  # targets may leave it
_DIAGONAL = (4, 6, 9, 13)


class BrokenInvariant(MotetrackError):
    pass


def draw(seed: int, with_extras: bool = True) -> Scenario:
    """The extras are health, clutter, joint rounds and a driver. They change no other draw."""
    rng = generator(seed, Stream.CHAOS)
    nodes = int(rng.integers(3, 16))

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def sometimes(most: float) -> float:
        return pick(0.0, rng.uniform(0, most))

    def span() -> list[float]:
        return sorted(rng.uniform(0, _DURATION_S, 2).tolist())

    def some_nodes(most: int) -> list[int]:
        return [int(node) + 1 for node in rng.permutation(nodes)[: rng.integers(most + 1)]]

    def path() -> dict[str, Any]:
        return {
            "motion": pick("straight", "gauss-markov", "waypoints"),
            "start": rng.uniform(-90, 90, 2).tolist(),
            "speed": rng.uniform(0, 12),
            "heading_deg": rng.uniform(0, 360),
            "waypoints": rng.uniform(-150, 150, (4, 2)).tolist(),
            "present": pick(None, None, span()),
        }

    board = pick("esp32", "esp32", "rp2040", "mica2", "ideal")
    outages = [(node, span()) for node in some_nodes(nodes)]
    overrides: dict[str, Any] = {
        "board": board,
        "period": 2.0 if board in ("mica2", "rp2040") else pick(0.5, 1.0),
        "duration": _DURATION_S,
        "field": {"nodes": nodes, "width": 200.0, "height": pick(200.0, 20.0)},
        "target": path(),
        "sensor": {
            "kinds": [kind for kind in KINDS if rng.random() < 0.4] or ["bearing"],
            "bearing_sigma_deg": pick(0.5, 5.0),
            "range_sigma": pick(0.05, 2.0),
            "rssi_sigma_db": pick(1.0, 6.0),
            "reach": pick(None, 80.0),
        },
        "tracker": {
            "selector": pick("rsns", "rsns", "rsns-paper", "ans"),
            "prior": pick(True, False),
            "active": int(rng.integers(2, 8)),
            "accel_sigma": pick(0.05, 2.0),
            "start": pick("truth", None),
            "max_speed": 15.0,
            "gate": pick(4.0, 4.0, 0.0),
            "lost_after": pick(4.0, 20.0),
        },
        "radio": {
            "loss": sometimes(0.6),
            "range": pick(None, 150.0),
            "fade_margin_db": sometimes(8),
        },
        "faults": {
            "burst_share": sometimes(0.3),
            "duplicates": sometimes(0.3),
            "corruption": sometimes(0.2),
            "shadowing_db": sometimes(8),
            "partitions": [{"nodes": some_nodes(nodes), "during": span()}] * pick(0, 1),
            "clock_drift": sometimes(0.02),
            "clock_start_ms": pick(0, (1 << 30) - int(rng.integers(1, 20_000))),
            "clock_spread_ms": pick(0, 1 << 30),
            "radio_startup": pick(None, None, rng.uniform(0, 0.08)),
            "deaths": [
                {"node": n, "at": at, "reboot_at": pick(None, end)} for n, (at, end) in outages
            ],
            "missed_readings": sometimes(0.5),
            "wild_readings": sometimes(0.3),
            "stuck": some_nodes(2),
        },
    }
    if (selector := overrides["tracker"]["selector"]) != "ans":
        overrides["tracker"] |= pick(
            {},
            {"selector": pick("nearest", "mahalanobis", "sac")},
            {"accuracy": rng.uniform(0.1, 5), "prior": True, "min_active": pick(1, 2)},
            {"swap_gain": 0.02, "spare_batteries": selector == "rsns"},
        )
    overrides["tracker"]["election"] = pick(None, "adaptive", 0.5)
    if board == "ideal":
        overrides["tracker"]["min_period"] = pick(None, 0.2)
    overrides["battery"] = pick({}, {"capacity_j": 3.0, "spread": 0.9})
    overrides["sink"] = pick(None, {"tolerance": pick(0.0, 5.0), "wake_interval": 1.0})
    if seed % _SEVERAL_EVERY == _SEVERAL_EVERY - 1:
        count = int(rng.integers(2, MAX_TRACKS + 1))
        first = overrides["target"]
        paths = [first, *(pick(path(), first) for _ in range(count - 1))]
        overrides["target"] = None
        overrides["targets"] = {
            str(n): {"path": paths[n], "importance": pick(1.0, 30.0)} for n in range(count)
        }
        overrides["sensor"]["labelled"] = labelled = pick(True, False)
        overrides["tracker"]["tracks"] = tracks = count if labelled else pick(count, MAX_TRACKS)
        overrides["field"]["nodes"] += 2 * tracks
        overrides["period"] *= _PERIODS_FOR_SEVERAL[board]
        if overrides["tracker"].get("min_period"):
            overrides["tracker"]["min_period"] = 0.5
        overrides["tracker"]["accel_sigma"] /= _PERIODS_FOR_SEVERAL[board]
        overrides["duration"] = max(_DURATION_S, 16 * overrides["period"])
    overrides["tracker"]["filter"] = pick("imm", "imm", "ekf")
    overrides["tracker"]["area"] = pick(None, None, _NOTCHED_AREA)
    overrides["faults"]["clock_wander"] = sometimes(0.003)
    warming = {"at": rng.uniform(0, _DURATION_S), "drift": rng.uniform(-0.01, 0.01)}
    overrides["faults"]["temperature_step"] = pick(None, warming)
    if overrides["sensor"]["kinds"] == ["rssi"] and overrides["target"]:
        overrides["sensor"]["driver"] = pick(None, "beacon")
    overrides["tracker"]["serves"] = "one"
    if not with_extras:
        return load("rsns", seed=seed, overrides=overrides)
    sensor = overrides["sensor"]
    overrides["health"] = pick(None, {"interval": pick(2.0, 10.0)})
    sensor["clutter"] = pick(0.0, sometimes(1.0))
    # From a stream of its own, so that the other draws stay as they are.
    if generator(seed, Stream.CHAOS, 1).random() < _JOINT_SHARE[bool(overrides["target"])]:
        jointly = overrides["tracker"] | {"serves": "all", "min_period": None}
        with suppress(InputError):  # its readings may not suit
            provision(load("rsns", seed=seed, overrides=overrides | {"tracker": jointly}))
            overrides["tracker"] = jointly
    suited = [name for name, part in PARTS.items() if {*part.kinds} & {*sensor["kinds"]}]
    if (driver := pick(None, pick(*suited))) and not sensor.get("driver"):
        own = sensor | {"driver": driver}
        with suppress(InputError):  # the period may have no room for it
            fitted = load("rsns", seed=seed, overrides=overrides | {"sensor": own})
            provision(fitted)
            return fitted
    return load("rsns", seed=seed, overrides=overrides)


class Invariants:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._most_members = scenario.plan.seats
        self._least_members = 0 if scenario.lineup.is_joint else 1  # there, those with readings
        self._served_at_ms: dict[int, int] = {}

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        if cause := self._broken(happening) or self._serves_two(time_ms, node, happening):
            raise BrokenInvariant(f"at {time_ms} ms, mote {node + 1}: {cause}")

    def _serves_two(self, time_ms: int, node: int, happening: Happening) -> str:
        if not isinstance(happening, records.Picked) or max(happening.places) < 0:
            return ""
        if happening.role == firmware.module("roles").MEMBER:
            if self._served_at_ms.get(node) == time_ms:
                return "it serves two targets in one snapshot"
            self._served_at_ms[node] = time_ms
        return ""

    def _broken(self, happening: Happening) -> str:
        for name in ("estimate", "prediction"):
            state = getattr(happening, name, None)
            if state and (
                min(state[slot] for slot in _DIAGONAL) < 1 or np.abs(state).max() >= 1 << 26
            ):
                return f"the {name} is not a valid state: {state}"
        members = getattr(happening, "members", None)
        if members is not None and not (
            self._least_members <= len(members) == len(set(members)) <= self._most_members
            and all(0 < member <= len(self._scenario.site) for member in members)
        ):
            return f"the active set is not valid: {members}"
        if isinstance(happening, records.Resolving):
            bidders = happening.bidders
            if not len(bidders) == len(set(bidders)) <= firmware.module("layout").MAX_BIDS:
                return f"the queue of bids is not valid: {bidders}"
        if (
            isinstance(happening, Transmission)
            and len(happening.frame) > self._scenario.board.radio.frame_bytes
        ):
            return f"a frame of {len(happening.frame)} bytes is too large for the board"
        return ""


class Failure(NamedTuple):
    kind: str  # a smaller site that fails with the same kind has the same fault, most likely
    detail: str


def judge(scenario: Scenario, runtime: str | None, by_truth: bool) -> Failure | None:
    """A site with every fault at once may well lose its targets, but never in silence."""
    try:
        outcome = emulate(scenario, runtime, observers=[Invariants(scenario)])
        stopped = outcome.stopped
    except Exception as error:  # on CPython, the firmware's own exceptions arrive as they are
        stopped = error
    if stopped:
        return Failure(type(stopped).__name__, f"{type(stopped).__name__}: {stopped}")
    run = scenario, outcome.log, outcome.elapsed_ms
    found = (
        lapses.of_run(*run) if by_truth else [] if outcome.deaths_s else lapses.silent_ends(*run)
    )
    return next((Failure(lapse.kind.value, str(lapse)) for lapse in found), None)


def failure_of(seed: int, runtime: str | None = None, out: Path | None = None) -> str | None:
    """What went wrong with this seed, and the command that replays it. With `out`, the site is
    shrunk and written there."""
    for by_truth in (False, True):
        case = buildings.draw(seed) if by_truth else None
        scenario = case.load() if case else draw(seed)
        if failure := judge(scenario, runtime, by_truth):
            break
    else:
        return None
    option = f" --runtime {runtime}" if runtime else ""
    said = f"{failure.detail}\nReplay it with: motetrack chaos --seed {seed}{option}"
    if out is None:
        return said

    def fails(smaller: Scenario) -> bool:
        again = judge(smaller, runtime, by_truth)
        return again is not None and again.kind == failure.kind

    make_folder(folder := out / f"seed-{seed}")
    path = shrink(case or Case.of(scenario), fails).write(folder)
    return f"{said}\nA smaller site that fails so: {path}"
