"""A table's columns by name, with errors that give the line."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress
from operator import itemgetter
from pathlib import Path
from typing import Protocol

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats
from .headings import METRES_PER, SECONDS_PER, Heading, axis_columns, axis_pairs, heading
from .sources import NoHeaderError, Source, open_table

MAX_CELLS = 50_000_000
_BATCH_ROWS = 200
TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "ts", "t", "datetime", "date_time", "utc", "epoch"),
    *("epoch_time", "unix", "unixtime", "unix_time", "unix_timestamp", "stamp", "uptime"),
    *("elapsed", "elapsed_time", "time_since_boot", "time_utc", "timestamp_utc", "millis"),
    *("micros", "nanos", "ms", "seconds", "secs", "sec", "tst", "date"),
)
NODE_NAMES = (
    *("node", "anchor", "receiver", "scanner", "gateway", "station", "mote", "sensor"),
    *("locator", "reader", "rx"),
)
TARGET_NAMES = ("target", "tag", "beacon", "asset", "transmitter", "emitter", "tx")
_TIME_ENDINGS = ("_time", "_timestamp", "_at", "last_changed", "last_updated")
_OTHER_NODE_NAMES = ("name", "id", "label", "device", "address", "addr", "mac", "ap", "beacon")
_AXES = (("x", "y"), ("lat", "lon"))
_TEXT_COLUMNS = ("node", "kind", "port", "target", "driver", "pins", "mirror", "unit", "peer")
_ALIASES = {"latitude": "lat", "longitude": "lon", "lng": "lon", "easting": "x", "northing": "y"}
_ALIASES |= dict.fromkeys(TIME_NAMES, "time") | dict.fromkeys(TARGET_NAMES, "target")
_ALIASES |= dict.fromkeys((*NODE_NAMES, "name", "id"), "node")
_UNITS = dict.fromkeys("xyz", METRES_PER) | dict.fromkeys(("time", "from", "until"), SECONDS_PER)
_UNITS |= {"lat": {"deg": 1.0}, "lon": {"deg": 1.0}, "rssi": {"dbm": 1.0}}
_NOT_A_READING: tuple[str, ...] = (
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "inf",
    "-inf",
    "-",
    "--",
)
_NOT_A_READING += ("unknown", "unavailable")  # Home Assistant's
_TRUE_PLACE = re.compile(r"(^|_)(true|truth|gt|ref|reference|actual|real)(_|$)")
_COMMA_DECIMAL = re.compile(r"[-+]?[\d.]*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?"),
}


class Reading(Protocol):
    """The settings for what a file cannot say of itself."""

    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> str | None: ...


@dataclass
class Columns:
    path: Path
    delimiter: str
    decimal: str | None
    cells: dict[str, list[str]]
    lines: list[int]
    units: dict[str, str] = field(default_factory=dict)  # from the header
    broken: list[tuple[int, str]] = field(default_factory=list)  # rows left out: line and cause
    source: Source | None = None
    indices: Mapping[str, int] = field(default_factory=dict)  # in its header

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def only(self, is_kept: Bools) -> "Columns":
        cells = {name: list(compress(own, is_kept)) for name, own in self.cells.items()}
        return replace(self, cells=cells, lines=list(compress(self.lines, is_kept)))

    def numbers(self, name: str, blanks_allowed: bool = False) -> Floats:
        """With `blanks_allowed`, an empty cell or a logger's "nan" gives NaN."""
        values, is_garbled = self.parsed(name)
        for row in np.flatnonzero(is_garbled if blanks_allowed else np.isnan(values))[:1]:
            cell = self.cells[name][row]
            raise self.error(int(row), f"{name} should be a number, but is {cell[:40]!r}")
        return values

    def metres(self, name: str, blanks_allowed: bool = False) -> Floats:
        return self.numbers(name, blanks_allowed) * METRES_PER[self.units.get(name) or "m"]

    def parsed(self, name: str, largest: float = 1e15) -> tuple[Floats, Bools]:
        """NaN where there is no number; and which of those cells are not merely blank."""
        cells = self.cells[name]
        try:  # the usual case, at a tenth of the time
            if self.decimal or self.decimal_mark != "." or "_" in "".join(cells):
                raise ValueError
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            values = np.fromiter(map(self._number, cells), float, len(cells))
        is_garbled = ~(np.abs(values) <= largest)
        values[is_garbled] = np.nan
        for row in np.flatnonzero(is_garbled):
            is_garbled[row] = cells[row].lower() not in _NOT_A_READING
        return values, is_garbled

    def _number(self, cell: str) -> float:
        mark = self.decimal_mark
        if self.decimal and _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        if "_" in cell or (mark == "," and "." in cell):
            return math.nan
        try:
            return float(cell.replace(mark, ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            return math.nan

    @cached_property
    def decimal_mark(self) -> str:
        if self.decimal:
            return self.decimal
        numeric = [cells for name, cells in self.cells.items() if name not in _TEXT_COLUMNS]
        commas = [
            (row, cell)
            for cells in numeric
            if "," in "".join(cells)
            for row, cell in enumerate(cells)
            if "," in cell and _COMMA_DECIMAL.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
        ]
        if not commas:
            return "."
        has_points = any("." in cell and ":" not in cell for cells in numeric for cell in cells)
        all_grouped = all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas)
        if has_points or (all_grouped and self.delimiter != ";"):
            row, cell = commas[0]
            raise self.error(
                row,
                f'the comma in {cell!r} is ambiguous; set files.decimal to "," or "."',
            )
        return ","


def read_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    files: Reading | None = None,
    notes: list[str] | None = None,
    header_key: str = "",
    is_wanted: Callable[[str], bool] | None = None,
    may_be_cut: bool = False,
) -> Columns:
    """Of a table in which every row counts, but a last one that `may_be_cut`.

    A required name "x|lon" stands for either column. `header_key` is the setting that can name
    its columns. Where headings have more words than x and y,
    `is_wanted` picks among the pairs by those words.
    """
    given = getattr(files, header_key, None)
    names = [*(name for choice in required for name in choice.split("|")), *optional]
    notes = [] if notes is None else notes

    def lack(header: Sequence[Heading]) -> list[str]:
        found = _match(header, names, is_wanted)
        expected = ",".join(choice.split("|")[0] for choice in required)
        return [
            f"no column {choice.split('|')[0]!r}; the header should have {expected}"
            + f", or files.{header_key} can name the columns in order" * bool(header_key)
            + "; without times, set files.rate_hz" * (choice == "time" and bool(header_key))
            for choice in required
            if not set(choice.split("|")) & set(found)
        ]

    try:
        encoding = files.encoding if files else None
        source = open_table(path, lack, encoding, None, notes, given, items=("xy", "xyz"))
    except NoHeaderError as error:
        usual = [choice.split("|")[0] for choice in required]
        if header_key:
            raise error.advice(header_key, usual[-max(len(error.cells), 2) :]) from None
        raise InputError(f"{error}; put {','.join(usual)} above it") from None
    found = _match(source.header, names, is_wanted)
    wanted = {name: indices[0] for name, indices in found.items()}
    for name, indices in found.items():
        if len(indices) > 1:
            raise InputError(f"{path}, line {source.header_line}: two columns are called {name!r}")
    needed = 1 + max(index for name, index in wanted.items() if name not in optional)
    columns = gather(source, wanted, needed, files.decimal if files else None)
    for line, cause in columns.broken[:1]:
        if not (
            may_be_cut and len(columns.broken) == 1 and line > max(columns.lines, default=line)
        ):
            raise InputError(f"{path}, line {line}: {cause}")
        notes.append(f"{path}, line {line}: {cause}; the row is skipped")
    notes += unused_columns(source, set(wanted.values()), [n for n in names if n not in wanted])
    if given:  # so that an edit writes the table afresh, with these names as its header
        columns.source, columns.delimiter = replace(source, delimiter=""), ""
        columns.decimal = (
            columns.decimal or replace(columns, delimiter=source.delimiter).decimal_mark
        )
    return columns


