"""How long an hour of the history takes to read, after a day and after a month."""

import gc
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from ..history import spans
from ..history.database import Database, Limits
from ..history.logbook import Logbook

_TAGS = 8
_DAY_S, _HOUR_MS = 86_400, 3_600_000
_BEGAN_MS = 1_800_000_000_000


def reading_an_hour(days: float) -> dict[str, Any]:
    """Eight tags at 1 Hz go through the logbook that `serve` has, on a simulated clock."""
    second, early_s, figures = 0, round(days * _DAY_S / 30), {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(
            Logbook(Path(scratch), Limits(None, 4000), now_ms=lambda: _BEGAN_MS + 1000 * second)
        ) as logbook,
    ):
        for second in range(1, round(days * _DAY_S) + 1):
            place = {"x": second % 40 + 0.123, "y": second % 25 + 0.456, "vx": 1.0, "vy": -0.5}
            estimate = place | {"time": second, "status": "tracking", "sigma": 0.08}
            for tag in range(_TAGS):
                logbook.add_estimate(tag + 1, f"tag {tag}", estimate, second)
            if second % 600 == 0:
                logbook.commit()
            if second in (early_s, round(days * _DAY_S)) and logbook.database:
                logbook.commit()
                figures["early" if second == early_s else "late"] = _hour(logbook.database, second)
    return {"days": days, "tags": _TAGS} | figures


def _hour(database: Database, second: int) -> dict[str, Any]:
    """The one in the middle, as JSON."""
    from_ms = _BEGAN_MS + max(0, 500 * second - _HOUR_MS // 2)
    began = time.perf_counter()
    pieces = spans.export(database, spans.Span(from_ms, from_ms + _HOUR_MS - 1), "json")
    rows = sum(piece.count('"sigma"') for piece in pieces)
    seconds = time.perf_counter() - began
    gc.collect()
    found = {"rows": rows, "seconds": seconds, "file_bytes": database.used_bytes()}
    return found | {"allocated_blocks": sys.getallocatedblocks()}
