"""Whether a mote finds a position when the reference does, from the same readings, and the same."""

import math
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from motetrack_hil import records

from ...provision.filtering import area_of, least_spread_m
from ...provision.units import NO_READING, Q20, relative_sigmas
from ...reference.dekf import Gaussian
from ...reference.fix import Search, Sighting
from ...reference.sensors import RANGE, RSSI
from ..comparison import Mismatch
from ..sensing import has_only_ranges
from .rules import Rules

_POLL_MS = 3000  # a tag may take this much longer to ask each mote in turn
# The search is run again with each of these, and with its readings jittered, before it fails.
_TIES = (1.0, 0.97, 1.03, 0.9, 1.1, 1.0, 1.0, 1.0)
_JITTER_SIGMAS = 0.005
_SUSPECTS = ("fix.locate", "fix._descend", "fix._is_determined")


class Finding(Enum):
    NOTHING = "finds no fix"
    SOUND = "finds the track sound, and halves its CUSUM"
    FIX = "finds a fix"


class Answer(NamedTuple):
    finding: Finding
    start: Gaussian | None = None
    is_by_chance: bool = False


def check_search(
    rules: Rules, record: records.Sightings, least_motes: Collection[int], start: list[int] | None
) -> None:
    """Of a searcher. `start` is the state that it has founded a track with, if it has."""

    def answer(search: Search, least: int) -> Answer:
        fix = search.locate(least, np.zeros(2))
        finding = Finding.FIX if fix else Finding.NOTHING
        return Answer(finding, fix.start if fix else None, search.is_by_chance)

    answers = (
        answer(_search(rules, record, _POLL_MS, tie, rng), least)
        for tie, rng in _variants()
        for least in least_motes
    )
    _compare(rules, answers, {Finding.FIX if start else Finding.NOTHING}, start, _SUSPECTS)


def check_restart(
    rules: Rules,
    record: records.Sightings,
    is_in_doubt: bool,
    is_routine: bool,
    findings: set[Finding],
    start: list[int] | None,
) -> None:
    """Of a leader, which restarts if a fix explains the readings far better than the track does.

    `findings` are those that its roster could mean.
    """
    estimate = np.array(record.place) * rules.units.length_m + rules.units.origin

    def answer(search: Search) -> Answer:
        motes, least = len(search.sightings), min(3, rules.seats)
        if motes < least:
            return Answer(Finding.NOTHING)
        needed = search.tie * (9 if is_in_doubt else 6)  # the 99% and 95% points of chi-squared
        if search.misfit_of(estimate) < needed + is_routine * max(0, motes - 4):
            return Answer(Finding.SOUND)
        if not (fix := search.locate(least, estimate)):
            return Answer(Finding.NOTHING, None, search.is_by_chance)
        if fix.improvement < needed:
            return Answer(Finding.SOUND, None, search.is_by_chance)
        return Answer(Finding.FIX, fix.start, search.is_by_chance)

    answers = (answer(_search(rules, record, 0, tie, rng)) for tie, rng in _variants())
    _compare(rules, answers, findings, start, ("integrity.restart", *_SUSPECTS))


def check_velocity(rules: Rules, start: Gaussian) -> None:
    """A fix says nothing of it."""
    sigma = rules.scenario.max_speed / 2
    wanted = np.diag([0, 0, 1, 1])[2:] * sigma**2
    if start.mean[2:].any() or not np.allclose(start.covariance[2:], wanted, rtol=0.02, atol=0):
        sigmas = np.sqrt(np.diag(start.covariance)[2:]).round(3)
        detail = f"it starts at {start.mean[2:].round(3)} m/s with sigmas of {sigmas}, "
        detail += f"not at rest with {sigma:.3g}"
        raise Mismatch("fix", detail, "fix.start_from", "kalman.forget_velocity")


def _variants() -> Iterator[tuple[float, np.random.Generator | None]]:
    return ((tie, np.random.default_rng(n) if n else None) for n, tie in enumerate(_TIES))


