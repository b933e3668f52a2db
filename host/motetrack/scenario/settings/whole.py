"""A whole scenario: its own keys, its tables, and the rules between them."""

import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...reference.mote_selectors import RANKINGS
from .base import (
    MAX_TARGETS,
    OUTLINE,
    REQUIRED,
    NonNegative,
    Polygon,
    Positive,
    State,
    Table,
    setting,
)
from .files import Files, FloorPlan
from .network import Battery, Energy, Health, Radio, Sink
from .sensing import Sensor, Tag
from .simulation import Faults, RandomField, Sound, Target
from .tracking import Tracker, is_selector_file
from .walls import MAX_WALLS, Wall

SCENARIO_FORMAT = 1
MAX_ZONES = 64
MAX_SNAPSHOTS = 2_000_000

Zones = Annotated[
    dict[Annotated[str, Field(min_length=1, max_length=80)], Polygon], Field(max_length=MAX_ZONES)
]


class NamedTarget(Table):
    importance: float = setting(
        1.0,
        "How strongly it claims a contested mote. Only ratios matter, and only with labels.",
        more="design/targets.md#who-serves-whom",
        ge=1e-6,
        le=1e6,
    )
    start: State | None = setting(
        None,
        "Its x, y, vx and vy at time 0, as the motes are told them.",
        unit="m, m/s",
        unset="as `tracker.start`",
    )
    tag: Tag | None = setting(
        None,
        "The tag that it carries.",
        more="sensors.md",
    )
    path: Target | None = setting(
        None, "How it moves, if it is simulated. Give every target a path, or none."
    )


