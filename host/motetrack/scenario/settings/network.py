"""The radio, the batteries, and what the motes send to a host."""

from typing import Any, Literal

from .base import HUGE, Amount, Chance, NodeName, NonNegative, Point, Positive, Table, setting


class Radio(Table):
    loss: Chance = setting(
        0.0, "The chance that a given mote misses a given frame, in the emulator."
    )
    range: Positive | None = setting(
        None,
        "How far a frame goes at full power. With it, boards send each frame with no more power "
        "than it needs. Keep it at least twice `sensor.reach`.",
        unit="m",
        unset="the whole site",
        more="boards.md#transmit-power",
    )
    channel: int = setting(
        1, "The Wi-Fi channel that the boards use.", more="boards.md#the-radios", ge=1, le=13
    )
    max_power_dbm: float | None = setting(
        None,
        "The most power that a board sends with. Its highest setting within this is its full "
        "power.",
        unit="dBm",
        unset="the board's highest; 8 on `esp32-c3`",
        more="boards.md#transmit-power",
        ge=-40,
        le=40,
    )
    beacon_rounds: int = setting(
        4,
        "How many periods pass from one sync round to the next. Motes that are too far from the "
        "target to take part wake only for sync rounds.",
        unit="periods",
        more="energy.md#sleep",
        ge=1,
        le=16,
    )
    longest_nap: float = setting(
        16.0,
        "A mote that is far from the target skips the sync rounds that come before the target "
        "could get near it, for up to this long. 0 keeps every radio on.",
        unit="s",
        more="energy.md#sleep",
        ge=0,
        le=600,
    )
    fade_margin_db: float = setting(
        0.0,
        "How much more power a frame is sent with than its distance needs, up to full power. "
        "Boards use it only with `range`.",
        unit="dB",
        ge=0,
        le=1000,
    )
    path_loss_exponent: float = setting(
        3.0,
        "How fast the motes' own frames fade: by 10 times this in dB, for ten times the distance. "
        "It turns transmit power and shadowing into range.",
        ge=1,
        le=8,
    )


class Energy(Table):
    """The distance model: l (electronics + amplifier d^exponent) to send, l electronics to hear."""

    message_bits: int = setting(
        500, "The length that every message is taken to have.", unit="bits", gt=0, le=2**53
    )
    electronics_j: Amount = setting(
        5e-8, "What the radio's circuits spend to send or to hear one bit.", unit="J"
    )
    amplifier_j: Amount = setting(
        1.3e-14, "What the amplifier spends to send one bit over 1 m.", unit="J"
    )
    exponent: float = setting(
        4.0, "The amplifier's energy grows with the distance to this power.", gt=0, le=20
    )
    processing_j: Amount = setting(
        0.0, "What the leader spends on computing, for each announcement.", unit="J"
    )
    sensing_j: Amount = setting(0.0, "What a mote spends on each reading.", unit="J")

    def sending_j(self, distance_m: Any, bits: float | None = None) -> Any:
        """For one distance, or an array of them."""
        per_bit_j = self.electronics_j + self.amplifier_j * distance_m**self.exponent
        return (self.message_bits if bits is None else bits) * per_bit_j

    def hearing_j(self, bits: float | None = None) -> float:
        return (self.message_bits if bits is None else bits) * self.electronics_j


class Battery(Table):
    capacity_j: Positive = setting(
        27_000.0,
        "What a full battery holds. The default is two AA cells. An emulated mote dies when it "
        "has used that up.",
        unit="J",
        le=HUGE,
    )
    sleep_ma: float | None = setting(
        None,
        "What your whole board draws in light sleep, without its sensor.",
        unit="mA",
        unset="the bare chip's, from `board`",
        more="energy.md#your-own-board",
        ge=0,
        le=1000,
    )
    efficiency: float = setting(
        1.0,
        "The share of the battery's energy that your converter delivers to the board.",
        more="energy.md#your-own-board",
        ge=0.05,
        le=1,
    )
    spread: Chance = setting(
        0.0, "Each emulated battery starts short of full by a random share, up to this."
    )
    model: Literal["board", "distance"] = setting(
        "board",
        "What drains the emulated batteries: the board's currents, or the distance model of "
        "`[energy]`.",
        more="design.md#energy",
    )


class Sink(Table):
    node: NodeName = setting(1, "The mote that is on the cable. It needs no battery.")
    at: Point | None = setting(
        None, "Moves that mote to this x and y. It is only for a random `[field]`.", unit="m"
    )
    tolerance: NonNegative = setting(
        0.0,
        "A report is sent only when the sink's own extrapolation would be this far off, and at "
        "least once a minute. 0 reports every snapshot.",
        unit="m",
    )
    wake_interval: float = setting(
        4.0, "How often each mote wakes to offer to relay a report.", unit="s", ge=0.2, le=60
    )


class Health(Table):
    interval: float = setting(
        600.0, "The time between one mote's check-ins.", unit="s", ge=1, le=14_400
    )
    trial: float = setting(
        90.0,
        "After a change of settings by air, a mote goes back to its old ones unless it hears a "
        "mote with the new ones within this time.",
        unit="s",
        more="running.md#changing-settings",
        ge=5,
        le=3600,
    )
