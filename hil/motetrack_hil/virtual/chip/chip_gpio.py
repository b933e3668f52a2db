"""Runs on MicroPython: `machine.Pin` and `machine.time_pulse_us`, with each chip's own pins."""

from time import sleep_us

import chip_wires

# Without those that the flash memory or native USB takes.
_PINS = {
    "esp32": list(range(6)) + list(range(12, 24)) + [25, 26, 27] + list(range(32, 40)),
    "esp32c3": list(range(11)) + [20, 21],
    "esp32s3": list(range(19)) + [21] + list(range(38, 49)),
}


class Wiring:
    chip = "esp32"
    adc_mv = 0
    resting_level = 0  # of every input
    pulse_after_us = pulse_us = 1 << 29  # what `time_pulse_us` will meet
    blocked_us = 0  # in all, so far


class Pin:
    IN = 1
    OUT = 3

    def __init__(self, number: int, mode: int = IN, value: int = 0) -> None:
        if number not in _PINS[Wiring.chip]:
            raise ValueError("invalid pin")
        if mode == Pin.OUT and Wiring.chip == "esp32" and number >= 34:
            raise ValueError("pin can only be input")
        self.number = number
        self._mode = mode
        self._drive(value)

    def on(self) -> None:
        self._drive(1)

    def off(self) -> None:
        self._drive(0)

    def value(self) -> int:
        return self._level if self._mode == Pin.OUT else Wiring.resting_level

    def _drive(self, level: int) -> None:
        self._level = level
        if self._mode == Pin.OUT:
            change = {"pin": self.number, "level": level, "at_us": chip_wires.now_us()}
            chip_wires.describe(b"P", change)


def time_pulse_us(pin: Pin, level: int, timeout_us: int = 1_000_000) -> int:
    """The wait for the pulse and the pulse itself each get the whole timeout."""
    wait_us = 0 if pin.value() == level else Wiring.pulse_after_us
    for span_us, failure in ((wait_us, -2), (Wiring.pulse_us, -1)):
        Wiring.blocked_us += min(span_us, timeout_us)
        sleep_us(min(span_us, timeout_us))
        if span_us >= timeout_us:
            return failure
    return Wiring.pulse_us
