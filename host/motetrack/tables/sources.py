"""A file's header and rows of text, whether it is CSV, JSON lines or a workbook."""

import csv
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from . import workbook
from .headings import Heading, heading
from .nesting import MAX_NESTING, Record, flattened, unfolded
from .text_file import TextFile, opened, survey

MAX_COLUMNS = 25_000
MAX_JSON_ARRAY_BYTES = 1 << 25
_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_NESTING_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"?|([\[{])|([\]}])')
_FIGURES = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ TZeE]*")  # a number or a time

Row = tuple[int, list[str] | str]  # a line's number, and its cells or why it has none
Lack = Callable[[Sequence[Heading]], list[str]]  # what a header still needs, as messages

_Candidate = tuple[int, Any, list[str]]  # a line's number, how it was read, and its cells


class NoHeaderError(InputError):
    def __init__(self, path: Path, line: int, cells: list[str]) -> None:
        super().__init__(f"{path}, line {line}: it has no header")
        self.cells = cells

    def advice(self, key: str, names: Sequence[str]) -> InputError:
        shown = json.dumps(list(names), ensure_ascii=False)
        return InputError(f"{self}; name its columns in order, as in files.{key} = {shown}")


@dataclass(frozen=True)
class Source:
    path: Path
    header: list[Heading]
    header_line: int
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""  # of a CSV file
    is_terminated: bool = True


def open_table(
    path: Path,
    lack: Lack,
    encoding: str | None,
    sheet: str | None,
    notes: list[str],
    names: Sequence[str] | None = None,
    other_form: Callable[[TextFile, list[str]], Source | None] | None = None,
) -> Source:
    """The form is told from the contents, since files get renamed.

    `names` stand for the header. `other_form` is asked first, with a text's first lines.
    """
    with opened(path) as file:
        is_workbook = file.read(4) == b"PK\x03\x04"
    if is_workbook:
        return _from_workbook(path, lack, sheet, notes, names)
    text = survey(path, encoding, notes)
    top = [line.strip() for line in itertools.islice(text.lines(), _TITLE_LINES)]
    if other_form and (source := other_form(text, top)):
        return source
    start = "".join(line[:200] for line in top if not line.startswith(("#", "//")))
    if re.match(r'\{\s*["{}[]|\[\s*[\[{]', start):
        is_whole = start.startswith("[") or top[0] == "{"
        with suppress(_LackError):
            return _from_json(text, lack, is_whole, lambda record: [flattened(record)])
        return _from_json(text, lack, is_whole, unfolded)
    return _from_csv(text, top, lack, names)


def with_parts(source: Source, column: int, places: Sequence[int], name: str) -> Source:
    """With a column called `name` for each of these parts of a path, such as an MQTT topic."""
    width, text = len(source.header), source.header[column].text
    added = [Heading(f"{text}, part {at + 1}", f"{name}_{at}", name, "") for at in places]

    def rows() -> Iterator[Row]:
        for line, row in source.rows():
            if not isinstance(row, str) and len(row) == width:
                parts = row[column].split("/")
                row = row + [parts[at] if at < len(parts) else "" for at in places]
            yield line, row

    return replace(source, header=source.header + added, rows=rows)


class _LackError(InputError):
    pass


def _find_header(
    path: Path, candidates: Iterable[_Candidate], lack: Lack, names: Sequence[str] | None = None
) -> tuple[int, Any, list[Heading]]:
    """The first that lacks nothing. Its line is the last before the rows."""
    tried: list[_Candidate] = []

    def trimmed() -> Iterator[_Candidate]:
        for line, how, cells in candidates:
            while cells and not cells[-1].strip():
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {line}: more than the limit of {MAX_COLUMNS:,} columns"
                )
            tried.append((line, how, cells))
            yield line, how, cells

    closest: tuple[int, int, list[str]] | None = None
    for line, how, cells in [_named(path, list(trimmed()), names)] if names else trimmed():
        header = list(map(heading, cells))
        if not (missing := lack(header)):
            return line, how, header
        if not closest or len(missing) < closest[0]:
            closest = len(missing), max(line, 1), missing
    if not names and (first := _first_row(tried, lack)):
        raise NoHeaderError(path, first[0], first[2])
    if not closest:
        raise _LackError(f"{path}: it is empty")
    raise _LackError(f"{path}, line {closest[1]}: {closest[2][0]}")


def _figures(cells: list[str]) -> list[bool]:
    return [bool(_FIGURES.fullmatch(cell.strip())) for cell in cells]


def _by_likelihood(tried: list[_Candidate]) -> list[_Candidate]:
    """Commas and spaces also occur within cells."""
    return sorted(tried, key=lambda own: (own[1] == " ", own[0], own[1] == ","))


def _first_row(tried: list[_Candidate], lack: Lack) -> _Candidate | None:
    """The first line of several cells, if it has figures in the same places as the next."""
    split = [own for own in _by_likelihood(tried) if len(own[2]) > 1]
    alike = [own for own in split if own[1] == split[0][1]][:2]
    if len(alike) < 2 or not any(figures := _figures(cells := alike[0][2])):
        return None
    are_nodes = all(map(str.isdigit, cells)) and len(lack(list(map(heading, cells)))) < 2
    return alike[0] if figures == _figures(alike[1][2]) and not are_nodes else None


def _named(path: Path, tried: list[_Candidate], names: Sequence[str]) -> _Candidate:
    """The names take the place of a header that is there, as far as they go."""
    rows = (own for own in _by_likelihood(tried) if any(_figures(own[2])))
    widest = 0
    for line, how, cells in rows:
        widest = max(widest, len(cells))
        if len(cells) >= len(names):
            above = (own[2] for own in tried if own[:2] == (line - 1, how))
            header = next((own for own in above if len(own) >= len(cells)), [""] * len(cells))
            return line - 1, how, [*names, *header[len(names) :]]
    raise InputError(f"{path}: [files] names {len(names)} columns, but its rows have {widest}")


