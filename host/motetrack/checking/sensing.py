"""What a mote makes of its own sensor, checked in floats: sound's bearing, and a detection."""

import math
from itertools import combinations

import numpy as np

from motetrack_hil import records

from ..common.arrays import Floats
from ..provision.microphones import quiet_magnitude
from ..reference import acoustics, dekf, protocol
from ..reference.dekf import Gaussian
from ..reference.sensors import BEARING, RANGE, wrap
from ..scenario import Scenario
from .comparison import Comparison, Mismatch

_NEAR_THRESHOLD = 0.02


def bearing_from_sound(
    scenario: Scenario, node: int, sound: Floats, found: Floats, comparison: Comparison
) -> Mismatch | None:
    """The filter's checks go on with the mote's own bearing, as they allow far less than this."""
    sensor = scenario.settings.sensor
    facing = None if sensor.facing_deg is None else math.radians(sensor.facing_deg)
    skews = scenario.site.fittings[node].skew_samples
    verdict = acoustics.by_pairs(
        sound, np.array(sensor.microphones), facing, quiet_magnitude(sensor.quiet_db), skews
    )
    own = float(found[BEARING])
    if math.isnan(own) or math.isnan(verdict.bearing):
        comparison.note("bearing from sound", 0)
        if math.isnan(own) == math.isnan(verdict.bearing):
            return None
        if verdict.margin < _NEAR_THRESHOLD:
            comparison.near_ties += 1
            return None
    else:
        sigma = scenario.site.sensors.sigma[node, BEARING]
        gap = float(abs(wrap(np.array(own - verdict.bearing))) / sigma)
        comparison.note("bearing from sound", gap)
        if gap <= comparison.tolerance:
            return None
    both = (
        "none" if math.isnan(b) else f"{math.degrees(b):.2f} degrees"
        for b in (own, verdict.bearing)
    )
    return Mismatch("bearing from sound", "the firmware has {}, the reference {}".format(*both))


def check_choice(
    scenario: Scenario,
    node: int,
    detections: Floats,
    prediction: Gaussian,
    record: records.Chosen,
    comparison: Comparison,
) -> None:
    """Of a member that took a detection for being the nearest to its prediction."""
    sensor = scenario.site.sensors[[node]]
    misses = [
        math.sqrt(np.nansum(dekf.normalised_innovations(prediction, sensor, one, one) ** 2))
        for one in detections[:, None]
    ]
    comparison.note("choice of detection", 0)
    least = min(
        miss for miss, one in zip(misses, detections, strict=True) if not np.isnan(one).all()
    )
    if misses[record.detection] > least + 0.25 + comparison.tolerance:
        raise Mismatch(
            "choice of detection",
            f"it took one {misses[record.detection]:.2f} sigmas off, and had one at {least:.2f}",
        )


def has_only_ranges(scenario: Scenario) -> bool:
    kinds = scenario.site.sensors.kinds
    return RANGE in kinds and BEARING not in kinds and scenario.plan.seats > 2


def may_withhold(scenario: Scenario, readers: list[int], prediction: Gaussian) -> bool:
    """Two ranges, when the prediction may be on either side of their motes' line. With more, the
    EKF may have refused all but some that are in such a line."""
    if not has_only_ranges(scenario):
        return False
    places = scenario.site.position[readers]
    return any(
        protocol.sigmas_from_line(prediction, one, other) < 1.02 * protocol.SURE_OF_SIDE_SIGMAS
        for one, other in combinations(places, 2)
    )
