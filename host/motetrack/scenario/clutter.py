"""False detections, added to what a node senses of simulated targets."""

from functools import lru_cache

import numpy as np

from ..common.arrays import Floats, Ints
from ..reference.sensors import wrap
from .randomness import Stream, generator
from .settings import KINDS, MAX_TRACKS, Settings
from .site import Site
from .walls import Walls


class Clutter:
    """A Poisson number for each node and snapshot, anywhere in the node's view and reach."""

    def __init__(self, settings: Settings, site: Site, labels: int) -> None:
        self._settings = settings
        self._site = site
        self._labels = labels
        self._walls = Walls(settings.walls)
        self._farthest = np.minimum(site.sensors.reach, np.hypot(*site.span_m))
        self._draws = lru_cache(maxsize=4)(self._draw)

    def add_to(self, scan: Floats, node: int, time_ms: int) -> Floats:
        """A sensor has room for four detections, and the false may crowd out the true."""
        counts, places = self._draws(round(time_ms / self._settings.least_period_ms))
        sensor = self._site.sensors[node]
        side, out = places[node, : counts[node]].T
        angle = (2 * side - 1) * self._site.half_view[node] - sensor.bearing_offset
        offsets = self._farthest[node] * out * np.array([np.cos(angle), np.sin(angle)])
        false = np.where(sensor.fitted, sensor.expected(sensor.position + offsets.T), np.nan)
        false[:, 0] = wrap(false[:, 0])
        false = false[~self._walls.between(sensor.position, sensor.position + offsets.T)[1]]

        labelled, detections = np.split(scan.reshape(-1, len(KINDS)), [self._labels])
        detections = np.vstack([false, detections[~np.isnan(detections).all(axis=1)]])
        detections = detections[np.argsort(detections[:, sensor.fitted.argmax()])][:MAX_TRACKS]
        whole = np.vstack([labelled, detections]).ravel()
        return whole if len(whole) else scan[: len(KINDS)]

    def _draw(self, snapshot: int) -> tuple[Ints, Floats]:
        rng = generator(self._settings.seed, Stream.CLUTTER, snapshot)
        counts = rng.poisson(self._settings.sensor.clutter, len(self._site))
        return counts, rng.random((len(self._site), MAX_TRACKS, 2))
