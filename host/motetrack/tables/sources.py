"""A file's header and rows of text, whether it is CSV, JSON lines or a workbook."""

import csv
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from . import workbook
from .headings import Heading, heading
from .nesting import MAX_NESTING, Record, flattened, keyed, parsed, unfolded
from .printed import printed_record
from .text_file import TextFile, opened, survey

MAX_COLUMNS = 25_000
MAX_JSON_ARRAY_BYTES = 1 << 25
_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_NESTING_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"?|([\[{])|([\]}])')
_FIGURES = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ TZeE]*")

Row = tuple[int, list[str] | str]  # a line's number, and its cells or why it has none
Lack = Callable[[Sequence[Heading]], list[str]]  # what a header still needs, as messages

_Records = Callable[[], Iterator[tuple[int, Any]]]  # each with its line; text says why it is none
_Candidate = tuple[int, Any, list[str]]  # a line's number, how it was read, and its cells


class NoHeaderError(InputError):
    def __init__(self, path: Path, line: int, cells: list[str]) -> None:
        super().__init__(f"{path}, line {line}: it has no header")
        self.cells = cells  # of its first row

    def advice(self, key: str, names: Sequence[str]) -> InputError:
        shown = json.dumps(list(names), ensure_ascii=False)
        return InputError(f"{self}; name its columns in order. A guess is files.{key} = {shown}")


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
    other_form: Callable[[TextFile], Source | None] | None = None,
    items: Sequence[Sequence[str]] = (),
) -> Source:
    """The form is told from the contents, since files get renamed.

    `names` stand for the header. `other_form` is asked first. `items` name the numbers of a list.
    """
    with opened(path) as file:
        is_workbook = file.read(4) == b"PK\x03\x04"
    if is_workbook:
        return _from_workbook(path, lack, sheet, notes, names)
    text = survey(path, encoding, notes)
    top = [line.strip() for line in itertools.islice(text.lines(), _TITLE_LINES)]
    if other_form and (source := other_form(text)):
        return source
    from_records = partial(_from_records, path, lack, items, notes)
    filled = [line for line in top if line and not line.startswith(("#", "//"))]
    if re.match(r'\{\s*["{}[]|\[\s*[\[{]', "".join(line[:200] for line in filled)):
        is_whole = filled[0].startswith("[") or filled[0] == "{"
        return from_records(partial(_json_items if is_whole else _json_lines, text))
    is_printed = [bool(printed_record(line)) for line in filled]
    if any(is_printed[:1]) and 2 * sum(is_printed) > len(filled) and not names:
        return from_records(partial(_printed_lines, text))
    try:
        source = _from_csv(text, top, lack, names)
    except (_LackError, NoHeaderError):
        if table := _with_json_cells(text, top, names):
            return from_records(partial(_cells_by_name, table))
        if 2 * sum(is_printed) > len(filled):
            return from_records(partial(_printed_lines, text))
        raise
    has_payload = any(each.name == "payload" for each in source.header)
    if has_payload and lack([each for each in source.header if each.name != "payload"]):
        table = _with_json_cells(text, top, names)
        return from_records(partial(_cells_by_name, table)) if table else source
    return source


def is_figures(cell: str) -> bool:
    """A number or a time."""
    return bool(_FIGURES.fullmatch(cell.strip()))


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
    return list(map(is_figures, cells))


def _by_likelihood(tried: list[_Candidate]) -> list[_Candidate]:
    """Commas and spaces also occur within cells."""
    return sorted(tried, key=lambda own: (own[1] == " ", own[0], own[1] == ","))


def _first_row(tried: list[_Candidate], lack: Lack) -> _Candidate | None:
    """The first line with figures where most have them, unless one as wide stands above it."""
    rows = [own for own in _by_likelihood(tried) if any(_figures(own[2]))]
    rows = [own for own in rows if len(own[2]) > 1] or rows
    alike = [own for own in rows if own[1] == rows[0][1]]
    shapes = Counter(tuple(_figures(own[2])) for own in alike).most_common(1)
    if not shapes or shapes[0][1] < 2:
        return None
    shape = shapes[0][0]
    line, how, _ = next(own for own in alike if tuple(_figures(own[2])) == shape)
    wide = [own for own in tried if own[0] <= line and own[1] == how and len(own[2]) >= len(shape)]
    if any(_has_words(own[2], shape) for own in wide):
        return None
    cells = wide[0][2]
    are_nodes = all(map(str.isdigit, cells)) and len(lack(list(map(heading, cells)))) < 2
    return None if are_nodes else wide[0]


def _has_words(cells: list[str], are_figures: Sequence[bool]) -> bool:
    """In at least half of the places where rows have figures. A node's name may be either."""
    there = itertools.compress(cells, are_figures)
    return 2 * sum(bool(own.strip()) and not is_figures(own) for own in there) >= sum(are_figures)


