"""A study from its arguments to its results, for the command and for `motetrack.study` alike."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil.errors import InputError

from ..report.files import make_writable_folder
from . import outputs, runner, tables
from .design import Study
from .notes import notes_on
from .own.cases import labelled, own_study
from .own.methods import Wanted
from .papers import STUDIES
from .result import StudyResult

Progress = Callable[[str, int], AbstractContextManager[Callable[[float], None]]]


def design_of(
    source: str | Path,
    methods: Sequence[Wanted] | Mapping[str, Wanted],
    sweeps: Mapping[str, Any],
    overrides: Mapping[str, Any],
    baselines: Sequence[str],
    runs: int | None,
    firmware_runs: int | None,
) -> Study:
    overrides = {key: _plain(key, own) for key, own in overrides.items()}
    if source in STUDIES and not methods and not sweeps:
        study = STUDIES[str(source)]()
        cases = tuple(replace(own, settings={**own.settings, **overrides}) for own in study.cases)
        known = {method.label: None for case in cases for method in case.methods}
        for name in (name for name in baselines if name not in known):
            raise InputError(f"the baseline {name} is none of the methods: {'; '.join(known)}")
        study = replace(study, cases=cases)
    else:
        values = {key: _values(key, own) for key, own in sweeps.items()}
        study = own_study(source, labelled(methods), values, overrides, baselines)
    unheeded = ("setting seed has no effect on a study; --seed gives its first run's",)
    return replace(
        study,
        notes=study.notes + unheeded * ("seed" in overrides),
        runs=runs or study.runs,
        firmware_runs=study.firmware_runs if firmware_runs is None else firmware_runs,
        baselines=tuple(dict.fromkeys(baselines)),
    )


def _values(key: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not np.iterable(given) or not (values := list(given)):
        raise InputError(f"sweep: {key} needs a list of values, as in [3, 5, 8]")
    return [_plain(key, own) for own in values]


def _plain(key: str, value: Any) -> Any:
    """As TOML would give it. Of any other object, a resumed study could not tell a change."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(key, own) for own in value]
    if isinstance(value, Mapping):
        return {name: _plain(key, own) for name, own in value.items()}
    if value is None or isinstance(value, int | float | str | date | time):
        return value
    if isinstance(value, Path):
        return str(value)
    raise InputError(f"{key}: give numbers, text or lists of those, not {type(value).__name__}")


def conduct(
    study: Study,
    first_seed: int,
    out: Path | None,
    figure_formats: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress = lambda label, total: nullcontext(lambda done: None),
) -> tuple[StudyResult, outputs.Finished]:
    formats = outputs.formats_of(figure_formats)
    if not (tasks := runner.tasks_of(study, first_seed)):
        raise InputError("--firmware-runs 0 leaves nothing to run")
    if out:
        make_writable_folder(out)
    work = runner.Work(tasks, out and out / "finished")
    resumed, notes = len(work.done), []
    if resumed:
        notes.append(
            f"resumed: {resumed} of {len(work.tasks)} parts were finished in {out}, from the same "
            "code and files" + ", so nothing was computed" * (resumed == len(work.tasks))
        )
    if resumed < len(work.tasks):
        with (
            runner.workers(jobs, scheduler) as executor,
            progress(study.name, len(work.tasks)) as advance_to,
        ):
            work.finish(executor, advance_to)
    table = work.table(study)
    finished = outputs.Finished(
        study,
        table,
        first_seed,
        tables.results(study, table),
        tables.runs(study, table, first_seed),
        tables.paired(study, table, study.baselines),
        study.judge(table),
        [*notes_on(study, table), *work.notes()],
    )
    if out:
        outputs.write_study(finished, out, formats)
    result = StudyResult(
        finished.results,
        finished.runs,
        finished.paired,
        [claim._asdict() for claim in finished.claims],
        notes + finished.notes,
        resumed / len(work.tasks),
        finished,
    )
    return result, finished
