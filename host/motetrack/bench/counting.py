"""Instructions, which repeat where times do not: a Cortex-M3's on QEMU, or WebAssembly's."""

from pathlib import Path
from typing import Any

from motetrack_hil import firmware, runtimes
from motetrack_hil.errors import MoteError
from motetrack_hil.lowering import Target
from motetrack_hil.runtimes import RuntimeName

from .checkout import Checkout
from .interpreters import on_qemu
from .recording import ROUNDS
from .snapshot import Case, against_float


def round_instructions(checkout: Checkout, elf: Path | None) -> dict[str, Any]:
    """On QEMU if there is an `elf`, else as bytecode on wasm if that is installed."""
    story = checkout.story
    if elf:
        measured = story.replay(on_qemu(elf, checkout.built), 1)
        return {
            "counted_on": "qemu",
            "instructions": round(sum(measured["parts"].values())),
            "parts_instructions": {part: round(n) for part, n in measured["parts"].items()},
            "hashing_instructions": measured["hashing"] // ROUNDS,
            "longest_step_instructions": max(measured["spent"]),
        }
    if not runtimes.is_installed(RuntimeName.MICROPYTHON32):
        return {"counted_on": None, "instructions": None}
    call = "mote = make_mote(Config(settings), booted_at_ms)\nfor e in events[:%d]: step(mote, e)"
    booted, played = (
        _fuel(checkout.bytecode_dir, story.code(call % steps)) for steps in (0, len(story.events))
    )
    return {"counted_on": "wasm", "instructions": (played - booted) // ROUNDS}


def snapshot_on_qemu(case: Case, elf: Path) -> dict[str, int]:
    measured = against_float(case, on_qemu(elf), 3, 1)
    return {
        f"{kind}_instructions": round(measured[f"{kind}_us"])  # a tick is an instruction there
        for kind in ("fixed", "float", "native_float")
        if measured[f"{kind}_us"] is not None
    }


def snapshot_on_wasm(case: Case) -> dict[str, int]:
    """WebAssembly instructions per snapshot as bytecode, from 30 of them less 10."""
    folder = firmware.lowered(Target.BYTECODE)
    counts = {}
    for kind in ("fixed", "float"):
        few, many = (
            _fuel(folder, case.code(f"run = {kind}_snapshot(case)\nfor _ in range({n}): run()"))
            for n in (10, 30)
        )
        counts[kind] = (many - few) // 20
    return counts


def _fuel(folder: Path, code: str) -> int:
    from motetrack_hil import wasm

    prelude = f"import gc, sys; gc.disable(); sys.path.insert(0, {wasm.MOUNT!r})\n"
    status, fuel = wasm.run(folder, ["-X", "heapsize=8m", "-c", prelude + code], count_fuel=True)
    if status:
        raise MoteError("micropython32: the benchmark failed, so its count means nothing")
    return fuel
