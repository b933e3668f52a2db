"""What a reader of a user's own study should know before trusting its figures."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from .design import FIRMWARE, Method, Samples, Study, Table
from .own.cases import OF_THE_MOTES


def notes_on(study: Study, table: Table) -> list[str]:
    return [
        *study.notes,
        *_unfelt_sweeps(study, table),
        *dict.fromkeys(_unfelt_radio(study)),
        *_missing_estimates(study, table),
        *dict.fromkeys(_unequal_runs(study, table)),
    ]


def _unfelt_sweeps(study: Study, table: Table) -> Iterator[str]:
    """Judged by the figures themselves, so that no cause is missed."""
    for key in study.cases[0].swept:
        groups: dict[tuple[str, str], list[Samples]] = defaultdict(list)
        methods = {}
        for case in study.cases:
            others = repr([value for name, value in case.swept.items() if name != key])
            for method in (own for own in case.methods if (case.label, own.label) in table):
                groups[method.label, others].append(table[case.label, method.label])
                methods[method.label] = method
        for label, method in methods.items():
            compared = [own for (name, _), own in groups.items() if name == label and own[1:]]
            if compared and all(_are_equal(own[0], other) for own in compared for other in own):
                yield f"{key} has no effect on {label}{_cause(key, method)}"


def _unfelt_radio(study: Study) -> Iterator[str]:
    """As given by `--set`, which leaves no other figures to compare with."""
    for case in study.cases:
        keys = [key for key in case.settings if key.startswith("radio.") and key not in case.swept]
        for key, method in product(keys, case.methods):
            if method.is_own and method.tracker != FIRMWARE:
                yield f"{key} has no effect on {method.label}{_cause(key, method)}"


def _unequal_runs(study: Study, table: Table) -> Iterator[str]:
    """Their difference is then not that of their two rows."""
    counts = {key: len(next(iter(samples.values()))) for key, samples in table.items()}
    for ((case, method), runs), baseline in product(counts.items(), study.baselines):
        if (others := counts.get((case, baseline), runs)) != runs:
            yield (
                f"{method} has {runs} runs and {baseline} has {others}, so their difference is "
                f"over the first {min(runs, others)} alone"
            )


def _are_equal(one: Samples, other: Samples) -> bool:
    return one.keys() == other.keys() and all(
        np.array_equal(one[name], other[name], equal_nan=True) for name in one
    )


def _cause(key: str, method: Method) -> str:
    role, _, name = key.partition(".")
    if key.startswith(OF_THE_MOTES) and method.tracker != FIRMWARE:
        return ": a float method has a perfect radio, and no motes. A firmware method feels it"
    if role == "selector" and name not in method.selector_options:
        return ", which does not take it"
    return ": its figures are the same for each value"


def _missing_estimates(study: Study, table: Table) -> Iterator[str]:
    """A method that gives up where it is hard would otherwise look the better for it."""
    for case in study.cases:
        for method in (own for own in case.methods if own.is_own):
            error = table.get((case.label, method.label), {}).get("error")
            if error is None:
                continue
            share, has_lost_run = np.isnan(error).mean(), np.isnan(error).all(axis=1).any()
            if has_lost_run or share >= _least_share(method):
                yield (
                    f"{case.label}: {method.label} has no estimate at {100 * share:.3g}% of the "
                    "snapshots, and its errors leave those out"
                )


def _least_share(method: Method) -> float:
    """Motes miss the odd snapshot, which the column `estimated` counts."""
    return 0.05 if method.tracker == FIRMWARE else 1e-12
