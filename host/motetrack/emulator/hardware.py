"""What the emulator keeps of one mote's hardware. The mote's own state is in its runtime."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from motetrack_hil.runtimes import Runtime

from .air import Transmission
from .clock import Clock, Oscillator
from .processor import Inbox
from .scanner import Scanner
from .sensing import Sensed


@dataclass
class Hardware:
    runtime: Runtime
    oscillator: Oscillator
    clock_start_ms: int
    inbox: Inbox
    clock: Clock | None = None  # None while dead
    timer_ms: int | None = None  # when the mote wants its next timer
    alarm_ms: int | None = None  # when the queue will next look at it
    busy_until_us: int = 0
    radio_on: bool = False  # as the mote last asked
    stopping_since_ms: int | None = None  # it has asked for the radio to stop, and waits for that
    outbox: deque[tuple[int, bytes, float]] = field(default_factory=deque)  # ready in ms; range
    is_sending: bool = False  # a frame is on the air, or the queue will start one
    held_ms: int = 0  # how much longer the radio has been on than the mote's ledger says
    computing_us: int = 0
    sensor_on_ms: int | None = None  # since when its sensor has been running
    scanner: Scanner = field(default_factory=Scanner)
    correlating: Sensed | None = None  # what it will have sensed when that work is done
    ping_bit: int = 0  # as in the mote's last reply
    last_frame: Transmission | None = None
    pings: list[Transmission] = field(default_factory=list)  # accepted since it last sensed
    clock_lease: int = 0  # on its flash
    accounts: list[dict[str, Any]] = field(default_factory=list)  # one per life
