"""A study's tables, as lists of rows. docs/files.md has their columns."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import statistics
from .design import Case, Study, Table

Row = dict[str, Any]


def results(study: Study, table: Table) -> list[Row]:
    published = {(c.label, m.label): m.published_error_m for c in study.cases for m in c.methods}
    return [
        {
            "case": case.label,
            "method": method,
            **statistics.row(table[case.label, method]),
            "published_error_m": published[case.label, method] or np.nan,
            **_swept(case),
        }
        for case, method in _entries(study, table)
    ]


def runs(study: Study, table: Table, first_seed: int) -> list[Row]:
    rows = []
    for case, method in _entries(study, table):
        columns = statistics.by_run(table[case.label, method])
        for run, values in enumerate(zip(*columns.values(), strict=True)):
            cells = dict(zip(columns, map(float, values), strict=True))
            names = {"case": case.label, "method": method, **_swept(case)}
            rows.append(names | {"seed": first_seed + run} | cells)
    return rows


def paired(study: Study, table: Table, baselines: Sequence[str]) -> list[Row]:
    rows = []
    for case, method in _entries(study, table):
        for baseline in baselines:
            if baseline == method or (case.label, baseline) not in table:
                continue
            own, other = (statistics.by_run(table[case.label, n]) for n in (method, baseline))
            for measure in filter(other.__contains__, own):
                found = statistics.paired(own[measure], other[measure], measure)
                names = {"case": case.label, "method": method, **_swept(case)}
                rows.append(names | {"baseline": baseline, "measure": measure} | found._asdict())
    return rows


def _entries(study: Study, table: Table) -> Iterator[tuple[Case, str]]:
    for case in study.cases:
        yield from ((case, own.label) for own in case.methods if (case.label, own.label) in table)


def _swept(case: Case) -> Row:
    """Numbers stay numbers, and all else is text."""
    return {
        key: value if type(value) in (int, float, str) else json.dumps(value, default=str)
        for key, value in case.swept.items()
    }
