"""A schedule as a Gantt chart."""

from matplotlib.figure import Figure

from ..report.picture import ESTIMATE_COLOUR, as_png
from .schedulers import Schedule


def draw_gantt(schedule: Schedule, names: list[str], deadline: float) -> bytes:
    members = sorted({slot.member for slot in schedule.slots.values()})
    figure = Figure(figsize=(10, min(20, 1.4 + 0.45 * len(members))), layout="constrained")
    axes = figure.subplots()
    for slot in schedule.slots.values():
        row, start_ms, span_ms = (
            members.index(slot.member),
            1000 * slot.start,
            1000 * (slot.finish - slot.start),
        )
        axes.barh(row, span_ms, left=start_ms, height=0.7, color="#a6d8f5", edgecolor="#0072b2")
        axes.text(
            start_ms + span_ms / 2,
            row,
            slot.task,
            ha="center",
            va="center",
            fontsize=8,
            parse_math=False,
        )
    if deadline < 2 * schedule.finish:
        axes.axvline(1000 * deadline, color=ESTIMATE_COLOUR, linestyle="--")
    axes.set_yticks(
        range(len(members)), [names[schedule.group.nodes[m]] for m in members], parse_math=False
    )
    axes.set(xlabel=f"ms (the deadline is {1000 * deadline:g})", ylabel="mote")
    axes.invert_yaxis()
    return as_png(figure)
