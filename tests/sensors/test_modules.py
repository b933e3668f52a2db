"""The UART drivers against their stand-ins, in process and on a clock of the test's own."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from motetrack import InputError
from motetrack.emulator.sensing import Sensed
from motetrack.live.virtual_sensors import VirtualSensors
from motetrack.provision import drivers, provision
from motetrack.provision.units import NO_READING
from motetrack.runs.running import emulate
from motetrack_hil import firmware
from motetrack_hil.virtual.uart_modules import Sighting
from support import scenario

TAGS = {"ryuw122": "WALKER01", "dwm1001": "D00C", "mauwb": "0", "ublox": "CCF9578E0D8A"}


def site_of(driver, nodes=6, period=1.0, **sensor):
    sensor |= {"driver": driver, "tag": TAGS[driver]}
    still = {"start": [20.0, 0.0], "speed": 0.0}
    return scenario("desk", sensor=sensor, period=period, field__nodes=nodes, target=still)


class Rig:
    """One node's driver, and as much of `machine` as joins it to its module."""

    def __init__(self, module, options):
        self.module = module
        self.driver = firmware.module(options["module"]).Sensor(options)
        self.now_ms = 0
        self._received = bytearray()
        module.emit = lambda letter, body: self._received.extend(body)

        def pin(number, mode=None, value=None):
            def drive(level):
                change = {"pin": number, "level": level, "at_us": 1000 * self.now_ms}
                module.connect(b"P", change, 0)

            if value is not None:
                drive(value)
            return SimpleNamespace(number=number, on=lambda: drive(1), off=lambda: drive(0))

        def uart(number, baud, tx, rx, rxbuf):
            module.connect(b"U", {"baud": baud, "tx": tx.number, "rx": rx.number}, 0)
            return self

        pin.OUT = 3
        self.machine = SimpleNamespace(Pin=pin, UART=uart)

    def any(self):
        return len(self._received)

    def read(self, size):
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def write(self, data):
        self.module.receive(data, self.now_ms / 1000)

    def run(self, span_ms, monkeypatch):
        monkeypatch.setitem(sys.modules, "machine", self.machine)
        for _ in range(span_ms // 10):
            self.now_ms += 10
            self.driver.serve(self.now_ms, True, -self.now_ms % 1000, 0)
            self.module.advance(self.now_ms / 1000)

    def has_reading(self, oldest_ms=1500):
        return any(word != NO_READING for word in self.driver.scan(self.now_ms, oldest_ms))


def rigs_of(site, count=1, **options):
    sensors = VirtualSensors(site, lambda: 1000)
    return [Rig(sensors.of(n), drivers.options(site, n) | options) for n in range(count)]


@pytest.mark.parametrize("driver", TAGS)
def test_a_module_with_a_reset_line_starts_and_starts_again_after_a_power_cut(driver, monkeypatch):
    (rig,) = rigs_of(site_of(driver, pins={"tx": 17, "rx": 18, "reset": 16}))
    rig.run(5000, monkeypatch)
    assert rig.has_reading() and not rig.driver.fault
    rig.module.is_plugged = False
    rig.run(6000, monkeypatch)
    assert not rig.has_reading() and "sensor.pins.reset" in rig.driver.fault
    rig.module.is_plugged = True
    rig.run(10_000, monkeypatch)
    assert rig.has_reading() and not rig.driver.fault
    assert rig.module.flash_writes <= 2


@pytest.mark.parametrize("driver", ["ryuw122", "mauwb"])
def test_a_module_whose_reset_line_is_left_alone_is_silent_and_the_fault_names_it(
    driver, monkeypatch
):
    (rig,) = rigs_of(site_of(driver, pins={"reset": 16}), pins={"tx": 4, "rx": 5})
    rig.run(6000, monkeypatch)
    assert not rig.has_reading() and "sensor.pins.reset" in rig.driver.fault


def test_a_ryuw122_without_a_reset_pin_gets_a_note():
    def notes(**sensor):
        return " ".join(provision(site_of("ryuw122", **sensor)).notes)

    assert "sensor.pins.reset" in notes() and "reset" not in notes(pins={"reset": 16})


@pytest.mark.parametrize("nodes", [15, 16, 46])
def test_every_dwm1001_in_range_gets_a_fix_in_each_period(nodes, monkeypatch):
    rigs = rigs_of(site_of("dwm1001", nodes, period=0.5), nodes)
    for _ in range(25):
        for rig in rigs:
            rig.run(100, monkeypatch)
    for _ in range(10):
        for rig in rigs:
            rig.run(100, monkeypatch)
        assert sum(rig.has_reading(500) for rig in rigs) == nodes


def test_dwm1001s_that_are_far_apart_do_not_slow_each_other():
    def intervals_ms(**sensor):
        site = site_of("dwm1001", 60, **sensor)
        return {drivers.options(site, node)["interval_ms"] for node in range(60)}

    assert intervals_ms() == {400} and intervals_ms(reach=2.0) == {100}


def test_a_dwm1001_that_was_configured_without_a_rate_runs_at_10_hz(monkeypatch):
    site = site_of("dwm1001")
    stored = {key: value for key, value in drivers.options(site, 0).items() if key != "interval_ms"}
    rig = Rig(VirtualSensors(site, lambda: 1000).of(0), stored)
    rig.run(3000, monkeypatch)
    before = rig.driver.records
    rig.run(2000, monkeypatch)
    assert rig.driver.records - before == pytest.approx(20, abs=1)


def test_more_dwm1001s_than_pans_can_serve_are_refused_and_emulated_with_gaps():
    crowded = {"sensor": {"driver": "dwm1001"}, "field__nodes": 100, "duration": 7.0}
    with pytest.raises(InputError, match=r"100 .* in range, .* period to 0\.7 s"):
        drivers.options(scenario("desk", **crowded), 0)
    has_range = []

    def keep(time_ms, node, happening):
        if isinstance(happening, Sensed):
            has_range.append(np.isfinite(happening.readings[1]))

    result = emulate(scenario("desk", **crowded), observers=[keep])
    assert any("period to 0.7 s" in note for note in result.summary["notes"])
    assert np.mean(has_range) == pytest.approx(5 / 7, abs=0.1)


def test_garbled_replies_never_make_a_ryuw122_write_its_flash_again(monkeypatch):
    (rig,) = rigs_of(site_of("ryuw122"))
    rig.module.spoiled_share = 0.3
    for _ in range(100):  # each start has both settings read back
        rig.run(6000, monkeypatch)
        rig.module.wants_reboot = True
    assert rig.module.settings == {"MODE": "1", "ADDRESS": "MOTE0001"}
    assert rig.module.flash_writes == 2 and rig.driver.restarts > 50


def test_a_ryuw122_whose_ok_is_lost_is_not_written_again(monkeypatch):
    (rig,) = rigs_of(site_of("ryuw122"))
    say = rig.module.say
    rig.module.say = lambda data: data == b"+OK\r\n" or say(data)
    rig.run(6000, monkeypatch)
    assert rig.module.flash_writes == 2 and rig.has_reading()


def crowd_rig(driver, tags):
    """The later a tag is listed, the nearer it is."""
    (rig,) = rigs_of(site_of(driver), tags=tags, labels=len(tags))
    rig.module.sight = lambda: [Sighting(tag, 0.1, 40.0 - n, -60) for n, tag in enumerate(tags)]
    return rig


def slots_read(rig):
    words = np.reshape(rig.driver.scan(rig.now_ms, 1000), (-1, 3))
    return np.flatnonzero((words != NO_READING).any(axis=1)).tolist()


def test_a_dwm1001_ranges_to_the_four_nearest_anchors(monkeypatch):
    rig = crowd_rig("dwm1001", [f"D{n:03X}" for n in range(9)])
    rig.run(4000, monkeypatch)
    assert slots_read(rig) == [5, 6, 7, 8]


@pytest.mark.parametrize(("driver", "form"), [("mauwb", "{}"), ("ublox", "CCF9578E0D{:02X}")])
def test_each_of_32_tags_is_read_within_a_second(driver, form, monkeypatch):
    rig = crowd_rig(driver, [form.format(n) for n in range(32)])
    rig.run(4000, monkeypatch)
    slots_read(rig)
    dropped = rig.driver.dropped
    rig.run(1000, monkeypatch)
    assert slots_read(rig) == list(range(32)) and rig.driver.dropped == dropped
