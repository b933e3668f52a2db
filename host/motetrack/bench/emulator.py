"""The emulator's speed and memory, each measured on a whole command, start-up included."""

import math
import subprocess
import sys

from motetrack_hil.errors import MoteError

_RSNS_MOTES, _RSNS_SIDE_M, _RSNS_DURATION_S = 50, 1000, 50
# A process starts with its parent's peak memory, so the parent has to be a small one.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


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
    done = subprocess.run(
        [sys.executable, "-c", _METER, *command], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise MoteError(f"the run with {motes} motes failed:\n{done.stderr.strip()}")
    seconds, peak = map(float, done.stdout.split())
    return {
        "seconds": seconds,
        "times_real_time": _RSNS_DURATION_S / seconds,
        "largest_process_mb": peak / (1 << (20 if sys.platform == "darwin" else 10)),
    }
