"""A class that has no file, such as a notebook's: what it is made of.

cloudpickle carries it to the workers, but its bytes differ in each session.
"""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from motetrack_hil.errors import InputError

_INCIDENTAL = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_MAKING_CLASSES = {"_make_skeleton_class", "_make_skeleton_enum"}  # the id is their last but one
_OF_GLOBALS = {"LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}


def has_file(thing: Any) -> bool:
    module = getattr(thing, "__module__", None) or "__main__"
    found = getattr(sys.modules.get(module), getattr(thing, "__qualname__", ""), None)
    return module != "__main__" and found is thing


def copy_from(pickled: bytes) -> Any:
    return _Copier(io.BytesIO(pickled)).load()


class _Copier(pickle.Unpickler):
    """Makes each class anew. cloudpickle would know the user's own by its id, and give it methods
    that see the notebook's globals for ever as they were when it was pickled."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":  # as with a function under functools.cache
            raise InputError(f"{name} cannot be sent to the workers; define it in a module")
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name in _MAKING_CLASSES:
            return lambda *given: found(*given[:-2], None, given[-1])
        return found


class Contents:
    """Its `digest` changes with its code and with the values that it refers to."""

    def __init__(self, thing: object) -> None:
        self.modules: set[str] = set()
        self.texts: set[str] = set()
        self._seen: list[object] = []
        self.digest = hashlib.sha256(repr(self._describe(thing)).encode()).hexdigest()

    def _describe(self, thing: Any) -> object:
        if isinstance(thing, str | Path):
            self.texts.add(str(thing))
            return thing
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return thing.__name__
        if isinstance(thing, FunctionType | type):
            if has_file(thing):
                self.modules.add(thing.__module__)
                return thing.__module__, thing.__qualname__
            for index, other in enumerate(self._seen):
                if other is thing:
                    return index
            self._seen.append(thing)
        if isinstance(thing, set | frozenset):
            return sorted(repr(self._describe(own)) for own in thing)
        if (parts := _parts_of(thing)) is not None:
            return type(thing).__name__, [self._describe(own) for own in parts]
        self.modules.add(type(thing).__module__)
        return hashlib.sha256(cloudpickle.dumps(thing)).hexdigest()


def _parts_of(thing: Any) -> list[Any] | None:
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_exceptiontable, thing.co_consts, *_names_of(thing)]
    if isinstance(thing, FunctionType):
        code, known = thing.__code__, thing.__globals__
        used = {name: known[name] for name in _globals_in(code) if name in known}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [code, thing.__defaults__, thing.__kwdefaults__, vars(thing), used, cells]
    if isinstance(thing, type):
        return [thing.__bases__, {k: v for k, v in vars(thing).items() if k not in _INCIDENTAL}]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property | cached_property):
        return [thing.fget if isinstance(thing, property) else thing.func]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if type(thing) in (list, tuple, dict):
        return list(thing.items() if isinstance(thing, dict) else thing)
    return None


def _names_of(code: CodeType) -> tuple[tuple[str, ...], ...]:
    """As texts, so that a module which a function imports is found."""
    return code.co_names, code.co_varnames


def _globals_in(code: CodeType) -> Iterator[str]:
    """Not its attributes: `self.result` has nothing to do with a notebook's `result`."""
    steps = dis.get_instructions(code)
    yield from (own.argval for own in steps if own.opname in _OF_GLOBALS)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_in(inner)
