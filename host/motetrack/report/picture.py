"""field.png: the field, the truth, the estimate and the active motes, beside the error."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D, Bbox

from ..common.arrays import Floats, rms
from ..common.colours import TARGET_COLOURS
from ..evaluation.outcome import Outcome
from ..scenario import Scenario
from .looks import Look, is_crowd, looks_of, target_colours

if TYPE_CHECKING:
    from ..siting.planning import AccuracyMap

ESTIMATE_COLOUR = TARGET_COLOURS[0]
ACTIVE_COLOUR = "#0072b2"
SMOOTHED_COLOUR = "#7b5cd6"
AREA_COLOUR = "#b8a070"
WALL_COLOUR = "#6b4f3a"
_NAME_LETTERS = 20
_NAME_POINTS = 7.5
_MOST_KEYS = 12
_FEW_MOTES = 30


def draw_field(outcome: Outcome) -> bytes:
    crowd, looks = is_crowd(outcome), looks_of(outcome)
    figure = Figure(figsize=(13, 7.5) if crowd else (11, 5))
    bottom, gap = (0.12, 0.3) if crowd else (0.18, 0.2)
    figure.subplots_adjust(left=0.07, right=0.98, bottom=bottom, top=0.9, wspace=gap)
    field, errors = figure.subplots(1, 2, width_ratios=[3 if crowd else 1, 1])
    _draw_map(field, outcome, looks)
    if crowd:
        _draw_scores(errors, outcome)
    else:
        _draw_errors(errors, outcome, looks)
    title = f"{outcome.scenario.name}, seed {outcome.scenario.settings.seed}"
    figure.suptitle(title, parse_math=False)
    figure.legend(loc="lower center", ncols=8, fontsize="small", frameon=False)
    return as_png(figure)


def _short(name: str) -> str:
    """Also kept from being read as mathematics, or as a label that a legend should hide."""
    cut = name if len(name) <= _NAME_LETTERS else f"{name[:9]}…{name[10 - _NAME_LETTERS :]}"
    return " " * cut.startswith("_") + cut.replace("$", r"\$")


def _draw_map(axes: Axes, outcome: Outcome, looks: dict[int, Look]) -> None:
    position = outcome.scenario.site.position
    several, crowd = outcome.scenario.has_several_targets, is_crowd(outcome)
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
    for index, truth in enumerate(outcome.scenario.truths.values()):
        shown = truth.at(np.linspace(0, outcome.summary["duration_s"], 4000))
        width = 0.4 if crowd else 1
        axes.plot(*shown.T, color="black", linewidth=width, label=None if index else "truth")
    ends: dict[Look, Floats] = {}
    for index, (track, look) in enumerate(looks.items()):
        rows = outcome.track == track
        label = None if index else "estimate"
        if several:
            is_listed = not (crowd or look in ends or len(ends) >= _MOST_KEYS)
            label = _short(look.name) if is_listed else None
        estimate = outcome.state[rows, :2]
        ends[look] = estimate[-1]
        axes.plot(*estimate.T, ".-", color=look.colour, markersize=3, linewidth=0.7, label=label)
        if not crowd:  # there its one colour would hide the targets' own
            smoothed, label = outcome.smoothed.mean[rows, :2], None if index else "smoothed"
            colour = "0.55" if several else SMOOTHED_COLOUR
            axes.plot(*smoothed.T, color=colour, linewidth=0.9, label=label, zorder=2 - several / 2)
    _draw_building(axes, outcome.scenario)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    if several:
        _name_ends(axes, dict(list(ends.items())[: len(TARGET_COLOURS)]))


def _draw_building(axes: Axes, scenario: Scenario) -> None:
    if area := scenario.settings.tracker.area:
        axes.add_artist(Polygon(area, fill=False, color=AREA_COLOUR))
    walls = scenario.walls
    for blocks, style, label in ((True, "-", "wall"), (False, ":", "wall that sensors pass")):
        if ends := list(walls.ends[walls.blocks == blocks]):
            lines = LineCollection(
                ends, colors=WALL_COLOUR, linewidths=2.5, linestyles=style, label=label, zorder=1.4
            )
            axes.add_collection(lines)
            axes.autoscale_view()


def _name_ends(axes: Axes, ends: dict[Look, Floats]) -> None:
    """Each name goes to the side of its mark where it covers least."""
    for look, end in ends.items():
        axes.plot(*end, "D", color=look.colour, markersize=6, markeredgecolor="white", zorder=3)
    axes.margins(0.08)
    axes.apply_aspect()
    to_points = axes.transData + Affine2D().scale(72 / axes.figure.dpi)
    marks = [to_points.transform(end) for end in ends.values()]
    taken = [Bbox.from_bounds(x - 3, y - 3, 6, 6) for x, y in marks]
    for (look, end), (x, y) in zip(ends.items(), marks, strict=True):
        name = _short(look.name)
        wide, tall = 0.6 * _NAME_POINTS * len(name), _NAME_POINTS
        boxes = [
            Bbox.from_bounds(x + dx, y + dy, wide, tall)
            for dy in (-tall / 2, 3, -3 - tall)
            for dx in (5, -5 - wide)
        ]
        taken.append(box := min(boxes, key=lambda box: box.count_overlaps(taken)))
        is_right = box.x0 > x
        axes.annotate(
            name,
            tuple(end),
            (5 if is_right else -5, box.y0 - y),
            textcoords="offset points",
            ha="left" if is_right else "right",
            va="bottom",
            fontsize=_NAME_POINTS,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )


def _draw_scores(axes: Axes, outcome: Outcome) -> None:
    """A bar for each target, which is also the key to the colours."""
    colours, scores = target_colours(outcome), outcome.summary["targets"]
    rows = np.arange(len(colours))
    sigmas = [outcome.sigma[outcome.target == name] for name in colours]
    sigma = [rms(own) if len(own) else np.nan for own in sigmas]
    if outcome.rmse_m is None:
        axes.barh(rows, np.nan_to_num(sigma), color=list(colours.values()))
        axes.set_xlabel("the motes' RMS sigma (m)")
    else:
        axes.barh(
            rows, [scores[name]["rmse_m"] or 0 for name in colours], color=[*colours.values()]
        )
        axes.plot(sigma, rows, "|", color="black", label="the motes' sigma")
        axes.set_xlabel("RMS error (m)")
    for row in rows[np.isnan(sigma)]:
        axes.text(0, row, " no track", va="center", fontsize=_NAME_POINTS)
    axes.set_yticks(rows, [_short(name) for name in colours], fontsize=_NAME_POINTS + 1)
    axes.set(xlim=(0, None), ylim=(len(rows) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="x", alpha=0.3)


def _draw_errors(axes: Axes, outcome: Outcome, looks: dict[int, Look]) -> None:
    several = outcome.scenario.has_several_targets
    for index, (track, (_, colour)) in enumerate(looks.items()):
        rows = outcome.track == track
        time = outcome.time[rows]
        label = None if index else "the motes' sigma"
        axes.plot(
            time,
            outcome.sigma[rows],
            "--",
            color=colour if several else "0.4",
            linewidth=0.8 if several else 1.5,
            label=label,
        )
        if outcome.scenario.truths:
            label = None if index else "error"
            axes.plot(
                time,
                outcome.error[rows],
                color=colour if several else "#009e73",
                linewidth=1,
                label=label,
            )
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
    _draw_building(axes, scenario)
    if scenario.walls:
        figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    x, y = scenario.site.position.T
    size = 12 if len(x) > _FEW_MOTES else 40
    axes.scatter(x, y, s=size, color="white", edgecolors="black", linewidths=0.6, zorder=3)
    axes.use_sticky_edges = False  # motes on the edge are shown whole
    axes.margins(0.02)
    axes.set_title(f"{scenario.name}: blind spots are hatched", parse_math=False)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return as_png(figure)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return image.getvalue()
