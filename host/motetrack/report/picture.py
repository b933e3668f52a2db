"""field.png: the field, the truth, the estimate and the active motes, beside the error."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..outcome import Outcome
from ..scenario import Scenario

if TYPE_CHECKING:
    from ..planning import AccuracyMap

ESTIMATE_COLOUR = "#d55e00"
ACTIVE_COLOUR = "#0072b2"


def draw_field(outcome: Outcome) -> bytes:
    figure = Figure(figsize=(11, 5))
    figure.subplots_adjust(left=0.07, right=0.98, bottom=0.18, top=0.9, wspace=0.2)
    field, errors = figure.subplots(1, 2)
    _draw_map(field, outcome)
    _draw_errors(errors, outcome)
    title = f"{outcome.scenario.name}, seed {outcome.scenario.settings.seed}"
    figure.suptitle(title, parse_math=False)
    figure.legend(loc="lower center", ncols=6, frameon=False)
    return as_png(figure)


def _draw_map(axes: Axes, outcome: Outcome) -> None:
    position = outcome.scenario.site.position
    x, y = position.T
    served = np.bincount(
        [node for snapshot in outcome.estimates for node in snapshot.active],
        minlength=len(position),
    )
    axes.scatter(x[served == 0], y[served == 0], s=10, color="0.7", label="never active")
    sizes = 14 + 90 * served[served > 0] / max(served.max(), 1)
    axes.scatter(
        x[served > 0], y[served > 0], s=sizes, color=ACTIVE_COLOUR, label="active (area: how long)"
    )
    if truth := outcome.scenario.truth:
        shown = truth.at(np.linspace(0, outcome.summary["duration_s"], 4000))
        axes.plot(*shown.T, color="black", linewidth=1, label="truth")
    for track in np.unique(outcome.track):
        estimate = outcome.state[outcome.track == track, :2]
        label = "estimate" if track == outcome.track[0] else None
        axes.plot(
            *estimate.T, ".-", color=ESTIMATE_COLOUR, markersize=3, linewidth=0.7, label=label
        )
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_errors(axes: Axes, outcome: Outcome) -> None:
    axes.plot(outcome.time, outcome.sigma, "--", color="0.4", label="the motes' sigma")
    if outcome.scenario.truth:
        axes.plot(outcome.time, outcome.error, color="#009e73", linewidth=1, label="error")
    axes.set(xlabel="time (s)", ylabel="metres")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)


def draw_accuracy(scenario: Scenario, chart: "AccuracyMap") -> bytes:
    figure = Figure(figsize=(7.5, 6), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(
        chart.x, chart.y, np.ma.masked_invalid(chart.sigma), cmap="viridis_r", shading="nearest"
    )
    figure.colorbar(mesh, label="settled sigma (m)")
    if chart.blind.any():
        axes.contourf(
            chart.x,
            chart.y,
            chart.blind,
            levels=[0.5, 1.5],
            colors=[(0.84, 0.37, 0, 0.45)],
            hatches=["xx"],
        )
    x, y = scenario.site.position.T
    axes.scatter(x, y, s=12, color="white", edgecolors="black", linewidths=0.6)
    axes.set_title(f"{scenario.name}: blind spots are hatched", parse_math=False)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return as_png(figure)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return image.getvalue()
