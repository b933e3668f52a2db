"""The IMM in joint rounds, where one track works on each of the mote's targets in turn."""

from ..core.config import Config
from ..core.layout import KINDS
from ..imm import samples
from ..imm.imm_track import ImmTrack
from ..imm.slots import MOTION_STATES, OWN_INNOVATION
from .target import Target

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class JointImmTrack(ImmTrack):
    hold: "Callable[[int], Target | None]"  # of a label

    def __init__(self, config: Config, now: int) -> None:
        super().__init__(config, now)
        self._target: Target | None = None

    def add_sample(self, place: int, raw: int, taken_at: int) -> None:
        """A place is three times a label, plus a kind."""
        target = self.hold(place // KINDS) if place < KINDS * self.config.labels else None
        if target:
            self.has_samples = True
            samples.add_sample(target.samples, place % KINDS, raw, taken_at)

    def turn_to(self, target: Target) -> None:
        """Put away what is the last target's own, and take out this one's."""
        last = self._target
        if last:
            last.innovation = self.setup[OWN_INNOVATION]
            last.seeks_offsets = self.seeks_offsets
        self._target = target
        self.samples = target.samples
        self.setup[OWN_INNOVATION] = target.innovation
        self.seeks_offsets = target.seeks_offsets
        for state in range(MOTION_STATES, self.states):
            self.combined[state] = 0
