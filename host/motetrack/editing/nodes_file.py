"""Changing cells and rows of nodes.csv, and leaving every other byte of it alone."""

import csv
import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from motetrack_hil.errors import InputError

from ..common.writing import as_text
from ..scenario.settings import Files
from ..scenario.site import read_node_columns
from ..tables.columns import Columns
from ..tables.headings import METRES_PER
from .text import Text, read_exactly

Row = Mapping[str, float | str | None]  # by column; None is a blank


def is_plain(path: Path, files: Files) -> bool:
    """Otherwise it is a workbook, JSON or packed, and an edit turns it into CSV."""
    source = read_node_columns(path, files, []).source
    return bool(source and source.delimiter and read_exactly(path, files.encoding))


def edited(path: Path, files: Files, rows: Mapping[str, Row | None]) -> bytes:
    """The file as it is now, with these nodes changed, added, or with None removed."""
    columns = read_node_columns(path, files, [])
    if columns.delimiter and (text := read_exactly(path, files.encoding)):
        return text.encode(_Table(text, columns).edited(rows))
    assert columns.source
    table = io.StringIO()
    cells = (row for _, row in columns.source.rows() if not isinstance(row, str))
    csv.writer(table).writerows([[each.text for each in columns.source.header], *cells])
    with tempfile.TemporaryDirectory() as scratch:
        (plain := Path(scratch, path.name)).write_text(table.getvalue(), "utf-8", newline="")
        return edited(plain, files.model_copy(update={"nodes_columns": None}), rows)


class _Table:
    def __init__(self, text: Text, columns: Columns) -> None:
        assert columns.source
        self._text, self._columns, self._delimiter = text, columns, columns.delimiter
        self._indices, self._width = dict(columns.indices), len(columns.source.header)
        self._header = columns.source.header_line - 1
        self._lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text.content)
        self._rows = {n: at - 1 for n, at in zip(columns.cells["node"], columns.lines, strict=True)}
        self._blank = "-" * (self._delimiter == " ")
        quoted = r' *(?:"(?:[^"]|"")*(?:"|\Z))?'
        self._cell = re.compile(rf"{quoted}[^{re.escape(self._delimiter)}\r\n]*")
        for at in self._rows.values():  # a quoted cell may span lines
            for below in range(at + 1, len(self._lines)):
                if not re.fullmatch(r' *"(?:[^"]|"")*', self._split(at)[0][-1]):
                    break
                self._lines[at], self._lines[below] = self._lines[at] + self._lines[below], ""

    def edited(self, rows: Mapping[str, Row | None]) -> str:
        for name, row in rows.items():
            if row is None:
                if name in self._rows:
                    self._lines[self._rows[name]] = ""
                continue
            if name not in self._rows:
                self._add_row(name)
            for column, value in row.items():
                if column not in self._indices and value is not None:
                    self._add_column(column)
                if column in self._indices:
                    self._put(self._rows[name], self._indices[column], self._shown(column, value))
        return "".join(self._lines)

    def _add_row(self, name: str) -> None:
        last = max(self._rows.values())
        if self._lines[last] and not self._split(last)[1]:
            self._lines[last] += self._text.line_end
        self._lines.insert(last + 1, self._text.line_end)
        self._rows[name] = last + 1
        self._put(last + 1, self._width - 1, self._blank)
        self._put(last + 1, self._indices["node"], self._quoted(as_text(name)))

    def _add_column(self, column: str) -> None:
        self._indices[column] = self._width
        self._put(self._header, self._width, column)
        for at in self._rows.values():
            if self._lines[at]:
                self._put(at, self._width, self._blank)
        self._width += 1

    def _put(self, at: int, index: int, cell: str) -> None:
        cells, end = self._split(at)
        cells = [own or self._blank for own in cells] + [self._blank] * (index + 1 - len(cells))
        old = cells[index]
        cells[index] = old[: len(old) - len(old.lstrip(" "))] + cell
        self._lines[at] = self._delimiter.join(cells) + end

    def _split(self, at: int) -> tuple[list[str], str]:
        """A line's cells as they are written, and its end."""
        line, cells, start = self._lines[at], [], 0
        while found := self._cell.match(line, start):
            cells.append(found[0])
            if line[found.end() : found.end() + 1] != self._delimiter:
                return cells, line[found.end() :]
            start = found.end() + 1
        raise InputError(f"{self._text.path}, line {at + 1}: it cannot be edited; do so by hand")

    def _shown(self, column: str, value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return self._quoted(as_text(value)) if value else self._blank
        if column in ("x", "y", "z"):
            value /= METRES_PER[self._columns.units.get(column) or "m"]
        number = f"{value:.12g}"
        if re.fullmatch(r"-?\d{1,3}\.\d{3}", number) and self._columns.decimal_mark == ",":
            number += "0"  # or it could be read as thousands
        return self._quoted(number.replace(".", self._columns.decimal_mark))

    def _quoted(self, cell: str) -> str:
        needs_quotes = self._delimiter in cell or '"' in cell or cell.startswith("#")
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell
