"""What only booting needs: the grace period, the files, the heap's size and the choice of kernels.

boot.py unloads this module before the main loop, which leaves the heap to the mote.
"""

import gc
import io
import json
import select
import sys
import time

from micropython import const

from ..core.config import NEAREST, SAC
from . import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CRASH_FILE = "mote/crash.txt"
_NATIVE_FILE = "mote/native.txt"
_PROVEN = "proven"
_GRACE_MS = const(4000)

# For a node.json that does not say: with one target, and with several.
_USUAL_HEAP_BYTES = (94_000, 102_000)
_BYTECODE_BYTES = const(16_000)  # what the kernels take of the heap when they are not viper
_PSRAM_BYTES = const(1 << 20)  # a block this large is none of Wi-Fi's
_BLOCK_STEP_BYTES = const(4096)  # ESP-IDF rounds a large block up to these
_FILLER_BYTES = const(256)
_SPILLED_FILLERS = const(8)


def prepare() -> "tuple[dict[str, Any], dict[str, Any]] | None":
    """Load the kernels, and return build.json and node.json, or None if either is missing."""
    build_text = read_file("mote/build.json")
    node_text = read_file("mote/node.json")
    node = json.loads(node_text) if node_text else None
    if build_text and (not node or "trial_ms" in node):
        from .updates import store

        node = store.boot(node)
        del store
        heap.forget("store")
    if not build_text or not node:
        print("motetrack: not fully installed; run `motetrack flash`")
        return None
    build = json.loads(build_text)
    optional = optional_modules(node)
    build["kernels_fault"] = _earlier_fault(build, optional)
    is_bytecode = build["kernels_fault"] or not build["arch"]
    wanted_bytes = node.get("heap_bytes", _USUAL_HEAP_BYTES["targets" in node])
    grow_heap(wanted_bytes + (_BYTECODE_BYTES if is_bytecode else 0))
    gc.collect()
    heap.pack(True)  # until the loop runs
    build["kernels"] = choose_kernels(build, optional)
    if is_bytecode:
        print("motetrack: on bytecode, too slow to track live.", build["kernels_fault"])
    for name in ("native_modules", "optional_modules", "checksum", "chip", "memory"):
        del build[name]
    return build, node


def optional_modules(node: "dict[str, Any]") -> "list[str]":
    """The kernels that only some sites use."""
    settings = node.get("settings", {})
    is_ranked = NEAREST <= settings.get("selector", 0) <= SAC or "tracks" in settings
    names = ["inbox"] if "held" in settings else ["distances"] if is_ranked else []
    names += ["mixing", "lines", "samples"] if settings.get("model_words") else []
    names += ["correlation"] if "layout" in node.get("driver", ()) else []
    return names + (["polygon"] if settings.get("area") else [])


def read_file(path: str) -> str:
    try:
        with open(path) as file:
            return file.read()
    except OSError:
        return ""


def write_file(path: str, text: str) -> None:
    if read_file(path) != text:  # a board that restarts in a loop must not wear out its flash
        with open(path, "w") as file:
            file.write(text)


def wait_for_grace() -> None:
    """Stay awake and interruptible, until the time is up or the host's link speaks."""
    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)
    began_at = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began_at) < _GRACE_MS:
        # As text, one byte of noise could begin a character whose end never comes.
        if poller.poll(20) and sys.stdin.buffer.read(1) == b"#":
            return


def grow_heap(wanted_bytes: int) -> None:
    """Left alone, an ESP32's heap doubles, or takes the system's largest block if that is less.
    So ballast takes all of that block but what is wanted, and filler makes the heap take the rest.
    """
    gc.collect()
    size = heap.size_bytes()
    more = wanted_bytes - size
    # ESP-IDF reports a block rounded down, and what is free of its region exactly.
    largest = min(heap.most_bytes(heap.FREE), heap.most_bytes(heap.LARGEST) + _BLOCK_STEP_BYTES - 1)
    if more <= 0 or not 0 < largest < _PSRAM_BYTES:
        return
    count = heap.free_bytes() // _FILLER_BYTES + _SPILLED_FILLERS
    filler: list[Any] = [None] * count
    spare = (largest - more) // _BLOCK_STEP_BYTES * _BLOCK_STEP_BYTES
    has_room = more < size <= spare  # no area is smaller than the heap so far
    # An area is larger than its buffer, as in py/gc.c. Closing this frees it, stale pointers or no.
    ballast = io.BytesIO(spare - max(2048, spare * 13 // 512) if has_room else 1)
    for index in range(count):
        filler[index] = (0,) * (_FILLER_BYTES // 4 - 2)
    heap.anchor = filler[count - 1]  # type: ignore[attr-defined]  # an empty area is given back
    ballast.close()
    for index in range(count):
        filler[index] = None  # the list itself may linger in a dead stack frame


def choose_kernels(build: "dict[str, Any]", optional: "list[str]") -> str:
    """Use the viper kernels if they load and give the right answers, and otherwise bytecode."""
    if build["arch"] and not build["kernels_fault"]:
        _load_viper(build, optional)
        return "viper"
    if not _passes(build, optional):
        raise RuntimeError("the kernels' self-test failed")
    return "bytecode, as the viper kernels failed" if build["arch"] else "bytecode"


def _heading(build: "dict[str, Any]", optional: "list[str]") -> str:
    return " ".join([build["id"], sys.version] + optional) + "\n"


def _earlier_fault(build: "dict[str, Any]", optional: "list[str]") -> str:
    """Why these viper kernels failed in an earlier boot, or ""."""
    history = read_file(_NATIVE_FILE)
    heading = _heading(build, optional)
    verdict = history[len(heading) :] if history.startswith(heading) else _PROVEN
    return "" if verdict == _PROVEN else verdict


def _load_viper(build: "dict[str, Any]", optional: "list[str]") -> None:
    """They are tested once. If they fail, the board restarts: nothing else frees machine code."""
    history = read_file(_NATIVE_FILE)
    heading = _heading(build, optional)
    is_proven = history == heading + _PROVEN
    if not is_proven:
        write_file(_NATIVE_FILE, heading + "the chip hung or reset while it tested them")
    try:
        for name in build["native_modules"] + optional:
            __import__("mote." + name + "_viper")
            module = sys.modules["mote." + name] = sys.modules["mote." + name + "_viper"]
            setattr(sys.modules["mote"], name, module)
        verdict = _PROVEN if is_proven or _passes(build, optional) else "they gave wrong answers"
    except KeyboardInterrupt:
        write_file(_NATIVE_FILE, history)
        raise
    except Exception as error:
        verdict = "%s: %s" % (type(error).__name__, error)
    write_file(_NATIVE_FILE, heading + verdict)
    if verdict != _PROVEN:
        import machine

        machine.reset()


def _passes(build: "dict[str, Any]", optional: "list[str]") -> bool:
    print("motetrack: testing the kernels")  # for which the host waits longer
    try:
        from ..diagnostics.selftest import BOOT_CASES, SelfTest

        for name in optional:
            from ..diagnostics.optional_test import OptionalTest

            module = getattr(__import__("mote." + name), name)
            if OptionalTest().run_on(name, module, BOOT_CASES) != build["optional_modules"][name]:
                return False
        return SelfTest().run(BOOT_CASES) == build["checksum"]
    finally:
        heap.forget("optional_test selftest")
