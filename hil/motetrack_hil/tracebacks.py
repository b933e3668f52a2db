"""A crash of the firmware, told in the files and lines of its source, whatever ran it."""

import ast
import re
import traceback
from functools import cache
from pathlib import Path

from . import firmware, lowering
from .errors import FirmwareCrash
from .lowering import Target

_FRAME = re.compile(r'File "(?:[^"]*[/\\])?(\w+)\.m?py"(?:, line (\d+))?, in (\S+)')
_HEAP_IS_LOCKED = (
    "The heap is locked while a mote runs, so that a step which allocates fails here and does not "
    "fill a board's heap. This step made an object, such as a list, a string or a float; or, on 32 "
    "bits, an integer beyond 2^30, which a board's kernels would get wrong without a word."
)


def from_exception(error: BaseException, firmware_dir: Path, own_path: str = "") -> FirmwareCrash:
    """Of the untouched source, in this process. A fault in a selector's file ends there."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_relative_to(firmware_dir) or frame.filename == own_path
    ]
    if own := [frame for frame in frames if frame.filename == own_path]:
        frames = own[1:]  # the first is the entry that own_code.py adds
    return _crash("cpython", frames, "".join(traceback.format_exception_only(error)).strip())


def from_text(runtime: str, said: str, target: Target, firmware_dir: Path) -> FirmwareCrash:
    """Of an interpreter that ran the source as it is lowered for `target`."""
    origins, paths = _origins(target, firmware_dir), firmware.paths(firmware_dir)
    frames = []
    for module, line, _ in _FRAME.findall(said):
        if origin := origins.get((module, int(line or 0))):
            path = paths[origin[0]]
            frames.append(traceback.FrameSummary(str(path), origin[1], _around(path, origin[1])))
    rest = [line for line in said.splitlines() if not line.startswith(("Traceback", "  File "))]
    return _crash(runtime, frames, "\n".join(rest))


def with_source_files(said: str) -> str:
    """Of a flashed board. It keeps no line numbers, so each function's first line stands in."""

    def mended(frame: re.Match[str]) -> str:
        module = frame[1].removesuffix("_viper")
        if not frame[0].startswith('File "mote/') or module == "board":
            return frame[0]
        if not (found := definition(f"{module}.{frame[3]}")):
            return frame[0]
        return f'File "{found[0]}", in {frame[3]}, which begins on line {found[1]}'

    return _FRAME.sub(mended, said)


def definition(
    function: str, firmware_dir: Path = firmware.FIRMWARE_DIR
) -> tuple[Path, int] | None:
    """The file and line of `module.function`, which may be a method."""
    module, _, name = function.partition(".")
    path = firmware.paths(firmware_dir).get(module)
    lines = [each.lineno for each in (_functions(path) if path else ()) if each.name == name]
    return (path, lines[0]) if path and lines else None


def _crash(runtime: str, frames: list[traceback.FrameSummary], cause: str) -> FirmwareCrash:
    lines = [f"the firmware stopped on {runtime}:\n", *traceback.format_list(frames), cause]
    if "heap is locked" in cause:
        lines.append("\n" + _HEAP_IS_LOCKED)
    crash = FirmwareCrash("".join(lines))
    crash.cause, crash.frames = cause, frames
    return crash


@cache
def _origins(target: Target, firmware_dir: Path) -> dict[tuple[str, int], tuple[str, int]]:
    return lowering.origins(firmware.sources(firmware_dir), target)


@cache
def _functions(path: Path) -> list[ast.FunctionDef]:
    try:
        tree = ast.parse(path.read_text(encoding="utf-8"))
    except SyntaxError:
        return []
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]


def _around(path: Path, line: int) -> str:
    """The interpreter names the kernel that a helper was expanded in."""
    names = [f.name for f in _functions(path) if f.lineno <= line <= (f.end_lineno or 0)]
    return names[-1] if names else "<module>"
