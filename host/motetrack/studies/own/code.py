"""A user's code as it was when the study began. It goes with each task, and runs from these
bytes: a module that was imported earlier, or its .pyc, may be of an older text."""

import hashlib
import importlib
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from motetrack_hil.errors import InputError

from . import notebook, sources

_IMPORTING = threading.RLock()  # a Dask worker's threads share sys.modules
_DEEPEST_PACKAGE = 8  # a folder may link to itself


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
    return _gather(module, attribute, entries, folders[0], folders, parameters)


def of_class(thing: Any, parameters: Iterable[object] = ()) -> UserCode:
    """Its modules are the session's, even if the current folder has others of their names."""
    folders = sources.session_path()
    if notebook.has_file(thing):
        module, path = thing.__module__, sources.file_of(thing.__module__)
        if not path or sources.is_ours_or_pythons(module):
            return of_name(f"{module}:{thing.__qualname__}", parameters)
        root = path.parents[module.count(".") + sources.is_package(path)]
        folders = [root, *folders]
        return _gather(module, thing.__qualname__, {module: path}, root, folders, parameters)
    try:
        contents, pickled = notebook.Contents(thing), cloudpickle.dumps(thing)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(f"{thing!r} cannot be sent to the workers: {error}") from None
    entries, names = {}, sorted(filter(sources.is_module_name, contents.texts))
    waiting = [*contents.modules, *names]
    for name in (name for name in waiting if not sources.is_ours_or_pythons(name)):
        path = sources.file_of(name) or sources.find_module(name, folders)
        if path and not sources.is_installed(path) and name not in entries:
            entries[name] = path
            if sources.is_package(path) and name.count(".") < _DEEPEST_PACKAGE:
                waiting += (f"{name}.{own}" for own in names)  # as in `from lab import rules`
    texts = [*parameters, *contents.texts]
    return _gather("", contents.digest, entries, Path.cwd(), folders, texts, pickled)


def _gather(
    module: str,
    attribute: str,
    entries: dict[str, Path],
    folder: Path,
    folders: Sequence[Path],
    texts: Iterable[object],
    pickled: bytes = b"",
) -> UserCode:
    modules = sources.modules_from(entries, folders)
    paths = {*sources.files_named(texts, folder)}
    for path in filter(Path.is_file, modules.values()):
        paths |= {path, *sources.files_named(sources.texts_in(path), path.parent)}
    try:
        files = {path: path.read_bytes() for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    contents = [(path.name, hashlib.sha256(own).hexdigest()) for path, own in files.items()]
    digest = hashlib.sha256(repr((module, attribute, contents)).encode()).hexdigest()[:20]
    return UserCode(digest, module, attribute, modules, files, folder, pickled)


def load(code: UserCode) -> Any:
    """Within `importable`."""
    if code.pickled:
        return notebook.copy_from(code.pickled)
    return getattr(importlib.import_module(code.module), code.attribute)


@contextmanager
def importable(*codes: UserCode) -> Iterator[Callable[[Path], Path]]:
    """The modules run afresh each time, so no task inherits another's globals. It gives a
    function that says where each of the files is on this machine."""
    if not codes:
        yield partial(_within, None)
        return
    modules = {name: path for code in codes for name, path in code.modules.items()}
    files = {path: content for code in codes for path, content in code.files.items()}
    folders = [str(code.folder) for code in codes]
    with _IMPORTING, _mirror_of(files) as mirror:
        finder = _Finder(modules, files, mirror)
        before = {name: sys.modules.pop(name) for name in modules if name in sys.modules}
        sys.meta_path.insert(0, finder)
        searched = sys.path.copy()  # the user's code may add to it too
        sys.path += folders  # for a module whose name is worked out
        importlib.invalidate_caches()
        try:
            yield partial(_within, mirror)
        finally:
            sys.meta_path.remove(finder)
            sys.path[:] = searched
            for name in (*modules, *finder.others):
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
        self.others: list[str] = []  # the user's too, but found only by running the code

    def find_spec(
        self, name: str, within: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (path := self._modules.get(name)):
            return self._other_spec(name, within)
        here = _within(self._mirror, path)
        spec = ModuleSpec(name, self, origin=str(here))
        spec.has_location = path in self._files
        if sources.is_package(path):
            spec.submodule_search_locations = [str(here.parent if spec.has_location else here)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path = self._modules[module.__name__]
        exec(compile(self._files.get(path, b""), path, "exec", dont_inherit=True), vars(module))

    def _other_spec(self, name: str, within: Sequence[str] | None) -> ModuleSpec | None:
        spec = None if sources.is_ours_or_pythons(name) else PathFinder.find_spec(name, within)
        if not (spec and (origin := spec.origin or "").endswith(".py")):
            return None
        if not sources.is_users(Path(origin)):
            return None
        spec.loader = _FromSource(name, origin)
        self.others.append(name)
        return spec


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(Path(self.path).read_bytes(), self.path, "exec", dont_inherit=True)
