"""One run of the thesis's experiments on sharing work (sections 7.6 and 7.7)."""

from dataclasses import replace
from functools import partial

import numpy as np

from motetrack_hil.errors import InputError

from ...mapping import schedulers
from ...mapping.graph import Graph, Task, make_graph
from ...mapping.group import CYCLES_PER_S, Group, gather
from ...scenario import Scenario
from ...scenario.randomness import Stream, generator
from ..design import OneRun

GRAPHS, LIVES, EQUAL_TASKS = "thesis-graphs", "thesis-lives", "thesis-equal-tasks"
_RADIO_RANGE_M = 100.0
_ENTRIES, _TASKS = 5, 16
_GRAPHS_A_RUN = 12
_RULES = schedulers.SCHEDULERS | {"mtms-free": partial(schedulers.mtms, joins_inputs=True)}
_EQUAL_TASKS, _TASKS_PER_S = 100, 10


def random_graph(
    rng: np.random.Generator, tasks: int = _TASKS, computing: float = 1, talking: float = 1
) -> Graph:
    """Five entry tasks, inner ones and an exit, with their cycles and their bits scaled."""
    needs: list[dict[str, float]] = [{} for _ in range(tasks)]
    for task in range(tasks - 1):
        later = np.arange(max(task + 1, _ENTRIES), tasks)
        for successor in rng.choice(later, rng.integers(1, min(3, len(later)) + 1), replace=False):
            needs[successor][str(task)] = talking * rng.uniform(400, 1200)
    for task in range(_ENTRIES, tasks):
        needs[task] = needs[task] or {str(rng.integers(task)): talking * rng.uniform(400, 1200)}
    return _graph(needs, rng, computing)


def surveillance_graph(rng: np.random.Generator, computing: float = 1, talking: float = 1) -> Graph:
    """Figure 84: four cameras each find a box and then its error, and those are joined in pairs."""
    inputs = [(), (), (), (), (0,), (1,), (2,), (3,), (4, 5), (6, 7), (8, 9)]
    return _graph(
        [{str(n): talking * rng.uniform(400, 1200) for n in own} for own in inputs], rng, computing
    )


def _graph(needs: list[dict[str, float]], rng: np.random.Generator, computing: float) -> Graph:
    """The deadline is the time on one mote."""
    tasks = [
        Task(name=str(n), cycles=computing * rng.uniform(1e5, 5e5), needs=own)
        for n, own in enumerate(needs)
    ]
    return make_graph(tasks, sum(task.cycles for task in tasks) / CYCLES_PER_S)


def _group(scenario: Scenario, rng: np.random.Generator, battery_j: float) -> Group:
    position = scenario.site.position
    groups = (
        gather(position, np.full(len(position), battery_j), int(node), _RADIO_RANGE_M, 0)
        for node in rng.permutation(len(position))
    )
    for group in groups:
        if len(group.nodes) >= _ENTRIES:
            return group
    raise InputError(
        f"{scenario.path}: no mote has the {_ENTRIES - 1} helpers within {_RADIO_RANGE_M:g} m that "
        "a graph needs; raise field.nodes"
    )


def map_graphs(scenario: Scenario, rule: str, watches: bool = False, **loads: float) -> OneRun:
    """A dozen graphs on one group with full batteries. One that misses its deadline gets more."""
    rng = generator(scenario.settings.seed, Stream.STUDY)
    group, schedules = _group(scenario, rng, 100.0), []
    for _ in range(_GRAPHS_A_RUN):
        graph = surveillance_graph(rng, **loads) if watches else random_graph(rng, _TASKS, **loads)
        schedules.append(_schedule(rule, graph, group))
    return {
        "finish_ms": 1000 * float(np.mean([schedule.finish for schedule in schedules])),
        "energy_mj": 1000 * float(np.mean([schedule.spent_j.sum() for schedule in schedules])),
    }


def _schedule(rule: str, graph: Graph, group: Group) -> schedulers.Schedule:
    try:
        return _RULES[rule](graph, group)
    except schedulers.CannotSchedule:  # raised again if it was for want of energy
        return _RULES[rule](replace(graph, deadline=np.inf), group)


def live(
    scenario: Scenario,
    rule: str,
    tasks: int = _TASKS,
    battery_j: float = 0.1,
    reserve_share: float | None = None,
) -> OneRun:
    """One requester maps graph after graph, until its group can take no more.

    The reserve is part of BTMS (section 5.2.4), so its rivals have none unless they are given one.
    """
    if reserve_share is None:
        reserve_share = 0.1 * (rule == "btms")
    rng = generator(scenario.settings.seed, Stream.STUDY)
    group = replace(
        _group(scenario, rng, battery_j),
        reserve_j=reserve_share * battery_j,
        spares_requester=True,
    )
    schedules = []
    while group.energy_j.min() >= battery_j / 100:  # below that it can take no task: a death
        try:
            schedules.append(_schedule(rule, random_graph(rng, tasks), group))
        except schedulers.CannotSchedule:
            break
        group.energy_j[: len(schedules[-1].spent_j)] -= schedules[-1].spent_j
    first = schedules[:5]  # while every member still helps
    return {
        "finish_ms": 1000 * float(np.mean([schedule.finish for schedule in first])),
        "energy_mj": 1000 * float(np.mean([schedule.spent_j.sum() for schedule in first])),
        "graphs_in_a_life": len(schedules),
    }


def share_tasks(scenario: Scenario, size: str, tasks: int = _EQUAL_TASKS) -> OneRun:
    """Random requesters share tasks of one unit each, until the first mote is flat."""
    position, rng = scenario.site.position, generator(scenario.settings.seed, Stream.STUDY)
    initial = rng.integers(100, 501, len(position)).astype(float)
    left, finishes = initial.copy(), []
    while left.min() > 0:
        distance = np.linalg.norm(position - position[rng.integers(len(position))], axis=1)
        nodes = [
            int(node)
            for node in np.argsort(distance)[: int(size)]
            if distance[node] <= _RADIO_RANGE_M
        ]
        shares = schedulers.bita(
            tasks, Group(nodes, position[nodes], left[nodes], _RADIO_RANGE_M, 0)
        )
        left[nodes] -= shares
        finishes.append(max(shares) / _TASKS_PER_S)
    return {
        "finish_s": float(np.mean(finishes)),
        "energy_left_share": float(np.mean(np.maximum(left, 0) / initial)),
    }
