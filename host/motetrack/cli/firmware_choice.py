"""Which firmware a command runs. A pass means nothing if it was not the one that was edited."""

from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil import firmware
from motetrack_hil.errors import InputError, LoweringError

from .console import complain

FirmwareOption = Annotated[
    Path | None,
    typer.Option("--firmware", metavar="DIR", help="Run this copy of the firmware folder."),
]


def chosen_firmware(folder: Path | None, has_boards: bool) -> Path:
    if not folder:
        return firmware.FIRMWARE_DIR
    if not _is_firmware(folder):
        raise InputError(f"--firmware {folder}: it should hold the firmware's `mote` folder")
    if has_boards:
        raise InputError("--firmware cannot go with boards, which run what they were flashed with")
    return folder.resolve()


def note_other_firmware_here() -> None:
    """`pip install .` copies the firmware, so later edits in that clone do not reach it."""
    try:
        here = Path.cwd()
        folders = (own / "firmware" for own in (here, *here.parents))
        own = next(filter(_is_firmware, folders), firmware.FIRMWARE_DIR)
        differs = own != firmware.FIRMWARE_DIR and firmware.sources(own) != firmware.sources()
    except (OSError, UnicodeError, LoweringError):
        return
    if differs:
        complain(
            f"warning: {own} differs from the firmware that this motetrack runs, which is "
            f"{firmware.FIRMWARE_DIR}. To run yours, `pip install -e` its clone, or give --firmware"
        )


def _is_firmware(folder: Path) -> bool:
    return (folder / "mote/__init__.py").is_file()
