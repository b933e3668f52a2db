"""Run one case, and keep only what `check` reports of it."""

import hashlib
import time
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from motetrack_hil import firmware
from motetrack_hil.errors import MotetrackError

from ..checking import DEFAULT_TOLERANCE, Failure, failures
from ..evaluation.outcome import Outcome
from ..report.files import write_outputs
from ..runs.running import emulate, linked
from .matrix import Case

# No built-in site gives a mote cause to count these.
_NEVER_COUNTED = {
    "malformed": "messages.is_well_formed",
    "unsound_states": "kalman.is_sound",
    "other_version": "codec.screen",
}
_LEAST_REPORTS = 10


@dataclass
class Finding:
    case: Case
    command: str  # that runs it again
    problems: list[str] = field(default_factory=list)  # the first is the one to mend
    failure: Failure | None = None
    checked: dict[str, int] = field(default_factory=dict)
    measures: dict[str, float | None] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # of all that the motes did
    seconds: float = 0.0

    def as_json(self) -> dict[str, Any]:
        return {
            "site": self.case.site,
            "runtime": self.case.where,
            "passed": not self.problems,
            "problems": self.problems,
            "function": self.failure.function if self.failure else None,
            "command": self.command,
            "checked": self.checked,
            **self.measures,
            "settings": self.settings,
        }


def run_case(
    case: Case, firmware_dir: Path = firmware.FIRMWARE_DIR, out: Path | None = None
) -> Finding:
    """With `out`, a case that fails writes there what `compare --out` would."""
    began_s, finding = time.monotonic(), Finding(case, case.command(firmware_dir))
    try:
        with linked(case.ports) as links:
            tolerance = DEFAULT_TOLERANCE if case.is_lead or links else None
            outcome = emulate(
                case.load(),
                case.runtime,
                tolerance=tolerance,
                boards=links,
                firmware_dir=firmware_dir,
            )
        _judge(finding, outcome, firmware_dir)
        if out and finding.problems:
            write_outputs(outcome, out)
    except MotetrackError as error:
        finding.problems.append(str(error))
    except Exception:  # firmware that does not compile, or whose records make no sense
        finding.problems.append(f"the run broke down:\n{traceback.format_exc(limit=-3).strip()}")
    finding.seconds = time.monotonic() - began_s
    return finding


def digest_of(outcome: Outcome) -> str:
    log = outcome.log
    sent = [(t.sender, t.start_ms, t.range_m, t.frame) for t in log.transmissions]
    return hashlib.sha256(repr((sent, log.switches, log.sensings)).encode()).hexdigest()


def _judge(finding: Finding, outcome: Outcome, firmware_dir: Path) -> None:
    life = outcome.life_on_battery_days
    finding.digest = digest_of(outcome)
    finding.settings = outcome.scenario.settings.model_dump(mode="json", exclude_none=True)
    finding.measures = {
        "estimates": len(outcome.time),
        "rmse_m": outcome.rmse_m,
        "radio_on_share": outcome.energy.radio_on_share,
        "life_days": life["shortest"] if life else None,
    }
    finding.checked = dict(sorted(outcome.comparison.checked.items())) if outcome.comparison else {}
    if failure := outcome.first_failure:
        finding.failure = failure
        finding.problems.append(str(failure))
        finding.problems += [f"look in {failure.where}"] * bool(failure.where)
        finding.problems += [str(outcome.stopped)] * bool(outcome.stopped)
    elif finding.case.is_built_in:
        for counter, function in _NEVER_COUNTED.items():
            if count := outcome.mote_counts[counter]:
                where = failures.place_of(function, firmware_dir)
                finding.problems.append(f"the motes counted {count} as {counter}; see {where}")
        if len(outcome.log.reports_sent) >= _LEAST_REPORTS and not outcome.log.deliveries:
            where = failures.place_of("forwarding.step", firmware_dir)
            finding.problems.append(f"no report reached the sink; see {where}")
