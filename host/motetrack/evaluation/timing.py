"""Whether the motes kept their slots, and if not, what to change."""

from typing import Any

from ..provision import Provision
from ..provision.schedule import FULL_MARGIN
from ..scenario import Scenario


def timing(scenario: Scenario, provided: Provision, late: int, dropped: int) -> dict[str, Any]:
    warning = None
    if late or dropped:
        counts = [f"{late:,} late frame{'s' * (late > 1)}"] * bool(late)
        counts += [f"{dropped:,} frame{'s' * (dropped > 1)} dropped by a busy mote's radio"] * bool(
            dropped
        )
        warning = f"{' and '.join(counts)}: {_remedy(scenario, provided)}"
    return {
        "late_frames": late,
        "dropped_frames": dropped,
        "slots_fit_slowdown": provided.margin,
        "warning": warning,
    }


def _remedy(scenario: Scenario, provided: Provision) -> str:
    settings, margin = scenario.settings, provided.margin
    slowdown = settings.faults.cpu_slowdown
    period = "tracker.min_period" if settings.least_period_ms < settings.period_ms else "period"
    if slowdown > FULL_MARGIN and scenario.board.cpu.cycles_per_instruction:
        return (
            f"faults.cpu_slowdown is {slowdown:g}, and the slots leave room for {margin:g}. Lower "
            f"it, or for so slow a chip raise {period} and board.toml's cpu.cycles_per_instruction"
        )
    if provided.is_joint:  # fewer active motes would not shorten these rounds
        if_tight = if_held_up = "period" + ', or set tracker.filter = "ekf"' * bool(provided.imm)
    else:
        if_tight = f"{period}, or lower tracker.active"
        if_held_up = "radio.slot_ms in board.toml, or lower tracker.active"
    if slowdown > margin:
        return f"the slots are too tight for computing. Raise {if_tight}"
    return (
        "a round was held up, as by long computing, a search for the target, lost frames or a "
        f"drifting clock. If the track suffers, raise {if_held_up}"
    )
