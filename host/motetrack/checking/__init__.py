"""The firmware's every step, checked against the float reference."""

from .checker import DEFAULT_TOLERANCE, Checker
from .comparison import Comparison, Failure, Verdict

__all__ = ["DEFAULT_TOLERANCE", "Checker", "Comparison", "Failure", "Verdict"]
