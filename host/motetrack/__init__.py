"""Motes that track a moving target between themselves. The names below are the whole public API."""

from motetrack_hil.errors import InputError, MoteError, MotetrackError

from .api import Result, compare, run, study
from .scenario import Scenario, load
from .studies.result import StudyResult

__all__ = [
    "InputError",
    "MoteError",
    "MotetrackError",
    "Result",
    "Scenario",
    "StudyResult",
    "compare",
    "load",
    "run",
    "study",
]
