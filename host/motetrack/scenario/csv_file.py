"""CSV files as named columns, with errors that give the line."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..arrays import Floats
from .text_file import read_text


@dataclass
class Columns:
    path: Path
    cells: dict[str, list[str]]
    lines: list[int]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, name: str, blanks_allowed: bool = False) -> Floats:
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[name]):
            try:
                values[row] = float(cell)
            except ValueError:
                values[row] = math.nan
            if not math.isfinite(values[row]) and (cell or not blanks_allowed):
                raise self.error(row, f"{name} should be a number, but is {cell!r}")
        return values


def read_columns(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Columns:
    reader = csv.reader(io.StringIO(read_text(path), newline=""))
    header = [name.strip().lower() for name in next(reader, [])]
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{path}, line 1: no column {missing[0]!r}; expected {','.join(required)}")
    wanted = {name: header.index(name) for name in (*required, *optional) if name in header}
    columns = Columns(path, {name: [] for name in wanted}, [])
    for row in reader:
        if not any(row):
            continue
        columns.lines.append(reader.line_num)
        if len(row) != len(header):
            raise columns.error(-1, f"{len(row)} cells, but the header has {len(header)}")
        for name, index in wanted.items():
            columns.cells[name].append(row[index].strip())
    return columns
