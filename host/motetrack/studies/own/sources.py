"""The files that a user's module rests on, found by reading it and not by running it."""

import ast
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from motetrack_hil import firmware

_OURS = {"motetrack", "motetrack_hil"}
_PACKAGE_FILE = "__init__.py"
_NOT_THE_USERS = (
    *(Path(__file__).parents[2], Path(firmware.__file__).parent, firmware.FIRMWARE_DIR),
    Path(sysconfig.get_path("stdlib")),
)


def is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & {*path.parts})


def is_users(path: Path) -> bool:
    return not is_installed(path) and not any(map(path.is_relative_to, _NOT_THE_USERS))


def search_path() -> list[Path]:
    return [Path.cwd(), *session_path()]


def session_path() -> list[Path]:
    """Where this session's own imports look."""
    return [*(Path(entry).absolute() for entry in sys.path), Path.cwd()]


def file_of(module: str) -> Path | None:
    """The source from which this session imported it."""
    origin = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(origin).absolute() if origin.endswith(".py") and Path(origin).is_file() else None


def find_module(name: str, folders: Sequence[Path]) -> Path | None:
    """Its source file, or the folder of a package that has none."""
    top, *inner = name.split(".")
    found = _find_in(top, folders) or _find_editable(top)
    for part in inner:
        if not found or not is_package(found):
            return None
        found = _find_in(part, [found if found.is_dir() else found.parent])
    return found


def is_package(path: Path) -> bool:
    return path.name == _PACKAGE_FILE or path.suffix != ".py"


def modules_from(entries: dict[str, Path], folders: Sequence[Path]) -> dict[str, Path]:
    """These, and all that they import but libraries. An entry's own package is no library."""
    packages = {name.partition(".")[0] for name in entries}
    found, waiting = dict(entries), list(entries)
    while waiting:
        name = waiting.pop()
        for other in {name.rpartition(".")[0], *_imports_of(name, found[name])} - {*found}:
            top = other.partition(".")[0]
            if is_ours_or_pythons(other) or not is_module_name(other):
                continue
            path = find_module(other, folders)
            if path and (top in packages or not is_installed(path)):
                found[other] = path
                waiting.append(other)
    return found


def is_ours_or_pythons(name: str) -> bool:
    top = name.partition(".")[0]
    return top in _OURS or top in sys.stdlib_module_names or top == "__main__"


def files_named(texts: Iterable[object], folder: Path) -> Iterator[Path]:
    """Data, such as a table of weights. os.path takes any text, however long, for no file."""
    for text in texts:
        if isinstance(text, str | Path):
            paths = (os.path.abspath(base / text) for base in (folder, Path.cwd()))  # noqa: PTH100
            yield from map(Path, filter(os.path.isfile, paths))


def texts_in(path: Path) -> Iterator[str]:
    for node in _nodes_of(path):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def is_module_name(text: str) -> bool:
    return all(map(str.isidentifier, text.split(".")))


def _find_in(name: str, folders: Sequence[Path]) -> Path | None:
    files = (own / end for own in folders for end in (f"{name}/{_PACKAGE_FILE}", f"{name}.py"))
    bare = (own / name for own in folders)
    return next(filter(os.path.isfile, files), None) or next(filter(os.path.isdir, bare), None)


def _find_editable(name: str) -> Path | None:
    with suppress(ImportError, ValueError):
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        origin = spec.origin if spec else getattr(sys.modules.get(name), "__file__", None)
        if origin and origin.endswith(".py") and Path(origin).is_file():
            return Path(origin)
    return None


def _imports_of(name: str, path: Path) -> Iterator[str]:
    """Any text may be a module's name too, for `import_module`."""
    package = name.split(".")[: None if is_package(path) else -1]
    for node in _nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            source = ".".join([*base, *filter(None, [node.module])])
            yield from (source, *(f"{source}.{alias.name}" for alias in node.names))
    yield from texts_in(path)


def _nodes_of(path: Path) -> Iterator[ast.AST]:
    """None of a file that cannot be parsed: importing it says why."""
    with suppress(OSError, SyntaxError, ValueError):
        yield from ast.walk(ast.parse(path.read_bytes()))
