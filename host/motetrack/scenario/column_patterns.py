"""Headings that are made of a node's name, a kind, a tag's name and other words, in any order."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..tables.columns import NODE_NAMES, clean_name
from ..tables.headings import UNITS_OF_KIND, Heading, axis_pairs, heading, slug

_KIND_NAMES = {
    "bearing": "bearing angle aoa doa azimuth az direction angle_of_arrival",
    "range": "range distance dist rng",
    "rssi": "rssi rss signal signal_strength strength dbm rx_power rx_level",
}
KIND_OF_NAME = {name: kind for kind, names in _KIND_NAMES.items() for name in names.split()}
_WORD = re.compile(r"\d+|[A-Z]?[a-z]+|[A-Z]+|[^\W\d_]+")
_MOST_WORDS = 24
_FILLERS = (*NODE_NAMES, "to", "from", "of", "at", "value", "values", "reading", "readings", "data")
# A column with one of these words says something about a reading, and is not one.
_ASIDES = re.compile(
    "std|stdev|stddev|sd|sigma|dev|var|variance|err|error|quality|qf|conf|confidence|count|valid|"
    "status|los|nlos|true|truth|gt|real|actual|min|max|x|y|z|time|timestamp|age|seq|battery|temp|"
    "snr|elevation|rate|rms"
)
_VERSIONS = {"raw", "filtered", "smoothed", "mean", "avg", "median", "corrected", "calibrated"}


class Channel(NamedTuple):
    """A column of readings. Its node and kind are None where each row says."""

    column: int
    node: int | None
    kind: str | None
    unit: str
    target: str = ""
    y_column: int | None = None  # then `column` is the x of a point that a radar saw


def kind_named(text: str) -> tuple[str | None, str]:
    """The kind that a heading or a cell names, and the unit that it gives."""
    named = heading(text)
    return KIND_OF_NAME.get(named.name), named.unit


def kind_measured_in(unit: str) -> str | None:
    return next((kind for kind, units in UNITS_OF_KIND.items() if unit in units), None)


class Names:
    """Finds one of some names within a longer text: `A0` in `dist_A0-T1`, but not in `A01`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_words: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            self._by_words[tuple(word.casefold() for word in _WORD.findall(name))].append(index)

    def find(self, text: str, must_stand_apart: bool = False) -> tuple[int, str] | None:
        """The index of the name that fits best, if one does, and the text without it."""
        words = list(_WORD.finditer(text))[:_MOST_WORDS]
        folded = [word[0].casefold() for word in words]
        found: list[tuple[tuple[int, bool, bool], int, str]] = []
        for first in range(len(words)):
            for end in range(first + 1, len(words) + 1):
                if len(own := self._by_words.get(tuple(folded[first:end]), ())) == 1:
                    before, after = text[: words[first].start()], text[words[end - 1].end() :]
                    is_announced = first > 0 and folded[first - 1] in (*NODE_NAMES, "a", "an")
                    stands_apart = not (before[-1:].isalnum() or after[:1].isalnum())
                    rank = end - first, is_announced, stands_apart
                    before = before[:-1] if is_announced and folded[first - 1] == "a" else before
                    if stands_apart or not must_stand_apart:
                        found.append((rank, own[0], f"{before} {after}"))
        found.sort(reverse=True)
        if not found or (len(found) > 1 and found[0][0] == found[1][0]):
            return None
        return found[0][1], found[0][2]


