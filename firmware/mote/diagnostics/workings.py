"""Records that only lock step keeps, since they are too many for a live board's cable.

The host decodes them as it does those of trace.py.
"""

from ..core.events import ADOPTED, FUSED, HEARD, HELPED, REVIEWING, SENSED
from ..core.layout import KINDS, NODE, OWN, READINGS, ROW, SEATS, TAKEN_AT
from ..core.roles import MEMBER, WATCHER
from ..core.ticks import since
from ..estimation.track import BIDDING, CUSUM_LIMIT, Track
from ..protocol.participant import Participant
from ..protocol.station import Station


def record(participant: Participant, event: int) -> list[object] | None:
    track = participant.track
    now = participant.station.now
    if event == HEARD or event == ADOPTED:
        return ["accepted", event == ADOPTED]
    if (event == FUSED or event == HELPED) and track.config.model_words:
        from . import imm_trace

        return imm_trace.of_passes(track)
    if track.config.tracks > 1:
        return None
    if event == SENSED and participant.role == WATCHER and participant.station.radio_on:
        return _sightings(track, now, [OWN])
    if event == REVIEWING and track.cusum > CUSUM_LIMIT:
        return _sightings(track, now, list(range(SEATS, track.first_bid, ROW)))
    return None


def before_timer(mote: Station, now: int) -> list[object] | None:
    """A commit may begin with a search."""
    if len(mote.participants) != 1 or mote.role() != MEMBER:
        return None
    track = mote.participants[0].track
    if track.stage == BIDDING and track.bids:
        return _sightings(track, now, list(range(SEATS, track.first_bid, ROW)))
    return None


def _sightings(track: Track, now: int, rows: list[int]) -> list[object]:
    table = track.table
    found = [
        [table[row + NODE], since(now, table[row + TAKEN_AT])]
        + list(table[row + READINGS : row + READINGS + KINDS])
        for row in rows + list(range(track.first_bid, track.first_bid + track.bids * ROW, ROW))
        if track.has_reading(row)
    ]
    offsets: list[object] = [[], False]
    if track.config.model_words:
        from . import imm_trace

        offsets = imm_trace.of_search(track)
    return ["sightings", found, list(track.estimate[:2])] + offsets


def beliefs(mote: Station) -> list[object]:
    """For each track that the mote can follow."""
    found: list[object] = []
    for own in mote.participants:
        track = own.track
        found.append(
            [own.role, since(own.due, mote.now), track.id, track.round, track.status]
            + [since(mote.now, track.at), track.radius, track.members, track.bids]
            + [list(track.estimate), list(track.prediction), list(track.table)]
        )
    return found
