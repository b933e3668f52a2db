"""The sensors that have a built-in driver, by the name that `sensor.driver` takes.

docs/sensors.md says which figures are the makers', and which are assumed.
"""

import math
from dataclasses import dataclass

UART_PINS = {"tx": 4, "rx": 5}
I2S_PINS = {"sck": 4, "ws": 5, "sd": 18, "sck2": 13, "ws2": 14, "sd2": 21}
CHIP_I2S_PINS = {"esp32c3": {"sd": 6}, "rp2040": {"sd": 6}}  # where 18 is USB's, or the radio's


@dataclass(frozen=True)
class Part:
    module: str  # of the firmware
    kinds: tuple[str, ...]
    running_ma: float  # of each microphone; of any other part, in all
    idle_ma: float = 0.0
    volts: float = 3.3
    baud: int = 0  # a part on a UART runs all the time, and the processor stays awake for it
    warm_up_s: float = 0.0
    listen_s: float = 0.0
    reach_m: float = math.inf
    half_view_deg: float = 180.0
    has_reset: bool = False

    @property
    def is_microphone(self) -> bool:
        return self.module == "microphones"


PARTS = {
    "inmp441": Part("microphones", ("bearing",), 2.2, 0.8, warm_up_s=0.256, listen_s=0.048),
    "ics43434": Part("microphones", ("bearing",), 0.23, 0.012, warm_up_s=0.256, listen_s=0.048),
    "ld2450": Part(
        "ld2450", ("bearing", "range"), 120, volts=5, baud=256_000, reach_m=6, half_view_deg=60
    ),
    "dwm1001": Part("dwm1001", ("range",), 40, baud=115_200, has_reset=True),
    "ryuw122": Part("ryuw122", ("range",), 20, baud=115_200, has_reset=True),
    "mauwb": Part("mauwb", ("range",), 100, baud=115_200, has_reset=True),
    "ublox": Part("ublox", ("bearing",), 50, baud=115_200, half_view_deg=90, has_reset=True),
    "ble": Part("ble", ("rssi",), 60, warm_up_s=0.25, listen_s=0.12),
}
DRIVERS = ("beacon", "injected", *PARTS)
