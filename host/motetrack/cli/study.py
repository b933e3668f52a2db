"""`study`."""

import json
import math
import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motetrack_hil.errors import InputError

from ..report.files import make_writable_folder
from ..scenario.toml_file import parse_overrides, parse_value
from .console import complain, printable, progress
from .options import JsonOption, OutOption, SetOption
from .run import INTERRUPTED

if TYPE_CHECKING:
    from ..studies.design import Claim, Study

_OWN_STUDY_RUNS = 100


def study(
    name: Annotated[
        str,
        typer.Argument(
            help="rsns, pcrlb, tfot, pftl, astt, dmtt, amtt, btms, bita or selectors; or a "
            "scenario."
        ),
    ],
    runs: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="Monte Carlo runs per case.")
    ] = None,
    out: OutOption = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", metavar="TRACKER+SELECTOR", help="Study these on the scenario NAME."
        ),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep", metavar="KEY=A,B,C", help="A case for each value, on the scenario NAME."
        ),
    ] = None,
    assignments: SetOption = None,
    firmware_runs: Annotated[
        int | None, typer.Option(min=0, help="How many of the runs the firmware does too.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the first run.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster to run on.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare methods over many runs: a paper's set-up and claims, or your own sweep.

    \b
    motetrack study rsns --out out/rsns-study
    motetrack study uwb --method ekf+rsns --method firmware+rsns --sweep tracker.active=3,5
    """
    from ..studies import outputs, runner

    design = _design(name, methods or [], sweeps or [], parse_overrides(assignments or []))
    design = replace(design, runs=runs or design.runs)
    if firmware_runs is not None:
        design = replace(design, firmware_runs=firmware_runs)
    tasks = runner.tasks_of(design, seed)
    if not tasks:
        raise InputError("--firmware-runs 0 leaves nothing to run")
    if out:
        make_writable_folder(out)
    try:
        with (
            runner.workers(jobs, scheduler) as executor,
            progress(design.name, len(tasks)) as advance_to,
        ):
            table = runner.run_study(design, tasks, executor, out and out / "finished", advance_to)
    except KeyboardInterrupt:
        complain(
            "Interrupted. "
            + ("The same command resumes it." if out else "With --out it could be resumed.")
        )
        raise typer.Exit(INTERRUPTED) from None
    claims, rows = design.judge(table), outputs.rows_of(design, table)
    if out:
        outputs.write_study(design, table, claims, seed, out)
    if as_json:
        known = [
            {k: v for k, v in row.items() if isinstance(v, str) or math.isfinite(v)} for row in rows
        ]
        print(
            json.dumps(
                {
                    "format": outputs.STUDY_FORMAT,
                    "results": known,
                    "claims": [c._asdict() for c in claims],
                },
                indent=2,
            )
        )
        return
    if tracked := [row for row in rows if "rmse_m" in row]:
        _print_table(tracked)
    for by, heading in (("paper", "The paper's claims"), ("ours", "Our own claims")):
        if own := [claim for claim in claims if claim.claimed_by == by]:
            print(f"\n{heading}")
            for claim in own:
                _print_claim(claim)


def _print_claim(claim: "Claim") -> None:
    published = f" (published: {claim.published})" * (claim.claimed_by == "paper")
    print(f"{claim.outcome:9} {claim.claim}: {claim.ours}{published}")
    for line in (claim.evidence, claim.reason):
        if line:
            print(" " * 10 + line)


def _design(name: str, methods: list[str], sweeps: list[str], settings: dict[str, Any]) -> "Study":
    from ..studies.design import Case, Study, parse_method
    from ..studies.papers import STUDIES
    from .options import load_scenario

    if name in STUDIES and not methods and not sweeps:
        paper = STUDIES[name]()
        return replace(
            paper, cases=tuple(replace(c, settings={**c.settings, **settings}) for c in paper.cases)
        )
    scenario = load_scenario(name, None, None)
    axes = []
    for sweep in sweeps:
        key, equals, text = sweep.partition("=")
        values = parse_value(f"[{text}]")
        values = (
            values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
        )
        if not equals or not values:
            raise InputError(f"--sweep {sweep}: write KEY=A,B,C, as in tracker.active=3,5,8")
        axes.append([(key, value) for value in values])
    source = str(scenario.path.resolve()) if Path(name).exists() else name
    cases = {}
    for point in product(*axes):
        changed = settings | dict(point)
        selector = changed.get("tracker.selector", scenario.settings.tracker.selector)
        needs_firmware = scenario.has_several_targets or any(
            key.startswith(("radio", "faults", "board", "sink", "battery")) for key in changed
        )
        chosen = dict.fromkeys(methods or [f"{'firmware' if needs_firmware else 'ekf'}+{selector}"])
        label = ", ".join(f"{key}={value}" for key, value in point) or scenario.name
        cases[label] = Case(label, source, changed, tuple(map(parse_method, chosen)))
    return Study(scenario.name, tuple(cases.values()), _OWN_STUDY_RUNS, 1_000_000)


def _print_table(rows: list[dict[str, Any]]) -> None:
    columns = (
        "rmse_m",
        "rmse_m_ci",
        "bound_m",
        "mean_error_m",
        "published_error_m",
        "mean_nodes",
        "max_nodes",
    )
    headings = ("RMSE", "+/-", "bound", "mean", "paper", "nodes", "most")
    labels = [printable(f"{row['case']}: {row['method']}") for row in rows]
    width = max(map(len, labels))
    print(" " * width, *(f"{heading:>7}" for heading in headings))
    for label, row in zip(labels, rows, strict=True):
        values = [row.get(column, math.nan) for column in columns]
        cells = (" " * 7 if math.isnan(value) else f"{value:7.3g}" for value in values)
        print(label.ljust(width), *cells)
        if several := _several_targets(row):
            print(" " * 4 + several)


def _several_targets(row: dict[str, Any]) -> str:
    if "gospa_m" not in row:
        return ""
    errors = (
        f"{match[1]} {value:.3g} m"
        for column, value in row.items()
        if (match := re.fullmatch("target_(.*)_error_m", column))
    )
    return printable(
        f"mean error of {', '.join(errors)}; GOSPA {row['gospa_m']:.3g} m; "
        f"{row['identity_switches']:.3g} identity switches a run"
    )
