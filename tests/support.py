"""Helpers that several test files share."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from motetrack import load
from motetrack.provision import provision
from motetrack.provision.mote_settings import start_of
from motetrack.reference import tracker
from motetrack.runs.running import emulate
from motetrack_hil import firmware, runtimes
from motetrack_hil.runtimes import RuntimeName

ROOT = Path(__file__).parents[1]
RECORDINGS = ROOT.parent / "shared" / "recordings"
SEEDS = range(20)
# An ESP32 was seen to wander by 0.02%, so these are harsher.
WANDERING = {
    "clock_drift": 0.01,
    "clock_wander": 0.001,
    "temperature_step": {"at": 25.0, "drift": 0.003},
}

needs_recordings = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason="../shared/recordings is absent; it is other people's data"
)
QEMU_ELF = Path(os.environ.get("MOTETRACK_QEMU_ELF", ""))
needs_qemu = pytest.mark.skipif(
    not QEMU_ELF.name, reason="set MOTETRACK_QEMU_ELF to MicroPython's firmware.elf for MPS2_AN385"
)
needs_micropython = pytest.mark.skipif(
    not runtimes.unix_micropython(), reason="no MicroPython for this platform"
)


def sweep(*values, marks=()):
    """A case that only `make sweep` runs. Each test has a short case beside it."""
    return pytest.param(*values, marks=[pytest.mark.sweep, *marks])


def known_defect(rate):
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=rate)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def scenario(name="rsns", seed=0, **overrides):
    """Overrides are dotted keys with __ for the dot."""
    return load(name, seed=seed, overrides={k.replace("__", "."): v for k, v in overrides.items()})


def outcome(name="rsns", seed=0, **overrides):
    result = emulate(scenario(name, seed, **overrides))
    assert result.stopped is None
    return result


def free_running_errors(loaded):
    settings = loaded.settings
    snapshots = loaded.duration_ms // settings.period_ms
    estimates = tracker.track(
        start_of(loaded),
        loaded.site.sensors,
        loaded.readings.sense,
        snapshots=snapshots,
        period=settings.period,
        accel_sigma=settings.tracker.accel_sigma,
        selector=settings.tracker.selector,
        active=settings.tracker.active,
        use_prior=settings.tracker.prior,
    )
    positions = np.array([estimate.mean[:2] for estimate, _ in estimates])
    truth = loaded.truth.at(settings.period * np.arange(1, snapshots + 1))
    return np.linalg.norm(positions - truth, axis=1)


def mote_config(loaded, node=0):
    provided = provision(loaded)
    return firmware.module("config").Config(provided.shared | provided.per_node[node])


def run_micropython(runtime, code, heap_kb=16384, firmware_dir=firmware.FIRMWARE_DIR):
    command = runtimes.interpreter_command(RuntimeName(runtime), code, heap_kb, firmware_dir)
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def mutated_firmware(folder, module, old, new):
    """A copy of the firmware with one fault planted in it."""
    copy = Path(shutil.copytree(firmware.FIRMWARE_DIR, folder / "firmware"))
    path = firmware.paths(copy)[module]
    source = path.read_text()
    assert source.count(old) == 1, f"{old!r} should occur once in {module}.py"
    path.write_text(source.replace(old, new))
    return copy


SITE_TOML = """\
format = 1
period = 0.5

[sensor]
kinds = ["range"]
range_sigma = 0.1

[tracker]
active = 3
accel_sigma = 0.3
start = [2.0, 3.0, 0.5, 0.25]
"""
SITE_NODES = {"gate": (0.0, 0.0), "barn": (20.5, 0.0), "well": (20.5, 15.25), "oak": (0.0, 15.25)}


def walker(time):
    return np.array([2 + 0.5 * time, 3 + 0.25 * time])


def write_site(folder, toml=SITE_TOML, nodes=SITE_NODES):
    """A small recording, with noiseless ranges to a walker."""
    folder.mkdir(parents=True, exist_ok=True)
    times = np.arange(1, 41) * 0.5
    tables = {
        "nodes": ["node,x,y"] + [f"{name},{x},{y}" for name, (x, y) in nodes.items()],
        "truth": ["time,x,y"] + [f"{t},{walker(t)[0]},{walker(t)[1]}" for t in times],
        "measurements": ["time,node,kind,value"]
        + [
            f"{t},{name},range,{np.linalg.norm(walker(t) - place):.3f}"
            for t in times
            for name, place in nodes.items()
        ],
    }
    (folder / "scenario.toml").write_text(toml, encoding="utf-8")
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def wait_until(condition, seconds=30, every_s=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every_s)


def read_until(port, ending, seconds=30):
    seen = bytearray()
    wait_until(lambda: seen.extend(port.read(4096)) or ending in seen, seconds)
    return bytes(seen)


def mpremote(board, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", board.port, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()
