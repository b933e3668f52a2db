"""Node selection as in the RSNS paper (eqs. 15-28 and Table II), on 2 x 2 information matrices.

`prior` is the predicted position's information, or zero; `information` has a matrix per node.
The searches take a leading axis of runs.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .dekf import Gaussian

ANS_ND, ANS_KAPPA = 2, 1
_PAIR_POOL = 60
_ENUMERATED_SETS = 10_000


def prior_information(prediction: Gaussian, use_prior: bool) -> Floats:
    return np.linalg.inv(prediction.covariance[..., :2, :2]) * use_prior


def utility(total: Floats) -> Floats:
    """One over the trace of the position covariance that this much information leaves."""
    trace = total[..., 0, 0] + total[..., 1, 1]
    determinant = total[..., 0, 0] * total[..., 1, 1] - total[..., 0, 1] ** 2
    return determinant / np.where(trace > 0, trace, 1)


def set_utility(prior: Floats, information: Floats, members: Sequence[int]) -> float:
    return float(utility(prior + information[list(members)].sum(axis=0)))


def added_values(prior: Floats, seated: Floats) -> Floats:
    """What each member adds to the set: eq. 21."""
    total = (prior + seated.sum(axis=-3))[..., None, :, :]
    return utility(total) - utility(total - seated)


def replacement_matrix(prior: Floats, seated: Floats, candidates: Floats) -> Floats:
    """What each candidate (row) would add in each member's place (column): eqs. 20 and 28."""
    without = ((prior + seated.sum(axis=-3))[..., None, :, :] - seated)[..., None, :, :, :]
    return utility(without + candidates[..., None, :, :]) - utility(without)


def top(merit: Floats, count: int) -> Ints:
    return np.argsort(-merit, axis=1, kind="stable")[:, :count]


def gather(values: Floats, nodes: Ints) -> Floats:
    return values[np.arange(len(values))[:, None], nodes]


def as_mask(nodes: Ints, among: int) -> Bools:
    mask = np.zeros((len(nodes), among), dtype=bool)
    np.put_along_axis(mask, nodes, True, axis=1)
    return mask


def strength(information: Floats) -> Floats:
    return information[..., 0, 0] + information[..., 1, 1]


def enumerate_best(
    prior: Floats, information: Floats, count: int, merit: Floats, pool: int
) -> Ints:
    """The best `count` among the `pool` nodes of greatest `merit`."""
    candidates = np.sort(top(merit, pool))
    pooled = gather(information, candidates)
    sets = np.array(list(combinations(range(candidates.shape[1]), min(count, candidates.shape[1]))))
    totals = prior[:, None] + sum(pooled[:, sets[:, place]] for place in range(sets.shape[1]))
    return np.take_along_axis(candidates, sets[utility(totals).argmax(axis=1)], axis=1)


def exhaustive(prior: Floats, information: Floats, count: int) -> Ints:
    """Over all nodes while that is at most 10,000 sets; beyond, over the most informative."""
    pool = information.shape[1]
    while comb(pool, count) > _ENUMERATED_SETS:
        pool -= 1
    return enumerate_best(prior, information, count, strength(information), pool)


def aoat(prior: Floats, information: Floats, count: int, pool: int = _PAIR_POOL) -> Ints:
    """The best pair of the `pool` most informative, then the best addition, one at a time."""
    pair = enumerate_best(prior, information, 2, strength(information), pool)
    return extend(prior, information, pair, count)


def extend(
    prior: Floats, information: Floats, chosen: Ints, count: int, among: Bools | bool = True
) -> Ints:
    while chosen.shape[1] < min(count, information.shape[1]):
        values = utility((prior + gather(information, chosen).sum(axis=1))[:, None] + information)
        values = np.where(among, values, -1)
        np.put_along_axis(values, chosen, -np.inf, axis=1)
        chosen = np.column_stack([chosen, values.argmax(axis=1)])
    return chosen


def replace(prior: Floats, information: Floats, members: Ints, recheck: bool) -> Ints:
    """Table II. With `recheck`, a swap must also improve the set as it stands by then."""
    members, runs = members.copy(), np.arange(len(information))
    seated = gather(information, members)
    thresholds, total = added_values(prior, seated), prior + seated.sum(axis=1)
    # No node can add more than the trace of its information (eq. 22), so most need no row.
    merit = np.where(as_mask(members, information.shape[1]), -1, strength(information))
    contenders = (merit > thresholds.min(axis=1, keepdims=True)).sum(axis=1).max()
    candidates = top(merit, max(1, int(contenders)))
    matrix = replacement_matrix(prior, seated, gather(information, candidates))
    matrix[gather(merit, candidates) < 0] = -np.inf
    for seat in range(members.shape[1]):
        best = matrix[:, :, seat].argmax(axis=1)
        swapped = total - seated[:, seat] + information[runs, candidates[runs, best]]
        wins = matrix[runs, best, seat] > thresholds[:, seat]
        if recheck:
            wins &= utility(swapped) > utility(total)
        members[wins, seat] = candidates[runs, best][wins]
        total[wins] = swapped[wins]
        matrix[runs[wins], best[wins]] = -np.inf
    return members


def ans(
    prior: Floats, information: Floats, members: Bools, nd: int = ANS_ND, kappa: int = ANS_KAPPA
) -> tuple[Bools, Floats]:
    """Keep the best `nd`, and admit all who would add more than the one of rank `kappa` does.

    Also gives that threshold.
    """
    held = information * members[..., None, None]
    pair = enumerate_best(prior, held, 2, 1.0 * members, int(members.sum(axis=1).max()))
    kept = extend(prior, held, pair, nd, members)
    ranked = np.sort(added_values(prior, gather(information, kept)), axis=1)
    threshold = ranked[:, -min(kappa, kept.shape[1])]
    gains = replacement_matrix(prior, gather(information, kept), information).max(axis=2)
    return as_mask(kept, information.shape[1]) | (gains > threshold[:, None]), threshold
