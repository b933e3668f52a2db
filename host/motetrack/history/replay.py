"""A span of the history as a recording folder, with each mote where it then stood.

A run has no motes that move. So a mote that moved, or was calibrated again, becomes one node for
each of its states, and each node has only the readings of its own time.
"""

import bisect
import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ..common.writing import as_text, csv_text, write_atomically
from ..live.recorder import LINKS_HEADER, measurement_row, measurements_header
from ..scenario.loading import assemble
from ..scenario.site_writer import unpack_text
from .database import Database
from .spans import LINK, Span, batches, iso

_Nodes = dict[str, dict[str, str]]  # each one's filled cells, by its name as CSV has it


class Replay:
    """Making one writes the folder's files; `append` adds later readings to them."""

    def __init__(self, database: Database, span: Span, folder: Path) -> None:
        sites = database.rows(
            "SELECT at_ms, scenario, nodes FROM sites WHERE at_ms <= ?2 AND at_ms >= "
            "(SELECT coalesce(max(at_ms), 0) FROM sites WHERE at_ms <= ?1) ORDER BY at_ms",
            [span.from_ms, span.to_ms],
        )
        if not sites:
            raise InputError(f"the history has nothing before {iso(span.to_ms)}")
        self.readings = 0
        self.zero_at_ms: int | None = None  # the date of the recording's time 0
        self._folder, self._zero_ms = folder, 0
        self._since_ms = [at_ms for at_ms, *_ in sites]
        nodes, self._names = _united([_nodes_in(text) for *_, text in sites])
        self.moved = sorted({old for own in self._names for old in own if own[old] != old})
        columns = list(dict.fromkeys(column for row in nodes.values() for column in row))
        rows = ([name, *(row.get(column, "") for column in columns)] for name, row in nodes.items())
        unpack_text(sites[-1][1], folder)
        write_atomically(folder / "nodes.csv", csv_text([["node", *columns], *rows]))
        self._scenario = assemble(folder.absolute(), None, {}, with_log=False)
        self._rows = {as_text(name): row for row, name in enumerate(self._scenario.site.names)}
        write_atomically(
            folder / "measurements.csv", csv_text([measurements_header(self._scenario)])
        )
        (folder / "links.csv").unlink(missing_ok=True)
        for batch in batches(database, "readings", span):
            self.append(batch)

    def append(self, readings: Iterable[Any]) -> None:
        """As the history's table has them."""
        scenario, measured, links = self._scenario, [], []
        period_ms, labels = scenario.settings.period_ms, scenario.lineup.labels
        for at_ms, _, time_ms, node, kind, value, target in readings:
            names = self._names[max(0, bisect.bisect_right(self._since_ms, at_ms) - 1)]
            if (name := names.get(as_text(node))) not in self._rows:
                continue
            if kind == LINK:
                links += (
                    [(name, peer, f"{value:g}")] if (peer := names.get(as_text(target))) else []
                )
            elif not (labels and target) or target in labels:
                if self.zero_at_ms is None:  # whole periods, so that each reading keeps its phase
                    self._zero_ms = max(0, (time_ms - 1) // period_ms * period_ms)
                    self.zero_at_ms = at_ms - (time_ms - self._zero_ms)
                since_ms = time_ms - self._zero_ms
                row = self._rows[name]
                measured.append(measurement_row(scenario, since_ms, row, kind, value, target or ""))
        self.readings += len(measured)
        header = [LINKS_HEADER] * bool(links and not (self._folder / "links.csv").exists())
        for file, rows in (("measurements.csv", measured), ("links.csv", [*header, *links])):
            if rows:
                with (self._folder / file).open("a", encoding="utf-8", newline="") as opened:
                    opened.write(csv_text(rows))


def _nodes_in(text: str) -> _Nodes:
    rows = csv.DictReader(io.StringIO(text))
    return {row.pop("node"): {key: cell for key, cell in row.items() if cell} for row in rows}


def _united(sites: list[_Nodes]) -> tuple[_Nodes, list[dict[str, str]]]:
    """Every state of every mote; and for each site, the names that its motes have among them."""
    united: _Nodes = {}
    names: list[dict[str, str]] = [{} for _ in sites]
    for nodes, own in reversed(list(zip(sites, names, strict=True))):
        for name, row in nodes.items():
            alias, count = name, 0
            while united.setdefault(alias, row) != row:
                alias = f"{name} (earlier {(count := count + 1)})"
            own[name] = alias
    return united, names
