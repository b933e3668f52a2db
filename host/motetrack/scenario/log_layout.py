"""Which column of a log holds what: a row per reading, or a column per node or per kind."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from motetrack_hil.errors import InputError

from ..tables.columns import NODE_NAMES, TARGET_NAMES, TIME_NAMES, bare, clean_name, ranked
from ..tables.headings import Heading, slug
from ..tables.sources import Source, with_parts
from .column_patterns import (
    KIND_OF_NAME,
    Channel,
    NodeColumns,
    kind_measured_in,
    kind_named,
    point_channels,
)
from .settings import Settings

_PART = "part of a path"  # no heading can have this name
_VAGUE_NAMES = ("device", "id", "name", "mac", "address", "addr", "source", "src", "room", "uuid")
_ROLE_NAMES = {
    "time": TIME_NAMES,
    "node": (*NODE_NAMES, *_VAGUE_NAMES, "topic", _PART),
    "kind": (
        *("kind", "type", "measurement", "measurement_type", "metric", "quantity", "measure"),
        _PART,
    ),
    "value": ("value", "reading", "val", "measured", "measurement", "payload"),
    "unit": ("unit", "units", "uom"),
    "target": (*TARGET_NAMES, *_VAGUE_NAMES, _PART),
    "valid": ("valid", "is_valid", "present", "detected", "active"),
    "slot": ("slot", "index", "idx", "target", "id"),
}
_SAMPLE_ROWS = 2000
_MOST_PARTS = 16


@dataclass
class Layout:
    roles: dict[str, int] = field(default_factory=dict)  # those of _ROLE_NAMES, and date
    channels: list[Channel] = field(default_factory=list)


class Surveyor:
    """Works a log's layout out from its header, and where names could mislead, from its rows."""

    def __init__(self, settings: Settings, names: list[str], own_node: int | None) -> None:
        """`own_node` took the readings, unless the file says otherwise."""
        files = settings.files
        self._chosen = {role: getattr(files, f"{role}_column", None) for role in _ROLE_NAMES}
        self._names = {name.casefold() for name in names}
        self._node_columns = NodeColumns(names, files.column_pattern)
        self._own_node, self._has_rate = own_node, bool(files.rate_hz)
        self._period, self._node_names = settings.period, names
        self._reads_points = {"bearing", "range"} <= set(settings.sensor.kinds)

    def lack(self, header: Sequence[Heading]) -> list[str]:
        missing = [
            f"no column {chosen!r}, which files.{role}_column names"
            for role, chosen in self._chosen.items()
            if chosen and not self._named(header, role)
        ]
        found = {role: bool(self._named(header, role)) for role in ("time", "node", "value")}
        if self._has_rate and not any(re.fullmatch(r"-?\d+\.\d+", h.text) for h in header):
            found["time"] = True  # or else it is a row of readings that names a node
        found["node"] |= self._own_node is not None
        found["value"] |= bool(_by_kind(header) or (self._reads_points and point_channels(header)))
        if not all(found.values()) and self._node_columns.all(header):
            found["node"] = found["value"] = True
        has = ", ".join(each.text[:20] for each in header[:8])
        rate = f"say how often a node reads, as in files.rate_hz = {1 / self._period:g}"
        if not found["time"] and 1 < len(header) == len(self._node_columns.plain(header)):
            return [*missing, f"no column 'time' among {has}; {rate}"]
        otherwise = {
            "time": f"; if it has no times, {rate}",
            "node": '; for a column per node, set one like files.column_pattern = "{node}_mm"',
            "value": '; a radar\'s x and y need sensor.kinds = ["bearing", "range"]'
            * bool(point_channels(header)),
        }
        return missing + [
            f"no column {role!r} among {has}; the header should have time,node,kind,value, or "
            f'name yours as in files.{role}_column = "NAME"{otherwise[role]}'
            for role, is_found in found.items()
            if not is_found
        ]

    def likely_header(self, cells: list[str]) -> list[str]:
        """For a file that has none, from its first row."""
        names = self._node_names
        said = [
            "node"
            if cell.strip().casefold() in self._names and not cell.strip().isdigit()
            else "kind"
            if kind_named(cell)[0]
            else ""
            for cell in cells
        ]
        if "node" not in said and 0 <= len(cells) - len(names) <= 1 and len(names) <= 16:
            return ["time"] * (len(cells) - len(names)) + names
        wanted = ["time", *["node"] * ("node" not in said and self._own_node is None), "value"]
        spare = iter(wanted[-said.count("") :])
        return [own or next(spare, "") for own in said][:16]

    def with_paths_split(self, source: Source) -> Source:
        """Where the node's name is a part of a path, the other parts may be the tag and kind."""
        sample = _sample(source)
        columns = self._named(source.header, "node")
        if any(row[i].strip().casefold() in self._names for i in columns for row in sample):
            return source
        for column in columns:
            paths = (row[column].casefold().split("/")[:_MOST_PARTS] for row in sample)
            parts = list(map(set, itertools.zip_longest(*paths, fillvalue="")))
            if len(parts) > 1 and any(own & self._names for own in parts):
                self._chosen["node"] = None
                places = sorted(range(len(parts)), key=lambda at: -len(parts[at] & self._names))
                return with_parts(source, column, places, _PART)
        return source

    def layout(self, source: Source) -> Layout:
        header, sample = source.header, _sample(source)
        layout = Layout()

        def cells(index: int) -> list[str]:
            return [clean_name(row[index]) for row in sample]

        def free(role: str) -> list[int]:
            taken = {*layout.roles.values(), *(channel.column for channel in layout.channels)}
            return [index for index in self._named(header, role) if index not in taken]

        def known_share(index: int) -> float:
            own = [cell.casefold().removesuffix(".0") for cell in cells(index)]
            return round(sum(cell in self._names for cell in own) / max(len(own), 1), 1)

        for role in ("time", "node", "kind", "value", "target"):
            if [each.whole for each in header].count(role) > 1:
                raise InputError(
                    f"{source.path}, line {source.header_line}: two columns are called {role!r}"
                )
        for time, *others in filter(None, [free("time")]):
            layout.roles["time"] = time
            dates = [index for index in others if header[index].name == "date"]
            if dates and all(re.match(r"\d\d?:\d\d", cell) for cell in cells(time)[:1]):
                layout.roles["date"] = dates[0]

        nodes = sorted(free("node"), key=lambda i: (header[i].whole != "node", -known_share(i)))
        is_long = bool(nodes) and known_share(nodes[0]) > 0
        wide = [] if is_long else self._node_columns.all(header)
        layout.channels = [own for own in wide if own.column not in layout.roles.values()]
        if nodes and not layout.channels:
            is_stated = self._chosen["node"] or header[nodes[0]].whole == "node"
            if is_long or is_stated or self._own_node is None:
                layout.roles["node"] = nodes[0]
        for index in free("kind"):
            if (
                self._chosen["kind"]
                or header[index].whole == "kind"
                or any(kind_named(c)[0] for c in cells(index))
            ):
                layout.roles.setdefault("kind", index)
        if not layout.channels:
            layout.channels = self._value_channels(source, free("value"), "kind" in layout.roles)
        if layout.channels[0].y_column is not None:  # a radar's slots are no tags
            for role in ("valid", "slot"):
                layout.roles.update(zip([role], free(role), strict=False))
        else:
            _refuse_rivals(source, layout.channels)
        for index in free("unit")[:1]:
            layout.roles["unit"] = index
        node_cells = cells(layout.roles["node"]) if "node" in layout.roles else [""] * len(sample)
        for index in [] if any(own.target for own in layout.channels) else free("target"):
            is_named = self._chosen["target"] or header[index].whole == "target"
            if is_named or _tells_targets_apart(header[index], cells(index), node_cells):
                layout.roles.setdefault("target", index)
        return layout

    def _named(self, header: Sequence[Heading], role: str) -> list[int]:
        """The columns that may have this role, the likeliest first."""
        if (chosen := self._chosen[role]) is not None:
            return [
                i
                for i, each in enumerate(header)
                if chosen and slug(chosen) in (each.whole, each.name)
            ]
        found = ranked(header, _ROLE_NAMES[role])  # to which `valid` is the id of a `val`
        return [i for i in found if role != "value" or not header[i].name.endswith("valid")]

    def _value_channels(self, source: Source, values: list[int], has_kinds: bool) -> list[Channel]:
        header = source.header
        by_kind = _by_kind(header)
        if values and (has_kinds or not by_kind or self._chosen["value"]):
            own = next((c for c in by_kind if c.column == values[0]), None)
            others = [c for c in by_kind if own and c.kind != own.kind]
            return [own or Channel(values[0], None, None, header[values[0]].unit), *others]
        if not by_kind and self._reads_points:
            by_kind = point_channels(header)
        if not by_kind:
            raise InputError(
                f'{source.path}: no column of readings; set files.value_column = "NAME"'
            )
        return by_kind


