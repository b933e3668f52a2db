"""The battery gauge: an ADC pin behind a divider. A board without one does not load this."""

import machine
from micropython import const

from ..core.ticks import since
from ..protocol.station import Station

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


_EVERY_MS = const(30_000)
_SAMPLES = const(8)
_REFERENCE_MV = const(3300)  # of a converter that gives only counts


class Gauge:
    def __init__(self, settings: dict[str, int]) -> None:
        """`empty_mv` and `full_mv` are at the pin."""
        self.fault = ""
        self.charge = 256
        self._empty_mv = settings["empty_mv"]
        self._full_mv = settings["full_mv"]
        self._read_at = -1
        self._adc: Any = None
        try:
            self._adc = machine.ADC(machine.Pin(settings["pin"]))
        except ValueError:
            self.fault = "pin %d has no converter" % settings["pin"]
        if hasattr(self._adc, "read_uv"):  # an ESP32, which otherwise stops at about 1 V
            self._adc.atten(self._adc.ATTN_11DB)

    def update(self, mote: Station) -> None:
        """With the radio off, if it ever is: that pulls the voltage down."""
        age_ms = since(mote.now, self._read_at)
        is_fresh = self._read_at >= 0 and 0 <= age_ms < (2 if mote.radio_on else 1) * _EVERY_MS
        if is_fresh or not self._adc:
            return
        self._read_at = mote.now
        try:
            pin_mv = sum(self._sample_mv() for _ in range(_SAMPLES)) // _SAMPLES
        except OSError:
            pin_mv = 0
        self.fault = ""
        if pin_mv < self._empty_mv >> 1:  # an ESP32's second converter gives 0 while Wi-Fi runs
            self.fault = "it reads only %d mV; check the divider, and use an ADC1 pin" % pin_mv
        else:
            span_mv = self._full_mv - self._empty_mv
            self.charge = max(1, min(256 * (pin_mv - self._empty_mv) // span_mv, 256))
            mote.set_charge(self.charge)

    def read_soon(self) -> None:
        self._read_at = -1

    def _sample_mv(self) -> int:
        if hasattr(self._adc, "read_uv"):
            return int(self._adc.read_uv()) // 1000
        return int(self._adc.read_u16()) * _REFERENCE_MV >> 16
