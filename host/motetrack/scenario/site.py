"""The motes: their names, places and sensors."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats
from ..reference.sensors import BEARING, RANGE, Sensors, wrap
from ..tables.columns import Columns, clean_name, read_columns
from .fittings import FITTING_COLUMNS, Fitting, kinds_of, read_fittings, site_fitting
from .places import POSITION_COLUMNS, Anchor, look_like_degrees, read_positions
from .settings import KINDS, MAX_NODES, Files, NodeName, NodeSensor, RandomField, Sensor
from .toml_file import explain

_LONE_WIDTH_M = 20.0  # stands for the width of a site that has one node and no reach


class Enrolment(NamedTuple):
    """Of a mote's board, as in provision/register.py."""

    number: int
    slot: int
    generation: int = 0


@dataclass(frozen=True)
class Site:
    names: list[str]
    sensors: Sensors
    columns: dict[str, Floats]  # the numbers of nodes.csv; NaN where a cell is blank
    fittings: list[Fitting]
    anchor: Anchor | None = None
    enrolled: list[Enrolment] | None = None  # this and the next only for real boards
    kept_layout: Floats | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def position(self) -> Floats:
        return self.sensors.position

    @cached_property
    def enrolments(self) -> list[Enrolment]:
        return self.enrolled or [Enrolment(row + 1, row) for row in range(len(self))]

    @cached_property
    def index_by_number(self) -> dict[int, int]:
        return {own.number: index for index, own in enumerate(self.enrolments)}

    @property
    def layout(self) -> Floats:
        """The places that the motes' common settings are worked out for."""
        return self.position if self.kept_layout is None else self.kept_layout

    @cached_property
    def span_m(self) -> Floats:
        """Along x and y: between its nodes, or what a lone one can sense."""
        if len(self) > 1:
            return np.ptp(self.layout, axis=0)
        reach_m = float(self.sensors.reach[0])
        return np.full(2, 2 * reach_m if np.isfinite(reach_m) else _LONE_WIDTH_M)

    @property
    def fixes_alone(self) -> bool:
        """Whether each node reads both a range and a bearing."""
        return bool(self.sensors.fitted[:, [BEARING, RANGE]].all())

    @cached_property
    def has_lone_node(self) -> bool:
        """Whether any node stands beyond the reach of every other."""
        from scipy.spatial import KDTree

        if not np.isfinite(self.sensors.reach).all():
            return False
        apart_m = KDTree(self.position).query(self.position, 2)[0][:, 1]
        return bool((apart_m > self.sensors.reach).any())

    @cached_property
    def half_view(self) -> Floats:
        """How far each sensor sees to either side of where it points, in radians."""
        return np.radians([own.part.half_view_deg if own.part else 180 for own in self.fittings])

    @cached_property
    def uses_pans(self) -> Bools:
        return np.array([bool(own.part and own.part.uses_pans) for own in self.fittings])

    def setting(self, name: str, sensor: Sensor) -> Floats:
        return _per_node(name, sensor, self.columns, len(self))

    def index_of(self, name: NodeName, asked_by: str) -> int:
        name = clean_name(str(name))
        if name not in self.names:
            raise InputError(f"{asked_by}: there is no node {name!r}")
        return self.names.index(name)


def scatter(field: RandomField, sensor: Sensor, rng: np.random.Generator) -> Site:
    position = field.centre + (rng.random((field.nodes, 2)) - 0.5) * (field.width, field.height)
    names = [str(number + 1) for number in range(field.nodes)]
    columns: dict[str, Floats] = {"x": position[:, 0], "y": position[:, 1]}
    if field.sharper_share:
        sharper = np.arange(field.nodes) < field.sharper_share * field.nodes
        columns["bearing_sigma_deg"] = sensor.bearing_sigma_deg / (1 + sharper)
    fittings = [site_fitting(sensor)] * field.nodes
    sensors = _sensors(position, np.zeros(field.nodes), sensor, columns, fittings)
    return Site(names, sensors, columns, fittings)


def read_node_columns(path: Path, files: Files, notes: list[str]) -> Columns:
    optional = ("z", *NodeSensor.model_fields, *FITTING_COLUMNS)
    return read_columns(path, ("node", *POSITION_COLUMNS), optional, files, notes, "nodes_columns")


