"""Every fault at once, drawn from a seed; and a long life in a small heap."""

import json
from collections import Counter

import numpy as np
import pytest

from motetrack import load
from motetrack.provision import provision
from motetrack.runs import buildings, chaos
from motetrack.runs.running import emulate
from network import known_failures
from support import SITE_TOML, known_defect, mutated_firmware, run_micropython, write_site


def cases(seeds, runtime=None, is_sweep=False):
    """One for each seed that is known to fail, and one for all the others."""
    marks = [pytest.mark.sweep] * is_sweep
    on = f"{runtime or 'default'}{'-sweep' * is_sweep}"
    sound = [seed for seed in seeds if seed not in known_failures.FAILING]
    yield pytest.param(sound, runtime, marks=marks, id=f"{seeds[0]}..{seeds[-1]}-{on}")
    for seed in sorted({*seeds} - {*sound}):
        defect = known_defect(known_failures.reason_of(seed))
        yield pytest.param([seed], runtime, marks=[*marks, defect], id=f"{seed}-{on}")


@pytest.mark.parametrize(
    ("seeds", "runtime"),
    [
        *cases(range(15)),
        *cases(range(30, 33), "micropython32"),
        *(
            case
            for first in range(0, known_failures.SEEDS, 250)
            for case in cases(range(first, first + 250), is_sweep=True)
        ),
        *cases(range(1000, 1100), "micropython32", is_sweep=True),
    ],
)
def test_the_invariants_hold(seeds, runtime):
    failures = {seed: failure for seed in seeds if (failure := chaos.failure_of(seed, runtime))}
    if new := [
        f for seed, f in failures.items() if not f.startswith(known_failures.kinds_of(seed))
    ]:
        pytest.fail("\n".join(new))  # no AssertionError, so a known defect does not excuse it
    assert failures == {}


def test_a_failing_site_is_written_smaller_and_fails_in_the_same_way(cli, tmp_path):
    seed = 1256  # a known failure, and one of the quickest to run
    status, output, errors = cli("chaos", "--seed", seed, "--out", tmp_path)
    path = tmp_path / f"seed-{seed}" / "scenario.toml"
    assert status == 1 and "0 of 1 seeds" in output and str(path) in errors
    drawn, smaller = buildings.draw(seed).load(), load(path)
    before, after = (chaos.judge(site, None, by_truth=True) for site in (drawn, smaller))
    assert after and after.kind == before.kind
    assert smaller.duration_ms < drawn.duration_ms and len(smaller.site) <= len(drawn.site)
    assert smaller.settings.faults.model_fields_set < drawn.settings.faults.model_fields_set


def layout_of(places):
    if len(places) <= 8:
        return "room"
    length_m, width_m = np.ptp(places, axis=0)
    return "corridor" if width_m <= 4 and length_m > 30 else "floor" if width_m > 9 else None


def test_the_buildings_are_of_every_sort():
    layouts, counts = Counter(), Counter()
    for seed in range(100):
        case = buildings.draw(seed)
        settings, places = case.settings, np.array(list(case.nodes.values()))
        farthest_m = np.linalg.norm(places[:, None] - places, axis=2).max(axis=1)
        layouts[layout_of(places)] += 1
        counts["none hears all"] += farthest_m.min() > settings["radio"]["range"]
        counts["one-way links"] += "one_way_links" in settings["faults"]
        counts["cold"] += "start" not in settings["tracker"]
        counts[settings["tracker"]["filter"]] += 1
    assert {*layouts} == {"room", "corridor", "floor"} and min(layouts.values()) >= 20
    assert counts["none hears all"] >= 10 and counts["one-way links"] >= 30
    assert 60 <= counts["cold"] < 100
    assert counts["imm"] + counts["ekf"] == 100 and 35 <= counts["imm"] <= 65


def test_a_third_of_the_seeds_have_several_targets_with_and_without_labels():
    lineups = [chaos.draw(seed).lineup for seed in range(2, 36, 3)]
    assert {len(lineup) for lineup in lineups} == {2, 3, 4}
    assert {bool(lineup.labels) for lineup in lineups} == {True, False}


def test_a_mote_that_serves_two_targets_is_found(tmp_path):
    planted = mutated_firmware(tmp_path, "priority", "    return wins\n", "    return False\n")
    loaded = load("trio", overrides={"duration": 5.0})
    with pytest.raises(chaos.BrokenInvariant, match="serves two targets"):
        emulate(loaded, "cpython", observers=[chaos.Invariants(loaded)], firmware_dir=planted)


def test_a_broken_invariant_is_found_and_the_replay_is_printed(tmp_path, monkeypatch):
    planted = mutated_firmware(tmp_path, "replacement", "        taken |= 1 << best\n", "")
    monkeypatch.setattr(chaos, "emulate", lambda *a, **k: emulate(*a, **k, firmware_dir=planted))
    seed, failure = next((s, f) for s in range(30) if (f := chaos.failure_of(s, "cpython")))
    assert "active set is not valid" in failure
    assert failure.endswith(f"motetrack chaos --seed {seed} --runtime cpython")


# Three motes on a perfect radio, inside one interpreter: the emulator's pipe would take an hour.
SOAK = """
import json
from mote.config import Config
from mote.assembly import make_mote
since = lambda time, earlier: ((time - earlier + (1 << 28)) & 0x1FFFFFFF) - (1 << 28)
motes = [make_mote(Config(settings), 0) for settings in json.loads(%r)]
track = motes[0].participants[0].track
RANGES = (36056, 187417, 221882)
now = used = rounds = 0

def step():
    global now
    mote = motes[0]
    for other in motes:
        if since(other.wake_at, mote.wake_at) < 0:
            mote = other
    now = (now + max(0, since(mote.wake_at, now))) & 0x1FFFFFFF
    mote.on_timer(now)
    if mote.sensing:
        mote.on_scan(now, (0, RANGES[mote.config.node - 1] + mote.random.below(2000) - 1000, 0))
    if mote.send_size:
        now += 1
        for other in motes:
            if other is not mote and other.radio_on:
                other.on_frame(now, mote.frames.frame, mote.send_size)

def run_to(snapshot):
    while track.round < snapshot:
        goal = track.round + 100
        while track.round < goal:
            step()
        gc.collect()

run_to(100)
used = gc.mem_alloc()
run_to(%d)
print(gc.mem_alloc() - used, track.members, track.status)
"""


@pytest.mark.parametrize("snapshots", [1000, pytest.param(100_000, marks=pytest.mark.sweep)])
def test_the_heap_is_no_fuller_after_a_long_run(tmp_path, snapshots):
    nodes = {"gate": (0, 0), "barn": (20.5, 0), "well": (20.5, 15.25)}
    provided = provision(
        load(write_site(tmp_path, SITE_TOML.replace("0.5, 0.25", "0.0, 0.0"), nodes))
    )
    settings = json.dumps([provided.shared | own for own in provided.per_node])
    growth, members, status = run_micropython(
        "micropython32", SOAK % (settings, snapshots), heap_kb=4096
    ).split()
    assert (int(growth) <= 0, members, status) == (True, "3", "0"), growth
