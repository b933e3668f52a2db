"""`bench`."""

import json
import platform
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from motetrack_hil import firmware, runtimes
from motetrack_hil.runtimes import RuntimeName

from .console import complain, progress, show_lines
from .options import JsonOption


def bench(
    as_json: JsonOption = False,
    board: Annotated[
        str | None, typer.Option(metavar="PORT", help="Time the mote on this flashed board.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few repeats, and only the smallest field.")
    ] = False,
) -> None:
    """Measure the firmware against floats, its memory, and the emulator's speed.

    \b
    motetrack bench
    motetrack bench --board /dev/ttyUSB0 --json
    """
    from ..bench import emulator, interpreters, mote, snapshot
    from ..bench.study import against_a_plain_loop

    if board:
        from motetrack_hil.link import Link

        Link(board).close()  # its errors name the remedy
    timed = (
        interpreters.on_board(board) if board else interpreters.on_runtime(RuntimeName.MICROPYTHON)
    )
    narrow = interpreters.on_runtime(RuntimeName.MICROPYTHON32)
    case, story = snapshot.Case(), mote.Story()
    brief = quick or bool(board)
    parts: dict[str, Callable[[], Any]] = {
        "snapshot": lambda: snapshot.against_float(
            case, timed, *((3, 20) if brief else (21, 1000))
        ),
        "round": lambda: mote.round_by_part(story, timed, 2 if brief else 200),
        "mpy_bytes": mote.mpy_bytes,
    }
    if runtimes.is_installed(RuntimeName.MICROPYTHON32):
        parts["snapshot32"] = lambda: snapshot.against_float(case, narrow, 3, 20)
        parts["round32"] = lambda: mote.round_by_part(story, narrow, 1)
        parts["memory"] = lambda: mote.memory(story)
        parts["several_targets"] = mote.several_targets_memory
        parts["instructions"] = lambda: mote.instructions(case)
    else:
        complain("note: memory and instruction counts need motetrack's `wasm` extra")
    if not board:
        parts = {"peers_us": lambda: snapshot.peers_us(case, 2 if quick else 100)} | parts
        parts["study"] = lambda: against_a_plain_loop(20 if quick else 1000)
        parts["emulator"] = lambda: {
            str(n): emulator.measure(n) for n in ((50,) if quick else (50, 500, 5000))
        }

    figures: dict[str, Any] = {}
    with progress("bench", len(parts)) as advance_to:
        for done, (name, measure) in enumerate(parts.items(), 1):
            figures[name] = measure()
            advance_to(done)
    headline = {
        "format": 1,
        "version": firmware.module("").VERSION,
        "machine": board
        or f"{platform.machine()} {platform.system()}, Python {platform.python_version()}",
        "speedup_vs_float": figures["snapshot"]["speedup"],
        "speedup_vs_peers": {
            n: us / figures["snapshot"]["fixed_us"] for n, us in figures.get("peers_us", {}).items()
        },
        "bytes_allocated_per_snapshot": figures.get("snapshot32", {}).get("fixed_bytes"),
        "state_bytes": figures.get("memory", {}).get("state_bytes"),
    }
    if as_json:
        print(json.dumps(headline | figures, indent=2))
    else:
        show_lines(_lines(headline | figures))


def _lines(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    snapshot, whole = figures["snapshot"], figures["round"]
    yield "machine", figures["machine"]
    yield (
        "snapshot",
        f"{snapshot['fixed_us']:.1f} us, {snapshot['speedup']:.1f} times as fast as floats "
        f"({snapshot['float_us']:.1f} us)",
    )
    for name, speedup in figures["speedup_vs_peers"].items():
        yield "", f"{speedup:.1f} times as fast as {name} ({figures['peers_us'][name]:.0f} us)"
    yield (
        "leader's round",
        f"{whole['total_us']:.0f} us, of which {whole['hashing_us']:.0f} hashing "
        f"{whole['frames']:g} frames",
    )
    for part, microseconds in whole["parts_us"].items():
        yield "", f"{microseconds:7.1f} us  {part}"
    if memory := figures.get("memory"):
        narrow, counts = figures["snapshot32"], figures["instructions"]
        yield (
            "allocated",
            f"{narrow['fixed_bytes']} bytes a snapshot (floats: {narrow['float_bytes']:,}), "
            f"{figures['round32']['bytes']:,} a round",
        )
        yield (
            "32-bit heap",
            f"state {memory['state_bytes']:,} bytes, code {memory['code_bytes']:,}, peak "
            f"{memory['peak_heap_bytes']:,}",
        )
        several = figures["several_targets"]
        yield (
            f"with {several['tracks']} tracks",
            f"state {several['state_bytes']:,} bytes, and {several['more_code_bytes']:,} more of "
            f"code",
        )
        yield (
            "as bytecode",
            f"{counts['fixed']:,} wasm instructions a snapshot (floats: {counts['float']:,})",
        )
    yield "on flash", ", ".join(f"{name} {size:,}" for name, size in figures["mpy_bytes"].items())
    if batch := figures.get("study"):
        yield (
            "float study",
            f"{batch['batched_ms']:.2f} ms a run, {batch['speedup']:.1f} times as fast as a plain "
            f"loop",
        )
    for motes, run in figures.get("emulator", {}).items():
        yield (
            f"{motes} motes",
            f"{run['seconds']:.1f} s, {run['times_real_time']:.1f} times real time, "
            f"{run['largest_process_mb']:.0f} MB",
        )
