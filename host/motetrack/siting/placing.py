"""Where motes should stand: Fedorov's exchange, over a set of candidate places."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from ..reference.sensors import BEARING, RANGE, RSSI, Sensors
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from .field import Field, field_of
from .mirrors import MirrorRisk
from .planning import best_few, fused_count, like_first, meets, settled_sigma, settled_variance

MOST_MOTES = 100
_POINTS, _INNER_PLACES, _RIM_PLACES = 400, 200, 48
_RIM_POINTS, _JUDGED_POINTS = 24, 3000
_FACINGS = 8
_MOST_SWEEPS, _MOST_STARTS = 3, 5
_EXCHANGES = 120  # in all; a large layout gains little from more
# What a blind point costs, in typical variances. A high cost at first would freeze the search.
_BLIND_WEIGHTS = (4, 30)
_STARVED_WEIGHT = 0.25  # of a blind point, since a mote without readings soon loses its seat
_AT_ONCE = 32  # candidates, so that the arrays stay in the cache
_SHORTLIST = 3  # of the candidates that look best, which are then judged in full
_INSET_M = 0.1
# The columns of a sum over motes: information, their number, and the moments of their places.
_INFORMATION, _COUNT, _MOMENTS = slice(3), 3, slice(4, 9)


class Layout(NamedTuple):
    position: Floats
    facing: Floats  # in radians, counter-clockwise from +x


def sigma_of(scenario: Scenario, layout: Layout) -> Floats:
    """All over the field, with motes like the site's first."""
    half_view = np.full(len(layout.position), scenario.site.half_view[0])
    points = field_of(scenario).sample(_JUDGED_POINTS)
    return settled_sigma(scenario, like_first(scenario, *layout), points, half_view)


