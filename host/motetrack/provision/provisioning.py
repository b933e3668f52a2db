"""A site's provision, fitted to its board's memory; or the period that it would need."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.parts import driver_of
from ..scenario.settings import MAX_TRACKS
from . import fit, node_file
from .mote_settings import Provision, provide
from .schedule import FULL_MARGIN, PeriodTooShort

_SHORTEST_PERIOD_MS, _LONGEST_PERIOD_MS = 10, 60_000
_LONGEST_STEP_MS = 64
_LEAST_ALERT_MS = 2500
_ALERT_MS_PER_MOTE = 200  # so that the cabled mote hears five check-ins a second at most


def provision(scenario: Scenario, key: bytes | None = None) -> Provision:
    """Without a `key`, one is derived from the seed. That protects nothing and is for emulation."""
    try:
        provided = provide(scenario, key)
        if provided.is_joint and scenario.board.memory:
            fitted = _with_one_seat if len(scenario.lineup) == 1 else _holding_fewer
            provided = fitted(scenario, key) or provided
        return _with_relays(scenario, provided) if scenario.settings.health else provided
    except PeriodTooShort as error:
        raise InputError(_too_short(scenario, error)) from None


def as_flashed(scenario: Scenario, node: int, digest: str) -> Scenario | None:
    """The site as a board with this digest runs it, or None if it runs another.

    Earlier releases flashed one seat for each mote, where the default is now to serve all.
    """
    if digest == node_file.digest(scenario, provision(scenario), node):
        return scenario
    if scenario.lineup.is_joint and not scenario.settings.tracker.serves:
        with suppress(InputError):
            seated = fit.with_one_seat(scenario)
            return seated if digest == node_file.digest(seated, provision(seated), node) else None
    return None


def _with_relays(scenario: Scenario, provided: Provision) -> Provision:
    """Check-ins ride on a sink's relays, if a mote has the memory for that."""
    settings, site = scenario.settings, scenario.site
    is_wide = (settings.radio.range or np.inf) < np.hypot(*site.span_m) / 2
    note = "check-ins go only one hop without a [sink], and this site is wider than two"
    if settings.sink:
        alert_ms = max(_LEAST_ALERT_MS, _ALERT_MS_PER_MOTE * len(site.layout))
        relaying = replace(provided, alert_ms=alert_ms)
        more, less = (fit.tightest(scenario, own) for own in (relaying, provided))
        if not (more and less) or more.fits:
            return relaying
        if not less.fits:  # that has a warning of its own
            return provided
        note = (
            f"{scenario.board.name} lacks the memory to relay check-ins here, so each mote must "
            'reach the cabled one; tracker.filter = "ekf", or a larger board, makes room'
        )
    return replace(provided, notes=(*provided.notes, *[note] * bool(settings.sink or is_wide)))


def _with_one_seat(scenario: Scenario, key: bytes | None) -> Provision | None:
    """That takes less memory, and will do for radars that share a room, or among walls."""
    seated = fit.with_one_seat(scenario)
    plan, site = scenario.plan, scenario.site
    is_optional = bool(plan.parts) and not site.has_lone_node
    loss = "a track starts only where two nodes sense the target"
    if scenario.settings.hides_targets and not site.fixes_alone:
        is_optional = bool(plan.parts) or plan.uses_beacons  # with no driver, a warning will do
        loss = "motes behind a wall take seats too, and the track is poorer"
    if scenario.settings.tracker.serves or not is_optional:
        return None
    if fit.fits(scenario) or not fit.fits(seated):
        return None
    note = f'{scenario.board.name} has the memory only for tracker.serves = "one" here, so {loss}'
    provided = provide(seated, key)
    return replace(provided, notes=(*provided.notes, note))


def _holding_fewer(scenario: Scenario, key: bytes | None) -> Provision | None:
    """Where no mote senses every target, it need not have room for them all."""
    tracks = len(scenario.lineup)
    senses_few = np.isfinite(scenario.site.sensors.reach).all() or all(
        driver_of(name).most_targets < tracks for name in scenario.plan.drivers
    )
    if tracks <= MAX_TRACKS or scenario.settings.tracker.holds or not senses_few:
        return None

    def holding(count: int) -> Scenario:
        return fit.changed(scenario, "tracker", {"holds": count})

    counts = range(MAX_TRACKS, tracks + 1)
    if fit.fits(scenario):
        return None
    if not (fitting := bisect_left(counts, True, key=lambda count: not fit.fits(holding(count)))):
        return None
    most = counts[fitting - 1]
    provided = provide(holding(most), key)
    note = (
        f"a mote has the memory for {most} of the {tracks} targets at once. Where more are near "
        'it, the least important go without it; board = "esp32-s3-psram" has room for all'
    )
    return replace(provided, notes=(*provided.notes, note))


def _too_short(scenario: Scenario, error: PeriodTooShort) -> str:
    settings = scenario.settings
    key = "tracker.min_period" if settings.least_period_ms < settings.period_ms else "period"
    ways = [f"no period up to {_LONGEST_PERIOD_MS // 1000} s would do"]
    if shortest_ms := _shortest_ms(scenario, 0):
        roomy_ms = _shortest_ms(scenario, FULL_MARGIN) or 0
        ways = [
            f"{roomy_ms / 1000:g} s leaves room for computing, and " * (roomy_ms > shortest_ms)
            + f"the shortest is {shortest_ms / 1000:g} s"
        ]
    return (
        f"{scenario.path}: {key}: {settings.least_period_ms / 1000:g} s is too short for "
        f"{error.what}; {', or '.join([*ways, *error.remedies])}"
    )


def _shortest_ms(scenario: Scenario, margin: float) -> int | None:
    """Found by trying, so that the whole site is known to run at it, and at those just above."""

    def will_do(period_ms: int) -> bool:
        try:
            return provide(_with_period(scenario, period_ms)).margin >= margin
        except (PeriodTooShort, InputError):
            return False

    low_ms = high_ms = _SHORTEST_PERIOD_MS
    while not will_do(high_ms):
        if high_ms == _LONGEST_PERIOD_MS:
            return None
        low_ms, high_ms = high_ms, min(2 * high_ms, _LONGEST_PERIOD_MS)
    shortest_ms = low_ms + bisect_left(range(low_ms, high_ms), True, key=will_do)
    # A longer period gets more room for bids, step by step, and a step may crowd out a scan.
    period_ms = shortest_ms = max(shortest_ms, scenario.settings.least_period_ms)
    while period_ms <= min(shortest_ms + _LONGEST_STEP_MS, _LONGEST_PERIOD_MS):
        shortest_ms = shortest_ms if will_do(period_ms) else period_ms + 1
        period_ms += 1
    return shortest_ms


def _with_period(scenario: Scenario, period_ms: int) -> Scenario:
    """An adaptive period keeps its longest, unless that is shorter still."""
    settings = scenario.settings
    if settings.least_period_ms < settings.period_ms:
        scenario = fit.changed(scenario, "tracker", {"min_period": period_ms / 1000})
        period_ms = max(period_ms, settings.period_ms)
    return fit.changed(scenario, "", {"period": period_ms / 1000})
