"""A board that is not well says so, and `flash` does not pass it."""

import subprocess
import time
from dataclasses import replace

import pytest

from motetrack.provision import provision
from motetrack.provision.node_file import node_file
from motetrack_hil import build, costs, flash, link
from motetrack_hil.boards import load_board
from motetrack_hil.console_text import ConsoleText
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.link import Link
from motetrack_hil.virtual import Quirks, VirtualAir, VirtualBoard
from support import needs_micropython, scenario, wait_until, write_site

pytestmark = needs_micropython
DESK = scenario("desk")
ESP32 = load_board("esp32").memory


def flashed(cli, tmp_path, *options, **quirks):
    with VirtualBoard(tmp_path / "board", quirks=Quirks(**quirks)) as board:
        return cli("flash", write_site(tmp_path / "site"), f"--board=gate={board.port}", *options)


def with_driver(flashed_files, source):
    folder = flashed_files(DESK, 0, "driver")
    (folder / "mote/user_sensor.mpy").write_bytes(build.compile_module("own", source))
    return folder


def test_a_sound_board_has_sent_and_tells_of_both_heaps(cli, tmp_path):
    with VirtualBoard(tmp_path / "board") as board:
        status, said, _ = cli("flash", write_site(tmp_path / "site"), f"--board=gate={board.port}")
        assert status == 0 and board.air.recent
    assert "the radio sends" in (said := " ".join(said.split())) and "for the system" in said


@pytest.mark.parametrize(
    ("quirks", "cause"),
    [
        ({"wifi_failures": ("channel",) * 99}, "Wi-Fi failed to start: Wifi Unknown Error"),
        ({"wifi_failures": ("txpower",) * 99}, "Wi-Fi failed to send"),
        (
            {"memory": ESP32.model_copy(update={"wifi": 57_000})},
            "bytes of the system heap are free",
        ),
        ({"memory": ESP32.model_copy(update={"wifi": 90_000})}, "OSError: WiFi Out of Memory"),
    ],
    ids=["never starts", "never sends", "little memory", "no memory"],
)
def test_flash_fails_and_names_the_cause(cli, tmp_path, quirks, cause):
    status, said, complaints = flashed(cli, tmp_path, **quirks)
    assert status == 1 and cause in complaints
    assert "self-test passed" not in said and "asleep" not in complaints


def test_profile_does_not_time_a_start_that_failed(plug_in):
    board = plug_in(DESK, wifi_failures=("channel",) * 99)
    with Link(board.port) as mote, pytest.raises(MoteError, match="the radio failed: Wi-Fi"):
        mote.request("M radio")


def test_a_crash_loop_is_shown_with_its_functions_full_names(plug_in, flashed_files):
    board = plug_in(DESK, folder=with_driver(flashed_files, "1 // 0"))
    with pytest.raises(MoteError, match="keeps crashing") as caught:
        Link(board.port)
    assert "ZeroDivisionError" in str(caught.value) and '"own.py", line 1' in str(caught.value)


@pytest.mark.parametrize(
    "words",
    [
        "Guru Meditation Error: Core  0 panic'ed (Load access fault). Exception was unhandled.",
        "E BOD: Brownout detector was triggered",
        "abort() was called at PC 0x400d1234 on core 1",
        "rst:0x7 (TG0WDT_SYS_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
    ],
)
def test_a_chips_own_crash_outlasts_its_register_dump_and_banner(words):
    console = ConsoleText()
    for boot in range(4):
        assert not console.is_crash_loop, boot
        banner = ["rst:0xc (SW_CPU_RESET),boot:0x13"] * ("rst" not in words)
        for line in [words, *["3fcbcd50: 0x3fca9730"] * 40, *banner, *["load:0x3fff"] * 12]:
            console.hear(line)
    assert console.is_crash_loop and console.crash == [words]


def test_a_heap_that_takes_wifis_memory_gives_it_back_by_a_restart(plug_in, flashed_files):
    leak = "kept = []\ndef read():\n    kept.append(bytearray(8_000))\n    return None, None, None"
    board = plug_in(DESK, folder=with_driver(flashed_files, leak))
    with Link(board.port) as mote, pytest.raises(MoteError, match="outgrew"):
        for _ in range(600):
            mote.request("P")
            time.sleep(0.1)


