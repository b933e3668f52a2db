"""A column's heading, as a name and a unit: "Distance (mm)", "time_ms", "anchorId"."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "dm": 0.1, "km": 1e3}
METRES_PER |= {"ft": 0.3048, "in": 0.0254, "yd": 0.9144}
RADIANS_PER = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3}
UNITS_OF_KIND = {"bearing": RADIANS_PER, "range": METRES_PER, "rssi": {"dbm": 1.0}}

_SPELLINGS = {
    "s": "sec second",
    "ms": "msec milli millisecond",
    "us": "\N{GREEK SMALL LETTER MU}s usec micro microsecond",
    "ns": "nsec nano nanosecond",
    "min": "minute",
    "m": "metre meter",
    "cm": "centimetre centimeter",
    "mm": "millimetre millimeter",
    "dm": "decimetre decimeter",
    "km": "kilometre kilometer",
    "ft": "foot feet",
    "in": "inch inches",
    "yd": "yard",
    "rad": "radian",
    "mrad": "milliradian",
    "deg": "degree \N{DEGREE SIGN}",
    "dbm": "db",
}
_UNITS = {
    spelling + plural: unit
    for plural in ("s", "")
    for unit, others in _SPELLINGS.items()
    for spelling in (*others.split(), *[unit] * (not plural))
}
_AXIS_SPELLINGS = {"lat": ("latitude",), "lon": ("longitude", "lng")}
_AXIS_SPELLINGS |= {"x": ("east", "easting"), "y": ("north", "northing")}
_JOINED_AXIS = re.compile(r"(?<![a-z])(pos|position|gt|true|p|t)?([xyz])(pos|gt|true)?(?![a-z])")
_NOT_A_PLACE = re.compile(
    r"v|a|q|vel\w*|speed|acc\w*|gyro?|mag|rot\w*|orient\w*|quat\w*|ang\w*|linear|twist|std\w*|"
    r"sigma|var\w*|cov\w*|err\w*|res\w*"
)


class Heading(NamedTuple):
    text: str  # as written
    whole: str  # in lower case, with _ between its words
    name: str  # the same, without its unit
    unit: str  # as in the tables above; one in brackets that is not there stays as written


def unit_named(text: str) -> str:
    text = text.strip(" .()[]").casefold()
    return _UNITS.get(text, text)


def slug(text: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z](?!Bm?\b))", "_", unicodedata.normalize("NFC", text))
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


@lru_cache(maxsize=1 << 12)
def heading(text: str) -> Heading:
    text = text.strip().lstrip("#").strip()[:200]
    whole = slug(text)
    if bracketed := re.fullmatch(r"(.+?)[(\[]\s*(?:in )?([^()[\]]+)[)\]]", text):
        return Heading(text, whole, slug(bracketed[1]), unit_named(bracketed[2]))
    name, _, last = whole.replace("d_bm", "dbm").rpartition("_")
    if name and last in _UNITS:
        return Heading(text, whole, name.removesuffix("_in"), _UNITS[last])
    return Heading(text, whole, whole, "deg" if text.endswith("\N{DEGREE SIGN}") else "")


def axis_columns(header: Sequence[Heading], axis: str) -> dict[str, int]:
    """The columns with one coordinate of a place, by their other words: `Position X`, `pos.x`."""
    found: dict[str, int] = {}
    spellings = _AXIS_SPELLINGS.get(axis, ())
    for index, each in enumerate(header):
        words = re.findall(r"\d+|[^\W\d_]+", _JOINED_AXIS.sub(r"\1 \2 \3", each.name))
        others = [word for word in words if word not in (axis, *spellings)]
        fits = not each.unit or each.unit in (("deg",) if axis in ("lat", "lon") else METRES_PER)
        if fits and len(others) == len(words) - 1 and not any(map(_NOT_A_PLACE.fullmatch, others)):
            found.setdefault("_".join(others), index)
    return found


def axis_pairs(header: Sequence[Heading], one: str, other: str) -> dict[str, tuple[int, int]]:
    ones, others = axis_columns(header, one), axis_columns(header, other)
    return {stem: (index, others[stem]) for stem, index in ones.items() if stem in others}
