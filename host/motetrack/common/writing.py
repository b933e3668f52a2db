"""Writing files so that none is ever half there, and no cell is ever a formula."""

import csv
import errno
import io
import os
import shutil
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from motetrack_hil.errors import InputError


class CannotWrite(InputError):
    """The fault is the disk's or the folder's, and may pass."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file, not a folder" if folder.is_file() else error.strerror
        raise CannotWrite(f"cannot write to {folder}: {cause}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
        scratch.replace(path)
    except OSError as error:
        raise CannotWrite(f"cannot write {path}: {error.strerror}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def rewrite(path: Path, content: bytes, mode: int = 0o666) -> None:
    """For a file that must outlast a power cut. It keeps its links, mode and owner."""
    real = path.resolve()
    scratch = real.with_name(f".{real.name}.part")
    try:
        old = real.stat() if real.exists() else None
        if old and real.read_bytes() == content:
            return
        if old and not os.access(real, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        scratch.unlink(missing_ok=True)
        _write_through(scratch, content, os.O_EXCL, stat.S_IMODE(old.st_mode) if old else mode)
        if old and old.st_nlink > 1:  # a rename would part it from its other names
            _write_through(real, content, 0, mode)
            return
        if old:
            shutil.copymode(real, scratch)
            with suppress(OSError, AttributeError):
                os.chown(scratch, old.st_uid, old.st_gid)
        scratch.replace(real)
        with suppress(OSError):  # not every system can sync a folder
            folder = os.open(real.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise CannotWrite(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _write_through(path: Path, content: bytes, flags: int, mode: int) -> None:
    flags |= os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
    with os.fdopen(os.open(path, flags, mode), "wb") as file:
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_atomically(path, csv_text([header]) + csv_text(rows))
