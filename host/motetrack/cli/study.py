"""`study`."""

import json
import math
from typing import Annotated, Any

import typer

from motetrack_hil.errors import InputError

from ..scenario.toml_file import parse_overrides, parse_value
from .console import complain, printable, progress
from .options import JsonOption, OutOption, SetOption
from .run import INTERRUPTED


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
            "--method",
            metavar="TRACKER+SELECTOR",
            help="Study these on the scenario NAME. Either part may be your module:Class, and the "
            "selector your FILE.py.",
        ),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="KEY=A,B,C",
            help="A case for each value of a setting, or of a keyword of a selector or tracker.",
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
    baselines: Annotated[
        list[str] | None,
        typer.Option(
            "--baseline", metavar="METHOD", help="Give each method's paired difference from this."
        ),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--figure-format", metavar="pdf|svg", help="Write each figure as this too."),
    ] = None,
) -> None:
    """Compare methods over many runs: a paper's set-up and claims, or your own sweep.

    \b
    motetrack study rsns --out out/rsns-study
    motetrack study uwb --method ekf+rsns --method firmware+rsns --sweep tracker.active=3,5
    motetrack study rsns --method ekf+mine:Mine --sweep selector.gain=1,2 --baseline ekf+rsns
    """
    from ..studies.conduct import conduct, design_of
    from ..studies.outputs import STUDY_FORMAT
    from ..studies.printing import lines_of

    overrides = parse_overrides(assignments or [])
    design = design_of(
        name, methods or [], _axes(sweeps or []), overrides, baselines or [], runs, firmware_runs
    )
    try:
        result, finished = conduct(design, seed, out, formats or [], jobs, scheduler, progress)
    except KeyboardInterrupt:
        complain(
            "Interrupted. "
            + ("The same command resumes it." if out else "With --out it could be resumed.")
        )
        raise typer.Exit(INTERRUPTED) from None
    for note in result.notes:
        complain(f"note: {note}")
    if not as_json:
        for line in lines_of(finished):
            print(printable(line))
        return
    tables = {"results": _known(result.results), "paired": _known(result.paired)}
    about = {"claims": result.claims, "notes": result.notes, "resumed": result.resumed}
    print(json.dumps({"format": STUDY_FORMAT, **tables, **about}, indent=2))


def _known(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{k: v for k, v in r.items() if isinstance(v, str) or math.isfinite(v)} for r in rows]


def _axes(sweeps: list[str]) -> dict[str, list[Any]]:
    """A key that is given twice has the values of both."""
    axes: dict[str, list[Any]] = {}
    for sweep in sweeps:
        key, equals, text = sweep.partition("=")
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(part) for part in text.split(",")]
        if not equals or not values:
            raise InputError(f"--sweep {sweep}: write KEY=A,B,C, as in tracker.active=3,5,8")
        axes.setdefault(key.strip(), []).extend(values)
    return axes
