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

This page has every key of a scenario. [Scenarios](scenarios.md) says how to write one, and how
`--set` changes a key for one run. A key's full name starts with its table's, as in
`tracker.active`. A share or a chance is a number from 0 to 1. The site's *extent* is the longer
side of the rectangle that just holds all the motes.
"""
_HEAD = "| Key | Meaning | Unit | Default | Allowed | More |\n|---|---|---|---|---|---|"
_PER_NODE = (
    "A [column of nodes.csv](scenarios.md#sensor) can set any of these for one mote: {}.".format(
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
    blocks = [_INTRODUCTION.rstrip(), "The tables: " + ", ".join(t.link for t in tables[1:]) + "."]
    for section in tables:
        blocks.append(f"## {section.heading}")
        if section.holder:
            more = _more(section.holder)
            blocks.append(section.holder["description"] + f" See {more}." * bool(more))
        blocks.append("\n".join([_HEAD, *_rows(section, tables)]))
        if section.key == "sensor":
            blocks.append(_PER_NODE)
        for name, node in section.settings.items():
            if choices := node.get("choices"):
                rows = (f"| `{word}` | {choices[word]} |" for word in choices)
                blocks.append("\n".join([f"| `{name}` | Meaning |", "|---|---|", *rows]))
    return "\n\n".join(blocks) + "\n"


def _rows(section: Section, tables: list[Section]) -> Iterator[str]:
    for name, node in section.settings.items():
        meaning = node["description"]
        if reference := _reference_in(node):
            if not section.key:  # the list at the top of the page has these
                continue
            table = next(table for table in tables if table.reference == reference)
            allowed = f"{'a list of tables' if 'items' in node else 'a table'}, as {table.link}"
        else:
            allowed = node.get("allowed") or allowed_values(node)
        default = "required" if name in section.required else _default(node)
        cells = (f"`{name}`", meaning, node.get("unit", ""), default, allowed, _more(node))
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _more(node: Node) -> str:
    link = node.get("more", "")
    return link and f"[{link.partition('#')[0]}]({link})"


def _default(node: Node) -> str:
    value = node.get("default")
    shown = "" if value in (None, "", [], {}) else _shown(value)
    return "; ".join(filter(None, (shown, node.get("unset")))) or "none"


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return f"`{value}`"
    return f"`{json.dumps(value)}`" if isinstance(value, bool | list) else _number(value)


def _number(value: float) -> str:
    return f"{int(value):,}" if value == int(value) else f"{value:g}".replace("e-0", "e-")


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
