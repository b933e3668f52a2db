"""What each board can do for a sensor, by its chip."""

from typing import NamedTuple

from motetrack_hil.boards import Board


class Abilities(NamedTuple):
    can_be_flashed: bool = True
    has_esp_now: bool = False
    has_bluetooth: bool = True
    i2s_buses: int = 2


_PROFILE = Abilities(can_be_flashed=False)
_CHIPS = {
    "esp32": Abilities(has_esp_now=True),
    "esp32s3": Abilities(has_esp_now=True),
    "esp32c3": Abilities(has_esp_now=True, i2s_buses=1),
    "rp2040": Abilities(has_bluetooth=False),
}


def chip_name(board: Board) -> str:
    """An RP2040 has no name for esptool, and is the one Cortex-M0+ with the RAM for a mote."""
    if not board.chip:
        return ""
    return board.chip.name or "rp2040" * (board.chip.arch == "armv6m")


def abilities_of(board: Board) -> Abilities:
    """Any chip that esptool knows has ESP-NOW. A board that sets memory aside has Bluetooth."""
    if not board.chip:
        return _PROFILE
    found = _CHIPS.get(chip_name(board), Abilities(has_esp_now=bool(board.chip.name)))
    return found._replace(has_bluetooth=True) if board.memory and board.memory.bluetooth else found
