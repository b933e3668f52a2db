"""What a run makes up: a field, targets, their sound, and faults."""

from typing import Annotated, Literal

from pydantic import Field

from .base import (
    HUGE,
    REQUIRED,
    Amount,
    Chance,
    NodeName,
    NonNegative,
    Point,
    Positive,
    Span,
    Table,
    setting,
)
from .sensing import SKEWS, Skews

MAX_NODES = 20_000


class RandomField(Table):
    nodes: int = setting(
        REQUIRED, "How many motes there are, named 1, 2 and so on.", ge=1, le=MAX_NODES
    )
    width: Positive = setting(REQUIRED, "The field's size along x.", unit="m")
    height: Positive = setting(REQUIRED, "The field's size along y.", unit="m")
    centre: Point = setting([0.0, 0.0], "The x and y of the field's middle.", unit="m")
    sharper_share: Chance = setting(
        0.0, "The share of the motes whose bearings have half the noise."
    )


_Acceleration = Annotated[
    list[Annotated[float, Field(ge=-HUGE, le=HUGE)]], Field(min_length=3, max_length=3)
]


class Target(Table):
    motion: Literal["straight", "gauss-markov", "waypoints"] = setting(
        "straight",
        "`straight` keeps its velocity but for accelerations. `gauss-markov` wanders about its "
        "first speed and heading.",
    )
    start: Point = setting(REQUIRED, "Its x and y at time 0.", unit="m")
    speed: NonNegative = setting(
        1.0,
        "Its speed at time 0, which `waypoints` keeps.",
        unit="m/s",
    )
    heading_deg: float = setting(
        0.0,
        "Its direction at time 0, counter-clockwise from +x.",
        unit="degrees",
    )
    accel_sigma: Amount = setting(
        0.0,
        "For `straight`: the sigma of a random acceleration, drawn for each axis and period.",
        unit="m/s²",
    )
    accelerations: list[_Acceleration] = setting(
        [],
        "For `straight`: rows of time, ax and ay. Each holds until the next.",
        unit="s, m/s²",
    )
    waypoints: list[Point] = setting(
        [],
        "For `waypoints`: where it turns. It stops at the last.",
        unit="m",
    )
    memory: Chance = setting(
        0.9,
        "For `gauss-markov`: the share of a deviation that is left a period later.",
    )
    speed_sigma: NonNegative = setting(0.5, "For `gauss-markov`: the speed's sigma.", unit="m/s")
    heading_sigma_deg: NonNegative = setting(
        20.0, "For `gauss-markov`: the heading's sigma.", unit="degrees"
    )
    present: Span | None = setting(
        None,
        "When it can first and last be sensed. It moves from time 0 regardless.",
        unit="s",
        unset="always",
    )


class Sound(Table):
    source_db: float = setting(
        85.0, "How loud the target is, from 1 m away.", unit="dB SPL", ge=0, le=160
    )
    noise_db: float = setting(
        40.0,
        "The hiss in each microphone.",
        unit="dB SPL",
        ge=33,
        le=120,
    )
    echo: Chance = setting(0.5, "The share of the pressure that a wall south of the site reflects.")
    skew_samples: Skews | None = setting(
        None,
        "The microphones' true skew.",
        unit="samples",
        unset="what each mote is told",
        allowed=SKEWS,
    )


class Outage(Table):
    node: NodeName = setting(REQUIRED, "The mote that is switched off.")
    at: NonNegative = setting(REQUIRED, "When it is switched off.", unit="s")
    reboot_at: NonNegative | None = setting(
        None, "When it starts again, knowing nothing of any track.", unit="s", unset="never"
    )


class Partition(Table):
    nodes: list[NodeName] = setting(REQUIRED, "The motes that are cut off from the rest.")
    during: Span = setting(REQUIRED, "When that begins, and when it ends.", unit="s")


class TemperatureStep(Table):
    at: NonNegative = setting(REQUIRED, "When it happens.", unit="s")
    drift: float = setting(
        REQUIRED,
        "Each sleeping clock then gains a random share, up to this.",
        ge=-0.05,
        le=0.05,
    )


class Faults(Table):
    burst_share: float = setting(
        0.0,
        "The share of the time for which each mote's radio is deaf, in random spells.",
        ge=0,
        lt=1,
    )
    burst_length: Positive = setting(2.0, "The mean length of those spells.", unit="s")
    duplicates: Chance = setting(0.0, "The chance that a mote gets a frame twice.")
    corruption: Chance = setting(0.0, "The chance that a mote gets a frame with one byte damaged.")
    shadowing_db: float = setting(
        0.0,
        "The sigma of an extra path loss for each pair of motes.",
        unit="dB",
        ge=0,
        le=300,
    )
    one_way_links: Chance = setting(
        0.0, "The share of pairs of motes in which one never hears the other."
    )
    partitions: list[Partition] = setting(
        [], "Times at which no frame passes between some motes and the rest."
    )
    clock_drift: float = setting(
        0.0,
        "Each sleeping clock is off by a random share, up to this.",
        more="design/energy.md#drift",
        ge=0,
        le=0.05,
    )
    clock_wander: float = setting(
        0.0,
        "The sigma of a further drift, which changes over about a minute.",
        more="design/energy.md#drift",
        ge=0,
        le=0.05,
    )
    temperature_step: TemperatureStep | None = setting(
        None, "A sudden change of temperature, which changes every clock's drift."
    )
    clock_start_ms: int = setting(
        0, "What the motes' clocks show at time 0. They wrap at 2^30.", unit="ms", ge=0, lt=1 << 30
    )
    clock_spread_ms: int = setting(
        0,
        "Each clock starts ahead of that by a random amount, up to this.",
        unit="ms",
        ge=0,
        le=1 << 30,
    )
    cpu_slowdown: float = setting(
        1.0,
        "Computing takes this many times as long.",
        more="design/numbers.md#computing",
        ge=0,
        le=1e6,
    )
    radio_startup: NonNegative | None = setting(
        None,
        "How long a radio truly takes to start.",
        unit="s",
        unset="the board's",
    )
    deaths: list[Outage] = setting(
        [], "Motes that are switched off during the run, and perhaps on again."
    )
    missed_readings: Chance = setting(0.0, "The chance of missing a simulated target.")
    wild_readings: Chance = setting(
        0.0, "The chance that a simulated reading is of a random place."
    )
    stuck: list[NodeName] = setting([], "Motes that keep their first simulated reading.")