def _sample(source: Source) -> list[list[str]]:
    rows = (row for _, row in itertools.islice(source.rows(), _SAMPLE_ROWS))
    return [row + [""] * len(source.header) for row in rows if isinstance(row, list) and any(row)]


def _by_kind(header: Sequence[Heading]) -> list[Channel]:
    """The columns that are called after a kind, perhaps within a JSON object."""
    inner = (h.text if h.name in KIND_OF_NAME else h.text.rpartition(".")[2] for h in header)
    named = enumerate(map(kind_named, inner))
    return [Channel(index, None, kind, unit) for index, (kind, unit) in named if kind]


def _refuse_rivals(source: Source, channels: list[Channel]) -> None:
    seen: dict[tuple[int | None, str | None, str], Channel] = {}
    for channel in channels:
        key = channel.node, channel.kind or kind_measured_in(channel.unit), channel.target
        if (first := seen.setdefault(key, channel)) is not channel:
            one, other = (source.header[each.column].text for each in (first, channel))
            remedy = (
                f"set files.value_column = {json.dumps(one)}"
                if key[0] is None
                else 'remove one, or pick with a files.column_pattern such as "{node} raw"'
            )
            raise InputError(
                f"{source.path}, line {source.header_line}: columns {one!r} and {other!r} could "
                f"both be the {key[1] or 'reading'}; {remedy}"
            )


def _tells_targets_apart(named: Heading, cells: list[str], nodes: list[str]) -> bool:
    """Not if it is another name for the node, or the row's own number."""
    nodes_of, values_of = defaultdict(set), defaultdict(set)
    for cell, node in zip(cells, nodes, strict=True):
        nodes_of[cell].add(node)
        values_of[node].add(cell)
    is_of_the_node = len(nodes_of) > 1 and all(len(own) == 1 for own in values_of.values())
    is_vague = not {named.name, bare(named.name)} & set(TARGET_NAMES)
    if is_vague:
        return not is_of_the_node and 1 < len(nodes_of) <= len(cells) / 8
    return not (is_of_the_node and len(nodes_of) == len(values_of))
