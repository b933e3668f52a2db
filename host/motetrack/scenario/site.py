"""The motes: their names, places and sensors."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from motetrack_hil.errors import InputError

from ..arrays import Floats
from ..reference.sensors import Sensors
from .csv_file import Columns, read_columns
from .settings import KINDS, MAX_NODES, NodeName, NodeSensor, RandomField, Sensor
from .toml_file import explain


@dataclass(frozen=True)
class Site:
    names: list[str]
    sensors: Sensors

    def __len__(self) -> int:
        return len(self.names)

    @property
    def position(self) -> Floats:
        return self.sensors.position

    def index_of(self, name: NodeName, asked_by: str) -> int:
        if str(name) not in self.names:
            raise InputError(f"{asked_by}: there is no node {str(name)!r}")
        return self.names.index(str(name))


def scatter(field: RandomField, sensor: Sensor, rng: np.random.Generator) -> Site:
    position = field.centre + (rng.random((field.nodes, 2)) - 0.5) * (field.width, field.height)
    names = [str(number + 1) for number in range(field.nodes)]
    return Site(names, _sensors(position, np.zeros(field.nodes), sensor, {}))


def read_site(path: Path, sensor: Sensor) -> Site:
    columns = read_columns(path, ("node", "x", "y"), ("z", *NodeSensor.model_fields))
    names = columns.cells["node"]
    if not 2 <= len(names) <= MAX_NODES:
        raise InputError(f"{path}: a site has from 2 to {MAX_NODES} nodes, not {len(names)}")
    seen: set[str] = set()
    for row, name in enumerate(names):
        if not name or name in seen:
            raise columns.error(row, f"node {name!r} is listed twice" if name else "node is empty")
        seen.add(name)
    position = np.column_stack([columns.numbers("x"), columns.numbers("y")])
    height = np.zeros(len(names))
    if "z" in columns.cells and sensor.target_height is not None:
        height = columns.numbers("z") - sensor.target_height
    return Site(names, _sensors(position, height, sensor, _overrides(columns)))


def _overrides(columns: Columns) -> dict[str, Floats]:
    found = {}
    for name in NodeSensor.model_fields.keys() & columns.cells.keys():
        found[name] = columns.numbers(name, blanks_allowed=True)
        for row in np.flatnonzero(~np.isnan(found[name])):
            try:
                NodeSensor.model_validate({name: float(found[name][row])})
            except ValidationError as error:
                cause = explain(error.errors()[0], NodeSensor)
                raise columns.error(int(row), f"{name} {cause}") from None
    return found


def _sensors(
    position: Floats, height: Floats, sensor: Sensor, overrides: dict[str, Floats]
) -> Sensors:
    def per_node(name: str) -> Floats:
        default = getattr(sensor, name)
        column = overrides.get(name, np.full(len(position), np.nan))
        return np.where(np.isnan(column), np.inf if default is None else default, column)

    sigmas = (
        np.radians(per_node("bearing_sigma_deg")),
        per_node("range_sigma"),
        per_node("rssi_sigma_db"),
    )
    fitted = [kind in sensor.kinds for kind in KINDS]
    return Sensors(
        position=position,
        height=height,
        sigma=np.where(fitted, np.column_stack(sigmas), np.inf),
        reach=per_node("reach"),
        bearing_offset=np.radians(per_node("bearing_offset_deg")),
        range_scale=per_node("range_scale"),
        range_offset=per_node("range_offset"),
        rssi_at_1m=per_node("rssi_at_1m"),
        path_loss_exponent=per_node("path_loss_exponent"),
        min_distance=sensor.min_distance or max(float(np.ptp(position, axis=0).max()), 1e-3) / 2000,
    )
