"""A study's files."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil import firmware

from ..common.writing import as_text, write_atomically, write_csv
from . import plots, statistics
from .design import Claim, Study, Table

STUDY_FORMAT = 1
_CLAIM_COLUMNS = (
    "claim",
    "published",
    "ours",
    "verdict",
    "likely_reason",
    "outcome",
    "claimed_by",
    "evidence",
    "explanation",
)


def rows_of(study: Study, table: Table) -> list[dict[str, Any]]:
    published = {(c.label, m.label): m.published_error_m for c in study.cases for m in c.methods}
    return [
        {
            "case": key[0],
            "method": key[1],
            **statistics.row(samples),
            "published_error_m": published[key] or np.nan,
        }
        for key, samples in table.items()
    ]


def write_study(
    study: Study, table: Table, claims: list[Claim], first_seed: int, folder: Path
) -> None:
    rows = rows_of(study, table)
    header = list(dict.fromkeys(name for row in rows for name in row))
    write_csv(
        folder / "results.csv",
        header,
        ([_cell(row.get(name, np.nan)) for name in header] for row in rows),
    )
    write_csv(folder / "claims.csv", _CLAIM_COLUMNS, map(_claim_cells, claims))
    about = {
        "format": STUDY_FORMAT,
        "version": firmware.module("").VERSION,
        "study": study.name,
        "runs": study.runs,
        "first_seed": first_seed,
        "cases": {
            case.label: {"scenario": case.scenario, "settings": dict(case.settings)}
            for case in study.cases
        },
    }
    write_atomically(folder / "study.json", json.dumps(about, indent=2, default=str) + "\n")
    if "rmse_m" in header:
        write_atomically(folder / "errors.png", plots.errors(table))
    for metric, label in (
        ("paper_energy_j", "energy by the paper's model (J)"),
        ("energy_j", "modelled energy of a run (J)"),
    ):
        if len(points := [row for row in rows if metric in row and "rmse_m" in row]) > 1:
            write_atomically(folder / "energy.png", plots.energy(points, metric, label))


def _claim_cells(claim: Claim) -> tuple[str, ...]:
    verdict = ("held", "") if claim.held else ("failed", claim.reason)
    return (*claim[:3], *verdict, claim.outcome, claim.claimed_by, claim.evidence, claim.reason)


def _cell(value: str | float) -> str:
    return as_text(value) if isinstance(value, str) else "" if np.isnan(value) else f"{value:.6g}"