def test_left_to_double_the_heap_would_take_wifis_memory(plug_in, flashed_files):
    folder = flashed_files(DESK, 0)
    node = folder / "mote/node.json"
    node.write_text(node.read_text().replace('"heap_bytes": ', '"heap_bytes": 0, "planned": '))
    with Link(plug_in(DESK).port) as planned, Link(plug_in(DESK, folder=folder).port) as doubled:
        assert planned.request("?")["free_system_heap"] > 12_000
        assert doubled.request("?")["free_system_heap"] < 1600  # less than one of Wi-Fi's buffers


@pytest.mark.parametrize(("most_dbm", "is_heard"), [(None, True), (8.5, True), (20, False)])
def test_a_cheap_c3_is_heard_at_the_usual_power(plug_in, most_dbm, is_heard):
    site = scenario(
        "desk", board="esp32-c3", **{"radio.max_power_dbm": most_dbm} if most_dbm else {}
    )
    air = VirtualAir()
    with Link(plug_in(site, None, air).port) as beacon:
        wait_until(lambda: beacon.request("?")["accounts"]["counts"]["sent"] > 3)
    assert {dbm for _, dbm, _ in air.recent} == ({8} if is_heard else set())


def test_the_sites_range_is_for_the_highest_power_that_it_allows():
    site = scenario("desk", radio__range=50.0, radio__max_power_dbm=12.0)
    provided = provision(site)
    powers = node_file(site, provided, 0, "injected")["powers"]
    assert powers[-1] == [provided.shared["radio_range"], 11] and powers[0][1] == 2


@pytest.mark.parametrize(
    ("board", "is_native", "resets"),
    [("esp32-c3", True, True), ("esp32-s3", True, True), ("esp32-s3", False, False)],
)
def test_a_chip_on_native_usb_is_taken_out_of_download_mode(
    tmp_path, monkeypatch, board, is_native, resets
):
    commands, real_run = [], subprocess.run
    monkeypatch.setattr(flash, "has_native_usb", lambda port: is_native)
    monkeypatch.setattr(subprocess, "run", lambda c, **k: commands.append(c) or real_run(c, **k))
    (tmp_path / "image.bin").write_bytes(b"\xe9")
    with pytest.raises(MoteError, match=r"(?s)esptool failed.*gone"):  # so it took the options
        flash.write_image(str(tmp_path / "gone"), load_board(board), tmp_path / "image.bin", False)
    assert ("--after watchdog-reset write-flash" in " ".join(commands[0])) == resets


def test_a_setting_lengthens_the_wait_for_a_board(plug_in, monkeypatch):
    monkeypatch.setattr(link, "_HANDSHAKE_S", 0.1)
    board = plug_in(DESK, deaf_after_boot_s=3.0)
    with pytest.raises(MoteError, match="no answer"):
        Link(board.port)
    monkeypatch.setenv("MOTETRACK_TIMEOUT_SCALE", "600")
    Link(board.port).close()
    for bad in ("slow", "0", "nan"):
        monkeypatch.setenv("MOTETRACK_TIMEOUT_SCALE", bad)
        with pytest.raises(InputError, match="from 1 to 1000"):
            Link(board.port)


@pytest.mark.parametrize(("board", "busy_ma"), [("esp32", 44), ("esp32-c3", 28), ("esp32-s3", 55)])
def test_a_waiting_esp32_is_charged_as_a_busy_one(board, busy_ma):
    """`sleep_ms(1)` spins. The currents are the data sheets' for one busy core at 160 MHz."""
    assert load_board(board).power.current_ma.sensing == busy_ma


def test_an_rp2040_is_charged_its_own_instructions():
    site = scenario("desk", board="rp2040")
    as_an_m3 = site.board.cpu.model_copy(update={"instruction_ratio": 1})
    usual = provision(replace(site, board=site.board.model_copy(update={"cpu": as_an_m3})))
    collection_ms = costs.budget()["collected"][0] * 1.75 * 5 / 125_000
    provided = provision(site)
    assert provided.schedule.collect_ms == pytest.approx(provided.margin * collection_ms, abs=1)
    assert provided.schedule.collect_ms > usual.schedule.collect_ms
