"""For adding a tracker or selector of your own to a study. See docs/interfaces.md."""

from .reference.dekf import Gaussian
from .reference.interface import Selector, Setup, Situation, Tracker
from .reference.sensors import Sensors

__all__ = ["Gaussian", "Selector", "Sensors", "Setup", "Situation", "Tracker"]
