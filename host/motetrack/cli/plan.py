"""`plan`."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import typer

from motetrack_hil.errors import InputError

from ..common.writing import make_folder, write_atomically, write_csv
from ..emulator.energy import supply
from ..provision import fit, provision
from ..report.terminal import memory_lines, supply_line
from ..scenario import Scenario
from ..scenario.loading import assemble
from ..scenario.toml_file import parse_overrides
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
    if len(site.lineup) > 1:
        complain(
            f"note: this plans for one target; {len(site.lineup)} side by side need as many times "
            f"the motes"
        )
    goal = accuracy or site.settings.tracker.accuracy
    chart = planning.accuracy_map(site, goal)
    low, high = planning.bounds(site)
    reach, least = site.settings.sensor.reach, site.settings.tracker.active
    seen = chart.sigma[np.isfinite(chart.sigma)]
    facts: dict[str, Any] = {
        "format": 1,
        "motes": len(site.site),
        "median_sigma_m": float(np.median(seen)) if len(seen) else None,
        "blind_share": float(chart.blind.mean()),
        "motes_for_coverage": reach
        and planning.motes_for_coverage(float((high - low).prod()), reach, least, confidence),
        "motes_for_accuracy": goal and planning.motes_for_accuracy(site, goal, confidence),
    }
    facts["memory"], notes = _on_boards(site)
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
        ("this layout", f"{facts['motes']} motes give {typical}"),
        (
            "blind spots",
            f"{facts['blind_share']:.1%} of the field"
            + (f" is worse than {goal:g} m" if goal else " has no position"),
        ),
    ]
    if reach:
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
    show_lines([*lines, *memory_lines(facts["memory"])])


def _on_boards(site: Scenario) -> tuple[dict[str, Any], Sequence[str]]:
    """The memory that it needs, and the notes on it."""
    try:
        provided = provision(site)
        return fit.summary(site, provided), provided.notes
    except InputError as error:  # a layout can be planned before its period is settled
        return {"fits": None, "warning": f"memory was not checked: {error}"}, site.plan.notes
