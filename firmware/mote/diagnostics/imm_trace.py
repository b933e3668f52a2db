"""What the IMM adds to the records of trace.py and workings.py."""

from ..core.layout import DETAILS, EARLIER_VERDICTS, KINDS, NO_READING
from ..imm import samples
from ..imm.imm_track import ImmTrack
from ..imm.slots import MOTION_STATES, OWN_INNOVATION


def medians_or(track: object, newest: list[int]) -> list[int]:
    """The raw readings that were last taken."""
    assert isinstance(track, ImmTrack)
    if not track.has_samples:
        return newest
    medians = list(track.samples)[samples.MEDIAN :: samples.SAMPLE_WORDS // KINDS]
    return [newest[k] if medians[k] == NO_READING else medians[k] for k in range(KINDS)]


def of_fusion(track: object, rows: list[int]) -> list[object]:
    assert isinstance(track, ImmTrack)
    table = track.table
    earlier = [
        [table[row + EARLIER_VERDICTS] >> 2 * KINDS * back & 63 for row in rows]
        for back in range(0 if track.fell_back else track.passes - 1)
    ]
    details = [table[row + DETAILS] for row in rows]
    return [earlier[::-1], details, track.quiet_ms, track.setup[OWN_INNOVATION]]


def of_passes(track: object) -> list[object]:
    assert isinstance(track, ImmTrack)
    return ["iterated", track.passes, track.fell_back, list(track.models)]


def of_search(track: object) -> list[object]:
    assert isinstance(track, ImmTrack)
    return [list(track.combined[MOTION_STATES : track.states]), track.seeks_offsets]