def _from_csv(text: TextFile, top: list[str], lack: Lack, names: Sequence[str] | None) -> Source:
    def candidates() -> Iterator[tuple[int, str, list[str]]]:
        whole_lines = list(enumerate(itertools.islice(text.lines(), len(top)), 1))
        for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):  # a title has spaces too
            for (number, line), delimiter in itertools.product(whole_lines, delimiters):
                if line.strip() and (delimiter in line or delimiter == ","):
                    yield number, delimiter, _cells(line, delimiter)

    header_line, delimiter, header = _find_header(text.path, candidates(), lack, names)

    def rows() -> Iterator[Row]:
        lines = itertools.islice(text.lines(), header_line, None)
        return _csv_rows(
            map(str.strip, lines) if delimiter == " " else lines, delimiter, header_line
        )

    return Source(text.path, header, header_line, rows, delimiter, text.is_terminated)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\0", "")
    line = line.strip().lstrip("# ") if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _csv_rows(lines: Iterator[str], delimiter: str, before: int) -> Iterator[Row]:
    """A quoted cell may span lines. A stray quote would swallow the rest, so it costs its line."""
    numbered = enumerate(lines, before + 1)
    held: list[tuple[int, str]] = []

    def next_line() -> tuple[int, str] | None:
        return held.pop(0) if held else next(numbered, None)

    while entry := next_line():
        number, line = entry
        if '"' not in line and delimiter != " ":
            yield number, line.rstrip("\n").split(delimiter)
            continue
        more: list[tuple[int, str]] = []
        cells = _cells(line, delimiter)
        while cells and cells[-1].endswith("\n") and len(more) < 20 and (entry := next_line()):
            more.append(entry)
            cells = _cells(line + "".join(text for _, text in more), delimiter)
        ends_in_a_row = bool(more) and more[-1][1].count(delimiter) >= len(cells) - 1
        if more and (ends_in_a_row or cells[-1].endswith("\n")):
            held[:0] = more
            yield number, "a quote is not closed"
        else:
            yield number, cells if cells or not line.strip() else "a cell is too long"


def _from_json(
    text: TextFile, lack: Lack, is_whole: bool, rows_of: Callable[[Any], list[Record]]
) -> Source:
    def records() -> Iterator[tuple[int, Record]]:
        if is_whole:
            for number, item in enumerate(_json_array(text), 1):
                yield from ((number, row) for row in rows_of(item))
            return
        for number, line in enumerate(text.lines(), 1):
            if line.strip() and not line.startswith(("#", "//")):
                _check_nesting(text.path, number, line)
                try:
                    rows = rows_of(json.loads(line.rstrip(", \n")))
                except ValueError:
                    rows = ["it is not valid JSON"]
                for row in rows:
                    yield number, row

    keys: dict[str, str] = {}
    for number, record in records():
        keys |= record if isinstance(record, dict) else {}
        if len(keys) > MAX_COLUMNS:
            raise InputError(f"{text.path}, line {number}: over the limit of {MAX_COLUMNS:,} keys")
    _, _, header = _find_header(text.path, iter([(1, None, list(keys))]), lack)

    def rows() -> Iterator[Row]:
        for number, record in records():
            yield number, record if isinstance(record, str) else [record.get(k, "") for k in keys]

    return Source(text.path, header, 1, rows)


def _json_array(text: TextFile) -> list[Any]:
    lines, size = [], 0
    for line in text.lines():
        lines.append(line)
        if (size := size + len(line)) > MAX_JSON_ARRAY_BYTES:
            raise InputError(
                f"{text.path}: a JSON array is read up to {MAX_JSON_ARRAY_BYTES:,} bytes; write "
                "an object on each line"
            )
    _check_nesting(text.path, 1, whole := "".join(lines))
    try:
        parsed = json.loads(whole)
        return parsed if isinstance(parsed, list) else [parsed]
    except ValueError as error:
        raise InputError(f"{text.path}: not valid JSON: {error}") from None


def _check_nesting(path: Path, number: int, text: str) -> None:
    depth = 0
    if text.count("{") + text.count("[") > MAX_NESTING:
        for mark in _NESTING_MARKS.finditer(text):
            depth += bool(mark[1]) - bool(mark[2])
            if depth > MAX_NESTING:
                raise InputError(
                    f"{path}, line {number}: nested deeper than the limit of {MAX_NESTING}"
                )


def _from_workbook(
    path: Path, lack: Lack, sheet: str | None, notes: list[str], columns: Sequence[str] | None
) -> Source:
    names = workbook.sheet_names(path)
    if sheet is not None and sheet not in names:
        raise InputError(f"files.sheet: {path} has no {sheet!r}; it has {', '.join(names)}")
    found, first_error = {}, None
    for name in names if sheet is None else [sheet]:
        top = itertools.islice(workbook.rows(path, name), _TITLE_LINES)
        try:
            found[name] = _find_header(path, ((n, None, cells) for n, cells in top), lack, columns)
        except InputError as error:
            first_error = first_error or error
    if not found:
        raise first_error or InputError(f"{path}: it has no sheets")
    name, *others = found
    if others:
        notes.append(
            f"{path}: only sheet {name!r} is read; files.sheet = {json.dumps(others[0])} picks "
            "another"
        )
    header_line, _, header = found[name]
    return Source(
        path,
        header,
        header_line,
        lambda: itertools.islice(workbook.rows(path, name), header_line, None),
    )
