"""What a study is made of."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..reference import fix_trackers, kalman_trackers, particle_trackers
from ..reference.interface import Tracker
from ..reference.selectors import SELECTORS

FIRMWARE = "firmware"
TRACKERS: dict[str, Callable[..., Tracker]] = {
    "ekf": kalman_trackers.Ekf,
    "ukf": kalman_trackers.Ukf,
    "imm": kalman_trackers.ImmEkf,
    "pf": particle_trackers.ParticleFilter,
    "pf-ekf": partial(particle_trackers.ParticleFilter, proposal="ekf"),
    "pf-ukf": partial(particle_trackers.ParticleFilter, proposal="ukf"),
    "llpf-ekf": partial(particle_trackers.LocalLinearisationFilter, proposal="ekf"),
    "llpf-ukf": partial(particle_trackers.LocalLinearisationFilter, proposal="ukf"),
    "ls": fix_trackers.BearingFix,
    "tfot": fix_trackers.Tfot,
    "pftl": particle_trackers.Pftl,
    "msl": particle_trackers.Msl,
    "centroid": fix_trackers.Extrapolator,
}

Outcome = Literal["held", "failed", "undecided", "depends"]
OneRun = dict[str, Floats | float]
Samples = dict[str, Floats]  # per metric, a value or a curve for each run
Table = Mapping[tuple[str, str], Samples]  # by case and method


@dataclass(frozen=True)
class Method:
    label: str
    tracker: str
    selector: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # dotted keys, on top of the case's
    published_error_m: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # arguments of the tracker


@dataclass(frozen=True)
class Case:
    label: str
    scenario: str
    settings: Mapping[str, Any]
    methods: tuple[Method, ...]
    measures: tuple[
        Literal["computing", "field", "losses", "sink"], ...
    ] = ()  # beyond the usual ones
    draws_start: bool = False  # from its own covariance, the same for every method
    bound_accel_sigma: float | None = None  # where the bound's is not the filter's


class Claim(NamedTuple):
    claim: str
    published: str
    ours: str
    held: bool  # by the means alone, under our own choices
    reason: str  # for any outcome but held
    outcome: Outcome
    evidence: str  # the figures and the outcome under each open choice
    claimed_by: Literal["paper", "ours"]


@dataclass(frozen=True)
class Study:
    name: str
    cases: tuple[Case, ...]
    runs: int
    firmware_runs: int
    judge: Callable[[Table], list[Claim]] = lambda table: []


def resolve(name: str, known: Mapping[str, Any], what: str) -> Any:
    """A built-in name, or a user's `module:Class`."""
    if name in known:
        return known[name]
    module, colon, attribute = name.partition(":")
    if not colon:
        raise InputError(
            f"there is no {what} {name!r}; choose from {', '.join(known)}, or module:Class"
        )
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"the {what} {name}: {error}") from None


def parse_method(text: str) -> Method:
    tracker, plus, selector = text.partition("+")
    if not plus:
        raise InputError(f"--method {text}: write TRACKER+SELECTOR, as in ekf+rsns or firmware+ans")
    if tracker != FIRMWARE:
        resolve(tracker, TRACKERS, "tracker")
        resolve(selector, SELECTORS, "selector")
    return Method(text, tracker, selector)
