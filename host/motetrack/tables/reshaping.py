"""A table in another shape: with a column taken apart, or with repeated columns as rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from .headings import Heading, heading
from .sources import Row, Source


def with_parts(
    source: Source, column: int, added: list[Heading], parts_of: Callable[[str], list[str]]
) -> Source:
    """With a column for each part of this one's cells, such as an MQTT topic's."""
    width, parts_of = len(source.header), lru_cache(1 << 12)(parts_of)

    def rows() -> Iterator[Row]:
        for line, row in source.rows():
            if not isinstance(row, str) and len(row) == width:
                row = row + parts_of(row[column])
            yield line, row

    return replace(source, header=source.header + added, rows=rows)


def repeated(header: Sequence[Heading]) -> tuple[list[Heading], list[list[int]]]:
    """For `time,id1,range1,id2,range2`: the header `time,id,range`, and each row's columns."""
    columns: dict[Heading, list[int]] = defaultdict(list)
    for index, each in enumerate(header):
        columns[heading(re.sub(r"[-_. ]?\d+", "", each.text, count=1))].append(index)
    count = max((len(own) for stem, own in columns.items() if stem.text), default=0)
    kept = {stem: own for stem, own in columns.items() if len(own) in (1, count)}
    stems = [header[own[0]] if len(own) == 1 else stem for stem, own in kept.items()]
    return stems, [[own[at % len(own)] for own in kept.values()] for at in range(count)]


def stacked(source: Source, key: int) -> Source:
    """A row for each group of `repeated` columns, unless its cell `key` is empty."""
    header, groups = repeated(source.header)
    width = len(source.header)

    def rows() -> Iterator[Row]:
        for line, row in source.rows():
            if isinstance(row, str):
                yield line, row
            elif list(map(heading, row[:2])) != source.header[:2]:
                row = row + [""] * (width - len(row))
                for group in groups:
                    if row[group[key]].strip():
                        yield line, [row[at] for at in group]

    return replace(source, header=header, rows=rows)
