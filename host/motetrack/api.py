"""The functions for notebooks and scripts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from .checking import DEFAULT_TOLERANCE
from .common.arrays import Floats, Ints, Names
from .evaluation.outcome import Outcome
from .report.files import write_outputs
from .runs.running import emulate, linked
from .scenario import Scenario
from .studies.result import StudyResult

Boards = Mapping[str, str] | Mapping[int, str]
Method = str | tuple[str | Callable[..., Any], str | Callable[..., Any]]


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


def study(
    scenario: str | Path,
    *,
    methods: Sequence[Method] | Mapping[str, Method] = (),
    sweep: Mapping[str, Iterable[Any]] | None = None,
    baseline: str | Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    runs: int | None = None,
    firmware_runs: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    figure_formats: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> StudyResult:
    """Compare methods over many runs, as `motetrack study` does.

    A method is "TRACKER+SELECTOR", or a pair of which either may be your class. A dict of methods
    names each one. `sweep` maps a setting, `selector.NAME` or `tracker.NAME` to its values.
    """
    from .studies.conduct import conduct, design_of

    if not isinstance(scenario, str | Path):
        raise InputError("study: give a scenario's name or path, since each run loads it afresh")
    counts = {"runs": (runs, 1), "jobs": (jobs, 1), "firmware_runs": (firmware_runs, 0)}
    for name, (count, least) in (counts | {"seed": (seed, 0)}).items():
        is_left_out = count is None and name != "seed"
        if not (is_left_out or (isinstance(count, Integral) and count >= least)):
            raise InputError(f"study: {name} must be a whole number, at least {least}")
    runs, jobs, firmware_runs = (None if own is None else int(own) for own, _ in counts.values())
    for name, given in {"sweep": sweep or {}, "overrides": overrides or {}}.items():
        if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            raise InputError(f'study: {name} must be a dict, with keys such as "tracker.active"')
    baselines = [baseline] if isinstance(baseline, str) else list(baseline or ())
    if not all(isinstance(own, str) for own in baselines):
        raise InputError('study: give a baseline by its name, as in "ekf+rsns" or "ekf+Mine"')
    design = design_of(
        scenario, methods, sweep or {}, overrides or {}, baselines, runs, firmware_runs
    )
    folder = Path(out) if out else None
    return conduct(design, int(seed), folder, figure_formats, jobs, scheduler)[0]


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
