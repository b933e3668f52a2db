"""The files beside a scenario, and how to read them."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from .base import REQUIRED, NonNegative, Point, State, Table, setting

_BY_HEADER = "found by its usual names"
_MOST_STARS = 2


class FloorPlan(Table):
    image: str = setting(
        REQUIRED,
        "The picture's file, beside the scenario.",
        allowed="a PNG, JPEG, WebP or SVG file",
        pattern=r"(?i)\.(png|jpe?g|webp|svg)$",
    )
    extent: State = setting(
        REQUIRED, "The x and y of its bottom left corner, and then of its top right.", unit="m"
    )


class Files(Table):
    nodes: str = setting(
        "nodes.csv",
        "The list of motes.",
        more="files.md#your-own-files",
    )
    measurements: str | list[str] | None = setting(
        None,
        "The log of readings. A `*` stands for any text, so `anchor_*.csv` names several files.",
        unset="measurements.csv, or that name in another form",
        allowed="a name, or a list of names",
        more="files.md#logs",
    )
    truth: str | None = setting(
        None,
        'Where the target truly was. With `""`, none is read.',
        unset="truth.csv, or that name in another form, if it is there",
        more="files.md#your-own-files",
    )
    sheet: str | None = setting(
        None, "The workbook's sheet.", unset="the first that holds readings"
    )
    columns: list[str] | None = setting(
        None,
        'The log\'s columns in order, in place of a header. `""` skips one.',
        unset="its header",
        allowed="a list of names",
        more="files.md#other-shapes",
        min_length=1,
    )
    nodes_columns: list[str] | None = setting(
        None,
        "The same for the file of nodes.",
        unset="its header",
        allowed="a list of names",
        min_length=1,
    )
    truth_columns: list[str] | None = setting(
        None, "The same for the truth.", unset="its header", allowed="a list of names", min_length=1
    )
    column_pattern: str | None = setting(
        None,
        "How per-node headers are made, as in `{node}-{target} raw`. A `*` stands for any text.",
        unset="inferred",
        allowed="text with `{node}`, and perhaps `{target}` and `{kind}`",
        more="files.md#other-shapes",
    )
    rate_hz: float | None = setting(
        None,
        "For a log without times: how many readings a node takes in a second.",
        unit="Hz",
        unset="the log must have times",
        more="files.md#other-shapes",
        ge=1e-6,
        le=1e6,
    )
    no_reading: list[float] | None = setting(
        None,
        "Values that mean \"no reading\", in the log's units, or metres for a module's own text.",
        unset="only values that no sensor can read",
        allowed="a number, or a list of numbers",
        more="files.md#rows-that-are-left-out",
    )
    time_column: str | None = setting(
        None, "The header of the times.", unset=_BY_HEADER, min_length=1
    )
    node_column: str | None = setting(None, "The header of the motes' names.", unset=_BY_HEADER)
    kind_column: str | None = setting(
        None,
        "The header of the readings' kinds.",
        unset=_BY_HEADER,
    )
    value_column: str | None = setting(None, "The header of the readings.", unset=_BY_HEADER)
    target_column: str | None = setting(
        None,
        'The header of the targets\' names. `""` ignores that column.',
        unset=_BY_HEADER,
        more="files.md#your-own-files",
    )
    time_unit: Literal["s", "ms", "us", "ns", "min"] | None = setting(
        None,
        "The unit of numeric times.",
        unset="as the log states, or else inferred",
    )
    time_format: str | None = setting(
        None,
        "The dates' form, as for `strptime`.",
        unset="ISO 8601, or a time of day",
    )
    range_unit: Literal["m", "cm", "mm", "dm", "km", "ft", "in", "yd"] | None = setting(
        None,
        "Overrides the log's unit of range.",
        unset="as the log states, or else `m`",
    )
    bearing_unit: Literal["rad", "deg", "mrad"] | None = setting(
        None,
        "Overrides the log's unit of bearing.",
        unset="as the log states, or else `sensor.bearing_unit`",
    )
    tags: list[Annotated[str, BeforeValidator(str)]] | None = setting(
        None,
        "Which of the log's targets to track.",
        unset="all",
        allowed="a name, or a list of names",
        min_length=1,
    )
    most_repeats: int | None = setting(
        None,
        "A reading that repeats more often in a row is left out, as hung.",
        unset="no limit",
        more="commands.md#diagnosis",
        ge=1,
    )
    origin: Point | None = setting(
        None,
        "The latitude and longitude where x and y are 0.",
        unit="deg",
        unset="the first node",
    )
    encoding: str | None = setting(
        None,
        "The encoding of text files, such as `cp1250`.",
        unset="UTF-8 or UTF-16, or else Windows-1252",
    )
    decimal: Literal[".", ","] | None = setting(
        None, "The decimal mark. Set it where a comma could also group thousands.", unset="inferred"
    )
    time_zero: datetime | float | None = setting(
        None,
        "The log's moment that becomes time 0. A date without a zone is UTC.",
        unit="s",
        unset="0, or about the first reading if the log begins late",
    )
    scan_span: NonNegative = setting(
        0.0,
        "Without labels, a mote's readings within this span are of different targets.",
        unit="s",
        more="files.md#your-own-files",
    )

    @field_validator("origin")
    @classmethod
    def _on_earth(cls, origin: list[float] | None) -> list[float] | None:
        if origin and (abs(origin[0]) > 90 or abs(origin[1]) > 180):
            raise ValueError("should be a latitude, and then a longitude")
        return origin

    @field_validator("column_pattern")
    @classmethod
    def _has_a_node(cls, pattern: str | None) -> str | None:
        holes = re.findall(r"\{(\w*)\}", pattern or "{node}")
        if "node" not in holes or len(set(holes) & {"node", "target", "kind"}) < len(holes):
            raise ValueError("should have {node} once, and may have {target} and {kind} once")
        if pattern and pattern.count("*") > _MOST_STARS:
            raise ValueError(f"should have {_MOST_STARS} stars at most")
        return pattern

    @field_validator("no_reading", mode="before")
    @classmethod
    def _a_number_is_a_list(cls, values: Any) -> Any:
        return [values] if isinstance(values, int | float) else values

    @field_validator("tags", mode="before")
    @classmethod
    def _one_is_a_list(cls, tags: Any) -> Any:
        return [tags] if isinstance(tags, str | int) else tags
