"""From a TOML file and `--set` overrides to checked settings, or one clear message."""

import difflib
import re
import typing
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from motetrack_hil import toml_text
from motetrack_hil.errors import InputError

from ..tables.text_file import read_text
from .settings import PASTED_KEY, SCENARIO_FORMAT, Settings

Schema = typing.TypeVar("Schema", bound=BaseModel)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` strings. A value is TOML, `none` to unset the key, or else bare text."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in tracker.active=4")
        overrides[key] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    try:
        return toml_text.loads(f"value = {text}")["value"]
    except ValueError:
        return None if text.lower() == "none" else text


def read_settings(path: Path, overrides: Mapping[str, Any]) -> Settings:
    return read_checked(path, Settings, overrides)


def read_checked(path: Path, schema: type[Schema], overrides: Mapping[str, Any]) -> Schema:
    text = read_text(path)
    try:
        tables = toml_text.loads(text)
    except ValueError as error:
        hint = "; use straight quotes" if re.search("[\u2018\u2019\u201c\u201d]", text) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    if isinstance(tables.get("format"), int) and tables["format"] > SCENARIO_FORMAT:
        raise InputError(f"{path}: format {tables['format']} needs a newer motetrack")
    for key, value in overrides.items():
        _override(tables, key, value)
    _restore_defaults(tables, schema, [key for key, value in overrides.items() if value is None])
    try:
        return schema.model_validate(tables)
    except ValidationError as error:
        # A mistyped key also leaves the right one missing; the typo is the one to report.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        key = _dotted(first["loc"])
        if not key:
            raise InputError(f"{path}: {first['msg'].removeprefix('Value error, ')}") from None
        on_command_line = any(f"{name}.".startswith(f"{key}.") for name in overrides)
        place = "--set" if on_command_line else f"{path}{_line_of(key, text)}:"
        raise InputError(f"{place} {key}: {explain(first, schema)}") from None


def explain(error: ErrorDetails, schema: type[BaseModel]) -> str:
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "extra_forbidden":
        wrong = _dotted(error["loc"])
        known = [key.replace("*", str(error["loc"][:2][-1])) for key in _keys_of(schema)]
        if not wrong.startswith("targets."):
            known = [key for key in known if not key.startswith("targets.")]
        moved = [key for key in known if key.split(".")[-1] == error["loc"][-1]]
        moved.sort(key=lambda key: key.split(".")[0] != error["loc"][0])
        close = moved or difflib.get_close_matches(wrong.lower(), known, n=1, cutoff=0.7)
        return "unknown key" + (f"; did you mean {close[0]}?" if close else "")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    found = repr(error["input"])
    is_shown = not (isinstance(error["input"], dict) or PASTED_KEY.search(found))
    return f"{cause[0].lower()}{cause[1:]}" + f", but is {found[:200]}" * is_shown


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, leaf = key.split(".")
    if len(parents) > toml_text.MAX_NESTING:
        raise InputError(f"--set: a key has more than the limit of {toml_text.MAX_NESTING} parts")
    for name in parents:
        tables = tables.setdefault(name, {})
        if not isinstance(tables, dict):
            raise InputError(f"--set {key}: {name} is a value, not a table")
    tables[leaf] = value


def _restore_defaults(tables: dict[str, Any], schema: type[BaseModel], unset: list[str]) -> None:
    """A key that cannot be without a value is unset by taking it out."""
    try:
        if unset:
            schema.model_validate(tables)
    except ValidationError as error:
        refused = {_dotted(e["loc"]) for e in error.errors() if e["type"] != "extra_forbidden"}
        for *parents, leaf in (key.split(".") for key in unset if key in refused):
            reduce(getitem, parents, tables).pop(leaf, None)


def _dotted(location: tuple[int | str, ...]) -> str:
    """pydantic also names list positions and the arms of unions, which are not keys."""
    return ".".join(
        p
        for p in location
        if isinstance(p, str)
        and not re.search(r"\[|^(str|int|float|datetime|constrained-float)$", p)
    )


def _keys_of(schema: type[BaseModel], prefix: str = "") -> Iterable[str]:
    for name, field in schema.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                by_name = "*." * (typing.get_origin(field.annotation) is dict)
                yield from _keys_of(kind, f"{prefix}{name}.{by_name}")


def _line_of(key: str, text: str) -> str:
    table = ""
    for number, line in enumerate(text.splitlines(), 1):
        if heading := re.match(r"\s*\[+\s*([\w.-]+)", line):
            table = heading[1] + "."
        entry = re.match(r"\s*([\w.-]+)\s*=", line)
        if (entry and table + entry[1] == key) or (heading and heading[1] == key):
            return f", line {number}"
    return ""
