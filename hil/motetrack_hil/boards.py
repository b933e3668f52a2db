"""Board profiles: one folder under boards/, described by its board.toml."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .errors import InputError
from .firmware import BOARDS_DIR


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RadioProfile(_Table):
    frame_bytes: int = Field(ge=24, le=250)
    preamble_bytes: int = Field(ge=0, le=100)
    bit_rate: int = Field(ge=1000, le=100_000_000)
    startup_ms: int = Field(ge=0)
    slot_ms: int = Field(ge=1)
    sleep_drift: float = Field(ge=0, le=0.05)
    powers_dbm: tuple[int, ...] = (0,)

    def air_ms(self, frame_bytes: int) -> int:
        return -(-(frame_bytes + self.preamble_bytes) * 8000 // self.bit_rate)


class Currents(_Table):
    """In mA, in the order of the firmware's ledger; `sensing` is on top of the others."""

    asleep: float
    starting: float
    listening: float
    receiving: float
    sending: float
    sensing: float


class Power(_Table):
    volts: float
    sense_ms: float
    current_ma: Currents


class Chip(_Table):
    name: str = ""  # as esptool knows it
    arch: str = ""
    image_offset: int | None = None
    driver: str = ""
    packages: tuple[str, ...] = ()  # from micropython-lib
    options: dict[str, int] = {}


class Board(_Table):
    format: Literal[1]
    folder: Path
    description: str
    radio: RadioProfile
    power: Power
    chip: Chip | None = None

    @property
    def name(self) -> str:
        return self.folder.name


def board_names() -> list[str]:
    return sorted(path.parent.name for path in BOARDS_DIR.glob("*/board.toml"))


@cache
def load_board(name: str) -> Board:
    """A built-in board by name, or a user's own by the path of its folder."""
    folder = BOARDS_DIR / name if name in board_names() else Path(name).resolve()
    path = folder / "board.toml"
    if not path.is_file():
        raise InputError(f"there is no board {name!r}; choose from {', '.join(board_names())}")
    try:
        return Board(folder=folder, **tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from None
