"""Faults that other filters have had."""

import numpy as np
import pytest

from motetrack import load
from motetrack.runs.chaos import Invariants
from motetrack.runs.running import emulate
from motetrack_hil import firmware
from support import SITE_TOML, mote_config, rms, scenario, write_site

kalman, layout, messages, words = map(firmware.module, ("kalman", "layout", "messages", "buffers"))


def site(folder, nodes, kind="bearing", **overrides):
    nodes = {f"n{index}": place for index, place in enumerate(nodes)}
    toml = SITE_TOML.replace('"range"', f'"{kind}"').replace("start = [2.0, 3.0, 0.5, 0.25]", "")
    settings = {"duration": 20.0, "sensor.bearing_sigma_deg": 1.0, "target.speed": 0.0}
    settings |= {key.replace("__", "."): value for key, value in overrides.items()}
    return load(write_site(folder, toml, nodes), overrides=settings)


def checked(loaded):
    result = emulate(loaded, tolerance=0.05, observers=[Invariants(loaded)])
    assert result.stopped is None and result.comparison.passed, result.comparison.first_failure
    return result


@pytest.mark.parametrize("heading_deg", [90.0, -90.0])
def test_crossing_180_degrees_is_like_the_same_scene_turned(tmp_path, heading_deg):
    errors = []
    for turn in (1, 1j):
        nodes = np.array([40, 45 + 20j, 10 - 30j]) * turn
        start = -np.sign(heading_deg) * 10j * turn
        loaded = site(
            tmp_path / str(turn),
            np.column_stack([nodes.real, nodes.imag]),
            target={
                "start": [float(start.real), float(start.imag)],
                "heading_deg": heading_deg + 90 * (turn == 1j),
            },
            tracker__start="truth",
        )
        errors.append(checked(loaded).error)
    np.testing.assert_allclose(*errors, atol=0.005)


def test_the_gate_sees_the_wrapped_innovation():
    prediction, estimate, table = words.zeros(14), words.zeros(14), words.zeros(layout.ROW)
    angle = np.radians(179)
    kalman.reset(prediction, round(1e6 * np.cos(angle)), round(1e6 * np.sin(angle)), 1, 1)
    table[layout.SIGMAS] = round(np.radians(1) * 2**20)
    table[layout.READINGS] = round(-angle * 2**20)
    table[layout.READINGS + 1] = table[layout.READINGS + 2] = layout.NO_READING
    assert kalman.fuse(estimate, prediction, table, 0, layout.ROW, 1, 3 * 256) == 0
    assert table[layout.VERDICT] == 1
    assert table[layout.NIS] / 16 == pytest.approx(2**2, abs=0.1)


@pytest.mark.parametrize(("name", "most_gap"), [("ekf", 0.01), ("imm", 0.025)])
def test_nearly_collinear_sensors_leave_a_long_run_sound(tmp_path, name, most_gap):
    """The steady model's process noise is 60 units here, so the IMM's rounding counts for more."""
    target = {"start": [-300.0, 6.0], "speed": 1.5}
    nodes = [(-100, 0), (0, 0.2), (100, -0.1)]
    settings = {"tracker__start": "truth", "tracker__accel_sigma": 0.02, "tracker__filter": name}
    loaded = site(tmp_path, nodes, "range", target=target, duration=400.0, **settings)
    result = emulate(loaded, tolerance=0.05, observers=[Invariants(loaded)])
    assert result.comparison.rms_gap < most_gap and (name == "imm" or result.comparison.passed)
    assert len(result.time) == 800
    assert np.linalg.eigvalsh(result.covariance).min() > 0


def test_the_least_noise_repeated_cannot_collapse_the_covariance():
    state, estimate, table = words.zeros(14), words.zeros(14), words.zeros(layout.ROW)
    kalman.reset(state, 3000, 4000, 1 << 25, 1000)
    table[layout.SIGMAS] = round(np.radians(0.01) * 2**20)
    table[layout.READINGS] = round(np.arctan2(4, 3) * 2**20)
    table[layout.READINGS + 1] = table[layout.READINGS + 2] = layout.NO_READING
    for _ in range(2000):
        assert kalman.fuse(estimate, state, table, 0, layout.ROW, 1, kalman.NO_GATE) == 0
        assert kalman.is_sound(estimate, 0)
        state[:] = estimate
    assert np.arctan2(state[1], state[0]) == pytest.approx(np.arctan2(4, 3), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "nodes", "overrides"),
    [
        ("bearing", [(0, 0), (500, 500)], {"sensor__reach": 100.0}),
        ("bearing", [(-20, 10), (-40, 10), (-70, 10)], {}),
        ("range", [(0, 0), (30, 0)], {}),
        ("range", [(-10, 0), (15, 0), (40, 0)], {}),
    ],
    ids=["one sensor", "parallel bearings", "two ranges", "ranges from a line"],
)
def test_too_little_means_waiting_not_a_made_up_position(tmp_path, kind, nodes, overrides):
    result = emulate(site(tmp_path, nodes, kind, target__start=[10.0, 10.0], **overrides))
    assert result.summary["air"]["sent"] > 10
    assert len(result.time) == 0


@pytest.mark.parametrize("kind", ["bearing", "range", "rssi"])
@pytest.mark.parametrize("start", [[10.0, 12.0], [30.0, 0.0]], ids=["between", "on a sensor"])
def test_each_kind_starts_cold(tmp_path, kind, start):
    nodes = [(0, 0), (30, 0), (30, 25), (0, 25)]
    quiet = {"sensor__rssi_sigma_db": 1.0, "sensor__rssi_at_1m": -70.0, "tracker__active": 4}
    result = emulate(site(tmp_path, nodes, kind, target__start=start, **quiet))
    assert result.time[0] <= 5 and result.time[-1] == 20
    assert rms(result.error[-10:]) < 1.5


def test_a_start_on_the_wrong_side_is_given_up(tmp_path):
    wrong = {"tracker__start": [10.0, -12.0, 0.0, 0.0], "tracker__active": 4}
    result = checked(
        site(
            tmp_path,
            [(0, 0), (30, 0), (15, 6), (0, 3)],
            "range",
            target__start=[10.0, 12.0],
            **wrong,
        )
    )
    # The search outlasts a turn, so later seats begin it too.
    assert max(lives[0]["counts"]["restarts"] for lives in result.accounts) == 1
    assert result.error[0] > 15 and result.error[5:].max() < 1


@pytest.mark.parametrize(
    ("slot", "word"), [(layout.L00, 0), (layout.L33, -5), (layout.VX, 1 << 27)]
)
def test_an_unsound_covariance_is_counted_and_not_believed(slot, word):
    loaded = scenario()
    leader = emulate(scenario(duration=1.0), "cpython").estimates[0].leader
    make_mote = firmware.module("assembly").make_mote
    sender, listener = (
        make_mote(mote_config(loaded, node), 0) for node in (leader, (leader + 1) % 50)
    )
    sender.participants[0].track.estimate[slot] = word
    sender.frames.words[messages.PHASE_MS] = 0
    sender.frames.compose(
        messages.COMMIT,
        9,
        0,
        messages.write_roster(sender.frames.words, sender.participants[0].track),
    )
    before = list(listener.participants[0].track.estimate)
    listener.on_frame(5, sender.frames.frame, sender.frames.next_frame())
    assert firmware.module("accounts").accounts_of(listener)["counts"]["unsound_states"] == 1
    assert list(listener.participants[0].track.estimate) == before
