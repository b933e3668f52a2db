"""Setting, removing and renaming keys of a scenario, with its comments and order."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, SingleKey, Table

from motetrack_hil import toml_text
from motetrack_hil.errors import InputError

from .text import read_exactly

Key = tuple[str, ...]


@dataclass(frozen=True)
class Renamed:
    name: str


def edited(path: Path, edits: Mapping[Key, Any]) -> bytes:
    """The file as it is now, with each key given a value, `Renamed`, or with None removed."""
    refusal = InputError(f"{path}: this edit could spoil the file's layout; make it by hand")
    if not (text := read_exactly(path)):
        raise refusal
    content = text.content
    try:
        wanted = toml_text.loads(content)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        for key, value in edits.items():
            if (after := _applied(wanted, key, value)) != wanted:
                document = tomlkit.parse(content)
                _edit(document, key, value)
                content, wanted = document.as_string(), after
        if text.line_end == "\r\n" and not re.search(r"(?<!\r)\n", text.content):
            content = re.sub(r"(?<!\r)\n", "\r\n", content)
        if _without_empty_zones(toml_text.loads(content)) != _without_empty_zones(wanted):
            raise refusal
    except (TOMLKitError, ValueError, AttributeError, TypeError):
        raise refusal from None
    return text.encode(content)


def _applied(tables: dict[str, Any], key: Key, value: Any) -> dict[str, Any]:
    table = tables = copy.deepcopy(tables)
    is_removal = value is None or isinstance(value, Renamed)
    for name in key[:-1]:
        table = table.get(name, {}) if is_removal else table.setdefault(name, {})
    old = table.pop(key[-1], None)
    if isinstance(value, Renamed) and old is not None:
        table[value.name] = old
    elif not is_removal:
        table[key[-1]] = value
    return tables


def _without_empty_zones(tables: dict[str, Any]) -> dict[str, Any]:
    """Written with dotted keys, the table goes with its last zone."""
    return {name: own for name, own in tables.items() if own or name != "zones"}


def _edit(document: tomlkit.TOMLDocument, key: Key, value: Any) -> None:
    table: Any = document
    for name in key[:-1]:
        if name not in table:
            table[name] = tomlkit.table()
        table = table[name]
    leaf = key[-1]
    if value is None:
        del table[leaf]
    elif isinstance(value, Renamed):
        _rename(table, leaf, value.name)
    elif leaf in table or not isinstance(table, Table):
        table[leaf] = value
    else:  # comments at a table's end are about the next one, so the new key goes above them
        body, below = table.value.body, []
        while body and body[-1][0] is None and any(own is not None for own, _ in body):
            below.append(body.pop())
        table[leaf] = value
        body.extend(reversed(below))


def _rename(table: Any, old: str, new: str) -> None:
    if not isinstance(table, Table | InlineTable):
        table[new] = table.pop(old)
        return
    body = table.value.body
    at = next(at for at, (key, _) in enumerate(body) if key is not None and key.key == old)
    body[at] = SingleKey(new), body[at][1]
