"""How the motes follow a target, and which of them take part."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import ValidationError, ValidatorFunctionWrapHandler, field_validator

from ...reference.mote_selectors import MOTE_SELECTORS
from .base import MAX_TARGETS, OUTLINE, Chance, Polygon, Positive, State, Table, setting

if TYPE_CHECKING:
    SelectorName = str
else:
    SelectorName = Literal[tuple(MOTE_SELECTORS)]

_SAVING = "energy.md#settings-that-save-energy"


def is_selector_file(selector: object) -> bool:
    return isinstance(selector, str) and selector.endswith(".py")


class Tracker(Table):
    filter: Literal["imm", "ekf"] = setting(
        "imm",
        "The filter that turns readings into a track. `imm` is for real sensors, and `ekf` is the "
        "papers' simpler one.",
        unset="`ekf` if the period is too short for that",
        more="filter.md",
    )
    area: Polygon | None = setting(
        None,
        "An outline that the target never leaves, such as a room's walls. Estimates are kept "
        "inside it.",
        unit="m",
        allowed=OUTLINE,
        more="filter.md#area",
    )
    selector: SelectorName = setting(
        "rsns",
        "The rule by which the motes choose which of them are active.",
        allowed="a built-in selector's name, or your own .py file",
        choices={name: row.description for name, row in MOTE_SELECTORS.items()},
        more="design.md#selection",
    )
    prior: bool = setting(
        True,
        "Whether the motes count what the prediction already says of the position, when they "
        "judge how accurate a group would be.",
        more="design.md#selection",
    )
    active: int = setting(
        5,
        "How many motes sense a target at once. They are the members of its group. With "
        "`accuracy` this is the most, and `ans` picks its own number. Where motes serve all, "
        "it is the least.",
        ge=2,
        le=12,
    )
    ans_nd: int = setting(
        2,
        "How many members the selector `ans` keeps from one round to the next.",
        more="design.md#selection",
        ge=2,
        le=11,
    )
    ans_kappa: int = setting(
        1,
        "`ans` admits a mote that would add more than the kept member of this rank, where 1 is "
        "the best. It may not be more than `ans_nd`.",
        more="design.md#selection",
        ge=1,
    )
    tracks: int | None = setting(
        None,
        "How many targets the motes can follow at once. Set it for readings that do not say whose "
        "they are, of which there may be four.",
        unset="one for each named target, or 1",
        more="targets.md#saying-what-there-is",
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
        more="targets.md#one-or-all",
    )
    holds: int | None = setting(
        None,
        "The most targets that a mote holds at once, if it serves all. It lets go of the least "
        "important first.",
        unset="all, or as many as fit its memory if sensors have a `reach`",
        more="targets.md#what-a-site-can-carry",
        ge=1,
        le=MAX_TARGETS,
    )
    accel_sigma: Positive = setting(
        0.05,
        "The standard deviation of the acceleration that the filter expects along each axis, held "
        "over each period. Raise it for a target that turns sharply.",
        unit="m/s²",
    )
    start: State | Literal["truth"] | None = setting(
        None,
        "The target's x, y, vx and vy at time 0, as the motes are told them. `truth` takes them "
        "from the simulated target.",
        unit="m, m/s",
        unset="the motes find the target",
        more="field.md#cold-start",
    )
    start_sigma: list[Positive] = setting(
        [1.0, 1.0, 1.0, 1.0],
        "The standard deviation of each of the four numbers of a known start.",
        unit="m, m/s",
        min_length=4,
        max_length=4,
    )
    min_period: float | None = setting(
        None,
        "With this, the period shortens as the target turns, from `period` down to this.",
        unit="s",
        unset="the period is fixed",
        more=_SAVING,
        ge=0.01,
        le=60,
    )
    accuracy: Positive | None = setting(
        None,
        "With this, the group has as few members as keep the position's sigma within it. It needs "
        "`prior`, and a selector other than `ans`.",
        unit="m",
        unset="the group's size is fixed",
        more=_SAVING,
    )
    min_active: int = setting(
        2,
        "The fewest members that `accuracy` may leave. It may not be more than `active`.",
        more=_SAVING,
        ge=1,
        le=12,
    )
    swap_gain: Chance = setting(
        0.0,
        "A member is replaced only if that raises the group's utility by more than this share. "
        "The utility is one over the square of the position's sigma. It is for `rsns` and "
        "`rsns-paper`.",
        more=_SAVING,
    )
    spare_batteries: bool = setting(
        False,
        "Whether a mote counts for less as its battery runs down. It is for `rsns` and "
        "`rsns-paper`.",
        more=_SAVING,
    )
    election: Literal["adaptive"] | Chance | None = setting(
        None,
        "Makes the leader the member with the best mix of a central place and charge. A number is "
        "the weight of the place. With `adaptive`, the weight is the members' least charge over "
        "their greatest.",
        unset="no election",
        more=_SAVING,
    )
    max_speed: Positive | None = setting(
        None,
        "The target's top speed. It bounds how long motes sleep and how widely they search, so "
        "set it if you know it.",
        unit="m/s",
        unset="from the start's speed, or else the site's extent",
        more="energy.md#sleep",
    )
    gate: float = setting(
        4.0,
        "A reading that is farther than this from the prediction is refused. 0 refuses nothing, "
        "and switches restarts off.",
        unit="sigmas",
        more="field.md#doubt-coasting-and-loss",
        ge=0,
        le=30,
    )
    lost_after: float = setting(
        20.0,
        "A track that has taken in no reading for this long is reported as lost.",
        unit="s",
        more="field.md#doubt-coasting-and-loss",
        gt=0,
        le=3600,
    )
    confirm: int | None = setting(
        None,
        "A track that the motes found themselves is reported only from this round on.",
        unit="rounds",
        unset="3 with clutter, a radar or unlabelled targets; otherwise 0",
        more="sensors.md#clutter",
        ge=0,
        le=100,
    )
    smoothing_lag: float = setting(
        2.0,
        "For smoothed.csv, the host improves each estimate with those up to this much later.",
        unit="s",
        more="filter.md#smoothing",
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