class Placer:
    """It lowers the mean square of the sigma, and what is left blind or worse than `goal`."""

    def __init__(self, scenario: Scenario, goal: float | None) -> None:
        field = field_of(scenario)
        self._size_m = math.dist(field.low, field.high)
        self._scenario, self._goal = scenario, goal
        self._candidates = _candidates(scenario, field)
        # The far end of the sequence, since its start has the candidates' own places.
        points = field.sample(2 * _INNER_PLACES + _POINTS)[-_POINTS:]
        rim = field.rim(_RIM_POINTS, 3 * _inset_m(field))  # where blind spots begin
        points = np.vstack([points, rim])
        sensors = like_first(scenario, *self._candidates)[:, None]
        self._information = _information(scenario, sensors, points)
        x, y = np.moveaxis(sensors.position - field.low, -1, 0) / self._size_m
        senses = np.asarray(self._information.any(axis=(2, 3)))
        entries = np.moveaxis(self._information[..., [0, 0, 1], [0, 1, 1]], -1, 0)
        self._terms = np.stack(
            [*entries, *(senses * own for own in (1, x, y, x * x, x * y, y * y))]
        )
        self._sight = None
        if scenario.loses_seats and sensors.kinds == [RANGE]:  # other kinds favour nearby motes
            self._sight = 1.0 * np.stack([senses, sensors.reaches(points)])
        self._mirrors = None
        if sensors.kinds == [RANGE]:
            self._mirrors = MirrorRisk(sensors.position, points, senses)
            strength = sensors.sigma[0, 0, RANGE] ** -2
            self._fix_m2 = 2 * float(settled_variance(scenario, strength))
        self._has_bearings = BEARING in sensors.kinds
        self._needed = 3 if not self._has_bearings else 1 if len(sensors.kinds) > 1 else 2
        self._worst_m2 = (self._size_m / 2) ** 2
        self._grown: list[int] = []

    def place(self, count: int) -> Layout:
        while len(self._grown) < count:
            self._grown.append(int(self._costs_with(self._grown, self._worst_m2).argmin()))
        start = self._grown[:count]
        variance, _ = self._variance(self._sums(start, fused_count(self._scenario)))
        seen = variance[np.isfinite(variance)]
        typical_m2 = float(np.median(seen)) if len(seen) else self._worst_m2
        rng, found = generator(0, Stream.STUDY, count), []
        for _ in range(np.clip(_EXCHANGES // (3 * count), 1, _MOST_STARTS)):
            chosen = start
            for weight in _BLIND_WEIGHTS:
                cost, chosen = self._exchanged(chosen, weight * typical_m2)
            found.append((cost, chosen))
            start = rng.choice(len(self._information), count, replace=False).tolist()
        _, chosen = min(found)
        position, facing = (own[chosen] for own in self._candidates)
        order = np.lexsort(position.T)
        return Layout(position[order], facing[order])

    def fewest(self, confidence: float) -> tuple[Layout, bool]:
        """And whether it serves that share of the field. If none does, it has the most motes."""

        def attempt(count: int) -> tuple[Layout, bool]:
            layout = self.place(count)
            served = meets(sigma_of(self._scenario, layout), self._goal)
            return layout, bool(served.mean() >= confidence)

        enough = 1 if self._scenario.lineup.is_joint else 2 * len(self._scenario.lineup)
        too_few = enough - 1
        while not (best := attempt(enough))[1]:
            if enough == MOST_MOTES:
                return best
            too_few, enough = enough, min(2 * enough, MOST_MOTES)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if (tried := attempt(middle))[1]:
                best, enough = tried, middle
            else:
                too_few = middle
        return best

    def _exchanged(self, start: list[int], blind_m2: float) -> tuple[float, list[int]]:
        """Each mote in turn moves to the best place that the others leave it."""
        chosen, unmoved, cost = list(start), 0, self._cost_of(start, blind_m2)
        for turn in range(min(_MOST_SWEEPS * len(start), _EXCHANGES // len(_BLIND_WEIGHTS))):
            before, after = chosen[: turn % len(start)], chosen[turn % len(start) + 1 :]
            likely = self._costs_with(before + after, blind_m2).argsort()[:_SHORTLIST].tolist()
            layouts = ([*before, new, *after] for new in likely)
            least, best = min((self._cost_of(own, blind_m2), own) for own in layouts)
            if least < cost * (1 - 1e-4):
                cost, chosen, unmoved = least, best, 0
            elif (unmoved := unmoved + 1) >= len(start):
                break
        return cost, chosen

    def _sums(self, motes: list[int], seats: int) -> Floats:
        """Only those with seats give information, but any can tell the sides of a line apart."""
        terms = self._terms[:, motes]
        terms[_INFORMATION] *= best_few(self._information[motes].swapaxes(0, 1), seats).T
        return np.asarray(terms.sum(axis=1))

    def _cost_of(self, motes: list[int], blind_m2: float) -> float:
        cost = self._cost(self._sums(motes, fused_count(self._scenario)), blind_m2).sum()
        return float(cost + self._hazards(motes[1:], motes[:1], blind_m2)[0])

    def _hazards(self, others: list[int], candidates: list[int] | slice, blind_m2: float) -> Floats:
        """For each candidate beside these: the cost of what a settled sigma does not show."""
        cost = blind_m2 * self._starved(others, candidates)
        if self._mirrors:
            cost += self._fix_m2 * self._mirrors.beside(others, candidates)
        return cost

    def _starved(self, others: list[int], candidates: list[int] | slice) -> Floats:
        """For each candidate beside these: at how many points motes behind walls can be expected
        to hold all the seats but one. Any mote in reach of a range is as likely to win a seat."""
        if self._sight is None:
            return np.zeros(len(self._information))[candidates]
        seats = fused_count(self._scenario)
        sensing, bidding = self._sight[:, others].sum(axis=1)[:, None] + self._sight[:, candidates]
        hidden = (bidding > seats) * (1 - sensing / np.maximum(bidding, 1))
        chance = hidden ** (seats - 1) * (seats - (seats - 1) * hidden)
        return np.asarray(_STARVED_WEIGHT * chance.sum(axis=1))

    def _costs_with(self, others: list[int], blind_m2: float) -> Floats:
        """Of each candidate beside these. At each point it takes the last seat, if that gains."""
        seats, position = fused_count(self._scenario), self._candidates.position
        without, rest = (
            self._cost(self._sums(others, seats), blind_m2),
            self._sums(others, seats - 1),
        )
        gains = [
            np.maximum(without - self._cost(rest[:, None] + terms, blind_m2), 0).sum(axis=1)
            for terms in np.array_split(self._terms, len(position) // _AT_ONCE + 1, axis=1)
        ]
        is_taken = (position[:, None] == position[others]).all(axis=2).any(axis=1)
        costs = without.sum() - np.concatenate(gains) + self._hazards(others, slice(None), blind_m2)
        return np.where(is_taken, np.inf, costs)

    def _variance(self, sums: Floats) -> tuple[Floats, Floats]:
        """Infinite at a blind point; and how many motes each point lacks."""
        xx, xy, yy = sums[_INFORMATION]
        middle, half_gap = (xx + yy) / 2, np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
        lacking = np.maximum(self._needed - sums[_COUNT], 0)
        seen = (middle - half_gap > 1e-9 * middle) & (lacking == 0)
        if not self._has_bearings:
            seen &= ~_is_in_line(sums[_COUNT], sums[_MOMENTS])
        strengths = np.where(seen, [middle - half_gap, middle + half_gap], 1)
        variance = settled_variance(self._scenario, strengths).sum(axis=0)
        return np.where(seen, variance, np.inf), lacking

    def _cost(self, sums: Floats, blind_m2: float) -> Floats:
        """In square metres. A blind point costs more for each mote that it lacks."""
        variance, lacking = self._variance(sums)
        cost = np.minimum(variance, blind_m2 * np.maximum(lacking, 1) ** 2)
        if self._goal:  # a soft step, so that coming near the goal counts for something
            within = np.square(np.square(np.minimum(min(self._goal, 1e9) ** 2 / variance, 1e6)))
            cost += blind_m2 / (1 + within * within)
        return cost


def _is_in_line(count: Floats, moments: Floats) -> Bools:
    """Or so nearly that noise could pass a mirror image off as the target."""
    x, y, xx, xy, yy = moments / np.maximum(count, 1)
    xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
    return np.asarray(xx * yy - xy * xy <= 0.01 * (xx + yy) ** 2)


def _information(scenario: Scenario, sensors: Sensors, points: Floats) -> Floats:
    """The motes do not know what a wall takes from RSSI, so here that counts as more noise."""
    sensed, loss_db = scenario.walls.sight(sensors, points, scenario.site.half_view[:1])
    sigma = np.broadcast_to(sensors.sigma, (*sensed.shape, 3)).copy()
    sigma[..., RSSI] = np.hypot(sigma[..., RSSI], loss_db)
    return replace(sensors, sigma=sigma).information(points) * sensed[..., None, None]


def _inset_m(field: Field) -> float:
    return min(_INSET_M, math.sqrt(field.area_m2) / 50)


def _candidates(scenario: Scenario, field: Field) -> Layout:
    """All over the field and along its edge. None is on a wall, where it would see both sides."""
    inset_m = _inset_m(field)
    turns = np.arange(_FACINGS) * 2 * np.pi / _FACINGS
    places = np.vstack([field.rim(_RIM_PLACES, inset_m), field.sample(_INNER_PLACES)])
    places = places.round(2 if inset_m > 0.05 else 4)
    is_clear = scenario.walls.distance_m(places) > inset_m / 4
    places = places[is_clear] if is_clear.sum() >= MOST_MOTES else places
    if scenario.site.half_view[0] >= np.pi:
        return Layout(places, np.zeros(len(places)))
    return Layout(np.repeat(places, _FACINGS, axis=0), np.tile(turns, len(places)))
