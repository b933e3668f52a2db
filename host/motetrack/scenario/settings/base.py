"""What the tables of the schema are made of."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ...reference.polygon import crossing

MAX_TARGETS = 32  # with labels, in joint rounds
MAX_TRACKS = 4  # otherwise
MAX_CORNERS = 64
REQUIRED = ...
HUGE = 1e100  # its square, and sums over a run, still fit a float

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Amount = Annotated[float, Field(ge=0, le=HUGE)]
Chance = Annotated[float, Field(ge=0, le=1)]
Point = Annotated[list[float], Field(min_length=2, max_length=2)]
State = Annotated[list[float], Field(min_length=4, max_length=4)]
Span = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
NodeName = str | int


def setting(
    default: Any,
    description: str,
    *,
    unit: str = "",
    unset: str = "",
    allowed: str = "",
    choices: dict[str, str] | None = None,
    more: str = "",
    **limits: Any,
) -> Any:
    """A field, with what the manual or a form says of it. All of that is in the JSON schema.

    `unset` says what holds without the key, beyond what `default` shows. `allowed` is for limits
    that a validator keeps, `choices` describes each word, and `more` is a page of the manual.
    """
    said = {"unit": unit, "unset": unset, "allowed": allowed, "choices": choices, "more": more}
    extra: dict[str, Any] = {name: value for name, value in said.items() if value}
    return Field(default, description=description, json_schema_extra=extra, **limits)


def _simple_polygon(outline: list[list[float]]) -> list[list[float]]:
    """A corner given twice in a row, as by a ring that is closed, counts once."""
    corners = [c for c, after in zip(outline, outline[1:] + outline[:1], strict=True) if c != after]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise ValueError(f"should have from 3 to {MAX_CORNERS} corners, not {len(corners)}")
    if max(abs(value) for corner in corners for value in corner) > 1e12:
        raise ValueError("has a corner that is too far away; give them in metres")
    if edges := crossing(np.array(corners)):
        one, other = (f"{corners[at]} to {corners[(at + 1) % len(corners)]}" for at in edges)
        raise ValueError(
            f"crosses itself: the edge from {one} meets that from {other}. "
            "List the corners in order round the outline"
        )
    return corners


Polygon = Annotated[list[Point], AfterValidator(_simple_polygon)]
OUTLINE = f"3 to {MAX_CORNERS} corners of x and y, in order round the outline"


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    def most_extreme(self) -> tuple[str, float]:
        """The dotted key and the number that is farthest from 1, to blame for an overflow."""
        return max(_numbers(self.model_dump(), ""), key=lambda own: abs(math.log(abs(own[1]))))


def _numbers(value: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _numbers(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for inner in value:
            yield from _numbers(inner, key)
    elif isinstance(value, float) and value:
        yield key, value
