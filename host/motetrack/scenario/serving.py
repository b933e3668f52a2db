"""Whether a site's motes serve one target each, or all of them in joint rounds."""

from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from .parts import driver_of
from .recording import Recorded
from .settings import KINDS, MAX_TRACKS, Settings
from .site import Site

# The keys of [tracker] that only the one-seat rule has a use for.
SEAT_KEYS = (
    *("selector", "prior", "ans_nd", "ans_kappa", "min_period", "accuracy", "min_active"),
    *("swap_gain", "spare_batteries", "election"),
)
_MOST_LONE_SHARE = 0.1  # with one seat each, motes need two nodes to start a track


def serves_all(
    settings: Settings, site: Site, log: Recorded | None, tracks: int, has_labels: bool, path: Path
) -> bool:
    tracker = settings.tracker
    is_fix = site.fixes_alone
    if tracks > MAX_TRACKS and not has_labels:
        raise InputError(
            f"{path}: tracker.tracks: motes follow {MAX_TRACKS} targets at most unless readings "
            f"say whose they are, and this site has {tracks}"
        )
    if len(site) == 1 and not is_fix:
        raise InputError(
            f"{path}: one node can fix a position only from a range and a bearing together; add "
            'nodes, or set sensor.kinds = ["bearing", "range"]'
        )
    need = f"{tracks} targets need" if tracks > MAX_TRACKS else "one node needs"
    is_needed = tracks > MAX_TRACKS or len(site) == 1
    if tracker.serves == "one":
        if is_needed:
            raise InputError(f'{path}: tracker.serves: {need} "all"; leave the key out')
        return False
    if not (is_needed or tracker.serves):
        return _by_default(settings, site, log, tracks, has_labels)
    if settings.least_period_ms < settings.period_ms:
        cause = f"{need} motes that serve all" if is_needed else 'tracker.serves is "all"'
        raise InputError(f"{path}: tracker.min_period: {cause}, whose period is fixed")
    if in_turn := _asked_in_turn(site):
        raise InputError(
            f"{path}: tracker.serves: motes ask a {in_turn} tag in the turns of their seats, so "
            "each serves one target"
        )
    if not (has_labels or is_fix or (tracks == 1 and not settings.sensor.clutter)):
        raise InputError(
            f'{path}: tracker.serves: "all" needs readings that say whose they are, or that each '
            "have a range and a bearing"
        )
    return True


def _asked_in_turn(site: Site) -> str | None:
    return next((own.driver for own in site.fittings if driver_of(own.driver).turn_ms), None)


def _by_default(
    settings: Settings, site: Site, log: Recorded | None, tracks: int, has_labels: bool
) -> bool:
    tracker = settings.tracker
    fields = type(tracker).model_fields
    if any(getattr(tracker, key) != fields[key].default for key in SEAT_KEYS):
        return False
    drivers = [driver_of(name) for name in {fitting.driver for fitting in site.fittings}]
    if has_labels:
        return all(driver.most_targets > 1 for driver in drivers)
    if settings.hides_targets and tracks == 1 and not _asked_in_turn(site):
        return site.fixes_alone or not settings.sensor.clutter  # or hidden motes would win seats
    if not site.fixes_alone:
        return False
    is_radar = all(driver.gives_clutter for driver in drivers)
    if is_radar or len(site) < 2 * tracks or site.has_lone_node:
        return True
    if tracks > 1:
        return not settings.simulated
    return log is not None and _lone_share(log, settings.period) > _MOST_LONE_SHARE


def _lone_share(log: Recorded, period: float) -> float:
    """Of the periods that have readings, those in which they all come from one node."""
    pairs = np.unique([np.ceil(log.time / period - 1e-7), log.channel // len(KINDS)], axis=1)
    return float(np.mean(np.unique(pairs[0], return_counts=True)[1] == 1))
