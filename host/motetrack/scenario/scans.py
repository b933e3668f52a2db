"""What a node senses where there are several targets.

A *scan* is bearing, range and RSSI for each label in turn, and then for up to four detections that
carry no label. Detections are sorted by value, so their order says nothing. Only for joint rounds
do the kinds of one detection stay together.
"""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Floats
from ..reference.sensors import RANGE
from . import detections
from .lineup import Lineup
from .parts import Driver
from .readings import Simulated
from .recording import UNLABELLED, Recorded
from .settings import KINDS, MAX_TRACKS, Settings


def as_given_by(driver: Driver, scan: Floats, lineup: Lineup) -> Floats:
    """Without the labels that the driver cannot read, or the targets that it has no room for."""
    rows, labels = scan.reshape(-1, len(KINDS)), len(lineup.labels)
    if lineup.is_unlabelled and driver.needs_labels:  # all tags then share one slot
        return rows[:1].ravel()
    if not labels:
        return rows[: driver.most_targets].ravel()
    if driver.gives_labels:
        rows = rows.copy()
        rows[np.argsort(rows[:labels, RANGE], kind="stable")[driver.most_targets :]] = np.nan
        return rows.ravel()
    unlabelled = _sorted_by_value(rows, lineup.is_joint)[: driver.most_targets]
    return np.vstack([np.full((labels, len(KINDS)), np.nan), unlabelled]).ravel()


def _sorted_by_value(rows: Floats, keeps_pairs: bool) -> Floats:
    return rows[np.lexsort(rows.T[::-1])] if keeps_pairs else np.sort(rows, axis=0)


class SimulatedScans:
    def __init__(
        self, targets: Sequence[Simulated], labelled: bool, keeps_pairs: bool = False
    ) -> None:
        self.targets = targets
        self._labelled = labelled
        self._keeps_pairs = keeps_pairs

    def sense(self, node: int, time_ms: int) -> Floats:
        scan = np.full((len(self.targets), len(KINDS)), np.nan)
        for slot, target in enumerate(self.targets):
            if target.is_in_reach(node, time_ms):
                scan[slot] = target.sense(node, time_ms)
        return (scan if self._labelled else _sorted_by_value(scan, self._keeps_pairs)).ravel()


class RecordedScans:
    """Each label's newest reading from the last period, and the newest batch without a label."""

    def __init__(self, log: Recorded, lineup: Lineup, settings: Settings) -> None:
        self.log = log
        self.time_zero, self.skipped = log.time_zero, log.skipped
        # Labels that the motes are not to see still tell one target's readings from another's.
        self._hides_labels = not lineup.labels
        self._keeps_pairs = lineup.is_joint
        labels = lineup.labels or log.targets
        self._labels = len(labels)
        self._period, self._span = settings.period, settings.files.scan_span
        slots = [labels.index(name) for name in log.targets]
        slot = np.where(log.target == UNLABELLED, self._labels, np.take([*slots, 0], log.target))
        channel = log.channel * (self._labels + 1) + slot
        order = np.argsort(channel, kind="stable")
        if self._keeps_pairs and not log.targets:  # half a detection would take another's half
            range_m = detections.ranges_of(log.detection, log.channel % len(KINDS), log.value)
            order = order[~detections.is_half(range_m)[order]]
        self._time, self._value, self._channel = log.time[order], log.value[order], channel[order]
        self._row = log.row[order]

    @property
    def has_batches(self) -> bool:
        """Whether any node ever has two readings of one kind at once."""
        together = (np.diff(self._channel) == 0) & (np.diff(self._time) <= self._span + 1e-7)
        return bool(self._labels or together.any())

    def samples(self, node: int, time_ms: int) -> list[tuple[Floats, Floats]]:
        """For each label's place in a scan: the last period's values, oldest first, and ages."""
        now, found = time_ms / 1000 + 1e-7, []
        for place in range(0 if self._hides_labels else self._labels * len(KINDS)):
            label, kind = divmod(place, len(KINDS))
            channel = (node * len(KINDS) + kind) * (self._labels + 1) + label
            first, end = self._channel.searchsorted([channel, channel + 1])
            first, end = first + self._time[first:end].searchsorted([now - self._period, now])
            found.append((self._value[first:end], time_ms / 1000 - self._time[first:end]))
        return found

    def sense(self, node: int, time_ms: int) -> Floats:
        now = time_ms / 1000 + 1e-7  # so that rounding cannot decide a reading on the boundary
        scan = np.full((self._labels + MAX_TRACKS, len(KINDS)), np.nan)
        channels = (self._labels + 1) * len(KINDS)
        starts = np.searchsorted(self._channel, node * channels + np.arange(channels + 1))
        for channel in np.flatnonzero(np.diff(starts)):
            kind, slot = divmod(int(channel), self._labels + 1)
            rows = slice(starts[channel], starts[channel + 1])
            time, value = self._time[rows], self._value[rows]
            first, end = np.searchsorted(time, [now - self._period, now], side="right")
            if first < end and slot < self._labels:
                scan[slot, kind] = value[end - 1]
            elif first < end:
                oldest = np.searchsorted(time, time[end - 1] - self._span - 1e-7)
                newest = slice(max(first, oldest, end - MAX_TRACKS), end)
                if self._keeps_pairs:  # a detection's kinds come in the same order in the file
                    batch = value[newest][np.lexsort((self._row[rows][newest], time[newest]))]
                else:
                    batch = np.unique(value[newest])
                scan[slot : slot + len(batch), kind] = batch
        if self._hides_labels:
            scan = _sorted_by_value(scan, self._keeps_pairs)[:MAX_TRACKS]
        used = np.flatnonzero(~np.isnan(scan).all(axis=1))
        return scan[: 1 + used.max(initial=0)].ravel()
