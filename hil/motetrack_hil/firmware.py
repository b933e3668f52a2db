"""Where the firmware's source is, and the two ways to get it ready to run."""

import hashlib
import importlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs
from filelock import FileLock

from . import lowering
from .errors import LoweringError


def _shipped(name: str) -> Path:
    """A folder that is inside the package in a wheel, and at the top of a checkout."""
    here = Path(__file__).resolve().parent
    return here / "shipped" / name if (here / "shipped").is_dir() else here.parents[1] / name


FIRMWARE_DIR = _shipped("firmware")
BOARDS_DIR = _shipped("boards")
_PASSES = (
    *("scopes", "lowering", "folding", "kernel_rules", "tuples", "inlining", "viper_forms"),
    *("compaction", "shortcuts", "pruning", "own_names", "shrinking"),
)


@cache
def paths(firmware_dir: Path = FIRMWARE_DIR) -> dict[str, Path]:
    """By module name. A board gets one flat package, so a name is used once in all the folders."""
    package = firmware_dir / "mote"
    found = {"__init__": package / "__init__.py"}
    for path in sorted(package.rglob("[!_]*.py"), key=lambda path: path.stem):
        if found.setdefault(path.stem, path) != path:
            raise LoweringError(f"{path} and {found[path.stem]} have one name")
    return found


def sources(firmware_dir: Path = FIRMWARE_DIR) -> dict[str, str]:
    return {name: path.read_text(encoding="utf-8") for name, path in paths(firmware_dir).items()}


def lowered(target: lowering.Target, firmware_dir: Path = FIRMWARE_DIR) -> Path:
    """A cached folder that holds the `mote` package, lowered for `target`."""
    return lowered_sources(sources(firmware_dir), target)


def lowered_sources(modules: dict[str, str], target: lowering.Target) -> Path:
    def make() -> dict[str, bytes]:
        done = lowering.lower(modules, target)
        return {f"mote/{name}.py": source.encode() for name, source in done.items()}

    return cached(target.value, repr(modules), make)


def cached(label: str, recipe: str, make: Callable[[], dict[str, bytes]]) -> Path:
    """A folder with the files that `make` gives, made only once for each recipe."""
    for step in _PASSES:
        recipe += Path(__file__).with_name(f"{step}.py").read_text(encoding="utf-8")
    folder = _cache_dir() / f"{label}-{hashlib.sha256(recipe.encode()).hexdigest()[:16]}"
    if folder.is_dir():
        return folder
    with FileLock(f"{folder}.lock"):  # so that workers which start together make it only once
        if not folder.is_dir():
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                write_files(make(), ready := Path(scratch, "ready"))
                ready.rename(folder)
    return folder


def write_files(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@cache
def _cache_dir() -> Path:
    folder = platformdirs.user_cache_path("motetrack")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="motetrack-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="motetrack-"))


@cache
def module(name: str, firmware_dir: Path = FIRMWARE_DIR) -> Any:
    """A firmware module imported into this process, from its untouched source."""
    sys.modules.setdefault("micropython", _micropython_shim())
    package = "mote_" + hashlib.sha256(bytes(firmware_dir)).hexdigest()[:8]
    if package not in sys.modules:
        spec = importlib.util.spec_from_file_location(package, firmware_dir / "mote/__init__.py")
        assert spec and spec.loader
        sys.modules[package] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[package])
    if not name:
        return sys.modules[package]
    inside = paths(firmware_dir)[name].relative_to(firmware_dir / "mote").with_suffix("")
    return importlib.import_module(".".join([package, *inside.parts]))


def _micropython_shim() -> ModuleType:
    shim = ModuleType("micropython")
    vars(shim).update(const=lambda value: value, heap_lock=lambda: 0, heap_unlock=lambda: 0)
    return shim
