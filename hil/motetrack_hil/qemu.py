"""The firmware as 32-bit viper on QEMU's Cortex-M3, where instructions are counted exactly.

The user supplies the interpreter: the `firmware.elf` of MicroPython 1.28's QEMU port for the
MPS2_AN385 board, with no frozen modules and a heap of 256 KB.
"""

import json
import shutil
import subprocess
import tempfile
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpremote.romfs import VfsRomWriter  # type: ignore[import-untyped]

from . import build
from .boards import load_board
from .errors import InputError, MoteError

ARCH = "armv7m"
BOARD_HEAP_BYTES = 128 * 1024  # here the viper code is in the heap too, so 64 KB would be full
_LARGEST_HEAP_BYTES = 240 * 1024  # what is left of 256 KB after the collector's tables
_QEMU = "qemu-system-arm"
_ARM_ELF = (b"\x7fELF\x01", b"\x28\x00")  # 32 bits, and the machine field
_ROMFS_ADDRESS, _ROMFS_BYTES = 0x21000000, 4 << 20
_BOOT_TIMEOUT_S, _RUN_TIMEOUT_S = 20, 900
# The raw REPL answers "OK", what the code prints, 0x04, any traceback, and 0x04.
_START = (
    f"\x01print(); import sys, uctypes, vfs; "
    f"vfs.mount(vfs.VfsRom(uctypes.bytearray_at({_ROMFS_ADDRESS}, {_ROMFS_BYTES})), '/rom'); "
    f"sys.path.append('/rom'); import qemu_guest; qemu_guest.power_on(); import job\x04"
).encode()
_END = b"\x04"
_FAULT = b"Debug registers:"  # after which the board spins

Files = Mapping[str, bytes]


class Replay(NamedTuple):
    replies: list[Any]
    instructions: list[int]  # 0 for a command that is no step: S, B and A


def check(elf: Path) -> None:
    """Raise InputError unless there is a QEMU, and `elf` could run on it."""
    try:
        with elf.open("rb") as file:
            header = file.read(20)
    except OSError as error:
        raise InputError(f"{elf}: {error.strerror}") from None
    if (header[:5], header[18:]) != _ARM_ELF:
        raise InputError(
            f"{elf} is no 32-bit ARM ELF file: give the firmware.elf of MicroPython's "
            f"QEMU port for the MPS2_AN385 board"
        )
    if not shutil.which(_QEMU):
        raise InputError(f"{_QEMU} is not on PATH: install QEMU")


def replay(elf: Path, commands: Sequence[str]) -> Replay:
    """Apply lockstep.py's commands, and count each step in a second pass that has no observer.

    A replay's counts repeat exactly. They move by a percent or so with the heap's layout.
    """
    return Replay(_answers(elf, "print_replies()", commands, None), count(elf, commands))


def count(elf: Path, commands: Sequence[str]) -> list[int]:
    """The instructions of each command's step."""
    return _answers(elf, "print_counts()", commands, 0)


def _answers(elf: Path, job: str, commands: Sequence[str], blank: int | None) -> list[Any]:
    script = _mote_by_mote(commands)
    answers = [blank] * len(commands)
    said = _run_job(elf, job, [line for _, line in script])
    for (position, _), answer in zip(script, said, strict=True):
        if position is not None:
            answers[position] = json.loads(answer)
    return answers


def collection_instructions(
    elf: Path, commands: Sequence[str], heap_bytes: int = BOARD_HEAP_BYTES
) -> int:
    """One `gc.collect()`, with the firmware loaded and the first mote that `commands` boot.

    Garbage fills the heap up to `heap_bytes`, so 0 gives the least that a collection costs.
    """
    if not 0 <= heap_bytes <= _LARGEST_HEAP_BYTES:
        raise InputError(f"heap_bytes must be from 0 to {_LARGEST_HEAP_BYTES}, not {heap_bytes}")
    boot = [line for _, line in _mote_by_mote(commands)[:2]]
    if not boot:
        raise InputError("the commands boot no mote")
    return int(_run_job(elf, f"print_collection({heap_bytes})", boot)[0])


