"""Which measurements a run of the bench makes, by their keys in its JSON."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from motetrack_hil import runtimes
from motetrack_hil.runtimes import RuntimeName

from . import (
    against,
    checkout,
    counting,
    emulator,
    history,
    interpreters,
    mote,
    serving,
    snapshot,
    sound,
)
from .recording import record
from .story import Story
from .study import against_a_plain_loop

Measurements = dict[str, Callable[[], Any]]


def available(
    board: str | None, elf: Path | None, other: Path | None, quick: bool
) -> dict[str, Measurements]:
    """By the name that `--only` takes. Nothing runs until it is called."""
    timed = (
        interpreters.on_board(board) if board else interpreters.on_runtime(RuntimeName.MICROPYTHON)
    )
    narrow = interpreters.on_runtime(RuntimeName.MICROPYTHON32)
    case, story = cache(snapshot.Case), cache(Story)
    imm_story = cache(lambda: Story(record({"tracker.filter": "imm"})))
    turns_and_repeats = (3, 10) if quick else (21, 100)
    brief = quick or bool(board)

    def whole_round() -> dict[str, Any]:
        times = mote.round_by_part(story(), timed, 2 if brief else 200)
        return times | counting.round_instructions(checkout.own(story()), elf)

    def compared(folder: Path) -> dict[str, Any]:
        both = checkout.own(story()), checkout.other(folder, for_qemu=bool(elf))
        return {"folder": str(folder)} | against.compare_rounds(*both, elf, *turns_and_repeats)

    def imm_round() -> dict[str, Any]:
        both = checkout.own(story()), checkout.own(imm_story())
        return against.compare_rounds(*both, elf, *turns_and_repeats)

    def one_snapshot() -> dict[str, Any]:
        return snapshot.against_float(case(), timed, *((3, 20) if brief else (21, 1000)))

    parts: dict[str, Measurements] = {
        "round": {"round": whole_round},
        "snapshot": {"snapshot": one_snapshot},
        "sound": {"sound": lambda: sound.against_float(timed, 3 if brief else 30)},
        "size": {"mpy_bytes": mote.mpy_bytes},
    }
    if not board:
        parts["round"]["imm_round"] = imm_round
    if other:
        parts["round"]["against"] = lambda: compared(other)
    if elf:
        parts["snapshot"]["snapshot_qemu"] = lambda: counting.snapshot_on_qemu(case(), elf)
    if runtimes.is_installed(RuntimeName.MICROPYTHON32):
        parts["snapshot"]["instructions"] = lambda: counting.snapshot_on_wasm(case())
        parts["memory"] = {
            "snapshot32": lambda: snapshot.against_float(case(), narrow, 3, 20),
            "round32": lambda: mote.round_by_part(story(), narrow, 1),
            "memory": lambda: mote.memory(story()),
            "imm_memory": lambda: mote.memory(imm_story(), mote.IMM_HEAP_LIMIT_KB),
            "several_targets": mote.several_targets_memory,
        }
    if elf:
        parts.setdefault("memory", {})["viper_heap_bytes"] = lambda: mote.heap_with_viper(elf)
    if not board:
        fields = (50,) if quick else (50, 500, 5000)
        parts["peers"] = {
            "snapshot": one_snapshot,
            "peers_us": lambda: snapshot.peers_us(case(), 2 if quick else 100),
        }
        parts["study"] = {"study": lambda: against_a_plain_loop(20 if quick else 1000)}
        crowd = (50, 3, 2.5) if quick else (500, 20, 30.0)
        parts["serve"] = {"serve": lambda: serving.lateness(*crowd)}
        parts["history"] = {"history": lambda: history.reading_an_hour(0.1 if quick else 30)}
        parts["emulator"] = {"emulator": lambda: {str(n): emulator.measure(n) for n in fields}}
    return parts
