"""What the twin in a selector's file is shown, and how motes choose by it, in floats."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from .dekf import Gaussian
from .interface import Setup, Situation
from .selection import aoat, prior_information
from .sensors import BEARING, RANGE, Sensors

FARTHEST_M = 2**26 / 1000  # a mote gives no length beyond this


class Mote(NamedTuple):
    """In metres and radians. `x` and `y` are from the predicted position."""

    x: float
    y: float
    distance: float
    height: float  # above or below the target
    reach: float  # 0 for no limit
    bearing_sigma: float  # this and the next are 0 if it has no such sensor
    range_sigma: float
    charge: float
    is_member: bool


class Target(NamedTuple):
    """The prediction, in metres and seconds."""

    vx: float
    vy: float
    sigma: float
    period: float
    sigma_after: float  # once the readings of the mote or group that is scored are fused


Twin = Callable[[Sequence[Mote], Target], float]  # a score of one mote is given a group of one


class Scene:
    """One prediction among some sensors. Nodes are indices of those."""

    def __init__(
        self,
        prediction: Gaussian,
        sensors: Sensors,
        period: float,
        use_prior: bool,
        farthest_m: float = FARTHEST_M,
    ) -> None:
        now = Situation(prediction, sensors)
        sigma = np.where(sensors.fitted, sensors.sigma, 0)
        columns = (
            *(sensors.position - prediction.position).T,
            now.distance,
            np.abs(sensors.height),
            np.where(sensors.reach < farthest_m, sensors.reach, 0),
            sigma[:, BEARING],
            sigma[:, RANGE] / sensors.range_scale,
        )
        rows = np.clip(np.column_stack(columns), -FARTHEST_M, FARTHEST_M).tolist()
        self.in_reach: list[bool] = now.in_reach.tolist()
        self._rows: list[list[float]] = rows
        self._information = _terms(now.information)
        self._prior = _terms(prior_information(prediction, use_prior))
        vx, vy = prediction.mean[2:].tolist()
        self._target = vx, vy, min(float(prediction.sigma), FARTHEST_M), period
        self._farthest_m = min(farthest_m, FARTHEST_M)

    def mote(self, node: int, is_member: bool, charge: float = 1.0) -> Mote:
        return Mote._make((*self._rows[node], charge, is_member))

    def target(self, nodes: Sequence[int], doubt: float = 0.0) -> Target:
        """`doubt` is added to the nodes' utility, as a share of their information."""
        xx, xy, yy = map(sum, zip(self._prior, *(self._information[n] for n in nodes), strict=True))
        utility = (xx * yy - xy * xy) / (xx + yy or 1) + doubt * (xx + yy)
        sigma_after = min(utility**-0.5, self._farthest_m) if utility > 0 else self._farthest_m
        return Target(*self._target, sigma_after)


def _terms(information: Floats) -> list:  # type: ignore[type-arg]
    return information[..., [0, 0, 1], [0, 1, 1]].tolist()


class ByTwin:
    """As motes would choose if each heard all the others in every round."""

    def __init__(self, setup: Setup, twin: Twin, is_of_group: bool) -> None:
        self._setup, self._twin, self._is_of_group = setup, twin, is_of_group
        self._seats: list[list[int]] = []  # by run

    def select(self, situation: Situation) -> Bools:
        setup, chosen = self._setup, np.zeros(situation.distance.shape, dtype=bool)
        is_first = not self._seats
        if is_first and self._is_of_group:  # motes are told a first group, by its utility
            prior = prior_information(situation.prediction, setup.use_prior)
            self._seats = aoat(prior, situation.information, setup.active).tolist()
        elif is_first:
            self._seats = [[] for _ in chosen]
        for run, seats in enumerate(self._seats):
            prediction = Gaussian(*(own[run] for own in situation.prediction))
            scene = Scene(prediction, situation.sensors[run], setup.period, setup.use_prior)
            if not self._is_of_group:
                seats[:] = self._best(scene, seats)
            elif not is_first:
                self._replace(scene, seats)
            chosen[run, seats] = True
        return chosen & situation.in_reach

    def _best(self, scene: Scene, members: list[int]) -> list[int]:
        """A member keeps its seat in a tie."""
        merits = {
            node: (self._score(scene, [node], members), node in members)
            for node, is_in_reach in enumerate(scene.in_reach)
            if is_in_reach
        }
        return sorted(merits, key=merits.__getitem__, reverse=True)[: self._setup.active]

    def _replace(self, scene: Scene, seats: list[int]) -> None:
        """Table II of the RSNS paper. A swap must also improve the group as it stands by then."""

        def with_seat(group: list[int], seat: int, node: int) -> float:
            if not scene.in_reach[node]:
                return -math.inf
            return self._score(scene, [*group[:seat], node, *group[seat + 1 :]], group)

        old = list(seats)
        free = [node for node, can in enumerate(scene.in_reach) if can and node not in old]
        for seat, holder in enumerate(old):
            column = {node: with_seat(old, seat, node) for node in free}
            best = max(column, key=column.__getitem__, default=holder)
            if all(with_seat(g, seat, best) > with_seat(g, seat, holder) for g in (old, seats)):
                seats[seat] = best
                free.remove(best)

    def _score(self, scene: Scene, nodes: list[int], members: list[int]) -> float:
        sensing = [node for node in nodes if scene.in_reach[node]]
        return self._twin([scene.mote(n, n in members) for n in sensing], scene.target(sensing))
