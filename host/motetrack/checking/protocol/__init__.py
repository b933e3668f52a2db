"""The protocol, checked against the manual's rules and what really reached each mote."""

from .checker import ProtocolChecker
from .work import Fusion

__all__ = ["Fusion", "ProtocolChecker"]
