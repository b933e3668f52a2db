"""Every selector, over a batch of runs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from . import adaptive, bound
from .interface import Selector, Setup, Situation
from .selection import (
    added_values,
    ans,
    aoat,
    as_mask,
    exhaustive,
    extend,
    gather,
    prior_information,
    replace,
    top,
    utility,
)

_MOST_ADAPTIVE = 12
_SQUARE_M, _CIRCLE_M = 50.0, 30.0  # of the PCRLB paper's approaches 2, and 3 and 4


def _mask(nodes: Ints, now: Situation) -> Bools:
    return as_mask(nodes, now.distance.shape[1])


class Memoryless:
    def __init__(self, setup: Setup, rule: Callable[[Setup, Situation], Bools]) -> None:
        self.select = partial(rule, setup)


def _searched(search: Callable[[Floats, Floats, int], Ints], setup: Setup, now: Situation) -> Bools:
    return _mask(
        search(prior_information(now.prediction, setup.use_prior), now.information, setup.active),
        now,
    )


def _crlb(setup: Setup, now: Situation) -> Bools:
    return _mask(
        exhaustive(np.zeros_like(now.information[:, 0]), now.information, setup.active), now
    )


def _crlb_adaptive(setup: Setup, now: Situation) -> Bools:
    """The best `active`, and then the best addition, one at a time."""
    none = np.zeros_like(now.information[:, 0])
    best = exhaustive(none, now.information, setup.active)
    return _fewest_of(extend(none, now.information, best, _MOST_ADAPTIVE), setup, now)


def _crlb_resolving(setup: Setup, now: Situation) -> Bools:
    """The best set of each size in turn, until one is accurate enough."""
    chosen, runs = np.zeros_like(now.in_reach), np.arange(len(now.in_reach))
    for size in range(setup.active, _MOST_ADAPTIVE + 1):
        information = now.information[runs]
        best = exhaustive(np.zeros_like(information[:, 0]), information, size)
        chosen[runs] = _mask(best, now)
        runs = runs[~_is_accurate(gather(information, best).sum(axis=1), setup)]
        if not len(runs):
            break
    return chosen & now.in_reach


def _is_accurate(information: Floats, setup: Setup) -> Bools:
    """Whether the bound is within the accuracy: 5 m^2 unless set."""
    return np.asarray(utility(information) >= (setup.accuracy or 5**0.5) ** -2)


def _random_adaptive(setup: Setup, now: Situation) -> Bools:
    ordered = top(setup.rng.random(now.distance.shape) + now.in_reach, _MOST_ADAPTIVE)
    return _fewest_of(ordered, setup, now)


def _fewest_of(ordered: Ints, setup: Setup, now: Situation) -> Bools:
    """The fewest, and at least `active`, that are accurate enough."""
    reached = _is_accurate(gather(now.information, ordered).cumsum(axis=1), setup)
    needed = np.maximum((~reached).sum(axis=1, keepdims=True) + 1, setup.active)
    return (
        _mask(np.where(np.arange(ordered.shape[1]) < needed, ordered, ordered[:, :1]), now)
        & now.in_reach
    )


def _nearest(setup: Setup, now: Situation) -> Bools:
    return _mask(top(-now.distance, setup.active), now) & now.in_reach


def _mahalanobis(setup: Setup, now: Situation) -> Bools:
    merit = adaptive.merits("mahalanobis", now.prediction, now.sensors, setup.period, False)
    return _mask(top(merit, setup.active), now) & now.in_reach


def _random(setup: Setup, now: Situation) -> Bools:
    return (
        _mask(top(setup.rng.random(now.distance.shape) + now.in_reach, setup.active), now)
        & now.in_reach
    )


class Sac:
    """The paper's Fig. 7 does not say when it runs: for a seat that falls vacant, or always."""

    def __init__(self, setup: Setup, keeps_members: bool = True) -> None:
        self._setup, self._keeps_members = setup, keeps_members
        self._members: Bools = np.array(False)

    def select(self, now: Situation) -> Bools:
        covered = adaptive.samples_covered(now.prediction, now.sensors, self._setup.period)
        kept = self._members & now.in_reach & self._keeps_members
        merit = covered + 100 * kept + 0.5 / (1 + now.distance)
        self._members = _mask(top(merit, self._setup.active), now) & now.in_reach
        return self._members


