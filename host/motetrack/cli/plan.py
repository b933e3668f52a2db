"""`plan`."""

import json
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
import typer

from motetrack_hil.errors import InputError

from ..common.writing import make_folder, write_atomically, write_csv
from ..emulator.energy import supply
from ..provision import Provision, fit, provision
from ..provision.schedule import PeriodTooShort
from ..report.terminal import counted, memory_lines, supply_line
from ..scenario import Scenario
from ..scenario.loading import assemble
from ..scenario.parts import driver_of
from ..scenario.toml_file import parse_overrides
from ..siting.extent import one_is_enough
from .console import complain, show_lines
from .options import JsonOption, OutOption, ScenarioArgument, SeedOption, SetOption, load_site


def plan(
    scenario: ScenarioArgument,
    accuracy: Annotated[
        float | None, typer.Option(metavar="METRES", help="The sigma to reach.")
    ] = None,
    confidence: Annotated[
        float, typer.Option(help="The share of the field that must be served.")
    ] = 0.95,
    presence: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Give the modelled life with a target for this share."),
    ] = None,
    visit: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --presence: how long each visit lasts.")
    ] = 60.0,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say how many motes a field needs, and map what the scenario's layout can reach.

    \b
    motetrack plan rsns --accuracy 4 --out out/plan
    motetrack plan astt --confidence 0.999
    motetrack plan mysite --presence 0.02
    """
    from ..siting import planning

    if not 0 < confidence < 1 or (accuracy is not None and not accuracy > 0):
        raise InputError("--confidence should be between 0 and 1, and --accuracy above 0")
    if not (0 <= (presence or 0) <= 1 and 0 < visit <= 3600):
        raise InputError("--presence should be from 0 to 1, and --visit at most 3600 seconds")
    site = load_site(scenario, seed, assignments)
    if len(site.lineup) > 1 and not site.lineup.is_joint:
        complain(
            f"note: this plans for one target; {len(site.lineup)} side by side need as many times "
            f"the motes"
        )
    goal = accuracy or site.settings.tracker.accuracy
    chart = planning.accuracy_map(site, goal)
    low, high = planning.bounds(site)
    reach, least = site.settings.sensor.reach, site.settings.tracker.active
    if one_is_enough(site):
        own_reach = float(site.site.sensors.reach[0])  # a radar has one of its own
        reach, least = own_reach if np.isfinite(own_reach) else None, 1
    area_m2, half_view = float((high - low).prod()), float(site.site.half_view[0])
    seen = chart.sigma[np.isfinite(chart.sigma)]
    facts: dict[str, Any] = {
        "format": 1,
        "motes": len(site.site),
        "median_sigma_m": float(np.median(seen)) if len(seen) else None,
        "blind_share": float(chart.blind.mean()),
        "served_m2": chart.served_m2,
        "motes_for_coverage": reach
        and planning.motes_for_coverage(area_m2, reach, least, confidence, half_view),
        "motes_for_accuracy": goal and planning.motes_for_accuracy(site, goal, confidence),
    }
    facts["memory"], facts["capacity"], notes = _on_boards(site)
    facts["notes"] = [*site.notes, *notes]
    for note in notes:
        complain(f"note: {note}")
    if presence is not None:
        from ..runs.lifetime import life_days

        given = parse_overrides(assignments or [])
        facts["modelled_life_days"] = life_days(
            site, lambda more: assemble(scenario, seed, given | {**more}, False), presence, visit
        )
        facts["supply"] = supply(site)
    if out:
        from ..report.picture import draw_accuracy

        make_folder(out)
        write_atomically(out / "accuracy.png", draw_accuracy(site, chart))
        write_atomically(out / "plan.json", json.dumps(facts, indent=2) + "\n")
        cells = (
            (f"{chart.x[i]:.3f}", f"{chart.y[j]:.3f}", f"{s:.4g}")
            for (j, i), s in np.ndenumerate(chart.sigma)
        )
        write_csv(out / "accuracy.csv", ("x", "y", "sigma"), cells)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    typical = (
        f"a median sigma of {facts['median_sigma_m']:.3g} m"
        if len(seen)
        else "no position anywhere"
    )
    lines = [
        (
            "this layout",
            f"{counted(facts['motes'], 'mote')} give{'s' * (facts['motes'] == 1)} {typical}",
        ),
        (
            "blind spots",
            f"{facts['blind_share']:.1%} of the field"
            + (f" is worse than {goal:g} m" if goal else " has no position"),
        ),
    ]
    if one_is_enough(site) and (reach or len(site.site) == 1):
        (west, south), (east, north) = low.round(1) + 0.0, high.round(1) + 0.0
        field = f"x from {west:g} to {east:g} m and y from {south:g} to {north:g} m"
        lines += [
            ("served", f"{chart.served_m2:,.0f} square metres, in a field with {field}")
            if reach
            else ("field", f"{field}; set sensor.reach to see how much of it the node serves")
        ]
    # A lone node's field is what it senses, so it would only be told to cover that again.
    if reach and (len(site.site) > 1 or site.settings.field or site.settings.tracker.area):
        lines += [
            (
                "coverage",
                f"{facts['motes_for_coverage']} scattered motes put {least} within reach of "
                f"{confidence:.1%} of it",
            )
        ]
    if goal:
        needed = facts["motes_for_accuracy"]
        answer = f"{needed} scattered motes reach" if needed else "no number of these motes reaches"
        answer = "one mote reaches" if needed == 1 else answer
        lines += [("accuracy", f"{answer} {goal:g} m on {confidence:.1%} of it")]
    if life := facts.get("modelled_life_days"):
        lines += [
            (
                "modelled life",
                f"{life['median']:.3g} days, and {life['shortest']:.3g} for the busiest mote, with "
                f"a target for {presence:.1%} of the time in visits of {visit:g} s",
            ),
            supply_line(site),
        ]
    if capacity := facts["capacity"]:
        lines += _capacity_lines(capacity)
    if not (capacity and capacity["period_fits"] is False):  # that line has said why
        lines += memory_lines(facts["memory"])
    show_lines(lines)


def _on_boards(site: Scenario) -> tuple[dict[str, Any], dict[str, Any] | None, Sequence[str]]:
    """The memory that it needs, what its joint rounds carry, and the notes on it."""
    try:
        provided = provision(site)
        capacity = _capacity(site, provided) if provided.is_joint else None
        return fit.summary(site, provided), capacity, provided.notes
    except InputError as error:  # a layout can be planned before its period is settled
        capacity = _capacity(site, None) if site.lineup.is_joint else None
        if capacity and isinstance(error.__context__, PeriodTooShort):
            capacity |= {"period_fits": False, "warning": str(error)}
        memory = {"fits": None, "warning": f"memory was not checked: {error}"}
        return memory, capacity, site.plan.notes


def _capacity(site: Scenario, provided: Provision | None) -> dict[str, Any]:
    targets, period = len(site.lineup), site.settings.period
    sensed = max(driver_of(name).most_targets for name in site.plan.drivers)
    rounds = provided and provided.as_emulated(site.plan)
    return {
        "targets": targets,
        "period_s": period,
        "fixes_per_s": targets / period,
        "targets_per_mote": min(sensed, provided.shared["held"] if provided else targets),
        "period_fits": provided and True,
        "round_s": rounds and rounds.rounds_end_ms / 1000,
        "filter": provided and ("imm" if provided.imm else "ekf"),
        "slots_fit_slowdown": provided and provided.margin,
        "warning": None,
    }


def _capacity_lines(capacity: dict[str, Any]) -> Iterator[tuple[str, str]]:
    targets, period, each = (capacity[key] for key in ("targets", "period_s", "targets_per_mote"))
    load = f"{capacity['fixes_per_s']:.3g} fixes a second: "
    load += f"{counted(targets, 'target')} every {period:g} s"
    if targets > 1:
        load += ", and each mote serves " + (
            "all that it senses" if each == targets else f"up to {each} at once"
        )
    yield "carries" if capacity["period_fits"] else "would carry", load
    if capacity["warning"]:
        yield "warning", capacity["warning"]
    elif capacity["period_fits"]:
        margin = capacity["slots_fit_slowdown"]
        verdict = "will do" if margin >= 1 else "is too tight for computing, so raise it"
        room = f", with room for a chip {margin:g} times as slow" * (margin > 1)
        yield (
            "period",
            f"{period:g} s {verdict}: a round takes {capacity['round_s']:.3g} s with the "
            f"{capacity['filter']} filter{room}",
        )
