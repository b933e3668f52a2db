"""What a mote holds of one target in joint rounds: its own readings, and the track's roster."""

from ..core.buffers import zeros
from ..core.config import Config
from ..core.layout import KINDS
from . import joint_roster
from .inbox import FREE, PLACE_MASK, TRACKLESS


class Target:
    # Only witnesses.py sets these: the most members that it has had at a place, and for how long
    # most of those have been gone.
    witnesses = seen_x = seen_y = denied_ms = 0

    def __init__(self, config: Config, record: int) -> None:
        self.record = record  # where its shares are in the inbox
        self.roster = zeros(joint_roster.roster_words(config))
        self.readings = zeros(1 + KINDS)  # this mote's latest: a mask as in a share, and each kind
        self.samples = zeros(config.sample_words)  # for the IMM
        self.sensed_at = self.at = 0  # the snapshots of those readings, and of the roster
        self.elapsed_ms = 0  # since the roster before
        self.length = 0  # of the roster
        self.reset(FREE)

    def reset(self, key: int) -> None:
        self.key = key
        self.readings[0] = self.searches = 0
        self.is_second = False  # to another mote, in the last round without a track
        self.innovation = 0  # this and the next are the IMM's
        self.seeks_offsets = False
        for slot in range(len(self.samples)):
            self.samples[slot] = 0
        self.forget_track()

    def forget_track(self) -> None:
        self.id = 0
        if self.witnesses:
            self.witnesses = 0
        self.claim = TRACKLESS
        self.is_led = self.is_unsent = self.is_in_doubt = False
        self.has_spoken = False  # the latest roster that it knows of is its own

    def place(self) -> int:
        return self.id & PLACE_MASK
