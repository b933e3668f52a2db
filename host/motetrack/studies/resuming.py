"""What a finished task rests on. It is used again only if all of that is the same."""

import hashlib
import io
import json
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from motetrack_hil import firmware

from ..common.writing import write_atomically
from ..scenario import Scenario
from ..tables.file_sets import is_there
from .design import Samples

_ABOUT = "about"


class Part(NamedTuple):
    """A finished task, with what it rests on that could not be known beforehand."""

    results: list[Samples]  # by method
    code: str  # the `code_digest` of the worker
    read: dict[str, str]  # the digests of other files that the user's code opened
    place: str = ""  # where that code was: a copy of it elsewhere would open other files

    def holds(self, place: str, digest_of: Callable[[Path], str]) -> bool:
        return self.code == code_digest() and all(
            self.place == place and digest_of(Path(name)) == own for name, own in self.read.items()
        )


def inputs_digest(scenario: Scenario) -> str:
    """By content, since a copy has new dates and a quick edit may keep them."""
    paths = [*filter(is_there, scenario.inputs), *sorted(scenario.board.folder.iterdir())]
    return _digest_of(paths)


@cache
def code_digest() -> str:
    """The host, the firmware, their tables, and the libraries that draw the noise."""
    folders = (Path(__file__).parents[1], Path(firmware.__file__).parent, firmware.FIRMWARE_DIR)
    paths = (path for folder in folders for path in sorted(folder.rglob("*")))
    ours = _digest_of(path for path in paths if "__pycache__" not in path.parts)
    return ours + version("numpy") + version("scipy")


def _digest_of(paths: Iterable[Path]) -> str:
    whole = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            whole.update(repr(path.name).encode() + hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


def write(path: Path, part: Part) -> None:
    content = io.BytesIO()
    arrays = {
        f"{index}|{metric}": values
        for index, samples in enumerate(part.results)
        for metric, values in samples.items()
    }
    arrays[_ABOUT] = np.array(json.dumps([part.code, part.read, part.place]))
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())


def read(path: Path) -> Part | None:
    """None of a file that is missing or damaged, so its task is done again."""
    results: dict[str, Samples] = defaultdict(dict)
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            about = json.loads(arrays[_ABOUT].item())
            for name in (name for name in arrays if name != _ABOUT):
                index, _, metric = name.partition("|")
                results[index][metric] = arrays[name]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return Part(list(results.values()), *about)
