"""A task graph, and its file."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Literal

from pydantic import Field

from motetrack_hil.errors import InputError

from ..scenario.settings import NonNegative, Positive, Table
from ..scenario.toml_file import read_checked

MAX_TASKS = 2000


class Task(Table):
    name: str = Field(min_length=1)
    cycles: Positive
    needs: dict[str, NonNegative] = Field(default_factory=dict)  # bits from each earlier task


class _GraphFile(Table):
    format: Literal[1]
    deadline: Positive
    task: list[Task] = Field(min_length=1, max_length=MAX_TASKS)


@dataclass(frozen=True)
class Graph:
    levels: list[list[Task]]  # a task's inputs all come from earlier levels
    deadline: float


def make_graph(tasks: list[Task], deadline: float, source: str = "the graph") -> Graph:
    by_name = {task.name: task for task in tasks}
    for task in tasks:
        if by_name[task.name] is not task:
            raise InputError(f"{source}: two tasks are called {task.name!r}")
        if unknown := task.needs.keys() - by_name.keys():
            raise InputError(
                f"{source}: task {task.name!r} needs {min(unknown)!r}, which is no task"
            )
    sorter = TopologicalSorter({task.name: task.needs for task in tasks})
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(
            f"{source}: the tasks form a cycle: {' -> '.join(error.args[1])}"
        ) from None
    levels = []
    while ready := sorter.get_ready():
        levels.append([by_name[name] for name in ready])
        sorter.done(*ready)
    return Graph(levels, deadline)


def read_graph(path: Path) -> Graph:
    file = read_checked(path, _GraphFile, {})
    return make_graph(file.task, file.deadline, str(path))
