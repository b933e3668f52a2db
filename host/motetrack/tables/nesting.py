"""JSON records as rows of cells, whose keys are paths such as `payload.distance`."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

MAX_NESTING = 32
Record = dict[str, str] | str  # its cells, or why it has none
_ROS_STAMPS = (("secs", "nsecs"), ("sec", "nanosec"))


def flattened(record: Any, prefix: str = "") -> Record:
    """Text that holds a JSON object is left for `unfolded`."""
    if not isinstance(record, dict):
        return "it is not a JSON object"
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if stamp := _ros_stamp(value):
                cells[prefix + key] = stamp
            elif isinstance(inner := flattened(value, f"{prefix}{key}."), dict):
                cells |= inner
        elif key.strip() and not (key == "payload" and str(value).startswith(("{", "["))):
            cells[prefix + key] = "" if value is None else str(value)
    return cells


def unfolded(
    record: Any, items: Sequence[Sequence[str]], prefix: str = "", depth: int = 0
) -> list[Record]:
    """A row for each object of a list, with the fields around it. Text may hold JSON too.

    A list of numbers goes by the first of `items` that is as long: x and y, or the nodes' names.
    """
    if not isinstance(record, dict) or depth > MAX_NESTING:
        return [flattened(None)]
    shared: dict[str, str] = {}
    listed: list[dict[str, str]] = []
    for key, value in _zipped({key: parsed(value) for key, value in record.items()}).items():
        if isinstance(value, list) and value and all(isinstance(own, list) for own in value):
            value = [dict(zip("xy", own, strict=False)) for own in value]  # a radar's points
        elif isinstance(value, list) and not _holds_objects(value):
            names = next((own for own in items if len(own) == len(value)), None)
            value = dict(zip(names, value, strict=True)) if names else value
        elif isinstance(value, dict):
            value = _ros_stamp(value) or value
        if isinstance(value, dict) or _holds_objects(value):
            rows = [
                row
                for item in ([value] if isinstance(value, dict) else value)
                for row in unfolded(item, items, f"{prefix}{key}." if key else prefix, depth + 1)
                if isinstance(row, dict)
            ]
            if isinstance(value, dict) and len(rows) == 1:
                shared |= rows[0]
            else:
                listed += rows
        elif key.strip():
            shared[prefix + key] = "" if value is None else str(value)
    return [shared | row for row in listed or [{}]]


def keyed(record: Any, items: Sequence[Sequence[str]]) -> list[Record]:
    """A row for each field, as in {"gate": [0, 0], "barn": [9, 0]}."""
    while isinstance(record, dict) and len(record) == 1:
        (record,) = record.values()
    if not isinstance(record, dict):
        return [flattened(None)]
    return unfolded({"": [{"name": key, "at": own} for key, own in record.items()]}, items)


def parsed(value: Any) -> Any:
    """The object or list that a text holds, or else the value itself."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


def _zipped(record: dict[str, Any]) -> dict[str, Any]:
    """Lists beside a list of names become one list of objects: `ids` and `ranges`, say."""
    lists = {key: own for key, own in record.items() if isinstance(own, list) and own}
    for key, names in lists.items():
        is_of_names = key.casefold().endswith(("id", "ids", "anchors", "nodes", "names"))
        beside = {k: own for k, own in lists.items() if len(own) == len(names)}
        if is_of_names and len(beside) > 1 and not any(map(_holds_objects, beside.values())):
            keys = [k if k.casefold() == "rss" else k.removesuffix("s") for k in beside]
            rows = [dict(zip(keys, own, strict=True)) for own in zip(*beside.values(), strict=True)]
            return {k: own for k, own in record.items() if k not in beside} | {"": rows}
    return record


def _ros_stamp(value: dict[str, Any]) -> str:
    for whole, part in _ROS_STAMPS if len(value) == 2 else ():
        if isinstance(value.get(whole), int) and isinstance(value.get(part), int):
            return f"{value[whole]}.{value[part]:09d}"
    return ""


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)