def _named(path: Path, tried: list[_Candidate], names: Sequence[str]) -> _Candidate:
    """The names take the place of a header that is there, as far as they go."""
    rows = (own for own in _by_likelihood(tried) if any(_figures(own[2])))
    rows = (own for own in rows if not _is_numbered_header(own, tried))
    widest = 0
    for line, how, cells in rows:
        widest = max(widest, len(cells))
        if len(cells) >= len(names):
            above = (own[2] for own in tried if own[:2] == (line - 1, how))
            header = next((own for own in above if len(own) >= len(cells)), [""] * len(cells))
            return line - 1, how, [*names, *header[len(names) :]]
    raise InputError(f"{path}: [files] names {len(names)} columns, but its rows have {widest}")


def _is_numbered_header(candidate: _Candidate, tried: list[_Candidate]) -> bool:
    """Such as `time,1,2,3`."""
    line, how, cells = candidate
    below = next((own[2] for own in tried if own[:2] == (line + 1, how)), [])
    numbers = [cell.strip() for cell in cells if is_figures(cell)]
    is_counting = len(numbers) > 2 and any(
        numbers == [str(first + at) for at in range(len(numbers))] for first in (0, 1)
    )
    is_title = not is_figures(cells[0]) and any(_figures(below[:1]))
    return line == tried[0][0] and is_counting and is_title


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

    while entry := held.pop(0) if held else next(numbered, None):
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


def _from_records(
    path: Path, lack: Lack, items: Sequence[Sequence[str]], notes: list[str], records: _Records
) -> Source:
    """In the plainest way that gives a table which lacks nothing."""
    with suppress(_LackError):
        return _tabled(path, lack, records, None)
    with suppress(_LackError):
        return _tabled(path, lack, records, partial(unfolded, items=()))
    try:
        source = _tabled(path, lack, records, partial(unfolded, items=items))
    except _LackError:
        if len(list(itertools.islice(records(), 2))) == 1:
            with suppress(_LackError):
                return _tabled(path, lack, records, partial(keyed, items=items))
        raise
    notes.append(f"{path}: a list's numbers are taken in the order {', '.join(items[-1][:8])}")
    return source


def _tabled(
    path: Path, lack: Lack, records: _Records, rows_of: Callable[[Any], list[Record]] | None
) -> Source:
    """Without `rows_of`, a record is one row."""

    def flat(known: Set[str] = frozenset()) -> Iterator[tuple[int, Record]]:
        for number, record in records():
            if isinstance(record, str):
                yield number, record
            elif rows_of:
                yield from ((number, row) for row in rows_of(record))
            elif not (known and _has_only(record, known)):
                yield number, flattened(record)

    keys: dict[str, str] = {}
    for number, record in flat(keys.keys()):
        keys |= record if isinstance(record, dict) else {}
        if len(keys) > MAX_COLUMNS:
            raise InputError(f"{path}, line {number}: over the limit of {MAX_COLUMNS:,} keys")
    _, _, header = _find_header(path, iter([(1, None, list(keys))]), lack)

    def rows() -> Iterator[Row]:
        for number, record in flat():
            yield number, record if isinstance(record, str) else [record.get(k, "") for k in keys]

    return Source(path, header, 1, rows)


def _has_only(record: Any, keys: Set[str]) -> bool:
    is_flat = isinstance(record, dict) and dict not in map(type, record.values())
    return is_flat and record.keys() <= keys


def _json_lines(text: TextFile) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.lines(), 1):
        if line.strip() and not line.startswith(("#", "//")):
            _check_nesting(text.path, number, line)
            try:
                record = json.loads(line.rstrip(", \n"))
                yield number, None if isinstance(record, str) else record
            except ValueError:
                yield number, "it is not valid JSON"


def _json_items(text: TextFile) -> Iterator[tuple[int, Any]]:
    for number, item in enumerate(_json_array(text), 1):
        yield number, None if isinstance(item, str) else item


def _printed_lines(text: TextFile) -> Iterator[tuple[int, Any]]:
    """A program prints other things too, so only a line that begins a record can be broken."""
    for number, line in enumerate(text.lines(), 1):
        _check_nesting(text.path, number, line)
        if not line.startswith(("#", "//")) and ((record := printed_record(line)) or "{" in line):
            yield number, record or "it is not valid JSON"


def _with_json_cells(text: TextFile, top: list[str], names: Sequence[str] | None) -> Source | None:
    """The table, if it has a header and some cells hold an object or a list."""
    if not any("{" in line or "[" in line for line in top[1:]):
        return None
    try:
        table = _from_csv(text, top, lambda header: ["a title"] * (len(header) < 2), names)
    except InputError:
        return None
    rows = (row for _, row in itertools.islice(table.rows(), _TITLE_LINES) if isinstance(row, list))
    has_json = any(parsed(cell) is not cell for row in rows for cell in row)
    return table if has_json and not any(is_figures(own.text) for own in table.header) else None


def _cells_by_name(table: Source) -> Iterator[tuple[int, Any]]:
    keys = [each.text for each in table.header]
    for number, row in table.rows():
        if isinstance(row, str) or any(row):
            yield number, row if isinstance(row, str) else dict(zip(keys, row, strict=False))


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
        found = json.loads(whole)
        return found if isinstance(found, list) else [found]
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
