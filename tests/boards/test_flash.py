"""`build` and `flash`, with the real mpy-cross and mpremote."""

import json
import stat
import subprocess
import sys

import pytest

from motetrack_hil import build, flash, ports
from motetrack_hil.boards import load_board
from motetrack_hil.link import Link
from motetrack_hil.virtual import Quirks, VirtualBoard
from support import SITE_NODES, SITE_TOML, needs_micropython, scenario, write_site

pytestmark = needs_micropython


@pytest.mark.parametrize(
    ("board", "options", "arch"),
    [
        ("esp32", [], "xtensawin"),
        ("esp32-s3", [], "xtensawin"),
        ("esp32-c3", [], "rv32imc"),
        ("rp2040", [], "armv6m"),
        ("generic", ["--arch", "armv7emsp"], "armv7emsp"),
    ],
)
def test_every_board_builds_for_its_own_architecture(cli, tmp_path, board, options, arch):
    assert cli("build", board, "--out", tmp_path, *options)[0] == 0
    native, portable = (
        (tmp_path / f"mote/{n}.mpy").read_bytes() for n in ("kalman_viper", "kalman")
    )
    number = {"armv6m": 4, "armv7emsp": 7, "xtensawin": 10, "rv32imc": 11}[
        arch
    ]  # py/persistentcode.h
    assert native[:3] == bytes([ord("M"), 6, number << 2 | 3])
    assert portable[:3] == b"M\x06\x00"
    radio = {"generic": b"Board", "rp2040": b"nrf24l01"}.get(board, b"espnow")
    assert radio in (tmp_path / "mote/board.mpy").read_bytes()


def test_a_profile_cannot_be_built(cli, tmp_path):
    status, _, complaints = cli("build", "mica2", "--out", tmp_path)
    assert status == 2
    assert "profile for the emulator" in complaints


def test_one_command_flashes_a_site_and_goes_on_past_a_missing_board(cli, tmp_path):
    site = write_site(tmp_path / "site")
    with VirtualBoard(tmp_path / "a") as gate, VirtualBoard(tmp_path / "b") as barn:
        table = f"node,port\ngate,{gate.port}\nwell,{tmp_path}/gone\nbarn,{barn.port}\n"
        (tmp_path / "ports.csv").write_text(table)
        status, said, complaints = cli("flash", site, "--ports", tmp_path / "ports.csv")
        assert status == 1
        assert "gone: there is no such port" in complaints and "1 of 3 boards failed" in complaints
        assert said.count("self-test passed") == 2
        with Link(barn.port) as link:
            assert link.status["node"]["name"] == "barn"
            shown = json.dumps(link.status)

    key = (site / "site.key").read_text().strip().rpartition(":")[2]
    assert stat.S_IMODE((site / "site.key").stat().st_mode) == 0o600
    assert key not in said + complaints + shown
    for folder in ("a", "b"):
        assert (
            json.loads((tmp_path / folder / "mote/node.json").read_text())["settings"]["key"] == key
        )


def test_flashing_again_mends_a_half_done_flash_and_spares_other_files(
    cli, tmp_path, flashed_files
):
    folder = flashed_files(scenario("desk"), 0)
    theirs = {"boot.py": "pass\n", "notes.txt": "mine", "mote/calibration.txt": "mine too"}
    stale = {"mote/kalman.py": "raise ValueError", "mote/retired.mpy": "M"}
    broken = {"mote/loop.mpy": "M\x06", "main.py": "", "mote/files.txt": "mote/retired.mpy"}
    for name, text in (theirs | stale | broken).items():
        (folder / name).write_text(text)
    with VirtualBoard(folder) as board:
        assert cli("flash", write_site(tmp_path), "--board", f"oak={board.port}")[0] == 0
    assert {name: (folder / name).read_text() for name in theirs} == theirs
    assert not any((folder / name).exists() for name in stale)


def test_someone_elses_main_is_never_lost(cli, tmp_path):
    (tmp_path / "board").mkdir()
    (tmp_path / "board/main.py").write_text("print('blink')\n")
    with VirtualBoard(tmp_path / "board") as board:
        command = ("flash", write_site(tmp_path / "site"), "--board", f"gate={board.port}")
        status, _, complaints = cli(*command)
        assert status == 2 and "--replace-main" in complaints
        assert not (tmp_path / "board/mote").exists()
        assert cli(*command, "--replace-main")[0] == 0
    assert (tmp_path / "board/main.py.kept1").read_text() == "print('blink')\n"


def test_a_board_that_reboots_when_opened_and_is_deaf_for_2_s_is_flashed(cli, tmp_path):
    with VirtualBoard(
        tmp_path / "board", quirks=Quirks(reboots_on_open=True, deaf_after_boot_s=2)
    ) as board:
        assert cli("flash", write_site(tmp_path / "site"), "--board", f"gate={board.port}")[0] == 0
        assert board.boots >= 4


