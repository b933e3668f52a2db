"""A round in which the seats change hands, searched over every pattern of lost frames."""

import pytest

from motetrack.emulator.log import Log
from motetrack.emulator.network import Network
from motetrack.evaluation import lapses
from motetrack.provision import provision
from motetrack.runs.cases import Case
from motetrack.runs.running import emulate
from motetrack_hil import firmware, frames, runtimes
from motetrack_hil.frames import Kind
from motetrack_hil.records import Status
from support import mutated_firmware, outcome, sweep

ROSTERS = {Kind.ANNOUNCE, Kind.COMMIT}
EVERY_KIND = {Kind.SHARE, Kind.BID, *ROSTERS}
NO_STAND_BY = ("follower", "return follower.track.leader == follower.config.node", "return False")


def relay_race(motes, duration=2.0):
    """The target is among motes 1 and 2 at the first snapshot, and among the rest at the second."""
    places = {"1": [-5.0, 0.0], "2": [0.0, 6.0], "3": [20.0, 5.0], "4": [26.0, 0.0]}
    settings = {
        "format": 1,
        "period": 1.0,
        "duration": duration,
        "target": {"start": [-20.0, 0.0], "speed": 20.0},
        "sensor": {"kinds": ["bearing"], "bearing_sigma_deg": 1.0},
        "tracker": {"active": 2, "selector": "nearest", "filter": "ekf", "start": "truth"},
    }
    return Case(settings, dict(list(places.items())[:motes])).load()


def play(site, provided, runtime, kinds, fates):
    """`fates` says which of the first round's deliveries are lost. It grows by those that it
    does not name, which arrive."""
    log, used = Log(provided), 0
    network = Network(site, provided, runtime, [log])
    deliveries = network.air.deliveries

    def lossy(sent):
        nonlocal used
        kind = frames.header(sent.frame).kind
        for node, frame in deliveries(sent):
            is_read = kind in ROSTERS or node < 2  # a follower reads nothing else
            if sent.start_ms < 1900 and kind in kinds and is_read:
                fates.extend([False] * (used + 1 - len(fates)))
                used += 1
                if fates[used - 1]:
                    continue
            yield node, frame

    network.air.deliveries = lossy
    network.boot()
    network.run_until(2900)
    return log


def every_pattern(motes, kinds, firmware_dir=firmware.FIRMWARE_DIR):
    """Depth first, since which frames are sent depends on which were lost."""
    site, fates = relay_race(motes), []
    provided = provision(site)
    runtime = runtimes.start(runtimes.RuntimeName.CPYTHON, motes, firmware_dir)
    try:
        while True:
            yield play(site, provided, runtime, kinds, fates)
            while fates and fates[-1]:
                fates.pop()
            if not fates:
                return
            fates[-1] = True
    finally:
        runtime.close()


def goes_on(log):
    return [(s.track, round(s.time_ms / 1000), s.status < Status.LOST) for s in log.snapshots] == [
        (1, 1, True),
        (1, 2, True),
    ]


@pytest.mark.parametrize(
    ("motes", "kinds"),
    [(3, EVERY_KIND), (4, {Kind.BID, Kind.COMMIT})],
    ids=["three motes", "four motes, from the bids on"],
)
def test_no_pattern_of_lost_frames_drops_the_track(motes, kinds):
    held, leaders = [], set()
    for log in every_pattern(motes, kinds):
        held.append(goes_on(log))
        leaders.add(log.snapshots[-1].leader)
    print(f"{sum(held)} of {len(held)} patterns")
    assert all(held) and len(held) > 50
    assert 0 in leaders and len(leaders) > 1  # it is handed over in some, and kept in others


def test_the_search_finds_the_fault_of_a_leader_that_lets_go_at_once(tmp_path):
    planted = mutated_firmware(tmp_path, *NO_STAND_BY)
    assert not all(map(goes_on, every_pattern(4, {Kind.BID, Kind.COMMIT}, planted)))


def test_compare_finds_it_too(tmp_path):
    planted = mutated_firmware(tmp_path, *NO_STAND_BY)
    site = relay_race(4, 6.0)
    assert emulate(site, "cpython", tolerance=0.05).comparison.passed
    found = emulate(site, "cpython", tolerance=0.05, firmware_dir=planted).comparison
    assert found.first_failure.quantity == "frame"  # the successor's share, which it ignores


@pytest.mark.parametrize(
    ("loss", "seeds"),
    [(0.3, range(2)), *(sweep(loss, range(5000, 5200)) for loss in (0.1, 0.2, 0.3))],
)
def test_three_targets_are_held_or_reported_lost(loss, seeds):
    silent = []
    for seed in seeds:
        run = outcome("trio", seed, radio__loss=loss, duration=40.0)
        shares = [target["tracked_share"] for target in run.summary["targets"].values()]
        is_told = min(shares) == 1 or run.summary["tracks_lost"]
        if not is_told or any(lapses.silent_ends(run.scenario, run.log, run.elapsed_ms)):
            silent.append(seed)
    assert silent == []
