"""Which fault to advise on: one that mends readings it was not fitted on, and has no rival."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from ..reference.sensors import BEARING, RANGE, RSSI, Sensors
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.settings import KINDS
from .epochs import Epochs, Fit, fit, gather, misses, penalty, rssi_window_s
from .faults import Fault, Faults, is_at_rest, is_flat, listed, sample

LEAST_REDUNDANCY = 16
_SUSPICIOUS_MISFIT = 1.25  # for each redundant reading; sound readings give about 1
_LEAST_GAIN = 0.3  # likewise
_ONE_SIDED = 0.3  # the mean sign of the misses
_PRICE_OF_FREEDOM = 3.0
_LEAST_LEAD = 8.0  # over a rival, in twice the log-likelihood
_LEAST_LEAD_SIGMAS = 1.5
_BLOCKS = 8  # of time, fitted and held out by turns
_FINALISTS = 5
_CLOSER_LOOK = 16  # times as many moments
_MOST_FAULTS = 3
_LEAST_CHECKS = 2  # readings of an epoch beyond the numbers that are fitted
_SOUND_SCALE = 1.4
_UNEXPLAINED_SCALE = 4.0
_GREAT_MENDING = 4.0  # the scale before over that after
_WHITE = 0.5  # the most that noise correlates from one epoch to the next
_NOISE_RATIOS = 0.25, 1.8  # the real sigma over the stated, outside which it is worth a word
_OWN_NOISE = 1.5  # the noise with a node over that without it
_MEDIAN_OF_NORMAL = 0.6745  # of its size, in sigmas
_SIGMA_KEYS = {BEARING: "bearing_sigma_deg", RANGE: "range_sigma", RSSI: "rssi_sigma_db"}


class Advice(NamedTuple):
    cause: str
    nodes: list[int]
    message: str


class _Tried(NamedTuple):
    fault: Fault
    fit: Fit

    @property
    def price(self) -> float:
        return self.fit.cost + _PRICE_OF_FREEDOM * self.fault.freedom


def gather_pairs(
    scenario: Scenario, log: Recorded, is_used: Bools, logged: Floats, most: int
) -> Epochs:
    """Epochs two by two, close in time but with no reading in common. Several nodes read each."""
    epochs = _pairs(scenario, log, is_used, logged, most)
    if len(epochs.time) < most < len(logged):  # few moments have enough nodes, so look at more
        epochs = _pairs(scenario, log, is_used, logged, _CLOSER_LOOK * most)
        pairs = len(epochs.time) // 2
        kept = np.linspace(0, pairs - 1, min(pairs, most)).astype(int)
        epochs = epochs[(2 * kept[:, None] + [0, 1]).ravel()]
    return epochs


def _pairs(scenario: Scenario, log: Recorded, is_used: Bools, logged: Floats, most: int) -> Epochs:
    gap_s = 0.999 * max(scenario.settings.period, rssi_window_s(scenario))
    times: list[float] = []
    free = 0
    for index in np.linspace(0, len(logged) - 1, most).astype(int) if len(logged) else ():
        first = max(index, free)
        if first >= len(logged):
            break
        second = logged.searchsorted(logged[first] + gap_s)
        if second < len(logged):
            times += [float(logged[first]), float(logged[second])]
            free = int(logged.searchsorted(logged[second] + gap_s))
    epochs = gather(scenario, log, is_used, np.array(times))
    is_shared = (epochs.is_read & (epochs.node != epochs.node[:, :1])).any(axis=1)
    return epochs[np.repeat((is_shared & (epochs.spare > 0)).reshape(-1, 2).all(axis=1), 2)]


def in_fitted_blocks(epochs: Epochs) -> Bools:
    """The others are held out. They go by blocks, since neighbours share their errors."""
    pairs = len(epochs.time) // 2
    return np.repeat(np.arange(pairs) * min(_BLOCKS, pairs) // max(pairs, 1) % 2 == 0, 2)


def explain(scenario: Scenario, epochs: Epochs) -> tuple[Epochs, Sensors, list[Advice], bool]:
    """The epochs and sensors once mended, the advice, and whether the readings then agree."""
    sensors, pairs = scenario.site.sensors, len(epochs.time) // 2
    is_fitted, now = in_fitted_blocks(epochs), fit(epochs, sensors)
    kept = epochs, sensors, now
    found: list[Advice] = []
    pending: list[Fault] = []  # none of them mends the readings, but with the next they may
    candidates: list[Fault] = []
    earlier: list[tuple[str, list[int]]] = []
    for _ in range(_MOST_FAULTS if pairs > 1 else 0):
        misfit = penalty(now.miss).sum() / epochs.redundancy
        is_odd = is_flat(scenario, epochs) or (not earlier and _is_one_sided(epochs, now))
        if misfit < _SUSPICIOUS_MISFIT * (1 + bool(found)) and not is_odd:
            break
        leaders = _leaders(scenario, epochs, sensors, now, is_fitted)
        if not leaders:
            break
        best, mended = leaders[0]
        is_mended = _is_mended(best, mended, kept[2])
        is_harmless = any(own.fault.is_harmless for own in leaders)
        # A tag at rest gives the same few numbers over and over, so held-out ones prove little.
        is_unproven = np.median(epochs.spare) < best.freedom + _LEAST_CHECKS and is_at_rest(epochs)
        if not is_harmless and (len(leaders) > 1 or not best.remedy or is_unproven):
            candidates = [own.fault for own in leaders] * (is_mended and not pending)
            break
        is_again = (best.cause, best.nodes) in earlier
        earlier.append((best.cause, best.nodes))
        if is_again or (not is_mended and mended.scale > 0.7 * now.scale):
            break
        pending += [best] * (not is_harmless)
        epochs, sensors, now = best.epochs, best.sensors, mended
        if is_mended:
            found += [Advice(f.cause, f.nodes, f"{f.symptom}; {f.remedy}") for f in pending]
            kept, pending = (epochs, sensors, now), []
    epochs, sensors, now = kept
    if candidates and now.scale > _SOUND_SCALE:
        return epochs, sensors, [*found, _ambiguous(candidates)], False
    noise = [] if candidates else list(_noise(scenario, epochs, sensors, now, is_fitted))
    if not noise and now.scale > _UNEXPLAINED_SCALE:
        message = (
            f"the readings disagree by {now.scale:.0f} times their stated sigma, and no one fault "
            "explains it; check nodes.csv and the units, try `motetrack calibrate`, or state a "
            "larger sigma"
        )
        found.append(Advice("inconsistent", [], message))
    return epochs, sensors, found + noise, bool(noise) or now.scale < _SOUND_SCALE


def _is_one_sided(epochs: Epochs, now: Fit) -> bool:
    """An ample sigma hides ranges that are all long, or all short, but not their signs."""
    miss = now.miss[epochs.is_read & (epochs.kind == RANGE)]
    return len(miss) > 0 and bool(abs(np.sign(miss).mean()) > _ONE_SIDED)


def _leaders(
    scenario: Scenario, epochs: Epochs, sensors: Sensors, now: Fit, is_fitted: Bools
) -> list[_Tried]:
    """The fault that explains most, and those that the data cannot tell from it."""
    faults = list(Faults(scenario, epochs, sensors, now, is_fitted))
    if is_flat(scenario, epochs):  # they agree as they are, so there is nothing to gain
        tried = [_Tried(f, fit(f.epochs, f.sensors)) for f in faults if f.cause == "unit"]
        return [own for own in tried if own.fit.scale < _UNEXPLAINED_SCALE][-1:]
    faults.sort(key=lambda fault: fit(sample(fault.epochs), fault.sensors).cost)
    tried = [_Tried(fault, fit(fault.epochs, fault.sensors)) for fault in faults[:_FINALISTS]]
    tried.sort(key=lambda own: own.price)
    simple = [own for own in tried if not own.fault.is_general]
    if simple:
        tried = [own for own in tried if not own.fault.is_general or _beats(own, simple[0])]
    best = tried[0]
    is_held_out = ~(is_fitted if best.fault.is_fitted is None else best.fault.is_fitted)
    gains = now.costs - best.fit.costs
    if gains[is_held_out].sum() < max(_LEAST_GAIN * epochs[is_held_out].redundancy, _LEAST_LEAD):
        return []
    if gains.sum() < _LEAST_GAIN * epochs.redundancy + 2 * _LEAST_LEAD:
        return []
    enough = _SOUND_SCALE * is_at_rest(epochs)  # a lead on the same few numbers is luck
    return [best, *(own for own in tried[1:] if not _beats(best, own) or own.fit.scale < enough)]


def _beats(one: _Tried, other: _Tried) -> bool:
    leads = (other.fit.costs - one.fit.costs).reshape(-1, 2).sum(axis=1)
    doubt = _LEAST_LEAD_SIGMAS * leads.std() * np.sqrt(len(leads))
    return bool(other.price - one.price > max(_LEAST_LEAD, doubt))


def _is_mended(fault: Fault, after: Fit, before: Fit) -> bool:
    """What is left is as small as stated, or is plain noise, or is a small part of what was."""
    if after.scale < _SOUND_SCALE:
        return True
    is_far_better = after.scale < before.scale / _GREAT_MENDING and not fault.nodes
    is_white = _correlation(fault.epochs, after) < _WHITE and after.scale < before.scale / 1.5
    return is_white or (is_far_better and after.scale < _UNEXPLAINED_SCALE)


def _correlation(epochs: Epochs, own: Fit) -> float:
    """Of a node's misses within a pair of epochs. A wrong setting makes them alike."""
    channel = np.where(epochs.is_read, epochs.node * len(KINDS) + epochs.kind, np.nan)
    pair, one, other = np.nonzero(channel[::2, :, None] == channel[1::2, None])
    miss = np.clip(own.miss / own.scale, -3, 3)
    first, second = miss[::2][pair, one], miss[1::2][pair, other]
    return float((2 * first @ second + 1e-12) / (first @ first + second @ second + 1e-12))


