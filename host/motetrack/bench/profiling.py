"""Measure what a board's profile assumes, on that board, and write a profile from it."""

import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import tomli_w

from motetrack_hil import costs
from motetrack_hil.boards import Board
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.link import Link

from ..common.writing import make_folder, write_atomically
from .costing import record_steps

_RADIO_STARTS = 8
_NAP_MS = 4000  # the main loop's longest
_CLOCK_READINGS = 20
_START_MARGIN_MS = 2
_LEAST_DRIFT, _MOST_DRIFT = 0.002, 0.05
_HEADER = "# From `motetrack profile`. The currents are still those of the {} profile.\n"


class Measured(NamedTuple):
    startup_ms: float  # the slowest
    drift: float | None  # positive if the clock runs fast in sleep
    drift_doubt: float | None
    cycles_per_instruction: float


def measure(link: Link, board: Board, naps: int, say: Callable[[str], None]) -> Measured:
    if link.status["build"]["kernels"] != "viper":
        raise MoteError(f"{link.port}: the board runs on bytecode; flash it with viper kernels")
    if link.status["radio_fault"]:
        raise MoteError(f"{link.port}: the radio does not work: {link.status['radio_fault']}")
    link.halt()
    say("starting the radio")
    startup_ms = max(link.request("M radio") for _ in range(_RADIO_STARTS)) / 1000
    say("replaying a leader's rounds")
    spent_us = instructions = 0
    for command, work in record_steps(("rsns", {"duration": 5.0}), motes=1):
        spent_us += link.request(f"M step {command}")
        instructions += costs.instructions(work)
    cycles = spent_us * board.cpu.clock_mhz / (instructions * board.cpu.instruction_ratio)
    if not naps:
        return Measured(startup_ms, None, None, cycles)
    say(f"sleeping for {naps * _NAP_MS / 1000:g} s")
    before_ms, doubt_ms = _lead_ms(link)
    for _ in range(naps):
        link.request(f"M sleep {_NAP_MS}")
    after_ms, more_doubt_ms = _lead_ms(link)
    gained_ms = math.remainder(after_ms - before_ms, 1 << 29)
    asleep_ms = naps * _NAP_MS
    return Measured(
        startup_ms, gained_ms / asleep_ms, (doubt_ms + more_doubt_ms) / asleep_ms, cycles
    )


def check_free(folder: Path) -> None:
    if taken := [name for name in ("board.toml", "board.py") if (folder / name).exists()]:
        raise InputError(f"{folder} already holds a {taken[0]}; name a new folder")


def write_profile(board: Board, measured: Measured, folder: Path) -> None:
    """One board at one temperature says little of the next, so the drift is doubled."""
    tables = board.model_dump(mode="json", exclude={"folder"}, exclude_none=True)
    tables["description"] = f"{board.description}, as measured"
    tables["cpu"]["cycles_per_instruction"] = round(measured.cycles_per_instruction, 2)
    tables["radio"]["startup_ms"] = math.ceil(measured.startup_ms) + _START_MARGIN_MS
    if measured.drift is not None and measured.drift_doubt is not None:
        drift = 2 * (abs(measured.drift) + measured.drift_doubt)
        least = min(_LEAST_DRIFT, board.radio.sleep_drift)
        tables["radio"]["sleep_drift"] = round(min(max(drift, least), _MOST_DRIFT), 5)
    make_folder(folder)
    if board.chip and board.chip.driver:
        shutil.copyfile(board.folder / board.chip.driver, folder / "board.py")
        tables["chip"]["driver"] = "board.py"
    write_atomically(folder / "board.toml", _HEADER.format(board.name) + tomli_w.dumps(tables))


def _lead_ms(link: Link) -> tuple[float, float]:
    """The board's clock less the host's, from the quickest exchange, and the doubt in that."""
    tries = []
    for _ in range(_CLOCK_READINGS):
        asked_ms = time.monotonic() * 1000
        board_ms = link.request("P")[0]
        half_trip_ms = (time.monotonic() * 1000 - asked_ms) / 2
        tries.append((half_trip_ms + 0.5, board_ms - asked_ms - half_trip_ms))
    doubt_ms, lead_ms = min(tries)
    return lead_ms, doubt_ms
