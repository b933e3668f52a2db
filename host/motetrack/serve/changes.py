"""A change of settings: what may be in it, and what it does."""

import re
from typing import Any

import numpy as np
from pydantic import Field

from motetrack_hil.errors import InputError

from ..common.writing import CannotWrite
from ..scenario import Scenario
from ..scenario.settings import NodeSensor, Table
from ..scenario.settings.tracking import is_selector_file

# A request must not make the server read a file. Only tracker.selector could name one.
OPEN_KEYS = (
    *("period", "tracker.", "selector.", "radio.", "sink.", "health.", "sensor.target_height"),
    *(f"sensor.{name}" for name in NodeSensor.model_fields),
)
PLACE_COLUMNS = ("x", "y", "z", "lat", "lon")
_MOST_EXTENTS = 3  # outside the site, beyond which a place is a slip of the finger


class Refusal(InputError):
    """It says which setting is at fault, so that a form can show it there."""

    def __init__(self, cause: str, key: str | None = None, node: str | None = None) -> None:
        super().__init__(cause)
        self.key, self.node = key, node


class Change(Table):
    """None restores a key's default. With nothing in it, it sends the files as they are now."""

    set: dict[str, Any] = Field({}, max_length=100)
    nodes: dict[str, dict[str, float | None]] = Field({})

    def __bool__(self) -> bool:
        return bool(self.set or self.nodes)

    def __or__(self, later: "Change") -> "Change":
        nodes = {name: self.nodes.get(name, {}) | own for name, own in later.nodes.items()}
        return Change(set=self.set | later.set, nodes=self.nodes | nodes)

    def among(self, names: list[str]) -> "Change":
        """Without the motes that have been retired meanwhile."""
        nodes = {name: own for name, own in self.nodes.items() if name in names}
        return Change(set=self.set, nodes=nodes)

    def without(self, key: str, node: str | None) -> "Change":
        if node is None:
            return Change(set=_without(self.set, key), nodes=self.nodes)
        nodes = self.nodes | {node: _without(self.nodes.get(node, {}), key)}
        return Change(set=self.set, nodes={name: own for name, own in nodes.items() if own})


def _without(values: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: own for name, own in values.items() if name != key}


def in_files_terms(change: Change, scenario: Scenario) -> Change:
    """With each node's name as the site spells it, and its place as nodes.csv has places."""
    if closed := [key for key in change.set if not key.startswith(OPEN_KEYS)]:
        raise Refusal(
            f"{closed[0][:60]}: only period and the keys of tracker, radio, sink, health and "
            "a sensor's calibration can be changed here"
        )
    chosen = change.set.get("tracker.selector")
    if is_selector_file(chosen) and chosen != scenario.settings.tracker.selector:
        raise Refusal(
            "tracker.selector: a selector's file is code, so it cannot be chosen here. Name it in "
            "the scenario, and flash the boards"
        )
    site, nodes = scenario.site, {}
    for given, values in change.nodes.items():
        node = site.index_of(given[:200], "nodes")
        name = site.names[node]
        nodes[name] = as_row(scenario, name, values, site.position[node].tolist())
    return Change(set=change.set, nodes={name: own for name, own in nodes.items() if own})


def as_row(
    scenario: Scenario, name: str, values: dict[str, float | None], old_place: list[float] | None
) -> dict[str, float | None]:
    site = scenario.site
    for key, value in values.items():
        is_known = key in (*PLACE_COLUMNS, *NodeSensor.model_fields)
        if not is_known or (key in ("lat", "lon") and not site.anchor):
            raise Refusal(f"{name[:40]} has no {key[:40]!r} to change", key, name)
        if value is None and key in ("x", "y", "lat", "lon"):
            raise Refusal(f"{key}: a mote needs its place", key, name)
    row = dict(values)
    if site.anchor and row.keys() & {"x", "y"}:
        x, y = (row.pop(key, old) for key, old in zip("xy", old_place or (0, 0), strict=True))
        lon, lat = site.anchor.to_lon_lat(np.array([[x, y]]))[0].round(9).tolist()
        row |= {"lat": lat, "lon": lon}
    return row


def check_places(old: Scenario, new: Scenario, rows: dict[str, Any]) -> None:
    low, high = old.site.position.min(axis=0), old.site.position.max(axis=0)
    extent_m = float(old.site.span_m.max())
    for name in (name for name, row in rows.items() if row):
        node = new.site.index_of(name, "nodes")
        place = new.site.position[node]
        outside_m = np.append(np.maximum(low - place, place - high), abs(rows[name].get("z") or 0))
        if outside_m.max() > _MOST_EXTENTS * extent_m:
            keys = ("lon", "lat", "z") if new.site.anchor else ("x", "y", "z")
            raise Refusal(
                f"that puts {name} {outside_m.max():,.0f} m outside a site that is {extent_m:.3g} "
                "m across; places are in " + ("degrees" if new.site.anchor else "metres"),
                keys[outside_m.argmax()],
                name,
            )


def reworded(error: InputError, change: Change) -> InputError:
    """For someone at the page, who has given no option and named no file."""
    if isinstance(error, Refusal | CannotWrite):
        return error
    cause = re.sub(
        r"^(--set |.*?\.(toml|csv|xlsx|jsonl?|tsv|txt|gz)(, line \d+)?: )", "", str(error)
    )
    asked = [(key, None) for key in change.set]
    asked += [(key, name) for name, own in change.nodes.items() for key in own]  # type: ignore[misc]
    named = [pair for pair in asked if re.search(rf"(?<![\w.]){re.escape(pair[0])}\b", cause)]
    return Refusal(cause, *(named or asked if len(named or asked) == 1 else [(None, None)])[0])


def value_of(scenario: Scenario, key: str, node: str | None = None) -> Any:
    """None where it is not set."""
    if node is None and key.startswith("selector."):
        parameters = scenario.selector.parameters if scenario.selector else {}
        return parameters.get(key.removeprefix("selector."))
    if node is None:
        own: Any = scenario.settings
        for name in key.split("."):
            own = getattr(own, name, None)
        return own
    site = scenario.site
    if node not in site.names or key not in site.columns:
        return None
    value = float(site.columns[key][site.names.index(node)])
    return None if np.isnan(value) else value


def places_in(change: Change, new: Scenario) -> dict[str, list[float]]:
    """In metres, of the motes that it changes."""
    places = zip(new.site.names, new.site.position.round(3).tolist(), strict=True)
    return {name: place for name, place in places if name in change.nodes}


def edits_in(change: Change, old: Scenario, new: Scenario) -> list[dict[str, Any]]:
    """Old beside new."""
    keys: list[tuple[str, str | None]] = [(key, None) for key in change.set]
    keys += [(key, name) for name, own in change.nodes.items() for key in own]
    return [
        {"key": key, "node": node, "old": value_of(old, key, node), "new": value_of(new, key, node)}
        for key, node in keys
    ]
