"""What is wrong with a site, from its readings alone. docs/diagnosis.md has the method."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..reference.polygon import contains
from ..reference.sensors import BEARING, Sensors
from ..scenario import Scenario
from ..scenario.recording import Recorded, repeats
from ..scenario.settings import KINDS
from .epochs import Epochs, Fit, fit, gather, misses, penalty
from .extent import one_is_enough
from .faults import Faults
from .ghosts import Ghost, find_ghosts

Finding = dict[str, Any]  # cause, nodes and message

_EPOCHS = 48
_ALL_EPOCHS = 192  # of all targets together
_LEAST_REDUNDANCY = 16
_SUSPICIOUS_MISFIT = 1.25  # for each redundant reading; sound readings give about 1
_LEAST_GAIN = 0.35  # likewise
_PRICE_OF_FREEDOM = 0.06
_UNEXPLAINED_SCALE = 4.0
_MOST_FAULTS = 3
_LEAST_REPEATS = 12
_LEAST_STALE_S = 8.0
_THIN = 0.1  # a layout's width over its length


def diagnose(scenario: Scenario, has_track: bool = True) -> list[Finding]:
    """A simulation draws its readings from the settings, so only its layout can be at fault."""
    log, names = scenario.log, scenario.site.names
    if log is None:
        return list(_mirror(scenario, np.arange(len(names)), None))
    is_stale = _stale_readings(scenario, log)
    found = []
    if is_stale.any():
        nodes = np.unique(log.channel[is_stale] // len(KINDS))
        found.append(
            _finding(
                scenario,
                "stale",
                nodes,
                f"{_listed(scenario, nodes)} gave one value over and over from "
                f"{log.time[is_stale].min():.0f} s on, as a sensor or a logger does that has hung; "
                "restart it, or set files.most_repeats = 3",
            )
        )
    if len(scenario.lineup.labels) < 2:  # a tag is no ghost
        found += (_ghost(scenario, ghost) for ghost in find_ghosts(scenario))
    if scenario.lineup.is_unlabelled:  # an epoch would mix the targets
        return found
    logged = np.unique(log.time[~is_stale & (log.time >= 0)])
    moments = min(_EPOCHS, math.ceil(_ALL_EPOCHS / len(scenario.lineup)))
    times = (
        logged[np.unique(np.linspace(0, len(logged) - 1, moments).astype(int))]
        if len(logged)
        else logged
    )
    epochs = gather(scenario, log, ~is_stale, times)
    epochs = epochs[epochs.is_read.sum(axis=1) > 1]
    sensors = scenario.site.sensors
    # A node's readings can be checked only against another's.
    shared = epochs[(epochs.is_read & (epochs.node != epochs.node[:, :1])).any(axis=1)]
    if shared.redundancy >= _LEAST_REDUNDANCY:
        epochs, sensors, faults = _explain(scenario, shared[shared.is_read.sum(axis=1) > 2])
        found += faults
    if len(epochs.time):
        found += _mirror(scenario, np.unique(epochs.node[epochs.is_read]), (epochs, sensors))
    if found or has_track:
        return found
    if one_is_enough(scenario):
        if not len(epochs.time):
            message = "no node has a range and a bearing at the same time, which a position takes"
            found.append(_finding(scenario, "too_few", [], message))
    elif epochs.redundancy < _LEAST_REDUNDANCY:
        message = (
            "too few nodes have readings at the same time to fix a position; it takes two "
            "bearings, or three ranges or levels, within 3 s"
        )
        found.append(_finding(scenario, "too_few", [], message))
    return found


def cannot_place(scenario: Scenario, nodes: list[int]) -> Finding:
    """Of the motes that are resting at the end of a run."""
    message = (
        f"{_listed(scenario, np.array(nodes))} sensed something that the motes could not place, "
        "and gave up searching for it: a target that too few motes reach, or a sensor that is "
        "stuck. Add a mote there, or check the sensor"
    )
    return _finding(scenario, "cannot_place", nodes, message)


def _ghost(scenario: Scenario, ghost: Ghost) -> Finding:
    x, y = ghost.place
    message = (
        f"from {ghost.since_s:.0f} s on, {_listed(scenario, np.array([ghost.node]))} alone goes on "
        f"reporting a target at ({x:.1f}, {y:.1f}), where the other radars saw one and no longer "
        "do. A radar may keep the last place of someone who has left"
    )
    if np.isinf(scenario.site.sensors.reach[ghost.node]):
        message += "; set sensor.reach, and the motes will drop such a track"
    return _finding(scenario, "ghost", [ghost.node], message)


def _finding(scenario: Scenario, cause: str, nodes: Ints | list[int], message: str) -> Finding:
    names = [scenario.site.names[node] for node in nodes]
    return {"cause": cause, "nodes": names, "message": message[0].upper() + message[1:]}


def _listed(scenario: Scenario, nodes: Ints) -> str:
    names = ", ".join(scenario.site.names[node] for node in nodes[:8]) + ", ..." * (len(nodes) > 8)
    return f"node{'s' * (len(nodes) > 1)} {names}"


def _explain(scenario: Scenario, epochs: Epochs) -> tuple[Epochs, Sensors, list[Finding]]:
    """Mend the fault that explains most, until the readings agree or none helps."""
    sensors = scenario.site.sensors
    found: list[Finding] = []
    now = fit(epochs, sensors)
    redundancy = epochs.redundancy
    for _ in range(_MOST_FAULTS):
        if not _is_suspicious(scenario, epochs, now, bool(found)):
            break
        tried = [
            (fault, fit(fault.epochs, fault.sensors))
            for fault in Faults(scenario, epochs, sensors, now)
        ]
        prices = [
            own.cost + fault.freedom * (4 + _PRICE_OF_FREEDOM * redundancy) for fault, own in tried
        ]
        if min(prices, default=np.inf) > now.cost - _LEAST_GAIN * redundancy - 20:
            break
        best, mended = tried[int(np.argmin(prices))]
        if mended.scale > max(_UNEXPLAINED_SCALE, now.scale / 2):
            break
        twins = [
            f
            for (f, _), price in zip(tried, prices, strict=True)
            if f is not best and price < min(prices) + 3
        ]
        other = f". Or, which fits as well: {twins[0].message}" if twins and best.nodes else ""
        found.append(_finding(scenario, best.cause, best.nodes, best.message + other))
        epochs, sensors, now = best.epochs, best.sensors, mended
    if now.scale > _UNEXPLAINED_SCALE:
        message = (
            f"the readings disagree by {now.scale:.0f} times their stated sigma, and no one fault "
            "explains it; check nodes.csv and the units, try `motetrack calibrate`, or state a "
            "larger sigma"
        )
        found.append(_finding(scenario, "inconsistent", [], message))
    return epochs, sensors, found


def _is_suspicious(scenario: Scenario, epochs: Epochs, now: Fit, is_mended: bool) -> bool:
    """Radians that are read as degrees all point one way, and so agree on a far target."""
    bearings = np.abs(epochs.value[epochs.is_read & (epochs.kind == BEARING)])
    is_flat = scenario.settings.sensor.bearing_unit == "deg" and 0 < bearings.max(initial=0) < 0.111
    misfit = penalty(now.miss).sum() / epochs.redundancy
    return bool(is_flat or misfit > _SUSPICIOUS_MISFIT * (1 + is_mended))


def _stale_readings(scenario: Scenario, log: Recorded) -> Bools:
    """Long runs of one value, unless the target stood still before quiet sensors."""
    count = repeats(log.channel, log.value)
    is_stale = np.zeros(len(count), bool)
    ends = np.flatnonzero((count >= _LEAST_REPEATS) & (np.append(count[1:], 0) == 0))
    sigma = scenario.site.sensors.sigma.ravel()
    needs_company = not one_is_enough(scenario)
    for end in ends[np.argsort(-count[ends])][:50]:
        first, channel = end - count[end], log.channel[end]
        if log.time[end] - log.time[first] < _LEAST_STALE_S:
            continue
        is_during = (log.time > log.time[first]) & (log.time <= log.time[end])
        is_own = log.channel == channel
        earlier = log.value[is_own & (log.time <= log.time[first])][-20:]
        was_noisy = len(earlier) > 8 and np.median(np.abs(np.diff(earlier, 2))) > sigma[channel] / 2
        is_other = is_during & ~is_own & (log.channel % len(KINDS) == channel % len(KINDS))
        is_alone = needs_company and is_other.sum() < count[end] / 4 and (~is_own).any()
        others_vary = is_other.any() and np.mean(count[is_other] == 0) > 0.6
        is_stale[first + 1 : end + 1] = was_noisy or is_alone or others_vary
    return is_stale


def _mirror(
    scenario: Scenario, nodes: Ints, readings: tuple[Epochs, Sensors] | None
) -> Iterator[Finding]:
    """Distances to nodes in a line fit both of its sides."""
    sensors, area = scenario.site.sensors, scenario.settings.tracker.area
    if sensors.fitted[nodes, BEARING].any() or scenario.lineup.known_starts:
        return
    centre = sensors.position[nodes].mean(axis=0)
    along, across = np.linalg.svd(sensors.position[nodes] - centre, full_matrices=False)[2]
    length_m, width_m = np.ptp(
        (sensors.position[nodes] - centre) @ np.transpose([along, across]), axis=0
    )
    if width_m > (_THIN if readings else _THIN / 100) * length_m:
        return
    position: Floats = centre + length_m / 20 * across[None]
    if readings:
        own = fit(*readings)
        position = own.position
    aside_m = (position - centre) @ across
    image = position - 2 * aside_m[:, None] * across
    if readings:
        worse = penalty(misses(*readings, image)[0]).sum(axis=1) - penalty(own.miss).sum(axis=1)
        if np.median(worse) > 2.5:
            return
    if (
        area
        and np.mean(
            [
                contains(np.array(area), a) != contains(np.array(area), b)
                for a, b in zip(position, image, strict=True)
            ]
        )
        > 0.5
    ):
        return
    depth_m = max(length_m / 2, 2 * float(np.quantile(np.abs(aside_m), 0.9)))
    sides = []
    for normal in (across, -across):
        corners = np.array([[-1, 0], [1, 0], [1, 1], [-1, 1]]) @ [
            length_m * along,
            depth_m * normal,
        ]
        axis = int(np.abs(normal).argmax())
        outline = json.dumps(((centre + corners).round(2) + 0.0).tolist())
        sides.append(
            f"tracker.area = {outline} if it is towards "
            f"{'+' if normal[axis] > 0 else '-'}{'xy'[axis]}"
        )
    message = (
        "the nodes stand in a line, so a mirror image fits as well as the target. Move one off the "
        f"line, or set {sides[0]}, or {sides[1]}"
    )
    yield _finding(scenario, "mirror", nodes, message)
