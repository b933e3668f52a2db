"""The study that a scenario, methods and sweeps make: a case for each point of the sweeps."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ...scenario import Scenario
from ...scenario.loading import assemble
from ...scenario.settings.tracking import Tracker
from ..design import FIRMWARE, Case, Method, Study
from .methods import Offer, Wanted, label_of, offer_of

OF_THE_MOTES = ("radio", "faults", "board", "sink", "battery")  # floats have little of these
_RUNS = 100
_ALL_RUNS = 1_000_000


def own_study(
    source: str | Path,
    methods: Mapping[str, Wanted],
    sweeps: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
    baselines: Sequence[str],
) -> Study:
    scenario = assemble(source, None, {}, with_log=True)
    where = str(scenario.path.resolve()) if Path(source).exists() else str(source)
    values = [*overrides.values(), *(value for own in sweeps.values() for value in own)]
    points = [dict(zip(sweeps, own, strict=True)) for own in product(*sweeps.values())]
    chosen = [dict(methods) or _usual_method(scenario, {**overrides, **own}) for own in points]
    for name in baselines:
        if "+" not in name and name not in methods:
            raise InputError(f"the baseline {name} is none of the methods: {', '.join(chosen[0])}")
        for own in chosen:
            own.setdefault(name, name)
    wanted = {label: method for own in chosen for label, method in own.items()}
    offers = {label: offer_of(label, method, values, scenario) for label, method in wanted.items()}
    parameters = _parameters([*overrides, *sweeps], list(offers.values()))
    cases = {}
    for point, own in zip(points, chosen, strict=True):
        changed = {**overrides, **point}
        label = ", ".join(f"{key}={value}" for key, value in point.items()) or scenario.name
        cases[label] = Case(
            label,
            where,
            {key: value for key, value in changed.items() if key not in parameters},
            tuple(_method(offers[name], changed) for name in own),
            measures=("costs",),
            swept=point,
        )
    notes = [note for own in offers.values() for note in own.notes]
    for case in cases.values():
        notes += _notes_on(
            assemble(source, None, case.settings, True) if case.settings else scenario
        )
    notes = list(dict.fromkeys(notes))
    return Study(scenario.name, tuple(cases.values()), _RUNS, _ALL_RUNS, notes=tuple(notes))


def labelled(methods: Sequence[Wanted] | Mapping[str, Wanted]) -> dict[str, Wanted]:
    if isinstance(methods, Mapping):
        return dict(methods)
    found: dict[str, Wanted] = {}
    for own in [methods] if isinstance(methods, str) else methods:
        if found.setdefault(label := label_of(own), own) != own:
            raise InputError(f"methods: two are called {label}; name each, in a dict")
    return found


def _notes_on(scenario: Scenario) -> list[str]:
    unheeded = (
        "a study's errors count every snapshot, whereas `run` leaves out the first "
        f"{scenario.score_after:g} s, by score_after"
    )
    return [*scenario.notes, *[unheeded] * (scenario.score_after > 0)]


def _usual_method(scenario: Scenario, changed: Mapping[str, Any]) -> dict[str, Wanted]:
    selector = changed.get("tracker.selector", scenario.settings.tracker.selector)
    needs_motes = scenario.has_several_targets or any(k.startswith(OF_THE_MOTES) for k in changed)
    tracker = FIRMWARE if needs_motes else "ekf"
    if scenario.selector and "tracker.selector" not in changed:  # the very file that `run` takes
        return {f"{tracker}+{selector}": (tracker, str(scenario.selector.path))}
    return {f"{tracker}+{selector}": f"{tracker}+{selector}"}


def _is_setting(key: str) -> bool:
    role, _, name = key.partition(".")
    return role != "selector" and (role != "tracker" or name in Tracker.model_fields)


def _parameters(keys: Sequence[str], offers: Sequence[Offer]) -> set[str]:
    """The keys that are not the scenario's. A misspelt setting is left for it to refuse."""
    found = set()
    for key in (key for key in keys if not _is_setting(key)):
        role, _, name = key.partition(".")
        is_no_setting = not difflib.get_close_matches(name, Tracker.model_fields, cutoff=0.8)
        names = [n for own in offers if role in own.keywords for n in own.keywords[role].names]
        if any(own.takes(key, False) for own in offers):
            found.add(key)
        elif (
            role == "selector"
            or any(role in own.method.code for own in offers)
            or (names and is_no_setting)
        ):
            known = ", ".join(dict.fromkeys(f"{role}.{own}" for own in names)) or "none"
            raise InputError(f"{key}: no method's {role} takes that keyword. They take: {known}")
    return found


def _method(offer: Offer, changed: Mapping[str, Any]) -> Method:
    taken = {key: value for key, value in changed.items() if offer.takes(key, _is_setting(key))}
    return replace(offer.with_parameters(taken), is_own=True)
