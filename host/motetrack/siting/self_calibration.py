"""Fit the sensors' settings without a truth: from a walk, marked spots, and the motes' links."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from motetrack_hil.errors import InputError

from ..common.arrays import Bools, Floats
from ..reference.sensors import BEARING, RANGE, RSSI
from ..scenario import Scenario
from ..scenario.settings import KINDS
from .adjustment import Problem, Slots, Solution, adjust
from .calibration import within_schema
from .epochs import Epochs, fit, gather, misses, penalty
from .mountings import LOOSEST_TURN, find_turns, mountings_deg
from .survey import Links, Spots
from .trial import LEAST_REDUNDANCY, gather_pairs, in_fitted_blocks
from .tuning import for_all_nodes, shifted

MOST_NODES = 200
_MOST_EPOCHS = 1500
_MOUNTING_PAIRS = 96
_LEAST_MOUNTING = np.radians(25)  # a smaller turn is an offset
_FOLDS = 3
_BLOCK_S = 4.0  # readings are held out in runs, since neighbours share their errors
_LEAST_T = 2.0
_STAY_S = 4.0
_UNDETERMINED = 0.6  # of the prior's sigma remains
_HELD = 1e-6
_CORRELATED = 1.5  # the share by which errors that persist make a reading worth less
_KEYS = {BEARING: "bearing_offset_deg", RANGE: "range_offset", RSSI: "rssi_at_1m"}


def calibrate(
    scenario: Scenario, spots: Spots | None, links: Links | None, notes: list[str]
) -> dict[str, Floats]:
    """Columns for nodes.csv, with NaN where a setting stays. `notes` gets the reasons."""
    if scenario.lineup.is_unlabelled or len(scenario.site) > MOST_NODES:
        raise InputError(
            f"{scenario.path}: calibrating without truth takes up to {MOST_NODES} nodes, and "
            "readings that say whose they are"
        )
    if len(scenario.site) == 1 and not spots:
        raise InputError(
            f"{scenario.path}: one node has no other to be compared with, so calibrating it needs "
            "a truth.csv or marked spots"
        )
    mounted = _find_mountings(scenario, notes)
    if mounted:
        scenario = _turned(scenario, mounted[0])
    problem, path = _set_up(scenario, links)
    if not len(path) and not links:
        raise InputError(
            f"{scenario.path}: at no time do two nodes have a reading, so nothing can be fitted"
        )
    whole = _adjust_gradually(problem, path)
    if spots:
        problem = replace(problem, pinned=_pins(problem.epochs, whole.path, spots, scenario, notes))
        whole = adjust(
            problem,
            np.where(np.isnan(problem.pinned), whole.path, problem.pinned),
            whole.corrections,
        )

    slots = problem.slots
    is_loose = whole.sigma > _UNDETERMINED * problem.prior_sigma
    kinds = sorted({*problem.epochs.kind[problem.epochs.is_read].tolist(), *[RSSI] * bool(links)})
    gains = _held_out_gains(problem, path, whole)
    fitted: dict[str, Floats] = {}
    for kind in kinds:
        gain = gains[kind]
        t = gain.mean() * np.sqrt(len(gain)) / (gain.std() + 1e-12) if len(gain) > 3 else 0.0
        is_kept = t >= _LEAST_T
        if mounted and kind == BEARING:
            continue
        notes.append(
            f"the fit of {KINDS[kind]} predicts held-out readings "
            f"{'better' if is_kept else 'no better'} "
            f"(Student's t is {t:.1f} over {len(gain)} stretches of the log), and is "
            f"{'kept' if is_kept else 'left out'}"
        )
        notes += _undetermined(scenario, slots, is_loose, kind)
        if is_kept:
            fitted |= _columns(scenario, problem, np.where(is_loose, 0, whole.corrections), kind)
    if mounted:
        # The adjustment has seen the whole walk, so what it adds belongs to the mountings too.
        turns, is_found = mounted
        offsets = (
            whole.corrections[slots.own[:, BEARING]] + whole.corrections[slots.common[BEARING]]
        )
        degrees = mountings_deg(scenario, turns + offsets).round(1)
        fitted["mounting_deg"] = np.where(is_found, degrees, np.nan)
    return fitted


def _find_mountings(scenario: Scenario, notes: list[str]) -> tuple[Floats, Bools] | None:
    """Turns too large for the adjustment to reach, and which nodes have one."""
    log, sensors = scenario.log, scenario.site.sensors
    if not log or BEARING not in sensors.kinds:
        return None
    is_used = np.ones(len(log.time), bool)
    epochs = gather_pairs(scenario, log, is_used, np.unique(log.time), _MOUNTING_PAIRS)
    is_fitted = in_fitted_blocks(epochs)
    fitted, held_out = epochs[is_fitted], epochs[~is_fitted]
    if held_out.redundancy < LEAST_REDUNDANCY or BEARING not in fitted.kind[fitted.is_read]:
        return None
    nodes, tuned = find_turns(fitted, sensors)
    turns = for_all_nodes(sensors, nodes, tuned.values)
    before, after = (fit(held_out, own) for own in (sensors, shifted(sensors, BEARING, turns)))
    if np.abs(turns).max() < _LEAST_MOUNTING or after.scale > before.scale / 2:
        return None
    if tuned.sigma.max() > LOOSEST_TURN:
        notes.append(
            "the nodes seem to be turned, but the data cannot determine each mounting_deg; a walk "
            "past every node would help"
        )
        return None
    notes.append(
        f"with a mounting_deg for each node, held-out readings miss by {after.scale:.1f} sigmas "
        f"and not {before.scale:.1f}, so the mountings are kept"
    )
    return turns, np.isin(np.arange(len(turns)), nodes)


def _turned(scenario: Scenario, turns: Floats) -> Scenario:
    sensors = shifted(scenario.site.sensors, BEARING, turns)
    return replace(scenario, site=replace(scenario.site, sensors=sensors))


def _set_up(scenario: Scenario, links: Links | None) -> tuple[Problem, Floats]:
    """Also a first path, from each epoch on its own."""
    settings, sensors, log = scenario.settings, scenario.site.sensors, scenario.log
    empty = np.zeros((0, 1), int)
    epochs, path = (
        Epochs(np.zeros(0), np.zeros(0, int), empty, empty, empty * 1.0, empty * 1.0, np.zeros(0)),
        np.zeros((0, 2)),
    )
    size_m = float(scenario.site.span_m.max())
    if log:
        times = settings.period * np.unique(np.round(log.time / settings.period))[:_MOST_EPOCHS]
        epochs = gather(scenario, log, np.ones(len(log.time), bool), times, rssi_window_s=0)
        epochs = epochs[epochs.is_read.sum(axis=1) > 1]
        epochs = replace(epochs, sigma=_CORRELATED * epochs.sigma)
    if len(epochs.time):
        low, high = (
            sensors.position.min(axis=0) - size_m / 2,
            sensors.position.max(axis=0) + size_m / 2,
        )
        path = median_filter(
            np.clip(fit(epochs, sensors).position, low, high), (7, 1), mode="nearest"
        )

    slots = Slots(len(scenario.site))
    range_m = max(0.3, float(np.median(scenario.site.setting("range_sigma", settings.sensor))))
    prior_sigma = np.full(slots.count, 3.0)
    prior_sigma[slots.own] = np.radians(8), range_m, 4.0
    prior_sigma[slots.common] = np.radians(8), 3 * range_m, 6.0
    prior_sigma[[slots.exponent, slots.link_level, slots.range_scale]] = 0.3, 40.0, 0.03
    pinned = np.full(path.shape, np.nan)
    return Problem(
        epochs, sensors, links, pinned, prior_sigma, settings.tracker.accel_sigma, size_m / 2
    ), path


def _held(problem: Problem) -> Problem:
    """With the settings as they are stated. Links have levels of their own in any case."""
    slots, prior_sigma = problem.slots, problem.prior_sigma.copy()
    prior_sigma[[slot for kind in range(len(KINDS)) for slot in slots.of_kind(kind)]] = _HELD
    return replace(problem, prior_sigma=prior_sigma)


def _adjust_gradually(problem: Problem, path: Floats) -> Solution:
    """Large offsets would at first pass for wild readings, so it begins with a loose sigma."""
    loose = replace(problem, epochs=replace(problem.epochs, sigma=3 * problem.epochs.sigma))
    first = adjust(loose, path)
    return adjust(problem, first.path, first.corrections)


def _held_out_gains(problem: Problem, path: Floats, whole: Solution) -> dict[int, Floats]:
    """By kind, for each run of a node's readings: how much less it surprises a fit without it."""
    epochs, links = problem.epochs, problem.links
    block = (epochs.time // _BLOCK_S).astype(int)[:, None]
    run = block * len(problem.sensors.position) + epochs.node
    stated = _adjust_gradually(_held(problem), path)
    gains: dict[int, list[Floats]] = {kind: [np.zeros(0)] for kind in range(len(KINDS))}
    for fold in range(_FOLDS):
        is_out = epochs.is_read & ((block + epochs.node) % _FOLDS == fold)
        rest, left_out = replace(problem, epochs=epochs.without(is_out)), None
        if links:
            is_link_out = (links.receiver + links.sender) % _FOLDS == fold
            left_out, kept = (
                Links(links.receiver[own], links.sender[own], links.level_dbm[own])
                for own in (is_link_out, ~is_link_out)
            )
            rest = replace(rest, links=kept)
        both = adjust(_held(rest), stated.path), adjust(rest, whole.path)
        before, after = (
            penalty(misses(epochs, problem.corrected(s.corrections), s.path)[0]) for s in both
        )
        for kind, own in gains.items():
            these = is_out & (epochs.kind == kind)
            runs = np.unique(run[these], return_inverse=True)[1]
            own.append(np.bincount(runs, (before - after)[these]).astype(float))
        if left_out:
            before, after = (penalty(problem.link_misses(left_out, s.corrections)[0]) for s in both)
            gains[RSSI].append(before - after)
    return {kind: np.concatenate(own) for kind, own in gains.items()}


def _pins(
    epochs: Epochs, path: Floats, spots: Spots, scenario: Scenario, notes: list[str]
) -> Floats:
    """A spot without times is taken to be where the walk stayed nearest to it."""
    pinned = np.full(path.shape, np.nan)
    if len(np.unique(epochs.target)) != 1:
        raise InputError("spots are for a walk with one tag; pick it with files.tags")
    size_m = float(scenario.site.span_m.max())
    for number, place in enumerate(spots.position):
        if spots.span is not None:
            is_there = (spots.span[number, 0] <= epochs.time) & (
                epochs.time <= spots.span[number, 1]
            )
        else:
            width = max(1, round(_STAY_S / scenario.settings.period))
            away_m = uniform_filter1d(np.linalg.norm(path - place, axis=1), width)
            is_there = np.abs(epochs.time - epochs.time[away_m.argmin()]) < _STAY_S / 2
            is_there &= away_m.min() < size_m / 4
        pinned[is_there] = place
        during = epochs.time[is_there]
        when = (
            f"from {during[0]:g} to {during[-1]:g} s" if len(during) else "never, so it is not used"
        )
        notes.append(f"the tag is at ({place[0]:g}, {place[1]:g}) {when}")
    return pinned


def _undetermined(scenario: Scenario, slots: Slots, is_loose: Bools, kind: int) -> list[str]:
    is_fitted = scenario.site.sensors.fitted[:, kind]
    nodes = [
        scenario.site.names[node]
        for node in np.flatnonzero(is_loose[slots.own[:, kind]] & is_fitted)
    ]
    unknown = [f"{_KEYS[kind]} of {', '.join(nodes)}"] * bool(nodes)
    unknown += [f"a {_KEYS[kind]} that all nodes share"] * bool(is_loose[slots.common[kind]])
    unknown += ["path_loss_exponent"] * bool(kind == RSSI and is_loose[slots.exponent])
    unknown += ["range_scale"] * bool(kind == RANGE and is_loose[slots.range_scale])
    if not unknown:
        return []
    return [
        f"the data cannot determine {'; '.join(unknown)}. Those stay as they are; a walk past "
        "every node, or marked spots, would help"
    ]


def _columns(
    scenario: Scenario, problem: Problem, corrections: Floats, kind: int
) -> dict[str, Floats]:
    sensors, stated = problem.corrected(corrections), scenario.site.sensors
    turned_deg = np.degrees(sensors.bearing_offset - stated.bearing_offset)
    columns = {
        BEARING: {
            _KEYS[BEARING]: scenario.site.setting(_KEYS[BEARING], scenario.settings.sensor)
            + turned_deg
        },
        RANGE: {"range_offset": sensors.range_offset, "range_scale": sensors.range_scale},
        RSSI: {"rssi_at_1m": sensors.rssi_at_1m, "path_loss_exponent": sensors.path_loss_exponent},
    }[kind]
    return {
        name: np.where(
            stated.fitted[:, kind], [within_schema(name, float(f"{v:.4g}")) for v in values], np.nan
        )
        for name, values in columns.items()
    }
