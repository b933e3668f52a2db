"""Board profiles: one folder under boards/, described by its board.toml."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from . import toml_text
from .errors import InputError
from .firmware import BOARDS_DIR

_MOST_FILE_BYTES = 1 << 20
_MOST_PIN_VOLTS = 2.45  # an ESP32 at 11 dB
_Milliamps = Annotated[float, Field(ge=0, le=1e6)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RadioProfile(_Table):
    frame_bytes: int = Field(ge=24, le=250)
    preamble_bytes: int = Field(ge=0, le=100)
    bit_rate: int = Field(ge=1000, le=100_000_000)
    startup_ms: int = Field(ge=0, le=3_600_000)
    slot_ms: int = Field(ge=1, le=3_600_000)
    sleep_drift: float = Field(ge=0, le=0.05)
    powers_dbm: tuple[int, ...] = (0,)
    usual_power_dbm: int | None = None  # the most that is used, unless the site says
    send_ms: int = Field(0, ge=0, le=1000)  # from the call until the frame can start
    carrier_sense: bool = False
    blocking_send: bool = False  # the mote waits for the frame to leave, and loses those queued
    queue_bytes: int = Field(4096, ge=263)  # for frames received
    queue_frames: int = Field(0, ge=0)  # if not 0, this is the limit instead

    def air_ms(self, frame_bytes: int) -> int:
        return -(-(frame_bytes + self.preamble_bytes) * 8000 // self.bit_rate)


class Cpu(_Table):
    clock_mhz: float = Field(160, ge=0.01, le=1e6)
    cycles_per_instruction: float = Field(5, ge=0, le=1e6)  # 0 makes computing free
    # Its own instructions for each of the cost table's, which are a Cortex-M3's.
    instruction_ratio: float = Field(1, gt=0, le=100)

    @property
    def us_per_instruction(self) -> float:
        return self.instruction_ratio * self.cycles_per_instruction / self.clock_mhz


class Currents(_Table):
    """In mA, in the order of the firmware's ledger; the last two are on top of the others."""

    asleep: _Milliamps
    starting: _Milliamps
    listening: _Milliamps
    receiving: _Milliamps
    sending: _Milliamps
    sensing: _Milliamps
    computing: _Milliamps

    @model_validator(mode="before")
    @classmethod
    def _awake_as_for_sensing(cls, table: Any) -> Any:
        return {"computing": table.get("sensing")} | table if isinstance(table, dict) else table


class Power(_Table):
    volts: float = Field(gt=0, le=1000)
    sense_ms: float = Field(ge=0, le=3_600_000)
    current_ma: Currents


class Gauge(_Table):
    pin: int = Field(ge=0)
    divider: float = Field(ge=1, allow_inf_nan=False)  # the battery's voltage over the pin's
    empty_volts: float = Field(gt=0)
    full_volts: float = Field(gt=0)

    @model_validator(mode="after")
    def _fits_the_pin(self) -> "Gauge":
        if not self.empty_volts + 0.01 * self.divider <= self.full_volts:
            raise ValueError("full_volts should be above empty_volts")
        if not self.full_volts / self.divider <= _MOST_PIN_VOLTS:
            raise ValueError(
                f"a full battery would put {self.full_volts / self.divider:.2f} V on the pin, and "
                f"the converter is good to {_MOST_PIN_VOLTS} V; use a larger divider"
            )
        return self


class Memory(_Table):
    """In bytes, on the official MicroPython image. docs/design/memory.md has their sources."""

    python_heap: int = Field(gt=0)  # at boot
    # The system heap's free blocks. Without any, machine code and buffers are in Python's heap.
    system_blocks: tuple[Annotated[int, Field(gt=0)], ...] = ()
    code_only: int = Field(0, ge=0)
    psram: int = Field(0, ge=0)  # where Python's heap then grows
    wifi: int = Field(0, ge=0)
    bluetooth: int = Field(0, ge=0)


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
    cpu: Cpu = Cpu()
    chip: Chip | None = None
    memory: Memory | None = None
    gauge: Gauge | None = None

    @property
    def name(self) -> str:
        return self.folder.name


def board_names() -> list[str]:
    return sorted(path.parent.name for path in BOARDS_DIR.glob("*/board.toml"))


@cache
def load_board(name: str) -> Board:
    """A built-in board by name, or a user's own by the path of its folder."""
    try:
        folder = BOARDS_DIR / name if name in board_names() else Path(name).resolve()
        is_there = (path := folder / "board.toml").is_file()
    except (OSError, ValueError, RuntimeError):  # too long, a NUL, or a loop of links
        is_there = False
    if not is_there:
        raise InputError(
            f"there is no board {name[:200]!r}; choose from {', '.join(board_names())}"
        )
    try:
        if path.stat().st_size > _MOST_FILE_BYTES:
            raise ValueError(f"it is over the limit of {_MOST_FILE_BYTES:,} bytes")
        tables = toml_text.loads(path.read_text(encoding="utf-8-sig"))
        return _with_its_chips_memory(Board.model_validate(tables | {"folder": folder}))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _with_its_chips_memory(board: Board) -> Board:
    """A user's board that does not say has that of the first built-in one with its chip."""
    if board.memory or not board.chip or board.folder.parent == BOARDS_DIR:
        return board
    for other in map(load_board, board_names()):
        if other.chip and (other.chip.name, other.chip.arch) == (board.chip.name, board.chip.arch):
            return board.model_copy(update={"memory": other.memory})
    return board
