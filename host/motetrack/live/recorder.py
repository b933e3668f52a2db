"""What a site's motes were heard to read, written as a recording folder that `run` replays."""

import csv
from pathlib import Path
from typing import TextIO

import numpy as np

from motetrack_hil import records

from ..common.writing import as_text
from ..scenario import Scenario
from ..scenario.recording import to_file_bearing
from ..scenario.settings import KINDS
from ..scenario.site_writer import write_site
from .heard import Heard

LINKS_HEADER = ("node", "peer", "rssi")


def measurements_header(scenario: Scenario) -> tuple[str, ...]:
    return ("time", "node", "kind", "value", *["target"] * bool(scenario.lineup.labels))


def measurement_row(
    scenario: Scenario, time_ms: int, node: int, kind: str, value: float, target: str
) -> tuple[str, ...]:
    if kind == "bearing":
        is_mirrored = scenario.site.fittings[node].mirror
        value = to_file_bearing(value, scenario.settings.sensor, is_mirrored)
    time, name = f"{max(time_ms, 0) / 1000:.3f}", as_text(scenario.site.names[node])
    return (time, name, kind, f"{value:.6f}", *[as_text(target)] * bool(scenario.lineup.labels))


def link_in(record: records.Record, receiver: int, scenario: Scenario) -> tuple[str, int] | None:
    """Its sender's name, and the level at which it was heard. With radio.range, frames leave at
    whatever power they need, so their level says little."""
    names = scenario.site.names
    if scenario.settings.radio.range or not isinstance(record, records.Overheard | records.Filed):
        return None
    if record.rssi_dbm and 0 < record.sender <= len(names) and record.sender != receiver + 1:
        return names[record.sender - 1], record.rssi_dbm
    return None


class Recorder:
    """Rows reach the file as they come, so a crash loses none."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        write_site(scenario, folder, {}, keep_start=False)
        self.readings = 0
        self._scenario = scenario
        self._links_path = folder / "links.csv"
        self._links: TextIO | None = None
        self._file = (folder / "measurements.csv").open(
            "w", newline="", encoding="utf-8", buffering=1
        )
        self._rows = csv.writer(self._file, lineterminator="\n")
        self._rows.writerow(measurements_header(scenario))

    def write(self, heard: Heard) -> None:
        scenario, labels = self._scenario, self._scenario.lineup.labels
        target = labels[heard.label] if heard.label < len(labels) else ""
        for kind, value in zip(KINDS, heard.readings.tolist(), strict=True):
            if not np.isnan(value):
                self.readings += 1
                self._rows.writerow(
                    measurement_row(scenario, heard.time_ms, heard.node, kind, value, target)
                )

    def write_link(self, receiver: int, record: records.Record) -> None:
        if link := link_in(record, receiver, self._scenario):
            rows = [LINKS_HEADER] * (not self._links_path.exists())
            rows += [(as_text(self._scenario.site.names[receiver]), as_text(link[0]), str(link[1]))]
            if not self._links:
                self._links = self._links_path.open("a", newline="", encoding="utf-8", buffering=1)
            csv.writer(self._links, lineterminator="\n").writerows(rows)

    def close(self) -> None:
        self._file.close()
        if self._links:
            self._links.close()