class Settings(Table):
    format: Literal[1] = setting(
        REQUIRED, "The version of this file's format.", more="files.md#what-stays-compatible"
    )
    description: str = setting(
        "",
        "A line that says what the scenario is.",
    )
    period: float = setting(
        REQUIRED,
        "The time between snapshots, when the active motes read their sensors. It is in whole "
        "milliseconds.",
        unit="s",
        more="design/protocol.md#a-round",
        ge=0.01,
        le=60,
    )
    duration: Positive | None = setting(
        None,
        "How long a run lasts, rounded down to whole periods. A simulated target needs it.",
        unit="s",
        unset="the log's length; 60 for a live run without a log",
    )
    score_after: NonNegative | None = setting(
        None,
        "Errors count towards a run's scores from this time on.",
        unit="s",
        unset="5 for a log; 0 for a simulation",
    )
    score_cutoff: float | None = setting(
        None,
        "In the scores, a track farther than this from a target is not on it.",
        unit="m",
        unset="a tenth of the site's extent",
        more="design/targets.md#scores",
        gt=0,
        le=1e9,
    )
    seed: int = setting(
        0,
        "Decides all that is random.",
        ge=0,
        lt=1 << 32,
    )
    board: str = setting(
        "esp32",
        "The motes' hardware.",
        allowed="a built-in board, or the path of a board's folder",
        more="sensors.md#boards",
    )
    field: RandomField | None = setting(
        None, "Motes scattered uniformly at random over a rectangle, in place of a nodes.csv."
    )
    target: Target | None = setting(None, "One simulated target, in place of a log of readings.")
    targets: dict[str, NamedTarget] = setting(
        {},
        f"Up to {MAX_TARGETS} targets, with a table for each under its own name. A scenario cannot "
        "have both these and `[target]`.",
        more="design/targets.md",
    )
    files: Files = setting(
        Files(),
        "Which files to read, and how. A file is looked for beside the scenario, but with "
        "`--set` in the current folder first.",
        more="files.md#logs",
    )
    sensor: Sensor = setting(
        Sensor(), "What the motes measure, with which part, and how well.", more="sensors.md"
    )
    sound: Sound = setting(
        Sound(),
        "What motes with microphones hear of a simulated target.",
        more="sensors.md#microphones",
    )
    tracker: Tracker = setting(
        Tracker(),
        "How the motes follow a target, and choose who senses it.",
        more="design/overview.md",
    )
    selector: dict[str, float] | None = setting(
        None,
        "Your own selector's parameters, as in `selector.seconds = 4`.",
        unset="the defaults in its file",
        more="interfaces.md#selector-files",
    )
    radio: Radio = setting(Radio(), "The radio between the motes.")
    faults: Faults = setting(
        Faults(),
        "What goes wrong in an emulated run.",
        more="design/testing.md#chaos",
    )
    energy: Energy = setting(
        Energy(),
        "The papers' distance model of energy, which a run also reports.",
        more="design/energy.md#the-two-models",
    )
    battery: Battery = setting(
        Battery(),
        "Each mote's battery and supply, for the modelled energy and life.",
        more="design/energy.md#the-supply",
    )
    sink: Sink | None = setting(
        None,
        "With this table, the motes relay the track to one mote on a cable, which is the sink.",
        more="design/protocol.md#the-sink",
    )
    health: Health | None = setting(
        None,
        "With this table, motes check in with the live map, and take settings by air.",
        more="design/protocol.md#check-ins-and-settings-by-air",
    )
    zones: Zones = setting(
        {},
        "Named areas. The live map reports when a target enters or leaves one.",
        unit="m",
        allowed=f"up to {MAX_ZONES} names, each with {OUTLINE}",
        more="commands.md#zones",
    )
    walls: list[Wall] = setting(
        [],
        f"Up to {MAX_WALLS} walls. Simulated sensors, the emulated radio and `plan` allow for "
        "them, and the maps show them. The motes are not told of them.",
        more="design/targets.md#among-walls",
        max_length=MAX_WALLS,
    )
    floor_plan: FloorPlan | None = setting(
        None,
        "A picture that the live map shows under the motes.",
        more="commands.md#zones",
    )

    @field_validator("period")
    @classmethod
    def _whole_milliseconds(cls, period: float) -> float:
        if abs(period * 1000 - round(period * 1000)) > 1e-6:
            raise ValueError("must be a whole number of milliseconds")
        return period

    @field_validator("targets", mode="before")
    @classmethod
    def _named_once(cls, targets: Any) -> Any:
        if not isinstance(targets, dict):
            raise ValueError("should be tables by name, as in [targets.van]")
        kept = {
            unicodedata.normalize("NFC", name).strip(): table
            for name, table in targets.items()
            if table is not None
        }
        if "" in kept or len({name.casefold() for name in kept}) < len(kept):
            raise ValueError("should each have a name of their own")
        return kept

    @property
    def simulated(self) -> dict[str, Target]:
        """By name. A lone [target] has none."""
        if self.target:
            return {"": self.target}
        return {name: target.path for name, target in self.targets.items() if target.path}

    @property
    def hides_targets(self) -> bool:
        return any(wall.blocks_sensor for wall in self.walls)

    @property
    def period_ms(self) -> int:
        return round(self.period * 1000)

    @property
    def least_period_ms(self) -> int:
        return round((self.tracker.min_period or self.period) * 1000)

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        tracker = self.tracker
        conflicts = {
            "give either [target] or [targets], not both": self.target and self.targets,
            f"targets: a site has {MAX_TARGETS} at most": len(self.targets) > MAX_TARGETS,
            "targets: give every one a path to simulate, or none": (
                0 < len(self.simulated) < len(self.targets)
            ),
            "tracker.min_period is longer than period": self.least_period_ms > self.period_ms,
            "tracker.min_active is more than tracker.active": tracker.min_active > tracker.active,
            "tracker.ans_kappa is more than tracker.ans_nd": tracker.ans_kappa > tracker.ans_nd,
            "tracker.accuracy needs tracker.prior, and a selector other than ans": (
                tracker.accuracy and (tracker.selector == "ans" or not tracker.prior)
            ),
            "tracker.swap_gain and spare_batteries are for the rsns selectors": (
                (tracker.swap_gain or tracker.spare_batteries)
                and (tracker.selector in ("ans", *RANKINGS) or is_selector_file(tracker.selector))
            ),
            "sink.at is for a random [field]; give the sink a row in nodes.csv": (
                self.sink and self.sink.at and not self.field
            ),
        }
        for message, holds in conflicts.items():
            if holds:
                raise ValueError(message)
        return self
