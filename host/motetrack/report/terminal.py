"""The few lines that a run prints."""

from collections.abc import Iterator
from statistics import median
from typing import Any

from motetrack_hil.memory import is_tight

from ..checking import Comparison, Verdict
from ..emulator.energy import supply
from ..evaluation.outcome import Outcome
from ..provision.fit import TIGHT_MEMORY
from ..scenario import Scenario
from .looks import MOST_LISTED

_WORST_TARGETS = 3


def summary_lines(outcome: Outcome) -> Iterator[tuple[str, str]]:
    yield from result_lines(outcome)
    yield from verdict_lines(outcome)


def verdict_lines(outcome: Outcome) -> Iterator[tuple[str, str]]:
    """Nothing for a whole run that was not checked."""
    if failure := outcome.first_failure:
        count = len(outcome.comparison.failures) if outcome.comparison else 1
        yield "FAIL", f"first of {count:,} at {failure}" if count > 1 else f"at {failure}"
        if failure.where:
            yield "look in", failure.where
    elif outcome.verdict is Verdict.STOPPED:
        whole_s = outcome.scenario.duration_ms / 1000
        yield (
            "STOPPED",
            f"at {outcome.summary['duration_s']:g} s of {whole_s:g}, so there is no verdict",
        )
    elif outcome.verdict is Verdict.PASS:
        yield "PASS", "firmware and reference agree"


def result_lines(outcome: Outcome) -> Iterator[tuple[str, str]]:
    summary = outcome.summary
    frames = summary["air"].get("sent", 0)
    settings = outcome.scenario.settings
    rule = (
        "joint rounds" if outcome.provision.is_joint else f"{settings.tracker.selector} selection"
    )
    yield (
        summary["scenario"],
        f"{counted(summary['motes'], 'mote')} for {summary['duration_s']:g} s, {rule}, "
        f"{summary['filter']} filter, seed {summary['seed']}, on {summary['runtime']}",
    )
    yield "track", _track(summary)
    if summary["estimates"]:
        yield "error", _error(summary, outcome.scenario)
        if (false := summary["false_tracks"]) and false["estimates"]:
            tracks = ", ".join(map(str, false["tracks"][:MOST_LISTED]))
            yield (
                "false tracks",
                f"the error leaves out {counted(false['estimates'], 'estimate')} with no target "
                f"in the truth, of track{'s' * (len(false['tracks']) > 1)} {tracks}",
            )
        if (smoothed := summary["smoothed_rmse_m"]) is not None:
            lag = settings.tracker.smoothing_lag
            yield "smoothed", f"{smoothed:.3g} m RMS, on the host, with a lag of {lag:g} s"
        yield from _targets(summary)
        yield (
            "active motes",
            f"{summary['mean_active']:.2f} on average, {summary['max_active']} at most",
        )
    yield (
        "radio",
        f"on for {summary['radio_on_share']:.1%} of mote time, {frames:,} frames",
    )
    yield (
        "energy",
        f"{summary['energy_j']:.4g} J from the batteries, modelled by {summary['board']} currents",
    )
    shares = [(name, joules) for name, joules in summary["energy_by_state_j"].items() if joules]
    if summary["energy_j"]:
        yield (
            "by state",
            ", ".join(f"{name} {joules / summary['energy_j']:.0%}" for name, joules in shares),
        )
    if by_distance_j := summary["distance_model_energy_j"]:  # a live run has none
        use = (
            "runs the batteries down here"
            if settings.battery.model == "distance"
            else "is only for comparing with them"
        )
        yield "papers' energy", f"{by_distance_j:.4g} J by their distance model, which {use}"
    if life := summary["modelled_life_days"]:
        capacity = f"{settings.battery.capacity_j:,g} J"
        yield (
            "modelled life",
            f"{life['median']:.3g} days on {capacity}; {life['shortest']:.3g} for the busiest mote"
            ", if always as busy as in this run",
        )
    if beacon := summary["beacon"]:
        yield (
            "beacon",
            f"radio on for {beacon['radio_on_share']:.1%}; a modelled life of "
            f"{beacon['modelled_life_days']:.3g} days",
        )
    if life or beacon:
        yield supply_line(outcome.scenario)
    if summary["flat_batteries"]:
        yield (
            "flat batteries",
            f"{summary['flat_batteries']}, the first at {summary['first_death_s']:g} s",
        )
    if sink := summary["sink"]:
        delay = f", in a median {sink['median_delay_s']:.1f} s" if sink["delivered"] else ""
        yield "sink", f"{sink['delivered']} of {sink['reports']} reports arrived by the end{delay}"
    if skipped := summary["skipped_readings"]:
        yield "skipped", ", ".join(f"{count} impossible {kind}" for kind, count in skipped.items())
    for finding in summary["diagnosis"]:
        yield "diagnosis", f"{finding['cause']}: {finding['message']}"
    if outcome.scenario.log is not None and not summary["diagnosis"]:
        yield "diagnosis", "no fault found in the log"
    for note in outcome.provision.notes:
        yield "note", note
    if warning := summary["timing"]["warning"]:
        yield "warning", warning
    yield from memory_lines(summary["memory"])
    if outcome.comparison:
        yield from _comparison(outcome.comparison)


