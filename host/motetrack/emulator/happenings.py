"""What the emulator tells those who observe a run."""

from collections.abc import Callable
from typing import NamedTuple

from motetrack_hil import records

from .air import Transmission
from .sensing import Sensed


class Received(NamedTuple):
    transmission: Transmission


class RadioSwitched(NamedTuple):
    on: bool


class SensorSwitched(NamedTuple):
    on: bool


class Computed(NamedTuple):
    span_us: int  # since this was last told


class Booted(NamedTuple):
    is_cold: bool  # it has been told nothing of a track
    clock_ms: int = 0  # where its site clock starts


class Died(NamedTuple):
    pass


class Woken(NamedTuple):
    """A mote is about to take a frame or a timer. Only in a detailed run."""


class Stepped(NamedTuple):
    """What a mote asked of its hardware in the step that has just ended. Only in a detailed run."""

    free_at_ms: int  # when its processor will have done the step's work
    senses: bool = False
    frame: bytes = b""
    range_m: float = 0.0


Happening = (
    records.Record
    | Sensed
    | Received
    | RadioSwitched
    | SensorSwitched
    | Computed
    | Transmission
    | Booted
    | Died
    | Woken
    | Stepped
)
Observer = Callable[[int, int, Happening], None]  # time in ms, node index, what happened
