"""Run a scenario on the firmware, with or without the reference looking on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from motetrack_hil import firmware, runtimes
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.journal import Journal
from motetrack_hil.link import Link
from motetrack_hil.runtimes import Runtime, RuntimeName

from ..checking import Checker
from ..emulator.batteries import Batteries
from ..emulator.energy import account
from ..emulator.happenings import Observer
from ..emulator.log import Log
from ..emulator.network import Network
from ..evaluation.outcome import Outcome
from ..provision import provision
from ..scenario import Scenario


class Emulation:
    """A site whose time the caller moves on. With a `tolerance`, the reference looks on.

    `boards` take the place of the nodes with those indices.
    """

    def __init__(
        self,
        scenario: Scenario,
        runtime: str | None = None,
        *,
        tolerance: float | None = None,
        boards: Mapping[int, Runtime] | None = None,
        observers: Sequence[Observer] = (),
        firmware_dir: Path = firmware.FIRMWARE_DIR,
    ) -> None:
        name = runtime_name(runtime)
        self.scenario = scenario
        self.provision = provision(scenario).as_emulated(scenario.plan)
        self.log = Log(self.provision)
        self.checker = None
        if tolerance is not None:
            self.checker = Checker(scenario, self.provision, tolerance, firmware_dir)
        self._runtime = name.value + (f" and {len(boards)} on serial ports" if boards else "")
        self._batteries = Batteries(scenario)
        others: list[Observer] = [*observers, *([self.checker] if self.checker else [])]
        self._motes = runtimes.start(name, tracks_in(scenario), firmware_dir)
        if name is not RuntimeName.CPYTHON:
            self._motes = Journal(self._motes, firmware_dir)
        journals = {board: Journal(board, firmware_dir) for board in (boards or {}).values()}
        self.network = Network(
            scenario,
            self.provision,
            self._motes,
            [self.log, self._batteries, *others],
            boards={node: journals[board] for node, board in (boards or {}).items()},
            detailed=bool(others),
        )
        self.network.charge = self._batteries.gauge
        self._has_booted = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._motes.close()

    def round_ends_ms(self) -> range:
        """When each of the scenario's rounds is over."""
        period_ms, round_ms = self.scenario.settings.period_ms, self.provision.rounds_end_ms
        if self.provision.is_joint:  # the roster of a track in doubt comes after the others
            round_ms = min(round_ms + self.provision.schedule.search_ms, period_ms - 1)
        return range(period_ms + round_ms, self.scenario.duration_ms + round_ms + 1, period_ms)

    def run_until(self, time_ms: int) -> None:
        """A flat battery takes its mote off the air only then."""
        if not self._has_booted:
            self._has_booted = True
            self.network.boot()
        self.network.run_until(time_ms)
        for node in self._batteries.newly_flat(time_ms):
            self.network.kill(node, time_ms)

    def finish(self, stopped: BaseException | None = None) -> Outcome:
        scenario, network = self.scenario, self.network
        accounts = network.accounts()
        stopped = stopped or network.failure
        accounts, beacons = accounts[: len(scenario.site)], accounts[len(scenario.site) :]
        beacon = account(scenario, beacons, np.zeros(len(beacons))) if beacons else None
        return Outcome(
            scenario=scenario,
            runtime=self._runtime,
            comparison=self.checker.finish(network.now_ms, stopped) if self.checker else None,
            stopped=stopped,
            elapsed_ms=network.now_ms,
            provision=self.provision,
            log=self.log,
            energy=account(scenario, accounts, self._batteries.distance_model_j),
            accounts=accounts,
            deaths_s=self._batteries.deaths_s,
            air_counts=network.air.counts,
            dropped_frames=network.dropped_frames,
            beacon_energy=beacon,
        )


def emulate(
    scenario: Scenario,
    runtime: str | None = None,
    *,
    tolerance: float | None = None,
    boards: Mapping[int, Runtime] | None = None,
    observers: Sequence[Observer] = (),
    after_period: Callable[[Network], None] = lambda network: None,
    firmware_dir: Path = firmware.FIRMWARE_DIR,
) -> Outcome:
    """A whole run. A failed mote, or a KeyboardInterrupt from `after_period`, ends it early but
    in order: the outcome then holds the results so far, and says why in `stopped`."""
    with Emulation(
        scenario,
        runtime,
        tolerance=tolerance,
        boards=boards,
        observers=observers,
        firmware_dir=firmware_dir,
    ) as emulation:
        for time_ms in [0, *emulation.round_ends_ms()]:
            try:
                emulation.run_until(time_ms)
            except MoteError as error:
                return emulation.finish(error)
            try:
                if time_ms:
                    after_period(emulation.network)
            except KeyboardInterrupt as interrupt:
                return emulation.finish(interrupt)
        return emulation.finish()


@contextmanager
def linked(ports: Mapping[int, str]) -> Iterator[dict[int, Link]]:
    with ExitStack() as stack:
        yield {node: stack.enter_context(Link(port)) for node, port in ports.items()}


def tracks_in(scenario: Scenario) -> int:
    """What sizes a runtime's heap. A target in a joint round takes far less than a whole track."""
    motes, tracks = len(scenario.site) + scenario.plan.beacons, len(scenario.lineup)
    return motes * (2 + tracks // 4 if scenario.lineup.is_joint else tracks)


def runtime_name(runtime: str | None) -> RuntimeName:
    if runtime is None:
        return runtimes.default_runtime()
    if runtime not in list(RuntimeName):
        raise InputError(f"there is no runtime {runtime!r}; choose from {', '.join(RuntimeName)}")
    return RuntimeName(runtime)
