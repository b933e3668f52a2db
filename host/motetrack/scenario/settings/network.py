"""The radio, the batteries, and what the motes send to a host."""

from typing import Any, Literal

from .base import HUGE, Amount, Chance, NodeName, NonNegative, Point, Positive, Table, setting


class Radio(Table):
    loss: Chance = setting(0.0, "The chance that an emulated mote misses a frame.")
    range: Positive | None = setting(
        None,
        "How far full power goes. With it, frames use only the power that they need. Keep it "
        "over twice `sensor.reach`.",
        unit="m",
        unset="the whole site",
        more="sensors.md#boards",
    )
    channel: int = setting(
        1, "The Wi-Fi channel.", more="design/protocol.md#the-radios", ge=1, le=13
    )
    max_power_dbm: float | None = setting(
        None,
        "The limit on full power.",
        unit="dBm",
        unset="the board's highest; 8 on `esp32-c3`",
        more="sensors.md#boards",
        ge=-40,
        le=40,
    )
    beacon_rounds: int = setting(
        4,
        "The time between sync rounds, which distant motes wake for.",
        unit="periods",
        more="design/energy.md#sleep",
        ge=1,
        le=16,
    )
    longest_nap: float = setting(
        16.0,
        "The longest that a distant mote sleeps. 0 keeps every radio on.",
        unit="s",
        more="design/energy.md#sleep",
        ge=0,
        le=600,
    )
    fade_margin_db: float = setting(
        0.0,
        "Power beyond what a frame's distance needs. Boards use it only with `range`.",
        unit="dB",
        ge=0,
        le=1000,
    )
    path_loss_exponent: float = setting(
        3.0,
        "How fast the motes' own frames fade with distance.",
        ge=1,
        le=8,
    )


class Energy(Table):
    """The distance model: l (electronics + amplifier d^exponent) to send, l electronics to hear."""

    message_bits: int = setting(500, "Every message's length.", unit="bits", gt=0, le=2**53)
    electronics_j: Amount = setting(5e-8, "The cost of sending or hearing a bit.", unit="J")
    amplifier_j: Amount = setting(1.3e-14, "The amplifier's cost for a bit over 1 m.", unit="J")
    exponent: float = setting(
        4.0, "The amplifier's energy grows with the distance to this power.", gt=0, le=20
    )
    processing_j: Amount = setting(0.0, "The cost of computing an announcement.", unit="J")
    sensing_j: Amount = setting(0.0, "The cost of a reading.", unit="J")

    def sending_j(self, distance_m: Any, bits: float | None = None) -> Any:
        """For one distance, or an array of them."""
        per_bit_j = self.electronics_j + self.amplifier_j * distance_m**self.exponent
        return (self.message_bits if bits is None else bits) * per_bit_j

    def hearing_j(self, bits: float | None = None) -> float:
        return (self.message_bits if bits is None else bits) * self.electronics_j


class Battery(Table):
    capacity_j: Positive = setting(
        27_000.0,
        "A full battery. The default is two AA cells.",
        unit="J",
        le=HUGE,
    )
    sleep_ma: float | None = setting(
        None,
        "What your whole board draws in light sleep, with its converter but without its sensor.",
        unit="mA",
        unset="the bare chip's, from `board`",
        more="design/energy.md#the-supply",
        ge=0,
        le=1000,
    )
    efficiency: float = setting(
        1.0,
        "The share of the battery's energy that your converter delivers.",
        more="design/energy.md#the-supply",
        ge=0.05,
        le=1,
    )
    spread: Chance = setting(
        0.0, "Each emulated battery starts short of full by a random share, up to this."
    )
    model: Literal["board", "distance"] = setting(
        "board",
        "What drains emulated batteries: the board's currents, or `[energy]`.",
        more="design/energy.md#the-two-models",
    )


class Sink(Table):
    node: NodeName = setting(1, "The mote on the cable.")
    at: Point | None = setting(None, "Moves that mote here, in a random `[field]`.", unit="m")
    tolerance: NonNegative = setting(
        0.0,
        "Reports go only when the sink's extrapolation is this far off, and at least once a "
        "minute.",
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
        "A mote drops new settings unless it hears a mote with them within this time.",
        unit="s",
        more="commands.md#changing-settings",
        ge=5,
        le=3600,
    )
