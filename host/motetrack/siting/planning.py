"""How well a layout can track, and how many scattered motes a field needs."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.stats import poisson

from ..common.arrays import Bools, Floats, Ints
from ..reference import selection
from ..reference.dekf import Gaussian
from ..reference.imm import Models
from ..reference.sensors import BEARING, RSSI, Sensors
from ..scenario import Scenario
from ..scenario.plan import least_readers
from ..scenario.randomness import Stream, generator
from ..scenario.settings import MAX_NODES
from .extent import one_is_enough
from .field import field_of

_CANDIDATES, _CANDIDATES_AMONG_WALLS = 24, 100
_GRID, _MOST_GRID = 70, 560
_POINTS_AT_ONCE = 2000
_BLURRINGS = 3  # each takes the sigma of the one before
_RSSI_WEIGHT = 0.87  # the mean, over normal noise, of the weight that the IMM gives a reading
_LAYOUTS, _POINTS = 6, 200
_LAYOUTS_OF_FEW, _FEW = 24, 50  # layouts of few motes differ more from each other


class Settled(NamedTuple):
    """Where a target lingers at each of some points."""

    sigma: Floats  # infinite where the position cannot be found
    sensing: Ints  # how many motes sense it, of the nearest
    bias_m: Floats  # by which the walls' losses shift a position from RSSI


@dataclass(frozen=True)
class AccuracyMap:
    x: Floats
    y: Floats
    sigma: Floats  # by y and x; NaN outside the field
    blind: Bools
    inside: Settled  # the cells of the field
    area_m2: float

    @property
    def blind_share(self) -> float:
        return float(self.blind.sum() / len(self.inside.sigma))

    @property
    def served_m2(self) -> float:
        return self.area_m2 * (1 - self.blind_share)


def accuracy_map(scenario: Scenario, goal: float | None) -> AccuracyMap:
    field, site = field_of(scenario), scenario.site
    cells = min(round(_GRID / math.sqrt(field.fill)), _MOST_GRID)
    x, y = (field.low + np.outer(np.arange(cells) + 0.5, field.high - field.low) / cells).T
    points = np.stack(np.meshgrid(x, y), axis=-1)
    is_inside = field.contains(points)
    if not is_inside.any():  # a sliver passes between the cells' middles
        column, row = np.abs(np.array([x, y]) - field.corners[:1].T).argmin(axis=1)
        is_inside[row, column] = True
    inside = settle(scenario, site.sensors, points[is_inside], site.half_view)
    sigma = np.full(is_inside.shape, np.nan)
    sigma[is_inside] = inside.sigma
    blind = is_inside & ~meets(sigma, goal)
    return AccuracyMap(x, y, sigma, blind, inside, field.area_m2)


def meets(sigma: Floats, goal: float | None) -> Bools:
    """Without a goal, any position will do."""
    return sigma <= (goal or np.finfo(float).max)


def motes_for_coverage(
    area: float, reach: float, least: int, confidence: float, half_view: float = math.pi
) -> int:
    """Thesis, section 3.12: far from any edge, the number of motes in reach is Poisson."""
    mean = brentq(lambda mean: poisson.sf(least - 1, mean) - confidence, 1e-9, 1e3)
    return max(least, math.ceil(mean * area / (half_view * reach**2)))


def like_first(scenario: Scenario, position: Floats, facing: Floats) -> Sensors:
    """`facing` is in radians, counter-clockwise from +x."""
    sensors = scenario.site.sensors[np.zeros(position.shape[:-1], dtype=int)]
    return replace(sensors, position=position, bearing_offset=-facing)


def scattered_sigma(scenario: Scenario, count: int) -> Floats:
    """At random points, among a few random layouts."""
    field, sigmas = field_of(scenario), []
    half_view = np.full(count, scenario.site.half_view[0])
    for layout in range(_LAYOUTS_OF_FEW if count <= _FEW else _LAYOUTS):
        # A stream for each, so that a larger layout holds the smaller.
        places, facings, points = (
            generator(scenario.settings.seed, Stream.STUDY, layout, use) for use in (1, 2, 3)
        )
        facing = facings.uniform(-np.pi, np.pi, count)
        sensors = like_first(scenario, field.sample(count, places), facing)
        sigmas.append(settled_sigma(scenario, sensors, field.sample(_POINTS, points), half_view))
    return np.concatenate(sigmas)


def motes_for_accuracy(scenario: Scenario, goal: float, confidence: float) -> int | None:
    """How many meet `goal` on that share of the field."""

    def is_enough(count: int) -> bool:
        return bool(np.mean(scattered_sigma(scenario, count) <= goal) >= confidence)

    too_few, enough = 0 if one_is_enough(scenario) else 1, MAX_NODES
    if not is_enough(enough):
        return None
    while enough - too_few > max(1, enough // 50):
        middle = max(too_few + 1, round(math.sqrt(too_few * enough)))
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def covering_count(scenario: Scenario) -> int:
    """How many motes must sense a place, for it to count as covered."""
    return 1 if one_is_enough(scenario) else scenario.settings.tracker.active


def fused_count(scenario: Scenario) -> int:
    """In joint rounds, the motes that are awake for one target also serve the others."""
    active = scenario.settings.tracker.active
    if not scenario.lineup.is_joint:
        return active
    least = least_readers(scenario.settings, scenario.site)
    return round(max(active, least) * math.sqrt(len(scenario.lineup)))


def settled_sigma(
    scenario: Scenario, sensors: Sensors, points: Floats, half_view: Floats | None = None
) -> Floats:
    """The sigma that the filter settles at while the target lingers at each point."""
    return settle(scenario, sensors, points, half_view).sigma


def settle(
    scenario: Scenario, sensors: Sensors, points: Floats, half_view: Floats | None = None
) -> Settled:
    parts = np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE))
    each = [_settle(scenario, sensors, part, half_view) for part in parts]
    sigma, sensing, bias_m, misfit = map(np.concatenate, zip(*each, strict=True))
    if scenario.settings.tracker.filter == "imm" and misfit.any():
        # It widens its sigma by the misfit of a long stretch of the track, wherever that was.
        steady = float(misfit[np.isfinite(sigma)].mean())
        sigma *= math.sqrt(_variance_gain(1 + steady, steady))
    return Settled(sigma, sensing, bias_m)


def _variance_gain(mean_square: float, lag_product: float) -> float:
    """The IMM's, for innovations like these. It does not depend on the models' states."""
    state = Gaussian(np.zeros(4), np.eye(4))
    return Models(state, state, mean_square=mean_square, lag_product=lag_product).variance_gain


def _settle(
    scenario: Scenario, sensors: Sensors, points: Floats, half_view: Floats | None
) -> tuple[Floats, Ints, Floats, Floats]:
    """As Settled, and the mean square in sigmas of the walls' losses that no shift explains."""
    hides = scenario.walls or (half_view is not None and half_view.min() < np.pi)
    count = min(_CANDIDATES_AMONG_WALLS if hides else _CANDIDATES, len(sensors.position))
    nearest = np.reshape(KDTree(sensors.position).query(points, k=count)[1], (-1, count))
    near, target = sensors[nearest], points[:, None]
    views = None if half_view is None else half_view[nearest]
    sensed, loss_db = scenario.walls.sight(near, target, views)
    in_the_open = near.information(target)
    information = in_the_open * sensed[..., None, None]
    chosen = best_few(information, fused_count(scenario))
    total = np.einsum("pn,pnij->pij", chosen, information)
    seats = 1.0 * chosen
    if scenario.loses_seats:  # it loses the seat for want of a reading, and wins it again
        seats = (seats + sensed * best_few(in_the_open, fused_count(scenario))) / 2

    def strengths_of(each: Floats) -> Floats:
        return np.linalg.eigvalsh(np.einsum("pn,pnij->pij", seats, each))

    strengths = strengths_of(information)
    seen = strengths[:, 0] > 1e-9 * strengths[:, 1]
    if BEARING not in sensors.kinds:  # distances from motes in a line fit its other side as well
        first = selection.gather(near.position, sensed.argmax(axis=1)[:, None])
        spreads = np.linalg.svd((near.position - first) * sensed[..., None], compute_uv=False)
        seen &= spreads[:, -1] > 1e-3 * spreads[:, 0] if count > 2 else False
    variance = settled_variance(scenario, np.where(seen[:, None], strengths, 1)).sum(axis=1)
    if RSSI in sensors.kinds and scenario.settings.tracker.filter == "imm":
        for _ in range(_BLURRINGS):
            strengths = strengths_of(_blurred(near, target, np.sqrt(variance)).information(target))
            strengths = np.where(seen[:, None], np.maximum(strengths, 1e-12), 1)
            variance = settled_variance(scenario, strengths).sum(axis=1)
    bias_m, misfit = np.zeros((2, len(points)))
    if loss_db.any():
        pulls = chosen * loss_db / near.sigma[..., RSSI] ** 2
        pull = np.einsum("pn,pni->pi", pulls, near.gradient(target)[..., RSSI, :])
        shift = np.linalg.solve(total[seen], pull[seen, :, None])
        bias_m[seen] = np.linalg.norm(shift, axis=(1, 2))
        left = (pulls * loss_db)[seen].sum(axis=1) - (pull[seen] * shift[..., 0]).sum(axis=1)
        misfit[seen] = np.maximum(left, 0) / chosen[seen].sum(axis=1)
    return np.where(seen, np.sqrt(variance), np.inf), sensed.sum(axis=1), bias_m, misfit


