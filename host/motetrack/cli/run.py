"""`run` and `compare`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil.errors import InputError
from motetrack_hil.runtimes import RuntimeName, default_runtime

from ..checking import DEFAULT_TOLERANCE
from ..common.writing import write_atomically
from ..evaluation.outcome import Outcome
from ..report.files import make_writable_folder, prepare_folder, refuse_if_input, write_outputs
from ..report.pcap import to_pcap
from ..report.terminal import summary_lines
from ..runs.running import emulate, linked
from ..scenario import Scenario
from .console import complain, progress, show_lines
from .firmware_choice import FirmwareOption, chosen_firmware
from .history import FromOption, ToOption, replayed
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

INTERRUPTED = 130
PcapOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the emulated air traffic here.")
]
LiveOption = Annotated[
    bool,
    typer.Option("--live", help="The boards use their own clocks and radio; nothing is emulated."),
]


def run(
    scenario: ScenarioArgument,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    boards: BoardOption = None,
    table: PortsOption = None,
    live: LiveOption = False,
    out: OutOption = None,
    pcap: PcapOption = None,
    as_json: JsonOption = False,
    start: FromOption = None,
    end: ToOption = None,
    firmware_dir: FirmwareOption = None,
) -> None:
    """Track a target with the firmware on an emulated network.

    \b
    motetrack run rsns --out out/rsns
    motetrack run rsns --seed 7 --set target.speed=20 --set radio.loss=0.2
    motetrack run mylog --from 2026-03-01T14:00 --to 2026-03-01T15:00

    A span of a history runs with the settings of its end. A mote that was moved or calibrated
    within it becomes a node for each state, such as `barn (earlier 1)`.
    """
    with replayed(scenario, start, end) as source:
        loaded = _load(source, seed, assignments, live, out, pcap)
        ports = parse_ports(loaded, boards, table)
        outcome = _track(loaded, runtime, None, ports, live, firmware_dir)
        _report(outcome, out, pcap, as_json)


def compare(
    scenario: ScenarioArgument,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    boards: BoardOption = None,
    table: PortsOption = None,
    live: LiveOption = False,
    out: OutOption = None,
    pcap: PcapOption = None,
    as_json: JsonOption = False,
    start: FromOption = None,
    end: ToOption = None,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="FRACTION_OF_SIGMA", help="The worst gap allowed; the RMS gap gets a fifth."
        ),
    ] = DEFAULT_TOLERANCE,
    firmware_dir: FirmwareOption = None,
) -> None:
    """Run, and check every step of the firmware against the float reference.

    \b
    motetrack compare rsns
    motetrack compare uwb --runtime micropython32 --tolerance 0.02
    motetrack compare desk --board 1=/dev/ttyUSB0 --board 2=/dev/ttyUSB1
    """
    with replayed(scenario, start, end) as source:
        loaded = _load(source, seed, assignments, live, out, pcap)
        ports = parse_ports(loaded, boards, table)
        outcome = _track(loaded, runtime, tolerance, ports, live, firmware_dir)
        _report(outcome, out, pcap, as_json)


def _load(
    source: str,
    seed: int | None,
    assignments: list[str] | None,
    live: bool,
    out: Path | None,
    pcap: Path | None,
) -> Scenario:
    """Also tries the outputs now, not after a long run."""
    scenario = load_scenario(source, seed, assignments, with_log=None if live else True)
    if out:
        prepare_folder(scenario, out)
    if pcap:
        if live:
            raise InputError("--pcap records the emulated air, which a live run has not")
        if pcap.is_dir():
            raise InputError(f"--pcap {pcap}: that is a folder; name a file")
        make_writable_folder(pcap.parent)
        refuse_if_input(scenario, pcap)
    return scenario


def _track(
    scenario: Scenario,
    runtime: RuntimeName | None,
    tolerance: float | None,
    ports: dict[int, str],
    live: bool,
    firmware_dir: Path | None,
) -> Outcome:
    firmware_dir = chosen_firmware(firmware_dir, bool(ports))
    if live and len(ports) < min(2, len(scenario.site)):
        boards = "at least two boards, each" if len(scenario.site) > 1 else "its board,"
        raise InputError(f"--live needs {boards} given as --board NODE=PORT")
    if runtime is None and not live and default_runtime() is RuntimeName.CPYTHON:
        complain("MicroPython is not installed, so the same firmware source runs on CPython.")
    with ExitStack() as stack:
        links = stack.enter_context(linked(ports))
        advance_to = stack.enter_context(progress(scenario.name, scenario.duration_ms))
        if live:
            from ..live.session import run_live

            return run_live(scenario, links, tolerance, advance_to)
        return emulate(
            scenario,
            runtime,
            tolerance=tolerance,
            boards=links,
            after_period=lambda network: advance_to(network.now_ms),
            firmware_dir=firmware_dir,
        )


def _report(outcome: Outcome, out: Path | None, pcap: Path | None, as_json: bool) -> None:
    try:
        if as_json:
            print(json.dumps(outcome.summary, indent=2))
        else:
            show_lines(summary_lines(outcome))
    finally:  # a pipe that has closed must not cost the files
        if pcap:
            sent = ((sent.start_ms, sent.frame) for sent in outcome.log.transmissions)
            write_atomically(pcap, to_pcap(sent))
        if out:
            write_outputs(outcome, out)
    if out and not as_json:
        show_lines([("files", f"{out}; open report.html")])
    if isinstance(outcome.stopped, KeyboardInterrupt):
        complain("Interrupted; these are the results so far.")
        raise typer.Exit(INTERRUPTED)
    if outcome.stopped:
        raise outcome.stopped
    if outcome.comparison and not outcome.comparison.passed:
        raise typer.Exit(1)
