"""Run a scenario on the firmware, with or without the reference looking on."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from motetrack_hil import firmware, runtimes
from motetrack_hil.errors import InputError
from motetrack_hil.runtimes import RuntimeName

from .checking import DEFAULT_TOLERANCE, Checker
from .emulator.energy import account
from .emulator.log import Log
from .emulator.network import Network, Observer
from .provision import provision
from .result import Result
from .scenario import Scenario


def run(scenario: Scenario, *, runtime: str | None = None) -> Result:
    """Run the firmware on an emulated network. The default runtime is the best installed."""
    return emulate(scenario, runtime)


def compare(
    scenario: Scenario, *, runtime: str | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Result:
    """Run, and check every step against the float reference. See `Result.comparison`."""
    return emulate(scenario, runtime, tolerance=tolerance)


def emulate(
    scenario: Scenario,
    runtime: str | None = None,
    *,
    tolerance: float | None = None,
    observers: Sequence[Observer] = (),
    firmware_dir: Path = firmware.FIRMWARE_DIR,
) -> Result:
    name = _runtime_name(runtime)
    provided = provision(scenario)
    log = Log(scenario, provided)
    checker = None if tolerance is None else Checker(scenario, provided.units, tolerance)
    watching: list[Observer] = [log, *observers, *([checker] if checker else [])]
    with closing(runtimes.start(name, len(scenario.site), firmware_dir)) as motes:
        network = Network(scenario, provided, motes, watching, detailed=len(watching) > 1)
        network.boot()
        network.run_until(scenario.duration_ms + provided.schedule.end_at)
        accounts = network.accounts()
    return Result(
        scenario,
        name.value,
        checker.finish() if checker else None,
        "",
        provided,
        log,
        account(scenario, log, accounts),
        accounts,
        network.air.counts,
    )


def _runtime_name(runtime: str | None) -> RuntimeName:
    if runtime is None:
        return runtimes.default_runtime()
    if runtime not in list(RuntimeName):
        raise InputError(f"there is no runtime {runtime!r}; choose from {', '.join(RuntimeName)}")
    return RuntimeName(runtime)