def _compare(
    rules: Rules,
    answers: Iterable[Answer],
    findings: set[Finding],
    start: list[int] | None,
    suspects: tuple[str, ...],
) -> None:
    own, comparison = start and rules.units.from_words(start), rules.comparison
    comparison.note("fix", 0)
    tried: list[Answer] = []
    for answer in answers:
        finding, wanted, _ = answer
        if own and wanted and not tried:
            both = ([*state.mean[:2], float(state.sigma)] for state in (own, wanted))
            comparison.log("fix", ("x", "y", "sigma"), *both)
        if finding in findings and not (own and wanted and _gap(rules, own, wanted) > 1):
            comparison.near_ties += bool(tried)
            return
        tried.append(answer)
    finding, wanted, is_by_chance = tried[0]
    if is_by_chance or any(
        f != finding or (wanted and w and _gap(rules, w, wanted) > 1) for f, w, _ in tried
    ):
        comparison.near_ties += 1  # the search is too touchy here to have one answer
    elif own and wanted:
        shown = [
            f"({s.mean[0]:.3f}, {s.mean[1]:.3f}) m, sigma {s.sigma:.4g}" for s in (own, wanted)
        ]
        detail = f"the firmware has {shown[0]}, the reference {shown[1]}"
        raise Mismatch("fix", detail, "fix._descend", "fix.start_from", "fix._search")
    else:
        said = min(each.value for each in findings)
        raise Mismatch("fix", f"the firmware {said}, and the reference {finding.value}", *suspects)


def _gap(rules: Rules, own: Gaussian, wanted: Gaussian) -> float:
    """Over 1 if they differ. The search stops within a sixteenth of a start's sigma."""
    roots = [np.linalg.cholesky(state.covariance[:2, :2]) for state in (own, wanted)]
    allowed = 2 * rules.comparison.tolerance * float(wanted.sigma) + rules.rounding_m
    apart = math.dist(own.mean[:2], wanted.mean[:2])
    return max(apart, 2 * float(np.abs(roots[0] - roots[1]).max())) / allowed


def _search(
    rules: Rules,
    record: records.Sightings,
    older_ms: int,
    tie: float,
    rng: np.random.Generator | None,
) -> Search:
    scenario, units, imm = rules.scenario, rules.units, rules.provision.imm
    sensors, relative = scenario.site.sensors, relative_sigmas(scenario)
    sightings = []
    for number, age_ms, *words in record.rows:
        if not 0 <= age_ms <= rules.sync_ms + rules.hello_ms + older_ms:
            continue
        node = number - 1
        range_sigma = sensors.sigma[node, RANGE] / sensors.range_scale[node]
        sigmas = np.array([relative[node, 0], range_sigma, relative[node, 1]])
        readings = np.where(np.equal(words, NO_READING), np.nan, words) / [
            Q20,
            1 / units.length_m,
            Q20,
        ]
        readings[RSSI] += math.log(units.length_m)
        if rng:
            readings += rng.normal(0, _JITTER_SIGMAS, len(readings)) * np.nan_to_num(
                sigmas, posinf=0
            )
        slack_m = scenario.max_speed * min(age_ms, 0xFFFF) / 3000
        x, y = sensors.position[node].tolist()
        height = float(sensors.height[node])
        sightings.append(Sighting((x, y), height, readings.tolist(), sigmas.tolist(), slack_m))
    offsets = imm.offsets if imm else ()
    known = [
        word * (2.0**-24 if offset.kind == RSSI else units.length_m)
        for offset, word in zip(offsets, record.offsets, strict=True)
    ]
    mirror = bool(rules.provision.shared.get("checks_mirror")) or has_only_ranges(scenario)
    area, least_m = area_of(scenario, units), float(sensors.min_distance[0])
    seeks, spread_m = record.seeks_offsets, least_spread_m(scenario, units)
    return Search(sightings, least_m, area, mirror, offsets, known, seeks, tie, spread_m)
