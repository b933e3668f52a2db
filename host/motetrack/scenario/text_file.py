"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from motetrack_hil.errors import InputError

MAX_FILE_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, code_page: str | None = None, notes: list[str] | None = None) -> str:
    """A file that is not Unicode is read in `code_page`, or else as Windows-1252 with a note."""
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(f"{path}: {size:,} bytes is over the limit of {MAX_FILE_BYTES:,}")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith(_SPREADSHEETS):
        raise InputError(f"{path}: this is a spreadsheet or an archive; save it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:4]:
        encoding = "utf-16-le" if data[:1] != b"\0" else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = data.decode(code_page or "cp1252")
            if code_page is None and notes is not None:
                notes.append(
                    f"{path} was read as Windows-1252; if names look wrong, set files.encoding"
                )
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not {encoding or code_page or 'UTF-8'} text; save it as UTF-8, "
            f"or set "
            f"files.encoding"
        ) from None
    except LookupError:
        raise InputError(f"files.encoding: {code_page!r} is not an encoding; try cp1250") from None
    return text.lstrip("\ufeff").rstrip("\x1a\0")
