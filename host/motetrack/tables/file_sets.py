"""A table that is spread over several files, which a pattern such as `anchor_*.csv` names."""

import glob
import re
from pathlib import Path

from motetrack_hil.errors import InputError

MAX_FILES = 20_000
_ENDINGS = tuple(
    f".{form}{packed}"
    for form in ("csv", "tsv", "jsonl", "ndjson", "json", "txt", "xlsx", "log")
    for packed in ("", ".gz")[: 1 + (form != "xlsx")]
)
_WILDCARD = re.compile(r"(\*\*/|\*+|\?|\[[^]/*]+\])")


def is_there(path: Path) -> bool:
    """`Path.exists` raises for a name that is too long."""
    try:
        return path.exists()
    except OSError:
        return False


def in_any_form(folder: Path, stem: str) -> list[Path]:
    """Such as truth.csv and truth.jsonl, the plainest first."""
    return [path for ending in _ENDINGS if is_there(path := folder / f"{stem}{ending}")]


def matching(pattern: Path) -> list[Path]:
    """A file or folder of that very name comes first, since names may have brackets."""
    if is_there(pattern):
        return [pattern]
    root = next((folder for folder in pattern.parents if is_there(folder)), None)
    if not root or not _WILDCARD.search(rest := pattern.relative_to(root).as_posix()):
        return []
    for own in (rest, "*".join(map(glob.escape, rest.split("*")))):
        found = (root / name for name in glob.iglob(own, root_dir=root, recursive=True))  # noqa: PTH207
        if paths := sorted(path for path in found if path.is_file()):
            return paths
    return []


def files_of(pattern: Path) -> dict[Path, str]:
    """Each file, with the text that the pattern's wildcards stand for in its name."""
    if is_there(pattern) or (not _WILDCARD.search(pattern.name) and "*" not in str(pattern)):
        return {pattern: ""}
    paths = matching(pattern)
    if not 0 < len(paths) <= MAX_FILES:
        cause = f"more than the limit of {MAX_FILES:,} files match" if paths else "no file matches"
        raise InputError(f"{pattern}: {cause}")
    root = next(folder for folder in pattern.parents if is_there(folder))
    fixed = _WILDCARD.split(pattern.relative_to(root).as_posix())[::2]
    stars = re.compile("(.*?)".join(map(re.escape, fixed)), re.DOTALL)
    found = ((path, stars.fullmatch(path.relative_to(root).as_posix())) for path in paths)
    return {
        path: " ".join(match.groups()).strip(" /") if match else path.stem for path, match in found
    }