def least_distance_m(position: Floats, sensor: Sensor) -> float:
    width = max(float(np.ptp(position, axis=0).max()), 1e-3) if len(position) > 1 else _LONE_WIDTH_M
    return sensor.min_distance or width / 2000


def read_site(path: Path, sensor: Sensor, files: Files, notes: list[str]) -> Site:
    columns = read_node_columns(path, files, notes)
    names = columns.cells["node"]
    if not 1 <= len(names) <= MAX_NODES:
        raise InputError(f"{path}: a site has from 1 to {MAX_NODES} nodes, not {len(names)}")
    seen: set[str] = set()
    for row, name in enumerate(names):
        if not name or name in seen:
            raise columns.error(row, f"node {name!r} is listed twice" if name else "node is empty")
        if name.casefold() in ("total", "sum") and row == len(names) - 1:
            raise columns.error(row, f"{name!r} looks like a spreadsheet's totals; delete the row")
        seen.add(name)
    position, anchor = read_positions(columns, Anchor(*files.origin) if files.origin else None)
    if not anchor and look_like_degrees(position):
        raise columns.error(
            0, "x and y look like degrees; if they are, call the columns lon and lat"
        )
    numbers = dict(zip("xy", position.T, strict=True))
    if anchor:
        numbers = {name: columns.numbers(name) for name in ("lat", "lon")}
    height = np.zeros(len(names))
    if "z" in columns.cells:
        numbers["z"] = columns.metres("z", blanks_allowed=True)
        if sensor.target_height is not None:
            height = np.nan_to_num(numbers["z"] - sensor.target_height)
        elif np.nan_to_num(numbers["z"]).any() and sensor.kinds != ["bearing"]:
            notes.append(
                f"{path}: its heights are not used until the target has one; set it, as in "
                "sensor.target_height = 1.0"
            )
    numbers |= _overrides(columns)
    fittings = read_fittings(columns, sensor)
    sensors = _sensors(position, height, sensor, numbers, fittings)
    return Site(names, sensors, numbers, fittings, anchor)


def _overrides(columns: Columns) -> dict[str, Floats]:
    found = {}
    for name in (name for name in NodeSensor.model_fields if name in columns.cells):
        found[name] = columns.numbers(name, blanks_allowed=True)
        for row in np.flatnonzero(~np.isnan(found[name])):
            try:
                NodeSensor.model_validate({name: float(found[name][row])})
            except ValidationError as error:
                cause = explain(error.errors()[0], NodeSensor)
                raise columns.error(int(row), f"{name} {cause}") from None
    return found


def _per_node(name: str, sensor: Sensor, columns: dict[str, Floats], nodes: int) -> Floats:
    default = getattr(sensor, name)
    column = columns.get(name, np.full(nodes, np.nan))
    return np.where(np.isnan(column), np.inf if default is None else default, column)


def _sensors(
    position: Floats,
    height: Floats,
    sensor: Sensor,
    overrides: dict[str, Floats],
    fittings: list[Fitting],
) -> Sensors:
    def per_node(name: str) -> Floats:
        return _per_node(name, sensor, overrides, len(position))

    # A mounting turns with the convention; an offset is always counter-clockwise.
    mounting_deg = per_node("mounting_deg") * (-1 if sensor.bearing_convention == "compass" else 1)
    sigmas = (
        np.radians(per_node("bearing_sigma_deg")),
        per_node("range_sigma"),
        per_node("rssi_sigma_db"),
    )
    kinds, parts = kinds_of(sensor, fittings), [fitting.part for fitting in fittings]
    fitted = [[k in kinds and (not part or k in part.kinds) for k in KINDS] for part in parts]
    return Sensors(
        position=position,
        height=height,
        sigma=np.where(fitted, np.column_stack(sigmas), np.inf),
        reach=np.minimum(per_node("reach"), [part.reach_m if part else np.inf for part in parts]),
        bearing_offset=wrap(np.radians(per_node("bearing_offset_deg") - mounting_deg)),
        range_scale=per_node("range_scale"),
        range_offset=per_node("range_offset"),
        rssi_at_1m=per_node("rssi_at_1m"),
        path_loss_exponent=per_node("path_loss_exponent"),
        min_distance=np.full(len(position), least_distance_m(position, sensor)),
    )
