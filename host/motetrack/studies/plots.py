"""A study's plots: a panel for each case, or several if it has many methods."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..report.picture import as_png
from . import statistics
from .design import Table

_PER_PANEL = 10  # as many as there are colours
Item = TypeVar("Item")


def errors(table: Table) -> bytes:
    figure = Figure(layout="constrained")
    curves = ((*key, samples) for key, samples in table.items() if "error" in samples)
    for axes, methods in _panels(figure, curves):
        for label, samples in methods:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                both = samples["error"], samples.get("bound", samples["error"] * np.nan)
                error, floor = (np.sqrt(np.nanmean(curve**2, axis=0)) for curve in both)
                margin = statistics.half_width(samples["error"] ** 2) / (2 * error)
            snapshots = np.arange(1, len(error) + 1)
            (line,) = axes.plot(snapshots, error, linewidth=1.2, label=label)
            low, high = np.maximum(error - margin, error / 4), error + margin
            axes.fill_between(snapshots, low, high, color=line.get_color(), alpha=0.1, linewidth=0)
            axes.plot(snapshots, floor, ":", color=line.get_color(), linewidth=0.8)
        axes.set(xlabel="snapshot", ylabel="RMSE (m), 95% band; dotted: the bound", yscale="log")
    return as_png(figure)


def energy(rows: list[dict[str, Any]], metric: str, axis_label: str) -> bytes:
    figure = Figure(layout="constrained")
    # A sweep with one method in each case belongs on one panel.
    is_sweep = len({row["case"] for row in rows}) == len(rows)
    points = (
        ("", f"{row['method']} ({row['case']})", row)
        if is_sweep
        else (row["case"], row["method"], row)
        for row in rows
    )
    for axes, methods in _panels(figure, points):
        for label, row in methods:
            across, up = np.nan_to_num([row[f"{metric}_ci"], row["rmse_m_ci"]])
            axes.errorbar(row[metric], row["rmse_m"], up, across, "o", elinewidth=0.5, label=label)
        axes.set(xlabel=axis_label, ylabel="RMSE (m), with 95% intervals")
        axes.grid(alpha=0.3)
    return as_png(figure)


def _panels(
    figure: Figure, items: Iterable[tuple[str, str, Item]]
) -> Iterator[tuple[Axes, list[tuple[str, Item]]]]:
    """From each item's case and label. A panel gets its legend once it has been drawn on."""
    cases: dict[str, list[tuple[str, Item]]] = {}
    for case, label, item in items:
        cases.setdefault(case, []).append((label.replace("$", r"\$"), item))
    panels = [
        (case, [own[index] for index in part])
        for case, own in cases.items()
        for part in np.array_split(range(len(own)), -(-len(own) // _PER_PANEL))
    ]
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure.set_size_inches(6.5 * columns + 1, 4.8 * rows)
    first: dict[str, Axes] = {}
    for index, (case, own) in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, columns, index, sharex=first.get(case), sharey=first.get(case)
        )
        first.setdefault(case, axes)
        axes.set_title(case, parse_math=False)
        yield axes, own
        axes.legend(fontsize=8, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.14))
