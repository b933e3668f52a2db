"""One board's records, dated by the host's clock."""

import time
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from motetrack_hil import firmware, records
from motetrack_hil.link import Link

from ..common.arrays import Floats
from ..provision.units import NO_READING, RAW_PER_UNIT, raw_readings
from ..scenario.site import Site


class Level(IntEnum):
    MONITOR = 1
    COMPARE = 2


class Feed:
    def __init__(self, link: Link, level: Level, began: float) -> None:
        """Starts the board's mote afresh. Times count from `began`, on the monotonic clock."""
        self.link = link
        self.dropped = 0
        self._began = began
        self._latest_ms = 0
        link.request(f"N {level.value}")

    def now_ms(self) -> int:
        return round((time.monotonic() - self._began) * 1000)

    def poll(self, offered: Floats | None = None) -> Iterator[tuple[int, records.Record]]:
        command = " ".join(["P", *map(str, [] if offered is None else raw_readings(offered))])
        waiting = 1
        while waiting:
            asked_ms = self.now_ms()
            board_now, handed, waiting, self.dropped = self.link.request(command)
            for noted_at, fields in handed:
                age_ms = firmware.module("ticks").since(board_now, noted_at)
                self._latest_ms = max(self._latest_ms, asked_ms - age_ms)  # polls vary in delay
                yield self._latest_ms, records.parse(fields)
            command = "P"


def by_row(record: records.Record, site: Site) -> records.Record:
    """With motes numbered as in the emulator. One that the site lacks gets a negative one."""
    rows = site.index_by_number
    return records.renumbered(record, lambda number: rows.get(number, -number - 1) + 1)


def physical(raw: list[int]) -> Floats:
    per_unit = np.resize(RAW_PER_UNIT, len(raw))
    return np.where(np.equal(raw, NO_READING), np.nan, np.divide(raw, per_unit))