def gather(source: Source, wanted: Mapping[str, int], needed: int, decimal: str | None) -> Columns:
    """`wanted` are indices by name. A row is broken unless it has `needed` cells."""
    header = source.header
    columns = Columns(source.path, source.delimiter, decimal, {name: [] for name in wanted}, [])
    columns.source, columns.indices = source, wanted
    columns.units = {name: header[index].unit for name, index in wanted.items()}
    width, most_rows = len(header), MAX_CELLS // max(len(wanted), 5)
    batch: list[list[str]] = []

    def fill() -> None:  # a column at a time is much faster than a cell at a time
        for name, index in wanted.items():
            clean = clean_name if name in _TEXT_COLUMNS else str.strip
            columns.cells[name] += map(clean, map(itemgetter(index), batch))
        batch.clear()

    doubtful_starts = {"#", header[0].text[:1]}
    for line, row in source.rows():
        if isinstance(row, str):
            columns.broken.append((line, row))
            continue
        if len(row) != width or (start := row[0][:1]) in doubtful_starts or not start.strip():
            joined = "".join(row).strip()
            if not joined or (joined[0] == "#" and (len(row) < needed or joined[1:2] == " ")):
                continue
            if row[0][:3] == header[0].text[:3] and list(map(heading, row[:width])) == header:
                continue  # two logs joined end to end
            if source.delimiter and (len(row) < needed or "".join(row[width:]).strip()):
                is_split = source.delimiter == "," and len(row) > needed
                hint = "; a decimal comma needs quotes" * is_split
                columns.broken.append((line, f"{len(row)} cells, but the header has {width}{hint}"))
                continue
            row += [""] * (width - len(row))
        columns.lines.append(line)
        batch.append(row)
        if len(batch) == _BATCH_ROWS:
            fill()
        if line > most_rows:
            raise InputError(f"{source.path}: more than the limit of {MAX_CELLS:,} cells")
    fill()
    return columns


