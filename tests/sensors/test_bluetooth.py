"""Bluetooth beside ESP-NOW: a stack that is slow to start, and a scan that deafens the mote."""

import json

import numpy as np
import pytest

from motetrack.emulator.sensing import Sensed
from motetrack.provision import drivers, provision
from motetrack.runs.running import emulate
from motetrack_hil import virtual
from support import needs_micropython, run_micropython, scenario

SENSOR = {"driver": "ble", "tag": "AA:BB:CC:DD:EE:FF", "rssi_sigma_db": 2.0}
SERVED = """
import json, sys, time
sys.path.append(%r)
import chip_bluetooth, chip_memory, chip_wires
chip_memory.heaps.take = lambda driver, size: True
chip_memory.heaps.chip = {'bluetooth': 0}
from mote.ble import Sensor
sys.modules["bluetooth"] = chip_bluetooth
stack, sensor, seen = chip_bluetooth.controller, Sensor(json.loads(%r)), []
def serve(is_wanted, turn=0):
    sensor.serve(0, is_wanted, 0, turn)
    seen.append([stack.starts, stack.has_the_radio(chip_wires.now_us())])
%s
print(json.dumps([seen, sensor.fault, sensor.errors]))
"""


def site_of(period=1.0, **overrides):
    return scenario("desk", sensor=SENSOR, period=period, **overrides)


def keeper(has_reading):
    def keep(time_ms, node, happening):
        if isinstance(happening, Sensed):
            has_reading.append(np.isfinite(happening.readings[2]))

    return keep


def served(steps, options=None):
    options = json.dumps(options or drivers.options(site_of(), 0))
    code = SERVED % (virtual.__path__[0] + "/chip", options, steps)
    return json.loads(run_micropython("micropython", code))


@needs_micropython
def test_the_stack_starts_again_only_after_a_sleep():
    stored = {"labels": 0, "tags": []}  # as an earlier release wrote them
    seen, fault, errors = served(
        "serve(True); serve(False); serve(True); serve(False); sensor.rest(); serve(True)", stored
    )
    assert seen == [[1, True], [1, False], [1, True], [1, False], [2, True]]
    assert (fault, errors) == ("", 0)


@needs_micropython
def test_it_scans_only_in_its_turn():
    seen, _, errors = served("serve(True, -1); serve(True); serve(True); serve(True, -1)")
    assert seen == [[1, False], [1, True], [1, True], [1, False]] and not errors


@needs_micropython
def test_a_stack_too_slow_to_leave_time_for_a_scan_says_what_to_set():
    assert "sensor.warm_up" in served("stack.start_up_ms = 600; serve(True)")[1]


@pytest.mark.parametrize("drift", [0.0, 0.01])
@pytest.mark.parametrize(("period", "active"), [(0.6, 4), (0.7, 6), (1.0, 4), (3.1, 6)])
def test_no_frame_of_a_round_is_lost_to_a_scan(period, active, drift):
    """With poor RSSI the track often asks followers for readings, so they scan as well."""
    settings = {"field__nodes": 10, "tracker__active": active, "faults__clock_drift": drift}
    site = site_of(period, duration=30 * period, target__speed=0.3 / period, **settings)
    result = emulate(site, tolerance=0.05)
    assert result.summary["air"].get("lost_to_bluetooth", 0) == 0
    assert result.comparison.passed and result.summary["estimates"] >= 29
    if not drift:  # which makes a few frames late with any sensor
        assert result.summary["timing"]["late_frames"] == 0


@pytest.mark.parametrize("period", [0.6, 1.0])
def test_members_have_a_reading_in_every_round_and_pay_for_the_start_up(period):
    has_reading = []
    site = site_of(period, field__nodes=4, duration=20 * period)
    result = emulate(site, observers=[keeper(has_reading)])
    assert len(has_reading) == 80 and all(has_reading)
    for (life,) in result.accounts if period == 1 else ():  # which leaves time to sleep
        assert 200 + 120 <= life["sensor_ms"] / life["readings"] <= 420


def test_reports_to_a_sink_cost_no_reading_and_all_arrive():
    has_reading = []
    result = emulate(site_of(sink={"node": 1}, duration=20.0), observers=[keeper(has_reading)])
    assert all(has_reading) and result.summary["sink"]["delivered"] == 20


def test_with_two_targets_no_scan_falls_in_the_other_tracks_round():
    targets = {
        name: {"path": {"start": start, "speed": 0.2}}
        for name, start in (("a", [-8.0, -5.0]), ("b", [2.0, 6.0]))
    }
    sensor = {"driver": "ble", "rssi_sigma_db": 2.0}
    settings = {"target": None, "targets": targets, "field__nodes": 10, "duration": 30.0}
    summary = emulate(scenario("desk", sensor=sensor, period=2.0, **settings)).summary
    assert summary["estimates"] == 30 and "lost_to_bluetooth" not in summary["air"]


def test_searchers_are_deaf_while_they_scan_and_still_find_the_target():
    result = emulate(site_of(tracker__start=None, duration=40.0, target__speed=0.2))
    assert result.summary["air"]["lost_to_bluetooth"] > 0
    assert result.summary["estimates"] >= 25 and result.summary["rmse_m"] < 4


def test_a_period_with_no_time_to_start_the_stack_after_a_round_gets_a_note():
    def notes(period):
        return " ".join(provision(site_of(period)).notes)

    assert "first reading" in notes(0.6) and "first reading" not in notes(1.0)
