"""The host's end of the serial link. See docs/design/formats.md."""

import errno
import json
import os
import random
import re
import sys
import time
import zlib
from collections.abc import Sequence
from typing import Any, Self

import serial

from . import firmware
from .build import source_id, with_full_names
from .console_text import ConsoleText
from .errors import FirmwareCrash, InputError, MoteError
from .ports import BoardPort

if sys.platform == "win32":
    _OPEN_FAULTS = (OSError, ValueError)
else:
    import termios

    _OPEN_FAULTS = (OSError, ValueError, termios.error)  # the last if it vanishes while opening

_PAYLOAD_BYTES = 160  # a whole line then fits the board's 259-byte input buffer with room to spare
_HANDSHAKE_S = 12.0
_SELF_TEST_S = 60.0  # on a first boot; about 20 s at five cycles an instruction
_SILENCE_S = 8.0
_HANDSHAKE_RETRY_S = 0.25
_LEAST_RETRY_S = 0.03
_REOPEN_RETRY_S = 0.1
_REPLY = re.compile(rb"(#<([0-9a-f]{8})([.!])([ -~]*))\*([0-9a-f]{8})$")
_LEAVE_RAW_REPL = b"\x02"
_SOFT_RESET = b"\x03\x04"  # clear the line first


def patience() -> float:
    """How many times as long as usual to wait for a board, such as one that is emulated."""
    text = os.environ.get("MOTETRACK_TIMEOUT_SCALE") or "1"
    try:
        if 1 <= float(text) <= 1000:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"MOTETRACK_TIMEOUT_SCALE should be a number from 1 to 1000, not {text!r}")


def sealed(body: bytes) -> bytes:
    return b"%b*%08x" % (body, zlib.crc32(body))


def open_port(port: str) -> serial.Serial:
    try:
        return serial.serial_for_url(port, 115200, timeout=0.01, write_timeout=2, exclusive=True)
    except _OPEN_FAULTS as error:
        remedy = {
            errno.EAGAIN: "it is busy. Close the terminal, monitor or IDE that has it open",
            errno.EBUSY: "it is busy. Close the terminal, monitor or IDE that has it open",
            errno.EACCES: "access is denied. Close whatever has it open, or join the dialout group",
            errno.ENOENT: "there is no such port. Plug the board in; `motetrack ports` lists them",
        }.get(getattr(error, "errno", None) or 0, f"{error}. `motetrack ports` lists the boards")
        raise MoteError(f"{port}: {remedy}") from None


def reopen_port(port: BoardPort, deadline: float | None = None) -> serial.Serial:
    """After a reset. A port that has just appeared may be locked, or not yet ours to open."""
    deadline = deadline or time.monotonic() + _HANDSHAKE_S * patience()
    while True:
        name = port.wait(deadline)
        try:
            return open_port(name)
        except MoteError:
            if time.monotonic() > deadline:
                raise
        time.sleep(_REOPEN_RETRY_S)