def _blurred(sensors: Sensors, target: Floats, spread_m: Floats) -> Sensors:
    """As the IMM takes RSSI: its curvature over the estimate's spread is more noise."""
    spread_m = spread_m[:, None]
    height = np.hypot(sensors.height, spread_m / math.sqrt(2))
    distance_m = np.hypot(np.linalg.norm(target - sensors.position, axis=-1), height)
    curve = spread_m**2 / (distance_m + spread_m) / distance_m
    curve_db = curve * 10 * sensors.path_loss_exponent / math.log(10)
    sigma = sensors.sigma.copy()
    sigma[..., RSSI] = np.hypot(sigma[..., RSSI], curve_db) / math.sqrt(_RSSI_WEIGHT)
    return replace(sensors, height=height, sigma=sigma)


def best_few(information: Floats, count: int) -> Bools:
    """By point and mote: the best addition, one at a time. None that knows nothing is taken."""
    total, rows = np.zeros((len(information), 2, 2)), np.arange(len(information))
    knows = selection.strength(information) > 0
    free = knows.copy()
    order = 1 - 1e-6 * np.arange(knows.shape[1])  # ranges all tie at first; rounding must not pick
    for _ in range(min(count, int(knows.sum(axis=1).max(initial=0)))):
        tried = total[:, None] + information
        merit = selection.utility(tried) + 1e-6 * order * selection.strength(tried)
        best = np.where(free, merit, -np.inf).argmax(axis=1)
        total = np.where(free[rows, best, None, None], tried[rows, best], total)
        free[rows, best] = False
    return knows & ~free


def settled_variance(scenario: Scenario, strength: Floats) -> Floats:
    """Along a principal axis with this information. The process noise is the same in every
    direction, so each axis settles alone."""
    settings = scenario.settings
    index = settings.tracker.accel_sigma * settings.period**2 * np.sqrt(strength)  # Kalata's
    alpha = 1 - (4 / (4 + index + np.sqrt(8 * index + index**2))) ** 2
    return alpha / strength
