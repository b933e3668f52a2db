"""Records that only lock step keeps, since they are too many for a live board's cable.

The host decodes them as it does those of trace.py.
"""

from ..core.events import ADOPTED, FUSED, HEARD, HELPED, REVIEWING, SENSED
from ..core.layout import KINDS, NODE, OWN, READINGS, ROW, SEATS, TAKEN_AT
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import since
from ..estimation.track import BIDDING, CUSUM_LIMIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def record(mote: "Any", event: int) -> list[object] | None:
    track = mote.track
    if event == HEARD or event == ADOPTED:
        return ["accepted", event == ADOPTED]
    if (event == FUSED or event == HELPED) and mote.config.model_words:
        return ["iterated", track.passes, track.fell_back, list(track.models)]
    if mote.config.tracks > 1:
        return None
    if event == SENSED and mote.role == WATCHER and mote.radio_on:
        return _sightings(mote, mote.now, [OWN])
    if event == REVIEWING and track.cusum > CUSUM_LIMIT:
        return _sightings(mote, mote.now, list(range(SEATS, track.first_bid, ROW)))
    return None


def before_timer(mote: "Any", now: int) -> list[object] | None:
    """A commit may begin with a search."""
    track = mote.track
    if mote.config.tracks == 1 and mote.role == MEMBER and track.stage == BIDDING and track.bids:
        return _sightings(mote, now, list(range(SEATS, track.first_bid, ROW)))
    return None


def _sightings(mote: "Any", now: int, rows: list[int]) -> list[object]:
    track = mote.track
    table = track.table
    found = [
        [table[row + NODE], since(now, table[row + TAKEN_AT])]
        + list(table[row + READINGS : row + READINGS + KINDS])
        for row in rows + list(range(track.first_bid, track.first_bid + track.bids * ROW, ROW))
        if track.has_reading(row)
    ]
    if not mote.config.model_words:
        return ["sightings", found, list(track.estimate[:2]), [], False]
    offsets = list(track.combined[4 : track.states])
    return ["sightings", found, list(track.estimate[:2]), offsets, track._seeks_offsets]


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
