"""A selector's file on a site's motes: a trial of its score, what it costs, and their settings."""

import math
import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil import costs, firmware
from motetrack_hil.errors import InputError
from motetrack_hil.own_code import FIELDS, MOTE_FIELDS, TARGET_FIELDS, OwnCode
from motetrack_hil.own_runner import Runner

from ..reference.dekf import Gaussian
from ..reference.own_selector import FARTHEST_M, Mote, Scene, Target
from ..scenario import Scenario
from ..scenario.selector_file import fault
from .units import LIMIT, Q20, Units
from .work_times import Scoring

Probe = tuple[tuple[Mote, ...], Target]

_PREDICTIONS = 60
_MOST_NODES = 40  # around each of them
# The instructions of firmware/mote/selection/own_selector.py, counted as own_runner.py counts.
_TARGET, _TARGET_PER_SEAT = 17_000, 5_500
_MOTE, _MOTE_PER_FIELD = 2_000, 5_800
_SCORE, _SCORE_PER_SEAT = 2_700, 2_500
_SIGMA_AFTER, _SIGMA_AFTER_PER_SEAT = 15_600, 4_000


def settings_of(scenario: Scenario, units: Units) -> dict[str, Any]:
    """`merit` is as OwnSelector takes it. No bound on a score's reach is known: `sharpest` is 0."""
    own = scenario.selector
    assert own
    layout, length = firmware.module("layout"), _scale(1000 * units.length_m)
    sources = {
        "x": (layout.NODE_X, *length),
        "y": (layout.NODE_Y, *length),
        "distance": (layout.DISTANCE, *length),
        "height": (layout.HEIGHT, *length),
        "reach": (layout.REACH, *length),
        "bearing_sigma": (layout.SIGMAS + layout.BEARING, *_scale(1000 / Q20)),
        "range_sigma": (layout.SIGMAS + layout.RANGE, *length),
        "charge": (layout.CHARGE, *_scale(1000 / 256)),
    }
    used = [name for name in sources if name in own.code.fields]
    readings = [word for name in used for word in (FIELDS.index(name), *sources[name])]
    speed = _scale(1000 * float(units.state_units[2]))
    scales = [*length, *speed, int("sigma_after" in own.code.fields)]
    return {
        "selector": firmware.module("config").BY_MERIT,
        "merit": [
            *(own.code.name, int(own.is_of_group), own.words),
            *(readings, scales, _costs(scenario, units)),
        ],
        "sharpest": 0,
    }


def scoring_of(scenario: Scenario, units: Units) -> Scoring:
    """At worst, when every member can sense the target."""
    if not (own := scenario.selector):
        return Scoring()
    seats = scenario.plan.seats
    target, mote, *scores = (costs.STATED_INSTRUCTIONS * k for k in _costs(scenario, units))
    score = max(scores)
    if not own.is_of_group:
        return Scoring(target + seats * (mote + score), target + mote + score)
    members = target + seats * mote + score
    row = target + (seats + 1) * mote + seats * score
    return Scoring(members, row, recheck=members + row)


def scene_of(scenario: Scenario, units: Units, at: Gaussian, nodes: Any, period: float) -> Scene:
    sensors, use_prior = scenario.site.sensors[nodes], scenario.settings.tracker.prior
    return Scene(at, sensors, period, use_prior, LIMIT * units.length_m)


def probes(scenario: Scenario, units: Units) -> Iterator[Probe]:
    """Groups of each size around targets all over the site: at rest and at top speed, on a mote
    and past the edge, well known and vague."""
    assert scenario.selector
    draw = random.Random(0).random  # which Python promises never to change
    site, settings = scenario.site, scenario.settings
    low, high = site.layout.min(axis=0), site.layout.max(axis=0)
    extent = float((high - low).max())
    if extent > FARTHEST_M / 2:
        raise InputError(
            f"{scenario.selector.path}: a score is given millimetres, which hold a site up to "
            f"{FARTHEST_M / 2000:.0f} km wide, and this one is {extent / 1000:.0f} km"
        )
    for turn in range(_PREDICTIONS):
        mote = site.position[int(draw() * len(site))]
        place = low - extent / 8 + (high - low + extent / 4) * np.array([draw(), draw()])
        if turn % 10 == 0 or np.isfinite(site.sensors.reach).all():
            near = min(float(site.sensors.reach.min()), extent) * (turn % 10) / 10
            place = mote + near * _direction(draw())
        velocity = scenario.max_speed * (turn % 3) / 2 * _direction(draw())
        variance = (extent / 4 / 1000 ** draw()) ** 2
        prediction = Gaussian(np.array([*place, *velocity]), variance * np.eye(4))
        reaching = np.flatnonzero(site.sensors.reaches(place)).tolist()
        if not reaching:
            continue
        nearest = reaching.pop(np.hypot(*(site.position[reaching] - place).T).argmin())
        nodes = [nearest, *sorted(reaching, key=lambda _: draw())[:_MOST_NODES]]
        period_ms = settings.least_period_ms if turn % 4 == 1 else settings.period_ms
        scene = scene_of(scenario, units, prediction, nodes, period_ms / 1000)
        most = scenario.plan.seats if scenario.selector.is_of_group else 1
        sizes = range(1, min(most, len(nodes)) + 1) if most > 1 else (1, 1)
        for places in [[0], *(sorted(range(len(nodes)), key=lambda _: draw())[:n] for n in sizes)]:
            charges = (min(1.0, int(6 * draw()) / 4) for _ in places)
            group = map(scene.mote, places, (draw() < 0.7 for _ in places), charges)
            yield tuple(group), scene.target(places)


