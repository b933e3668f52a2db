"""Firmware against reference, and runtime against runtime."""

import numpy as np
import pytest

from motetrack.runs.running import emulate
from motetrack_hil import runtimes
from support import free_running_errors, mutated_firmware, needs_micropython, rms, scenario, sweep

WESTWARD = {
    "target__start": [300.0, 3.0],
    "target__heading_deg": 180.0,
    "target__speed": 20.0,
    "field__height": 150.0,  # a corridor, so that many motes look due west
    "duration": 30.0,
}


def assert_close_to_reference(loaded):
    result = emulate(loaded, tolerance=0.05)
    assert result.stopped is None
    assert result.comparison.passed, (
        f"seed {loaded.settings.seed}: {result.comparison.first_failure}"
    )
    assert result.comparison.rms_gap <= 0.01
    assert result.comparison.worst_gap <= 0.05
    assert len(result.time) == loaded.duration_ms // loaded.settings.period_ms
    return result


@pytest.mark.parametrize(
    ("speed", "seeds"),
    [
        (5.0, range(4)),
        *(pytest.param(v, range(60), marks=pytest.mark.sweep) for v in (5.0, 10.0, 20.0)),
    ],
)
def test_rsns_matches_the_reference_and_a_free_running_tracker(speed, seeds):
    scenarios = [scenario(seed=seed, target__speed=speed) for seed in seeds]
    results = [assert_close_to_reference(loaded) for loaded in scenarios]
    motes = rms([result.error for result in results])
    floats = rms([free_running_errors(loaded) for loaded in scenarios])
    print(
        f"{speed} m/s: motes {motes:.3f} m, float {floats:.3f} m, gap "
        f"{rms([r.comparison.rms_gap for r in results]):.3%} RMS, "
        f"{max(r.comparison.worst_gap for r in results):.3%} worst"
    )
    assert motes == pytest.approx(floats, rel=0.05)


@pytest.mark.parametrize("seeds", [range(10), sweep(range(30))])
def test_bearings_that_cross_180_degrees_cost_nothing(seeds):
    scenarios = [scenario(seed=seed, **WESTWARD) for seed in seeds]
    results = [assert_close_to_reference(loaded) for loaded in scenarios]
    bearings = [
        result.scenario.readings.sense(node, snapshot.time_ms)[0]
        for result in results
        for snapshot in result.estimates
        for node in snapshot.active
    ]
    assert min(bearings) < -3.1 and max(bearings) > 3.1
    floats = rms([free_running_errors(loaded) for loaded in scenarios])
    assert rms([result.error for result in results]) == pytest.approx(floats, rel=0.05)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("uwb", {}),
        ("wide", {}),
        ("rsns", {"tracker__selector": "rsns-paper", "tracker__prior": False}),
        ("rsns", {"tracker__prior": False, "tracker__active": 2}),
        ("rsns", {"tracker__selector": "ans", "target__speed": 20.0}),
        ("rsns", {"tracker__selector": "ans", "tracker__prior": False}),
        ("rsns", {"tracker__selector": "ans", "tracker__ans_nd": 4, "tracker__ans_kappa": 3}),
        ("rsns", {"sensor__kinds": ["bearing", "range", "rssi"], "sensor__range_sigma": 8.0}),
        ("rsns", {"sensor__kinds": ["rssi"], "sensor__rssi_sigma_db": 1.0, "tracker__active": 12}),
        ("rsns", {"field__centre": [500_000.0, 6e6], "target__start": [499_600.0, 5_999_600.0]}),
        ("rsns", {"radio__loss": 0.2}),
        ("rsns", {"board": "mica2"}),
        ("rsns", {"tracker__accuracy": 4.5, "tracker__active": 8}),
        (
            "rsns",
            {"tracker__selector": "mahalanobis", "tracker__accuracy": 4.5, "tracker__active": 8},
        ),
        (
            "rsns",
            {"tracker__selector": "nearest", "tracker__election": 0.5, "battery__spread": 0.8},
        ),
        (
            "rsns",
            {"tracker__swap_gain": 0.01, "tracker__spare_batteries": True, "battery__spread": 0.8},
        ),
        ("uwb", {"tracker__selector": "sac", "sensor__reach": 12.0, "sink__tolerance": 1.0}),
    ],
)
def test_other_sites_match_the_reference(name, overrides):
    assert_close_to_reference(scenario(name, **overrides))


