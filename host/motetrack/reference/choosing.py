"""How the motes' own selectors choose, over a batch of runs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.arrays import Bools, Ints
from . import adaptive
from .interface import Setup, Situation
from .selection import added_values, ans, aoat, as_mask, gather, prior_information, replace, top


def mask_of(nodes: Ints, now: Situation) -> Bools:
    return as_mask(nodes, now.distance.shape[1])


class Memoryless:
    def __init__(self, setup: Setup, rule: Callable[[Setup, Situation], Bools]) -> None:
        self.select = partial(rule, setup)


def nearest(setup: Setup, now: Situation) -> Bools:
    return mask_of(top(-now.distance, setup.active), now) & now.in_reach


class Sac:
    """The paper's Fig. 7 does not say when it runs: for a seat that falls vacant, or always."""

    def __init__(self, setup: Setup, keeps_members: bool = True) -> None:
        self._setup, self._keeps_members = setup, keeps_members
        self._members: Bools = np.array(False)

    def select(self, now: Situation) -> Bools:
        covered = adaptive.samples_covered(now.prediction, now.sensors, self._setup.period)
        kept = self._members & now.in_reach & self._keeps_members
        merit = covered + 100 * kept + 0.5 / (1 + now.distance)
        self._members = mask_of(top(merit, self._setup.active), now) & now.in_reach
        return self._members


class Rsns:
    """`threshold` is the least added value in the set, which sets the paper's critical range."""

    def __init__(self, setup: Setup, recheck: bool = True) -> None:
        self._setup = setup
        self._recheck = recheck
        self._members: Ints | None = None

    def select(self, now: Situation) -> Bools:
        prior, information = (
            prior_information(now.prediction, self._setup.use_prior),
            now.information,
        )
        is_first = self._members is None
        if self._members is None:
            self._members = aoat(prior, information, self._setup.active)
        self.threshold = added_values(prior, gather(information, self._members)).min(axis=1)
        self.judged = mask_of(self._members, now)
        if not is_first:
            self._members = replace(prior, information, self._members, self._recheck)
        return mask_of(self._members, now)


class Ans:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._members: Bools | None = None

    def select(self, now: Situation) -> Bools:
        prior, information = (
            prior_information(now.prediction, self._setup.use_prior),
            now.information,
        )
        if self._members is None:
            self._members = mask_of(aoat(prior, information, self._setup.ans_nd), now)
        self.judged = self._members
        self._members, self.threshold = ans(
            prior, information, self._members, self._setup.ans_nd, self._setup.ans_kappa
        )
        return self._members
