"""Split a study into tasks that depend on nothing but the study; run them anywhere; keep each."""

import hashlib
import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from motetrack_hil.build import source_id
from motetrack_hil.errors import InputError

from ..common.workers import pool_of
from ..common.writing import make_folder, write_atomically
from ..reference.selectors import SELECTORS
from ..scenario import Scenario, load
from ..tables.file_sets import is_there
from . import batch
from .design import FIRMWARE, TRACKERS, Case, Method, OneRun, Samples, Study, Table, resolve
from .thesis import amtt_runs, astt_runs, election_runs, sharing_runs

_NODES_PER_TASK = 5000
_UNBATCHED_RUNS = 2
_RUN_BY_RUN: dict[str, Callable[..., OneRun]] = {
    astt_runs.PERIOD_RULES: astt_runs.track,
    election_runs.ELECTIONS: election_runs.elect,
    astt_runs.CONFLICTS: astt_runs.track_several,
    sharing_runs.GRAPHS: sharing_runs.map_graphs,
    sharing_runs.LIVES: sharing_runs.live,
    sharing_runs.EQUAL_TASKS: sharing_runs.share_tasks,
    amtt_runs.TRACKING: amtt_runs.track,
    amtt_runs.OPTIMALITY: amtt_runs.against_exhaustive,
}


class Task(NamedTuple):
    case: Case
    methods: tuple[Method, ...]
    seeds: range


def tasks_of(study: Study, first_seed: int) -> list[Task]:
    tasks = []
    for case in study.cases:
        nodes = len(_load(case, None, first_seed).site)
        for method in (m for m in case.methods if m.settings or m.tracker == FIRMWARE):
            _load(case, method, first_seed)  # a bad setting is refused before any work
        firmware = tuple(method for method in case.methods if method.tracker == FIRMWARE)
        floats = tuple(method for method in case.methods if method not in firmware)
        size = max(_UNBATCHED_RUNS, min(100, _NODES_PER_TASK // nodes))
        if any(method.tracker in _RUN_BY_RUN for method in floats):
            size = _UNBATCHED_RUNS
        elif any(method.tracker.startswith("pf") for method in floats):
            size = min(size, 10)
        for methods, runs, step in (
            (firmware, min(study.runs, study.firmware_runs), _UNBATCHED_RUNS),
            (floats, study.runs, size),
        ):
            seeds = range(first_seed, first_seed + runs * bool(methods))
            tasks += [
                Task(case, methods, seeds[at : at + step]) for at in range(0, len(seeds), step)
            ]
    return tasks


def perform(task: Task) -> dict[str, Samples]:
    scenarios = [_load(task.case, None, seed) for seed in task.seeds]
    world = cache(lambda: batch.World(scenarios, task.case.draws_start))
    results = {}
    for method in task.methods:
        if method.tracker == FIRMWARE:
            samples = _stack(
                batch.run_firmware(_load(task.case, method, seed)) for seed in task.seeds
            )
        elif method.tracker in _RUN_BY_RUN:
            samples = _stack(
                _RUN_BY_RUN[method.tracker](s, method.selector, **method.options) for s in scenarios
            )
        else:
            setup = world().setup(_load(task.case, method, task.seeds[0]))
            if "tracker.active" in method.settings:  # a study may go below the firmware's two
                setup = replace(setup, active=method.settings["tracker.active"])
            tracker = resolve(method.tracker, TRACKERS, "tracker")(setup, **method.options)
            selector = resolve(method.selector, SELECTORS, "selector")(setup)
            samples = batch.run_float(
                world(), setup, tracker, selector, task.case.measures, task.case.bound_accel_sigma
            )
        results[method.label] = samples
    return results


def _stack(runs: Iterable[OneRun]) -> Samples:
    each = list(runs)
    return {name: np.array([run[name] for run in each], dtype=float) for name in each[0]}


def run_study(
    study: Study,
    tasks: list[Task],
    executor: Executor,
    kept: Path | None,
    on_done: Callable[[int], None],
) -> Table:
    """Finished tasks are stored under `kept`, and a later call takes them from there."""
    done: dict[int, dict[str, Samples]] = {}
    paths = [kept / f"{_digest(task)}.npz" for task in tasks] if kept else []
    if kept:
        make_folder(kept)
        done = {index: _read(path) for index, path in enumerate(paths) if path.exists()}
    pending = {
        executor.submit(perform, task): index
        for index, task in enumerate(tasks)
        if index not in done
    }
    try:
        for future in as_completed(pending):
            done[pending[future]] = future.result()
            if kept:
                _write(paths[pending[future]], future.result())
            on_done(len(done))
    finally:
        for future in pending:
            future.cancel()

    parts: dict[tuple[str, str], list[Samples]] = defaultdict(list)
    for index, task in enumerate(tasks):
        for label, samples in done[index].items():
            parts[task.case.label, label].append(samples)
    keys = [(case.label, method.label) for case in study.cases for method in case.methods]
    return {
        key: {
            metric: np.concatenate([part[metric] for part in parts[key]])
            for metric in parts[key][0]
        }
        for key in keys
        if key in parts
    }


@contextmanager
def workers(count: int | None, scheduler: str | None) -> Iterator[Executor]:
    if not scheduler:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already fill the cores
        with pool_of(count, __name__) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install motetrack with its `dask` extra"
        ) from None
    try:
        client = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]


def _load(case: Case, method: Method | None, seed: int) -> Scenario:
    settings = {**case.settings, **(method.settings if method else {})}
    if method and method.tracker == FIRMWARE:
        settings["tracker.selector"] = method.selector
    elif method and "tracker.active" in method.settings:
        del settings["tracker.active"]
    return load(case.scenario, seed=seed, overrides=settings)


def _digest(task: Task) -> str:
    """Changes with the task, the scenario's files, and the code."""
    scenario = _load(task.case, None, task.seeds[0])
    inputs = [
        (path.name, path.stat().st_size, path.stat().st_mtime_ns)
        for path in scenario.inputs
        if is_there(path)
    ]
    return hashlib.sha256(repr((task, inputs, _code_id())).encode()).hexdigest()[:20]


@cache
def _code_id() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return source_id() + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _write(path: Path, results: dict[str, Samples]) -> None:
    content = io.BytesIO()
    arrays = {
        f"{label}|{metric}": values
        for label, samples in results.items()
        for metric, values in samples.items()
    }
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())


def _read(path: Path) -> dict[str, Samples]:
    results: dict[str, Samples] = defaultdict(dict)
    with np.load(path) as arrays:
        for name in arrays:
            label, _, metric = name.partition("|")
            results[label][metric] = arrays[name]
    return results
