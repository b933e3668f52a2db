"""The functions for notebooks and scripts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from .checking import DEFAULT_TOLERANCE
from .common.arrays import Floats, Ints, Names
from .evaluation.outcome import Outcome
from .report.files import write_outputs
from .runs.running import emulate, linked
from .scenario import Scenario

Boards = Mapping[str, str] | Mapping[int, str]


@dataclass(frozen=True, eq=False)
class Result:
    """The arrays have a row per estimate, as track.csv has. `summary` is summary.json."""

    time: Floats
    track: Ints
    target: Names  # with several: the label, or whom the scoring takes it for
    state: Floats  # x, y, vx, vy
    covariance: Floats
    sigma: Floats
    error: Floats  # distance from the truth; NaN where there is none
    summary: dict[str, Any]
    _outcome: Outcome = field(repr=False)

    def save(self, folder: str | Path) -> None:
        """Write the files that `--out` writes."""
        write_outputs(self._outcome, Path(folder))


def run(scenario: Scenario, *, runtime: str | None = None, boards: Boards | None = None) -> Result:
    """Run the firmware on an emulated network. The default runtime is the best one installed.

    `boards` maps nodes' names to the serial ports of flashed boards, which run in lock step.
    """
    with linked(_ports(scenario, boards)) as links:
        return _result(emulate(scenario, runtime, boards=links))


def compare(
    scenario: Scenario,
    *,
    runtime: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    boards: Boards | None = None,
) -> Result:
    """Run, and check each step against the float reference: see `summary["comparison"]`."""
    with linked(_ports(scenario, boards)) as links:
        return _result(emulate(scenario, runtime, tolerance=tolerance, boards=links))


def _ports(scenario: Scenario, boards: Boards | None) -> dict[int, str]:
    ports = {
        scenario.site.index_of(name, "boards"): str(port) for name, port in (boards or {}).items()
    }
    if len(set(ports.values())) < len(boards or {}):
        raise InputError("boards: a node or a port is named twice")
    return ports


def _result(outcome: Outcome) -> Result:
    if outcome.stopped:
        raise outcome.stopped
    return Result(
        outcome.time,
        outcome.track,
        outcome.target,
        outcome.state,
        outcome.covariance,
        outcome.sigma,
        outcome.error,
        outcome.summary,
        outcome,
    )
