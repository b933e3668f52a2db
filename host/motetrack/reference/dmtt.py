"""MS-DMTT (thesis, section 4.5): an MS-ASTT tracker per target, which compete for nodes."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Floats, Ints
from . import adaptive
from .astt import Plan
from .sensors import Sensors


def share_out(plans: Sequence[Plan], sensors: Sensors, importance: Floats) -> list[Ints]:
    """Section 4.5.4: a node serves the target of greatest importance over Mahalanobis distance,
    and a group that loses one takes its next best."""
    distance = np.array([adaptive.mahalanobis(plan.prediction, sensors) for plan in plans])
    wanted = np.argsort(distance, axis=1)[:, : sum(len(plan.group) for plan in plans)]
    influence = importance[:, None] / np.take_along_axis(distance, wanted, axis=1)
    groups: list[list[int]] = [[] for _ in plans]
    for target, rank in zip(
        *np.unravel_index(np.argsort(-influence, axis=None), wanted.shape), strict=True
    ):
        node = int(wanted[target, rank])
        if len(groups[target]) < len(plans[target].group) and all(node not in g for g in groups):
            groups[target].append(node)
    return [np.array(group, dtype=np.int64) for group in groups]
