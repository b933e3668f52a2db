"""The selectors that motes can run, a row each. A user's own is a file: see docs/interfaces.md.

The schema, the motes' settings, the checker, the studies and the manual all read this table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from . import adaptive, choosing
from .dekf import Gaussian
from .interface import Selector, Setup, Situation
from .selection import top

_BEST_WORD = 1 << 28  # a mote's merits run from 1 to this


@dataclass(frozen=True)
class MoteSelector:
    name: str
    description: str
    settings: Mapping[str, Any]  # for the mote; node.json stores them, so a number never changes


@dataclass(frozen=True, kw_only=True)
class ByUtility(MoteSelector):
    """It weighs a set as a whole. Its scores are utilities, as in docs/design/numbers.md."""

    twin: Callable[[Setup], Selector]

    def for_study(self, setup: Setup) -> Selector:
        return self.twin(setup)


@dataclass(frozen=True, kw_only=True)
class Ranking(MoteSelector):
    """It gives each mote a merit of its own, and the best take the seats."""

    twin: Callable[[Situation, float], Floats]  # from the period too: positive, higher is better
    scale: Callable[[Ints, float, Gaussian], Floats]  # a mote's merits as the twin would give them
    member_merit: float | None = None  # what a member has instead, while it is in reach
    horizon: int = 1  # at how many snapshots the merit asks whether the target is in reach
    chooser: Callable[[Setup], Selector] | None = None  # if a study does not just take the best

    def merits(self, now: Situation, period: float, are_members: bool = False) -> Floats:
        held = self.member_merit if are_members else None
        return adaptive.merits(held or self.twin(now, period), now.prediction, now.sensors)

    def from_words(self, words: Ints, length_m: float, prediction: Gaussian) -> Floats:
        return np.where(words, self.scale(words, length_m, prediction), 0)

    def for_study(self, setup: Setup) -> Selector:
        return (self.chooser or partial(choosing.Memoryless, rule=self._best))(setup)

    def _best(self, setup: Setup, now: Situation) -> Bools:
        best = top(self.merits(now, setup.period), setup.active)
        return choosing.mask_of(best, now) & now.in_reach


def nearness(offsets: Floats) -> Floats:
    """A merit that falls with the length of an x and y in metres."""
    return 1 / (1 + np.linalg.norm(offsets, axis=-1))


def nearness_scale(words: Ints, length_m: float, prediction: Gaussian) -> Floats:
    """For a mote whose merit is 2^28 less that length, in its length units."""
    return 1 / (1 + (_BEST_WORD - words) * length_m)


def _mahalanobis_scale(words: Ints, length_m: float, prediction: Gaussian) -> Floats:
    """A mote multiplies the distance by the narrower of two sigmas, which makes it a length."""
    covariance = prediction.covariance[:2, :2]
    across = np.linalg.det(covariance) / (
        covariance[0, 0] + covariance[0, 1] ** 2 / covariance[0, 0]
    )
    return 1 / (1 + (_BEST_WORD - words) * length_m / np.sqrt(min(covariance[0, 0], across)))


def _sac_scale(words: Ints, length_m: float, prediction: Gaussian) -> Floats:
    """Snapshots count from bit 24, and the bits below only break ties. A member has 15."""
    return (words - 1 >> 24) + 1.0 + (words == 15 << 24)


_ROWS: tuple[ByUtility | Ranking, ...] = (
    ByUtility(
        "rsns",
        "A mote replaces a member if that makes the group's estimate more accurate.",
        settings={"selector": 0},
        twin=choosing.Rsns,
    ),
    ByUtility(
        "rsns-paper",
        "As `rsns`, but each swap is judged against the old group, as in the paper.",
        settings={"selector": 1},
        twin=partial(choosing.Rsns, recheck=False),
    ),
    ByUtility(
        "ans",
        "The best few members stay, and every mote that would add more joins them, up to 12.",
        settings={"selector": 2},
        twin=choosing.Ans,
    ),
    Ranking(
        "nearest",
        "The motes nearest to the predicted position.",
        settings={"selector": 3},
        twin=lambda now, period: nearness(now.sensors.position - now.prediction.position),
        scale=nearness_scale,
        chooser=partial(choosing.Memoryless, rule=choosing.nearest),
    ),
    Ranking(
        "mahalanobis",
        "The motes nearest to the predicted position, measured in the prediction's sigmas.",
        settings={"selector": 4},
        twin=lambda now, period: 1 / (1 + adaptive.mahalanobis(now.prediction, now.sensors)),
        scale=_mahalanobis_scale,
    ),
    Ranking(
        "sac",
        "Members stay while in reach. A free seat goes to the mote that would stay longest.",
        settings={"selector": 5},
        twin=lambda now, period: adaptive.samples_covered(now.prediction, now.sensors, period),
        scale=_sac_scale,
        member_merit=adaptive.SAC_HORIZON + 2.0,
        horizon=adaptive.SAC_HORIZON,
        chooser=choosing.Sac,
    ),
)

MOTE_SELECTORS = {row.name: row for row in _ROWS}
RANKINGS = {row.name: row for row in _ROWS if isinstance(row, Ranking)}
