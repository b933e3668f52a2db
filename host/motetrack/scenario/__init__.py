"""What is to be run: the settings, the motes' places, and what their sensors would say."""

from .loading import builtin_names, load
from .scenario import Scenario

__all__ = ["Scenario", "builtin_names", "load"]
