"""The readings and estimates in a monitored board's records."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil import records, shares

from ..common.arrays import Floats
from ..provision.units import Units, as_sensed, unmasked
from ..scenario import Scenario
from ..scenario.settings import KINDS
from .feed import physical


class Heard(NamedTuple):
    time_ms: int
    node: int
    readings: Floats  # as the sensor gave them, with NaN for a kind that it did not
    label: int


def readings_in(
    record: records.Record, time_ms: int, scenario: Scenario, units: Units, own_node: int
) -> Iterator[Heard]:
    if isinstance(record, records.Sampled | records.Scanned):
        yield from in_scan(physical(record.raw_readings), time_ms, own_node)
    elif isinstance(record, records.Overheard) and 0 < record.sender <= len(scenario.site):
        sensor = scenario.site.sensors[record.sender - 1]
        readings = as_sensed(unmasked(record.readings), sensor, units)
        yield Heard(
            time_ms - record.age_ms, record.sender - 1, readings, records.label_of(record.track)
        )
    elif isinstance(record, records.Filed):
        sender, _, _, entries = shares.parse(record.words)
        if sender - 1 == own_node or not 0 < sender <= len(scenario.site):
            return
        for key, entry in entries.items():
            if entry.is_fresh:
                readings = as_sensed(
                    unmasked(entry.readings), scenario.site.sensors[sender - 1], units
                )
                yield Heard(time_ms - record.age_ms, sender - 1, readings, key & 31)


def in_scan(scan: Floats, time_ms: int, node: int) -> Iterator[Heard]:
    for label, readings in enumerate(scan.reshape(-1, len(KINDS))):
        if not np.isnan(readings).all():
            yield Heard(time_ms, node, readings, label)


def estimate_in(record: records.Record, time_ms: int, units: Units) -> dict[str, Any] | None:
    """From a roster of a confirmed track, or from a report that has reached the sink."""
    if isinstance(record, records.Delivered):
        return units.from_report(record, time_ms) | {"round": record.round}
    if not isinstance(record, records.Announced | records.Adopted):
        return None
    if not record.round or record.is_unconfirmed:
        return None
    estimate = units.from_words(record.estimate)
    return {
        "time": (time_ms - record.phase_ms) / 1000,
        "track": record.track,
        "round": record.round,
        "status": records.Status(record.status).name.lower(),
        **dict(zip(("x", "y", "vx", "vy"), estimate.mean.tolist(), strict=True)),
        "sigma": float(estimate.sigma),
    }
