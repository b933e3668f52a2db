"""The emulator's speed and memory, each measured on a whole command, start-up included."""

import math
import os
import subprocess
import sys
import time

from motetrack_hil.errors import MoteError

_RSNS_MOTES, _RSNS_SIDE_M, _RSNS_DURATION_S = 50, 1000, 50


def measure(motes: int) -> dict[str, float]:
    """`rsns` at its own density. Every mote can sense the target, so each follows the track."""
    side_m = _RSNS_SIDE_M * math.sqrt(motes / _RSNS_MOTES)
    settings = {"field.nodes": motes, "field.width": side_m, "field.height": side_m}
    command = [
        sys.executable,
        "-m",
        "motetrack",
        "run",
        "rsns",
        *(f"--set={k}={v}" for k, v in settings.items()),
    ]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise MoteError(f"the run with {motes} motes failed")
    return {
        "seconds": seconds,
        "times_real_time": _RSNS_DURATION_S / seconds,
        "largest_process_mb": usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10)),
    }