def run(elf: Path, code: str, built: Files | None = None, data: Files | None = None) -> list[str]:
    """The lines that `code` prints. It can import `mote`, and open `data` under /rom.

    It counts with `ticks` and `instructions` from `qemu_guest`; the clocks of `time` stand still.
    `built` is another firmware than this one, as `build.build` gives it for ARCH.
    """
    check(elf)
    built = built or build.build(load_board("generic"), ARCH)
    files = {f"flash/{path}": content for path, content in built.items()}
    for path in [path for path in files if path.endswith("_viper.mpy")]:
        files[path.replace("_viper.mpy", ".mpy")] = files.pop(path)  # as startup.py chooses
    guest = Path(__file__).with_name("qemu_guest.py").read_text(encoding="utf-8")
    for name, source in (("qemu_guest", guest), ("job", code)):
        files[f"{name}.mpy"] = build.compile_module(name, source, ARCH)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "romfs").write_bytes(_romfs(files | dict(data or {})))
        return _boot(elf, Path(scratch))


def _mote_by_mote(commands: Sequence[str]) -> list[tuple[int | None, str]]:
    """Each mote's commands with their positions, and before each boot the settings so far."""
    settings: dict[str, Any] = {}
    by_node: dict[str, list[tuple[int | None, str]]] = defaultdict(list)
    for position, command in enumerate(commands):
        letter, _, rest = command.partition(" ")
        if letter == "S":
            settings |= json.loads(rest)
            continue
        own = by_node[rest.partition(" ")[0]]
        if letter == "B":
            own.append((None, "S " + json.dumps(settings)))
        elif not own:
            raise InputError(f"command {position} is for a mote that has not booted: {command}")
        own.append((position, command))
    return [entry for own in by_node.values() for entry in own]


def _run_job(elf: Path, call: str, commands: Sequence[str]) -> list[str]:
    data = {"commands.txt": "".join(f"{command}\n" for command in commands).encode()}
    return run(elf, f"import qemu_guest\nqemu_guest.{call}", data=data)


def _romfs(files: Files) -> bytes:
    writer = VfsRomWriter()

    def write(folder: str) -> None:
        inside = (path.removeprefix(folder) for path in files if path.startswith(folder))
        for name in sorted({path.partition("/")[0] for path in inside}):
            if folder + name in files:
                writer.mkfile(name, files[folder + name])
            else:
                writer.opendir(name)
                write(f"{folder}{name}/")
                writer.closedir()

    write("")
    image = bytes(writer.finalise())
    if len(image) > _ROMFS_BYTES:
        raise InputError(
            f"the job takes {len(image):,} bytes, and QEMU's board holds {_ROMFS_BYTES:,}: "
            f"replay fewer motes at a time"
        )
    return image


def _boot(elf: Path, folder: Path) -> list[str]:
    command = [
        *(_QEMU, "-machine", "mps2-an385", "-nographic", "-monitor", "none", "-serial", "stdio"),
        *("-semihosting", "-kernel", str(elf.resolve())),
        *("-icount", "shift=8,sleep=off"),  # 256 ns each, which the board's timer can resolve
        *("-device", f"loader,file=romfs,addr={_ROMFS_ADDRESS:#x},force-raw=on"),
    ]
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        assert process.stdin
        try:
            said = _read_until(process, b">>> ", _BOOT_TIMEOUT_S)
            if not said.endswith(b">>> "):
                raise InputError(
                    f"{elf} gave no MicroPython prompt on QEMU's MPS2_AN385\n{_tail(said)}".strip()
                )
            process.stdin.write(_START)
            process.stdin.flush()
            said = _read_until(process, _END + b">", _RUN_TIMEOUT_S)
        finally:
            process.kill()
    if not said.endswith(_END + _END + b">"):
        raise MoteError(f"the program failed on QEMU:\n{_tail(said)}")
    return said[:-3].partition(b">OK")[2].decode().splitlines()[1:]


def _read_until(process: subprocess.Popen[bytes], ending: bytes, timeout_s: float) -> bytes:
    """Less, if the board faults, QEMU ends or the time runs out."""
    said = bytearray()
    watchdog = threading.Timer(timeout_s, process.kill)
    watchdog.start()
    try:
        while not said.endswith(ending) and _FAULT not in said[-1000:]:
            if not (more := process.stdout.read1()):  # type: ignore[union-attr]
                said += b"" if watchdog.is_alive() else b"\n(stopped after %d s)" % timeout_s
                break
            said += more
    finally:
        watchdog.cancel()
    return bytes(said)


def _tail(said: bytes) -> str:
    text = said.rpartition(b">OK")[2].removesuffix(_END + b">").replace(_END, b"")
    text = text.partition(b"R0:")[0] if _FAULT in text else text  # the registers follow its name
    return text.decode(errors="replace").replace("\r", "").strip()[-800:]
