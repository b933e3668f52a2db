"""What a comparison found, and its verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    STOPPED = "stopped"  # by the user, with no failure so far


class Mismatch(Exception):
    """A quantity on which firmware and reference disagree, how, and the functions to look in."""

    def __init__(
        self, quantity: str, detail: str, *functions: str, time_ms: int | None = None
    ) -> None:
        super().__init__(quantity, detail)
        self.quantity = quantity
        self.detail = detail
        self.functions = functions
        self.time_ms = time_ms  # if it has come to light only later


@dataclass(frozen=True)
class Failure:
    snapshot: int
    time: float
    mote: str  # empty if it is of the whole site
    quantity: str
    detail: str
    function: str = ""  # of the firmware, as module.function
    source: str = ""  # its file and line
    equation: str = ""
    other_functions: tuple[str, ...] = ()

    def __str__(self) -> str:
        mote = f"mote {self.mote}, " if self.mote else ""
        return (
            f"snapshot {self.snapshot} (t = {self.time:g} s), {mote}{self.quantity}: {self.detail}"
        )

    @property
    def where(self) -> str:
        if not self.function:
            return ""
        equation = f" ({self.equation})" if self.equation else ""
        others = f"; then {', '.join(self.other_functions)}" if self.other_functions else ""
        return f"{self.function}{equation}, at {self.source}{others}"


class Step(NamedTuple):
    """Some quantities as the firmware had them, and as the reference did."""

    time_ms: int
    node: int
    name: str
    quantities: Sequence[str]
    firmware: Floats | Sequence[float]
    reference: Floats | Sequence[float]


@dataclass
class Comparison:
    """Gaps are fractions of the filter's own sigma."""

    tolerance: float
    failures: list[Failure] = field(default_factory=list)
    is_complete: bool = False  # the run reached its end
    near_ties: int = 0
    checked: Counter[str] = field(default_factory=Counter)
    due: Counter[str] = field(default_factory=Counter)  # what the site has given occasion for
    gap_time: list[float] = field(default_factory=list)
    position_gaps: list[float] = field(default_factory=list)
    worst: dict[str, float] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    twin_spread: float | None = None  # of a selector's file, once own_selector.py has found it
    now: tuple[int, int] = (0, 0)  # the time in ms and the node that is being checked

    @property
    def first_failure(self) -> Failure | None:
        return self.failures[0] if self.failures else None

    @property
    def verdict(self) -> Verdict:
        if self.failures:
            return Verdict.FAIL
        return Verdict.PASS if self.is_complete else Verdict.STOPPED

    @property
    def passed(self) -> bool:
        return self.verdict is Verdict.PASS

    @property
    def rms_gap(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.position_gaps or [0.0]))))

    @property
    def worst_gap(self) -> float:
        return max(self.position_gaps, default=0.0)

    def note(self, quantity: str, gap: float) -> None:
        self.checked[quantity] += 1
        self.worst[quantity] = max(self.worst.get(quantity, 0.0), gap)

    def log(
        self,
        step: str,
        quantities: Sequence[str],
        firmware: Floats | Sequence[float],
        reference: Floats | Sequence[float],
    ) -> None:
        self.steps.append(Step(*self.now, step, quantities, firmware, reference))

    def summary(self) -> dict[str, Any]:
        first = self.first_failure
        return {
            "passed": self.passed,
            "verdict": self.verdict.value,
            "tolerance": self.tolerance,
            "rms_gap": self.rms_gap,
            "worst_gap": self.worst_gap,
            "worst": dict(sorted(self.worst.items())),
            "checked": dict(sorted(self.checked.items())),
            "near_ties": self.near_ties,
            "failures": len(self.failures),
            "first_failure": first
            and asdict(first) | {"other_functions": [*first.other_functions]},
        }
