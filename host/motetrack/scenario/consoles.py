"""What a module prints on its UART, saved as text, and read by the firmware's own parser."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..tables.headings import heading
from ..tables.printed import stamp_in, without_colours
from ..tables.sources import Row, Source
from ..tables.text_file import TextFile
from .parts import PARTS
from .settings import KINDS

_RAW_PER_UNIT = (1e6, 1e4, 1e3)  # of radians, metres and dBm, by kind
_UNITS = ("rad", "m", "dbm")
_MAUWB_ANCHORS = 8
_DWM_ANCHOR = re.compile(r"(?<=,AN\d,)[^,]*")
_LES_ANCHOR = re.compile(r"\b(\w+)\[[-\d.,]+\]=(-?[\d.]+)")
_WRAPPING = re.compile(r"""(\\[rn]){0,2}["'][\]} ]{0,4}$""")  # of CSV, JSON or Python's b'...'
_BANNER_LINES = 300


class _Reading(NamedTuple):
    anchor: int | None  # the row of nodes.csv, where the record numbers its anchors
    peer: str  # the other end
    kind: int
    value: float


class _Parser:
    """A driver whose readings come here, and not to a mote's slots."""

    def __init__(self, module: str, anchors: int) -> None:
        self.module, self._found = module, list[tuple[str, int, int]]()
        self._drivers: list[Any] = []
        for row in range(min(anchors, _MAUWB_ANCHORS) if module == "mauwb" else 1):
            options = {"labels": 0, "tags": [], "number": row + 1, "mirror": 0}
            driver = firmware.module(module).Sensor(options)
            driver.slot_of, driver.keep_tag = str, lambda *reading: self._found.append(reading)
            self._drivers.append(driver)
        self.mark: str = driver.mark.decode()

    def parse(self, record: str) -> list[_Reading] | None:
        """Of what follows the mark; None unless it is whole."""
        names, record = {}, _WRAPPING.sub("", without_colours(record).strip())
        if self.module == "dwm1001":  # people rename anchors, and the firmware wants hex digits
            names = {f"{at:04X}": name for at, name in enumerate(_DWM_ANCHOR.findall(record))}
            stand_ins = iter(names)
            record = _DWM_ANCHOR.sub(lambda _: next(stand_ins), record)
        readings = []
        for row, driver in enumerate(self._drivers):
            self._found.clear()
            try:
                driver.parse(record.encode())
            except (ValueError, IndexError):
                return None
            anchor = row if self.module == "mauwb" else None
            readings += [
                _Reading(anchor, names.get(peer, peer), kind, raw / _RAW_PER_UNIT[kind])
                for peer, kind, raw in self._found
            ]
        return readings


class Console:
    def __init__(
        self, names: list[str], own_node: int | None, rate_hz: float | None, period: float
    ) -> None:
        self._names, self._own_node, self._rate_hz, self._period = names, own_node, rate_hz, period
        self._by_address = {_address(name): name for name in names}
        self.module = ""  # once a file has been found to be its output

    def open(self, text: TextFile) -> Source | None:
        """As a table with a row for each reading, if some module's parser takes an early line."""
        top = list(itertools.islice(_lines(text), _BANNER_LINES))
        for module in _marked_in(top):
            parser = _Parser(module, len(self._names))
            parts = (line.rpartition(parser.mark) for line in top if parser.mark in line)
            whole = [(before, own) for before, _, rest in parts if (own := parser.parse(rest))]
            if whole:
                self.module = module
                has_times = 2 * sum(bool(_stamp(before)) for before, _ in whole) > len(whole)
                return self._table(text, parser, has_times, [r for _, own in whole for r in own])
        return None

    def _table(
        self, text: TextFile, parser: _Parser, has_times: bool, first: list[_Reading]
    ) -> Source:
        rate_hz = None if has_times else self._rate_hz
        if not (has_times or rate_hz):
            raise InputError(
                f"{text.path}: this is a {parser.module}'s own output, and it has no times; say "
                f"how many records come in a second, as in files.rate_hz = {1 / self._period:g}"
            )
        names_nodes = any(_address(own.peer) in self._by_address for own in first)
        if not (names_nodes or self._own_node is not None or parser.module == "mauwb"):
            raise InputError(
                f"{text.path}: this {parser.module} hears {first[0].peer[:40]!r}, which is not in "
                "nodes.csv. If that is the target, save a file for each node, and set "
                f"files.measurements = {json.dumps('log_*.txt')}, where * is the node's name"
            )

        def ends(reading: _Reading) -> tuple[str, str]:
            if reading.anchor is not None:
                return self._names[reading.anchor], reading.peer
            if names_nodes:
                return self._by_address.get(_address(reading.peer), reading.peer), ""
            return self._names[self._own_node or 0], reading.peer

        def rows() -> Iterator[Row]:
            lines = (entry for entry in enumerate(_lines(text), 1) if parser.mark in entry[1])
            for count, (number, line) in enumerate(lines, 1):
                before, _, record = line.rpartition(parser.mark)
                if (readings := parser.parse(record)) is None:
                    yield number, f"it is no whole record of a {parser.module}"
                time = repr(count / rate_hz) if rate_hz else _stamp(before)
                for own in readings or ():
                    kind, unit = KINDS[own.kind], _UNITS[own.kind]
                    yield number, [time, *ends(own), kind, repr(own.value), unit]

        header = ("time_s" if rate_hz else "time", "node", "target", "kind", "value", "unit")
        return Source(text.path, list(map(heading, header)), 0, rows)


def _lines(text: TextFile) -> Iterator[str]:
    """A DWM1001's `les` prints the ranges of its `lec` in another form, which no mote asks for."""
    for line in text.lines():
        if "]=" in line and (found := list(_LES_ANCHOR.finditer(line[:1000]))):
            anchors = "".join(f",AN{at},{own[1]},0,0,0,{own[2]}" for at, own in enumerate(found))
            yield f"{line[: found[0].start()]}DIST,{len(found)}{anchors}"
        else:
            yield line


def _marked_in(top: list[str]) -> list[str]:
    modules = (part.module for part in PARTS.values() if part.baud)
    marks = {own: getattr(firmware.module(own).Sensor, "mark", b"").decode() for own in modules}
    return [own for own, mark in marks.items() if mark and any(mark in line for line in top)]


def _address(name: str) -> str:
    """A DWM1001's label says DW0CA8 for 0CA8."""
    return re.sub(r"^(dw|0x)(?=[0-9a-f]{4}$)", "", name.strip().casefold())


def _stamp(before: str) -> str:
    return stamp_in(without_colours(before))
