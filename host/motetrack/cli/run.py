"""`run` and `compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil.runtimes import RuntimeName, default_runtime

from ..checking import DEFAULT_TOLERANCE
from ..outcome import Outcome
from ..report.files import write_outputs
from ..report.terminal import summary_lines
from ..report.writing import make_folder
from ..running import emulate
from ..scenario import Scenario
from .console import complain, progress, show_lines
from .options import (
    JsonOption,
    OutOption,
    RuntimeOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_scenario,
)

INTERRUPTED = 130


def run(
    scenario: ScenarioArgument,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Track a target with the firmware on an emulated network.

    \b
    motetrack run rsns --out out/rsns
    motetrack run rsns --seed 7 --set target.speed=20 --set radio.loss=0.2
    """
    loaded = load_scenario(scenario, seed, assignments)
    report(_emulate(loaded, runtime, None, out), out, as_json)


def compare(
    scenario: ScenarioArgument,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="FRACTION_OF_SIGMA", help="The worst gap allowed; the RMS gap gets a fifth."
        ),
    ] = DEFAULT_TOLERANCE,
) -> None:
    """Run, and check every step of the firmware against the float reference.

    \b
    motetrack compare rsns
    motetrack compare uwb --runtime micropython32 --tolerance 0.02
    """
    loaded = load_scenario(scenario, seed, assignments)
    report(_emulate(loaded, runtime, tolerance, out), out, as_json)


def _emulate(
    scenario: Scenario, runtime: RuntimeName | None, tolerance: float | None, out: Path | None
) -> Outcome:
    if out:
        make_folder(out)  # find out now, not after a long run
    if runtime is None and default_runtime() is RuntimeName.CPYTHON:
        complain("MicroPython is not installed, so the same firmware source runs on CPython.")
    with progress(scenario.name, scenario.duration_ms) as advance_to:
        return emulate(
            scenario,
            runtime,
            tolerance=tolerance,
            after_period=lambda network: advance_to(network.now_ms),
        )


def report(outcome: Outcome, out: Path | None, as_json: bool) -> None:
    if as_json:
        print(json.dumps(outcome.summary, indent=2))
    else:
        show_lines(summary_lines(outcome))
    if out:
        write_outputs(outcome, out)
        if not as_json:
            show_lines([("files", str(out))])
    if isinstance(outcome.stopped, KeyboardInterrupt):
        complain("Interrupted; these are the results so far.")
        raise typer.Exit(INTERRUPTED)
    if outcome.stopped:
        raise outcome.stopped
    if outcome.comparison and not outcome.comparison.passed:
        raise typer.Exit(1)
