"""Put the firmware and one node's configuration on a board, through mpremote's command line."""

import importlib.util
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import build, firmware
from .boards import Board
from .errors import InputError, MoteError
from .link import Link, open_port, patience, reopen_port
from .ports import BoardPort, has_native_usb

NODE_FILE = "mote/node.json"
_MANIFEST = "mote/files.txt"  # every file that a flash has written or begun to write
_WRITTEN_BY_THE_BOARD = ("mote/crash.txt", "mote/native.txt", "mote/next.json", "mote/trial.json")
_MARK = "# motetrack:"
_MPY_VERSION, _MPY_SUB_VERSION = 6, 3
# Opening a port can reset the board. The second try waits until it is in its grace period.
_TRIES = ((0.0, 4.0), (2.5, 9.0))  # seconds: pause after opening, and time allowed
_COPY_S = 300.0
_RETURN_S = 5.0  # for a port that a reset has taken away
_COPIED = "motetrack: copied"
_TEST_SENDS = 3
# If put there by hand: the reset that native USB gives does not sample the BOOT pin again.
_STAY_IN_DOWNLOAD_MODE = ("esp32s2", "esp32s3", "esp32c3")

_SURVEY = """
import json, os, sys
def head(path, size):
    try:
        with open(path) as file:
            return file.read(size)
    except OSError:
        return None
def has(name):
    try:
        return bool(__import__(name))
    except ImportError:
        return False
names = os.listdir()
print("SURVEY", json.dumps({
    "mpy": getattr(sys.implementation, "_mpy", 0),
    "version": list(sys.implementation.version[:2]),
    "top": names,
    "files": ["mote/" + name for name in os.listdir("mote")] if "mote" in names else [],
    "main": head("main.py", 40),
    "manifest": (head(%r, 8192) or "").split(),
    "missing": [name for name in %r if not has(name)],
}))
"""


def write_image(port: str, board: Board, image: Path, erase: bool) -> BoardPort:
    """Returns the port to give to `flash`, since esptool ends with a reset."""
    chip = build.chip_of(board)
    if chip.image_offset is None:
        raise InputError(
            f"--image: esptool cannot write a {board.name}; install MicroPython as its maker says"
        )
    if not image.is_file():
        raise InputError(f"--image {image}: no such file")
    if not importlib.util.find_spec("esptool"):
        raise InputError("--image needs esptool: install motetrack with its `esptool` extra")
    command = [sys.executable, "-m", "esptool", "--chip", chip.name, "--port", port]
    if chip.name in _STAY_IN_DOWNLOAD_MODE and has_native_usb(port):
        command += ["--after", "watchdog-reset"]
    command += [
        "write-flash",
        *(["--erase-all"] if erase else []),
        hex(chip.image_offset),
        str(image.resolve()),
    ]
    board_port = BoardPort(port)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        said = "\n".join((done.stdout + done.stderr).strip().splitlines()[-4:])
        raise MoteError(
            f"{port}: esptool failed. Hold the board's BOOT button and try again:\n{said}"
        )
    return board_port


