"""Lines as programs print them: perhaps a time and a topic, and then JSON or `name: value`."""

import re
from typing import Any

from .headings import UNITS_OF_KIND, unit_named
from .nesting import parsed

_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_CLOCK = r"\d{1,3}:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?Z?(?:[-+]\d\d:?\d\d)?"
_STAMP = re.compile(rf"(?<![\w./])(?<!\w-)(?:(?:{_DATE}[T ]+)?{_CLOCK}|\d+(?:\.\d+)?)(?![\w./])")
_TOPIC = re.compile(r"(?<![^\s,;|])[^\s,;|/{]+/[^,;|{]*[^\s,;|{]")
_PAIR = re.compile(
    r"(?<![\w:])(?!\w\w:\w\w:)"  # a MAC address is no pair
    r"([A-Za-z]\w{0,30}(?: [A-Za-z]\w{0,30})?) ?[:=] *([^\s,;|=]+)(?: (\w+)\b(?! ?[:=]))?"
)
_LONGEST_LINE = 4000


def without_colours(line: str) -> str:
    return _COLOURS.sub("", line) if "\x1b" in line else line


def stamp_in(before: str) -> str:
    """The time that a terminal program put ahead of a record. A clock comes before a counter."""
    found = _STAMP.findall(before[:200])
    return max(found, key=lambda own: (":" in own, "." in own), default="")


def printed_record(line: str) -> dict[str, Any] | None:
    line = without_colours(line).strip()
    before, brace, rest = line.partition("{")
    if brace:
        if not isinstance(payload := parsed(brace + rest), dict):
            return None
        topic = _TOPIC.findall(before[:200].replace(stamp_in(before), "", 1))
        return _stamped(before) | ({"topic": topic[-1]} if topic else {}) | {"payload": payload}
    pairs = list(_PAIR.finditer(line[:_LONGEST_LINE]))
    if len(pairs) < 2:
        return None
    record = _stamped(line[: pairs[0].start()])
    for name, value, after in (pair.groups("") for pair in pairs):
        is_unit = any(unit_named(after) in units for units in UNITS_OF_KIND.values())
        key = f"{name} ({after})" if is_unit else name
        while key in record:  # as in `id=A0 range=4.2 id=A1 range=3.9`
            key += " "
        record[key] = value
    return record


def _stamped(before: str) -> dict[str, Any]:
    return {"time": stamp} if (stamp := stamp_in(before)) else {}
