"""What each driver can do, by the name that `sensor.driver` takes.

The host knows a built-in driver only by its row of PARTS. docs/sensors.md says which figures are
the makers', and which are assumed.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

UART_PINS = {"tx": 4, "rx": 5}
I2S_PINS = {"sck": 4, "ws": 5, "sd": 18, "sck2": 13, "ws2": 14, "sd2": 21}
CHIP_I2S_PINS = {"esp32c3": {"sd": 6}, "rp2040": {"sd": 6}}  # where 18 is USB's, or the radio's


class TagForm(NamedTuple):
    pattern: str  # its group is what the firmware compares
    meaning: str
    example: str
    is_verbatim: bool = False  # or else it is put in upper case, and loses its colons


@dataclass(frozen=True, kw_only=True)
class Driver:
    """With the defaults, one that can give anything: `injected`, or a user's own."""

    gives_labels: bool = True  # it can say whose a reading is
    most_targets: int = 32  # that it senses at once; with 1, its motes have one seat each
    needs_labels: bool = False  # to keep several targets apart
    gives_clutter: bool = False  # it reports things that are no target
    tag: TagForm | None = None  # if it tells targets apart by their tags
    needs_tag: bool = False  # even for a lone target
    needs_esp_now: bool = False
    needs_bluetooth: bool = False
    turn_ms: int = 0  # for each mote, if they must ask the tag in turn


@dataclass(frozen=True)
class Part(Driver):
    """A sensor with a built-in driver."""

    module: str  # of the firmware
    kinds: tuple[str, ...]
    running_ma: float  # of each microphone; of any other part, in all
    _: KW_ONLY
    idle_ma: float = 0.0
    volts: float = 3.3
    baud: int = 0  # a part on a UART runs all the time, and the processor stays awake for it
    warm_up_s: float = 0.0
    listen_s: float = 0.0
    reach_m: float = math.inf
    half_view_deg: float = 180.0
    has_reset: bool = False
    needs_reset: bool = False  # it may not start without
    uses_pans: bool = False  # the modules in range share their fixes

    def __post_init__(self) -> None:
        """A part tells targets apart by their tags, or not at all."""
        for name in ("gives_labels", "needs_labels"):
            object.__setattr__(self, name, self.tag is not None)

    @property
    def is_microphone(self) -> bool:
        return self.module == "microphones"


def _microphone(running_ma: float, idle_ma: float) -> Part:
    return Part(
        "microphones",
        ("bearing",),
        running_ma,
        idle_ma=idle_ma,
        warm_up_s=0.256,
        listen_s=0.048,
        most_targets=1,
    )


PARTS = {
    "inmp441": _microphone(2.2, idle_ma=0.8),
    "ics43434": _microphone(0.23, idle_ma=0.012),
    "ld2450": Part(
        "ld2450",
        ("bearing", "range"),
        120,
        volts=5,
        baud=256_000,
        reach_m=6,
        half_view_deg=60,
        most_targets=3,
        gives_clutter=True,  # it reports whatever moves
    ),
    "dwm1001": Part(
        "dwm1001",
        ("range",),
        40,
        baud=115_200,
        has_reset=True,
        uses_pans=True,
        most_targets=4,  # PANS ranges to the nearest anchors
        tag=TagForm(r"(?:0X)?([0-9A-F]{4})", "the anchor's four hex digits, such as D00C", "D00C"),
    ),
    "ryuw122": Part(
        "ryuw122",
        ("range",),
        20,
        baud=115_200,
        has_reset=True,
        needs_reset=True,
        most_targets=1,
        turn_ms=70,
        needs_tag=True,
        tag=TagForm(
            r"([ -+\--~]{8})", "the tag's ADDRESS of eight characters", "TAG00001", is_verbatim=True
        ),
    ),
    "mauwb": Part(
        "mauwb",
        ("range",),
        100,
        baud=115_200,
        has_reset=True,
        tag=TagForm(r"0*(\d{1,4})", "the tag's number", "0"),
    ),
    "ublox": Part(
        "ublox",
        ("bearing",),
        50,
        baud=115_200,
        half_view_deg=90,
        has_reset=True,
        tag=TagForm(r"([0-9A-F]{12})", "the tag's twelve hex digits", "CCF9578E0D8A"),
    ),
    "ble": Part(
        "ble",
        ("rssi",),
        60,
        warm_up_s=0.25,
        listen_s=0.12,
        needs_bluetooth=True,
        needs_tag=True,
        tag=TagForm(
            "",  # an advertiser has several forms, which provision/tags.py reads
            '"AA:BB:CC:DD:EE:FF", "ibeacon:UUID[:MAJOR[:MINOR]]", '
            '"eddystone:NAMESPACE[:INSTANCE]" or "irk:FILE"',
            "AA:BB:CC:DD:EE:F0",
        ),
    ),
}
DRIVERS: dict[str, Driver] = {
    "beacon": Driver(needs_labels=True, needs_esp_now=True),
    "injected": Driver(),
    **PARTS,
}


def driver_of(name: str | None) -> Driver:
    """Nothing is known against a user's own driver, or against none."""
    return DRIVERS.get(name or "", DRIVERS["injected"])
