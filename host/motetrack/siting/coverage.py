"""The share of a field that enough motes sense, if they are scattered and are like the first."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.stats import binom

from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from .field import field_of, spread
from .planning import covering_count

_COVERED_POINTS, _PLACES = 600, 512
_MOST_COUNTED = 10**9


class Coverage:
    """Each mote senses a point by a chance that its edges and walls set, so their number there
    is binomial."""

    def __init__(self, scenario: Scenario) -> None:
        field, site = field_of(scenario), scenario.site
        points, reach_m = field.sample(_COVERED_POINTS)[:, None], site.sensors.reach[0]
        low, high = (
            np.maximum(points - reach_m, field.low),
            np.minimum(points + reach_m, field.high),
        )
        # Shifted for each point, or the sample's error would be the same at them all.
        shifts = generator(0, Stream.STUDY).random((len(points), 1, 2))
        places = low + (spread(_PLACES) + shifts) % 1 * (high - low)
        sensors = replace(site.sensors[0], position=places)
        senses = scenario.walls.sight(sensors, points)[0] & field.contains(places)
        from_m2 = senses.mean(axis=1) * (high - low).prod(axis=2)[:, 0]
        self._chance = np.minimum(from_m2 / field.area_m2, 1) * site.half_view[0] / np.pi
        self._least = covering_count(scenario)

    def share(self, motes: int) -> float:
        return float(binom.sf(self._least - 1, motes, self._chance).mean())

    def motes_for(self, share: float) -> int | None:
        counts = range(_MOST_COUNTED)
        motes = bisect_left(counts, True, key=lambda count: self.share(count) >= share)
        return motes if motes in counts else None
