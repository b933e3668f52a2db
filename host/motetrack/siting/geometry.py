"""Layouts that cannot place a target, however good their readings are."""

import json
from collections.abc import Iterator

import numpy as np

from ..common.arrays import Floats, Ints
from ..reference.polygon import contains
from ..reference.sensors import BEARING, RSSI, Sensors
from ..scenario import Scenario
from .epochs import Epochs, Fit, fit, inverted, misses, penalty
from .trial import Advice

_THIN = 0.1  # a layout's width over its length
_FAR = 2.5  # the target's distance over the layout's length
_LOPSIDED = 5.0  # a fix's long sigma over its short one


def check_layout(
    scenario: Scenario,
    nodes: Ints,
    readings: tuple[Epochs, Sensors] | None = None,
    do_agree: bool = False,
) -> Iterator[Advice]:
    fitted = (*readings, fit(*readings)) if readings else None
    mirror = list(_mirror(scenario, nodes, fitted))
    if fitted and do_agree and len(nodes) > 1:
        has_area = bool(mirror or scenario.settings.tracker.area)
        yield from _baseline(nodes, *fitted, has_area)
    yield from mirror


def _baseline(
    nodes: Ints, epochs: Epochs, sensors: Sensors, own: Fit, has_area: bool
) -> Iterator[Advice]:
    """`has_area` also if the advice on a mirror image gives one."""
    places = sensors.position[nodes]
    length_m = float(np.hypot(*np.ptp(places, axis=0)))
    away_m = float(np.median(np.linalg.norm(own.position - places.mean(axis=0), axis=1)))
    # Weak levels look like a far target, whatever weakens them.
    if away_m < _FAR * length_m or sensors.kinds == [RSSI]:
        return
    slope = misses(epochs, sensors, own.position)[1]
    variances = np.median(np.linalg.eigvalsh(inverted(slope.mT @ slope)), axis=0)
    short_m, long_m = np.sqrt(np.abs(variances))
    if long_m > _LOPSIDED * short_m:
        message = (
            f"the nodes span only {length_m:.1f} m, and the target is about {away_m:.0f} m away. "
            f"So a fix has a sigma of {short_m:.2f} m one way and {long_m:.2f} m the other; stand "
            "the nodes further apart, best around the target"
        )
        if not has_area and BEARING not in sensors.kinds:
            low, high = np.quantile(own.position, [0.02, 0.98], axis=0)
            low, high = low - long_m, high + long_m
            outline = _outline(np.array([low, [high[0], low[1]], high, [low[0], high[1]]]))
            message += f". As they stand, the motes need an area: set tracker.area = {outline}"
        yield Advice("baseline", nodes.tolist(), message)


def _mirror(
    scenario: Scenario, nodes: Ints, fitted: tuple[Epochs, Sensors, Fit] | None
) -> Iterator[Advice]:
    """Distances to nodes in a line fit both of its sides."""
    sensors, area = scenario.site.sensors, scenario.settings.tracker.area
    if sensors.fitted[nodes, BEARING].any() or scenario.lineup.known_starts:
        return
    if fitted:
        sensors = fitted[1]
    centre = sensors.position[nodes].mean(axis=0)
    along, across = np.linalg.svd(sensors.position[nodes] - centre, len(nodes) < 2)[2]
    length_m, width_m = np.ptp(
        (sensors.position[nodes] - centre) @ np.transpose([along, across]), axis=0
    )
    if width_m > (_THIN if fitted else _THIN / 100) * length_m:
        return
    position: Floats = fitted[2].position if fitted else centre + length_m / 20 * across[None]
    aside_m = (position - centre) @ across
    image = position - 2 * aside_m[:, None] * across
    if fitted:
        worse = penalty(misses(fitted[0], sensors, image)[0]) - penalty(fitted[2].miss)
        if np.median(worse.sum(axis=1)) > 2.5:
            return
    if area:
        corners = np.array(area)
        pairs = zip(position, image, strict=True)
        if np.mean([contains(corners, a) != contains(corners, b) for a, b in pairs]) > 0.5:
            return
    depth_m = max(length_m / 2, 2 * float(np.quantile(np.abs(aside_m), 0.9)))
    half_m = max(length_m, 2 * float(np.quantile(np.abs((position - centre) @ along), 0.9)))
    sides = []
    for normal in (across, -across):
        corners = np.array([[-1, 0], [1, 0], [1, 1], [-1, 1]]) @ [half_m * along, depth_m * normal]
        axis = int(np.abs(normal).argmax())
        outline = _outline(centre + corners)
        sides.append(
            f"tracker.area = {outline} if it is towards "
            f"{'+' if normal[axis] > 0 else '-'}{'xy'[axis]}"
        )
    message = (
        "the nodes stand in a line, so a mirror image fits as well as the target. Move one off the "
        f"line, or set {sides[0]}, or {sides[1]}"
    )
    yield Advice("mirror", nodes.tolist(), message)


def _outline(corners: Floats) -> str:
    return json.dumps((corners.round(2) + 0.0).tolist())
