"""A run's tracks, scored against its several targets at every snapshot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.arrays import Floats, Ints, Names
from ..emulator.log import Snapshot
from ..scenario import Scenario
from . import scoring

_CUTOFF_SHARE = 0.1  # of the field's longer side


class Pairing:
    def __init__(self, scenario: Scenario, estimates: Sequence[Snapshot], elapsed_ms: int) -> None:
        settings, labels = scenario.settings, scenario.lineup.labels
        self.names = list(scenario.truths)
        self._scenario = scenario
        self.cutoff_m = settings.score_cutoff or _CUTOFF_SHARE * float(scenario.site.span_m.max())
        last_ms = min(scenario.duration_ms, elapsed_ms)
        self.snapshots = np.arange(1, last_ms // settings.period_ms + 1) * settings.period
        by_track: dict[int, list[Snapshot]] = {}
        for estimate in estimates:
            if not labels or labels[estimate.label] in self.names:
                by_track.setdefault(estimate.track, []).append(estimate)
        positions = {
            track: scoring.at_snapshots(
                np.array([estimate.time_ms for estimate in own]) / 1000,
                np.array([estimate.estimate.mean for estimate in own]),
                self.snapshots,
                settings.period,
            )
            for track, own in by_track.items()
        }
        owners = None
        if labels:
            owners = {
                track: self.names.index(labels[own[0].label]) for track, own in by_track.items()
            }
        self.scores = scoring.score(positions, self._truths(self.snapshots), self.cutoff_m, owners)
        self._scored = (self.snapshots >= scenario.score_after) & (
            self.scores.present.any(axis=1) | (not scenario.is_recording)
        )

    def targets_of(self, time: Floats, track: Ints, state: Floats) -> Names:
        """For each estimate, the target that its track holds; or the nearest within the cutoff."""
        distance = np.linalg.norm(self._truths(time) - state[:, None, :2], axis=-1)
        if len(self.snapshots):
            snapshot = np.round(time / self._scenario.settings.period).astype(int) - 1
            holders = self.scores.holder[np.clip(snapshot, 0, len(self.snapshots) - 1)]
            distance[holders == track[:, None]] = 0
        distance = np.nan_to_num(distance, nan=np.inf)
        nearest = np.array(self.names)[distance.argmin(axis=1)]
        return np.where(distance.min(axis=1) < self.cutoff_m, nearest, "")

    def of_target(self, name: str) -> dict[str, Any]:
        if name not in self.names:
            return {}
        target = self.names.index(name)
        present = self.scores.present[:, target] & self._scored
        held = self.scores.holder[present, target] != scoring.NO_TRACK
        return {
            "tracked_share": float(held.mean()) if len(held) else None,
            "identity_switches": self.scores.switches(target),
        }

    def summary(self) -> dict[str, Any]:
        scores, scored = self.scores, self._scored
        return {
            "mean_m": float(scores.gospa[scored].mean()) if scored.any() else None,
            "cutoff_m": self.cutoff_m,
            "snapshots": int(scored.sum()),
            "missed": int(scores.missed[scored].sum()),
            "false": int(scores.false[scored].sum()),
            "identity_switches": sum(map(scores.switches, range(len(self.names)))),
        }

    def _truths(self, time: Floats) -> Floats:
        return np.stack([path.at(time) for path in self._scenario.truths.values()], axis=1)
