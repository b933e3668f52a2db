"""Boards without hardware: real MicroPython behind a pty, on stand-ins for an ESP32's modules."""

from .air import VirtualAir
from .board import Quirks, VirtualBoard

__all__ = ["Quirks", "VirtualAir", "VirtualBoard"]
