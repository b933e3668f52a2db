"""One board's raw readings, as `monitor --raw` shows them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from motetrack_hil.link import Link

from ..provision import node_file
from ..scenario.settings import KINDS
from .feed import physical

_NAMES = ("bearing_deg", "range", "rssi")


def raw_rows(link: Link, time_s: float) -> Iterator[dict[str, Any]]:
    """A row for each thing that the sensor has now: before any calibration or mounting."""
    labels = node_file.labels_in(link.status["node"]) * ("driver" in link.status)
    raw = link.request("D")
    for slot, readings in enumerate(physical(raw).reshape(-1, len(KINDS)) if raw else ()):
        if not np.isnan(readings).all():
            values = [math.degrees(readings[0]), *readings[1:].tolist()]
            yield {
                "time": round(time_s, 2),
                **{
                    n: None if math.isnan(v) else round(v, 3)
                    for n, v in zip(_NAMES, values, strict=True)
                },
                "target": labels[slot] if slot < len(labels) else None,
            }