def _ambiguous(candidates: list[Fault]) -> Advice:
    message = (
        "the readings disagree, and the data do not settle why. It may be that "
        + "; or that ".join(fault.symptom for fault in candidates)
        + ". Record a walk past every node, or check these by hand"
    )
    return Advice("ambiguous", [], message)


def _noise(
    scenario: Scenario, epochs: Epochs, sensors: Sensors, now: Fit, is_fitted: Bools
) -> Iterator[Advice]:
    """Of a site with one kind: with more, the misses of one spill into the others'."""
    kinds, sensor = np.unique(epochs.kind[epochs.is_read]).tolist(), scenario.settings.sensor
    if len(kinds) > 1 or is_fitted.all() or _correlation(epochs, now) > _WHITE:
        return
    kind, key = kinds[0], _SIGMA_KEYS[kinds[0]]
    halves = [
        _noise_ratio(epochs[own], now.miss[own], now.scale) for own in (is_fitted, ~is_fitted)
    ]
    low, high = _NOISE_RATIOS
    if max(halves) > 1.5 * min(halves) or (max(halves) > low and min(halves) < high):
        return
    ratio = _noise_ratio(epochs, now.miss, now.scale)
    nodes = np.unique(epochs.node[epochs.is_read])
    stated = float(np.median(scenario.site.setting(key, sensor)[nodes]))
    most = {BEARING: 30, RANGE: 0.15 * float(scenario.site.span_m.max()), RSSI: 15}[kind]
    # Readings without noise are made up, and a height's sigma is meant to be ample.
    if ratio * stated > most or ratio < 0.05 or (ratio < 1 and sensor.target_height_sigma):
        return
    if ratio > 1 and (apart := _noisy_nodes(epochs, sensors, now, ratio)):
        yield from _noise_of_one(scenario, epochs, sensors, apart, key)
        return
    remedy = f"set sensor.{key} = {ratio * stated:.2g}"
    if key in scenario.site.columns:
        remedy = f"in nodes.csv, take the column {key} and multiply it by {ratio:.2g}"
    yield Advice("noise", [], f"the readings' noise is {ratio:.2g} times the stated one; {remedy}")


