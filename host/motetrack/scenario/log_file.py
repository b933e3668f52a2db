"""A log of readings, in whatever form, as arrays in seconds, metres, radians and dBm."""

import difflib
import json
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats, Ints
from ..tables import times
from ..tables.columns import gather, unused_columns
from ..tables.headings import METRES_PER, RADIANS_PER, UNITS_OF_KIND, unit_named
from ..tables.sources import NoHeaderError, open_table
from . import detections
from .column_patterns import Channel, kind_measured_in, kind_named
from .consoles import Console
from .log_layout import Layout, Surveyor
from .readings import RSSI_LIMITS_DBM
from .settings import KINDS, Settings
from .site import Site

UNKNOWN = -1
_TOLERATED_SHARE = 0.05  # of bad rows; more than that is a wrong unit or a wrong file
_SENTINELS = {"range": (0, 65535, 2**32 - 1), "rssi": (0, -127, -128)}
_TIME_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds", "min": "minutes"}
_SHOWN_LINES = 3
_DECLARED = math.inf  # stands for a value of files.no_reading; no cell is read as this
_FALSE = ("0", "0.0", "false", "no", "off")
_FAR_M = 300  # for a radar that follows people


class NothingToReadError(InputError):
    """Among several files, such a one is skipped."""


@dataclass(frozen=True)
class Log:
    """From `row` to `detection`, an entry per usable reading.

    Bearings are still in the file's convention.
    """

    path: Path
    lines: list[int]  # this and the next have an entry per row
    times: times.Times
    target_column: str
    tags: list[str]  # as they are written; blank for a reading that names none
    row: Ints
    node: Ints
    kind: Ints
    value: Floats
    tag: Ints  # an index into `tags`
    detection: Ints  # as in detections.py
    skipped: Counter[str]
    range_unit: str


