"""What surrounds the interpreter on a real board: the UART, the reset line and the watchdog.

A thread joins the pty that users open to the pty of a MicroPython process. The stand-ins in chip/
tell it of sleep, resets and frames through a UDP socket on loopback.
"""

import contextlib
import fcntl
import json
import os
import pty
import random
import select
import signal
import socket
import struct
import subprocess
import tempfile
import termios
import threading
import time
import tty
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..boards import Cpu, Memory
from ..errors import InputError
from ..runtimes import unix_micropython
from . import heaps
from .air import VirtualAir, now_us
from .repl import ReplOutput
from .speed import flashed_cpu, prices_ns
from .transmitter import Transmitter
from .usb import VirtualUsb
from .wires import Peripheral, Wires

_CHIP_DIR = Path(__file__).parent / "chip"
_UART_BUFFER_BYTES = 259
_HOST_HEAP_KB = 768  # chip_memory.py decides when the chip's is full
_POWER_ON, _BY_SOFTWARE, _BY_WATCHDOG, _SOFT = 1, 2, 3, 5  # as `machine.reset_cause` has them
# As many lines as a chip's ROM and boot loader print.
_ROM_BANNER = (
    b"rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n" + b"load:0x3fff\r\n" * 12
)
_LOUDEST_DBM = {"esp32c3": 8.5}  # as on many cheap boards, which nobody hears above that


@dataclass
class Quirks:
    """These can be changed while the board runs."""

    reboots_on_open: bool = False
    deaf_after_boot_s: float = 0.0
    bad_lines: float = 0.0  # the chance each of dropping, corrupting and doubling a link line
    frozen: bool = False
    ticks_start_ms: int = 0
    memory: Memory | None = None  # in place of the flashed board's; from the next boot
    wifi_failures: tuple[str, ...] = ()  # as in chip_network.py; likewise
    chip: str = "esp32"  # which pins there are
    loudest_dbm: float | None = None  # at which it is heard, in place of its chip's
    cpu: Cpu | None = None  # in place of the flashed board's; from the next boot
    cpu_slowdown: float = 1.0  # steps and collections take this times their price; likewise
    sleep_drift: float = 0.0  # the share by which its clock runs fast in sleep; likewise
    adc_mv: int = 0  # on every analogue pin; likewise
    boot_noise: bytes = b""  # what the serial line picks up as the board starts
    usb_away_s: float = 0.3  # with native USB: how long a reset takes the port away
    usb_renames: bool = False  # and whether it comes back under another name


