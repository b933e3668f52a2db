"""The checks of joint rounds: each mote's shares, its leading, its worth and its detections."""

from .checker import JointChecker

__all__ = ["JointChecker"]
