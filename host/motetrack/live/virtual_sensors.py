"""The stand-in for each node's sensor, sensing what the scenario says is there."""

from collections.abc import Callable

import numpy as np

from motetrack_hil.errors import InputError
from motetrack_hil.virtual import advertisers, uart_modules
from motetrack_hil.virtual.advertisers import Advertisement, Advertisers
from motetrack_hil.virtual.microphones import BLOCK_FRAMES, Microphones
from motetrack_hil.virtual.uart_modules import Sight, Sighting
from motetrack_hil.virtual.wires import Peripheral

from ..provision import drivers
from ..reference.acoustics import RATE_HZ
from ..scenario import Scenario
from ..scenario.settings import KINDS
from ..scenario.sound import Soundscape

_BLOCKS_AT_ONCE = 4


class VirtualSensors:
    def __init__(self, scenario: Scenario, now_ms: Callable[[], int]) -> None:
        self._scenario = scenario
        self._now_ms = now_ms
        self._tag_busy_s: dict[str, float] = {}
        self._pans_slots: dict[uart_modules.Dwm1001, float] = {}

    def of(self, node: int) -> Peripheral | None:
        """None without a built-in driver, or for one that has no stand-in: its wires are empty."""
        fitting = self._scenario.site.fittings[node]
        if not fitting.part:
            return None
        options = drivers.options(self._scenario, node)
        pins, tags = options["pins"], options["tags"]
        if fitting.part.is_microphone:
            if not self._scenario.soundscape:
                raise InputError(f"{self._scenario.path}: virtual microphones need a [target]")
            return self._microphones(self._scenario.soundscape, node, pins)
        if fitting.part.needs_bluetooth:
            sent = {str(slot): _advertisement(*tag) for slot, tag in enumerate(tags)}
            return Advertisers(self._sight(node, list(sent)), sent)
        form = fitting.part.tag
        sight = self._sight(node, (tags or [form.example]) if form else [])
        match fitting.driver:
            case "ld2450":
                return uart_modules.Ld2450(sight, pins, fitting.mirror)
            case "dwm1001":
                return uart_modules.Dwm1001(sight, pins, self._pans_slots)
            case "ryuw122":
                return uart_modules.Ryuw122(sight, pins, self._tag_busy_s)
            case "mauwb":
                return uart_modules.MaUwb(sight, pins)
            case "ublox":
                return uart_modules.Ublox(sight, pins, fitting.mirror)
        return None

    def _sight(self, node: int, tags: list[str]) -> Sight:
        """Without `tags`, of all that moves."""
        scenario = self._scenario

        def sight() -> list[Sighting]:
            sense = scenario.readings.sense if tags else scenario.scan
            scan = sense(node, self._now_ms()).reshape(-1, len(KINDS))
            return [
                Sighting(tag, *readings.tolist())
                for tag, readings in zip(tags or [""] * len(scan), scan, strict=False)
                if not np.isnan(readings).all()
            ]

        return sight

    def _microphones(self, soundscape: Soundscape, node: int, pins: dict[str, int]) -> Microphones:
        ahead: dict[int, list[bytes]] = {0: [], 1: []}

        def sound(pair: int, rate_hz: int) -> bytes:
            if not ahead[pair]:
                samples = soundscape.samples(node, self._now_ms(), _BLOCKS_AT_ONCE * BLOCK_FRAMES)
                both = samples[:, 2 * pair : 2 * pair + 2].astype("<i2") * (rate_hz == RATE_HZ)
                ahead[pair] = [block.tobytes() for block in np.split(both, _BLOCKS_AT_ONCE)]
            return ahead[pair].pop(0)

        buses = [suffix for suffix in ("", "2") if "sd" + suffix in pins]
        return Microphones(
            sound, [{n: pins[n + bus] for n in ("sck", "ws", "sd")} for bus in buses]
        )


def _advertisement(form: str, digits: str) -> Advertisement:
    identity = bytes.fromhex(digits)
    if form == "ibeacon":
        major, minor = np.frombuffer(identity[16:].ljust(4, b"\1"), ">u2").tolist()
        return advertisers.ibeacon(identity[:16], major, minor)
    if form == "eddystone":
        return advertisers.eddystone(identity[:10], identity[10:].ljust(6, b"\1"))
    if form == "irk":
        return advertisers.private(identity)
    return Advertisement(0, identity, b"")