def unused_columns(source: Source, used: set[int], absent: Sequence[str]) -> list[str]:
    """A note of them, with the likely name for one that is nearly one of `absent`."""
    unused = [each for index, each in enumerate(source.header) if index not in used and each.text]
    shown = []
    for each in unused[:8]:
        close = difflib.get_close_matches(each.whole, absent, n=1, cutoff=0.7)
        close += ["z"] * (each.name in ("height", "alt", "altitude", "h") and "z" in absent)
        shown.append(repr(each.text[:40]) + (f" (did you mean {close[0]}?)" if close else ""))
    more = f", and {len(unused) - 8:,} more" * (len(unused) > 8)
    are = "column {} is" if len(unused) == 1 else "columns {} are"
    return [f"{source.path}: {are.format(', '.join(shown) + more)} not used"] * bool(unused)


def bare(name: str) -> str:
    """`anchor_id` is an anchor."""
    return re.sub(r"_?(id|name|mac|addr|address|no|number)$", "", name) or name


def _match(
    header: Sequence[Heading], names: Sequence[str], is_wanted: Callable[[str], bool] | None
) -> dict[str, list[int]]:
    """Each name's columns: those called just that, or else the first with another name for it."""
    exact: dict[str, list[int]] = {}
    others: dict[str, list[int]] = {}
    for index, each in enumerate(header):
        name = (
            each.name
            if each.name in names
            else _ALIASES.get(each.name) or _ALIASES.get(bare(each.name))
        )
        has_fitting_unit = not each.unit or each.unit in _UNITS.get(name or "", ())
        if each.whole in names or (each.name in names and has_fitting_unit):
            exact.setdefault(each.whole if each.whole in names else each.name, []).append(index)
        elif name and name in names and has_fitting_unit:
            others.setdefault(name, [index])
    found = others | exact
    worded = _worded(header, names, found, is_wanted)
    axes = [worded[axis] for axis in "xyz" if axis in worded]  # `tx` is then no transmitter
    return {
        name: at
        for name, at in (worded | found).items()
        if name in ("x", "y", "z") or at not in axes
    }


def _worded(
    header: Sequence[Heading],
    names: Sequence[str],
    found: Mapping[str, list[int]],
    is_wanted: Callable[[str], bool] | None,
) -> dict[str, list[int]]:
    """Columns that have more words than their name, for what a table still lacks."""
    worded: dict[str, list[int]] = {}
    has_place = {"x", "y"} <= found.keys() or {"lat", "lon"} <= found.keys()
    for one, other in _AXES if "x" in names and not has_place else ():
        pairs = axis_pairs(header, one, other)
        stems = list(filter(is_wanted, pairs) if is_wanted else pairs)
        stems = [stem for stem in stems if _TRUE_PLACE.search(stem)] or stems
        if len(stems) == 1:
            worded |= {one: [pairs[stems[0]][0]], other: [pairs[stems[0]][1]]}
            if "z" in names and (z := axis_columns(header, "z").get(stems[0])) is not None:
                worded["z"] = [z]
    usual = {"time": TIME_NAMES, "node": (*NODE_NAMES, *_OTHER_NODE_NAMES)}
    if names[0] in usual and (indices := ranked(header, usual[names[0]])):
        worded[names[0]] = indices[:1]
    elif names[0] == "node" and header and not header[0].text:  # an index, as pandas writes it
        worded["node"] = [0]
    is_worded = bool(worded.keys() - found.keys())
    if "target" in names and is_worded and (indices := ranked(header, TARGET_NAMES)):
        worded["target"] = indices[:1]
    return worded


def ranked(header: Sequence[Heading], names: Sequence[str]) -> list[int]:
    """The columns that go by one of these names, the likeliest first."""
    ranks: dict[int, float] = {}
    for index, each in enumerate(header):
        for name in (each.name, bare(each.name)):
            if name in names:
                ranks.setdefault(index, names.index(name))
        if names is TIME_NAMES and (each.name.endswith(_TIME_ENDINGS) or each.unit in SECONDS_PER):
            ranks.setdefault(index, len(names) - 1.5)
        inner = heading(each.text.rpartition(".")[2]).name  # of a JSON object within another
        for name in (inner, bare(inner)):
            if name in names:
                ranks.setdefault(index, len(names) + names.index(name))
    return sorted(ranks, key=ranks.__getitem__)


@lru_cache(maxsize=1 << 16)
def clean_name(cell: str) -> str:
    """One spelling for accents, and without the apostrophe that common.writing.as_text adds."""
    return re.sub(r"^'(?=[-=+@])", "", unicodedata.normalize("NFC", cell).strip())
