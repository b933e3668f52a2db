"""A user's code as it was when the study began. It goes with each task, and runs from these
bytes: a module that was imported earlier, or its .pyc, may be of an older text."""

import hashlib
import importlib
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from motetrack_hil.errors import InputError

from . import notebook, sources

_IMPORTING = threading.RLock()  # a Dask worker's threads share sys.modules


@dataclass(frozen=True)
class UserCode:
    """One tracker or selector, with all the user's files that it rests on."""

    digest: str
    module: str = field(repr=False)
    attribute: str = field(repr=False)
    modules: Mapping[str, Path] = field(repr=False)
    files: Mapping[Path, bytes] = field(repr=False)
    folder: Path = field(repr=False)
    pickled: bytes = field(repr=False, default=b"")  # if it has no file


def of_name(name: str, parameters: Iterable[object] = ()) -> UserCode:
    """From `module:Class` or `folder/file.py:Class`. A parameter may name a file of data."""
    where, _, attribute = name.rpartition(":")
    folders, module = sources.search_path(), where
    if where.endswith(".py"):
        path: Path | None = next(sources.files_named([where], Path.cwd()), None)
        if not path:
            raise InputError(f"there is no file {where}")
        folders, module = [path.parent, *folders], path.stem.replace(".", "_")
    else:
        path = sources.find_module(where, folders) if where else None
    if path and sources.is_ours_or_pythons(module):
        if path.parent == folders[0]:  # a user's selectors.py must not take the place of Python's
            module += "_of_user"
        else:
            path = None
    entries = {module: path} if path else {}
    return _gather(module, attribute, entries, folders, parameters)


def of_class(thing: Any, parameters: Iterable[object] = ()) -> UserCode:
    if notebook.has_file(thing):
        return of_name(f"{thing.__module__}:{thing.__qualname__}", parameters)
    try:
        contents, pickled = notebook.Contents(thing), cloudpickle.dumps(thing)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(f"{thing!r} cannot be sent to the workers: {error}") from None
    folders, entries = sources.search_path(), {}
    for name in contents.modules | set(filter(str.isidentifier, contents.texts)):
        path = None if sources.is_ours_or_pythons(name) else sources.find_module(name, folders)
        if path and not sources.is_installed(path):
            entries[name] = path
    return _gather("", contents.digest, entries, folders, [*parameters, *contents.texts], pickled)


def _gather(
    module: str,
    attribute: str,
    entries: dict[str, Path],
    folders: Sequence[Path],
    texts: Iterable[object],
    pickled: bytes = b"",
) -> UserCode:
    modules = sources.modules_from(entries, folders)
    paths = {*sources.files_named(texts, folders[0])}
    for path in filter(Path.is_file, modules.values()):
        paths |= {path, *sources.files_named(sources.texts_in(path), path.parent)}
    try:
        files = {path: path.read_bytes() for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    contents = [(path.name, hashlib.sha256(own).hexdigest()) for path, own in files.items()]
    digest = hashlib.sha256(repr((module, attribute, contents)).encode()).hexdigest()[:20]
    return UserCode(digest, module, attribute, modules, files, folders[0], pickled)


def load(code: UserCode) -> Any:
    """Within `importable`."""
    if code.pickled:
        return pickle.loads(code.pickled)
    return getattr(importlib.import_module(code.module), code.attribute)


@contextmanager
def importable(*codes: UserCode) -> Iterator[Callable[[Path], Path]]:
    """The modules run afresh each time, so no task inherits another's globals. It gives a
    function that says where each of the files is on this machine."""
    modules = {name: path for code in codes for name, path in code.modules.items()}
    files = {path: content for code in codes for path, content in code.files.items()}
    folders = [str(code.folder) for code in codes]
    with ExitStack() as stack:
        if codes:
            stack.enter_context(_IMPORTING)
        mirror = stack.enter_context(_mirror_of(files))
        finder = _Finder(modules, files, mirror)
        before = {name: sys.modules.pop(name) for name in modules if name in sys.modules}
        sys.meta_path.insert(0, finder)
        sys.path += folders  # for a module whose name is worked out
        try:
            yield partial(_within, mirror)
        finally:
            sys.meta_path.remove(finder)
            del sys.path[len(sys.path) - len(folders) :]
            for name in modules:
                sys.modules.pop(name, None)
            sys.modules.update(before)


@contextmanager
def _mirror_of(files: Mapping[Path, bytes]) -> Iterator[Path | None]:
    """A folder with copies at their whole paths, on a machine that has not these very files."""
    if all(path.is_file() and path.read_bytes() == own for path, own in files.items()):
        yield None
        return
    with tempfile.TemporaryDirectory(prefix="motetrack-") as folder:
        for path, content in files.items():
            (copy := _within(Path(folder), path)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        yield Path(folder)


def _within(mirror: Path | None, path: Path) -> Path:
    return mirror.joinpath(*path.parts[1:]) if mirror else path


class _Finder(MetaPathFinder, Loader):
    def __init__(
        self, modules: Mapping[str, Path], files: Mapping[Path, bytes], mirror: Path | None
    ) -> None:
        self._modules, self._files, self._mirror = modules, files, mirror

    def find_spec(self, name: str, *unused: Any, **also_unused: Any) -> ModuleSpec | None:
        if not (path := self._modules.get(name)):
            return None
        here = _within(self._mirror, path)
        spec = ModuleSpec(name, self, origin=str(here))
        spec.has_location = path in self._files
        if sources.is_package(path):
            spec.submodule_search_locations = [str(here.parent if spec.has_location else here)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path = self._modules[module.__name__]
        exec(compile(self._files.get(path, b""), path, "exec", dont_inherit=True), vars(module))
