"""Runs on MicroPython: one mote, fed the events that it met in an emulated run."""

import gc
from time import ticks_diff, ticks_us

from mote.core.config import Config

try:
    from mote.assembly import make_mote
except ImportError:  # in the releases that had no station
    make_mote = __import__("mote.node").node.Mote

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mote.protocol.station import Station


def ready(event: "list[Any]") -> "list[Any]":
    if event[1] == "F":
        event[3] = bytearray(bytes.fromhex(event[3]))
    elif event[1] == "R":
        event.append(event[3:6])  # made here, or it would be counted as the mote's garbage
    return event


def step(mote: "Station", event: "list[Any]") -> int:
    """Apply an event of recording.py's, and give the ticks of the mote's own call."""
    now = event[2]
    if event[1] == "T":
        began = ticks_us()
        mote.on_timer(now)
        ended = ticks_us()
    elif event[1] == "R" and not hasattr(mote, "on_readings"):
        scan = event[7]
        mote.set_charge(event[6])
        began = ticks_us()
        mote.on_scan(now, scan)
        ended = ticks_us()
    elif event[1] == "R":  # as those releases took readings
        bearing_urad = event[3]
        range_100um = event[4]
        rssi_mdbm = event[5]
        mote.set_charge(event[6])
        began = ticks_us()
        mote.on_readings(now, bearing_urad, range_100um, rssi_mdbm)  # type: ignore[attr-defined]
        ended = ticks_us()
    elif len(event) > 4:
        frame = event[3]
        size = len(frame)
        waited_ms = event[4]
        began = ticks_us()
        mote.on_frame(now, frame, size, waited_ms)
        ended = ticks_us()
    else:  # release 1 takes no waiting time
        frame = event[3]
        size = len(frame)
        began = ticks_us()
        mote.on_frame(now, frame, size)
        ended = ticks_us()
    return ticks_diff(ended, began)


def add_sent(checksum: int, mote: "Station") -> int:
    for index in range(mote.send_size):
        checksum = checksum * 31 + mote.frames.frame[index] & 0xFFFFFF
    return checksum


def replay(
    settings: "dict[str, object]", booted_at_ms: int, events: "list[list[Any]]", repeats: int
) -> "dict[str, Any]":
    spent = [0] * len(events)
    hashing = hashed = 0
    for _ in range(repeats):
        mote = make_mote(Config(settings), booted_at_ms)
        if gc.isenabled():  # on wasm it is not, and a collection here would free this frame
            gc.collect()
        checksum = 0
        before = gc.mem_alloc()
        for index in range(len(events)):
            spent[index] += step(mote, events[index])
            checksum = add_sent(checksum, mote)
        allocated = gc.mem_alloc() - before
        hashed = mote.frames.counts[0] + mote.frames.counts[1]
        began = ticks_us()
        for _ in range(hashed):
            mote.frames.signer.digest(mote.frames.frame, 60)
        hashing += ticks_diff(ticks_us(), began)
    return {
        "spent": spent,
        "hashing": hashing,
        "allocated": allocated,
        "frames": hashed,
        "checksum": checksum,
    }
