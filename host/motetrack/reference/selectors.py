"""Every selector, over a batch of runs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from . import bound
from .choosing import Ans, Memoryless, Rsns, Sac, mask_of, nearest
from .interface import Selector, Setup, Situation
from .mote_selectors import MOTE_SELECTORS, RANKINGS
from .selection import (
    aoat,
    exhaustive,
    extend,
    gather,
    prior_information,
    top,
    utility,
)

__all__ = ["SELECTORS", "Ans", "Rsns"]

_MOST_ADAPTIVE = 12
_SQUARE_M, _CIRCLE_M = 50.0, 30.0  # of the PCRLB paper's approaches 2, and 3 and 4


def _searched(search: Callable[[Floats, Floats, int], Ints], setup: Setup, now: Situation) -> Bools:
    return mask_of(
        search(prior_information(now.prediction, setup.use_prior), now.information, setup.active),
        now,
    )


def _crlb(setup: Setup, now: Situation) -> Bools:
    return mask_of(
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
        chosen[runs] = mask_of(best, now)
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
        mask_of(np.where(np.arange(ordered.shape[1]) < needed, ordered, ordered[:, :1]), now)
        & now.in_reach
    )


def _random(setup: Setup, now: Situation) -> Bools:
    return (
        mask_of(top(setup.rng.random(now.distance.shape) + now.in_reach, setup.active), now)
        & now.in_reach
    )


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
        self._members = mask_of(top(merit, self._active), now) & now.in_reach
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
        nearby = (now.distance <= _CIRCLE_M) | mask_of(top(-now.distance, 1), now)
        if self._approach == 1:
            chosen = mask_of(exhaustive(prior, information, setup.active), now)
        elif self._approach == 2:
            chosen = self._best_square(prior, now)
        elif self._approach == 3:
            chosen = nearby
        else:
            chosen = (
                mask_of(exhaustive(prior, information * nearby[..., None, None], setup.active), now)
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
    **{name: row.for_study for name, row in MOTE_SELECTORS.items() if name not in RANKINGS},
    "gns": partial(Memoryless, rule=partial(_searched, aoat)),
    "exhaustive": partial(Memoryless, rule=partial(_searched, exhaustive)),
    **{f"pcrlb-{approach}": partial(Pcrlb, approach=approach) for approach in (1, 2, 3, 4)},
    "crlb": partial(Memoryless, rule=_crlb),
    "crlb-adaptive": partial(Memoryless, rule=_crlb_adaptive),
    "crlb-resolving": partial(Memoryless, rule=_crlb_resolving),
    **{name: row.for_study for name, row in RANKINGS.items()},
    "sac-afresh": partial(Sac, keeps_members=False),
    "scm": partial(Memoryless, rule=nearest),  # as we read it: a fresh cluster at each snapshot
    "rho": Rho,
    "rho-nearest": partial(Rho, takes_farthest=False),
    "random-adaptive": partial(Memoryless, rule=_random_adaptive),
    "random": partial(Memoryless, rule=_random),
    "all": partial(Memoryless, rule=lambda setup, now: np.ones_like(now.in_reach)),
}
