"""What a study is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

from ..common.arrays import Floats
from ..reference import fix_trackers, kalman_trackers, particle_trackers
from ..reference.interface import Tracker
from ..scenario.selector_file import SelectorFile
from .own.code import UserCode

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
Measure = Literal["computing", "costs", "field", "losses", "sink"]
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
    selector_options: Mapping[str, Any] = field(default_factory=dict)
    code: Mapping[str, UserCode] = field(default_factory=dict)  # "tracker", "selector" or both
    selector_file: SelectorFile | None = field(default=None, repr=False)  # `code` has its text
    is_own: bool = False  # a user chose it, and not a paper


@dataclass(frozen=True)
class Case:
    label: str
    scenario: str
    settings: Mapping[str, Any]
    methods: tuple[Method, ...]
    measures: tuple[Measure, ...] = ()  # beyond the usual ones
    draws_start: bool = False  # from its own covariance, the same for every method
    bound_accel_sigma: float | None = None  # where the bound's is not the filter's
    swept: Mapping[str, Any] = field(default_factory=dict)  # this case's value of each swept key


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
    baselines: tuple[str, ...] = ()  # methods that each other one is paired with
    notes: tuple[str, ...] = ()
