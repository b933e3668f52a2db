"""A class that has no file, such as a notebook's: what it is made of.

cloudpickle carries it to the workers, but its bytes differ in each session.
"""

import hashlib
import sys
from collections.abc import Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_INCIDENTAL = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def has_file(thing: Any) -> bool:
    module = getattr(thing, "__module__", None) or "__main__"
    found = getattr(sys.modules.get(module), getattr(thing, "__qualname__", ""), None)
    return module != "__main__" and found is thing


class Contents:
    """Its `digest` changes with its code and with the values that it refers to."""

    def __init__(self, thing: object) -> None:
        self.modules: set[str] = set()
        self.texts: set[str] = set()
        self._seen: list[object] = []
        self.digest = hashlib.sha256(repr(self._describe(thing)).encode()).hexdigest()

    def _describe(self, thing: Any) -> object:
        if isinstance(thing, str):
            self.texts.add(thing)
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
        used = {name: known[name] for name in _names_in(code) if name in known}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [code, thing.__defaults__, thing.__kwdefaults__, used, cells]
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


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