def memory_lines(memory: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if memory["fits"]:
        spare = f"{memory['python_free_bytes'] // 1024:,} KB of Python's heap"
        if system_bytes := memory["system_free_bytes"]:
            spare += f" and {system_bytes // 1024} KB of the system's"
        yield "memory", f"fits, with {spare} free (modelled)"
        if is_tight(memory["python_free_bytes"], system_bytes):
            yield "caveat", TIGHT_MEMORY
    elif memory["warning"]:
        yield "warning", memory["warning"]


def supply_line(scenario: Scenario) -> tuple[str, str]:
    own = supply(scenario)
    sleep = f"{own['sleep_ma']:g} mA asleep at {own['volts']:g} V"
    if scenario.settings.battery.sleep_ma is None:
        sleep += f", from the {scenario.board.name} profile"
    return (
        "life assumes",
        f"{sleep} (battery.sleep_ma); {100 * own['efficiency']:g}% efficiency (battery.efficiency)",
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _track(summary: dict[str, Any]) -> str:
    if not summary["estimates"]:
        return "the motes never had an estimate"
    parts = [f"{summary['estimates']:,} estimates"]
    parts += [f"{summary['coasting']:,} of them coasting"] * bool(summary["coasting"])
    parts += [f"in {summary['tracks']} tracks"] * (summary["tracks"] > 1)
    parts += [f"{summary['tracks_lost']} lost"] * bool(summary["tracks_lost"])
    return ", ".join(parts)


def _error(summary: dict[str, Any], scenario: Scenario) -> str:
    own = f"the motes' own sigma is {summary['rms_sigma_m']:.3g} m"
    if summary["rmse_m"] is None:
        return f"no truth for the times that are scored; {own}"
    span = (
        f"from {scenario.score_after:g} s on"
        + ", where readings were fused" * scenario.is_recording
    )
    return f"{summary['rmse_m']:.3g} m RMS, {summary['mean_error_m']:.3g} m mean, {span}; {own}"


def _target(target: dict[str, Any]) -> str:
    tracks = target["tracks"]
    parts = [f"track {', '.join(map(str, tracks[:8]))}" + "..." * (len(tracks) > 8)]
    parts = parts if tracks else ["no track"]
    if target["rmse_m"] is not None:
        parts.append(f"{target['rmse_m']:.3g} m RMS")
    if target.get("tracked_share") is not None:
        parts.append(f"held for {target['tracked_share']:.0%} of snapshots")
    return "; ".join(parts)


def _crowd(targets: dict[str, dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """All of them in a line, then those that fared worst."""
    tracked = {name: own for name, own in targets.items() if own["tracks"]}
    errors = {name: own["rmse_m"] for name, own in tracked.items() if own["rmse_m"] is not None}
    held = {name: own.get("tracked_share") for name, own in tracked.items()}
    shares = {name: share for name, share in held.items() if share is not None}
    parts = [f"{len(tracked)} of {len(targets)} tracked"]
    parts += [f"a median of {median(errors.values()):.3g} m RMS"] if errors else []
    parts += [f"held for a median {median(shares.values()):.0%} of snapshots"] if shares else []
    yield "targets", "; ".join(parts)
    if missing := [name for name in targets if name not in tracked]:
        yield "no track", ", ".join(missing)
    if worst := sorted(errors, key=lambda name: -errors[name])[:_WORST_TARGETS]:
        yield "worst error", ", ".join(f"{name} {errors[name]:.3g} m" for name in worst)
    least = sorted(shares, key=lambda name: shares[name])[:_WORST_TARGETS]
    if least := [name for name in least if shares[name] < max(shares.values())]:
        yield "least held", ", ".join(f"{name} {shares[name]:.0%}" for name in least)


def _targets(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    targets = summary["targets"] or {}
    if len(targets) > MOST_LISTED:
        yield from _crowd(targets)
    else:
        yield from ((f"target {name}", _target(own)) for name, own in targets.items())
    if (gospa := summary["gospa"]) and gospa["snapshots"]:
        yield (
            "GOSPA",
            f"{gospa['mean_m']:.3g} m at a cutoff of {gospa['cutoff_m']:.3g} m; {gospa['missed']} "
            f"missed, {gospa['false']} false, {gospa['identity_switches']} identity switches",
        )


def _comparison(comparison: Comparison) -> Iterator[tuple[str, str]]:
    checked = comparison.checked
    yield (
        "reference gap",
        f"{comparison.rms_gap:.3%} RMS and {comparison.worst_gap:.3%} worst of sigma",
    )
    yield (
        "checked",
        f"{checked['position']:,} states, {checked['replacement matrix']:,} matrix rows, "
        f"{checked['decision']:,} decisions ({comparison.near_ties} near ties)",
    )
    if checked["roster"]:
        yield (
            "protocol",
            f"{checked['roster']:,} rosters, {checked['bid']:,} chances to bid, "
            f"{checked['radio range']:,} frames' ranges, "
            f"{checked['radio time']:,} spans of radio time",
        )
    if bearings := checked["bearing from sound"]:
        worst = comparison.worst["bearing from sound"]
        yield (
            "from sound",
            f"{bearings:,} bearings and silences, {worst:.3%} of sigma apart at worst",
        )
