"""The records of trace.py that only a site with several targets has."""

from ..core.events import CONTESTED, FORESEEN, PAIRED, PICKED, SWITCHED
from ..multi.multi_participant import MultiParticipant
from ..multi.multi_station import MultiStation


def record(peer: object, event: int) -> list[object] | None:
    assert isinstance(peer, MultiParticipant)
    if event == SWITCHED:
        return ["switched", peer.index]
    if event == CONTESTED:
        return ["contested"] + list(peer.contest)
    if event == PICKED:
        return ["picked", peer.track.id, list(peer.assignment.picked), peer.role]
    if event == FORESEEN:
        return ["foreseen", list(peer.forecast.prediction), peer.assignment.bonus]
    if event == PAIRED:
        return ["paired", list(peer.assignment.picked)]
    return None


def scanned(mote: object) -> list[object]:
    assert isinstance(mote, MultiStation)
    return ["scanned", list(mote.assignment.raw)]
