"""How well a layout can track, and how many motes a field needs. No firmware runs here."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.stats import poisson

from ..common.arrays import Bools, Floats
from ..reference import selection
from ..reference.sensors import BEARING, Sensors, wrap
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from ..scenario.settings import MAX_NODES
from .extent import one_is_enough, sensed_box

_CANDIDATES = 24
_GRID = 70
_LAYOUTS, _POINTS = 6, 200


@dataclass(frozen=True)
class AccuracyMap:
    x: Floats
    y: Floats
    sigma: Floats  # by y and x; infinite where the position cannot be found
    blind: Bools

    @property
    def served_m2(self) -> float:
        return float(np.ptp(self.x) * np.ptp(self.y) * (1 - self.blind.mean()))


def motes_for_coverage(
    area: float, reach: float, least: int, confidence: float, half_view: float = math.pi
) -> int:
    """Thesis, section 3.12: the number of motes within reach of a point is Poisson."""
    mean = brentq(lambda mean: poisson.sf(least - 1, mean) - confidence, 1e-9, 1e3)
    return max(least, math.ceil(mean * area / (half_view * reach**2)))


def motes_for_accuracy(scenario: Scenario, goal: float, confidence: float) -> int | None:
    """How many like the first mote, scattered at random, meet `goal` on that share of the field."""
    low, high = bounds(scenario)
    like_first = scenario.site.sensors[np.zeros(MAX_NODES, dtype=int)]
    rng = generator(scenario.settings.seed, Stream.STUDY)
    layouts = rng.uniform(low, high, (_LAYOUTS, MAX_NODES, 2))
    points = rng.uniform(low, high, (_LAYOUTS, _POINTS, 2))
    half_view = np.full(MAX_NODES, scenario.site.half_view[0])
    like_first = replace(like_first, bearing_offset=rng.uniform(-np.pi, np.pi, MAX_NODES))

    def is_enough(count: int) -> bool:
        sigmas = [
            settled_sigma(
                scenario, replace(like_first[:count], position=layout[:count]), places, half_view
            )
            for layout, places in zip(layouts, points, strict=True)
        ]
        return bool(np.mean(np.less_equal(sigmas, goal)) >= confidence)

    too_few, enough = 0 if one_is_enough(scenario) else 1, MAX_NODES
    if not is_enough(enough):
        return None
    while enough - too_few > max(1, enough // 50):
        middle = max(too_few + 1, round(math.sqrt(too_few * enough)))
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def accuracy_map(scenario: Scenario, goal: float | None) -> AccuracyMap:
    low, high = bounds(scenario)
    x, y = np.linspace(low, high, _GRID).T
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    site = scenario.site
    sigma = settled_sigma(scenario, site.sensors, points, site.half_view).reshape(_GRID, _GRID)
    return AccuracyMap(x, y, sigma, ~(sigma <= (goal or np.finfo(float).max)))


def bounds(scenario: Scenario) -> tuple[Floats, Floats]:
    if field := scenario.settings.field:
        half = np.array([field.width, field.height]) / 2
        return field.centre - half, field.centre + half
    if box := sensed_box(scenario):
        return box
    low, high = scenario.site.position.min(axis=0), scenario.site.position.max(axis=0)
    margin = np.maximum(0, (high - low).max() / 5 - (high - low)) / 2  # for motes in a line
    return low - margin, high + margin


def settled_sigma(
    scenario: Scenario, sensors: Sensors, points: Floats, half_view: Floats | None = None
) -> Floats:
    """The sigma that the filter settles at while the target lingers at each point."""
    tracker = scenario.settings.tracker
    count = min(_CANDIDATES, len(sensors.position))
    nearest = np.reshape(KDTree(sensors.position).query(points, k=count)[1], (-1, count))
    information = sensors[nearest].information(points[:, None])
    if half_view is not None and half_view.min() < np.pi:
        aside = np.abs(wrap(sensors[nearest].expected(points[:, None])[..., BEARING]))
        information[aside > half_view[nearest]] = 0
    total, rows = np.zeros((len(points), 2, 2)), np.arange(len(points))
    places: list[Floats] = []
    for _ in range(min(tracker.active, count)):
        tried = total[:, None] + information
        best = (selection.utility(tried) + 1e-6 * np.trace(tried, axis1=2, axis2=3)).argmax(axis=1)
        total = tried[rows, best]
        senses = information[rows, best].any(axis=(1, 2))[:, None]
        places.append(
            np.where(senses, sensors.position[nearest[rows, best]], places[0] if places else 0)
        )
        information[rows, best] = 0
    # The process noise is the same in every direction, so each principal axis settles alone.
    strengths = np.linalg.eigvalsh(total)
    seen = strengths[:, 0] > 1e-9 * strengths[:, 1]
    if BEARING not in sensors.kinds:  # distances from motes in a line fit its other side as well
        spreads = np.linalg.svd(np.stack(places, axis=1) - places[0][:, None], compute_uv=False)
        seen &= spreads[:, 1] > 1e-3 * spreads[:, 0]
    noise = 1 / np.sqrt(np.where(seen[:, None], strengths, 1))
    index = tracker.accel_sigma * scenario.settings.period**2 / noise  # Kalata's tracking index
    alpha = 1 - (4 / (4 + index + np.sqrt(8 * index + index**2))) ** 2
    return np.where(seen, np.sqrt((alpha * noise**2).sum(axis=1)), np.inf)
