"""Arithmetic on thousandths, for the score in a selector's file. See docs/interfaces.md.

These are the motes' own functions, so they give the same bits here.
"""

from collections.abc import Callable

from motetrack_hil import firmware

_own = firmware.module("thousandths")

multiply: Callable[[int, int], int] = _own.multiply
divide: Callable[[int, int], int] = _own.divide
muldiv: Callable[[int, int, int], int] = _own.muldiv
hypot: Callable[[int, int], int] = _own.hypot
atan2: Callable[[int, int], int] = _own.atan2
sqrt: Callable[[int], int] = _own.sqrt
log: Callable[[int], int] = _own.log

__all__ = ["atan2", "divide", "hypot", "log", "muldiv", "multiply", "sqrt"]
