"""Stand-ins for the modules on a UART, as their makers' documents describe them.

They share nothing with the firmware's drivers. docs/sensors.md lists what each one does.
"""

import math
import random
import re
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from .wires import Peripheral


class Sighting(NamedTuple):
    tag: str
    bearing: float  # radians, counter-clockwise from where the sensor points
    range_m: float
    rssi_dbm: float


Sight = Callable[[], list[Sighting]]
_LEAST_RESET_US = 5000
_PANS_ANCHORS = 4  # a tag ranges to the nearest
_PANS_FIXES_PER_S = 150  # 15 slots in each superframe of 100 ms


class UartModule(Peripheral):
    baud = 115_200
    interval_s = 0.1
    boot_s = 0.3
    line_end = b"\n"
    has_pull_up = True  # on its reset line, which is active low

    def __init__(self, sight: Sight, pins: dict[str, int]) -> None:
        """`pins` are the chip's that it is wired to, as tx, rx and perhaps reset."""
        super().__init__()
        self.sight = sight
        self.spoiled_share = 0.0  # of what it sends is cut short, or has a byte changed
        self.flash_writes = 0
        self.wants_reboot = True
        self.starts_unaided = True  # or else it hangs after power-on, until it is reset
        self.now_s = 0.0
        self._was_reset = False
        self._low_since_us: int | None = None
        self._is_driven_high = False
        self._pins = pins
        self._port: dict[str, Any] = {}
        self._dice = random.Random(0)
        self._typed = b""
        self._awake_at_s: float | None = None
        self._due_s = 0.0
        self._turn = 0

    def connect(self, letter: bytes, settings: dict[str, Any], now_s: float) -> None:
        if letter == b"U":
            self._port = settings
        elif letter == b"H":  # the chip's pins float again
            self._port, self._low_since_us, self._is_driven_high = {}, None, False
        elif letter == b"P" and settings["pin"] == self._pins.get("reset"):
            self._is_driven_high = bool(settings["level"])
            if not settings["level"]:
                self._low_since_us = self._low_since_us or settings["at_us"]
            elif self._low_since_us is not None:
                if settings["at_us"] - self._low_since_us >= _LEAST_RESET_US:
                    self._was_reset = self.wants_reboot = True
                self._low_since_us = None

    @property
    def is_running(self) -> bool:
        is_high = self._is_driven_high or self.has_pull_up or "reset" not in self._pins
        is_released = is_high and self._low_since_us is None
        return self.is_plugged and is_released and (self.starts_unaided or self._was_reset)

    def receive(self, data: bytes, now_s: float) -> None:
        self.now_s = now_s
        is_wired = self._port.get("tx") == self._pins["tx"] and self._port["baud"] == self.baud
        if is_wired and self.is_running and self._awake_at_s is None:
            *lines, self._typed = (self._typed + data).split(self.line_end)
            for line in lines:
                self.obey(line)

    def advance(self, now_s: float) -> None:
        self.now_s = now_s
        self._was_reset &= self.is_plugged
        if not self.is_running:
            self.wants_reboot = True
        elif self.wants_reboot:
            self.wants_reboot, self._awake_at_s, self._typed = False, now_s + self.boot_s, b""
            self.say(b"\x00\xfe")  # the line floats for a moment
        elif self._awake_at_s is not None:
            if now_s >= self._awake_at_s:
                self._awake_at_s = None
                self.boot()
        elif now_s >= self._due_s:
            self._due_s = max(self._due_s + self.interval_s, now_s)
            self.report()

    def say(self, data: bytes) -> None:
        if self._port.get("rx") != self._pins["rx"]:
            return
        if self._port["baud"] != self.baud:
            data = self._dice.randbytes(len(data) * self._port["baud"] // self.baud + 1)
        elif self._dice.random() < self.spoiled_share:
            at = self._dice.randrange(len(data))
            data = data[:at] + self._dice.choice([b"", b"\xf7" + data[at + 1 :]])
        self.emit(b"R", data)

    def in_turn(self, record_bytes: int) -> list[Sighting]:
        """As many as the line carries from one report to the next. The others come next time."""
        seen, most = self.sight(), max(1, int(self.interval_s * self.baud / 10 / record_bytes))
        if len(seen) <= most:
            return seen
        first = self._turn % len(seen)
        self._turn = first + most
        return (seen[first:] + seen[:first])[:most]

    def boot(self) -> None:
        pass

    def obey(self, line: bytes) -> None:
        pass

    def report(self) -> None:
        pass


class Ld2450(UartModule):
    baud = 256_000
    interval_s = 0.089

    def __init__(self, sight: Sight, pins: dict[str, int], is_mirrored: bool = False) -> None:
        super().__init__(sight, pins)
        self._x_sign = 1 if is_mirrored else -1

    def report(self) -> None:
        def word(value: float) -> int:
            return abs(round(value)) | (0x8000 if round(value) >= 0 else 0)

        slots = b"".join(
            struct.pack(
                "<4H",
                word(1000 * seen.range_m * math.sin(seen.bearing) * self._x_sign),
                word(1000 * seen.range_m * math.cos(seen.bearing)),
                word(-16),
                360,
            )
            for seen in self.sight()
            if 0 < seen.range_m <= 6 and abs(seen.bearing) <= math.radians(60)
        )
        self.say(bytes.fromhex("aaff0300") + slots[:24].ljust(24, b"\0") + bytes.fromhex("55cc"))


class Dwm1001(UartModule):
    """A tag at rest. Reports go on across `quit`, which is the harder case for a driver."""

    line_end = b"\r"
    interval_s = 0.1

    def __init__(self, sight: Sight, pins: dict[str, int], slots: "dict[Dwm1001, float]") -> None:
        """All of a site's modules share `slots`: the fixes a second that each has been granted."""
        super().__init__(sight, pins)
        self._slots = slots
        self._resting_interval_s = 10.0
        self.boot()

    def boot(self) -> None:
        self._is_in_shell = self._is_reporting = False
        self._last_return_s = self._reported_s = -math.inf
        self._last_command = b""

    def obey(self, line: bytes) -> None:
        if not self._is_in_shell:
            if line:
                self.say(bytes.fromhex("400101"))
            elif self.now_s - self._last_return_s < 1:
                self._is_in_shell, self._last_command = True, b""
                self.say(b"\r\n DWM1001 TWR Real Time Location System\r\n\r\ndwm> ")
            self._last_return_s = self.now_s
            return
        command = self._last_command = line or self._last_command
        answer = b""
        if command == b"quit":
            self._is_in_shell, self._last_return_s = False, -math.inf
        elif command == b"lec":
            self._is_reporting = not self._is_reporting
        elif rates := re.fullmatch(rb"aurs (\d+) (\d+)", command):
            self._resting_interval_s = int(rates[2]) / 10
            self.flash_writes += 1
            answer = b"err code: 0\r\n"
        self.say(line + b"\r\n" + answer + b"dwm> " * self._is_in_shell)

    def report(self) -> None:
        is_due = self.now_s - self._reported_s >= self._resting_interval_s - 0.05
        seen = sorted(self.sight(), key=lambda one: one.range_m)[:_PANS_ANCHORS]
        if self._claim_slot(bool(seen)) and self._is_in_shell and self._is_reporting and is_due:
            self._reported_s = self.now_s
            anchors = "".join(
                f",AN{index},{one.tag},0.00,0.00,0.00,{max(one.range_m, 0):.2f}"
                for index, one in enumerate(seen)
            )
            self.say(f"DIST,{len(seen)}{anchors}\r\n".encode())

    def _claim_slot(self, hears_anchor: bool) -> bool:
        """First come, first served. A tag without a slot does not range."""
        wanted = 1 / self._resting_interval_s
        taken = sum(rate for tag, rate in self._slots.copy().items() if tag is not self)
        has_slot = hears_anchor and taken + wanted <= _PANS_FIXES_PER_S + 1e-6
        self._slots[self] = wanted * has_slot
        return has_slot


class Ryuw122(UartModule):
    interval_s = 0.0
    _RANGING_S = 1 / 16

    def __init__(self, sight: Sight, pins: dict[str, int], tag_busy_s: dict[str, float]) -> None:
        """All of a site's modules share `tag_busy_s`: a tag answers one anchor at a time."""
        super().__init__(sight, pins)
        self.settings = {"MODE": "0", "ADDRESS": "DAVID123"}
        self.collisions = 0
        self.starts_unaided = "reset" not in pins  # some do; with the wire, it is one that does not
        self._tag_busy_s = tag_busy_s
        self._asked: tuple[float, str] | None = None

    def boot(self) -> None:
        self._asked = None
        self.say(b"+READY\r\n")

    def obey(self, line: bytes) -> None:
        self.say(self._answer(line.decode("latin-1")).encode() + b"\r\n")

    def report(self) -> None:
        if self._asked and self.now_s >= self._asked[0]:
            tag, self._asked = self._asked[1], None
            for seen in self.sight():
                if seen.tag == tag:
                    range_cm = max(0, round(100 * seen.range_m))
                    self.say(f"+ANCHOR_RCV={tag},3,a,b,{range_cm} cm\r\n".encode())

    def _answer(self, line: str) -> str:
        if not line.endswith("\r"):
            return "+ERR=1"
        if not line.startswith("AT"):
            return "+ERR=2"
        name, sign, value = re.findall(r"AT\+?(\w*)(.?)(.*)\r", line, re.DOTALL)[0]
        if name in self.settings and sign == "?":
            return f"+{name}={self.settings[name]}"
        if name in self.settings and sign == "=":
            if not re.fullmatch("[012]" if name == "MODE" else ".{8}", value):
                return "+ERR=3"
            self.settings[name] = value
            self.flash_writes += 1
        elif name == "ANCHOR_SEND":
            request = re.fullmatch(r"(.{8}),(\d+),(.{1,12})", value)
            if not request or int(request[2]) != len(request[3]):
                return "+ERR=3"
            if self.settings["MODE"] != "1":
                return "+ERR=4"
            if self.now_s < self._tag_busy_s.get(request[1], 0):
                self.collisions += 1
            else:
                self._asked = self.now_s + self._RANGING_S, request[1]
                self._tag_busy_s[request[1]] = self._asked[0]
        elif name:
            return "+ERR=5"
        return "+OK"


class MaUwb(UartModule):
    has_pull_up = False  # each of the maker's examples drives the line high

    def __init__(self, sight: Sight, pins: dict[str, int], version: str = "1.1.6") -> None:
        super().__init__(sight, pins)
        self._version = version
        self._saved: dict[bytes, bytes] = {}
        self._sequence = 0
        self.boot()

    def boot(self) -> None:
        self._running, self._changed = dict(self._saved), dict(self._saved)

    def obey(self, line: bytes) -> None:
        name, _, value = line.strip().partition(b"=")
        if name in (b"AT+SETCFG", b"AT+SETCAP", b"AT+SETRPT"):
            self._changed[name] = value
        elif name == b"AT+SAVE":
            self._saved = dict(self._changed)
            self.flash_writes += 1
        elif name not in (b"AT?", b"AT+RESTART"):
            return
        self.say(b"OK\r\n")
        self.wants_reboot = name == b"AT+RESTART"

    def report(self) -> None:
        role = self._running.get(b"AT+SETCFG", b",").split(b",")
        if role[1] != b"1" or self._running.get(b"AT+SETRPT") != b"1":
            return
        own = int(role[0])
        self._sequence = (self._sequence + 1) % 256
        capacity = int(self._running.get(b"AT+SETCAP", b"10").split(b",")[0])
        for seen in self.in_turn(200 if self._version <= "1.1.3" else 120):
            if int(seen.tag) >= capacity:  # it has no slot
                continue
            slot = own if self._version < "1.1.3" else (own + 3) % 8
            ranges, anchors = [0] * 8, [0 if self._version == "1.1.3" else -1] * 8
            ranges[slot], anchors[slot] = max(1, round(100 * seen.range_m)), own
            ranges[slot - 1], anchors[slot - 1] = 777, own + 1  # a neighbour's
            fields = [f"tid:{seen.tag}"]
            fields += ["timer:72651", "timerSys:72659"] * (self._version == "1.1.3")
            fields += [f"mask:{1 << slot | 1 << (slot - 1) % 8:02X}", f"seq:{self._sequence}"]
            fields += [f"range:({','.join(map(str, ranges))})"]
            fields += [f"rssi:({','.join(['-77.93'] * 8)})"] * (self._version <= "1.1.3")
            fields += [f"ancid:({','.join(map(str, anchors))})"] * (self._version >= "1.1.3")
            self.say(f"AT+RANGE={','.join(fields)}\r\n".encode())


class Ublox(UartModule):
    line_end = b"\r"
    interval_s = 0.05

    def __init__(self, sight: Sight, pins: dict[str, int], is_mirrored: bool = False) -> None:
        super().__init__(sight, pins)
        self.is_clear_to_send = True  # its CTS is tied low
        self._sign = 1 if is_mirrored else -1
        self._sequence = 0

    def say(self, data: bytes) -> None:
        if self.is_clear_to_send:
            super().say(data)

    def boot(self) -> None:
        self.say(b"\r\n+STARTUP\r\n")

    def obey(self, line: bytes) -> None:
        self.say(line + (b"\r\r\nOK\r\n" if line == b"AT" else b"\r\r\nERROR\r\n"))

    def report(self) -> None:
        self._sequence += 1
        for seen in self.in_turn(120):
            if abs(azimuth := round(self._sign * math.degrees(seen.bearing))) <= 90:
                angles = f"-52,{azimuth},0,-43,{self._sequence % 40}"
                counters = f"{round(self.now_s * 1000) % 2**32},{self._sequence}"
                self.say(f'\r\n+UUDF:{seen.tag},{angles},"CCF9578E0D89","",{counters}\r\n'.encode())
                if self._sequence % 10 == 0:
                    self.say(f"\r\n+UUDFP:{seen.tag},0201060303AAFE\r\n".encode())
