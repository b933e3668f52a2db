"""The schema of a scenario file. Units are seconds, metres and dBm unless a name says otherwise."""

import math
import re
import unicodedata
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from ..reference.mote_selectors import MOTE_SELECTORS, RANKINGS
from ..reference.polygon import crossing
from .parts import DRIVERS

SCENARIO_FORMAT = 1
KINDS = ("bearing", "range", "rssi")
MAX_NODES = 20_000
MAX_TRACKS = 4
MAX_CORNERS = 64
MAX_ZONES = 64
MAX_SNAPSHOTS = 2_000_000
MAX_SKEW_SAMPLES = 3

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, le=1)]
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
State = Annotated[list[float], Field(min_length=4, max_length=4)]
Span = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
NodeName = str | int
if TYPE_CHECKING:
    SelectorName = str
else:
    SelectorName = Literal[tuple(MOTE_SELECTORS)]
PASTED_KEY = re.compile(r"irk\W*(0x)?(([0-9a-f]{2}[-: ]?){16}|[\w+/]{22}==)", re.IGNORECASE)


def driver_name(text: str) -> str:
    """As the parts are printed, too: INMP441, HLK-LD2450, u-blox."""
    name = re.sub(r"[-_ ]|^hlk", "", text.casefold())
    if name not in DRIVERS:
        raise ValueError(f"should be one of {', '.join(DRIVERS)}")
    return name


def _holds_no_key(tag: Any) -> Any:
    if isinstance(tag, str) and PASTED_KEY.search(tag):
        raise ValueError('a scenario gets copied into results, so keep a key in a file: "irk:FILE"')
    return str(tag) if type(tag) is int else tag


Tag = Annotated[str, BeforeValidator(_holds_no_key), Field(min_length=1, max_length=200)]


def _for_each_pair(skews: Any) -> Any:
    """One number is for both pairs."""
    skews = skews if isinstance(skews, list) else [skews]
    return skews * 2 if len(skews) == 1 else skews


Skews = Annotated[
    list[Annotated[float, Field(ge=-MAX_SKEW_SAMPLES, le=MAX_SKEW_SAMPLES)]],
    Field(min_length=2, max_length=2),
    BeforeValidator(_for_each_pair),
]


def _simple_polygon(outline: list[list[float]]) -> list[list[float]]:
    """A corner given twice in a row, as by a ring that is closed, counts once."""
    corners = [c for c, after in zip(outline, outline[1:] + outline[:1], strict=True) if c != after]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise ValueError(f"should have from 3 to {MAX_CORNERS} corners, not {len(corners)}")
    if max(abs(value) for corner in corners for value in corner) > 1e12:
        raise ValueError("has a corner that is too far away; give them in metres")
    if edges := crossing(np.array(corners)):
        one, other = (f"{corners[at]} to {corners[(at + 1) % len(corners)]}" for at in edges)
        raise ValueError(
            f"crosses itself: the edge from {one} meets that from {other}. "
            "List the corners in order round the outline"
        )
    return corners