class Link:
    """A session with the firmware on one board. It is also a Runtime, for lock step."""

    def __init__(self, port: str | BoardPort, *, any_build: bool = False) -> None:
        """A BoardPort is waited for, as one that was just reset; a name must be there now.

        With `any_build`, the board need only speak this version of the link.
        """
        self.resends = 0
        self._patience = patience()
        self._board_port = BoardPort(port) if isinstance(port, str) else port
        self._serial = open_port(port) if isinstance(port, str) else reopen_port(port)
        self._session = b"%04x" % random.getrandbits(16)
        self._sequence = 0
        self._unread = b""
        self._console = ConsoleText()
        self._round_trip_s = 0.05
        self._failure: MoteError | None = None
        self._resets = 0
        self._is_halted = False
        try:
            self.status: dict[str, Any] = self.request("?")
            if not (any_build and self.status.get("link") == firmware.module("link").LINK_VERSION):
                self._check_version()
        except BaseException:
            self._serial.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def port(self) -> str:
        return self._board_port.name

    def request(self, command: str) -> Any:
        """Apply one command exactly once, and return its decoded reply."""
        if self._failure:
            raise self._failure
        data = command.encode("ascii")
        reply = b""
        try:
            for at in range(0, len(data), _PAYLOAD_BYTES):
                flag = b"+" if at + _PAYLOAD_BYTES < len(data) else b"."
                reply = self._transact(flag + data[at : at + _PAYLOAD_BYTES])
        except OSError:
            raise self._fail("the board was unplugged or lost power. Check its cable") from None
        if reply.startswith(b"?"):
            raise FirmwareCrash(
                f"{self.port}: the firmware failed on `{command[:30]}`: {reply[1:].decode()}"
            )
        return json.loads(reply)

    def exchange(self, commands: Sequence[str]) -> list[Any]:
        for command in commands:
            if command[0] == "C":
                self._require(command)
        self._is_halted = True
        return [None if c[0] == "C" else self.request(c) for c in commands]

    def _require(self, command: str) -> None:
        """A selector's code comes only by `flash`."""
        name, _, path = json.loads(command[2:])
        if self.status["node"].get("selector") != name:
            raise InputError(
                f"{self.port}: the board does not hold the score that {path} has now. Run "
                "`motetrack flash` with the same tracker.selector"
            )

    def halt(self) -> None:
        """Silence the board's mote until the next N, which closing the link sends."""
        self._is_halted = True
        self.request("H")

    def close(self) -> None:
        try:
            if self._is_halted and not self._failure:
                self.request("N 0")  # back to being a mote of its own site
        except MoteError:
            pass
        finally:
            self._serial.close()

    def _transact(self, payload: bytes) -> bytes:
        name = b"%b%04x" % (self._session, self._sequence)
        greeting = self._sequence == 0
        began = time.monotonic()
        wait_s = _HANDSHAKE_RETRY_S if greeting else max(_LEAST_RETRY_S, 4 * self._round_trip_s)
        for attempt in range(1 << 16):
            allowed_s = _HANDSHAKE_S + _SELF_TEST_S * self._console.self_tests
            deadline = began + (allowed_s if greeting else _SILENCE_S) * self._patience
            if time.monotonic() > deadline or self._console.is_crash_loop:
                break
            try:
                if greeting:
                    self._rouse(attempt)
                # The first line end clears any half line; a REPL needs the CR.
                self._serial.write(b"\n" + sealed(b"#>" + name + payload) + b"\r")
                reply = self._await(name, time.monotonic() + wait_s)
            except OSError:
                if not greeting:  # the board has lost the session too
                    raise
                self._serial.close()  # while it is held, the name cannot be given out again
                self._unread = b""
                time.sleep(_REOPEN_RETRY_S)
                self._serial = reopen_port(self._board_port, deadline)
                continue
            if reply is not None:
                if attempt == 0 and not greeting:
                    self._round_trip_s += (time.monotonic() - began - self._round_trip_s) / 8
                self._sequence = self._sequence % 0xFFFF + 1
                return reply
            self.resends += 1
            wait_s = wait_s if greeting else min(2 * wait_s, 1.0)
        raise self._fail(self._why_silent(greeting) + self._last_words())

    def _await(self, name: bytes, deadline: float) -> bytes | None:
        while True:
            while b"\n" in self._unread:
                line, self._unread = self._unread.split(b"\n", 1)
                found = _REPLY.search(line.rstrip(b"\r"))
                if not found or int(found[5], 16) != zlib.crc32(found[1]):
                    if line.strip() and b"#<" not in line:
                        self._console.hear(line.decode(errors="replace"))
                elif found[2] == name and found[3] == b"!":
                    raise self._fail(
                        f"the board rebooted. Check its power, and run again{self._last_words()}"
                    )
                elif found[2] == name:
                    return found[4]
            if time.monotonic() > deadline:
                return None
            self._unread = self._unread[-65536:] + self._serial.read(self._serial.in_waiting or 1)

    def _rouse(self, attempt: int) -> None:
        """At the REPL our lines are comments. A soft reset there runs main.py."""
        if self._unread.endswith(b">>> "):
            if self._resets == 2:
                raise self._fail(
                    "the board is at the MicroPython prompt, and no firmware starts. "
                    f"Run `motetrack flash`{self._last_words()}"
                )
            self._resets += 1
            self._unread = b""
            self._serial.write(_SOFT_RESET)
        elif attempt % 8 == 4:
            self._serial.write(_LEAVE_RAW_REPL)

    def _why_silent(self, greeting: bool) -> str:
        if self._console.is_crash_loop:
            return "the firmware keeps crashing"
        if self._console.crash:
            return "the firmware crashed"
        if greeting:
            return (
                "no answer. A board that is asleep cannot hear: press its reset button as the "
                "command starts. If it has no firmware yet, run `motetrack "
                "flash`"
            )
        return "the board stopped answering. Check its cable and power, and reset it"

    def _last_words(self) -> str:
        if crash := self._console.crash:
            return ". The cause:\n  " + with_full_names("\n  ".join(crash))
        return ". It last said:\n  " + "\n  ".join(said) if (said := self._console.last) else ""

    def _check_version(self) -> None:
        ours = firmware.module("").VERSION, source_id()
        theirs = self.status.get("version"), self.status.get("build", {}).get("source")
        if theirs != ours:
            raise self._fail(
                f"the board has firmware {theirs[0]} ({theirs[1]}), but this is motetrack "
                f"{ours[0]} ({ours[1]}). Run `motetrack flash`"
            )

    def _fail(self, message: str) -> MoteError:
        self._failure = MoteError(f"{self.port}: {message}")
        return self._failure
