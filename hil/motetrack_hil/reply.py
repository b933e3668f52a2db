"""What a mote answers to a step in lock step: the firmware's JSON list, with its fields named."""

from typing import Any, NamedTuple

SENSOR_RUNS = 1  # of `Reply.sensor`; 2 is a Bluetooth stack that runs, and does not scan yet


class Reply(NamedTuple):
    wake_in_ms: int
    radio_on: bool
    senses: bool
    send_range: int  # in the site's units of length
    frame_hex: str  # empty if it sends nothing
    records: list[list[Any]]  # each for `records.parse`
    work: list[int]  # for `costs.entries`
    collects: bool  # garbage, after the step
    ping_bit: int  # flips with each ping that it accepts
    sensor: int = 0  # 0 while it is off; older firmware does not say
    clock_lease: int = 0  # if it has a new one to store
