"""MS-AMTT (thesis, section 4.6): one set of nodes for all targets, found by local search.

A chosen node measures every target that it reaches. Sets are arrays of indices into a Problem's
candidates, and a batch of sets is a row each.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from . import adaptive, dekf
from .dekf import Gaussian
from .sensors import RANGE, RSSI, Sensors

NODES_PER_TARGET = 3
GREATEST_IMPORTANCE = 100.0
FEWEST_MOVES, MOST_MOVES = 10, 30


def update(
    predictions: Gaussian,
    sensors: Sensors,
    readings: Floats,
    passes: int = 1,
    noise_power: float = 0,
) -> Gaussian:
    """Eqs. 4.6 and 4.10: received power becomes a range, whose noise grows with that range.

    `readings` is targets by nodes by kinds. Their sigmas grow with the range to the `noise_power`.
    """
    per_db = np.log(10) / (10 * sensors.path_loss_exponent)
    ranges = np.exp(per_db * (sensors.rssi_at_1m - readings[..., RSSI]))
    sigma, as_ranges = np.full(readings.shape, np.inf), np.full(readings.shape, np.nan)
    sigma_db = sensors.sigma[:, RSSI] * np.maximum(ranges, sensors.min_distance) ** noise_power
    sigma[..., RANGE] = np.nan_to_num(per_db * sigma_db * ranges, nan=1.0)
    as_ranges[..., RANGE] = ranges
    exact = {"range_scale": np.ones_like(per_db), "range_offset": np.zeros_like(per_db)}
    return dekf.iterated_update(
        predictions, replace(sensors, sigma=sigma, **exact), as_ranges, passes
    )


def importance(straightness: Floats) -> Floats:
    """Eq. 4.33."""
    return GREATEST_IMPORTANCE * (1 - straightness)


def move_cap(straightness: Floats) -> int:
    """Eqs. 4.44 and 4.45: the least straight target sets it."""
    return round(MOST_MOVES + (FEWEST_MOVES - MOST_MOVES) * float(straightness.min()))


class Problem:
    """Eqs. 4.23 to 4.31. `predictions` has a row per target; `threshold` is a trace."""

    def __init__(
        self,
        predictions: Gaussian,
        sensors: Sensors,
        weights: Floats,
        threshold: float,
        noise_power: float = 0,
    ) -> None:
        reaches = sensors.reaches(predictions.position)
        self.nodes = np.flatnonzero(reaches.any(axis=0))  # the candidates, as the site numbers them
        self.size = min(NODES_PER_TARGET * len(weights), len(self.nodes))
        near = sensors[self.nodes]
        self.reaches: Bools = reaches[:, self.nodes].T  # by candidate and target, as are these:
        self.distance = np.linalg.norm(near.position - predictions.position, axis=-1).T
        self.mahalanobis = adaptive.mahalanobis(predictions, near).T
        # With A the position's information after the update, a trace is floor + tr(A^-1 spread).
        self._information = _upper(near.information(predictions.position)).swapaxes(0, 1)
        apart = np.maximum(self.distance, near.min_distance[:, None])
        self._information /= apart[..., None] ** (2 * noise_power)
        cross = predictions.covariance[:, :2]
        prior = np.linalg.inv(cross[..., :2])
        regression = prior @ cross
        self._prior, self._spread = _upper(prior), _upper(regression @ regression.mT)
        self._floor = np.trace(predictions.covariance - cross.mT @ regression, axis1=1, axis2=2)
        self._weights, self._threshold = weights, threshold

    def cost(self, sets: Ints) -> Floats:
        """Eq. 4.28: each trace after the update, and its excess again at the target's weight."""
        xx, xy, yy = np.moveaxis(self._prior + self._information[sets].sum(axis=-3), -1, 0)
        by_xx, by_xy, by_yy = self._spread.T
        traces = self._floor + (yy * by_xx - 2 * xy * by_xy + xx * by_yy) / (xx * yy - xy * xy)
        return np.sum(traces + self._weights * np.maximum(0, traces - self._threshold), axis=-1)

    def covers(self, sets: Ints) -> Bools:
        """Eq. 4.31, for the targets that any node reaches."""
        unserved = ~self.reaches[sets].any(axis=-2) & self.reaches.any(axis=0)
        return np.asarray(~unserved.any(axis=-1))


class Found(NamedTuple):
    chosen: Ints
    moves: int = 0  # the thesis's iterations
    evaluations: int = 0  # of the cost, as a search that tries one set at a time would make