@needs_micropython
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("desk", ("duration=35", "tracker.start=none", "tracker.filter=imm")),
        ("desk", ("duration=35", "tracker.start=none", "tracker.filter=ekf")),
        ("rsns", ()),
        ("uwb", ()),
        ("trio", ("duration=20", "field.nodes=20")),
        ("pair", ("duration=40", "field.nodes=14", "tracker.start=none")),
    ],
)
def test_the_runtimes_write_the_same_track(cli, tmp_path, name, settings):
    options = [part for setting in ("radio.loss=0.1", *settings) for part in ("--set", setting)]
    tracks = set()
    for runtime in ("micropython", "micropython32", "cpython"):
        out = tmp_path / runtime
        assert cli("run", name, "--runtime", runtime, *options, "--out", out)[0] == 0
        tracks.add((out / "track.csv").read_bytes())
    assert len(tracks) == 1
    assert tracks.pop().count(b"\n") > 50


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("kalman", "work[4] = mul(kick, step >> 1)", "work[4] = mul(kick, step * 4096 >> 13)"),
        ("kalman", "size * size >> 12", "size * size * 2**30 >> 42"),
        ("utility", "ux = mul(ux, weight)", "ux = mul(ux, weight * 64 >> 6)"),
    ],
    ids=["predict", "update", "selection"],
)
def test_on_32_bits_the_locked_heap_catches_a_harmless_looking_overflow(tmp_path, module, old, new):
    planted = mutated_firmware(tmp_path, module, old, new)
    loaded = scenario(duration=3.0)
    assert emulate(loaded, "cpython", firmware_dir=planted).stopped is None
    stopped = emulate(loaded, "micropython32", firmware_dir=planted).stopped
    assert "MemoryError" in str(stopped) and stopped.frames[-1].line.count(new)


@pytest.mark.parametrize(
    ("module", "old", "new", "quantity"),
    [
        (
            "kalman",
            "ux = -sine\n                uy = cosine",
            "ux = sine\n                uy = -cosine",
            "position",
        ),
        (
            "kalman",
            "wrap(reading - heading(cosine, sine))",
            "reading - heading(cosine, sine)",
            "gate",
        ),
        (
            "kalman",
            "for axis in range(4):",
            "for axis in range(4 if row != first else 0):",
            "position",
        ),
        (
            "member",
            "track.table, track.members, heard[HEARD_SENDER],",
            "track.table, track.members - 1, heard[HEARD_SENDER],",
            "readings",
        ),
        ("replacement", "stride, taken, 1)", "stride, taken, -1)", "decision"),
        ("replacement", "if best == rows.ABSENT or", "if best < 0 or seat == 1 or", "decision"),
        (
            "replacement",
            "if track.scores[at + seat] > track.scores[seat]:",
            "if False:",
            "decision",
        ),
        (
            "utility",
            "xy += mul(ux, uy) >> 5",
            "xy += mul(ux, uy) >> 6",
            "utility|added value|matrix",
        ),
        (
            "track",
            "(config.kick + 1) >> 1",
            "config.kick // 3",
            "position|covariance|added value",
        ),
    ],
    ids=[
        "flipped gradient",
        "missing wrap",
        "reading dropped in the filter",
        "reading dropped on arrival",
        "wrong winner",
        "winner ignored",
        "bid withheld",
        "wrong information",
        "wrong process noise",
    ],
)
def test_compare_catches_a_planted_fault(tmp_path, module, old, new, quantity):
    planted = mutated_firmware(tmp_path, module, old, new)
    loaded = scenario(
        seed=2, **WESTWARD | {"duration": 12.0, "field__nodes": 90, "field__height": 40.0}
    )
    failures = emulate(loaded, "cpython", tolerance=0.05, firmware_dir=planted).comparison.failures
    # A leader that drops a share also waits for it, and is late before it is wrong.
    failure = next(failure for failure in failures if failure.quantity != "timing")
    assert any(name in failure.quantity for name in quantity.split("|")), failure
    assert f"snapshot {int(np.floor(failure.time))} " in str(failure)
    assert f"mote {failure.mote}," in str(failure)


@needs_micropython
def test_a_site_dealt_out_to_several_interpreters_keeps_its_bits(monkeypatch):
    loaded = scenario(duration=10.0, radio__loss=0.1)
    alone = emulate(loaded)
    monkeypatch.setattr(runtimes, "_TRACKS_PER_PROCESS", 10)
    monkeypatch.setattr(runtimes.os, "cpu_count", lambda: 3)
    shared = emulate(loaded)
    assert (shared.state == alone.state).all() and shared.accounts == alone.accounts
