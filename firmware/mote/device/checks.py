"""The console's checks of a board's sensor, radio and kernels. Loaded from the first until an N."""

from time import ticks_diff, ticks_us

from micropython import const

from . import heap
from .loop import now_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop

_PROBE_MS = const(500)
_MOST_SENDS = const(20)
_MOST_CASES = const(200)


def probe(loop: "Loop") -> list[int]:
    if loop.node["sensor"] != "driver" and not loop.driver:
        raise ValueError("this board has no sensor driver")
    if not loop.is_probing:
        loop.stop()
        loop.is_probing = True
    if loop.driver:
        return loop.driver.scan(now_ms(), _PROBE_MS)
    return loop.sensor.probe()  # type: ignore[attr-defined]  # the user's own


def exercise_radio(loop: "Loop", count: int) -> None:
    """A frame of one byte, at the least power: any mote that hears it counts it and no more."""
    loop.stop()
    board = loop.board
    for _ in range(min(count, _MOST_SENDS)):
        board.power_radio(True)
        board.send(bytearray(1), 1, loop.node["powers"][0][1])
        board.power_radio(False)


def time_kernels(cases: int) -> list[int]:
    from ..diagnostics.selftest import SelfTest

    heap.forget("selftest")
    test = SelfTest()
    began_at = ticks_us()
    checksum = test.run(min(cases, _MOST_CASES))
    return [checksum, ticks_diff(ticks_us(), began_at)]
