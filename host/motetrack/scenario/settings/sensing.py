"""What the motes sense with."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..parts import DRIVERS
from .base import NonNegative, Point, Positive, Table, setting

KINDS = ("bearing", "range", "rssi")
MAX_SKEW_SAMPLES = 3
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
SKEWS = f"a number for each of two pairs, or one for both, within ±{MAX_SKEW_SAMPLES}"


class NodeSensor(Table):
    """The numbers that a nodes.csv column can override for one node."""

    bearing_sigma_deg: float = setting(5.0, "A bearing's noise.", unit="degrees", ge=0.01, le=90)
    bearing_offset_deg: float = setting(
        0.0,
        "How much too far counter-clockwise the sensor reads.",
        unit="degrees",
        more="commands.md#calibration",
        ge=-360,
        le=360,
    )
    mounting_deg: float = setting(
        0.0,
        "The direction in which the sensor reads a bearing of 0, in the `bearing_convention`.",
        unit="degrees",
        ge=-360,
        le=360,
    )
    range_sigma: Positive = setting(0.5, "A range's noise.", unit="m")
    range_scale: float = setting(
        1.0,
        "A range reads as this times the true distance, plus `range_offset`.",
        more="commands.md#calibration",
        ge=0.01,
        le=100,
    )
    range_offset: float = setting(
        0.0,
        "What a range would read at a true distance of 0.",
        unit="m",
        more="commands.md#calibration",
    )
    rssi_sigma_db: float = setting(
        5.0,
        "The noise in a signal's strength (RSSI).",
        unit="dB",
        ge=0.01,
        le=30,
    )
    rssi_at_1m: float = setting(
        -45.0,
        "The RSSI of a target that is 1 m away.",
        unit="dBm",
        more="commands.md#calibration",
        ge=-120,
        le=30,
    )
    path_loss_exponent: float = setting(
        2.0,
        "RSSI is `rssi_at_1m`, less 10 times this times log10 of the distance.",
        more="commands.md#calibration",
        ge=0.5,
        le=8,
    )
    reach: Positive | None = setting(
        None,
        "How far a mote can sense, along the ground. A driver's limit holds too. Logs are not "
        "cut off by it.",
        unit="m",
        unset="no limit",
    )


class Sensor(NodeSensor):
    kinds: list[Literal["bearing", "range", "rssi"]] = setting(
        ["bearing"],
        "What the motes measure.",
        unset="with drivers, what they give",
        min_length=1,
    )
    bearing_unit: Literal["rad", "deg"] = setting(
        "rad",
        "The unit of the bearings in a log that does not state one.",
        more="files.md#logs",
    )
    bearing_convention: Literal["math", "compass"] = setting(
        "math",
        "`math` is counter-clockwise from +x, and `compass` clockwise from +y. Drivers need "
        "`math`.",
    )
    driver: str | None = setting(
        None,
        "The sensor on each mote. With `injected`, the host supplies readings in a live run.",
        unset="none; `flash` uses `beacon` on a site with only RSSI",
        allowed=", ".join(f"`{name}`" for name in DRIVERS),
        more="sensors.md#sensors",
    )
    pins: dict[str, Annotated[int, Field(ge=0, le=99)]] = setting(
        {},
        "The GPIO number of each wire.",
        unset="the driver's",
        more="sensors.md#pins",
    )
    baud: int | None = setting(
        None,
        "The speed of a module's UART.",
        unit="bit/s",
        unset="the module's",
        more="sensors.md#modules-on-a-uart",
        ge=1200,
        le=5_000_000,
    )
    mirror: bool = setting(
        False,
        "Whether bearings run the wrong way round.",
    )
    tag: Tag | None = setting(
        None,
        "The tag to listen for, with one target.",
        unset="any; `ble` and `ryuw122` need one",
        more="sensors.md",
    )
    microphones: list[Point] = setting(
        [[0.045, 0.045], [-0.045, -0.045], [-0.045, 0.045], [0.045, -0.045]],
        "Each microphone's x and y, pair by pair, with +x ahead. A pair is 1.5 to 13.5 cm apart.",
        unit="m",
        unset="the corners of a 9 cm square",
        more="sensors.md#microphones",
    )
    facing_deg: float | None = setting(
        None,
        "For one pair of microphones: a direction on the targets' side, counter-clockwise from "
        "ahead.",
        unit="degrees",
        more="sensors.md#microphones",
        ge=-360,
        le=360,
    )
    skew_samples: Skews = setting(
        [0.0, 0.0],
        "How late the second microphone of each pair is.",
        unit="samples",
        allowed=SKEWS,
        more="sensors.md#microphones",
    )
    quiet_db: float = setting(
        40.0,
        "A quieter sound gives no bearing.",
        unit="dB SPL",
        more="sensors.md#microphones",
        ge=20,
        le=120,
    )
    warm_up: float | None = setting(
        None,
        "How long microphones or Bluetooth take to start.",
        unit="s",
        unset="the driver's",
        more="sensors.md#bluetooth",
        ge=0,
        le=30,
    )
    listen: float | None = setting(
        None,
        "How long they then run for a reading.",
        unit="s",
        unset="the driver's",
        more="sensors.md#bluetooth",
        ge=0.048,
        le=30,
    )
    current_ma: NonNegative | None = setting(
        None,
        "What the whole sensor draws while it runs.",
        unit="mA",
        unset="the driver's",
        more="sensors.md#sensors",
    )
    clutter: float = setting(
        0.0,
        "The mean number of false detections in a reading. Motes allow for them, and a "
        "simulation adds them.",
        more="design/estimation.md#clutter",
        ge=0,
        le=2,
    )
    labelled: bool = setting(
        True,
        "Whether readings say which target they are of.",
        more="design/targets.md#without-labels",
    )
    target_height: float | None = setting(
        None,
        "The target's height. With `z` in nodes.csv, ranges and RSSI go by slant distance.",
        unit="m",
        unset="heights are ignored",
    )
    target_height_sigma: float = setting(
        0.0,
        "How far the target's height strays.",
        unit="m",
        more="design/estimation.md#a-tag-whose-height-changes",
        ge=0,
        le=100,
    )
    min_distance: Positive | None = setting(
        None,
        "For bearings and RSSI, shorter distances count as this.",
        unit="m",
        unset="the site's extent / 2,000",
    )

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str | None) -> str | None:
        return None if driver is None else driver_name(driver)

    @model_validator(mode="after")
    def _a_beacon_gives_rssi(self) -> "Sensor":
        if self.driver == "beacon" and "rssi" not in self.kinds:
            raise ValueError('driver = "beacon" needs "rssi" among the kinds')
        return self
