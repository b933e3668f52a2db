"""A virtual board's memory, and what the firmware takes of it, for chip/chip_memory.py."""

import json
from pathlib import Path
from typing import Any

from .. import footprint, memory
from ..boards import Board, Memory, load_board
from ..build import BUILD_FILE, chip_of

_BOARDS = {"esp32": "esp32", "esp32c3": "esp32-c3", "esp32s3": "esp32-s3"}
_USUAL_OBJECT_BYTES = 24_000  # where node.json is missing or broken


def described(folder: Path, chip: str, own: Memory | None) -> dict[str, Any]:
    """The chip is the one that the files were built for, if that is an ESP32, and else `chip`."""
    built = _read(folder / BUILD_FILE)
    is_known = built.get("chip") in _BOARDS
    board = load_board(_BOARDS[built["chip"] if is_known else chip])
    heaps = own or (Memory(**built["memory"]) if is_known and built["memory"] else board.memory)
    assert heaps
    modules = footprint.modules_of(board) if built else {}
    own_files = sorted(folder.glob(f"mote/own_{'[0-9a-f]' * 10}.mpy"))
    modules = modules | {path.stem: footprint.of_selector(path.read_bytes()) for path in own_files}
    return heaps.model_dump() | {
        "name": chip_of(board).name,
        "system": sum(heaps.system_blocks),
        "largest": max(heaps.system_blocks),
        "growths": [0] if heaps.psram else memory.growths(heaps),
        "modules": {name: (each.heap_bytes, each.code_bytes) for name, each in modules.items()},
        "objects": _object_bytes(board, folder) if built else 0,
    }


def _object_bytes(board: Board, folder: Path) -> int:
    node = _read(folder / "mote/trial.json") or _read(folder / "mote/node.json")
    try:
        taken = footprint.of_node(board, node)
    except (LookupError, ValueError, TypeError, AttributeError):  # the firmware will say so
        return _USUAL_OBJECT_BYTES
    return taken.name_bytes + taken.object_bytes + board.radio.queue_bytes


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
