"""Where a module that the user has imported is not as its file is, which is what a study runs."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from . import code, sources

_PLAIN = (type(None), int, float, str, Path, np.generic)


def notes_on(own: code.UserCode) -> list[str]:
    """After `mine.GAIN = 3`, say, or `Mine.select = other`."""
    modules = own.modules.items()
    live = {name: sys.modules[name] for name, path in modules if sources.file_of(name) == path}
    notes = []
    with code.importable(own):
        for name, module in live.items():
            with suppress(Exception):  # if the study needs it, it will say why it fails
                notes += [
                    f"{name}.{other} in this session differs from {own.modules[name].name}; the "
                    "study runs the file as it is saved. Pass a keyword to vary it"
                    for other in _differing(module, importlib.import_module(name))
                ][:1]
    return notes


def _differing(live: ModuleType, saved: ModuleType) -> Iterator[str]:
    ours = dict(_members(vars(live), live.__name__))
    for name, value in _members(vars(saved), saved.__name__):
        if name in ours and _summary(ours[name]) != _summary(value):
            yield name


def _members(names: Mapping[str, Any], module: str) -> Iterator[tuple[str, Any]]:
    for name, value in names.items():
        if isinstance(value, type) and value.__module__ == module:
            inner = vars(value).items()
            yield from ((f"{name}.{n}", v) for n, v in inner if not n.startswith("__"))
            yield f"{name}.__init__", vars(value).get("__init__")
        elif not name.startswith("__"):
            yield name, value


def _summary(value: Any) -> object:
    """The same for any two objects of a sort that cannot be compared."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.tobytes()
    if isinstance(value, FunctionType):
        own = value.__code__  # not its bytes, which an import hook such as pytest's rewrites
        return Path(own.co_filename).name, own.co_qualname, _summary(value.__defaults__)
    if isinstance(value, list | tuple | dict):
        return [_summary(own) for own in (value.items() if isinstance(value, dict) else value)]
    return None
