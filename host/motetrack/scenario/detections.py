"""Which of a radar's bearings goes with which of its ranges."""

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..reference.sensors import BEARING, RANGE

ALONE = -1
_USUAL_SHARE = 0.5


def by_order(time: Floats, node: Ints, kind: Ints) -> Ints:
    """A number that a detection's readings share, in a log with a row for each reading.

    A node's second bearing at one time goes with its second range. So this takes the rows before
    any is left out. Where a row is missing altogether, nothing says whose it was.
    """
    order = np.lexsort((kind, time, node))
    is_new_scan = np.r_[True, (np.diff(time[order]) != 0) | (np.diff(node[order]) != 0)]
    scan, kind, at = np.cumsum(is_new_scan) - 1, kind[order], np.arange(len(order))
    place = at - np.maximum.accumulate(
        np.where(is_new_scan | np.r_[True, np.diff(kind) != 0], at, 0)
    )
    is_even = np.bincount(scan, kind == BEARING) == np.bincount(scan, kind == RANGE)
    detection = np.empty(len(order), np.int64)
    detection[order] = np.where(is_even[scan], np.flatnonzero(is_new_scan)[scan] + place, ALONE)
    return detection


def ranges_of(detection: Ints, kind: Ints, value: Floats) -> Floats:
    """For each reading, its detection's range; NaN if that lacks a bearing or a range."""
    size = int(detection.max(initial=0)) + 2  # the last stands for ALONE
    range_m, has_bearing = np.full(size, np.nan), np.zeros(size, bool)
    range_m[detection[kind == RANGE]] = value[kind == RANGE]
    has_bearing[detection[kind == BEARING]] = True
    has_bearing[ALONE] = False
    return np.where(has_bearing, range_m, np.nan)[detection]


def is_half(range_m: Floats) -> Bools:
    """Readings that have lost their other half. A log may also give the kinds at separate times."""
    is_alone = np.isnan(range_m)
    return is_alone & bool(is_alone.mean() < _USUAL_SHARE)
