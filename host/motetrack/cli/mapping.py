"""`map`."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from motetrack_hil.errors import InputError

from ..common.writing import as_text, make_folder, write_atomically, write_csv
from ..emulator.batteries import initial_charge_j
from ..report.files import refuse_if_input
from .console import show_lines
from .options import JsonOption, OutOption, ScenarioArgument, SeedOption, SetOption, load_site


def map_tasks(
    scenario: ScenarioArgument,
    node: Annotated[str, typer.Option(help="The mote that asks its neighbours for help.")],
    graph: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A task graph, in TOML.")
    ] = None,
    tasks: Annotated[
        int | None, typer.Option(min=1, help="Or this many equal tasks, shared by BITA.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="For a graph: btms, mtms, min-min or single.")
    ] = "btms",
    reserve: Annotated[
        float,
        typer.Option(min=0, max=1, help="Motes with this share of a battery or less are spared."),
    ] = 0.1,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share a computation between a mote and its neighbours. Times and energies are modelled.

    \b
    motetrack map sink --node 7 --graph examples/surveillance.toml --out out/map
    motetrack map sink --node 7 --tasks 100

    A graph has `format = 1`, a `deadline` in seconds, and up to 2,000 `task` tables. Each has a
    `name`, its `cycles`, and `needs`: the bits that it takes from each earlier task. A task without
    `needs` is a sensing task, and no two of those share a mote.

    --out gets schedule.csv, schedule.json and, for a graph, gantt.png. The firmware does not run
    these plans.
    """
    from ..mapping import gantt, group, schedulers
    from ..mapping.graph import read_graph

    if (graph is None) == (tasks is None):
        raise InputError("give either --graph FILE or --tasks N")
    if method not in schedulers.SCHEDULERS:
        raise InputError(f"--method {method}: choose from {', '.join(schedulers.SCHEDULERS)}")
    site = load_site(scenario, seed, assignments)
    names, position, settings = site.site.names, site.site.position, site.settings
    helpers = group.gather(
        position,
        np.minimum(initial_charge_j(site), settings.battery.capacity_j),
        site.site.index_of(node, "--node"),
        settings.radio.range or float(np.hypot(*np.ptp(position, axis=0))) + 1,
        reserve * settings.battery.capacity_j,
    )
    rows: list[dict[str, Any]]
    picture = None
    if graph is None:
        shares = schedulers.bita(tasks or 0, helpers)
        rows = [
            {"node": names[n], "tasks": share}
            for n, share in zip(helpers.nodes, shares, strict=True)
        ]
        lines = [(row["node"], f"{row['tasks']} tasks") for row in rows]
    else:
        task_graph = read_graph(graph)
        schedule = schedulers.SCHEDULERS[method](task_graph, helpers)
        rows = [
            {
                "task": slot.task,
                "node": names[helpers.nodes[slot.member]],
                "start": round(slot.start, 9),
                "finish": round(slot.finish, 9),
            }
            for slot in sorted(schedule.slots.values(), key=lambda slot: slot.start)
        ]
        lines = [
            (r["task"], f"mote {r['node']}, {1000 * r['start']:.2f} to {1000 * r['finish']:.2f} ms")
            for r in rows
        ]
        verdict = "within" if schedule.finish <= task_graph.deadline else "past"
        total = f"{1000 * schedule.finish:.2f} ms, {verdict} the deadline"
        lines.append(("in all", f"{total}; {1000 * schedule.spent_j.sum():.3g} mJ"))
        picture = out and gantt.draw_gantt(schedule, names, task_graph.deadline)
    if out:
        make_folder(out)
        refuse_if_input(site, out / "schedule.csv")
        cells = ([as_text(v) if isinstance(v, str) else v for v in row.values()] for row in rows)
        write_csv(out / "schedule.csv", list(rows[0]), cells)
        write_atomically(
            out / "schedule.json", json.dumps({"format": 1, "schedule": rows}, indent=2) + "\n"
        )
        if picture:
            write_atomically(out / "gantt.png", picture)
    if as_json:
        print(json.dumps({"format": 1, "schedule": rows}, indent=2))
    else:
        show_lines(lines)