def test_a_users_sensor_driver_feeds_the_mote(cli, tmp_path):
    (tmp_path / "tape.py").write_text("def read():\n    return None, 123_456.7, None\n")
    with VirtualBoard(tmp_path / "board") as board:
        site = write_site(tmp_path / "site")
        assert (
            cli("flash", site, "--board", f"gate={board.port}", "--sensor", tmp_path / "tape.py")[0]
            == 0
        )
        assert (
            cli("monitor", board.port, "--site", site, "--log", tmp_path / "log", "--seconds", 2)[0]
            == 0
        )
    assert ",gate,range,12.345600\n" in (tmp_path / "log/measurements.csv").read_text()
    assert all(name in (tmp_path / "log/nodes.csv").read_text() for name in SITE_NODES)


def test_a_site_with_several_targets_gets_named_beacons_and_a_scanning_driver(cli, tmp_path):
    toml = SITE_TOML.replace("start =", "# start =") + "[targets]\nvan = {}\ndog.importance = 2\n"
    toml = 'board = "esp32-s3"\n' + toml  # two `imm` tracks fit it
    site, driver = write_site(tmp_path / "site", toml), tmp_path / "tape.py"
    driver.write_text(
        "def scan():\n    return [('cat', 1, 1, 1), ('van', None, 20_000, None), (None, None, 5, "
        "None)]\n"
    )
    with VirtualBoard(tmp_path / "a") as mote, VirtualBoard(tmp_path / "b") as beacon:
        status, _, complaints = cli("flash", site, "--beacon", beacon.port)
        assert status == 2 and "write TARGET=PORT, for one of dog, van" in complaints
        boards = ("--board", f"gate={mote.port}", "--beacon", f"van={beacon.port}")
        assert cli("flash", site, *boards, "--sensor", driver)[0] == 0
        log = ("--site", site, "--log", tmp_path / "log", "--seconds", 2)
        assert cli("monitor", mote.port, *log)[0] == 0
    assert json.loads((tmp_path / "b/mote/node.json").read_text())["settings"]["target"] == 2
    rows = (tmp_path / "log/measurements.csv").read_text()
    assert ",gate,range,2.000000,van\n" in rows and ",gate,range,0.000500,\n" in rows


@pytest.mark.parametrize(
    ("board", "offset"), [("esp32", "0x1000"), ("esp32-s3", "0x0"), ("esp32-c3", "0x0")]
)
def test_the_real_esptool_accepts_the_command(tmp_path, monkeypatch, board, offset):
    commands, real_run = [], subprocess.run
    monkeypatch.setattr(
        subprocess, "run", lambda command, **k: commands.append(command) or real_run(command, **k)
    )
    (tmp_path / "image.bin").write_bytes(b"\xe9")
    with pytest.raises(flash.MoteError, match=r"(?s)esptool failed.*gone"):
        flash.write_image(
            str(tmp_path / "gone"), load_board(board), tmp_path / "image.bin", erase=True
        )
    assert commands[0][0] == sys.executable
    assert commands[0][-3:-1] == ["--erase-all", offset]


@pytest.mark.parametrize("arch", ["rv32imc", "armv6m"])
def test_an_older_board_gets_viper_since_it_does_not_compile_it(arch):
    survey = {"mpy": build.ARCHES.index(arch) << 10 | 3 << 8 | 6, "version": [1, 27]}
    assert flash._arch_for("port", survey, None) == arch


def test_an_mpy_cross_that_miscompiles_viper_is_refused(cli, tmp_path, monkeypatch):
    import mpy_cross

    older = tmp_path / "mpy-cross"
    older.write_text(
        f'''#!/bin/sh
[ "$1" = --version ] || exec "{mpy_cross.mpy_cross}" "$@"
echo "MicroPython v1.27.0 on 2025-12-09; mpy-cross emitting mpy v6.3"
'''
    )
    older.chmod(0o700)
    monkeypatch.setattr(mpy_cross, "mpy_cross", str(older))
    for board in ("esp32-c3", "rp2040"):
        status, _, complaints = cli("build", board, "--out", tmp_path / board)
        assert status == 2 and "mpy-cross 1.27 miscompiles" in complaints
    assert cli("build", "esp32", "--out", tmp_path / "xtensa")[0] == 0


def test_a_refused_channel_and_bytecode_kernels_are_reported(cli, tmp_path):
    site = write_site(tmp_path / "site")
    with VirtualBoard(tmp_path / "board") as board:
        options = ("--board", f"gate={board.port}", "--arch", "none", "--set", "radio.channel=13")
        status, _, complaints = cli("flash", site, *options)
        assert "too slow to keep the radio's schedule" in complaints
        assert status == 1 and "refuses channel 13" in complaints
        assert "refuses channel 13" in cli("monitor", board.port, "--seconds", 0)[2]


def test_ports_lists_only_likely_boards(cli, monkeypatch):
    from serial.tools.list_ports_common import ListPortInfo

    modem, bridge = (
        ListPortInfo(name, skip_link_detection=True) for name in ("/dev/ttyS0", "/dev/ttyUSB0")
    )
    bridge.vid = 0x10C4
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [modem, bridge])
    assert cli("ports")[1].split()[:2] == ["/dev/ttyUSB0", "CP210x"]
    assert "ttyS0" in cli("ports", "--all")[1]
