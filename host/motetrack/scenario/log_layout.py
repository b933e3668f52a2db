"""Which column of a log holds what: a row per reading, or a column per node or per kind."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from motetrack_hil.errors import InputError

from ..tables.columns import NODE_NAMES, TARGET_NAMES, TIME_NAMES, bare, clean_name, ranked
from ..tables.headings import Heading, slug
from ..tables.reshaping import repeated, stacked, with_parts
from ..tables.sources import Source, is_figures
from .column_patterns import (
    Channel,
    Names,
    NodeColumns,
    kind_measured_in,
    kind_named,
    name_and_kind,
    point_channels,
    worded_channels,
)
from .settings import Settings

_PART = "part of a path"  # no heading can have this name
_VAGUE_NAMES = ("device", "id", "name", "mac", "address", "addr", "source", "src", "room", "uuid")
_VALUE_NAMES = ("value", "reading", "val", "measured", "measurement")
_VAGUE_VALUE_NAMES = ("payload", "state")
_ROLE_NAMES = {
    "time": TIME_NAMES,
    "node": (*NODE_NAMES, *_VAGUE_NAMES, "ap", "from", "topic", "entity", "frame_id", _PART),
    "kind": (
        *("kind", "type", "measurement", "measurement_type", "metric", "quantity", "measure"),
        _PART,
    ),
    "value": (*_VALUE_NAMES, *_VAGUE_VALUE_NAMES),
    "unit": ("unit", "units", "uom"),
    "target": (*TARGET_NAMES, *_VAGUE_NAMES, _PART),
    "valid": ("valid", "is_valid", "present", "detected", "active"),
    "slot": ("slot", "index", "idx", "target", "id"),
}
_SAMPLE_ROWS = 2000
_MOST_PARTS = 16
_MOST_ADVISED = 40
_Parts = tuple[list[str], Callable[[str], list[str]]]  # what to call them, and a cell's


@dataclass
class Layout:
    roles: dict[str, int] = field(default_factory=dict)  # those of _ROLE_NAMES, and date
    channels: list[Channel] = field(default_factory=list)
    taken_apart: set[int] = field(default_factory=set)  # a column of paths, and its parts


class Surveyor:
    """Works a log's layout out from its header, and where names could mislead, from its rows."""

    def __init__(self, settings: Settings, names: list[str], own_node: int | None) -> None:
        """`own_node` took the readings, unless the file says otherwise."""
        files = settings.files
        self._chosen = {role: getattr(files, f"{role}_column", None) for role in _ROLE_NAMES}
        self._names = {name.casefold() for name in names}
        self._node_columns = NodeColumns(names, files.column_pattern, settings.sensor.kinds)
        self._own_node, self._has_rate = own_node, bool(files.rate_hz)
        self._taken_apart: set[int] = set()
        self._period, self._node_names = settings.period, names
        self._reads_points = {"bearing", "range"} <= set(settings.sensor.kinds)

    def lack(self, header: Sequence[Heading]) -> list[str]:
        missing = self._lack(header)
        return min(missing, self._lack(repeated(header)[0]), key=len) if missing else missing

    def _lack(self, header: Sequence[Heading]) -> list[str]:
        missing = [
            f"no column {chosen!r}, which files.{role}_column names"
            for role, chosen in self._chosen.items()
            if chosen and not self._named(header, role)
        ]
        found = {role: bool(self._named(header, role)) for role in ("time", "node", "value")}
        has_figures = any(
            is_figures(h.text) and h.text.casefold() not in self._names for h in header
        )
        nodes = {own.node for own in self._node_columns.all(header)}
        if not found["time"] and (has_figures or len(nodes) < min(2, len(self._names))):
            nodes.clear()  # it is a row of readings that names a node
        is_untimed = not found["time"] and not has_figures
        found["time"] |= is_untimed and self._has_rate
        found["node"] |= self._own_node is not None
        found["value"] |= bool(_by_kind(header) or (self._reads_points and point_channels(header)))
        found["value"] |= found["node"] and bool(worded_channels(header))
        if nodes:
            found["node"] = found["value"] = True
        has = ", ".join(each.text[:20] for each in header[:8])
        rate = f"say how often a node reads, as in files.rate_hz = {1 / self._period:g}"
        if not found["time"] and 1 < len(header) == len(self._node_columns.plain(header)):
            return [*missing, f"no column 'time' among {has}; {rate}"]
        otherwise = {
            "time": f"; if it has no times, {rate}",
            "node": "; for a column per node, files.column_pattern says how its header is made, "
            "or files.columns gives each its node's name",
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
        cells, names = [cell.strip() for cell in cells], self._node_names
        if len(cells) > 2 and re.match(r"\d{4}-", cells[0]) and re.match(r"\d\d?:", cells[1]):
            return ["date", *self.likely_header(cells[1:])]
        said = [self._role_of(cell) for cell in cells[:_MOST_ADVISED]]
        if self._reads_points and self._own_node is not None and len(cells) > 1 and not any(said):
            slots = range(1, len(said) // 2 + 1)
            return ["time"] * (len(said) % 2) + [f"{axis}{at}" for at in slots for axis in "xy"]
        if all(map(is_figures, cells)) and self._own_node is None and not any(said):
            each, spare = divmod(len(cells), len(names))
            is_long = len(cells) == 3 and cells[1].casefold() in self._names
            if each and spare <= 1 and len(cells) <= _MOST_ADVISED and not is_long:
                tags = [f"-T{tag}" for tag in range(each)] if each > 1 else [""]
                return ["time"] * spare + [name + tag for name in names for tag in tags]
        if "node" not in said and self._own_node is None:
            named = [at for at, cell in enumerate(cells[: len(said)]) if cell in names]
            said[named[-1] if named else min(1, len(said) - 1)] = "node"
        figures = [at for at, own in enumerate(said) if not own and is_figures(cells[at])]
        groups = [at for at, own in enumerate(said) if own == "node"]
        if len(figures) > max(len(groups), 1):
            said[figures.pop(0)] = "time"
        for after in groups or [-1]:
            for at in ([at for at in figures if at > after] or figures)[:1]:
                said[at] = "value"
        return said

    def _role_of(self, cell: str) -> str:
        is_telling = len(cell) > 2 or not cell.isdigit()  # a 1 need not be node 1
        if is_telling and self._names.intersection(cell.casefold().split("/")):
            return "node"
        return "kind" if kind_named(cell)[0] else ""

    def reshaped(self, source: Source) -> Source:
        """So that each row has one node's name in a cell of its own, unless it has all nodes'."""
        header, groups = repeated(source.header)
        for key in self._named(header, "node")[:1] if len(groups) > 1 else ():
            differ = [one != other for one, other in zip(*groups[:2], strict=True)]
            if differ[key] and sum(differ) > 1:  # one column alone is there twice by mistake
                cells = {row[groups[0][key]].strip().casefold() for row in _sample(source)}
                if self._lack(source.header) or (cells & self._names and not self._lack(header)):
                    source = stacked(source, key)
        for cause in self._lack(source.header)[:1]:
            raise InputError(f"{source.path}, line {max(source.header_line, 1)}: {cause}")
        return self._with_paths_split(source)

    def _with_paths_split(self, source: Source) -> Source:
        """Where the node's name is a part of a path, the other parts may be the tag and kind."""
        sample = _sample(source)
        columns = self._named(source.header, "node")
        if any(row[i].strip().casefold() in self._names for i in columns for row in sample):
            return source
        for column in columns:
            cells = {row[column].strip() for row in sample}
            if found := self._by_slashes(cells) or self._by_words(cells):
                self._chosen["node"], (places, parts_of) = None, found
                text = source.header[column].text
                added = [Heading(f"{text}, {at}", f"{_PART} {at}", _PART, "") for at in places]
                width = len(source.header)
                self._taken_apart = {column, *range(width, width + len(added))}
                return with_parts(source, column, added, parts_of)
        return source

    def _by_slashes(self, cells: set[str]) -> _Parts | None:
        paths = (cell.casefold().split("/")[:_MOST_PARTS] for cell in cells)
        parts = list(map(set, itertools.zip_longest(*paths, fillvalue="")))
        if len(parts) < 2 or not any(own & self._names for own in parts):
            return None
        places = sorted(range(len(parts)), key=lambda at: -len(parts[at] & self._names))

        def parts_of(cell: str) -> list[str]:
            own = cell.split("/")
            return [own[at] if at < len(own) else "" for at in places]

        return [f"part {at + 1}" for at in places], parts_of

    def _by_words(self, cells: set[str]) -> _Parts | None:
        names = Names(self._node_names)

        def parts_of(cell: str) -> list[str]:
            found = name_and_kind(cell, names)
            return [self._node_names[found[0]], *found[1:]] if found else [cell, "", ""]

        nodes = {found[0] for cell in cells if (found := name_and_kind(cell, names))}
        if len(nodes) < min(2, len(self._names)) or self._own_node is not None:
            return None
        return ["the name in it", "the kind in it", "its other words"], parts_of

    def layout(self, source: Source) -> Layout:
        header, sample = source.header, _sample(source)
        layout = Layout(taken_apart=self._taken_apart)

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

        is_split = bool(self._taken_apart)
        nodes = sorted(
            free("node"), key=lambda i: (is_split or header[i].whole != "node", -known_share(i))
        )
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
        if not self._chosen["value"] and (
            by_kind or (self._reads_points and point_channels(header))
        ):
            values = [at for at in values if header[at].name not in _VAGUE_VALUE_NAMES]
        if values and (has_kinds or not by_kind or self._chosen["value"]):
            own = next((c for c in by_kind if c.column == values[0]), None)
            others = [c for c in by_kind if own and c.kind != own.kind]
            return [own or Channel(values[0], None, None, header[values[0]].unit), *others]
        lacks_bearings = self._own_node is not None and all(c.kind != "bearing" for c in by_kind)
        if self._reads_points and (not by_kind or lacks_bearings):
            by_kind = point_channels(header) or by_kind
        if not (by_kind := by_kind or worded_channels(header)):
            raise InputError(
                f'{source.path}: no column of readings; set files.value_column = "NAME"'
            )
        return by_kind


def _sample(source: Source) -> list[list[str]]:
    rows = (row for _, row in itertools.islice(source.rows(), _SAMPLE_ROWS))
    return [row + [""] * len(source.header) for row in rows if isinstance(row, list) and any(row)]


def _by_kind(header: Sequence[Heading]) -> list[Channel]:
    """The columns that are called after a kind. Those within a JSON object come second."""
    outer = [kind_named(h.text) for h in header]
    has_value = any(bare(h.name) in _VALUE_NAMES for h in header)
    taken = {kind for kind, _ in outer}
    inner = (kind_named(h.text.rpartition(".")[2]) for h in header)
    named = (
        a if has_value or a[0] or b[0] in taken else b for a, b in zip(outer, inner, strict=True)
    )
    return [Channel(index, None, kind, unit) for index, (kind, unit) in enumerate(named) if kind]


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