class LogReader:
    def __init__(
        self, path: Path, settings: Settings, site: Site, notes: list[str], own_node: int | None
    ) -> None:
        """`own_node` took the readings, unless the file says otherwise."""
        self._path, self._settings, self._site, self._notes = path, settings, site, notes
        self._own_node, files = own_node, settings.files
        surveyor = Surveyor(settings, site.names, own_node)
        self._console = console = Console(site.names, own_node, files.rate_hz, settings.period)
        try:
            source = open_table(
                path,
                surveyor.lack,
                files.encoding,
                files.sheet,
                notes,
                files.columns,
                console.open,
                [site.names],
            )
        except NoHeaderError as error:
            raise error.advice("columns", surveyor.likely_header(error.cells)) from None
        self._source = source = surveyor.reshaped(source)
        self._layout = layout = surveyor.layout(source)
        read = [at for c in layout.channels for at in (c.column, c.y_column) if at is not None]
        wanted = layout.roles | {f"value {column}": column for column in read}
        needed = 1 + max(index for name, index in wanted.items() if name not in ("target", "unit"))
        if len(layout.channels) > 1:  # a row may end at its last reading
            needed = 1 + max(layout.roles.get("time", 0), layout.roles.get("node", 0), read[0])
        self._columns = gather(source, wanted, needed, None if console.module else files.decimal)
        self._broken = list(self._columns.broken)
        self._skipped: Counter[str] = Counter()
        self._range_unit = "m"
        self._said: set[str] = set()
        self._describe(layout)
        used = set(wanted.values())
        notes += unused_columns(
            source, used | layout.taken_apart, site.names if "node" not in wanted else []
        )

    def read(self) -> Log:
        columns, channels = self._columns, self._layout.channels
        if not columns.lines and not self._broken:
            raise NothingToReadError(f"{self._path}: it has a header, but no readings")
        if not columns.lines:
            self._report_broken()
        row_node = np.full(len(columns.lines), self._own_node or 0)
        row_node = self._nodes() if "node" in columns.cells else row_node
        stamps = self._times(row_node)
        is_sound = (row_node != UNKNOWN) & ~np.isnan(stamps.seconds)
        parts = [
            (self._channel if own.y_column is None else self._points)(own, row_node, is_sound)
            for own in channels
        ]
        row, node, kind, value = map(np.concatenate, zip(*parts, strict=True))
        channel = np.repeat(np.arange(len(parts)), [len(own[0]) for own in parts])
        del parts
        is_kept = ~self._is_cut_short(row, node, kind, value)
        self._report_broken()
        is_kept &= self._is_wanted(kind)
        is_given = self._is_given(row, kind, value)
        is_kept &= is_given & self._is_possible(row, kind, value, is_given)
        if not is_kept.any():
            raise NothingToReadError(
                f"{self._path}: none of its readings is possible; check their units"
            )
        target_column, tags, tag = self._tags(row, channel)
        detection = self._detections(stamps.seconds, row, node, kind, channel)
        if self._console.module or channels[0].y_column is not None:
            value = self._in_the_files_convention(node, kind, value)
        return Log(
            self._path,
            columns.lines,
            stamps,
            target_column,
            tags,
            row[is_kept],
            node[is_kept],
            kind[is_kept],
            value[is_kept],
            tag[is_kept],
            detection[is_kept],
            self._skipped,
            self._range_unit,
        )

    def _tags(self, row: Ints, channel: Ints) -> tuple[str, list[str], Ints]:
        if (column := self._layout.roles.get("target")) is not None:
            is_blank = self._console.module and not any(self._columns.cells["target"])
            name = "" if is_blank else self._source.header[column].text
            return name, self._columns.cells["target"], row
        channels = self._layout.channels
        named = (self._source.header[own.column].text for own in channels if own.target)
        return next(named, ""), [own.target for own in channels], channel

    def _detections(self, time: Floats, row: Ints, node: Ints, kind: Ints, channel: Ints) -> Ints:
        channels = self._layout.channels
        if not self._site.fixes_alone:
            return np.full(len(row), detections.ALONE, np.int8)
        if "kind" in self._layout.roles and not channels[0].kind:
            return detections.by_order(time[row], node, kind)
        owners = [(own.node, own.target, own.y_column) for own in channels]
        number = {owner: index for index, owner in enumerate(owners)}
        pair = np.array([number[owner] for owner in owners])[channel]
        return np.unique(row * len(channels) + pair, return_inverse=True)[1]

    def _in_the_files_convention(self, node: Ints, kind: Ints, value: Floats) -> Floats:
        """Bearings that were worked out here are counter-clockwise, whatever the site's are."""
        if self._settings.sensor.bearing_convention != "compass":
            return value
        sign = np.array([-1 if own.mirror else 1 for own in self._site.fittings])[node]
        return np.where(kind == KINDS.index("bearing"), sign * math.pi / 2 - value, value)

    def _describe(self, layout: Layout) -> None:
        header = self._source.header
        if self._console.module:
            self._note(f"read as a {self._console.module}'s own output")
            return
        read_as = [
            f"{header[index].text!r} as the {role}"
            for role, index in layout.roles.items()
            if header[index].name != role and role not in ("valid", "slot")
        ]
        for own in layout.channels:
            text = header[own.column].text
            if own.y_column is not None:
                point = f"{text!r} and {header[own.y_column].text!r} as a point that the node saw"
                read_as += [point] * (own.kind == "range")
            elif own.node is None and header[own.column].name != "value":
                read_as.append(f"{text!r} as the {own.kind or 'value'}")
        first = layout.channels[0]
        if first.target:
            self._note(
                f"read a column for each node and target, {header[first.column].text!r} being of "
                f"{first.target!r}; files.column_pattern says otherwise"
            )
        elif first.node is not None:
            read_as.append("a column for each node")
        if read_as:
            self._note(
                f"read {', '.join(read_as)}; files.time_column, node_column, kind_column, "
                "value_column and target_column choose others"
            )

    def _note(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._notes.append(f"{self._path}: {text}")

    def _where(self, rows: Ints) -> str:
        lines = [self._columns.lines[row] for row in np.unique(rows)[: _SHOWN_LINES + 1]]
        shown = ", ".join(map(str, lines[:_SHOWN_LINES])) + ", ..." * (len(lines) > _SHOWN_LINES)
        return f"line{'s' * (len(lines) > 1)} {shown}"

    def _nodes(self) -> Ints:
        """Letter case is forgiven, and a spreadsheet's 3.0 for node 3, if only one name fits."""
        names, cells = self._site.names, self._columns.cells["node"]
        exact = {name: index for index, name in enumerate(names)}
        folded = Counter(name.casefold() for name in names)
        loose = {n.casefold(): index for n, index in exact.items() if folded[n.casefold()] == 1}
        strays = []
        for cell in dict.fromkeys(cells).keys() - exact.keys():
            exact[cell] = loose.get(cell.casefold(), loose.get(cell.removesuffix(".0"), UNKNOWN))
            strays += [cell] * (exact[cell] == UNKNOWN)
        node = np.fromiter(map(exact.__getitem__, cells), np.int64, len(cells))
        rows = np.flatnonzero(node == UNKNOWN)
        if len(rows):
            first = cells[rows[0]][:40]
            close = difflib.get_close_matches(first, names[:1000], n=1)
            cause = f"node {first!r} is not in nodes.csv" + (
                f" (did you mean {close[0]}?)" if close else ""
            )
            if len(rows) == len(node):
                cause += ", nor is any other; files.node_column picks the column"
                raise NothingToReadError(str(self._columns.error(0, cause)))
            others = f", nor are {len(strays) - 1:,} others" * (len(strays) > 1)
            self._note(f"{cause}{others}; skipped {_count(len(rows), 'row')} ({self._where(rows)})")
        return node

    def _times(self, row_node: Ints) -> times.Times:
        columns, settings = self._columns, self._settings
        files = settings.files
        if "time" not in columns.cells:
            assert files.rate_hz
            keys = [columns.cells[k] for k in ("kind", "target", "slot") if k in columns.cells]
            seen: dict[tuple[object, ...], int] = {}
            series = [seen.setdefault(k, len(seen)) for k in zip(row_node, *keys, strict=True)]
            return times.by_rate(columns, files.rate_hz, np.array(series))
        if files.rate_hz and not self._console.module:
            self._note("it has times of its own, so files.rate_hz is not used for it")
        if times.is_dated(columns, files.time_format):
            stamps = times.read_dates(columns, files.time_format)
        else:
            numbers = columns.parsed("time", 1e19)[0]
            text = self._source.header[self._layout.roles["time"]].text
            unit = files.time_unit or times.stated_unit(columns, text)
            if not unit:
                longest_gap_s = max(10 * settings.period, settings.tracker.lost_after)
                gap = _usual_gap(numbers, row_node)
                unit = times.likely_unit(numbers, gap, settings.period, longest_gap_s)
                if unit == "s" and gap > max(10 * settings.period, 5):
                    self._note(
                        f"a node's readings are {gap:g} s apart; if they are milliseconds, set "
                        'files.time_unit = "ms"'
                    )
            if unit != "s" and not files.time_unit:
                self._note(
                    f'times are read as {_TIME_UNITS[unit]}; files.time_unit = "s" says otherwise'
                )
            stamps = times.counted(numbers, unit)
        for row in np.flatnonzero(np.isnan(stamps.seconds)):
            self._broken.append((columns.lines[row], times.why_unread(columns.cells["time"][row])))
        return stamps

    def _channel(
        self, channel: Channel, row_node: Ints, is_sound: Bools
    ) -> tuple[Ints, Ints, Ints, Floats]:
        """One column's rows, nodes, kinds and values."""
        columns, name = self._columns, f"value {channel.column}"
        value, is_garbled = columns.parsed(name)
        for row in np.flatnonzero(is_garbled & is_sound):
            cause = f"a reading should be a number, but is {columns.cells[name][row][:40]!r}"
            self._broken.append((columns.lines[row], cause))
        may_be_blank = channel.node is not None or channel.kind is not None
        rows = np.flatnonzero(is_sound & ~(np.isnan(value) if may_be_blank else is_garbled))

        spellings, spelling = self._spellings
        kind, value = np.full(len(rows), UNKNOWN), value[rows]
        counts = np.bincount(spelling[rows], minlength=len(spellings))
        for (kind_cell, unit_cell), number in spellings.items():
            if number >= 100 and counts[number]:
                raise InputError(
                    f"{self._path}: its kinds and units are too many to be such; see "
                    "files.kind_column"
                )
            if counts[number]:
                these = np.flatnonzero(spelling[rows] == number)
                own, unit = self._kind_and_unit(channel, kind_cell, unit_cell, rows[these])
                if own:
                    kind[these] = KINDS.index(own)
                    self._range_unit = unit if own == "range" else self._range_unit
                    # A level that has been through a mote's fixed point is a little off.
                    level = value[these].round(3) if own == "rssi" else value[these]
                    is_sentinel = np.isin(level, _SENTINELS.get(own, ()))
                    is_declared = np.isin(value[these], self._settings.files.no_reading or ())
                    value[these] = np.where(
                        is_sentinel, np.nan, value[these] * UNITS_OF_KIND[own][unit]
                    )
                    value[these[is_declared]] = _DECLARED
        is_known = kind != UNKNOWN
        node = row_node[rows] if channel.node is None else np.full(len(rows), channel.node)
        return rows[is_known], node[is_known], kind[is_known], value[is_known]

    @cached_property
    def _spellings(self) -> tuple[dict[tuple[str, str], int], Ints]:
        """A number for each pair of cells `kind` and `unit`; and each row's."""
        count = len(self._columns.lines)
        kinds, units = (self._columns.cells.get(name, [""] * count) for name in ("kind", "unit"))
        if len(set(kinds)) == len(set(units)) == 1:
            return {(kinds[0], units[0]): 0}, np.zeros(count, int)
        numbers: dict[tuple[str, str], int] = {}
        each = (numbers.setdefault(own, len(numbers)) for own in zip(kinds, units, strict=True))
        return numbers, np.fromiter(each, int, count)

    def _points(
        self, channel: Channel, row_node: Ints, is_sound: Bools
    ) -> tuple[Ints, Ints, Ints, Floats]:
        """As `_channel`: the bearings or ranges of a radar's points, without its empty slots."""
        columns, header, files = self._columns, self._source.header, self._settings.files
        assert channel.y_column is not None
        axes, is_filled = [], is_sound.copy()
        for column in (channel.column, channel.y_column):
            value, is_garbled = columns.parsed(f"value {column}")
            cause = f"{header[column].text[:40]} should be a number"
            self._broken += [
                (columns.lines[r], cause) for r in np.flatnonzero(is_garbled & is_sound)
            ]
            is_filled &= ~np.isnan(value)
            self._range_unit = files.range_unit or header[column].unit or "m"
            is_declared = np.isin(value, files.no_reading or ())
            axes.append(np.where(is_declared, _DECLARED, value * METRES_PER[self._range_unit]))
        if "valid" in columns.cells:
            is_filled &= [cell.casefold() not in _FALSE for cell in columns.cells["valid"]]
        rows = np.flatnonzero(is_filled & ((axes[0] != 0) | (axes[1] != 0)))
        x, y, node = axes[0][rows], axes[1][rows], row_node[rows]
        value = np.hypot(x, y)
        if channel.kind == "bearing":
            # As the firmware has it, an LD2450's y points at its bearing of 0.
            looks_along_y = np.array([own.driver == "ld2450" for own in self._site.fittings])[node]
            value = np.where(looks_along_y, np.arctan2(-x, y), np.arctan2(y, x))
        elif not (files.range_unit or channel.unit) and len(rows) and np.median(value) > _FAR_M:
            self._note('its points are far away; if they are in mm, set files.range_unit = "mm"')
        value[np.isinf(x) | np.isinf(y)] = _DECLARED
        return rows, node, np.full(len(rows), KINDS.index(channel.kind or "")), value

    def _kind_and_unit(
        self, channel: Channel, kind_cell: str, unit_cell: str, rows: Ints
    ) -> tuple[str | None, str]:
        """No kind, for rows that are to be left out."""
        files, sensor = self._settings.files, self._settings.sensor
        kind, unit = (channel.kind, "") if channel.kind else kind_named(kind_cell)
        units = [each for each in (unit_named(unit_cell), unit, channel.unit) if each]
        if not kind and "kind" in self._columns.cells:
            cause = f"kind {kind_cell[:40]!r} is not one of {', '.join(KINDS)}"
            self._note(f"{cause}; skipped {_count(len(rows), 'row')} ({self._where(rows)})")
            return None, ""
        kind = kind or next(filter(None, map(kind_measured_in, units)), None)
        if not kind and len(sensor.kinds) > 1:
            raise InputError(
                f"{self._path}: nothing says which kind its readings are; add a column 'kind', or "
                f'set one, as in sensor.kinds = ["{sensor.kinds[0]}"]'
            )
        if not kind:
            kind = sensor.kinds[0]
            self._note(f"its readings are taken as {kind}, from sensor.kinds")
        usual = {"bearing": sensor.bearing_unit, "range": "m", "rssi": "dbm"}[kind]
        if self._console.module:
            return kind, units[0]
        if chosen := getattr(files, f"{kind}_unit", None):
            return kind, chosen
        for unit in units:
            if unit in UNITS_OF_KIND[kind]:
                if unit != usual:
                    self._note(
                        f'each {kind} is read in {unit}; files.{kind}_unit = "{usual}" says '
                        "otherwise"
                    )
                return kind, unit
            if not kind_measured_in(unit) and kind != "rssi":  # else it is another column's
                known = ", ".join(UNITS_OF_KIND[kind])
                cause = f"unit {unit[:20]!r} is not one of {known}; set files.{kind}_unit"
                self._broken += [(self._columns.lines[row], cause) for row in rows]
                return None, ""
        return kind, usual

    def _is_cut_short(self, row: Ints, node: Ints, kind: Ints, value: Floats) -> Bools:
        """A last line without an end may stop within its last cell, and still look whole."""
        columns, last = self._columns, len(self._columns.lines) - 1
        is_cut = np.zeros(len(row), bool)
        if self._source.is_terminated or last < 8 or not (row == last).any():
            return is_cut
        for name in ("target", "time"):
            if self._layout.roles.get(name) == len(self._source.header) - 1:
                *earlier, cell = columns.cells[name][-200:]
                is_cut |= (
                    (row == last) & (len(cell) < min(map(len, earlier))) & (cell not in earlier)
                )
                if name == "time" and len(cell) >= len(earlier[-1].partition(".")[0]):
                    is_cut[:] = False
        at = np.flatnonzero(row == last)[-1]
        before = np.flatnonzero((node == node[at]) & (kind == kind[at]) & (row < last))[-5:]
        cells = columns.cells.get(f"value {self._layout.channels[-1].column}", [])
        if len(before) and "target" not in columns.cells:
            jump = np.abs(value[before] - value[at]).min() if value[at] != _DECLARED else 0
            is_short = len(cells[last].rstrip(".")) < min(len(cells[r]) for r in row[before])
            is_cut[at] |= is_short and jump > 5 * self._site.sensors.sigma[node[at], kind[at]]
        if is_cut.any():
            self._broken.append((columns.lines[last], "it seems to be cut off"))
        return is_cut

    def _report_broken(self) -> None:
        causes = dict(sorted(self._broken, reverse=True))
        lines = sorted(causes)
        if not lines:
            return
        rows = len(self._columns.lines) + len(self._columns.broken)
        if len(lines) > max(_TOLERATED_SHARE * rows, min(5, rows // 4)):
            others = f" ({_count(len(lines) - 1, 'more row')} cannot be read)" * (len(lines) > 1)
            raise InputError(f"{self._path}, line {lines[0]}: {causes[lines[0]]}{others}")
        for line in lines[:_SHOWN_LINES]:
            self._notes.append(f"{self._path}, line {line}: {causes[line]}; the row is skipped")
        if more := lines[_SHOWN_LINES:]:
            self._note(f"skipped {_count(len(more), 'more row')} likewise, up to line {more[-1]}")

    def _is_wanted(self, kind: Ints) -> Bools:
        kinds = self._settings.sensor.kinds
        logged = [KINDS[index] for index in np.unique(kind)]
        if not set(logged) & set(kinds):
            remedy = f"set sensor.kinds = {json.dumps(logged)}" if logged else "check sensor.kinds"
            raise NothingToReadError(f"{self._path}: no {' or '.join(kinds)} readings; {remedy}")
        for name in sorted(set(logged) - set(kinds)):
            count = int((kind == KINDS.index(name)).sum())
            self._note(
                f"left out {_count(count, name + ' reading')}; to use them, set sensor.kinds = "
                f"{json.dumps([*kinds, name])}"
            )
        return np.isin(kind, [KINDS.index(name) for name in kinds])

    def _is_given(self, row: Ints, kind: Ints, value: Floats) -> Bools:
        is_declared = value == _DECLARED
        for name in self._settings.sensor.kinds:
            if len(rows := row[is_declared & (kind == KINDS.index(name))]):
                self._skipped[name] += len(rows)
                self._note(
                    f"left out {_count(len(rows), f'{name} value')} that files.no_reading lists "
                    f"({self._where(rows)})"
                )
        if is_declared.all():
            raise NothingToReadError(f"{self._path}: files.no_reading lists all its values")
        return ~is_declared

    def _is_possible(self, row: Ints, kind: Ints, value: Floats, is_given: Bools) -> Bools:
        turn = 2.002 * math.pi
        low, high = np.array([(-turn, turn), (0, np.inf), RSSI_LIMITS_DBM])[kind].T
        is_outside = (value < low) | (value > high)
        is_possible = ~is_outside & ~np.isnan(value)
        for name in self._settings.sensor.kinds:
            these = (kind == KINDS.index(name)) & is_given
            outside = np.flatnonzero(these & is_outside)
            # A few values over and over are a sensor's way to say that it has none.
            is_varied = len(np.unique(value[outside])) > 3 or not (these & is_possible).any()
            if (
                name != "range"
                and is_varied
                and len(outside) > max(2, _TOLERATED_SHARE * these.sum())
            ):
                raise self._columns.error(
                    int(row[outside[0]]), self._why_impossible(name, value[outside[0]])
                )
            if len(rows := row[these & ~is_possible]):
                self._skipped[name] += len(rows)
                self._note(
                    f"skipped {_count(len(rows), f'impossible {name} reading')} "
                    f"({self._where(rows)})"
                )
        return is_possible

    def _why_impossible(self, kind: str, value: float) -> str:
        if kind == "rssi":
            return f"rssi {value:g} is not a received level in dBm; is the minus sign missing?"
        unit = self._settings.files.bearing_unit or self._settings.sensor.bearing_unit
        remedy = '; if these are degrees, set sensor.bearing_unit = "deg"' * (unit == "rad")
        return f"bearing {value / RADIANS_PER[unit]:g} is more than a full turn{remedy}"


def _usual_gap(numbers: Floats, node: Ints) -> float:
    """Between one node's times, or 0."""
    order = np.lexsort((numbers, node))
    gaps = np.diff(numbers[order])[np.diff(node[order]) == 0]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