def _noise_ratio(epochs: Epochs, miss: Floats, scale: float) -> float:
    """The real sigma over the stated. A wild reading counts as four real sigmas."""
    return float(np.sqrt(np.minimum(miss**2, (4 * scale) ** 2).sum() / epochs.redundancy))


def _noisy_nodes(epochs: Epochs, sensors: Sensors, now: Fit, ratio: float) -> list[tuple[int, Fit]]:
    """Those without which the others agree far better, each with the fit of the others."""
    surprise = np.bincount(epochs.node.ravel(), np.log1p(now.miss**2).ravel())
    found = []
    for node in np.argsort(-surprise)[:_FINALISTS].tolist():
        others = epochs.without(epochs.node == node)
        if others.redundancy >= LEAST_REDUNDANCY:
            own = fit(others, sensors)
            found += [(node, own)] * (
                _noise_ratio(others, own.miss, own.scale) < ratio / _OWN_NOISE
            )
    return found


def _noise_of_one(
    scenario: Scenario, epochs: Epochs, sensors: Sensors, apart: list[tuple[int, Fit]], key: str
) -> Iterator[Advice]:
    sound = [(node, others) for node, others in apart if others.scale < _SOUND_SCALE]
    if len(sound) != 1:
        return
    node, others = sound[0]
    miss = misses(epochs, sensors, others.position)[0][epochs.is_read & (epochs.node == node)]
    ratio = float(np.median(np.abs(miss))) / _MEDIAN_OF_NORMAL
    sigma = ratio * scenario.site.setting(key, scenario.settings.sensor)[node]
    message = (
        f"{listed(scenario, [node])} is about {ratio:.2g} times as noisy as stated, and the others "
        f"are not; clear its view, or in nodes.csv, give it a {key} of {sigma:.2g}"
    )
    yield Advice("noise", [node], message)
