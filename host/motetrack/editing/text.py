"""A user's text file, read so that it can be written back byte for byte."""

import re
from dataclasses import dataclass
from pathlib import Path

from motetrack_hil.errors import InputError

from ..tables.text_file import opened, survey

_MARK = "\ufeff"
# Python's codecs for these drop the mark, and write this machine's byte order.
_EXACT = {
    "utf-8-sig": ("utf-8",),
    "utf-16": ("utf-16-le", "utf-16-be"),
    "utf-32": ("utf-32-le", "utf-32-be"),
}


@dataclass(frozen=True)
class Text:
    path: Path
    content: str  # without its byte order mark
    encoding: str = "utf-8"
    mark: str = ""

    @property
    def line_end(self) -> str:
        return found[0] if (found := re.search(r"\r\n|\r|\n", self.content)) else "\n"

    def encode(self, content: str) -> bytes:
        try:
            return (self.mark + content).encode(self.encoding)
        except UnicodeError:
            raise InputError(
                f"{self.path}: {self.encoding} cannot hold that name; save the file as UTF-8"
            ) from None


def read_exactly(path: Path, code_page: str | None = None) -> Text | None:
    """None if it is packed, or cut off within a character."""
    with opened(path) as file:
        raw = file.read()
    if raw.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        return None
    found = survey(path, code_page).encoding
    for encoding in _EXACT.get(found, (found,)):
        try:
            content = raw.decode(encoding)
        except UnicodeError:
            continue
        if found not in _EXACT or content.startswith(_MARK):
            return Text(path, content.removeprefix(_MARK), encoding, _MARK * (found in _EXACT))
    return None