def by_number(numbers: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The nodes whose names end in these numbers, if both count from the same one."""
    ends = [re.search(r"(?<!\d)\d{1,9}$", name) for name in names]
    node = {int(end[0]): index for index, end in enumerate(ends) if end}
    wanted = [int(own) if own.isdecimal() and len(own) < 10 else -1 for own in numbers]
    if len(node) < len(names) or len(set(wanted)) < 2 or not set(wanted) <= node.keys():
        return None
    return [node[own] for own in wanted] if min(wanted) == min(node) else None


class NodeColumns:
    """The columns of a log that has one or more for each node."""

    def __init__(self, names: list[str], pattern: str | None, kinds: Sequence[str]) -> None:
        self._kinds, self._finder = kinds, Names(names)
        self._count, self._pattern = len(names), pattern and _compiled(pattern, names)
        self._by_slug = {own: node for node, own in enumerate(map(slug, names))}
        self._by_name = {name: node for node, name in enumerate(names)}
        self._names = names
        if len(self._by_slug) < len(names):
            self._by_slug = {}

    def plain(self, header: Sequence[Heading]) -> list[Channel]:
        """Those that `files.column_pattern` fits, or else that have no word to spare."""
        read = self._by_pattern if self._pattern else self._of_node
        return [own for index, each in enumerate(header) if (own := read(index, each))]

    def all(self, header: Sequence[Heading]) -> list[Channel]:
        """Spare words that differ between a node's columns of one kind are the tags' names."""
        plain = self.plain(header)
        if self._pattern:
            return plain
        taken = {own.column for own in plain}
        worded = [
            own
            for index, each in enumerate(header)
            if index not in taken and (own := _with_spare_words(index, each, self._finder))
        ]
        if not plain and not worded:
            return self._numbered(header)
        if plain or any(own.kind for own in worded):
            worded = self._with_the_kind_that_lacks(plain, worded)
            settled = {(own.node, own.kind or kind_measured_in(own.unit)) for own in plain}
            worded = [
                own
                for own in worded
                if own.kind and not {(own.node, own.kind), (own.node, None)} & settled
            ]
        if len({own.node for own in worded}) < min(2, self._count):
            return plain
        spare = defaultdict(set)
        for own in worded:
            spare[own.node, own.kind or kind_measured_in(own.unit)].add(own.target)
        has_tags = any(len(own) > 1 for own in spare.values()) and not any(
            _VERSIONS & set(slug(own.target).split("_")) for own in worded
        )
        worded = [own if has_tags else own._replace(target="") for own in worded]
        return sorted(plain + worded, key=lambda own: own.column)

    def _with_the_kind_that_lacks(
        self, plain: list[Channel], worded: list[Channel]
    ) -> list[Channel]:
        """Beside `A0 RSS`, a site of ranges reads `A0 RTT (m)`, or `d_A0` if that is all."""
        if len(self._kinds) > 1 or any(own.kind in (None, *self._kinds) for own in plain):
            return worded
        kind = self._kinds[0]
        vague = [own for own in worded if not own.kind and kind_measured_in(own.unit) == kind]
        if not vague:
            vague = [own for own in worded if not own.kind and not own.unit]
            vague *= len({own.node for own in vague}) == len(vague)
        if any(own.kind == kind for own in worded):
            return worded
        return [own._replace(kind=kind) if own in vague else own for own in worded]

    def _numbered(self, header: Sequence[Heading]) -> list[Channel]:
        """As in `dist0`, `dist1`, for the nodes `A0` and `A1`."""
        stems = defaultdict(list)
        for index, each in enumerate(header):
            if len(pieces := re.split(r"(\d+)", each.text)) == 3:
                stems[f"{pieces[0]} {pieces[2]}"].append((index, pieces[1]))
        channels = []
        for stem, own in stems.items():
            words = [word for word in heading(stem).name.split("_") if word not in _FILLERS]
            kind = KIND_OF_NAME.get("_".join(words))
            nodes = by_number([number for _, number in own], self._names)
            for (index, _), node in zip(own, nodes or (), strict=False):
                channels += [Channel(index, node, kind, heading(stem).unit)] * bool(kind)
        return channels

    def _of_node(self, index: int, each: Heading) -> Channel | None:
        """As in `gate`, `gate (dBm)`, `rssi_gate`, `Anchor 3 distance [mm]`."""
        if (node := self._by_name.get(clean_name(each.text))) is not None:
            return Channel(index, node, None, "")
        for name, unit in ((each.whole, ""), (each.name, each.unit)):
            words = name.split("_")
            splits = [("", words)]
            for at in range(1, min(len(words), 4)):
                splits += [("_".join(words[:at]), words[at:]), ("_".join(words[-at:]), words[:-at])]
            for kind_name, rest in splits:
                kind, own_unit = kind_named(kind_name)
                node = self._by_slug.get("_".join(rest))
                if node is None and rest[0] in NODE_NAMES:
                    node = self._by_slug.get("_".join(rest[1:]))
                if node is not None and (kind or kind_name in ("", "value", "values", "readings")):
                    return Channel(index, node, kind, unit or own_unit)
        return None

    def _by_pattern(self, index: int, each: Heading) -> Channel | None:
        assert self._pattern
        found = self._pattern.fullmatch(_without_unit(each)) or self._pattern.fullmatch(each.text)
        if not found:
            return None
        node = self._by_name.get(found["node"], self._by_slug.get(slug(found["node"])))
        parts = found.groupdict()
        said = parts.get("kind") or each.text.replace(parts.get("target", ""), "", 1)
        kind = _kind_among(_WORD.findall(said))
        if node is None or ("kind" in parts and not kind):
            return None
        return Channel(index, node, kind, each.unit, parts.get("target", ""))


def worded_channels(header: Sequence[Heading]) -> list[Channel]:
    """Headings with a kind's name among other words, such as `Measured Distance (m)`."""
    words = [each.name.split("_") for each in header]
    return [
        Channel(index, None, kind, header[index].unit)
        for index, own in enumerate(words)
        if (kind := _kind_among(own)) and not any(map(_ASIDES.fullmatch, own))
    ]


def point_channels(header: Sequence[Heading]) -> list[Channel]:
    """A bearing and a range for each x and y: `x_mm`, or `x1` and `x2`, or `Target 1 X`."""
    return [
        Channel(x, None, kind, header[x].unit, y_column=y)
        for x, y in axis_pairs(header, "x", "y").values()
        for kind in ("bearing", "range")
    ]


def _compiled(pattern: str, names: list[str]) -> re.Pattern[str]:
    nodes = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    holes = {"{node}": f"(?P<node>{nodes})", "*": ".*?"}
    holes |= {f"{{{name}}}": f"(?P<{name}>.+?)" for name in ("kind", "target")}
    pieces = re.split(r"(\{\w+\}|\*)", pattern)
    return re.compile("".join(holes.get(own) or re.escape(own) for own in pieces), re.IGNORECASE)


def _without_unit(each: Heading) -> str:
    unit = r"\s*[(\[][^()[\]]+[)\]]$|[\W_]*(?:dBm|[A-Z]?[a-z]+|[A-Z]+)$"
    return re.sub(unit, "", each.text) if each.unit else each.text


def name_and_kind(text: str, names: Names) -> tuple[int, str, str] | None:
    """The node, the kind's word and the other words of a text like `sensor.keys_gate_distance`."""
    if not (found := names.find(text, must_stand_apart=True)):
        return None
    words = re.findall(r"[^\W_]+", found[1])
    kind = next((word for word in reversed(words) if word.casefold() in KIND_OF_NAME), "")
    spare = [word for word in words if word != kind and word.casefold() not in _FILLERS]
    return found[0], kind, "_".join(spare)


def _kind_among(words: list[str]) -> str | None:
    folded = [word.casefold() for word in words]
    kinds = {KIND_OF_NAME.get(word) or KIND_OF_NAME.get(word.removesuffix("s")) for word in folded}
    return next(iter(kinds - {None})) if len(kinds - {None}) == 1 else None


def _with_spare_words(index: int, each: Heading, names: Names) -> Channel | None:
    """They are put in its `target`."""
    if not (found := names.find(_without_unit(each))):
        return None
    node, rest = found
    words = list(_WORD.finditer(rest))
    if any(_ASIDES.fullmatch(word[0].casefold()) for word in words):
        return None
    if each.unit and not kind_measured_in(each.unit):
        return None
    spare = [w for w in words if w[0].casefold() not in _FILLERS and not _kind_among([w[0]])]
    target = rest[spare[0].start() : spare[-1].end()] if spare else ""
    return Channel(index, node, _kind_among([w[0] for w in words]), each.unit, target)
