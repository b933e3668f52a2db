"""From a mismatch or a crash to a failure that says where to look."""

from pathlib import Path

from motetrack_hil import tracebacks
from motetrack_hil.errors import FirmwareCrash

from ..scenario import Scenario
from .comparison import Failure, Mismatch
from .culprits import FUNCTIONS, equation_of


def of_mismatch(
    scenario: Scenario, firmware_dir: Path, time_ms: int, node: int | None, mismatch: Mismatch
) -> Failure:
    function, *others = mismatch.functions or FUNCTIONS.get(mismatch.quantity, ("",))
    source = place_of(function, firmware_dir) if function else ""
    if (own := scenario.selector) and function == f"{own.path.stem}.{own.score_name}":
        source = f"{own.path}:{own.lines[own.score_name]}"
    return Failure(
        *_when(scenario, time_ms if mismatch.time_ms is None else mismatch.time_ms, node),
        mismatch.quantity,
        mismatch.detail,
        function,
        source,
        equation_of(function),
        tuple(others),
    )


def of_stop(scenario: Scenario, time_ms: int, error: BaseException) -> Failure:
    """A firmware that crashed, or a board that stopped answering."""
    if not isinstance(error, FirmwareCrash):
        return Failure(*_when(scenario, time_ms, None), "mote", str(error).split("\n")[0])
    is_of_site = error.node is not None and error.node <= len(scenario.site)
    when = _when(scenario, time_ms, error.node - 1 if error.node and is_of_site else None)
    if not error.frames:
        return Failure(*when, "crash", error.cause or str(error))
    frame = error.frames[-1]
    function = f"{Path(frame.filename).stem}.{frame.name}"
    source = f"{frame.filename}:{frame.lineno}"
    return Failure(*when, "crash", error.cause, function, source, equation_of(function))


def place_of(function: str, firmware_dir: Path) -> str:
    """File and line. The user may have renamed the function, and then the file must do."""
    found = tracebacks.definition(function, firmware_dir)
    return f"{found[0]}:{found[1]}" if found else f"{function.partition('.')[0]}.py"


def _when(scenario: Scenario, time_ms: int, node: int | None) -> tuple[int, float, str]:
    mote = "" if node is None else scenario.site.names[node]
    return time_ms // scenario.settings.period_ms, time_ms / 1000, mote