class Rho:
    """Relay-area hand-off, as we read it: a member stays while it is in reach, and a seat that
    falls vacant goes to a node in reach and ahead of the target: the farthest, or the nearest.
    """

    def __init__(self, setup: Setup, takes_farthest: bool = True) -> None:
        self._active, self._takes_farthest = setup.active, takes_farthest
        self._members: Bools = np.array(False)

    def select(self, now: Situation) -> Bools:
        velocity = now.prediction.mean[:, None, 2:]
        heading = velocity / (np.linalg.norm(velocity, axis=-1, keepdims=True) + 1e-12)
        ahead = ((now.sensors.position - now.prediction.position) * heading).sum(axis=-1)
        preference = (ahead if self._takes_farthest else -now.distance) / (2 * now.distance.max())
        merit = now.in_reach * (2 + (ahead > 0) + 4 * self._members + preference)
        self._members = _mask(top(merit, self._active), now) & now.in_reach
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
        self.judged = _mask(self._members, now)
        if not is_first:
            self._members = replace(prior, information, self._members, self._recheck)
        return _mask(self._members, now)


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
            self._members = _mask(aoat(prior, information, self._setup.ans_nd), now)
        self.judged = self._members
        self._members, self.threshold = ans(
            prior, information, self._members, self._setup.ans_nd, self._setup.ans_kappa
        )
        return self._members


class Pcrlb:
    """The four approaches of Liu and others (2009), on the bound's own recursion from J = I.

    That is eq. 17, which has no process noise whether or not the target has.
    """

    def __init__(self, setup: Setup, approach: int) -> None:
        self._setup = setup
        self._approach = approach
        self._bound: Floats = np.broadcast_to(np.eye(4), setup.start.covariance.shape)

    def select(self, now: Situation) -> Bools:
        setup, information = self._setup, now.information
        advance = partial(bound.advance, self._bound, setup.period, 0.0)
        prior = np.linalg.inv(advance(np.zeros((2, 2)))[:, :2, :2])
        nearby = (now.distance <= _CIRCLE_M) | _mask(top(-now.distance, 1), now)
        if self._approach == 1:
            chosen = _mask(exhaustive(prior, information, setup.active), now)
        elif self._approach == 2:
            chosen = self._best_square(prior, now)
        elif self._approach == 3:
            chosen = nearby
        else:
            chosen = (
                _mask(exhaustive(prior, information * nearby[..., None, None], setup.active), now)
                & nearby
            )
        self._bound = advance((information * chosen[..., None, None]).sum(axis=1))
        return chosen

    @staticmethod
    def _best_square(prior: Floats, now: Situation) -> Bools:
        cells = np.floor(now.sensors.position / _SQUARE_M)
        labels = np.unique(cells[..., 0] + 1j * cells[..., 1], return_inverse=True)[1].reshape(
            cells.shape[:2]
        )
        totals = np.zeros((len(labels), labels.max() + 1, 2, 2))
        np.add.at(totals, (np.arange(len(labels))[:, None], labels), now.information)
        return labels == utility(prior[:, None] + totals).argmax(axis=1, keepdims=True)


SELECTORS: dict[str, Callable[[Setup], Selector]] = {
    "rsns": Rsns,
    "rsns-paper": partial(Rsns, recheck=False),
    "ans": Ans,
    "gns": partial(Memoryless, rule=partial(_searched, aoat)),
    "exhaustive": partial(Memoryless, rule=partial(_searched, exhaustive)),
    **{f"pcrlb-{approach}": partial(Pcrlb, approach=approach) for approach in (1, 2, 3, 4)},
    "crlb": partial(Memoryless, rule=_crlb),
    "crlb-adaptive": partial(Memoryless, rule=_crlb_adaptive),
    "crlb-resolving": partial(Memoryless, rule=_crlb_resolving),
    "nearest": partial(Memoryless, rule=_nearest),
    "mahalanobis": partial(Memoryless, rule=_mahalanobis),
    "sac": Sac,
    "sac-afresh": partial(Sac, keeps_members=False),
    "scm": partial(Memoryless, rule=_nearest),  # as we read it: a fresh cluster at each snapshot
    "rho": Rho,
    "rho-nearest": partial(Rho, takes_farthest=False),
    "random-adaptive": partial(Memoryless, rule=_random_adaptive),
    "random": partial(Memoryless, rule=_random),
    "all": partial(Memoryless, rule=lambda setup, now: np.ones_like(now.in_reach)),
}
