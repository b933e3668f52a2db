"""The verdict of a comparison."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np


class Mismatch(Exception):
    """A quantity on which firmware and reference disagree, and how."""


@dataclass(frozen=True)
class Failure:
    snapshot: int
    time: float
    mote: str
    quantity: str
    detail: str

    def __str__(self) -> str:
        return (
            f"snapshot {self.snapshot} (t = {self.time:g} s), mote {self.mote}, "
            f"{self.quantity}: {self.detail}"
        )


@dataclass
class Comparison:
    """Gaps are fractions of the filter's own sigma."""

    tolerance: float
    first_failure: Failure | None = None
    failures: int = 0
    near_ties: int = 0
    checked: Counter[str] = field(default_factory=Counter)
    gap_time: list[float] = field(default_factory=list)
    position_gaps: list[float] = field(default_factory=list)
    worst: dict[str, float] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return self.first_failure is None

    @property
    def rms_gap(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.position_gaps or [0.0]))))

    @property
    def worst_gap(self) -> float:
        return max(self.position_gaps, default=0.0)

    def note(self, quantity: str, gap: float) -> None:
        self.checked[quantity] += 1
        self.worst[quantity] = max(self.worst.get(quantity, 0.0), gap)

    def summary(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "tolerance": self.tolerance,
            "rms_gap": self.rms_gap,
            "worst_gap": self.worst_gap,
            "worst": dict(sorted(self.worst.items())),
            "checked": dict(sorted(self.checked.items())),
            "near_ties": self.near_ties,
            "failures": self.failures,
            "first_failure": asdict(self.first_failure) if self.first_failure else None,
        }
