"""The files that go on a board: main.py, and the `mote` package as .mpy."""

import hashlib
import json
import re
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from . import firmware, mpy_file, own_code, shrinking, tracebacks
from .boards import Board, Chip
from .errors import InputError, MoteError
from .lowering import Target

# In the order of the architecture field of sys.implementation._mpy.
ARCHES = (
    "",
    "x86",
    "x64",
    "armv6",
    "armv6m",
    "armv7m",
    "armv7em",
    "armv7emsp",
    "armv7emdp",
    "xtensa",
    "xtensawin",
    "rv32imc",
)
BUILD_FILE = "mote/build.json"
# Those that startup.py tests before it trusts them, each after those that it imports.
NATIVE_MODULES = ("fixed", "buffers", "ledger", "codec", "kalman", "utility", "rows", "messages")
# A site loads those that it uses.
OPTIONAL_MODULES = ("distances", "mixing", "lines", "samples", "polygon", "correlation", "inbox")
_HOST_ONLY = {"stdio", "native"}
# By the benchmarks and the virtual boards, so these keep their names on a board.
_CALLED_FROM_OUTSIDE = {
    *("on_timer", "on_frame", "on_scan", "set_charge", "send_size", "added_values"),
    *("zeros", "information", "fuse", "predict", "main", "anchor"),
    *(
        "grow_heap",
        "choose_kernels",
        "new_mote",
        "make_mote",
        "forget",
        "bearing_urad",
        "lags_tried",
    ),
    *own_code.HELPERS,
}
# Attributes that no object of MicroPython's has, and classes that nothing outside names. Shortened,
# they keep a board under the 620 names at which MicroPython takes 4.5 KB in one piece for more.
_OWN_WORDS = """
    advance agreeing align answered at attach become below bid bids bonus broadcast choose claim
    combined coming compose confine consider contains contest corners correlator cusum denying
    detected distance doubt due elect estimate expect forecast found freshness gain gains
    garbage health hear heard hold hops hurry imm innovation judge keep kind lasting leader
    learn looks mark members memo misses models now offered pacer pairing parent parse passes
    peers ping pings place plan points prediction probe progress prune queue queued radius
    received record refusals remember renew reporter rests roster round scores screen searched
    searches seat sense sensing services share silence size stage staged states step streaks
    subject then travel tries turn unclaimed unread unseat unsent wake wanted watch window
    withhold words yielding
    Area Beacon Cable CheckIn Confirmation Console Drift Duty Forwarder Gauge ImmTrack Link
    MultiForwarder MultiStation OptionalTest OwnDriver Pacer Participant Profiler Random
    Readings Recorder Relay RelayedCheckIn ScanDuty Screen Service Updater _UnlockedSigner
"""
_SOUND_VIPER = (1, 28)  # before this, indexing through a pointer is faulty on RISC-V and Thumb


def chip_of(board: Board) -> Chip:
    if board.chip is None:
        raise InputError(
            f"{board.name} is a profile for the emulator, and cannot be built or flashed"
        )
    return board.chip


def source_id() -> str:
    """Tells two builds of one version apart."""
    return hashlib.sha256(repr(firmware.sources()).encode()).hexdigest()[:12]


def build(board: Board, arch: str | None = None) -> dict[str, bytes]:
    """Path on the board to contents. With an arch, the kernels come as viper too."""
    arch = chip_of(board).arch if arch is None else arch
    files = {
        f"mote/{path.name}": path.read_bytes() for path in sorted(compiled(board, arch).iterdir())
    }
    files["main.py"] = (firmware.FIRMWARE_DIR / "main.py").read_bytes()
    selftest, optional_test = firmware.module("selftest"), firmware.module("optional_test")
    about = {
        "id": f"{source_id()}-{arch}",
        "source": source_id(),
        "board": board.name,
        "chip": chip_of(board).name,  # this and the next are for virtual boards
        "memory": board.memory and board.memory.model_dump(),
        "arch": arch,
        "native_modules": NATIVE_MODULES,
        "checksum": selftest.SelfTest().run(selftest.BOOT_CASES),
        "optional_modules": {
            name: optional_test.OptionalTest().run_on(
                name, firmware.module(name), selftest.BOOT_CASES
            )
            for name in OPTIONAL_MODULES
        },
    }
    return files | {BUILD_FILE: json.dumps(about).encode()}


@cache
def selector_files(code: own_code.OwnCode) -> dict[str, bytes]:
    """The one more file of a site that has a selector of its own."""
    return {f"mote/{code.name}.mpy": compile_module(Path(code.path).stem, code.source)}


