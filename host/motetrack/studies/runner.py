"""Split a study into tasks that depend on nothing but the study; run them anywhere; keep each."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from motetrack_hil.errors import InputError, MoteError

from ..common.workers import main_hidden, pool_of
from ..common.writing import make_folder
from ..scenario import Scenario, load
from . import batch, resuming
from .design import FIRMWARE, Case, Method, OneRun, Samples, Study, Table
from .own import watching
from .own.methods import made, on_motes
from .resuming import Part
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
    inputs: str  # a digest of the scenario's files


def tasks_of(study: Study, first_seed: int) -> list[Task]:
    tasks = []
    for case in study.cases:
        scenario = _load(case, None, first_seed)
        nodes, inputs = len(scenario.site), resuming.inputs_digest(scenario)
        for method in (m for m in case.methods if m.settings or m.tracker == FIRMWARE):
            with on_motes(method) as here:
                _load(case, here, first_seed)  # a bad setting is refused before any work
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
            seeds = range(first_seed, first_seed + runs)
            for group, at in product(_groups(methods), range(0, runs, step)):
                tasks.append(Task(replace(case, methods=()), group, seeds[at : at + step], inputs))
    return tasks


def _groups(methods: tuple[Method, ...]) -> list[tuple[Method, ...]]:
    """One with a user's code or parameters is alone, so that changing it costs only its runs."""
    alone = [m for m in methods if m.is_own and (m.code or m.options or m.selector_options)]
    rest = tuple(method for method in methods if method not in alone)
    return [rest] * bool(rest) + [(method,) for method in alone]


def perform(task: Task) -> Part:
    scenarios = [_load(task.case, None, seed) for seed in task.seeds]
    if resuming.inputs_digest(scenarios[0]) != task.inputs:
        raise InputError(
            f"{scenarios[0].path} or a file of it changed during the study, or differs on a worker"
        )
    world = cache(lambda: batch.World(scenarios, task.case.draws_start))
    case, results = task.case, []
    read: dict[str, str] = {}
    for method in task.methods:
        if method.tracker == FIRMWARE:
            with on_motes(method) as here:
                samples = _stack(batch.run_firmware(_load(case, here, seed)) for seed in task.seeds)
        elif method.tracker in _RUN_BY_RUN:
            samples = _stack(
                _RUN_BY_RUN[method.tracker](s, method.selector, **method.options) for s in scenarios
            )
        else:
            setup = world().setup(_load(task.case, method, task.seeds[0]))
            if "tracker.active" in method.settings:  # a study may go below the firmware's two
                setup = replace(setup, active=method.settings["tracker.active"])
            with made(method, setup, read) as (tracker, selector):
                samples = batch.run_float(
                    world(), setup, tracker, selector, case.measures, case.bound_accel_sigma
                )
        results.append(samples)
    return Part(results, resuming.code_digest(), read)


def _stack(runs: Iterable[OneRun]) -> Samples:
    each = list(runs)
    return {name: np.array([run[name] for run in each], dtype=float) for name in each[0]}


class Work:
    """Finished tasks are stored under `kept`, and a later study takes them from there. Tasks that
    are alike, as a baseline's are in a sweep of another method's parameter, are done once."""

    def __init__(self, tasks: list[Task], kept: Path | None) -> None:
        self._kept = kept
        self._digests = [(task, _digest(task)) for task in tasks]
        self.tasks = {digest: task for task, digest in self._digests}
        self.done: dict[str, Part] = {}
        if kept:
            make_folder(kept)
            digest_of = cache(watching.digest_of)
            for digest, task in self.tasks.items():
                part = resuming.read(kept / f"{digest}.npz")
                is_whole = part and len(part.results) == len(task.methods)
                if part and is_whole and part.holds(_place(task), digest_of):
                    self.done[digest] = part

    def finish(self, executor: Executor, on_done: Callable[[int], None]) -> None:
        pending = {}
        try:
            with main_hidden():
                for digest in (digest for digest in self.tasks if digest not in self.done):
                    pending[executor.submit(perform, self.tasks[digest])] = digest
            for future in as_completed(pending):
                digest = pending[future]
                self.done[digest] = future.result()._replace(place=_place(self.tasks[digest]))
                if self._kept:
                    resuming.write(self._kept / f"{digest}.npz", self.done[digest])
                on_done(len(self.done))
        except BrokenExecutor:
            raise MoteError("a worker died: it was killed, or ran out of memory") from None
        finally:
            for future in pending:
                future.cancel()

    def notes(self) -> Iterator[str]:
        """Of figures that may rest on other code or data than the study's."""
        if any(part.code != resuming.code_digest() for part in self.done.values()):
            yield (
                "the workers' motetrack, NumPy or SciPy is not the same as this one, so their "
                "parts will not be resumed"
            )
        read = Counter(name for name, _ in {i for p in self.done.values() for i in p.read.items()})
        for name in sorted(name for name, versions in read.items() if versions > 1):
            yield f"{name} changed during the study, or differs among workers; run the study again"

    def table(self, study: Study) -> Table:
        parts: dict[tuple[str, str], list[Samples]] = defaultdict(list)
        for task, digest in self._digests:
            for method, samples in zip(task.methods, self.done[digest].results, strict=True):
                parts[task.case.label, method.label].append(samples)
        keys = [(case.label, method.label) for case in study.cases for method in case.methods]
        return {
            key: {name: np.concatenate([own[name] for own in parts[key]]) for name in parts[key][0]}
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
        if method.selector_file:
            settings["selector"] = dict(method.selector_options)
    elif method and "tracker.active" in method.settings:
        del settings["tracker.active"]
    return load(case.scenario, seed=seed, overrides=settings)


def _place(task: Task) -> str:
    codes = (code for method in task.methods for code in method.code.values())
    return repr([str(path) for code in codes for path in (Path.cwd(), *code.files)])


def _digest(task: Task) -> str:
    case = replace(task.case, label="", scenario="", methods=(), swept={})
    described = repr((case, task.methods, task.seeds, task.inputs, resuming.code_digest()))
    return hashlib.sha256(described.encode()).hexdigest()[:20]
