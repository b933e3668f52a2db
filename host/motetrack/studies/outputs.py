"""A study's files."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..common.writing import as_text, make_folder, write_atomically, write_csv
from . import latex, plots
from .design import Claim, Method, Study, Table
from .tables import Row

STUDY_FORMAT = 1
_FIGURE_FORMATS = ("png", "pdf", "svg")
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


@dataclass(frozen=True)
class Finished:
    study: Study
    table: Table
    first_seed: int
    results: list[Row]
    runs: list[Row]
    paired: list[Row]
    claims: list[Claim]
    notes: list[str]

    @property
    def swept(self) -> list[str]:
        return list(self.study.cases[0].swept)

    @property
    def measures(self) -> list[str]:
        others = {"case", "method", "runs", "published_error_m", *self.swept}
        return [n for n in _header(self.results) if n not in others and not n.endswith("_ci")]


def formats_of(wanted: Sequence[str]) -> list[str]:
    """PNG is always among them."""
    names = [own.lower() for own in ([wanted] if isinstance(wanted, str) else wanted)]
    for name in (name for name in names if name not in _FIGURE_FORMATS):
        raise InputError(f"there is no figure format {name!r}; choose from png, pdf, svg")
    return [name for name in _FIGURE_FORMATS if name in ("png", *names)]


def write_study(finished: Finished, folder: Path, figure_formats: Sequence[str]) -> None:
    make_folder(folder)
    if (folder / "study.json").exists():  # or else files of these names are not a study's
        for pattern in ("errors.{}", "energy.{}", "figures/*-by-*.{}"):
            for path in (
                own for end in _FIGURE_FORMATS for own in folder.glob(pattern.format(end))
            ):
                path.unlink()
        (folder / "paired.csv").unlink(missing_ok=True)
    for name in ("results", "runs", "paired"):
        if rows := getattr(finished, name):
            header = _header(rows)
            cells = ([_cell(row.get(own, np.nan)) for own in header] for row in rows)
            write_csv(folder / f"{name}.csv", list(map(as_text, header)), cells)
    write_csv(folder / "claims.csv", _CLAIM_COLUMNS, map(_claim_cells, finished.claims))
    table = latex.table(finished.results, finished.paired, finished.swept)
    write_atomically(folder / "results.tex", table)
    _write_about(finished, folder / "study.json")
    for name, figure in _figures(finished):
        make_folder((folder / name).parent)
        for end in figure_formats:
            write_atomically(folder / f"{name}.{end}", plots.rendered(figure, end))


def _header(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _write_about(finished: Finished, path: Path) -> None:
    study = finished.study
    about = {
        "format": STUDY_FORMAT,
        "version": firmware.module("").VERSION,
        "study": study.name,
        "runs": study.runs,
        "first_seed": finished.first_seed,
        "baselines": study.baselines,
        "notes": finished.notes,
        "cases": {
            case.label: {
                "scenario": case.scenario,
                "settings": dict(case.settings),
                "methods": {own.label: _about_method(own) for own in case.methods},
            }
            for case in study.cases
        },
    }
    write_atomically(path, json.dumps(about, indent=2, default=str) + "\n")


def _about_method(method: Method) -> dict[str, Any]:
    files = {path: own for code in method.code.values() for path, own in code.files.items()}
    return {
        "tracker": {"name": method.tracker, "parameters": dict(method.options)},
        "selector": {"name": method.selector, "parameters": dict(method.selector_options)},
        "settings": dict(method.settings),
        "sha256": {str(path): hashlib.sha256(own).hexdigest() for path, own in files.items()},
    }


def _figures(finished: Finished) -> Iterator[tuple[str, Figure]]:
    rows = finished.results
    if any("rmse_m" in row for row in rows):
        yield "errors", plots.errors(finished.table)
    for metric, label in (
        ("energy_j", "modelled energy of a run (J)"),
        ("paper_energy_j", "energy by the paper's model (J)"),
    ):
        if len(points := [row for row in rows if metric in row and "rmse_m" in row]) > 1:
            yield "energy", plots.energy(points, metric, label)
            break
    for key, measure in product(finished.swept, finished.measures):
        name = quote(f"{measure}-by-{key}", safe="")  # a target's name may be in either
        yield f"figures/{name}", plots.sweep(rows, measure, key, finished.swept)


def _claim_cells(claim: Claim) -> tuple[str, ...]:
    verdict = ("held", "") if claim.held else ("failed", claim.reason)
    return (*claim[:3], *verdict, claim.outcome, claim.claimed_by, claim.evidence, claim.reason)


def _cell(value: str | float) -> str:
    if isinstance(value, str | int):  # a seed may have more than six digits
        return as_text(value) if isinstance(value, str) else str(value)
    return "" if np.isnan(value) else f"{value:.6g}"
