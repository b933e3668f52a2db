"""Runs on MicroPython: make the Unix port look like a freshly reset ESP32, and start main.py."""

import os
import sys

import chip_bus
import chip_cpu
import chip_gpio
import chip_memory
import chip_network
import chip_time
import chip_wires
import vfs


def power_on(
    folder: str,
    bus_port: str,
    ticks_start_ms: str,
    skip_main: str,
    chip: str,
    sleep_drift: str,
    adc_mv: str,
) -> None:
    chip_cpu.set_prices(os.getenv("CHIP_PRICES_NS") or "")
    chip_gpio.Wiring.chip = chip
    chip_gpio.Wiring.adc_mv = int(adc_mv)
    chip_time.sleep_drift[0] = float(sleep_drift)
    chip_time.start_at(int(ticks_start_ms))
    names = ("bluetooth", "espnow", "gc", "machine", "network", "time")
    stand_ins = {name: __import__("chip_" + name) for name in names}
    sys.modules.update(stand_ins)
    sys.modules["esp32"] = chip_memory
    chip_memory.heaps.power_on(os.getenv("CHIP_MEMORY_FILE") or "")
    chip_network.failing[:] = (os.getenv("CHIP_WIFI_FAILURES") or "").split()
    vfs.umount("/")
    # The board sees nothing else of the host's files.
    vfs.mount(vfs.VfsPosix(folder), "/")  # type: ignore[attr-defined]  # only the Unix port has it
    sys.path[:] = ["", "/lib"]
    os.chdir("/")
    chip_bus.connect(int(bus_port))
    if wires_port := os.getenv("CHIP_WIRES_PORT"):
        chip_wires.connect(int(wires_port))
    if skip_main == "0" and "main.py" in os.listdir():
        with open("main.py") as file:
            source = file.read()
        try:
            chip_cpu.slow_the_firmware()
            chip_memory.follow_the_ballast()
            exec(source, {"__name__": "__main__"})
        except BaseException as error:
            sys.print_exception(error)


power_on(*sys.argv[1:])