class VirtualBoard:
    def __init__(
        self,
        folder: Path,
        air: VirtualAir | None = None,
        quirks: Quirks | None = None,
        usb: VirtualUsb | None = None,
        sensor: Peripheral | None = None,
    ) -> None:
        """`folder` is the board's file system. With `usb` it has native USB, and no bridge chip."""
        if not unix_micropython():
            raise InputError(
                "virtual boards need MicroPython's Unix port: put `micropython` on PATH"
            )
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder.resolve()
        self.quirks = quirks or Quirks()
        self.air = air or VirtualAir()
        self.boots = self.sleeps = self.spoiled_lines = self.overrun_bytes = 0
        self.watchdog_s = 0.0
        self._reset_cause = _POWER_ON
        self._dice = random.Random(len(self.air.stations))
        self._deaf_until = self._fed_at = 0.0
        self._repl = ReplOutput()
        self._hiding_banner = False
        self._half_lines = {True: b"", False: b""}
        self._chip_address: tuple[str, int] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._bus = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._bus.bind(("127.0.0.1", 0))
        self._bus.setblocking(False)
        self.transmitter = Transmitter(self.air, self)

        self._scratch = tempfile.TemporaryDirectory()
        self.sensor = sensor
        self._wires = Wires(sensor) if sensor else None
        self._usb = usb
        self._usb_socket = usb.free_socket() if usb else 0
        self.port = ""
        self._outside = self._make_port()
        self._inside, self._console = pty.openpty()
        self.air.stations.append(self)
        self._wants_reset = threading.Event()
        self._unplugged = threading.Event()
        self._boot()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def reset(self, cause: int = _POWER_ON) -> None:
        """By its button, which an ESP32 takes for a power cut."""
        self._reset_cause = cause
        self._wants_reset.set()

    def unplug(self) -> None:
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self._power_off()
            self._bus.close()
            self._scratch.cleanup()
            if self._wires:
                self._wires.cut()
            self._remove_port()
            for descriptor in (self._inside, self._console):
                os.close(descriptor)

    def hear(self, packet: bytes) -> None:
        if address := self._chip_address:
            with contextlib.suppress(OSError):
                self._bus.sendto(packet, address)

    def _make_port(self) -> int:
        outside, user_end = pty.openpty()
        name = os.ttyname(user_end)
        tty.setraw(user_end)
        os.close(user_end)  # so that a hang-up tells whether a user has the port open
        os.set_blocking(outside, False)
        if self._usb:
            name = self._usb.attach(self._usb_socket, name, self.port * self.quirks.usb_renames)
        self.port = name
        return outside

    def _remove_port(self) -> None:
        if self._usb:
            self._usb.detach(self._usb_socket)
        os.close(self._outside)

    def _boot(self, soft: bool = False) -> None:
        """A soft reset from the raw REPL skips main.py and returns there, as mpremote expects."""
        self._power_off()
        if self._usb and self.boots and not soft:
            self._remove_port()
            self._unplugged.wait(self.quirks.usb_away_s)
            self._outside = self._make_port()
        self.boots += 1
        self._hiding_banner = soft and self._repl.is_raw
        if not soft:
            self.watchdog_s = 0
            self._deaf_until = time.monotonic() + self.quirks.deaf_after_boot_s
        self._to_user(b"MPY: soft reboot\r\n" if soft else _ROM_BANNER)
        tty.setraw(self._console)
        mode = termios.tcgetattr(self._console)
        mode[tty.LFLAG] |= termios.ISIG | termios.NOFLSH
        for unwanted in (termios.VQUIT, termios.VSUSP):
            mode[tty.CC][unwanted] = b"\0"
        termios.tcsetattr(self._console, termios.TCSANOW, mode)
        self._start(_SOFT if soft else self._reset_cause, skips_main=self._hiding_banner)

    def _start(self, reset_cause: int, skips_main: bool) -> None:
        self._repl = ReplOutput()
        settings = (
            self.folder,
            self._bus.getsockname()[1],
            self.quirks.ticks_start_ms,
            int(skips_main),
            self.quirks.chip,
            self.quirks.sleep_drift,
            self.quirks.adc_mv,
        )
        prices = prices_ns(self.quirks.cpu or flashed_cpu(self.folder), self.quirks.cpu_slowdown)
        memory_file = Path(self._scratch.name, "memory.json")
        chip = heaps.described(self.folder, self.quirks.chip, self.quirks.memory)
        memory_file.write_text(json.dumps(chip), encoding="utf-8")
        self.transmitter.loudest_dbm = self.quirks.loudest_dbm or _LOUDEST_DBM.get(chip["name"], 20)
        environment = {
            "CHIP_MEMORY_FILE": str(memory_file),
            "CHIP_WIFI_FAILURES": " ".join(self.quirks.wifi_failures),
            "HOME": str(self.folder / "nowhere"),  # no REPL history file
            "CHIP_PRICES_NS": prices,  # the Unix port dies of an argument over 255 bytes
            "CHIP_RESET_CAUSE": str(reset_cause),
            "CHIP_WIRES_PORT": str(self._wires.port) if self._wires else "",
        }
        # Opening the pty from the new session makes it the controlling terminal, for Ctrl-C.
        shell = ["sh", "-c", 'exec "$@" <"$0"', os.ttyname(self._console)]
        interpreter = [*unix_micropython(), "-X", f"heapsize={_HOST_HEAP_KB}k", "-i"]
        self._process = subprocess.Popen(
            [*shell, *interpreter, str(_CHIP_DIR / "power_on.py"), *map(str, settings)],
            stdout=self._console,
            stderr=self._console,
            env=os.environ | environment,
            start_new_session=True,
        )

    def _power_off(self) -> None:
        self._chip_address = None
        self.transmitter.stop(now_us())
        if self._process:
            self._process.kill()
            self._process.wait()

    def _serve(self) -> None:
        was_open = False
        while not self._unplugged.is_set():
            outside = select.poll()  # a reset may have replaced the port
            outside.register(self._outside, select.POLLIN)
            is_open = not any(events & select.POLLHUP for _, events in outside.poll(0))
            if is_open and not was_open and self.quirks.reboots_on_open:
                self.reset()
            was_open = is_open
            # Input waits in the pty until the interpreter is there to take it.
            listening = [self._outside] * (
                is_open and self._chip_address is not None and not self._hiding_banner
            )
            sources = [self._inside, self._bus.fileno(), *listening]
            ready = select.select(sources, [], [], self.transmitter.idle_s(0.02))[0]
            if self._inside in ready:
                self._from_chip(os.read(self._inside, 4096), is_open)
            heard_until_us = now_us()
            with contextlib.suppress(BlockingIOError):
                while True:
                    self._obey(*self._bus.recvfrom(2048))
            self.transmitter.advance(heard_until_us)
            starved = 0 < self.watchdog_s < time.monotonic() - self._fed_at
            assert self._process
            if self._wants_reset.is_set() or starved:
                self._wants_reset.clear()
                self._reset_cause = _BY_WATCHDOG if starved else self._reset_cause
                self._boot()
            elif self._process.poll() is not None and self._inside not in ready:
                self._restart(self._process.returncode)
            elif self._outside in ready:
                with contextlib.suppress(OSError):  # the user has just closed the port
                    self._from_user(os.read(self._outside, 4096))

    def _restart(self, exit_status: int) -> None:
        if exit_status != -signal.SIGINT:
            self._boot(soft=exit_status >= 0)
            return
        # A Ctrl-C between two programs kills the Unix port. A chip stays at its prompt and reads
        # what follows, so the console keeps its input.
        self._power_off()
        self._start(self._reset_cause, skips_main=True)

    def _obey(self, message: bytes, address: tuple[str, int]) -> None:
        kind, body = message[:1], message[1:]
        if kind == b"H":
            self._chip_address = address
            os.write(self._inside, self.quirks.boot_noise)
        elif kind in b"FCD":
            at_us, body = int.from_bytes(body[:8], "little"), body[8:]
            if kind == b"F":
                self.transmitter.queue(at_us, body)
            elif kind == b"C":
                self.transmitter.tune(at_us, channel=body[0], power_dbm=body[1])
            else:
                self.transmitter.stop(at_us)
        elif kind == b"S":
            self.sleeps += 1
            self._deaf_until = time.monotonic() + int(body) / 1000
        elif kind == b"W":
            self.watchdog_s, self._fed_at = int(body) / 1000, time.monotonic()
        elif kind == b"R":
            self.reset(_BY_SOFTWARE)

    def _from_user(self, data: bytes) -> None:
        if self.quirks.frozen or time.monotonic() < self._deaf_until:
            return
        data = self._spoil(data, inbound=True)
        waiting = struct.unpack("i", fcntl.ioctl(self._console, termios.FIONREAD, bytes(4)))[0]
        # The REPL reads as fast as a UART delivers, so only a running program can fall behind.
        room = len(data) if self._repl.is_raw else max(0, _UART_BUFFER_BYTES - waiting)
        self.overrun_bytes += max(0, len(data) - room)
        os.write(self._inside, data[:room] + b"\x03" * (b"\x03" in data[room:]))

    def _from_chip(self, data: bytes, is_open: bool) -> None:
        data = self._repl.translate(data)
        if self._hiding_banner:
            if self._repl.is_at_friendly_prompt:
                self._hiding_banner = False
                os.write(self._inside, b"\x01")
            return
        if is_open and not self.quirks.frozen:
            self._to_user(self._spoil(data, inbound=False))

    def _to_user(self, data: bytes) -> None:
        with contextlib.suppress(OSError):  # a UART does not wait for a reader
            os.write(self._outside, data)

    def _spoil(self, data: bytes, inbound: bool) -> bytes:
        if not self.quirks.bad_lines:
            return data
        end = b"\r" if inbound else b"\n"
        *lines, self._half_lines[inbound] = (self._half_lines[inbound] + data).split(end)
        passed = b""
        for line in lines:
            fate = int(self._dice.random() / self.quirks.bad_lines) if line else 3
            self.spoiled_lines += fate < 3
            if fate == 1:
                at = self._dice.randrange(len(line))
                line = line[:at] + bytes([self._dice.randrange(32, 127)]) + line[at + 1 :]
            passed += (line + end) * {0: 0, 2: 2}.get(fate, 1)
        return passed
