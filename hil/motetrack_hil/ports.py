"""Serial ports that look like boards. Nothing is opened, since opening one can reset it."""

from typing import NamedTuple

from serial.tools import list_ports

_VENDORS = {
    0x303A: "Espressif native USB (ESP32-S3, -C3)",
    0x10C4: "CP210x bridge, usual on ESP32 boards",
    0x1A86: "CH34x bridge, usual on ESP32 boards",
    0x0403: "FTDI bridge",
    0x2E8A: "Raspberry Pi (RP2040)",
    0xF055: "MicroPython board",
}


class Port(NamedTuple):
    device: str
    guess: str
    serial_number: str


def likely_boards(include_unknown: bool = False) -> list[Port]:
    return [
        Port(port.device, _VENDORS.get(port.vid or 0, port.description), port.serial_number or "")
        for port in sorted(list_ports.comports())
        if include_unknown or port.vid in _VENDORS
    ]
