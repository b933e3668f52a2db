"""MS-AMTT's choice of nodes, made by each node for itself, as in joint rounds.

Information is about a position, with two last axes of 2, and leaves the prediction's own out.
"""

import numpy as np

from ..common.arrays import Bools, Floats


def utility(information: Floats) -> Floats:
    """One over the trace of the covariance that it leaves."""
    trace = np.trace(information, axis1=-2, axis2=-1)
    return np.asarray(np.maximum(np.linalg.det(information), 0) / np.where(trace > 0, trace, 1))


def gain(others: Floats, own: Floats) -> Floats:
    """The share of the variance that a node's information takes away from what the others leave."""
    together = utility(others + own)
    return np.where(together > 0, 1 - utility(others) / np.where(together > 0, together, 1), 0)


def worth(gains: Floats, importance: Floats, members: Floats, active: int) -> Floats:
    """Summed over targets, the last axis. `members` counts the node itself."""
    return np.asarray(np.sum(gains * importance * active / members, axis=-1))


def price(active: int) -> float:
    """Of staying awake: what the last of `active` equal nodes adds to a lone target."""
    return 1 / active


def may_sleep(readers: Floats, cheaper: Floats, active: int) -> Bools:
    """For each target: the cheaper half of its surplus may, rounded up."""
    return np.asarray(cheaper < np.ceil((readers - active) / 2))


def next_awake(information: Floats, awake: Bools, listens: Bools, active: int) -> Bools:
    """One lossless round, for targets of equal importance. `information` is by node and target."""
    reads = np.trace(information, axis1=-2, axis2=-1) > 0
    is_member = reads & awake[:, None]
    readers = is_member.sum(axis=0)
    others = information[awake].sum(axis=0) - information * is_member[..., None, None]
    bids = worth(gain(others, information), np.ones(1), np.maximum(1, readers + ~is_member), active)
    bids[(reads & (readers - is_member < active)).any(axis=1)] = np.inf
    ranks = np.argsort(np.argsort(bids, kind="stable"))
    cheaper = (ranks[:, None] > ranks).astype(float) @ is_member
    leaves = (may_sleep(readers, cheaper, active) | ~reads).all(axis=1)
    is_worthy = bids >= price(active)
    return np.where(awake, is_worthy | ~leaves, is_worthy & listens)
