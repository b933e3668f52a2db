"""A table that is spread over several files, which a pattern such as `anchor_*.csv` names."""

import glob
import re
from pathlib import Path

from motetrack_hil.errors import InputError

MAX_FILES = 20_000


def is_there(path: Path) -> bool:
    """`Path.exists` raises for a name that is too long."""
    try:
        return path.exists()
    except OSError:
        return False


def matching(pattern: Path) -> list[Path]:
    """A file of that very name comes first. Only `*` is special, since folders have brackets."""
    if "*" not in str(pattern) or is_there(pattern):
        return [pattern] * is_there(pattern)
    root = next(folder for folder in pattern.parents if "*" not in str(folder))
    escaped = "*".join(map(glob.escape, re.split(r"\*+", str(pattern.relative_to(root)))))
    found = root.glob(escaped) if is_there(root) else ()
    return sorted(path for path in found if path.is_file() and not path.name.startswith("."))


def files_of(pattern: Path) -> dict[Path, str]:
    """Each file, with the text that the pattern's stars stand for in its name."""
    if "*" not in str(pattern) or is_there(pattern):
        return {pattern: ""}
    paths = matching(pattern)
    if not 0 < len(paths) <= MAX_FILES:
        cause = f"more than the limit of {MAX_FILES:,} files match" if paths else "no file matches"
        raise InputError(f"{pattern}: {cause}")
    stars = re.compile("(.*?)".join(map(re.escape, str(pattern).split("*"))), re.DOTALL)
    found = ((path, stars.fullmatch(str(path))) for path in paths)
    return {path: " ".join(match.groups()) if match else path.stem for path, match in found}
