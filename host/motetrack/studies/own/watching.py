"""The files that a user's code opens as it runs. Its text does not show a name that it computes."""

import hashlib
import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from .sources import is_users

_NOW = threading.local()  # a Dask worker has several threads
_OF_THE_SYSTEM = ("/proc/", "/sys/", "/dev/")


@contextmanager
def recording(found: dict[str, str], counted: Collection[Path]) -> Iterator[None]:
    """Gives `found` the digest that each file had when it was first read. What the code has
    written itself is no input, and neither is what is `counted` already."""
    written: set[Path] = set()

    def opened(path: Path, flags: int) -> None:
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            written.add(path)
            if found.get(str(path)) == "":  # a cache that it looked for, and now makes
                del found[str(path)]
        elif str(path) not in found and path not in written and path not in counted:
            found[str(path)] = digest_of(path)

    _listen()
    _NOW.opened = opened
    try:
        yield
    finally:
        _NOW.opened = None


def digest_of(path: Path) -> str:
    """Empty for no file: code that looked for one may find it the next time."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not (opened := getattr(_NOW, "opened", None)):
        return
    name, _, flags = arguments
    if isinstance(name, int):
        return
    path = Path(os.fsdecode(name)).absolute()
    if is_users(path) and not str(path).startswith(_OF_THE_SYSTEM):
        _NOW.opened = None  # the digest opens it too
        try:
            opened(path, flags)
        finally:
            _NOW.opened = opened
