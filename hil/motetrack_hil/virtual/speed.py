"""How fast a virtual board computes: the cost table in nanoseconds, for chip/chip_cpu.py."""

import json
from pathlib import Path

from .. import costs
from ..boards import Cpu, board_names, load_board
from ..build import BUILD_FILE


def flashed_cpu(folder: Path) -> Cpu:
    """That of the built-in board that the files were built for, and otherwise an ESP32's."""
    try:
        name = json.loads((folder / BUILD_FILE).read_bytes())["board"]
    except (OSError, ValueError, KeyError, TypeError):
        return Cpu()
    return load_board(name).cpu if name in board_names() else Cpu()


def prices_ns(cpu: Cpu, slowdown: float) -> str:
    scale = 1000 * cpu.us_per_instruction * slowdown
    names = costs.all_term_names()
    table = costs.table() | costs.STATED_PRICES
    prices = {term: [round(price * scale) for price in row] for term, row in table.items()}
    terms = [prices[names[term]] if term in names else None for term in range(max(names) + 1)]
    numbers = {name: term for term, name in names.items()}  # a board's build has no constants
    steps = {name: numbers[name] for name in ("timer", "frame", "readings")}
    others = {
        "collection": prices["collected"][0],
        "sound": [round(price * scale) for price in costs.sound_prices()],
    }
    return json.dumps({"terms": terms, **others, **steps})
