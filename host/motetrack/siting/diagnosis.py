"""What is wrong with a site, from its readings alone. See docs/design/estimation.md."""

import math
from typing import Any

import numpy as np

from ..common.arrays import Bools, Ints
from ..scenario import Scenario
from ..scenario.recording import Recorded, repeats
from ..scenario.settings import KINDS
from .blanks import find_blanks
from .epochs import gather
from .extent import one_is_enough
from .faults import listed
from .geometry import check_layout
from .ghosts import Ghost, find_ghosts
from .trial import LEAST_REDUNDANCY, explain, gather_pairs

Finding = dict[str, Any]  # cause, nodes and message

_EPOCHS = 48
_ALL_EPOCHS = 192  # of all targets together
_LEAST_REPEATS = 12
_LEAST_STALE_S = 8.0


def diagnose(scenario: Scenario, has_track: bool = True) -> list[Finding]:
    """A simulation draws its readings from the settings, so only its layout can be at fault."""
    log, names = scenario.log, scenario.site.names
    if log is None:
        return [_finding(scenario, *own) for own in check_layout(scenario, np.arange(len(names)))]
    found, is_blank = [], np.zeros(len(log.time), bool)
    for these, message in find_blanks(scenario, log):
        is_blank |= these
        nodes = np.unique(log.channel[these] // len(KINDS))
        found.append(_finding(scenario, "no_reading", nodes, message))
    is_stale = _stale_readings(scenario, log) & ~is_blank
    if is_stale.any():
        nodes = np.unique(log.channel[is_stale] // len(KINDS))
        found.append(
            _finding(
                scenario,
                "stale",
                nodes,
                f"{listed(scenario, nodes)} gave one value over and over from "
                f"{log.time[is_stale].min():.0f} s on, as a sensor or a logger does that has hung; "
                "restart it, or set files.most_repeats = 3",
            )
        )
    if len(scenario.lineup.labels) < 2:  # a tag is no ghost
        found += (_ghost(scenario, ghost) for ghost in find_ghosts(scenario))
    if scenario.lineup.is_unlabelled:  # an epoch would mix the targets
        return found
    is_used = ~is_stale & ~is_blank
    logged = np.unique(log.time[is_used & (log.time >= 0)])
    moments = min(_EPOCHS, math.ceil(_ALL_EPOCHS / len(scenario.lineup)))
    times = (
        logged[np.unique(np.linspace(0, len(logged) - 1, moments).astype(int))]
        if len(logged)
        else logged
    )
    epochs = gather(scenario, log, is_used, times)
    epochs = epochs[epochs.is_read.sum(axis=1) > 1]
    sensors = scenario.site.sensors
    pairs, do_agree = gather_pairs(scenario, log, is_used, logged, moments), True
    if pairs.redundancy >= LEAST_REDUNDANCY:
        epochs, sensors, faults, do_agree = explain(scenario, pairs)
        found += (_finding(scenario, *own) for own in faults)
    if len(epochs.time):
        nodes = np.unique(epochs.node[epochs.is_read])
        flaws = check_layout(scenario, nodes, (epochs, sensors), do_agree)
        found += (_finding(scenario, *own) for own in flaws)
    if found or has_track:
        return found
    if one_is_enough(scenario):
        if not len(epochs.time):
            message = "no node has a range and a bearing at the same time, which a position takes"
            found.append(_finding(scenario, "too_few", [], message))
    elif epochs.redundancy < LEAST_REDUNDANCY:
        message = (
            "too few nodes have readings at the same time to fix a position; it takes two "
            "bearings, or three ranges or levels, within 3 s"
        )
        found.append(_finding(scenario, "too_few", [], message))
    return found


def cannot_place(scenario: Scenario, nodes: list[int]) -> Finding:
    """Of the motes that are resting at the end of a run."""
    message = (
        f"{listed(scenario, np.array(nodes))} sensed something that the motes could not place, "
        "and gave up searching for it: a target that too few motes reach, or a sensor that is "
        "stuck. Add a mote there, or check the sensor"
    )
    return _finding(scenario, "cannot_place", nodes, message)


def _ghost(scenario: Scenario, ghost: Ghost) -> Finding:
    x, y = ghost.place
    message = (
        f"from {ghost.since_s:.0f} s on, {listed(scenario, np.array([ghost.node]))} alone goes on "
        f"reporting a target at ({x:.1f}, {y:.1f}), where the other radars saw one and no longer "
        "do. A radar may keep the last place of someone who has left"
    )
    if np.isinf(scenario.site.sensors.reach[ghost.node]):
        message += "; set sensor.reach, and the motes will drop such a track"
    return _finding(scenario, "ghost", [ghost.node], message)


def _finding(scenario: Scenario, cause: str, nodes: Ints | list[int], message: str) -> Finding:
    names = [scenario.site.names[node] for node in nodes]
    return {"cause": cause, "nodes": names, "message": message[0].upper() + message[1:]}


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
