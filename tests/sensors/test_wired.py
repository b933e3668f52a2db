"""Virtual boards with a stand-in for each sensor on their wires."""

import json
import time
from contextlib import ExitStack

import numpy as np
import pytest

from motetrack import load
from motetrack.live.feed import Feed, Level
from motetrack.live.virtual_sensors import VirtualSensors
from motetrack_hil import records
from motetrack_hil.link import Link
from motetrack_hil.virtual import VirtualAir, VirtualBoard
from support import mpremote, needs_micropython, wait_until

pytestmark = needs_micropython
PLACE = np.array([2.2, 1.4])
NODES = "node,x,y,mounting_deg\na,0,0,40\nb,5,0,140\nc,2,4.5,-80\n"
SENSORS = {
    "inmp441": "bearing_sigma_deg = 2.0\nskew_samples = [1.1, -1.1]",
    "ld2450": "bearing_sigma_deg = 2.0\nrange_sigma = 0.1",
    "dwm1001": 'range_sigma = 0.1\ntag = "D00C"',
    "ryuw122": 'range_sigma = 0.1\ntag = "WALKER01"\npins = {reset = 16}',
    "mauwb": "range_sigma = 0.1\npins = {tx = 17, rx = 18, reset = 16}",
    "ublox": "bearing_sigma_deg = 2.0",
    "ble": 'rssi_sigma_db = 0.7\ntag = "irk:phone.irk"\nlisten = 0.25',
}
ON_A_UART = ("ld2450", "dwm1001", "ryuw122", "mauwb", "ublox")


def write(folder, driver, more="", tracker=""):
    (folder / "nodes.csv").write_text(NODES)
    (folder / "phone.irk").write_text("ec0234a357c8ad05341010a60a397d9b")
    (folder / "scenario.toml").write_text(
        f'format = 1\nboard = "{"esp32-s3-psram" if driver == "ble" else "esp32"}"\n'
        f"period = 1.0\nduration = 200.0\n[target]\nstart = {PLACE.tolist()}\n"
        f"speed = 0.0\n[tracker]\nactive = 3\naccel_sigma = 0.1\n{tracker}\n"
        f'[sensor]\ndriver = "{driver}"\n{SENSORS[driver]}\n{more}'
    )
    site, began = load(folder), time.monotonic()
    return site, VirtualSensors(site, lambda: round(1000 * (time.monotonic() - began)))


def rows(said):
    return [json.loads(line) for line in said.splitlines()]


@pytest.mark.parametrize("driver", SENSORS)
def test_flashed_boards_track_a_target_through_the_sensors_own_bytes(cli, tmp_path, driver):
    """With `ekf`, every driver but Bluetooth fits a plain ESP32."""
    site, sensors = write(tmp_path, driver, tracker="" if driver == "ble" else 'filter = "ekf"')
    air = VirtualAir()
    with ExitStack() as stack:
        boards = [
            stack.enter_context(VirtualBoard(tmp_path / name, air, sensor=sensors.of(node)))
            for node, name in enumerate(site.site.names)
        ]
        ports = [f"--board={name}={b.port}" for name, b in zip("abc", boards, strict=True)]
        status, _, complaints = cli("flash", tmp_path, *ports)
        assert status == 0 and "warning" not in complaints, complaints
        for board in boards[1:]:
            board.reset()  # so that they sleep, as on batteries
        with Link(boards[0].port) as link:
            feed, heard = Feed(link, Level.MONITOR, time.monotonic()), []

            def is_tracking():
                heard.extend(record for _, record in feed.poll())
                return any(
                    isinstance(r, records.Announced | records.Adopted) and r.round >= 6
                    for r in heard
                )

            wait_until(is_tracking, 60)
            assert link.request("?")["crash"] == ""
        status, said, complaints = cli("monitor", boards[0].port, "--json", "--seconds", 4)
    misses = [np.hypot(*(PLACE - [row["x"], row["y"]])) for row in rows(said)]
    print(driver, f"{misses[-1]:.2f} m off;", complaints.splitlines()[-1])
    assert rows(said)[-1]["status"] == "tracking" and misses[-1] < 0.6
    assert "ec0234a3" not in (said + complaints).lower()


def reads(link):
    return any(word > -(1 << 29) for word in link.request("D"))


@pytest.mark.parametrize("driver", SENSORS)
def test_a_sensor_that_is_unplugged_reboots_and_garbles_is_read_again(tmp_path, plug_in, driver):
    site, sensors = write(tmp_path, driver)
    part = sensors.of(0)
    board = plug_in(site, sensor=driver, part=part)
    with Link(board.port) as link:
        wait_until(lambda: reads(link))
        part.is_plugged = False
        wait_until(lambda: not reads(link))
        if driver != "ble":  # there it is the tag that has gone
            wait_until(
                lambda: reads(link) or "check its power" in link.request("?")["driver"]["fault"]
            )
        part.is_plugged = True
        wait_until(lambda: reads(link) and not link.request("?")["driver"]["fault"])
        if driver in ON_A_UART:
            before = link.request("?")["driver"]
            part.spoiled_share = 0.3
            wait_until(
                lambda: (
                    [reads(link)] and link.request("?")["driver"]["dropped"] > before["dropped"] + 3
                )
            )
            assert link.request("?")["driver"]["records"] > before["records"]
            assert part.flash_writes <= 2
        assert board.boots == 1


@pytest.mark.parametrize("driver", SENSORS)
def test_monitor_shows_raw_readings_and_a_board_loads_only_its_own_driver(
    cli, tmp_path, plug_in, driver
):
    site, sensors = write(tmp_path, driver)
    board = plug_in(site, sensor=driver, part=sensors.of(0))
    with Link(board.port) as link:
        wait_until(lambda: reads(link))
        link.request("H")
    status, said, complaints = cli("monitor", board.port, "--raw", "--json", "--seconds", 1.5)
    distance = np.hypot(*PLACE)
    expected = {
        "bearing_deg": (np.degrees(np.arctan2(PLACE[1], PLACE[0])) - 40, 8),
        "range": (distance, 0.4),
        "rssi": (-45 - 20 * np.log10(distance), 3),
    }
    assert status == 0 and f"{driver} with" in complaints
    for (name, (value, within)), fitted in zip(
        expected.items(), site.site.sensors.fitted[0], strict=True
    ):
        assert rows(said)[-1][name] == (pytest.approx(value, abs=within) if fitted else None)
    loaded = mpremote(board, "resume", "exec", "import sys; print(*sys.modules)").split()
    modules = {"microphones", *SENSORS} - {"inmp441"}
    assert {name for name in modules if f"mote.{name}" in loaded} == {
        site.site.fittings[0].part.module
    }


@pytest.mark.parametrize(
    ("wrong", "complaint"),
    [
        ("pins = {tx = 25}", "invalid pin"),  # the site is for an ESP32, and the board a C3
        ("baud = 9600", "the baud rate"),
    ],
)
def test_wrong_wiring_is_named(cli, tmp_path, plug_in, wrong, complaint):
    site, sensors = write(tmp_path, "ld2450", wrong)
    board = plug_in(site, sensor="ld2450", part=sensors.of(0), chip="esp32c3")
    seconds = 6 if "baud" in wrong else 0.3
    assert complaint in cli("monitor", board.port, "--raw", "--seconds", seconds)[2]
