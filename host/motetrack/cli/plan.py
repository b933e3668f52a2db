"""`plan`."""

import csv
import io
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from motetrack_hil.errors import InputError

from ..common.arrays import rms
from ..common.writing import make_folder, write_atomically, write_csv
from ..emulator.energy import supply
from ..provision import Provision, fit, provision
from ..provision.schedule import PeriodTooShort
from ..report.terminal import counted, memory_lines, supply_line
from ..scenario import Scenario
from ..scenario.loading import assemble
from ..scenario.parts import driver_of
from ..scenario.settings import MAX_NODES
from ..scenario.toml_file import parse_overrides
from ..siting.extent import one_is_enough
from .console import complain, show_lines
from .options import JsonOption, OutOption, ScenarioArgument, SeedOption, SetOption

if TYPE_CHECKING:
    from ..siting.planning import AccuracyMap

_Line = tuple[str, str]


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
    place: Annotated[
        int | None, typer.Option(metavar="N", help="Propose places for this many motes.")
    ] = None,
    fewest: Annotated[
        bool, typer.Option("--fewest", help="Propose the fewest motes that reach the accuracy.")
    ] = False,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Map what the scenario's layout can reach, or propose a better one.

    \b
    motetrack plan rsns --accuracy 4 --out out/plan
    motetrack plan mysite --place 8 --out out/plan
    motetrack plan mysite --fewest --accuracy 0.2 --out out/plan
    motetrack plan mysite --presence 0.02

    "Blind spots" have no position, or are worse than --accuracy. A place is "covered" if
    tracker.active motes sense it, or in joint rounds one that reads a range and a bearing. "Walls"
    is how far their losses shift a position from RSSI, which sigma leaves out.

    A site with tracker.area needs no nodes.csv for a proposal. The layout goes to nodes.csv in
    --out, which must not hold one yet. Try it with `run --set files.nodes=out/plan/nodes.csv`,
    adding `--set field=none` if the site has a [field]. If no layout will do, the exit status is 1.

    A single node without sensor.reach is mapped for 10 m to each side.
    """
    from ..siting import placing, planning, shortfall
    from . import proposal

    if not 0 < confidence < 1 or (accuracy is not None and not 0 < accuracy < np.inf):
        raise InputError("--confidence should be between 0 and 1, and --accuracy above 0")
    if not (0 <= (presence or 0) <= 1 and 0 < visit <= 3600):
        raise InputError("--presence should be from 0 to 1, and --visit at most 3600 seconds")
    if place is not None and (fewest or not 1 <= place <= placing.MOST_MOTES):
        raise InputError(f"--place takes from 1 to {placing.MOST_MOTES} motes, and no --fewest")
    proposes, given = bool(place or fewest), parse_overrides(assignments or [])
    if proposes and out and (taken := proposal.nodes_file_in(out)):
        raise InputError(f"{out} already holds a {taken.name}; name a new folder")
    site = (
        proposal.load_unplaced(scenario, seed, given)
        if proposes
        else assemble(scenario, seed, given, False)
    )
    goal, nodes, is_enough = accuracy or site.settings.tracker.accuracy, "", True
    with tempfile.TemporaryDirectory() as scratch:
        if proposes:
            placer = placing.Placer(_as_it_runs(site), goal)
            layout, is_enough = (placer.place(place), True) if place else placer.fewest(confidence)
            nodes, path = proposal.proposed_nodes(site, layout), Path(scratch, "nodes.csv")
            write_atomically(path, nodes)
            site, given = proposal.with_nodes(site, path, seed, given)
        filtered = _as_it_runs(site)
        chart = planning.accuracy_map(filtered, goal)
        facts = _facts(site, chart, goal, confidence)
        if proposes:
            facts["proposed"] = list(csv.DictReader(io.StringIO(nodes))) if is_enough else None
        if proposes and (not is_enough or (place and chart.blind_share > 1 - confidence)):
            facts["would_help"] = shortfall.for_layout(filtered, goal, confidence, bool(place))
        facts["notes"] = [note.replace(scratch + os.sep, "") for note in facts["notes"]]
        for note in facts["notes"]:
            complain(f"note: {note}")
        if presence is not None:
            from ..runs.lifetime import life_days

            facts["modelled_life_days"] = life_days(
                site,
                lambda more: assemble(scenario, seed, given | {**more}, False),
                presence,
                visit,
            )
            facts["supply"] = supply(site)
    if out:
        _write(out, site, chart, facts, nodes * is_enough)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        lines = [*_layout_lines(site, facts, goal), *_count_lines(site, facts, goal, confidence)]
        lines += _proposal_lines(facts, out) if proposes else []
        lines += [("would help", text) for text in facts["would_help"]]
        show_lines([*lines, *_board_lines(site, facts, presence, visit)])
    if not is_enough:
        raise typer.Exit(1)


def _as_it_runs(site: Scenario) -> Scenario:
    """Motes fall back on the EKF for want of time, and on one seat each for want of memory."""
    if "rssi" in site.settings.sensor.kinds or site.settings.hides_targets:
        with suppress(InputError):
            provided = provision(site)
            if not provided.imm:
                site = fit.changed(site, "tracker", {"filter": "ekf"})
            if site.settings.hides_targets and not provided.is_joint:
                site = fit.with_one_seat(site)
    return site


def _facts(
    site: Scenario, chart: "AccuracyMap", goal: float | None, confidence: float
) -> dict[str, Any]:
    from ..siting import planning, shortfall
    from ..siting.coverage import Coverage

    sigma, sensing, bias_m = chart.inside
    is_seen = np.isfinite(sigma)
    least = min(planning.covering_count(site), len(site.site))
    reach_m, half_view = float(site.site.sensors.reach[0]), float(site.site.half_view[0])
    is_limited = np.isfinite(reach_m) or site.walls.blocks.any()
    coverage = Coverage(site) if is_limited else None
    facts: dict[str, Any] = {
        "format": 1,
        "motes": len(site.site),
        "median_sigma_m": float(np.median(sigma[is_seen])) if is_seen.any() else None,
        "blind_share": chart.blind_share,
        "served_m2": chart.served_m2,
        "covered_by": least,
        "covered_share": float(np.mean(sensing >= least)),
        "wall_bias_m": rms(bias_m[is_seen]) if bias_m.any() else None,
        "scattered_share": coverage and coverage.share(len(site.site)),
        "motes_for_coverage": coverage and coverage.motes_for(confidence),
        "motes_without_edges": None,
        "motes_for_accuracy": goal and planning.motes_for_accuracy(site, goal, confidence),
        "would_help": [],
    }
    if np.isfinite(reach_m):
        facts["motes_without_edges"] = planning.motes_for_coverage(
            chart.area_m2, reach_m, planning.covering_count(site), confidence, half_view
        )
    if goal and not facts["motes_for_accuracy"]:
        facts["would_help"] = shortfall.remedies(
            site, lambda own: planning.scattered_sigma(own, MAX_NODES), goal, confidence
        )
    facts["memory"], facts["capacity"], notes = _on_boards(site)
    facts["sigma_caveat"] = shortfall.sigma_caveat(_as_it_runs(site))
    facts["notes"] = [
        *site.notes,
        *notes,
        *shortfall.radio_notes(site),
        *shortfall.motion_notes(site),
    ]
    if len(site.lineup) > 1 and not site.lineup.is_joint:
        facts["notes"].append(
            f"this plans for one target; {len(site.lineup)} side by side need as many times the "
            "motes"
        )
    return facts


def _write(
    out: Path, site: Scenario, chart: "AccuracyMap", facts: dict[str, Any], nodes: str
) -> None:
    from ..report.picture import draw_accuracy

    make_folder(out)
    if nodes:
        write_atomically(out / "nodes.csv", nodes)
    write_atomically(out / "accuracy.png", draw_accuracy(site, chart))
    write_atomically(out / "plan.json", json.dumps(facts, indent=2) + "\n")
    cells = (
        (f"{chart.x[i]:.3f}", f"{chart.y[j]:.3f}", f"{s:.4g}")
        for (j, i), s in np.ndenumerate(chart.sigma)
        if not np.isnan(s)
    )
    write_csv(out / "accuracy.csv", ("x", "y", "sigma"), cells)


def _layout_lines(site: Scenario, facts: dict[str, Any], goal: float | None) -> Iterator[_Line]:
    from ..siting.field import field_of

    motes, sigma_m = facts["motes"], facts["median_sigma_m"]
    typical = "no position anywhere" if sigma_m is None else f"a median sigma of {sigma_m:.3g} m"
    label = "best found" if "proposed" in facts else "this layout"
    yield label, f"{counted(motes, 'mote')} give{'s' * (motes == 1)} {typical}"
    if facts["sigma_caveat"]:
        yield "caveat", facts["sigma_caveat"]
    worse = f"is worse than {goal:g} m" if goal else "has no position"
    yield "blind spots", f"{facts['blind_share']:.1%} of the field {worse}"
    has_reach = np.isfinite(site.site.sensors.reach[0])
    if one_is_enough(site) and (has_reach or motes == 1):
        field = field_of(site)
        (west, south), (east, north) = field.low.round(1) + 0.0, field.high.round(1) + 0.0
        box = f"x from {west:g} to {east:g} m and y from {south:g} to {north:g} m"
        yield (
            ("served", f"{facts['served_m2']:,.0f} square metres, in a field with {box}")
            if has_reach
            else ("field", f"{box}; set sensor.reach to see how much of it the node serves")
        )
    elif facts["scattered_share"] is not None:
        share, least = facts["covered_share"], counted(facts["covered_by"], "mote")
        yield "covered", f"{share:.1%} of the field is sensed by at least {least}"
    if bias_m := facts["wall_bias_m"]:
        yield "walls", f"their losses shift positions by about {bias_m:.2g} m, beyond the sigma"


def _count_lines(
    site: Scenario, facts: dict[str, Any], goal: float | None, confidence: float
) -> Iterator[_Line]:
    from ..siting.planning import covering_count

    # A lone node's field is what it senses, so it would only be told to cover that again.
    has_field = len(site.site) > 1 or site.settings.field or site.settings.tracker.area
    if facts["scattered_share"] is not None and has_field:
        needed, least = facts["motes_for_coverage"], covering_count(site)
        answer = f"{needed} scattered motes put" if needed else "no number of these motes puts"
        yield "coverage", f"{answer} {least} within reach of {confidence:.1%} of it"
    if goal:
        needed = facts["motes_for_accuracy"]
        answer = f"{needed} scattered motes reach" if needed else "no number of these motes reaches"
        answer = "one mote reaches" if needed == 1 else answer
        yield "accuracy", f"{answer} {goal:g} m on {confidence:.1%} of it"


def _proposal_lines(facts: dict[str, Any], out: Path | None) -> Iterator[_Line]:
    if not facts["proposed"]:
        yield "proposed", f"nothing: no layout of up to {facts['motes']} motes was found to do"
    elif out:
        yield "proposed", f"{out / 'nodes.csv'}"
    else:
        for row in facts["proposed"]:
            turned = f", mounted at {row['mounting_deg']} degrees" if "mounting_deg" in row else ""
            yield "proposed", f"{row['node']} at {row['x']}, {row['y']}{turned}"


def _board_lines(
    site: Scenario, facts: dict[str, Any], presence: float | None, visit: float
) -> list[_Line]:
    lines: list[_Line] = []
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
    return lines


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


def _capacity_lines(capacity: dict[str, Any]) -> Iterator[_Line]:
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
