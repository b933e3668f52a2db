"""Each chip's GPIOs, from MicroPython's machine_pin.h and machine_uart.c, and the data sheets."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class ChipPins:
    title: str
    gpios: Collection[int]
    converter: Collection[int]  # those whose ADC works while the radio runs
    reserved: dict[int, str] = field(default_factory=dict)  # and by what
    only_inputs: Collection[int] = ()
    psram: Collection[int] = ()  # reserved too, on a module that has it

    @property
    def free(self) -> list[int]:
        return [pin for pin in self.gpios if pin not in self.reserved]


def _reserved(flash: Iterable[int], console: Iterable[int], usb: Iterable[int]) -> dict[int, str]:
    """The stock images keep a REPL on UART 0 beside USB, so bytes on it would reach the link."""
    users = {"the flash memory": flash, "the serial console": console, "USB": usb}
    return {pin: user for user, pins in users.items() for pin in pins}


_CHIPS = {
    "esp32": ChipPins(
        "an ESP32",
        gpios=(*range(24), 25, 26, 27, *range(32, 40)),
        converter=range(32, 40),
        reserved=_reserved(range(6, 12), (1, 3), ()),
        only_inputs=range(34, 40),
        psram=(16, 17),
    ),
    "esp32c3": ChipPins(
        "an ESP32-C3",
        gpios=range(22),
        converter=range(5),
        reserved=_reserved(range(11, 18), (20, 21), (18, 19)),
    ),
    "esp32s3": ChipPins(
        "an ESP32-S3",
        gpios=(*range(22), *range(26, 49)),
        converter=range(1, 11),
        reserved=_reserved(range(26, 33), (43, 44), (19, 20)),
        psram=range(33, 38),  # octal
    ),
    "rp2040": ChipPins("an RP2040", gpios=range(30), converter=range(26, 30)),
}


def pins_of(chip: str, has_psram: bool = False) -> ChipPins | None:
    """None for a chip that is not known here."""
    pins = _CHIPS.get(chip)
    if pins and has_psram:
        return replace(pins, reserved=pins.reserved | dict.fromkeys(pins.psram, "the PSRAM"))
    return pins


def rp2040_uart(pin: int) -> int:
    """The UART that a pin can serve. Of each four pins, the first sends and the second receives."""
    return (pin + 4) >> 3 & 1
