"""A study's plots: a panel for each case, or several if it has many methods."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ..report.picture import as_png
from . import statistics
from .design import Table
from .measures import title_of

_PER_PANEL = 10  # as many as there are colours
_MARKERS = "os^Dv<>Ph"  # so that lines differ in print too
_LEGEND_LETTERS = 90  # that fit across a panel
Item = TypeVar("Item")


class _PlainTicks(LogFormatter):
    """0.3 in place of 3e-01, at those ticks that have room for a label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def errors(table: Table) -> Figure:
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
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(_PlainTicks(labelOnlyBase=False))
    return figure


def energy(rows: list[dict[str, Any]], metric: str, axis_label: str) -> Figure:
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
    return figure


def sweep(rows: list[dict[str, Any]], measure: str, key: str, swept: Sequence[str]) -> Figure:
    """A line for each method, and for each value of the other swept keys."""
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.add_subplot()
    values = list(dict.fromkeys(row[key] for row in rows))
    is_numeric = not any(isinstance(value, str) for value in values)
    lines: dict[str, list[tuple[float, float, float]]] = {}
    for row in (row for row in rows if np.isfinite(row.get(measure, np.nan))):
        others = (f"{other}={row[other]}" for other in swept if other != key)
        place = row[key] if is_numeric else values.index(row[key])
        point = place, row[measure], row.get(f"{measure}_ci", np.nan)
        lines.setdefault(", ".join([row["method"], *others]), []).append(point)
    drawn: list[Any] = []
    for index, (points, marker) in enumerate(zip(lines.values(), cycle(_MARKERS))):
        across, up, margin = np.array(sorted(points)).T
        if not is_numeric:  # side by side, or the intervals would hide one another
            across += 0.4 * ((index + 0.5) / len(lines) - 0.5)
        style = marker + ("-" if is_numeric else "")
        drawn.append(axes.errorbar(across, up, margin, fmt=style, capsize=2, elinewidth=0.7, ms=4))
    if is_numeric and min(values) > 0 and max(values) >= 50 * min(values):
        axes.set_xscale("log")
    elif len(values) <= 10:
        places = values if is_numeric else range(len(values))
        axes.set_xticks(places, map(str, values), parse_math=False)
    axes.set_xlabel(key, parse_math=False)
    axes.set_ylabel(title_of(measure), parse_math=False)
    axes.grid(alpha=0.3)
    if drawn:
        labels = [label.replace("$", r"\$") for label in lines]
        columns = _legend_columns(labels, 2)
        figure.legend(
            drawn, labels, loc="outside upper center", ncols=columns, fontsize=8, frameon=False
        )
        figure.set_figheight(3.4 + 0.2 * len(drawn) / columns)
    return figure


def rendered(figure: Figure, file_format: str) -> bytes:
    if file_format == "png":
        return as_png(figure)
    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(image, format=file_format)
    return image.getvalue()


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
        labels = [label for label, _ in own]  # left to itself, it drops any that begins with _
        drawn: list[Any] = axes.containers or [n for n in axes.lines if n.get_linestyle() == "-"]
        across = _legend_columns(labels, 3)
        axes.legend(
            drawn, labels, fontsize=8, ncols=across, loc="upper center", bbox_to_anchor=(0.5, -0.14)
        )


def _legend_columns(labels: Sequence[str], most: int) -> int:
    return max(1, min(most, _LEGEND_LETTERS // (max(map(len, labels)) + 6)))
