"""Motes that sense something which they cannot place."""

import numpy as np
import pytest

from motetrack.evaluation import lapses
from motetrack.report.decoding import decode
from motetrack.runs.cases import Case
from motetrack.runs.running import emulate
from motetrack.serve.health import MoteHealth
from motetrack_hil.frames import Kind
from motetrack_hil.records import CheckedIn
from support import mutated_firmware, sweep

ROOM = {"1": [0, 0], "2": [10, 0], "3": [10, 8], "4": [0, 8], "5": [5, 0], "6": [5, 8]}
PARKED = {"start": [-4.0, 4.0], "speed": 0.0}  # motes 1 and 4 reach it
GONE = {"start": [4.0, 4.0], "speed": 0.0, "present": [0.0, 15.0]}
JOINT = {"serves": "all"}


def room(target, duration, seed=0, tracker=None, **more):
    settings = {
        "format": 1,
        "seed": seed,
        "period": 1.0,
        "duration": duration,
        "target": target,
        "sensor": {"kinds": ["range"], "range_sigma": 0.1, "reach": 8.0},
        "tracker": {"active": 4, "accel_sigma": 0.3, "max_speed": 2.0} | (tracker or {}),
    }
    return Case(settings | more, ROOM).load()


def busiest_share(run):
    spans = lapses.radio_spans_ms(run.log, run.elapsed_ms).values()
    return max(sum(off - on for on, off in own) for own in spans) / run.elapsed_ms


@pytest.mark.parametrize("seeds", [range(1), sweep(range(10))])
@pytest.mark.parametrize("tracker", [{}, JOINT], ids=["seats", "joint"])
@pytest.mark.parametrize(
    ("target", "faults", "named"), [(PARKED, {}, ["1", "4"]), (GONE, {"stuck": [2]}, ["2"])]
)
def test_their_radios_rest_and_they_are_named(target, faults, named, tracker, seeds):
    runs = [emulate(room(target, 900.0, seed, tracker, faults=faults)) for seed in seeds]
    print(f"the busiest radio is on for {max(map(busiest_share, runs)):.1%}")
    assert max(map(busiest_share, runs)) < 0.05
    for run in runs:
        assert [(f["cause"], f["nodes"]) for f in run.summary["diagnosis"]] == [
            ("cannot_place", named)
        ]


@pytest.mark.parametrize("seeds", [range(1), sweep(range(20))])
@pytest.mark.parametrize("tracker", [{}, JOINT], ids=["seats", "joint"])
@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_target_that_then_walks_in_is_found(is_stuck, tracker, seeds):
    pushes = [[300.0, 0.5, 0.0], [302.0, 0.0, 0.0], [308.0, -0.5, 0.0], [310.0, 0.0, 0.0]]
    target = PARKED | {"accelerations": pushes}
    faults = {"clock_drift": 0.01, "stuck": [1] * is_stuck}
    waits_s = []
    for seed in seeds:
        run = emulate(room(target, 330.0, seed, tracker, faults=faults))
        waits_s.append(run.time[run.error < 1].min(initial=np.inf) - 300)
    print(f"found within {max(waits_s):.1f} s of its first step")
    assert min(waits_s) > 0 and max(waits_s) < 15


@pytest.mark.parametrize("tracker", [{}, JOINT], ids=["seats", "joint"])
def test_boards_that_are_switched_on_one_by_one_find_a_tag_that_lies_still(tracker):
    deaths = [{"node": node, "at": 0.0, "reboot_at": 50.0 * node} for node in (1, 5, 6)]
    deaths += [{"node": node, "at": 0.0} for node in (2, 3, 4)]
    target = {"start": [4.0, 3.0], "speed": 0.0}
    run = emulate(room(target, 330.0, tracker=tracker, faults={"deaths": deaths}))
    assert 300 < run.time.min(initial=np.inf) < 325 and run.error[-1] < 0.5


def test_a_target_that_paces_along_the_edge_costs_less_and_less():
    waypoints = [[-6.0, 4.0], [-3.5, 4.0]] * 200
    pacing = {"motion": "waypoints", "start": [-4.0, 4.0], "speed": 0.5, "waypoints": waypoints}
    run = emulate(site := room(pacing, 600.0))
    assert 0.05 < lapses.idle_shares(site, run.log, run.elapsed_ms, 300.0).max() < 0.3


def test_chaos_finds_a_search_that_never_rests(tmp_path):
    planted = mutated_firmware(tmp_path, "watcher", "watcher.rests = 1\n", "watcher.rests = 0\n")
    run = emulate(site := room(PARKED, 150.0), "cpython", firmware_dir=planted)
    found = lapses.of_run(site, run.log, run.elapsed_ms)
    assert [lapse.kind for lapse in found] == [lapses.Kind.IDLE] * 2


def test_a_check_in_says_so_and_counts_forged_frames():
    def forge(network):
        if network.now_ms < 4000:
            network.inject(0, bytes([0x20 | Kind.HELLO, 0x80, *range(30)]))

    run = emulate(room(PARKED, 60.0, health={"interval": 10.0}), after_period=forge)
    shown = {}
    for message in decode(((sent.start_ms, sent.frame) for sent in run.log.transmissions), None):
        if message["kind"] == "CHECK_IN":
            report = CheckedIn(message["from"], *(message[name] for name in CheckedIn._fields[1:]))
            mote = MoteHealth(report).shown(run.scenario, "0" * 6, 0, 0)
            shown[report.sender] = mote["cannot_place"], mote["forged_frames"]
    assert shown == dict.fromkeys((2, 3, 5, 6), (False, 0)) | {1: (True, 3), 4: (True, 0)}
