"""Makes docs/settings.md from the schema. `make docs` runs this."""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..fittings import FITTING_COLUMNS
from .sensing import NodeSensor
from .whole import Settings

Node = dict[str, Any]  # of the JSON schema

_INTRODUCTION = """\
<!-- `make docs` writes this page from host/motetrack/scenario/settings/. Make changes there. -->

# Settings

These are the keys of a [scenario](files.md). `--set tracker.active=4` overrides one for a run,
and the value `none` restores its default.

Each key is shown with its default, then its unit and allowed values. A *sigma* is a standard
deviation. The site's *extent* is the longer side of the box around its motes.
"""
_EVIDENT = ("a number", "text", "`true`, `false`")  # from a key's meaning or its default
_PER_NODE = (
    "A column of nodes.csv can set these for one mote, unless its cell is blank: {}.".format(
        ", ".join(f"`{name}`" for name in (*NodeSensor.model_fields, *FITTING_COLUMNS))
    )
)


@dataclass(frozen=True)
class Section:
    key: str  # dotted, and empty for the keys outside any table
    heading: str
    holder: Node  # the setting whose value the table is
    settings: dict[str, Node]
    required: list[str]
    reference: str = ""

    @property
    def link(self) -> str:
        anchor = re.sub(r"[^\w -]", "", self.heading.lower()).replace(" ", "-")
        return f"[{self.heading}](#{anchor})"


def sections(schema: Node) -> list[Section]:
    """Each table once, after the one that holds it."""
    found: list[Section] = []

    def add(key: str, heading: str, holder: Node, table: Node, reference: str = "") -> None:
        settings = table["properties"]
        found.append(Section(key, heading, holder, settings, table.get("required", []), reference))
        for name, node in settings.items():
            inner = _reference_in(node)
            if inner and inner not in (section.reference for section in found):
                dotted = f"{key}.{name}".lstrip(".") + ".NAME" * ("additionalProperties" in node)
                title = f"`[[{dotted}]]`" if "items" in node else f"`[{dotted}]`"
                add(dotted, title, node, schema["$defs"][inner.rpartition("/")[2]], inner)

    add("", "Outside any table", {}, schema)
    return found


def _reference_in(node: Any) -> str:
    """To the table that a setting holds, whether alone, in a list or by name."""
    if not isinstance(node, dict):
        return ""
    inside = (*node.get("anyOf", ()), *node.get("allOf", ()))
    inside += (node.get("items"), node.get("additionalProperties"))
    return node.get("$ref") or next(filter(None, map(_reference_in, inside)), "")


def undescribed(schema: Node) -> list[str]:
    return [
        f"{section.key}.{name}".lstrip(".")
        for section in sections(schema)
        for name, node in section.settings.items()
        if not node.get("description")
    ]


def page(schema: Node) -> str:
    tables = sections(schema)
    blocks = [_INTRODUCTION.rstrip(), ", ".join(table.link for table in tables[1:])]
    for section in tables:
        blocks.append(f"## {section.heading}")
        if section.holder:
            more = section.holder.get("more")
            blocks.append(section.holder["description"] + f" [More]({more})." * bool(more))
        blocks.append("\n".join(_entries(section)))
        if section.key == "sensor":
            blocks.append(_PER_NODE)
    return "\n\n".join(blocks) + "\n"


def _entries(section: Section) -> Iterator[str]:
    for name, node in section.settings.items():
        if not _reference_in(node):
            yield _entry(name, node, name in section.required)
        elif name == "path":  # any other table has a section of its own
            yield f"- `{name}` (a table, as [`[target]`](#target)): {node['description']}"
        for word, meaning in node.get("choices", {}).items():
            yield f"  - `{word}`: {meaning}"


def _entry(name: str, node: Node, is_required: bool) -> str:
    key, default = f"`{name}`", node.get("unset", "")
    if (value := node.get("default")) not in (None, "", [], {}):
        if default:
            default = f"{_shown(value)}; {default}"
        else:
            key = f"`{name} = {_toml(value)}`"
    if more := node.get("more"):
        key = f"[{key}]({more})"
    allowed = node.get("allowed") or allowed_values(node)
    allowed = "" if allowed in _EVIDENT else re.sub(r"^a number (from |of )?(?!for)", "", allowed)
    facts = "; ".join(filter(None, ("required" * is_required, node.get("unit"), allowed)))
    entry = f"- {key}{f' ({facts})' * bool(facts)}: {node['description']}"
    return entry + f" Default: {default}." * bool(default)


def _toml(value: Any) -> str:
    is_number = type(value) in (int, float)
    return _number(value).replace(",", "") if is_number else json.dumps(value)


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return f"`{value}`"
    return f"`{json.dumps(value)}`" if isinstance(value, bool | list) else _number(value)


def _number(value: float) -> str:
    if value == int(value) and abs(value) < 1e16:
        return f"{int(value):,}"
    return f"{value:g}".replace("e-0", "e-").replace("e+", "e")


def allowed_values(node: Node) -> str:
    if arms := [arm for arm in node.get("anyOf", ()) if arm.get("type") != "null"]:
        if [arm.get("type") for arm in arms] == ["string", "integer"]:
            return "a name or a number"
        return ", or ".join(map(allowed_values, arms))
    if "enum" in node or "const" in node:
        return ", ".join(map(_shown, node.get("enum") or [node["const"]]))
    match node["type"]:
        case "boolean":
            return "`true`, `false`"
        case "array":
            return _list(node)
        case "object":
            return f"names, each with {allowed_values(node['additionalProperties'])}"
        case "string" if node.get("format") == "date-time":
            return "a date and time"
        case "string":
            return "text" + f" of up to {node.get('maxLength')} characters" * ("maxLength" in node)
        case "integer":
            return f"a whole number {_range(node)}".strip()
    return f"a number {_range(node)}".strip()


def _list(node: Node) -> str:
    item, least = node["items"], node.get("minItems", 0)
    count = f"{least} " if least == node.get("maxItems") else f"{least} or more " * bool(least)
    if item.get("type") == "array":
        return f"a list of {count}{_list(item).replace('a list', 'lists', 1)}"
    if item.get("type") == "number":
        return f"a list of {count}numbers {_range(item)}".strip()
    return (
        f"a list of {count}of {allowed_values(item)}"
        if count
        else f"a list, each {allowed_values(item)}"
    )


def _range(node: Node) -> str:
    if "minimum" in node and "maximum" in node:
        return f"from {_number(node['minimum'])} to {_number(node['maximum'])}"
    words = {
        "minimum": "of at least",
        "exclusiveMinimum": "above",
        "maximum": "up to",
        "exclusiveMaximum": "below",
    }
    return " and ".join(f"{w} {_number(node[key])}" for key, w in words.items() if key in node)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    whole = Settings.model_json_schema()
    if lacking := undescribed(whole):
        sys.exit(f"give these a description first: {', '.join(lacking)}")
    path.write_text(page(whole), encoding="utf-8")
