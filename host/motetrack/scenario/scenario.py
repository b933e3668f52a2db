"""A scenario, loaded and ready to run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from motetrack_hil.boards import Board

from ..arrays import Bools, Floats
from .motion import Path2D
from .readings import RSSI_LIMITS_DBM, Readings
from .settings import Settings
from .site import Site


@dataclass(frozen=True)
class Scenario:
    name: str
    path: Path
    settings: Settings
    board: Board
    site: Site
    readings: Readings
    truth: Path2D | None
    start: Floats | None  # x, y, vx, vy at time 0, if the motes are told
    duration_ms: int
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]  # what the user should know of how the files were read

    @property
    def is_recording(self) -> bool:
        return self.settings.target is None

    @property
    def max_speed(self) -> float:
        """As set, or else generous for the start and the size of the field."""
        tracker = self.settings.tracker
        if tracker.max_speed:
            return tracker.max_speed
        if self.start is None:
            return max(3.0, float(np.ptp(self.site.position, axis=0).max()) / 40)
        return 1.5 * float(np.hypot(*self.start[2:])) + 3 * max(tracker.start_sigma[2:])

    def could_be(self, readings: Floats) -> Bools:
        """Which of a node's readings exist and are physically possible."""
        possible = ~np.isnan(readings)
        possible[2] &= RSSI_LIMITS_DBM[0] <= readings[2] <= RSSI_LIMITS_DBM[1]
        return possible
