"""A site as a scenario.toml and a nodes.csv, for commands that make new folders."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import tomli_w

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..common.writing import as_text, csv_text, make_folder, write_atomically
from ..tables.text_file import read_text
from .fittings import FITTING_COLUMNS, site_fitting
from .scenario import Scenario

FOLDER_FILES = ("scenario.toml", "nodes.csv", "measurements.csv", "truth.csv")
_PACKED = "\n# The selector's file: "


def claim_folder(folder: Path) -> None:
    if taken := [name for name in FOLDER_FILES if (folder / name).exists()]:
        raise InputError(f"{folder} already holds a {taken[0]}; name a new folder")
    make_folder(folder)


def write_site(
    scenario: Scenario, folder: Path, changes: Mapping[str, Floats], keep_start: bool
) -> None:
    """`changes` are columns of nodes.csv; their NaNs leave a node's setting as it was."""
    claim_folder(folder)
    if own := scenario.selector:
        if (copy := folder / own.path.name).exists() and read_text(copy) != own.text:
            raise InputError(f"{folder} already holds another {copy.name}; name a new folder")
        write_atomically(copy, own.text)
    write_atomically(folder / "scenario.toml", scenario_text(scenario, keep_start))
    write_atomically(folder / "nodes.csv", nodes_text(scenario, changes))


def scenario_text(scenario: Scenario, keep_start: bool) -> str:
    dropped = dict.fromkeys(("field", "target", "duration", "faults", "files"), True)
    settings = scenario.settings.model_dump(exclude_unset=True, exclude_none=True, exclude=dropped)
    tracker = settings.setdefault("tracker", {})
    tracker["max_speed"] = scenario.max_speed
    if scenario.selector:  # its copy is beside this text
        tracker["selector"] = scenario.selector.path.name
    lineup = scenario.lineup
    if lineup.is_joint and not lineup.labels:  # the default may be another for a log
        tracker["serves"] = "all"
    if scenario.lineup.is_unlabelled:
        tracker["tracks"] = len(lineup)
        settings.setdefault("sensor", {})["labelled"] = False
    for name in lineup.labels:
        settings.setdefault("targets", {}).setdefault(name, {})
    for target in settings.get("targets", {}).values():
        target.pop("path", None)
    if not keep_start:
        for table in (tracker, *settings.get("targets", {}).values()):
            table.pop("start", None)
        tracker.pop("start_sigma", None)
    settings.get("sink", {}).pop("at", None)
    if plan := settings.get("floor_plan"):
        plan["image"] = str((scenario.path.parent / plan["image"]).resolve())
    if anchor := scenario.site.anchor:
        settings["files"] = {"origin": list(anchor)}
    return tomli_w.dumps(settings)


def packed_text(scenario: Scenario) -> str:
    """For a history, which keeps one text: a selector's file follows the scenario as a comment."""
    own = scenario.selector
    packed = f"{_PACKED}{json.dumps([own.path.name, own.text])}\n" if own else ""
    return scenario_text(scenario, keep_start=False) + packed


def unpack_text(packed: str, folder: Path) -> None:
    text, _, selector = packed.partition(_PACKED)
    write_atomically(folder / "scenario.toml", text)
    if selector:
        name, source = json.loads(selector)
        write_atomically(folder / Path(name).name, source)


def nodes_text(scenario: Scenario, changes: Mapping[str, Floats]) -> str:
    columns = dict(scenario.site.columns)
    for name, values in changes.items():
        columns[name] = np.where(np.isnan(values), columns.get(name, np.nan), values)
    fittings = scenario.site.fittings
    differ = any(own != site_fitting(scenario.settings.sensor) for own in fittings)
    rows = (
        (
            as_text(name),
            *(
                "" if np.isnan(values[node]) else repr(float(values[node]))
                for values in columns.values()
            ),
            *fittings[node].cells() * differ,
        )
        for node, name in enumerate(scenario.site.names)
    )
    return csv_text([("node", *columns, *FITTING_COLUMNS * differ), *rows])
