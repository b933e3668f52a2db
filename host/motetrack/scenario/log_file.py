"""A log of readings, in whatever form, as arrays in seconds, metres, radians and dBm."""

import difflib
import json
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats, Ints
from ..tables import times
from ..tables.columns import Columns, gather, unused_columns
from ..tables.headings import RADIANS_PER, UNITS_OF_KIND, unit_named
from ..tables.sources import open_table
from .log_layout import Channel, Layout, Surveyor, kind_measured_in, kind_named
from .readings import RSSI_LIMITS_DBM
from .settings import KINDS, Settings
from .site import Site

UNKNOWN = -1
_TOLERATED_SHARE = 0.05  # of bad rows; more than that is a wrong unit or a wrong file
_SENTINELS = {"range": (0, 65535, 2**32 - 1), "rssi": (0, -127, -128)}
_TIME_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds", "min": "minutes"}
_SHOWN_LINES = 3


@dataclass(frozen=True)
class Log:
    """An entry per usable reading. Bearings are still in the file's convention."""

    columns: Columns
    target_column: str
    times: times.Times  # an entry per row of `columns`
    row: Ints
    node: Ints
    kind: Ints
    value: Floats
    skipped: Counter[str]
    range_unit: str


class LogReader:
    def __init__(self, path: Path, settings: Settings, site: Site, notes: list[str]) -> None:
        self._path, self._settings, self._site, self._notes = path, settings, site, notes
        files = settings.files
        surveyor = Surveyor(files, site.names)
        self._source = source = open_table(path, surveyor.lack, files.encoding, files.sheet, notes)
        self._layout = layout = surveyor.layout(source)
        wanted = layout.roles | {f"value {c.column}": c.column for c in layout.channels}
        needed = 1 + max(index for name, index in wanted.items() if name not in ("target", "unit"))
        if len(layout.channels) > 1:  # a row may end at its last reading
            needed = 1 + max(
                layout.roles["time"], layout.roles.get("node", 0), layout.channels[0].column
            )
        self._columns = gather(source, wanted, needed, files.decimal)
        self._broken = list(self._columns.broken)
        self._skipped: Counter[str] = Counter()
        self._range_unit = "m"
        self._said: set[str] = set()
        self._describe(layout)
        notes += unused_columns(
            source, set(wanted.values()), site.names if "node" not in wanted else []
        )

    def read(self) -> Log:
        columns = self._columns
        if not columns.lines and not self._broken:
            raise InputError(f"{self._path}: it has a header, but no readings")
        row_node = self._nodes() if "node" in columns.cells else np.zeros(len(columns.lines), int)
        stamps = self._times(row_node)
        is_sound = (row_node != UNKNOWN) & ~np.isnan(stamps.seconds)
        parts = [self._channel(channel, row_node, is_sound) for channel in self._layout.channels]
        row, node, kind, value = map(np.concatenate, zip(*parts, strict=True))
        is_kept = ~self._is_cut_short(row, node, kind, value)
        self._report_broken()
        is_kept &= self._is_wanted(kind) & self._is_possible(row, kind, value)
        if not is_kept.any():
            raise InputError(f"{self._path}: none of its readings is possible; check their units")
        target = self._layout.roles.get("target")
        return Log(
            columns,
            "" if target is None else self._source.header[target].text,
            stamps,
            row[is_kept],
            node[is_kept],
            kind[is_kept],
            value[is_kept],
            self._skipped,
            self._range_unit,
        )

    def _describe(self, layout: Layout) -> None:
        header = self._source.header
        read_as = [
            f"{header[index].text!r} as the {role}"
            for role, index in layout.roles.items()
            if header[index].name != role
        ]
        for column, node, kind, _ in layout.channels:
            if node is None and header[column].name != "value":
                read_as.append(f"{header[column].text!r} as the {kind or 'value'}")
        read_as += ["a column for each node"] * ("node" not in layout.roles)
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
                raise self._columns.error(
                    0, f"{cause}, nor is any other; files.node_column picks the column"
                )
            others = f", nor are {len(strays) - 1:,} others" * (len(strays) > 1)
            self._note(f"{cause}{others}; skipped {_count(len(rows), 'row')} ({self._where(rows)})")
        return node

    def _times(self, row_node: Ints) -> times.Times:
        columns, settings = self._columns, self._settings
        files = settings.files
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

        blank = [""] * len(value)
        spellings: dict[tuple[str, str], int] = {}
        pairs = zip(columns.cells.get("kind", blank), columns.cells.get("unit", blank), strict=True)
        spelling = np.fromiter(
            (spellings.setdefault(p, len(spellings)) for p in pairs), int, len(value)
        )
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
                    value[these] = np.where(
                        is_sentinel, np.nan, value[these] * UNITS_OF_KIND[own][unit]
                    )
        is_known = kind != UNKNOWN
        node = row_node[rows] if channel.node is None else np.full(len(rows), channel.node)
        return rows[is_known], node[is_known], kind[is_known], value[is_known]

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
            jump = np.abs(value[before] - value[at]).min()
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
            raise InputError(f"{self._path}: no {' or '.join(kinds)} readings; {remedy}")
        for name in sorted(set(logged) - set(kinds)):
            count = int((kind == KINDS.index(name)).sum())
            self._note(
                f"left out {_count(count, name + ' reading')}; to use them, set sensor.kinds = "
                f"{json.dumps([*kinds, name])}"
            )
        return np.isin(kind, [KINDS.index(name) for name in kinds])

    def _is_possible(self, row: Ints, kind: Ints, value: Floats) -> Bools:
        turn = 2.002 * math.pi
        low, high = np.array([(-turn, turn), (0, np.inf), RSSI_LIMITS_DBM])[kind].T
        is_outside = (value < low) | (value > high)
        is_possible = ~is_outside & ~np.isnan(value)
        for name in self._settings.sensor.kinds:
            these = kind == KINDS.index(name)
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
                self._skipped[name] = len(rows)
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
