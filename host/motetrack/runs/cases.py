"""A site as plain settings, which can be written out, and shrunk while it still fails."""

import copy
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from motetrack_hil.errors import InputError

from ..common.writing import write_atomically, write_csv
from ..scenario import Scenario, load

_OPTIONAL = {
    "": ("sink", "health", "battery"),
    "radio": ("loss", "fade_margin_db", "range"),
    "sensor": ("clutter", "driver"),
    "tracker": ("area", "election", "accuracy", "min_period", "selector"),
}
_LEAST_PERIODS = 4


@dataclass(frozen=True)
class Case:
    settings: dict[str, Any]  # as in a scenario file
    nodes: dict[str, list[float]] = field(default_factory=dict)  # none if it has a `field`

    @classmethod
    def of(cls, scenario: Scenario) -> "Case":
        """Of one that needs no other file."""
        return cls(scenario.settings.model_dump(mode="json", exclude_unset=True, exclude_none=True))

    def write(self, folder: Path) -> Path:
        settings = self.settings
        if self.nodes:
            settings = settings | {"files": {"nodes": "nodes.csv"}}
            rows = [[name, *place] for name, place in self.nodes.items()]
            write_csv(folder / "nodes.csv", ["node", "x", "y"], rows)
        write_atomically(folder / "scenario.toml", tomli_w.dumps(settings))
        return folder / "scenario.toml"

    def load(self) -> Scenario:
        with tempfile.TemporaryDirectory() as folder:
            return load(self.write(Path(folder)))


def shrink(case: Case, fails: Callable[[Scenario], bool]) -> Case:
    """Leave out one thing after another, for as long as the rest still `fails`."""

    def still_fails(smaller: Case) -> bool:
        try:
            return fails(smaller.load())
        except InputError:  # such as a fault that names a mote which has gone
            return False

    while True:
        before = case
        for cut in list(_cuts(case)):
            if (smaller := cut(case)) != case and still_fails(smaller):
                case = smaller
        if case == before:
            return case


def _cuts(case: Case) -> Iterator[Callable[[Case], Case]]:
    """Time first, since that makes every later try cheaper."""
    settings = case.settings
    yield from (partial(_shortened, share=share) for share in (0.5, 0.75, 0.9))
    named = {name: tuple(settings.get(name, ())) for name in ("faults", "targets")}
    for table, keys in (named | _OPTIONAL).items():
        yield from (partial(_without, table=table, key=key) for key in keys)
    yield from (partial(_without_node, gone=name) for name in reversed(case.nodes))


def _without_node(case: Case, gone: str) -> Case:
    return replace(case, nodes={name: at for name, at in case.nodes.items() if name != gone})


def _shortened(case: Case, share: float) -> Case:
    period = case.settings["period"]
    periods = max(_LEAST_PERIODS, int(share * case.settings["duration"] / period))
    return replace(case, settings=case.settings | {"duration": periods * period})


def _without(case: Case, table: str, key: str) -> Case:
    settings = copy.deepcopy(case.settings)
    (settings.get(table, {}) if table else settings).pop(key, None)
    return replace(case, settings=settings)