def _direction(turns: float) -> Any:
    return np.array([math.cos(math.tau * turns), math.sin(math.tau * turns)])


def _scale(factor: float) -> tuple[int, int]:
    shift = max(0, math.ceil(math.log2(factor)))
    return round(factor * 2 ** (28 - shift)), shift


def _costs(scenario: Scenario, units: Units) -> list[int]:
    """In the units of `work.STATED`: of reading the target, of reading a mote, and of a score of
    each size from 1."""
    own = scenario.selector
    assert own
    fields, seats = own.code.fields, scenario.plan.seats
    line = own.lines[own.score_name]
    tried = tuple(probes(scenario, units))
    worst = _trial(own.code, own.is_of_group, tuple(own.words), line, tried)
    weighed = seats if own.is_of_group else 1
    # Larger groups than the trial found in reach may be scored pair by pair.
    larger = range(len(worst) + 1, weighed + 1)
    worst = [*worst, *(worst[-1] * size**2 // len(worst) ** 2 for size in larger)]
    around = _SCORE + _SCORE_PER_SEAT * seats * own.is_of_group
    around += (_SIGMA_AFTER + _SIGMA_AFTER_PER_SEAT * weighed) * ("sigma_after" in fields)
    instructions = [
        _TARGET + _TARGET_PER_SEAT * seats,
        _MOTE + _MOTE_PER_FIELD * len(fields & {*MOTE_FIELDS[:-1]}),
        *(around + spent for spent in worst),
    ]
    return [math.ceil(spent / costs.STATED_INSTRUCTIONS) for spent in instructions]


class _Slots(NamedTuple):
    """Stands in for a mote's or the target's array, and knows which it is."""

    what: str
    words: dict[str, int]

    def __getitem__(self, slot: Any) -> int:  # type: ignore[override]
        if (name := FIELDS[slot]) not in self.words:
            raise AttributeError(f"{self.what} has no {name}; it has {', '.join(self.words)}")
        return self.words[name]

    def __iter__(self) -> Any:
        raise TypeError(f"this is {self.what}; only group_score is given a group")


class _Group(list[_Slots]):
    def __getitem__(self, place: Any) -> Any:
        if not -len(self) <= place < len(self):
            raise IndexError(f"this group has {len(self)} of its motes in reach; loop over it")
        return super().__getitem__(place)


def _in_thousandths(what: str, view: Mote | Target, names: Sequence[str]) -> _Slots:
    values = ((name, getattr(view, name)) for name in names)
    return _Slots(what, {n: int(v) if type(v) is bool else round(1000 * v) for n, v in values})


@lru_cache(maxsize=16)
def _trial(
    code: OwnCode, is_of_group: bool, words: tuple[int, ...], line: int, tried: tuple[Probe, ...]
) -> list[int]:
    """The most instructions that the score took, for each size. Raises InputError if it fails."""
    worst: dict[int, int] = {}
    try:
        runner = Runner(code.source, code.path)
    except Exception as error:
        raise fault(error, code.path, line) from None
    for motes, target in tried:
        group = _Group(_in_thousandths("a mote", mote, MOTE_FIELDS) for mote in motes)
        given = _in_thousandths("the target", target, TARGET_FIELDS)
        try:
            runner.score(group if is_of_group else group[0], given, words)
        except Exception as error:
            raise fault(error, code.path, line, _when(code, [*group, given])) from None
        worst[len(group)] = max(worst.get(len(group), 0), runner.instructions)
    return [worst[size] for size in sorted(worst)]


def _when(code: OwnCode, given: list[_Slots]) -> str:
    read = ([f"{n} = {v:,}" for n, v in own.words.items() if n in code.fields] for own in given)
    said = [f"{own.what} with {', '.join(r)}" for own, r in zip(given, read, strict=True) if r]
    return f"\nThat was in a trial on this site, for {'; '.join(said)}" * bool(said)
