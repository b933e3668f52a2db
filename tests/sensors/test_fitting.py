"""Choosing a sensor for a site or a node; what it costs; and what is refused."""

import json

import numpy as np
import pytest

from motetrack import InputError, load
from motetrack.emulator.batteries import Batteries
from motetrack.provision import provision
from motetrack.provision.node_file import node_file
from motetrack.runs.running import emulate
from motetrack.scenario.site_writer import write_site
from support import outcome, scenario

IRK = "ec0234a357c8ad05341010a60a397d9b"
MIXED = """node,x,y,driver,pins,mirror,mounting_deg
a,0,0,HLK-LD2450,tx=17 rx=16,yes,45
b,5,0,,,,
c,5,4,u-blox,,,225
"""


def configuration(site, node=0):
    return node_file(site, provision(site), node, site.site.fittings[node].driver)


def test_a_node_can_have_its_own_driver_pins_and_mounting(tmp_path):
    (tmp_path / "nodes.csv").write_text(MIXED)
    (tmp_path / "scenario.toml").write_text(
        "format = 1\nperiod = 0.5\nduration = 5.0\n[target]\nstart = [2.0, 1.0]\nspeed = 0.2\n"
        '[sensor]\ndriver = "dwm1001"\npins = {tx = 25}\n'
    )
    site = load(tmp_path)
    assert site.site.sensors.fitted.tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 0]]
    own = [configuration(site, node)["driver"] for node in range(3)]
    assert [(o["module"], o["baud"], o["pins"], o["mirror"]) for o in own] == [
        ("ld2450", 256_000, {"tx": 17, "rx": 16}, 1),
        ("dwm1001", 115_200, {"tx": 25, "rx": 5}, 0),
        ("ublox", 115_200, {"tx": 4, "rx": 5}, 0),
    ]
    assert emulate(site, tolerance=0.05).comparison.passed
    write_site(site, tmp_path / "copy", {}, keep_start=False)
    copy = load(tmp_path / "copy", overrides={"duration": 5.0, "target.start": [2.0, 1.0]})
    assert copy.site.fittings == site.site.fittings


def test_a_radar_sees_only_ahead_and_near():
    site = scenario("desk", sensor={"driver": "ld2450"}, field__nodes=300)
    dx, dy = (site.truth.at(1.0) - site.site.position).T
    in_view = (np.hypot(dx, dy) <= 6) & (np.abs(np.arctan2(dy, dx)) <= np.pi / 3)
    assert (
        np.array_equal(np.isfinite(site.readings.sense_all(1000)[:, 1]), in_view) and in_view.any()
    )


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"sensor": {"driver": "lidar"}}, "should be one of beacon"),
        ({"sensor__driver": "mauwb"}, "gives none of these"),
        ({"sensor": {"driver": "ble"}, "period": 1.0}, "give sensor.tag"),
        ({"sensor": {"driver": "ble", "tag": "ibeacon:12"}}, "for ble, should be"),
        ({"sensor": {"driver": "ble", "listen": 0.9}}, "too short for a Bluetooth scan"),
        ({"sensor": {"driver": "dwm1001", "tag": "D00"}}, "four hex digits"),
        ({"sensor": {"driver": "ryuw122"}, "period": 0.3}, "in turn"),
        ({"sensor": {"driver": "ublox", "pins": {"sd": 3}}}, "its pins are tx, rx"),
        ({"sensor": {"driver": "ublox", "pins": {"tx": 5}}}, "which tx has"),
        ({"sensor": {"driver": "inmp441"}, "board": "esp32-c3"}, "one I2S bus"),
        (
            {"sensor": {"driver": "inmp441", "pins": {"sd": 18}}, "board": "rp2040", "period": 1.0},
            "the radio has",
        ),
        (
            {
                "sensor": {
                    "driver": "inmp441",
                    "microphones": [[0, 0], [0.1, 0], [0, 0.1], [0.1, 0.1]],
                }
            },
            "diagonal",
        ),
    ],
)
def test_a_sensor_that_could_not_work_is_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        configuration(scenario("desk", **overrides))


def test_a_key_reaches_the_board_and_nothing_else(cli, tmp_path):
    (tmp_path / "phone.irk").write_text(IRK.upper() + "\n")
    sensor = {"driver": "ble", "tag": f"irk:{tmp_path / 'phone.irk'}"}
    site = scenario("desk", sensor=sensor, period=1.0, duration=2.0)
    own = configuration(site)
    assert own["driver"]["tags"] == [["irk", IRK]]
    assert IRK not in json.dumps([own["about"], own["settings"], emulate(site).summary]).lower()
    for pasted in (f"irk:{IRK}", IRK, "irk:7AI0o1fIrQU0EBCmCjl9mw=="):
        status, said, complaints = cli(
            "run", "desk", "--set", f"sensor={{driver='ble', tag='{pasted}'}}"
        )
        assert status == 2 and "irk:FILE" in complaints and pasted[-20:] not in said + complaints


def test_a_radar_empties_two_cells_in_ten_hours():
    """5 V at 120 mA, and a processor that stays awake at 44 mA, on top of 0.8."""
    idle = outcome(
        "desk", sensor={"driver": "ld2450"}, tracker__start=None, target__present=[0.0, 0.0]
    )
    hours = 27_000 / (5 * 0.120 + 3.3 * 0.0448) / 3600
    assert idle.summary["modelled_life_days"]["shortest"] * 24 == pytest.approx(hours, rel=0.01)


def test_microphones_run_for_their_warm_up_before_each_reading_and_no_longer():
    loaded = scenario("acoustic", duration=10.0, field__nodes=4)
    meter = Batteries(loaded)
    result = emulate(loaded, observers=[meter])
    for (life,) in result.accounts:
        assert life["readings"] == 10 and 2880 <= life["sensor_ms"] <= 3700
    np.testing.assert_allclose(
        result.energy.state_j.sum(axis=1), meter.board_model_j(result.elapsed_ms), rtol=0.01
    )
    plain = provision(scenario("acoustic", sensor__driver=None))
    assert result.provision.schedule.announce_at >= plain.schedule.announce_at + 30
