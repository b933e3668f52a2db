"""`check` and `inspect`."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil import runtimes
from motetrack_hil.errors import InputError
from motetrack_hil.runtimes import RuntimeName

from ..checking import Verdict
from ..common.writing import make_folder, write_atomically
from ..report.files import refuse_if_input
from ..runs.running import Emulation, linked
from ..scenario.toml_file import parse_overrides
from ..testbench import inspection, matrix
from ..testbench.cases import Finding
from ..testbench.check import Check
from ..testbench.limits import Baseline, Limits
from ..testbench.matrix import Case
from .console import complain, printable, progress, show_lines
from .firmware_choice import FirmwareOption, chosen_firmware
from .options import (
    BoardOption,
    JsonOption,
    OutOption,
    PortsOption,
    RuntimeOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_scenario,
    parse_ports,
)
from .run import INTERRUPTED

_MOST_SHOWN = 3  # failures in full; one fault makes many


def _limit(metavar: str, words: str, most: float | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(min=0, max=most, metavar=metavar, help=words)
    return option


def check(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...", help="Your own sites, in place of the built-in ones."
        ),
    ] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write JUnit XML here.")
    ] = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    boards: BoardOption = None,
    table: PortsOption = None,
    max_rmse: Annotated[float | None, _limit("METRES", "Fail above this RMS error.")] = None,
    max_radio_share: Annotated[
        float | None, _limit("SHARE", "Fail if radios are on for more, as in 0.05.", 1)
    ] = None,
    min_life: Annotated[
        float | None, _limit("DAYS", "Fail if the busiest mote's modelled life is shorter.")
    ] = None,
    baseline: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Fail if worse than this --out of `check` or `run`."),
    ] = None,
    margin: Annotated[float, _limit("SHARE", "How much worse than the baseline will do.", 1)] = 0.1,
    firmware_dir: FirmwareOption = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Default: one for each core.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Is the firmware right? Run a matrix of sites, faults and runtimes against the reference.

    \b
    motetrack check --junit out/check.xml
    motetrack check mysite --max-rmse 1.5 --baseline out/before
    motetrack check --board 1=/dev/ttyUSB0

    --board adds one case in lock step, on your first site or on `desk`. --baseline compares the
    error, radio time, life and count of estimates of cases with the same settings. --out gets
    check.json, and a folder for each case that failed.
    """
    if any(math.isnan(x) for x in (max_rmse, max_radio_share, min_life, margin) if x is not None):
        raise InputError("a limit or a margin should be a number, not nan")
    firmware_dir = chosen_firmware(firmware_dir, bool(boards or table))
    cases = _cases(scenarios or [], seed, assignments or [], boards, table)
    run = Check(cases, Limits(max_rmse, max_radio_share, min_life), None, firmware_dir, out)
    if baseline:
        run.baseline = Baseline(baseline, margin)
        run.baseline.require_one_of([case for case in cases if case.is_lead])
    _prepare(cases, junit, out)

    width = max(len(case.site) for case in cases)
    is_interrupted = False
    with progress("check", len(cases)) as advance_to:
        try:
            run.run(
                jobs,
                lambda finding: None if as_json else _show(finding, width),
                lambda: advance_to(len(run.findings)),
            )
        except KeyboardInterrupt:
            is_interrupted = True
    if junit:
        write_atomically(junit, run.as_junit())
    if out:
        write_atomically(out / "check.json", json.dumps(run.as_json(), indent=2) + "\n")
    if as_json:
        print(json.dumps(run.as_json(), indent=2))
    else:
        _show_verdict(run)
    if run.verdict is not Verdict.PASS:
        raise typer.Exit(INTERRUPTED if is_interrupted else 1)


