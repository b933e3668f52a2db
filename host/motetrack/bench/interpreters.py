"""Run a benchmark program on a MicroPython, and read the JSON that it prints last."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from motetrack_hil import firmware, lowering, qemu, runtimes
from motetrack_hil.errors import MoteError
from motetrack_hil.runtimes import RuntimeName

Interpreter = Callable[[str], Any]
_HEAP_KB = {RuntimeName.MICROPYTHON: 512, RuntimeName.MICROPYTHON32: 16384}
_ON_A_BOARD = """
import json
from mote import startup
startup.grow_heap(90000)
with open("mote/build.json") as file:
    startup.choose_kernels(json.load(file) | {"kernels_fault": ""}, ["correlation"])
"""
_TIME_IMPORT = "from time import ticks_diff, ticks_us"
_COUNTER_IMPORT = "from qemu_guest import instructions as ticks_diff, ticks as ticks_us"


def program(name: str) -> str:
    source = (Path(__file__).parent / "programs" / f"{name}.py").read_text(encoding="utf-8")
    return lowering.flattened(source, firmware.paths())


def on_runtime(name: RuntimeName) -> Interpreter:
    return lambda code: last_json(runtimes.interpreter_command(name, code, _HEAP_KB[name]), name)


def on_unix(lowered_dir: Path) -> Interpreter:
    """As `on_runtime`, for a firmware that another checkout has lowered."""
    heap = f"heapsize={_HEAP_KB[RuntimeName.MICROPYTHON]}k"
    prelude = f"import sys; sys.path.insert(0, {str(lowered_dir)!r})\n"
    launcher = [*runtimes.unix_micropython(), "-X", heap, "-c"]
    return lambda code: last_json([*launcher, prelude + code], RuntimeName.MICROPYTHON)


def on_qemu(elf: Path, built: qemu.Files | None = None) -> Interpreter:
    """Here a program's ticks are instructions."""
    return lambda code: json.loads(
        qemu.run(elf, code.replace(_TIME_IMPORT, _COUNTER_IMPORT), built)[-1]
    )


def on_board(port: str) -> Interpreter:
    def interpret(code: str) -> Any:
        with tempfile.TemporaryDirectory() as scratch:
            script = Path(scratch, "lockstep.py")
            script.write_text(_ON_A_BOARD + code, encoding="utf-8")
            steps = ["connect", f"port:{port}", "soft-reset", "+", "run", str(script), "+", "reset"]
            return last_json([sys.executable, "-m", "mpremote", *steps], port)

    return interpret


def last_json(command: list[str], where: str, env: Mapping[str, str] | None = None) -> Any:
    done = subprocess.run(
        command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=env, check=False
    )
    try:
        return json.loads(done.stdout.strip().rpartition("\n")[2])
    except json.JSONDecodeError:
        raise MoteError(
            f"{where}: the benchmark failed:\n{(done.stdout + done.stderr).strip()[-800:]}"
        ) from None
