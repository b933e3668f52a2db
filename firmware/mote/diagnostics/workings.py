"""Records that only lock step keeps, since they are too many for a live board's cable.

The host decodes them as it does those of trace.py.
"""

from ..core.events import ADOPTED, FUSED, HEARD, HELPED, STARTED
from ..core.layout import KINDS, NODE, READINGS, ROW, SEATS, SLACK
from ..core.ticks import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..estimation.track import Track


def record(mote: "Any", event: int) -> list[object] | None:
    track = mote.track
    if event == HEARD or event == ADOPTED:
        return ["accepted", event == ADOPTED]
    if (event == FUSED or event == HELPED) and mote.config.model_words:
        return ["iterated", track.passes, track.fell_back, list(track.models)]
    if event == STARTED and track.round:
        return searched(track)
    return None


def searched(track: "Track") -> list[object]:
    """The rows that a position fix has just used."""
    table = track.table
    rows = [
        [table[row + NODE], table[row + SLACK]] + list(table[row + READINGS :][:KINDS])
        for row in range(SEATS, track.first_bid + track.bids * ROW, ROW)
        if table[row + SLACK] >= 0
    ]
    return ["searched", rows]


def beliefs(mote: "Any") -> list[object]:
    """For each track that the mote can follow."""
    found: list[object] = []
    for slot in getattr(mote, "slots", None) or [mote]:
        track = slot.track
        found.append(
            [slot.role, since(slot.due, mote.now), track.id, track.round, track.status]
            + [since(mote.now, track.at), track.radius, track.members, track.bids]
            + [list(track.estimate), list(track.prediction), list(track.table)]
        )
    return found