def flash(
    port: str | BoardPort,
    board: Board,
    node: dict[str, Any],
    *,
    arch: str | None = None,
    extra_files: dict[str, bytes] | None = None,
    replace_main: bool = False,
    say: Callable[[str], None] = lambda step: None,
) -> dict[str, Any]:
    """Returns the board's status once it has rebooted and tried its radio, and its `port` then."""
    chip = build.chip_of(board)
    board_port = BoardPort(port) if isinstance(port, str) else port
    # These errors say more than mpremote's.
    (open_port(port) if isinstance(port, str) else reopen_port(port)).close()
    say("asking the board")
    survey, pause_s = _survey(board_port, chip.packages)
    port = board_port.name
    foreign_main = bool(survey["main"]) and not _MARK.startswith(survey["main"][: len(_MARK)])
    if foreign_main and not replace_main:
        raise InputError(
            f"{port}: the board has a main.py of its own. --replace-main renames it and goes on"
        )

    files = build.build(board, _arch_for(port, survey, arch)) | (extra_files or {})
    files[NODE_FILE] = json.dumps(node).encode()
    # x.py would shadow x.mpy. Without build.json, a half-copied firmware does not start.
    shadows = {name.removesuffix(".mpy") + ".py" for name in files if name.endswith(".mpy")}
    ours = {*survey["manifest"], *shadows, *_WRITTEN_BY_THE_BOARD}
    doomed = sorted((ours - files.keys() | {build.BUILD_FILE}) & set(survey["files"]))
    prepare = ["import os", *([] if "mote" in survey["top"] else ["os.mkdir('mote')"])]
    if foreign_main:
        kept = next(n for i in range(1, 1000) if (n := f"main.py.kept{i}") not in survey["top"])
        prepare.append(f"os.rename('main.py', {kept!r})")
        say(f"keeping the old main.py as {kept}")
    prepare += [f"os.remove({name!r})" for name in doomed]

    say("copying")
    with tempfile.TemporaryDirectory() as scratch:  # only its owner can read it: the key is here
        firmware.write_files(files | {_MANIFEST: "\n".join(files).encode()}, Path(scratch))
        steps = [["exec", "\n".join(prepare)]]
        steps += [["mip", "install", package] for package in survey["missing"]]
        modules = [name for name in files if name.startswith("mote/") and name != build.BUILD_FILE]
        steps += [["cp", _MANIFEST, *modules, ":mote/"], ["cp", "main.py", ":"]]
        steps += [["cp", build.BUILD_FILE, ":mote/"], ["exec", f"print({_COPIED!r})"], ["reset"]]
        said, failure = _mpremote(board_port, steps, pause_s, _COPY_S, scratch)
        if failure and _COPIED not in said:  # the reset may take the port from under mpremote
            raise MoteError(f"{port}: copying failed; running the flash again mends it. {failure}")

    say("reading back")
    with Link(board_port) as link:
        if link.status["node"] != node["about"]:
            raise MoteError(f"{link.port}: the board reports another configuration. Flash it again")
        link.request(f"E {_TEST_SENDS}")
        radio_fault = link.request("?")["radio_fault"]  # a later start would clear it
        link.request("N 0")
        status = link.request("?")
        return status | {"port": link.port, "radio_fault": status["radio_fault"] or radio_fault}


def _survey(port: BoardPort, packages: tuple[str, ...]) -> tuple[dict[str, Any], float]:
    failure = ""
    for pause_s, allowed_s in _TRIES:
        said, failure = _mpremote(
            port, [["exec", _SURVEY % (_MANIFEST, packages)]], pause_s, allowed_s
        )
        if not failure:
            return json.loads(said.rpartition("SURVEY")[2]), pause_s
    raise MoteError(
        f"{port.name}: no MicroPython prompt. If the chip is empty, give --image; if the board is "
        f"asleep, press its reset button as the command starts. {failure}"
    )


def _arch_for(port: str, survey: dict[str, Any], asked: str | None) -> str:
    mpy = survey["mpy"]
    if mpy & 0xFF != _MPY_VERSION:
        version = ".".join(map(str, survey["version"]))
        raise MoteError(
            f"{port}: MicroPython {version} cannot load this firmware. Install 1.28 with --image"
        )
    if asked is not None:
        return asked
    index = mpy >> 10 & 0xF
    arch = build.ARCHES[index] if index < len(build.ARCHES) else ""
    return arch if mpy >> 8 & 3 == _MPY_SUB_VERSION else ""


def _mpremote(
    port: BoardPort,
    steps: list[list[str]],
    pause_s: float,
    allowed_s: float,
    folder: str | None = None,
) -> tuple[str, str]:
    """Returns what it printed, and why it failed if it did."""
    name = port.wait(time.monotonic() + _RETURN_S * patience())
    command = [sys.executable, "-m", "mpremote", "connect", f"port:{name}", "sleep", str(pause_s)]
    command += [word for step in steps for word in ("+", *step)]
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=allowed_s * patience(),
            check=False,
        )
    except subprocess.TimeoutExpired as late:
        said = (late.stdout or b"").decode(errors="replace")  # bytes, even in text mode
        return said, "mpremote timed out."
    last_line = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
    return done.stdout, f"mpremote said: {last_line}" if done.returncode else ""
