"""A study's tables and plots."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from motetrack_hil import firmware

from ..common.writing import as_text, write_atomically, write_csv
from ..report.picture import as_png
from . import statistics
from .design import Claim, Study, Table

STUDY_FORMAT = 1
_COLOURS = [colormaps["tab20"](shade) for shade in (*range(0, 20, 2), *range(1, 20, 2))]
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
        write_atomically(folder / "errors.png", _draw_errors(table))
    for metric, label in (
        ("paper_energy_j", "energy by the paper's model (J)"),
        ("energy_j", "modelled energy of a run (J)"),
    ):
        if len(points := [row for row in rows if metric in row and "rmse_m" in row]) > 1:
            write_atomically(folder / "energy.png", _draw_energy(points, metric, label))


def _claim_cells(claim: Claim) -> tuple[str, ...]:
    verdict = ("held", "") if claim.held else ("failed", claim.reason)
    return (*claim[:3], *verdict, claim.outcome, claim.claimed_by, claim.evidence, claim.reason)


def _cell(value: str | float) -> str:
    return as_text(value) if isinstance(value, str) else "" if np.isnan(value) else f"{value:.6g}"


def _draw_errors(table: Table) -> bytes:
    cases = list(dict.fromkeys(case for (case, _), samples in table.items() if "error" in samples))
    columns = min(2, len(cases))
    rows = -(-len(cases) // columns)
    figure = Figure(figsize=(6.5 * columns + 1, 4.8 * rows), layout="constrained")
    for index, case in enumerate(cases, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_prop_cycle(color=_COLOURS)
        for (_, method), samples in (
            (key, samples) for key, samples in table.items() if key[0] == case
        ):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                curves = samples["error"], samples.get("bound", samples["error"] * np.nan)
                error, floor = (np.sqrt(np.nanmean(curve**2, axis=0)) for curve in curves)
                margin = statistics.half_width(samples["error"] ** 2) / (2 * error)
            snapshots = np.arange(1, len(error) + 1)
            (line,) = axes.plot(snapshots, error, linewidth=1.2, label=method.replace("$", r"\$"))
            axes.fill_between(
                snapshots,
                np.maximum(error - margin, error / 4),
                error + margin,
                color=line.get_color(),
                alpha=0.15,
                linewidth=0,
            )
            axes.plot(snapshots, floor, ":", color=line.get_color(), linewidth=0.8)
        axes.set_title(case, parse_math=False)
        axes.set(xlabel="snapshot", ylabel="RMSE (m), 95% band; dotted: the bound", yscale="log")
        axes.legend(fontsize=7, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.14))
    return as_png(figure)


def _draw_energy(rows: list[dict[str, Any]], metric: str, label: str) -> bytes:
    figure = Figure(figsize=(8.5, 4.8), layout="constrained")
    axes = figure.subplots()
    one_case = len({row["case"] for row in rows}) == 1
    for index, row in enumerate(rows):
        name = row["method"] if one_case else f"{row['method']} ({row['case']})"
        margins = {
            "xerr": np.nan_to_num(row[f"{metric}_ci"]),
            "yerr": np.nan_to_num(row["rmse_m_ci"]),
        }
        axes.errorbar(
            row[metric],
            row["rmse_m"],
            **margins,
            fmt="osD^"[index // 10 % 4],
            elinewidth=0.5,
            label=name.replace("$", r"\$"),
        )
    axes.set(xlabel=label, ylabel="RMSE (m), with 95% intervals")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    return as_png(figure)
