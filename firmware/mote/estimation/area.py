"""Where the target can be: `tracker.area`. A site without one does not load this."""

from array import array

from ..core import work
from ..core.fixed import mul
from ..core.native import ptr32
from ..core.tracing import count
from .polygon import contains, project


class Area:
    def __init__(self, corners: list[int]) -> None:
        self.corners = array("i", corners[: len(corners) & -2] + corners[:2])
        self.floor = corners[-1] if len(corners) & 1 else 0  # of the spread of a search

    def contains(self, x: int, y: int) -> int:
        return contains(self.corners, len(self.corners), x, y)

    def is_narrow(self, normal_x: int, normal_y: int, line: int, sigma: int) -> bool:
        """Whether all of it is within two sigmas of a line. The normal is in Q28."""
        corners = self.corners
        for at in range(0, len(corners), 2):
            if abs(mul(corners[at], normal_x) + mul(corners[at + 1], normal_y) - line) > 2 * sigma:
                return False
        return True

    def confine(self, state: ptr32, at: int, states: int) -> int:
        """Bring a mean that is outside onto the edge. Returns 0, or OUT_OF_RANGE."""
        if self.contains(state[at], state[at + 1]):
            return 0
        count(work.CONFINED, 0, len(self.corners) >> 1)
        return project(self.corners, len(self.corners), state, at, states)
