"""Pins against each chip's own, the board's radio and gauge, and each other."""

import re
import shutil
import tomllib

import pytest

from motetrack import InputError
from motetrack.provision import drivers, provision
from motetrack.provision.chip_pins import pins_of
from motetrack.scenario.parts import PARTS
from motetrack_hil.boards import board_names, load_board
from support import ROOT, outcome, scenario

PAIR = {"microphones": [[-0.05, 0.0], [0.05, 0.0]], "facing_deg": 90.0}
FLASHABLE = [name for name in board_names() if load_board(name).chip]
TAGS = {"ryuw122": "WALKER01", "ble": "AA:BB:CC:DD:EE:FF"}


def site_on(board, driver, **sensor):
    sensor = (PAIR if board == "esp32-c3" else {}) | sensor
    sensor |= {"driver": driver, "tag": TAGS.get(driver)}
    return scenario("desk", board=str(board), period=2.0, sensor=sensor)


def with_gauge(tmp_path, board, pin):
    folder = shutil.copytree(ROOT / "boards" / board, tmp_path / board)
    with (folder / "board.toml").open("a") as file:
        file.write(f"[gauge]\npin = {pin}\ndivider = 2.0\nempty_volts = 3.3\nfull_volts = 4.1\n")
    return folder


@pytest.mark.parametrize("board", FLASHABLE)
def test_every_drivers_default_pins_suit_every_board(board):
    for driver, part in PARTS.items():
        pins = drivers.options(site_on(board, driver), 0)["pins"]
        assert bool(pins) == bool(part.baud or part.is_microphone)


@pytest.mark.parametrize(
    ("board", "driver", "pins", "cause"),
    [
        ("esp32", "ld2450", {"tx": 24}, "tx is on pin 24, which an ESP32 lacks"),
        ("esp32", "ld2450", {"rx": 7}, "rx is on pin 7, which the flash memory has"),
        ("esp32", "ld2450", {"rx": 3}, "which the serial console has"),
        ("esp32", "ld2450", {"tx": 34}, "tx is on pin 34, which is only an input"),
        ("esp32", "mauwb", {"reset": 39}, "reset is on pin 39, which is only an input"),
        ("esp32", "mauwb", {"reset": 4}, "reset is on pin 4, which tx has"),
        ("esp32", "inmp441", {"ws2": 35}, "only an input"),
        ("esp32", "inmp441", {"power": 36}, "only an input"),
        ("esp32-c3", "ld2450", {"tx": 17, "rx": 16}, "tx is on pin 17, which the flash"),
        ("esp32-c3", "ld2450", {"rx": 18}, "which USB has"),
        ("esp32-c3", "ld2450", {"tx": 21}, "which the serial console has"),
        ("esp32-s3", "ld2450", {"tx": 22}, "which an ESP32-S3 lacks"),
        ("esp32-s3", "ld2450", {"rx": 44}, "which the serial console has"),
        ("rp2040", "ld2450", {"tx": 6}, "tx is on pin 6, which no UART sends on"),
        ("rp2040", "ld2450", {"tx": 0}, "rx is on pin 5, .* tx's UART"),
        ("rp2040", "ld2450", {"tx": 20}, "which the radio has"),
        ("rp2040", "inmp441", {"sd": 18}, "which the radio has"),
        ("rp2040", "inmp441", {"ws2": 15}, "ws2 is on pin 15, .* after sck2"),
        ("rp2040", "inmp441", {"sck2": 15}, "sck2 is on pin 15, .* next"),
    ],
)
def test_a_bad_pin_is_named_with_pins_that_would_do(board, driver, pins, cause):
    for step in range(3):  # following the advice ends in pins that pass
        try:
            drivers.options(site_on(board, driver, pins=pins), 0)
        except InputError as error:
            assert step or re.search(cause, str(error))
            name, advised = re.findall(r"pins\.(\w+) is on .*; use (\d+)", str(error))[0]
            pins = pins | {name: int(advised)}
        else:
            assert step
            return
    pytest.fail(f"{pins} still does not do")


def test_pins_that_look_odd_and_are_right():
    assert drivers.options(site_on("esp32", "ld2450", pins={"rx": 39}), 0)["pins"]["rx"] == 39
    first_uart = drivers.options(site_on("rp2040", "ld2450", pins={"tx": 0, "rx": 1}), 0)
    assert first_uart["uart"] == 0
    assert drivers.options(site_on("rp2040", "ld2450"), 0).get("uart", 1) == 1


@pytest.mark.parametrize(("chip", "taken"), [("esp32s3", range(33, 38)), ("esp32", (16, 17))])
def test_psram_takes_its_pins(chip, taken):
    plain, with_psram = (pins_of(chip, has_psram).free for has_psram in (False, True))
    assert set(plain) - set(with_psram) == set(taken)


def test_flash_refuses_a_bad_pin_and_the_emulator_only_notes_it(cli, tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x,y,pins\na,0,0,\nb,5,0,rx=16\nc,5,4,\n")
    (tmp_path / "scenario.toml").write_text(
        'format = 1\nperiod = 0.5\nduration = 3.0\nboard = "esp32-c3"\n'
        '[target]\nstart = [2.0, 1.0]\nspeed = 0.2\n[sensor]\ndriver = "dwm1001"\n'
    )
    status, _, complaints = cli("flash", tmp_path, f"--board=b={tmp_path / 'no-port'}")
    assert status == 2 and "node b: sensor.pins.rx is on pin 16" in complaints
    assert not (tmp_path / "site.key").exists()
    (note,) = outcome(tmp_path).summary["notes"]
    assert "node b: sensor.pins.rx is on pin 16" in note and "0 to 3 or 5 to 10" in note


@pytest.mark.parametrize(
    ("board", "pin", "cause"),
    [
        ("esp32", 4, "use 32 to 39"),
        ("esp32", 8, "the flash memory"),
        ("rp2040", 18, "the radio"),
        ("rp2040", 2, "use 26 to 29"),
    ],
)
def test_a_gauge_needs_a_converter_that_works_beside_the_radio(cli, tmp_path, board, pin, cause):
    folder = with_gauge(tmp_path, board, pin)
    settings = ("--set", f"board={folder}", "--set", "period=2", "--key", tmp_path / "key")
    status, _, complaints = cli("flash", "desk", *settings, f"--board=1={tmp_path / 'no-port'}")
    assert status == 2 and f"gauge.pin is on pin {pin}" in complaints and cause in complaints
    assert cause in " ".join(provision(scenario("desk", board=str(folder), period=2.0)).notes)


def test_a_sensor_cannot_have_the_gauges_pin(tmp_path):
    with pytest.raises(InputError, match="rx is on pin 34, which the gauge has"):
        drivers.options(site_on(with_gauge(tmp_path, "esp32", 34), "ld2450", pins={"rx": 34}), 0)


def test_the_manuals_examples_suit_their_board_or_every_board():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/sensors.md").read_text(), re.DOTALL)
    wired = [own for own in map(tomllib.loads, blocks) if "pins" in own.get("sensor", {})]
    assert wired
    for example in wired:
        for board in [example["board"]] if "board" in example else FLASHABLE:
            pins = drivers.options(site_on(board, **example["sensor"]), 0)["pins"]
            assert pins.items() >= example["sensor"]["pins"].items()