Polygon = Annotated[list[Point], AfterValidator(_simple_polygon)]
Zones = Annotated[
    dict[Annotated[str, Field(min_length=1, max_length=80)], Polygon], Field(max_length=MAX_ZONES)
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    def most_extreme(self) -> tuple[str, float]:
        """The dotted key and the number that is farthest from 1, to blame for an overflow."""
        return max(_numbers(self.model_dump(), ""), key=lambda own: abs(math.log(abs(own[1]))))


def _numbers(value: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _numbers(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for inner in value:
            yield from _numbers(inner, key)
    elif isinstance(value, float) and value:
        yield key, value


class RandomField(Table):
    """Motes scattered uniformly, in place of a nodes.csv."""

    nodes: int = Field(ge=2, le=MAX_NODES)
    width: Positive
    height: Positive
    centre: Point = [0.0, 0.0]
    sharper_share: Chance = 0.0  # of the nodes have half the bearing noise


class Target(Table):
    """A simulated target, in place of a measurements.csv."""

    motion: Literal["straight", "gauss-markov", "waypoints"] = "straight"
    start: Point
    speed: NonNegative = 1.0
    heading_deg: float = 0.0
    accel_sigma: NonNegative = 0.0
    accelerations: list[Annotated[list[float], Field(min_length=3, max_length=3)]] = []
    waypoints: list[Point] = []
    memory: Chance = 0.9
    speed_sigma: NonNegative = 0.5
    heading_sigma_deg: NonNegative = 20.0
    present: Span | None = None


class NamedTarget(Table):
    """One of several. With a `path` it is simulated."""

    importance: float = Field(1.0, ge=1e-6, le=1e6)
    start: State | None = None
    tag: Tag | None = None
    path: Target | None = None


class NodeSensor(Table):
    """The numbers that a nodes.csv column can override for one node."""

    bearing_sigma_deg: float = Field(5.0, ge=0.01, le=90)
    bearing_offset_deg: float = Field(0.0, ge=-360, le=360)
    mounting_deg: float = Field(0.0, ge=-360, le=360)
    range_sigma: Positive = 0.5
    range_scale: float = Field(1.0, ge=0.01, le=100)
    range_offset: float = 0.0
    rssi_sigma_db: float = Field(5.0, ge=0.01, le=30)
    rssi_at_1m: float = Field(-45.0, ge=-120, le=30)
    path_loss_exponent: float = Field(2.0, ge=0.5, le=8)
    reach: Positive | None = None


class Sensor(NodeSensor):
    kinds: list[Literal["bearing", "range", "rssi"]] = Field(["bearing"], min_length=1)
    bearing_unit: Literal["rad", "deg"] = "rad"
    bearing_convention: Literal["math", "compass"] = "math"
    driver: str | None = None
    pins: dict[str, Annotated[int, Field(ge=0, le=99)]] = {}
    baud: int | None = Field(None, ge=1200, le=5_000_000)
    mirror: bool = False
    tag: Tag | None = None
    microphones: list[Point] = [[0.045, 0.045], [-0.045, -0.045], [-0.045, 0.045], [0.045, -0.045]]
    facing_deg: float | None = Field(None, ge=-360, le=360)
    skew_samples: Skews = [0.0, 0.0]  # by which each pair's second microphone is late
    quiet_db: float = Field(40.0, ge=20, le=120)
    warm_up: float | None = Field(None, ge=0, le=30)
    listen: float | None = Field(None, ge=0.048, le=30)
    current_ma: NonNegative | None = None
    clutter: float = Field(0.0, ge=0, le=2)
    labelled: bool = True
    target_height: float | None = None
    min_distance: Positive | None = None

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str | None) -> str | None:
        return None if driver is None else driver_name(driver)

    @model_validator(mode="after")
    def _a_beacon_gives_rssi(self) -> "Sensor":
        if self.driver == "beacon" and "rssi" not in self.kinds:
            raise ValueError('driver = "beacon" needs "rssi" among the kinds')
        return self


class Tracker(Table):
    filter: Literal["imm", "ekf"] = "imm"
    area: Polygon | None = None
    selector: SelectorName = "rsns"
    prior: bool = True
    active: int = Field(5, ge=2, le=12)
    ans_nd: int = Field(2, ge=2, le=11)
    ans_kappa: int = Field(1, ge=1)
    tracks: int | None = Field(None, ge=1, le=MAX_TRACKS)
    accel_sigma: Positive = 0.05
    start: State | Literal["truth"] | None = None
    start_sigma: list[Positive] = Field([1.0, 1.0, 1.0, 1.0], min_length=4, max_length=4)
    min_period: float | None = Field(None, ge=0.01)
    accuracy: Positive | None = None
    min_active: int = Field(2, ge=1, le=12)
    swap_gain: Chance = 0.0
    spare_batteries: bool = False
    election: Literal["adaptive"] | Chance | None = None
    max_speed: Positive | None = None
    gate: float = Field(4.0, ge=0, le=30)
    lost_after: float = Field(20.0, gt=0, le=3600)
    confirm: int | None = Field(None, ge=0, le=100)
    smoothing_lag: float = Field(2.0, ge=0, le=60)

    @field_validator("start", mode="before")
    @classmethod
    def _empty_is_unknown(cls, start: Any) -> Any:
        return None if start == [] else start


class Sound(Table):
    """What microphones hear of a simulated target. Levels are in dB SPL."""

    source_db: float = Field(85.0, ge=0, le=160)  # at 1 m
    noise_db: float = Field(40.0, ge=33, le=120)  # at least the microphones' own
    echo: Chance = 0.5  # the share of the pressure that a wall to the south sends back
    skew_samples: Skews | None = None  # the true skew, if not what each node is told


class Radio(Table):
    loss: Chance = 0.0
    range: Positive | None = None
    channel: int = Field(1, ge=1, le=13)
    max_power_dbm: float | None = Field(None, ge=-40, le=40)
    beacon_rounds: int = Field(4, ge=1, le=16)
    longest_nap: float = Field(16.0, ge=0, le=600)
    fade_margin_db: float = Field(0.0, ge=0, le=1000)
    path_loss_exponent: float = Field(3.0, ge=1, le=8)


class Outage(Table):
    node: NodeName
    at: NonNegative
    reboot_at: NonNegative | None = None


class Partition(Table):
    """No frame passes between `nodes` and the rest."""

    nodes: list[NodeName]
    during: Span


class TemperatureStep(Table):
    at: NonNegative
    drift: float = Field(ge=-0.05, le=0.05)


class Faults(Table):
    burst_share: float = Field(0.0, ge=0, lt=1)
    burst_length: Positive = 2.0
    duplicates: Chance = 0.0
    corruption: Chance = 0.0
    shadowing_db: float = Field(0.0, ge=0, le=300)
    partitions: list[Partition] = []
    clock_drift: float = Field(0.0, ge=0, le=0.05)
    clock_wander: float = Field(0.0, ge=0, le=0.05)
    temperature_step: TemperatureStep | None = None
    clock_start_ms: int = Field(0, ge=0, lt=1 << 30)
    clock_spread_ms: int = Field(0, ge=0, le=1 << 30)
    cpu_slowdown: float = Field(1.0, ge=0, le=1e6)
    radio_startup: NonNegative | None = None
    deaths: list[Outage] = []
    missed_readings: Chance = 0.0
    wild_readings: Chance = 0.0
    stuck: list[NodeName] = []


class Energy(Table):
    """The distance model: l (electronics + amplifier d^exponent) to send, l electronics to hear."""

    message_bits: int = Field(500, gt=0)
    electronics_j: NonNegative = 5e-8
    amplifier_j: NonNegative = 1.3e-14
    exponent: float = Field(4.0, gt=0, le=20)
    processing_j: NonNegative = 0.0
    sensing_j: NonNegative = 0.0

    def sending_j(self, distance_m: Any, bits: float | None = None) -> Any:
        """For one distance, or an array of them."""
        per_bit_j = self.electronics_j + self.amplifier_j * distance_m**self.exponent
        return (self.message_bits if bits is None else bits) * per_bit_j

    def hearing_j(self, bits: float | None = None) -> float:
        return (self.message_bits if bits is None else bits) * self.electronics_j


class Battery(Table):
    capacity_j: Positive = 27_000.0  # two AA cells
    sleep_ma: float | None = Field(None, ge=0, le=1000)
    efficiency: float = Field(1.0, ge=0.05, le=1)
    spread: Chance = 0.0
    model: Literal["board", "distance"] = "board"


class Sink(Table):
    node: NodeName = 1
    at: Point | None = None
    tolerance: NonNegative = 0.0
    wake_interval: float = Field(4.0, ge=0.2, le=60)


class Health(Table):
    interval: float = Field(600.0, ge=1, le=14_400)
    trial: float = Field(90.0, ge=5, le=3600)


class FloorPlan(Table):
    image: str = Field(pattern=r"(?i)\.(png|jpe?g|webp|svg)$")
    extent: State  # x and y of its bottom left corner, and of its top right


class Files(Table):
    """For what a file cannot say of itself, or says wrongly."""

    nodes: str = "nodes.csv"
    measurements: str | None = None
    truth: str | None = None
    sheet: str | None = None
    time_column: str | None = Field(None, min_length=1)
    node_column: str | None = None
    kind_column: str | None = None
    value_column: str | None = None
    target_column: str | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min"] | None = None
    time_format: str | None = None
    range_unit: Literal["m", "cm", "mm", "dm", "km", "ft", "in", "yd"] | None = None
    bearing_unit: Literal["rad", "deg", "mrad"] | None = None
    tags: list[Annotated[str, BeforeValidator(str)]] | None = Field(None, min_length=1)
    most_repeats: int | None = Field(None, ge=1)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time_zero: datetime | float | None = None
    scan_span: NonNegative = 0.0

    @field_validator("tags", mode="before")
    @classmethod
    def _one_is_a_list(cls, tags: Any) -> Any:
        return [tags] if isinstance(tags, str | int) else tags


class Settings(Table):
    format: Literal[1]
    description: str = ""
    period: float = Field(ge=0.01, le=60)
    duration: Positive | None = None
    score_after: NonNegative | None = None
    score_cutoff: float | None = Field(None, gt=0, le=1e9)
    seed: int = Field(0, ge=0, lt=1 << 32)
    board: str = "esp32"
    field: RandomField | None = None
    target: Target | None = None
    targets: dict[str, NamedTarget] = {}
    files: Files = Files()
    sensor: Sensor = Sensor()
    sound: Sound = Sound()
    tracker: Tracker = Tracker()
    radio: Radio = Radio()
    faults: Faults = Faults()
    energy: Energy = Energy()
    battery: Battery = Battery()
    sink: Sink | None = None
    health: Health | None = None
    zones: Zones = {}
    floor_plan: FloorPlan | None = None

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
            f"targets: a site has {MAX_TRACKS} at most": len(self.targets) > MAX_TRACKS,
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
                and (tracker.selector == "ans" or tracker.selector in RANKINGS)
            ),
            "sink.at is for a random [field]; give the sink a row in nodes.csv": (
                self.sink and self.sink.at and not self.field
            ),
        }
        for message, holds in conflicts.items():
            if holds:
                raise ValueError(message)
        return self