def inspect(
    scenario: ScenarioArgument,
    mote: Annotated[str, typer.Option(metavar="NODE", help="Its name.")],
    snapshot: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="At the end of this snapshot's round.")
    ] = None,
    time: Annotated[float | None, _limit("SECONDS", "Or at this moment.")] = None,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    boards: BoardOption = None,
    table: PortsOption = None,
    as_json: JsonOption = False,
    firmware_dir: FirmwareOption = None,
) -> None:
    """Print one mote's role, track, table and last frames, in metres and seconds.

    \b
    motetrack inspect rsns --mote 7 --snapshot 12
    """
    firmware_dir = chosen_firmware(firmware_dir, bool(boards or table))
    loaded = load_scenario(scenario, seed, assignments)
    node, frames = loaded.site.index_of(mote, "--mote"), inspection.LastFrames()
    if (snapshot is None) == (time is None):
        raise InputError("give either --snapshot or --time")
    with (
        linked(parse_ports(loaded, boards, table)) as links,
        Emulation(
            loaded, runtime, boards=links, observers=[frames], firmware_dir=firmware_dir
        ) as emulation,
    ):
        ends_ms = emulation.round_ends_ms()
        at_ms = (
            ends_ms[0] + (snapshot - 1) * ends_ms.step
            if snapshot is not None
            else 1000 * (time or 0)
        )
        if not at_ms <= ends_ms[-1]:
            raise InputError(
                f"the run ends with snapshot {len(ends_ms)}, at {ends_ms[-1] / 1000:g} s"
            )
        for time_ms in [*(end_ms for end_ms in ends_ms if end_ms < at_ms), round(at_ms)]:
            emulation.run_until(time_ms)
        state = inspection.state_of(emulation, frames, node)
    if as_json:
        print(json.dumps(state, indent=2))
    else:
        show_lines(inspection.lines_of(state))


def _cases(
    scenarios: list[str],
    seed: int | None,
    assignments: list[str],
    boards: list[str] | None,
    table: Path | None,
) -> list[Case]:
    if assignments and not scenarios:
        raise InputError("--set changes your own sites: name one, as in `motetrack check desk`")
    for name in (name for name in RuntimeName if not runtimes.is_installed(name)):
        complain(f"note: the {name} runtime is not installed, so no case runs on it")
    overrides = parse_overrides(assignments)
    own = [
        case for each in dict.fromkeys(scenarios) for case in matrix.of_site(each, seed, overrides)
    ]
    leads = own or matrix.built_in(seed)
    cases = matrix.on_every_runtime(leads)
    if boards or table:
        # One site, since a port has room for one run at a time.
        lead = own[0] if own else Case(matrix.BOARDS_SITE, matrix.BOARDS_SITE, seed)
        cases += [lead] * (not own) + [replace(lead, ports=parse_ports(lead.load(), boards, table))]
    return cases


def _prepare(cases: list[Case], junit: Path | None, out: Path | None) -> None:
    """Try the outputs now, and not after the run."""
    if out:
        make_folder(out)
    if junit:
        if junit.is_dir():
            raise InputError(f"--junit {junit}: that is a folder; name a file")
        make_folder(junit.parent)
        for case in (case for case in cases if case.is_lead):
            refuse_if_input(case.load(), junit)


def _show(finding: Finding, width: int) -> None:
    case, count = finding.case, sum(finding.checked.values())
    if finding.problems:
        story = finding.failure.quantity if finding.failure else finding.problems[0].split("\n")[0]
        story += (
            f", in {finding.failure.function}"
            if finding.failure and finding.failure.function
            else ""
        )
    elif case.is_lead:
        rmse_m, share = finding.measures["rmse_m"], finding.measures["radio_on_share"]
        error = "" if rmse_m is None else f", {rmse_m:.3g} m RMS"
        story = f"{count:,} checks{error}, radios on for {share:.1%}"
    else:
        story = "the same bits" + f"; {count:,} checks" * bool(count)
    mark = "FAIL" if finding.problems else "ok"
    print(printable(f"{mark:<5} {case.site:<{width}}  {case.where:<14} {story}"), flush=True)


def _show_verdict(run: Check) -> None:
    failed = [finding for finding in run.findings if finding.problems]
    kinds = {(f.failure.function if f.failure else f.problems[0][:20]): f for f in reversed(failed)}
    for finding in [f for f in failed if any(f is kind for kind in kinds.values())][:_MOST_SHOWN]:
        if finding.case.is_lead or finding.failure or not any(f.case.is_lead for f in failed):
            lines = [*finding.problems, f"to run it again: {finding.command}"]
            body = "\n".join(lines).replace("\n", "\n  ")
            print(printable(f"\n{finding.case.site} on {finding.case.where}:\n  {body}"))
    total, done = len(run.cases), len(run.findings)
    stopped = f"; stopped after {done}" * (done < total)
    story = {
        Verdict.PASS: f"all {total} cases",
        Verdict.FAIL: f"{len(failed)} of {total} cases{stopped}",
        Verdict.STOPPED: f"after {done} of {total} cases, so there is no verdict",
    }
    print(f"\n{run.verdict.upper()}  {story[run.verdict]}")
