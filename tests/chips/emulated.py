"""An ESP32 or ESP32-C3 on QEMU, behind a pty, running an official MicroPython image.

docs/design/memory.md says which files the environment must name.
"""

import os
import select
import socket
import subprocess
import threading
import tty
from pathlib import Path
from typing import NamedTuple

_FLASH_BYTES = 4 << 20
_FILES_OFFSET = 2 << 20  # where the official images' last partition ends
_SECTOR_BYTES = 4096


class Model(NamedTuple):
    machine: str
    image_offset: int
    variable: str


MODELS = {
    "esp32": Model("esp32", 0x1000, "MOTETRACK_ESP32"),
    "esp32-c3": Model("esp32c3", 0, "MOTETRACK_ESP32C3"),
}


def missing(board):
    """Why this chip cannot be emulated here, or ""."""
    prefix = MODELS[board].variable
    unset = [n for n in (f"{prefix}_QEMU", f"{prefix}_IMAGE") if not os.environ.get(n)]
    return f"set {' and '.join(unset)}, as docs/design/memory.md says" if unset else ""


class EmulatedChip:
    """`files` are in its flash when it starts. `air` is two UDP ports on loopback: its own, and
    another chip's. Without that it is attached to nothing."""

    def __init__(self, board, folder, files, number=1, air=None):
        self._model = MODELS[board]
        self._folder = Path(folder)
        self._air = air
        self._folder.mkdir(parents=True, exist_ok=True)
        image = Path(os.environ[f"{self._model.variable}_IMAGE"]).read_bytes()
        flash = (b"\xff" * self._model.image_offset + image).ljust(_FILES_OFFSET, b"\xff")
        (self._folder / "flash.bin").write_bytes(flash + _file_system(files))
        (self._folder / "efuse.bin").write_bytes(_efuses(self._model.machine, number))

        self.said = bytearray()
        self._pty, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self._pty, False)
        self.port = os.ttyname(self._far_end)
        self._uart, inside = socket.socketpair()
        self._process = subprocess.Popen(
            self._command(inside.fileno()),
            pass_fds=[inside.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        inside.close()
        self._cable = threading.Thread(target=self._carry, daemon=True)
        self._cable.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._cable.join()
        self._uart.close()
        os.close(self._pty)
        os.close(self._far_end)

    def _command(self, uart):
        chip = self._model.machine
        program = os.environ[f"{self._model.variable}_QEMU"]
        network = "hubport,hubid=0"
        if self._air:
            network = f"socket,localaddr=127.0.0.1:{self._air[0]},udp=127.0.0.1:{self._air[1]}"
        roms = os.environ.get("MOTETRACK_ESP32_ROMS")
        return [
            *(program, "-machine", f"{chip}-picsimlab", *(("-L", roms) if roms else ())),
            *("-display", "none", "-monitor", "none", "-icount", "shift=3,align=off,sleep=on"),
            *("-drive", f"if=mtd,format=raw,file={self._folder / 'flash.bin'}"),
            *("-drive", f"if=none,format=raw,id=fuses,file={self._folder / 'efuse.bin'}"),
            *("-global", f"driver=nvram.{chip}.efuse,property=drive,value=fuses"),
            *("-global", f"driver=timer.{chip}.timg,property=wdt_disable,value=true"),
            *("-chardev", f"socket,id=console,fd={uart}", "-serial", "chardev:console"),
            *("-nic", f"{network},model={chip}_wifi"),
        ]

    def _carry(self):
        while True:
            ready = select.select([self._pty, self._uart], [], [])[0]
            try:
                if self._pty in ready:
                    self._uart.sendall(os.read(self._pty, 4096))
                if self._uart in ready:
                    if not (heard := self._uart.recv(4096)):
                        return
                    self.said += heard
                    os.write(self._pty, heard)
            except BlockingIOError:
                pass  # a UART does not wait for a reader
            except ConnectionError:
                return


def _file_system(files):
    from littlefs import LittleFS

    sectors = (_FLASH_BYTES - _FILES_OFFSET) // _SECTOR_BYTES
    disk = LittleFS(block_size=_SECTOR_BYTES, block_count=sectors, disk_version=0x20000)
    for name, content in files.items():
        if "/" in name:
            disk.makedirs(name.rpartition("/")[0], exist_ok=True)
        with disk.open(name, "wb") as file:
            file.write(content)
    return bytes(disk.context.buffer)


def _efuses(chip, number):
    """A MAC address, low byte first, and revision 3, which the images require."""
    address = bytes([number, 0, 0, 0xC4, 0x0A, 0x24])
    if chip == "esp32c3":
        placed = {0x18: address, 0x26: b"\x0c", 0x40: b"\x01"}
    else:
        placed = {4: address + bytes([_crc8(address[::-1])]), 13: b"\x80", 22: b"\x10"}
    fuses = bytearray(1024 if chip == "esp32c3" else 124)
    for offset, field in placed.items():
        fuses[offset : offset + len(field)] = field
    return fuses


def _crc8(data):
    """Dallas's, bit by bit."""
    remainder = 0
    for bit in (byte >> place & 1 for byte in data for place in range(8)):
        remainder = remainder >> 1 ^ 0x8C * ((remainder ^ bit) & 1)
    return remainder
