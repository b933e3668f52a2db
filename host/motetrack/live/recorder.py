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
        self._rows.writerow(
            ("time", "node", "kind", "value", *["target"] * bool(scenario.lineup.labels))
        )

    def write(self, heard: Heard) -> None:
        site, labels = self._scenario.site, self._scenario.lineup.labels
        target = [as_text(labels[heard.label]) if heard.label < len(labels) else ""] * bool(labels)
        bearing, *others = heard.readings.tolist()
        is_mirrored = site.fittings[heard.node].mirror
        bearing = to_file_bearing(bearing, self._scenario.settings.sensor, is_mirrored)
        time, name = f"{max(heard.time_ms, 0) / 1000:.3f}", as_text(site.names[heard.node])
        for kind, value in zip(KINDS, (bearing, *others), strict=True):
            if not np.isnan(value):
                self.readings += 1
                self._rows.writerow((time, name, kind, f"{value:.6f}", *target))

    def write_link(self, receiver: int, record: records.Record) -> None:
        """With radio.range, frames leave at whatever power they need, so their level
        says little."""
        names = self._scenario.site.names
        if not isinstance(record, records.Overheard | records.Filed):
            return
        if self._scenario.settings.radio.range:
            return
        if record.rssi_dbm and 0 < record.sender <= len(names) and record.sender != receiver + 1:
            rows = [("node", "peer", "rssi")] * (not self._links_path.exists())
            rows += [
                (as_text(names[receiver]), as_text(names[record.sender - 1]), str(record.rssi_dbm))
            ]
            if not self._links:
                self._links = self._links_path.open("a", newline="", encoding="utf-8", buffering=1)
            csv.writer(self._links, lineterminator="\n").writerows(rows)

    def close(self) -> None:
        self._file.close()
        if self._links:
            self._links.close()
