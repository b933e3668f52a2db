"""The ground that a site covers, where its nodes do not stand around it."""

import numpy as np

from ..common.arrays import Floats
from ..scenario import Scenario


def one_is_enough(scenario: Scenario) -> bool:
    """Whether a single node can start and hold a track."""
    return scenario.lineup.is_joint and scenario.site.fixes_alone


def sensed_box(scenario: Scenario) -> tuple[Floats, Floats] | None:
    """The corners of what a lone node, or radars that each look one way, can sense."""
    site, area = scenario.site, scenario.settings.tracker.area
    sensors = site.sensors
    if len(site) > 1 and not (np.isfinite(sensors.reach) & (site.half_view < np.pi)).all():
        return None
    if area:
        return np.min(area, axis=0), np.max(area, axis=0)
    reach_m = np.where(np.isfinite(sensors.reach), sensors.reach, site.span_m.max() / 2)
    angle = np.outer(np.linspace(-1, 1, 121), site.half_view) - sensors.bearing_offset
    rim = site.position + reach_m[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    places = np.concatenate([site.position, *rim])
    return places.min(axis=0), places.max(axis=0)