def compiled(board: Board, arch: str) -> Path:
    """A cached folder of the `mote` package's .mpy files."""
    if arch not in ARCHES:
        raise InputError(f"--arch: mpy-cross has no {arch!r}; choose from {', '.join(ARCHES[1:])}")
    compiler = _mpy_cross_version()
    _require_sound_viper(arch, compiler)
    sources = firmware.sources()
    if (chip := chip_of(board)).driver:
        sources["board"] = _read(board.folder / chip.driver)
    steps = (__file__, shrinking.__file__, mpy_file.__file__)
    recipe = repr((sources, compiler, [_read(Path(own)) for own in steps]))
    return firmware.cached(f"mpy-{arch}", recipe, lambda: _compile(sources, arch))


def readable_crash(status: dict[str, Any]) -> str:
    """A board's last crash, with its source files and full names if it runs this firmware."""
    if not status["crash"] or status["build"].get("source") != source_id():
        return str(status["crash"])
    return with_full_names(status["crash"])


def with_full_names(traceback: str) -> str:
    """Of a board that runs this firmware. Names are the same for every architecture."""
    named = shrinking.with_full_names(traceback, _modules(firmware.sources(), ""), short_names())
    return tracebacks.with_source_files(named)


@cache
def short_names() -> dict[str, str]:
    sources = firmware.sources()
    # The settings, a board's driver, and the arithmetic that a user's driver may call.
    kept = [shrinking.identifiers(sources[name]) for name in ("config", "board", "fixed")]
    rare = {
        name + suffix
        for name, path in firmware.paths().items()
        for suffix in ("", "_viper")
        if path.parent.name.startswith("joint")
        or name.startswith(("joint", "relay", "own_selector", "thousandths"))
    }
    modules = _modules(sources, "armv7m")
    own_words = set(_OWN_WORDS.split())
    return shrinking.short_names(modules, _CALLED_FROM_OUTSIDE.union(*kept), rare, own_words)


def _mpy_cross_version() -> str:
    import mpy_cross  # type: ignore[import-untyped]

    return _version_of(mpy_cross.mpy_cross)


@cache
def _version_of(program: str) -> str:
    command = [program, "--version"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def _require_sound_viper(arch: str, compiler: str) -> None:
    """The machine code is mpy-cross's, so the board's own version has no say in this."""
    found = re.search(r"MicroPython v(\d+)\.(\d+)", compiler)
    version = (int(found[1]), int(found[2])) if found else None
    if arch.startswith(("arm", "rv32")) and version and version < _SOUND_VIPER:
        raise InputError(
            f"mpy-cross {version[0]}.{version[1]} miscompiles the kernels for {arch}. "
            "Install mpy-cross 1.28 or later"
        )


@cache
def _as_bytecode(sources: tuple[tuple[str, str], ...]) -> dict[str, str]:
    folder = firmware.lowered_sources(dict(sources), Target.BYTECODE) / "mote"
    return {path.stem: _read(path) for path in sorted(folder.glob("*.py"))}


def _modules(sources: dict[str, str], arch: str) -> dict[str, str]:
    """All that is shrunk together: the lowered package, less the board's driver."""
    modules = _as_bytecode(tuple(sources.items()))
    if arch:
        native = firmware.lowered(Target.VIPER64 if arch == "x64" else Target.VIPER32) / "mote"
        names = NATIVE_MODULES + OPTIONAL_MODULES
        modules = modules | {f"{name}_viper": _read(native / f"{name}.py") for name in names}
    return {name: source for name, source in modules.items() if name not in {"board", *_HOST_ONLY}}


def _compile(sources: dict[str, str], arch: str) -> dict[str, bytes]:
    shrunk = shrinking.shrink(_modules(sources, arch), short_names())

    def compile_one(name: str) -> bytes:
        own_arch = arch if name.endswith("_viper") else ""
        return compile_module(name, shrunk[name], own_arch, line_numbers=False)

    with ThreadPoolExecutor() as pool:
        files = dict(
            zip((f"{name}.mpy" for name in shrunk), pool.map(compile_one, shrunk), strict=True)
        )
    return files | {
        "board.mpy": compile_module("board", _as_bytecode(tuple(sources.items()))["board"])
    }


def compile_module(name: str, source: str, arch: str = "", line_numbers: bool = True) -> bytes:
    """Without line numbers, `assert` statements go too, and tracebacks name the file as the
    board does, which saves it a string."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "module.py")
        path.write_text(source, encoding="utf-8")
        options = [
            "-s",
            f"{name}.py" if line_numbers else f"mote/{name}.mpy",
            *([f"-march={arch}"] if arch else []),
        ]
        options += [] if line_numbers else ["-O3"]
        done = subprocess.run(
            [mpy_cross.mpy_cross, *options, path], capture_output=True, text=True, check=False
        )
        if done.returncode:
            said = done.stderr.replace(str(path), f"{name}.py").strip()
            raise MoteError(f"{name}.py does not compile:\n{said}")
        return mpy_file.without_stray_pointer(path.with_suffix(".mpy").read_bytes())


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
