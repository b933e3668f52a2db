"""What a flashed board must do. Run: pytest --pyargs motetrack.acceptance [--mote-port PORT] -rP

Timing and free heap are printed for the record; only whether the clock runs is asserted.
"""

import time

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.link import Link

from .runs.running import emulate
from .scenario import load

_LEAST_FREE_HEAP = 8192


def test_it_booted_cleanly_on_its_best_kernels(mote: Link) -> None:
    build = mote.status["build"]
    assert mote.status["crash"] == ""
    assert build["kernels"] == ("viper" if build["arch"] else "bytecode")


def test_its_kernels_give_the_hosts_bits(mote: Link) -> None:
    checksum, microseconds = mote.request("X 100")
    print(f"{microseconds / 100:.0f} us per self-test case on {mote.status['build']['kernels']}")
    assert checksum == firmware.module("selftest").SelfTest().run(100)


def test_its_clock_counts_milliseconds(mote: Link) -> None:
    times = [time.monotonic()]
    first = mote.request("P")[0]
    times.append(time.monotonic())
    time.sleep(0.5)
    times.append(time.monotonic())
    counted_s = firmware.module("ticks").since(mote.request("P")[0], first) / 1000
    times.append(time.monotonic())
    assert 0.98 * (times[2] - times[1]) <= counted_s <= 1.02 * (times[3] - times[0])


def test_it_tracks_in_lock_step_exactly_as_an_emulated_mote(mote: Link) -> None:
    scenario = load("desk", overrides={"duration": 5.0})
    emulated = emulate(scenario, "cpython")
    leader = emulated.estimates[0].leader
    mixed = emulate(scenario, "cpython", tolerance=0.05, boards={leader: mote})
    assert mixed.stopped is None
    assert mixed.comparison and mixed.comparison.passed
    assert np.array_equal(mixed.state, emulated.state)


def test_its_heap_has_room_and_stays_flat(mote: Link) -> None:
    mote.request("N 0")
    free = []
    for _ in range(6):
        for _ in range(20):
            mote.request("P 1000000 20000 -60000")
        free.append(mote.request("?")["free_heap"])
    print(f"{min(free):,} bytes of heap free")
    assert min(free) >= _LEAST_FREE_HEAP
    assert max(free[3:]) >= min(free[1:3]) - 512
