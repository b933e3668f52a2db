"""A scenario, loaded and ready to run."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from motetrack_hil.boards import Board

from ..common.arrays import Bools, Floats
from .clutter import Clutter
from .lineup import Lineup
from .motion import Path2D
from .plan import SitePlan, plan_site
from .readings import RSSI_LIMITS_DBM, Readings
from .recording import Recorded
from .scans import as_given_by
from .selector_file import SelectorFile
from .settings import Settings
from .site import Site
from .sound import Soundscape
from .walls import Walls

_RECORDING_SETTLES_S = 5.0


@dataclass(frozen=True)
class Scenario:
    name: str
    path: Path
    settings: Settings
    board: Board
    site: Site
    readings: Readings
    truths: dict[str, Path2D]  # by name; a lone target needs none
    lineup: Lineup
    duration_ms: int
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]  # what the user should know of the files and their settings
    selector: SelectorFile | None = None  # if `tracker.selector` is a file, with its parameters

    @property
    def is_recording(self) -> bool:
        return not self.settings.simulated

    @property
    def log(self) -> Recorded | None:
        readings = getattr(self.readings, "log", self.readings)  # several targets' scans have one
        return readings if isinstance(readings, Recorded) else None

    @property
    def has_several_targets(self) -> bool:
        return len(self.lineup) > 1 or len(self.truths) > 1

    @cached_property
    def plan(self) -> SitePlan:
        return plan_site(self.settings, self.board, self.site, self.lineup)

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.settings.walls)

    @property
    def loses_seats(self) -> bool:
        """Motes know of no walls, so one that is behind a wall bids for a seat too."""
        return bool(self.walls.blocks.any()) and not self.lineup.is_joint

    @property
    def has_clutter(self) -> bool:
        return self.plan.has_clutter

    @property
    def has_beacon(self) -> bool:
        return self.plan.has_beacon

    @cached_property
    def soundscape(self) -> Soundscape | None:
        """Where microphones listen to a simulated target."""
        has_microphones = any(part.is_microphone for part in self.plan.parts.values())
        if self.is_recording or not self.truth or not has_microphones:
            return None
        return Soundscape(self.settings, self.site, self.truth)

    def scan(self, node: int, time_ms: int) -> Floats:
        """What `readings` has for the node, and any false detections, as its driver could."""
        scan = self.readings.sense(node, time_ms)
        scan = self._clutter.add_to(scan, node, time_ms) if self._clutter else scan
        part = self.site.fittings[node].part
        return as_given_by(part, scan, self.lineup) if part else scan

    @cached_property
    def _clutter(self) -> Clutter | None:
        if self.is_recording or not self.settings.sensor.clutter:
            return None
        return Clutter(self.settings, self.site, len(self.lineup.labels))

    @property
    def truth(self) -> Path2D | None:
        """Of a site with one target."""
        return None if self.has_several_targets else next(iter(self.truths.values()), None)

    @property
    def start(self) -> Floats | None:
        """Of the first track."""
        return self.lineup.starts[0]

    @property
    def score_after(self) -> float:
        """A recording's vague start says nothing about the tracker."""
        after = self.settings.score_after
        return _RECORDING_SETTLES_S * self.is_recording if after is None else after

    @property
    def max_speed(self) -> float:
        """As set, or else generous for the start and the size of the field."""
        tracker = self.settings.tracker
        if tracker.max_speed:
            return tracker.max_speed
        by_field = max(3.0, float(np.ptp(self.site.layout, axis=0).max()) / 40)
        spare = 3 * max(tracker.start_sigma[2:])
        return max(
            by_field if start is None else 1.5 * float(np.hypot(*start[2:])) + spare
            for start in self.lineup.starts
        )

    def could_be(self, readings: Floats) -> Bools:
        """Which of a node's readings exist and are physically possible."""
        possible = ~np.isnan(readings)
        possible[2] &= RSSI_LIMITS_DBM[0] <= readings[2] <= RSSI_LIMITS_DBM[1]
        return possible
