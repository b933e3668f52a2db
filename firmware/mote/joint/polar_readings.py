"""Whether two of a radar's detections, each a bearing with its range, are of one place."""

from ..core.fixed import LIMIT, stretch, wrap
from ..core.layout import BEARING, NO_READING, OWN, RANGE, SIGMAS
from ..core.native import ptr32
from ..estimation.track import Track
from ..estimation.utility import length_of


def is_near(track: Track, one: ptr32, at: int, others: ptr32, other: int, gap_ms: int) -> bool:
    """Within the noise, and what a target can travel in `gap_ms`."""
    bearing = one[at + BEARING]
    distance = one[at + RANGE]
    turned = others[other + BEARING]
    before = others[other + RANGE]
    if min(bearing, distance, turned, before) == NO_READING:
        return False
    noise = stretch(abs(distance), track.table[OWN + SIGMAS + BEARING])
    noise = min(LIMIT, max(noise, track.table[OWN + SIGMAS + RANGE]))
    across = min(LIMIT, abs(stretch(abs(distance), wrap(bearing - turned))))
    return length_of(distance - before, across) <= 4 * noise + track.travel(gap_ms)
