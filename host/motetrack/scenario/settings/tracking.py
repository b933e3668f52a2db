"""How the motes follow a target, and which of them take part."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import ValidationError, ValidatorFunctionWrapHandler, field_validator

from ...reference.mote_selectors import MOTE_SELECTORS
from .base import MAX_TARGETS, OUTLINE, Chance, Polygon, Positive, State, Table, setting

if TYPE_CHECKING:
    SelectorName = str
else:
    SelectorName = Literal[tuple(MOTE_SELECTORS)]

_SAVING = "design/energy.md#settings-that-save-energy"


def is_selector_file(selector: object) -> bool:
    return isinstance(selector, str) and selector.endswith(".py")


class Tracker(Table):
    filter: Literal["imm", "ekf"] = setting(
        "imm",
        "`imm` is for real sensors, and `ekf` is the papers' simpler filter.",
        unset="`ekf` if the period is too short for that",
        more="design/estimation.md",
    )
    area: Polygon | None = setting(
        None,
        "An outline that the target never leaves, such as a room's walls. It also tells mirror "
        "images apart.",
        unit="m",
        allowed=OUTLINE,
        more="design/estimation.md#area",
    )
    selector: SelectorName = setting(
        "rsns",
        "The rule that chooses the active motes.",
        allowed="a built-in selector's name, or your own .py file",
        choices={name: row.description for name, row in MOTE_SELECTORS.items()},
        more="design/protocol.md#selection",
    )
    prior: bool = setting(
        True,
        "Whether selection counts what the prediction already knows.",
        more="design/protocol.md#selection",
    )
    active: int = setting(
        5,
        "How many motes sense a target at once. It is a maximum if `accuracy` is set, and a "
        "minimum if `serves` is `all`.",
        ge=2,
        le=12,
    )
    ans_nd: int = setting(
        2,
        "How many members `ans` keeps each round.",
        more="design/protocol.md#selection",
        ge=2,
        le=11,
    )
    ans_kappa: int = setting(
        1,
        "`ans` admits any mote that would add more than its kept member of this rank, where 1 is "
        "the best. At most `ans_nd`.",
        more="design/protocol.md#selection",
        ge=1,
    )
    tracks: int | None = setting(
        None,
        "How many targets the motes can follow. Without labels, set it, to four at most.",
        unset="one for each named target, or 1",
        more="files.md#your-own-files",
        ge=1,
        le=MAX_TARGETS,
    )
    serves: Literal["one", "all"] | None = setting(
        None,
        "How many targets a mote serves at a snapshot.",
        choices={
            "one": "It has a seat with one track, and each track has a round of its own.",
            "all": "It serves every target that it senses, and all tracks share one round.",
        },
        unset="`all` for several tags, for radars and among walls, if other settings allow",
        more="design/targets.md#one-or-all",
    )
    holds: int | None = setting(
        None,
        "The most targets that a mote holds, if it serves all. The least important go first.",
        unset="all, or as many as fit its memory if sensors have a `reach`",
        more="design/targets.md#what-a-site-can-carry",
        ge=1,
        le=MAX_TARGETS,
    )
    accel_sigma: Positive = setting(
        0.05,
        "The acceleration that the filter expects along each axis. Raise it for sharp turns.",
        unit="m/s²",
    )
    start: State | Literal["truth"] | None = setting(
        None,
        "The target's x, y, vx and vy at time 0. `truth` takes the simulated target's. Flashed "
        "boards ignore it.",
        unit="m, m/s",
        unset="the motes find the target",
        more="design/protocol.md#cold-start",
    )
    start_sigma: list[Positive] = setting(
        [1.0, 1.0, 1.0, 1.0],
        "The sigmas of a known start.",
        unit="m, m/s",
        min_length=4,
        max_length=4,
    )
    min_period: float | None = setting(
        None,
        "The period shortens down to this as the target turns.",
        unit="s",
        unset="the period is fixed",
        more=_SAVING,
        ge=0.01,
        le=60,
    )
    accuracy: Positive | None = setting(
        None,
        "The group has as few members as keep sigma within this. It needs `prior`.",
        unit="m",
        unset="the group's size is fixed",
        more=_SAVING,
    )
    min_active: int = setting(
        2,
        "The fewest members that `accuracy` may leave.",
        more=_SAVING,
        ge=1,
        le=12,
    )
    swap_gain: Chance = setting(
        0.0,
        "A member is replaced only if the group's utility rises by more than this share.",
        more=_SAVING,
    )
    spare_batteries: bool = setting(
        False,
        "Whether a mote counts for less as its battery gauge falls.",
        more=_SAVING,
    )
    election: Literal["adaptive"] | Chance | None = setting(
        None,
        "Elects the leader by a central place and by charge. A number is the weight of the place.",
        unset="no election",
        more=_SAVING,
    )
    max_speed: Positive | None = setting(
        None,
        "The target's top speed. It bounds sleep and searches, so set it if you know it.",
        unit="m/s",
        unset="from the start's speed, or else the site's extent",
        more="design/energy.md#sleep",
    )
    gate: float = setting(
        4.0,
        "A reading farther from the prediction is refused. 0 turns refusals and restarts off.",
        unit="sigmas",
        more="design/protocol.md#doubt-coasting-and-loss",
        ge=0,
        le=30,
    )
    lost_after: float = setting(
        20.0,
        "A track with no reading for this long is reported lost.",
        unit="s",
        more="design/protocol.md#doubt-coasting-and-loss",
        gt=0,
        le=3600,
    )
    confirm: int | None = setting(
        None,
        "A track that the motes found is reported from this round on.",
        unit="rounds",
        unset="3 with clutter, a radar or unlabelled targets; otherwise 0",
        more="design/estimation.md#clutter",
        ge=0,
        le=100,
    )
    smoothing_lag: float = setting(
        2.0,
        "How far ahead smoothed.csv looks.",
        unit="s",
        more="design/estimation.md#smoothing",
        ge=0,
        le=60,
    )

    @field_validator("selector", mode="wrap")
    @classmethod
    def _named_or_a_file(cls, name: Any, as_named: ValidatorFunctionWrapHandler) -> Any:
        try:
            return name if is_selector_file(name) else as_named(name)
        except ValidationError as error:
            raise ValueError(f"{error.errors()[0]['msg']}, or a .py file") from None

    @field_validator("start", mode="before")
    @classmethod
    def _empty_is_unknown(cls, start: Any) -> Any:
        return None if start == [] else start
