"""JSON records as rows of cells, whose keys are paths such as `payload.distance`."""

import json
from contextlib import suppress
from typing import Any

MAX_NESTING = 32
Record = dict[str, str] | str  # its cells, or why it has none


def flattened(record: Any, prefix: str = "") -> Record:
    if not isinstance(record, dict):
        return "it is not a JSON object"
    cells: dict[str, str] = {}
    for key, value in record.items():
        inner = flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else ""
        if isinstance(inner, dict):
            cells |= inner
        elif key.strip():
            cells[prefix + key] = "" if value is None else str(value)
    return cells


def unfolded(record: Any, prefix: str = "", depth: int = 0) -> list[Record]:
    """A row for each object of a list, with the fields around it. Text may hold JSON too."""
    if not isinstance(record, dict) or depth > MAX_NESTING:
        return [flattened(None)]
    shared: dict[str, str] = {}
    listed: list[dict[str, str]] = []
    for key, value in record.items():
        if isinstance(value, str) and value.startswith(("{", "[")):
            with suppress(ValueError, RecursionError):
                value = json.loads(value)
        if isinstance(value, dict) or _holds_objects(value):
            rows = [
                row
                for item in ([value] if isinstance(value, dict) else value)
                for row in unfolded(item, f"{prefix}{key}.", depth + 1)
                if isinstance(row, dict)
            ]
            if isinstance(value, dict) and len(rows) == 1:
                shared |= rows[0]
            else:
                listed += rows
        elif key.strip():
            shared[prefix + key] = "" if value is None else str(value)
    return [shared | row for row in listed or [{}]]


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)
