"""What a whole mote costs: time by part of the round, memory and size."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from motetrack_hil import build, firmware, qemu
from motetrack_hil.boards import board_names, load_board
from motetrack_hil.errors import MoteError
from motetrack_hil.memory import USABLE
from motetrack_hil.runtimes import RuntimeName

from ..provision import provision
from ..scenario import load
from .interpreters import Interpreter, last_json, on_runtime, program
from .recording import ROUNDS
from .story import Story

HEAP_LIMIT_KB = 64
IMM_HEAP_LIMIT_KB = 80
_BOOT_GARBAGE_KB = 12  # a board collects it while it makes its mote, which wasm cannot

# Nothing collects by itself here (see runtimes.interpreter_command), which only raises the peak.
_IN_A_SMALL_HEAP = """
import gc, sys
gc.disable()
sys.path.insert(0, "/firmware")
for name in %(modules)r:
    __import__("mote." + name)
    gc.collect()
import rounds, story
gc.collect()
code = gc.mem_alloc()
settings = story.settings()
gc.collect()  # as a board does once it has read node.json
config = rounds.Config(settings)
del settings
gc.collect()  # as Loop.restart does, and the next three lines too
mote = rounds.make_mote(config, story.BOOTED_AT_MS)
del config, rounds.make_mote
sys.modules["mote.heap"].forget("assembly")
gc.collect()
peak, checksum = gc.mem_alloc(), 0
for number in range(story.COUNT):
    rounds.step(mote, rounds.ready(story.event(number)))
    checksum = rounds.add_sent(checksum, mote)
    peak = max(peak, gc.mem_alloc())
    gc.collect()
loaded = sorted(name[5:] for name in sys.modules if name.startswith("mote."))
print(__import__("json").dumps([code, peak, loaded, checksum]))
"""

# What ten more motes add, so that what the first one leaves in the interpreter is not counted.
_STATE = """
import json
from mote.config import Config
from mote.assembly import make_mote
motes = [None] * 11
for index in range(11):
    motes[index] = make_mote(Config(json.loads(%r)), 0)
    gc.collect()
    used = gc.mem_alloc()
    first = first if index else used
print((used - first) // 10)
"""

_MULTI_CODE = """
import mote.loop, mote.assembly
gc.collect()
used = gc.mem_alloc()
import mote.multi_station
gc.collect()
print(gc.mem_alloc() - used)
"""

_LOADED = """
import gc
import mote.loop, mote.assembly
gc.collect()
print(gc.mem_alloc())
"""


def round_by_part(story: Story, interpreter: Interpreter, repeats: int) -> dict[str, Any]:
    measured = story.replay(interpreter, repeats)
    parts = measured["parts"]
    return {
        "parts_us": parts,
        "total_us": sum(parts.values()),
        "hashing_us": measured["hashing"] / repeats / ROUNDS,
        "bytes": measured["allocated"] // ROUNDS,
        "frames": measured["frames"] / ROUNDS,
        "steps": len(story.events) / ROUNDS,
    }


def memory(story: Story, heap_kb: int = HEAP_LIMIT_KB) -> dict[str, Any]:
    """The firmware from .mpy on 32 bits, with the loop and the link loaded too. Its rounds must
    fit in that heap."""
    files = build.build(load_board("generic"))
    told = (
        f"import json\nCOUNT = {len(story.events)}\nBOOTED_AT_MS = {story.booted_at_ms}\n"
        "def settings():\n    with open('/firmware/settings.json') as file: return "
        "json.load(file)\n"
        "def event(number):\n    with open('/firmware/%d.json' % number) as file: return "
        "json.load(file)\n"
    )
    files |= {
        f"{name}.mpy": build.compile_module(name, source)
        for name, source in (
            ("story", told),
            ("rounds", program("rounds")),
        )
    }
    modules = ["kalman", "utility", "messages", "member", "assembly", "link", "loop", "boot"]
    modules += ["mixing", "lines", "imm_track"] * ("model_words" in story.settings)
    files["small.mpy"] = build.compile_module(
        "small", _IN_A_SMALL_HEAP % {"modules": tuple(modules)}
    )
    files["settings.json"] = json.dumps(story.settings).encode()
    files |= {
        f"{number}.json": json.dumps(event).encode() for number, event in enumerate(story.events)
    }
    with tempfile.TemporaryDirectory() as scratch:
        firmware.write_files(files, Path(scratch))
        start = "import sys; sys.path.insert(0, '/firmware'); import small"
        command = [
            sys.executable,
            "-m",
            "motetrack_hil.wasm",
            scratch,
            "-X",
            f"heapsize={heap_kb + _BOOT_GARBAGE_KB}k",
            "-c",
            start,
        ]
        code, peak, loaded, checksum = last_json(command, "micropython32")
    story.check(checksum)
    if peak > heap_kb * 1024 * USABLE:
        raise MoteError(f"a mote's rounds take {peak:,} bytes, which a heap of {heap_kb} KB lacks")
    state = on_runtime(RuntimeName.MICROPYTHON32)(_STATE % json.dumps(story.settings))
    return {"code_bytes": code, "state_bytes": state, "peak_heap_bytes": peak, "modules": loaded}


def heap_with_viper(elf: Path) -> int:
    """The heap in use on QEMU once the loop is imported. There the machine code is in it too."""
    return int(qemu.run(elf, _LOADED)[-1])


def several_targets_memory() -> dict[str, int]:
    """On 32 bits: a mote of `trio`, and the code that it loads beyond a single target's."""
    provided = provision(load("trio"))
    settings = json.dumps(provided.shared | provided.cold(0))
    on_32_bits = on_runtime(RuntimeName.MICROPYTHON32)
    return {
        "tracks": provided.shared["tracks"],
        "state_bytes": on_32_bits(_STATE % settings),
        "more_code_bytes": on_32_bits(_MULTI_CODE),
    }


def mpy_bytes() -> dict[str, int]:
    boards = (load_board(name) for name in board_names())
    return {
        board.name: sum(map(len, build.build(board).values())) for board in boards if board.chip
    }