def closest(problem: Problem) -> Found:
    return Found(_nearest_each(problem, problem.distance))


def amtt(problem: Problem, cap: float = np.inf) -> Found:
    """From each target's nearest by Mahalanobis distance. Ties in rank go to who reaches most."""
    alone = _costs_alone(problem)
    order = np.lexsort((-problem.reaches.sum(axis=1), alone))
    start = _nearest_each(problem, problem.mahalanobis)
    return _first_fit(problem, start, order, cap, len(alone), must_cover=True)


def tharmarasa(problem: Problem, cap: float = np.inf) -> Found:
    """From the nodes that are best on their own, and without the rule that covers each target."""
    order = np.argsort(_costs_alone(problem), kind="stable")
    return _first_fit(problem, order[: problem.size], order, cap, len(order), must_cover=False)


def naive(problem: Problem, cap: float = np.inf) -> Found:
    """From the nodes with the highest numbers, trying the others in the order of theirs."""
    order = np.arange(len(problem.nodes))
    return _first_fit(problem, order[::-1][: problem.size], order, cap, 0, must_cover=False)


def exhaustive(problem: Problem) -> Found:
    sets = np.array(list(combinations(range(len(problem.nodes)), problem.size)), dtype=np.int64)
    costs = np.where(problem.covers(sets), problem.cost(sets), np.inf)
    return Found(sets[costs.argmin()], 0, len(sets))


def elect(position: Floats, energy: Floats, groups: Sequence[Ints]) -> tuple[list[int], int]:
    """Section 4.6.6: each group's main node, and a leader from the area between those."""
    mains = [
        int(group[adaptive.election_fitness(position[group], energy[group], None).argmax()])
        for group in groups
        if len(group)
    ]
    between = np.union1d(_inside(position, position[mains]), mains)
    remoteness = np.linalg.norm(position[between, None] - position[mains], axis=-1).sum(axis=1)
    fitness = adaptive.fitness_to_lead(remoteness, energy[between], None)
    return mains, int(between[fitness.argmax()])


def _upper(symmetric: Floats) -> Floats:
    return symmetric[..., [0, 0, 1], [0, 1, 1]]


def _inside(points: Floats, corners: Floats) -> Ints:
    """Within the corners' hull; or, if that has no area, within their bounding box."""
    from scipy.spatial import Delaunay, QhullError

    try:
        return np.flatnonzero(Delaunay(corners).find_simplex(points) >= 0)
    except QhullError:
        in_box = (points >= corners.min(axis=0)) & (points <= corners.max(axis=0))
        return np.flatnonzero(in_box.all(axis=1))


def _costs_alone(problem: Problem) -> Floats:
    return problem.cost(np.arange(len(problem.nodes))[:, None])


def _nearest_each(problem: Problem, distance: Floats) -> Ints:
    """Eq. 4.39. Targets pick in turns, so each has one even where nodes are scarce."""
    left = distance + np.where(problem.reaches, 0, distance.max(initial=0) + 1)
    chosen = np.zeros(problem.size, dtype=np.int64)
    for turn in range(problem.size):
        chosen[turn] = left[:, turn % left.shape[1]].argmin()
        left[chosen[turn]] = np.inf
    return chosen


def _first_fit(
    problem: Problem, chosen: Ints, order: Ints, cap: float, evaluations: int, must_cover: bool
) -> Found:
    """Section 4.6.5.3. A neighbour has one node swapped, and the first better one is taken."""
    cost, moves, evaluations = problem.cost(chosen), 0, evaluations + 1
    while moves < cap:
        others = order[~np.isin(order, chosen)]
        swapped = np.tile(np.eye(problem.size, dtype=bool), (len(others), 1))
        neighbours = np.where(swapped, np.repeat(others, problem.size)[:, None], chosen)
        if must_cover:
            neighbours = neighbours[problem.covers(neighbours)]
        tried, better = _first_better(problem, neighbours, float(cost))
        evaluations += tried
        if better is None:
            break
        chosen, cost, moves = better, problem.cost(better), moves + 1
    return Found(chosen, moves, evaluations)


def _first_better(problem: Problem, sets: Ints, cost: float) -> tuple[int, Ints | None]:
    """In growing batches, since the first better set is mostly near the front."""
    first, size = 0, 64
    while first < len(sets):
        better = np.flatnonzero(problem.cost(sets[first : first + size]) < cost * (1 - 1e-12))
        if len(better):
            return first + int(better[0]) + 1, sets[first + better[0]]
        first, size = first + size, 4 * size
    return len(sets), None
