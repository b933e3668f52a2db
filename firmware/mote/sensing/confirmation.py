"""A track that the motes have found is not reported until it has lasted some rounds."""

from ..core.layout import KINDS, ROW, SEATS, SLACK, VERDICT
from ..estimation.track import LOST, Track


class Confirmation:
    def __init__(self, first_founded_id: int) -> None:
        self._first_founded_id = first_founded_id  # those below are of tracks known at boot

    def is_pending(self, track: Track) -> bool:
        return track.round < track.config.confirm_rounds and track.id >= self._first_founded_id

    def judge(self, track: Track) -> None:
        """After fusing: two motes must agree with it in each round but the first, which can come
        before a sensor is ready."""
        agreeing = 0
        for row in range(SEATS, SEATS + track.members * ROW, ROW):
            if track.table[row + SLACK] >= 0 and track.table[row + VERDICT] & ((1 << KINDS) - 1):
                agreeing += 1
        if agreeing < 2 and track.round > 1 and self.is_pending(track):
            track.status = LOST
