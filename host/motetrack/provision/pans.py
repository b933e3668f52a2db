"""How often each DWM1001 may range. PANS has 15 slots in each 100 ms, for all tags in range."""

import numpy as np

from ..scenario import Scenario

_SUPERFRAME_MS = 100
_SLOTS = 15
_LONGEST_MS = 2000  # the driver takes a longer silence for a module that has restarted


def crowd(scenario: Scenario, node: int) -> int:
    """The modules that could have the target in reach together with this one, and itself."""
    site = scenario.site
    apart_m = np.linalg.norm(site.position - site.position[node], axis=1)
    is_near = apart_m <= site.sensors.reach + site.sensors.reach[node]
    return int(np.count_nonzero(site.uses_pans[is_near]))


def interval_ms(scenario: Scenario, node: int) -> int:
    """The shortest that leaves a slot for each, since a fresher range is a better one."""
    return _SUPERFRAME_MS * -(-crowd(scenario, node) // _SLOTS)


def has_fix(scenario: Scenario, node: int, time_ms: int) -> bool:
    """Whether the module's slot came in the period up to then."""
    since_ms = (time_ms + node * _SUPERFRAME_MS) % interval_ms(scenario, node)
    return since_ms < scenario.settings.period_ms


def fault_of(scenario: Scenario, node: int) -> str | None:
    if not scenario.site.uses_pans[node]:
        return None
    needed_ms, settings = interval_ms(scenario, node), scenario.settings
    if needed_ms <= min(settings.least_period_ms, _LONGEST_MS):
        return None
    key = "tracker.min_period" if settings.tracker.min_period else "period"
    return (
        f"node {scenario.site.names[node]}: {crowd(scenario, node)} DWM1001s are in range, and "
        f"share PANS's 150 fixes a second, so each gets one in {needed_ms / 1000:g} s; "
        + f"lengthen {key} to {needed_ms / 1000:g} s, " * (needed_ms <= _LONGEST_MS)
        + "use fewer motes, or set sensor.reach to how far they range"
    )


def first_fault(scenario: Scenario) -> str | None:
    nodes = np.flatnonzero(scenario.site.uses_pans).tolist()
    busiest = max(nodes, key=lambda node: crowd(scenario, node), default=None)
    return None if busiest is None else fault_of(scenario, busiest)
