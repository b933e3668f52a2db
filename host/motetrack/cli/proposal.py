"""The layout that `plan` proposes, as a nodes.csv and as the site that it makes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.loading import assemble
from ..scenario.site_writer import nodes_text
from ..siting.field import field_of
from ..siting.placing import Layout

# What one mote's calibration found says nothing of another's.
_OWN_COLUMNS = ("lat", "lon", "bearing_offset_deg", "mounting_deg", "range_offset", "rssi_at_1m")
_STAND_INS = {"field": {"nodes": 12, "width": 10.0, "height": 10.0}}


def nodes_file_in(folder: Path) -> Path | None:
    """In any form, since a new nodes.csv would also take the place of a nodes.xlsx."""
    return next(folder.glob("[Nn][Oo][Dd][Ee][Ss].*"), None)


def load_unplaced(source: str, seed: int | None, given: Mapping[str, Any]) -> Scenario:
    """A site may have no nodes yet, if it has an area."""
    try:
        return assemble(source, seed, given, False)
    except InputError:
        path = Path(source)
        if not path.exists() or nodes_file_in(path if path.is_dir() else path.parent):
            raise
    site = assemble(source, seed, _STAND_INS | dict(given), False)
    if not site.settings.tracker.area:
        raise InputError(f"{site.path}: with no nodes.csv, give tracker.area to place motes in")
    return site


def proposed_nodes(site: Scenario, layout: Layout) -> str:
    """Like the site's first mote. They take its motes' names, and then numbers."""
    motes, sensor, old = len(layout.position), site.settings.sensor, site.site
    names = [] if site.settings.field else old.names
    if sink := site.settings.sink:
        names = list(dict.fromkeys([str(sink.node), *names]))
    numbers = (name for name in map(str, count(1)) if name not in names)
    names = [*names, *islice(numbers, motes)][:motes]
    columns = dict(zip("xy", layout.position.T, strict=True))
    columns |= {
        name: np.full(motes, values[0])
        for name, values in old.columns.items()
        if name not in (*columns, *_OWN_COLUMNS)
    }
    if old.anchor:
        lon, lat = old.anchor.to_lon_lat(layout.position).round(8).T
        columns |= {"lat": lat, "lon": lon}
    if old.half_view[0] < np.pi:
        turn = -1 if sensor.bearing_convention == "compass" else 1
        mounting_deg = turn * (np.degrees(layout.facing) + sensor.bearing_offset_deg)
        columns["mounting_deg"] = (mounting_deg.round(3) + 180) % 360 - 180
    new = replace(old, names=names, columns=columns, fittings=old.fittings[:1] * motes)
    return nodes_text(replace(site, site=new), {})


def with_nodes(
    site: Scenario, nodes: Path, seed: int | None, given: Mapping[str, Any]
) -> tuple[Scenario, dict[str, Any]]:
    """As `run` would load it, and the overrides for that. It keeps the field that was planned."""
    unset = ["field", "files.sheet", "files.encoding", "files.decimal"]
    unset += ["sink.at"] * bool(site.settings.sink)
    overrides = {key: value for key, value in given.items() if not key.startswith("field.")}
    overrides |= dict.fromkeys(unset) | {"files.nodes": str(nodes)}
    placed = assemble(site.path, seed, overrides, False)
    tracker = placed.settings.tracker.model_copy(update={"area": field_of(site).corners.tolist()})
    settings = placed.settings.model_copy(update={"tracker": tracker})
    return replace(placed, settings=settings, notes=(*placed.notes, *_notes(site))), overrides


def _notes(site: Scenario) -> Iterator[str]:
    old = site.site
    fitted = old.sensors.fitted
    if len({own.driver for own in old.fittings}) > 1 or (fitted != fitted[0]).any():
        yield f"the site's motes differ; all that are proposed are like {old.names[0]}"
    if old.anchor and not site.settings.files.origin:
        yield (
            "the proposed x and y are metres from the first node's old place; to keep the site on "
            f"the globe, set files.origin = {list(old.anchor)}"
        )
