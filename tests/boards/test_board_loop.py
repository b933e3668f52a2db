"""main.py and the ESP32 driver on virtual boards."""

import hashlib
import json
import platform

import pytest
import serial

from motetrack.live.feed import Feed
from motetrack.live.health import warnings
from motetrack.provision import provision
from motetrack.runs.running import emulate
from motetrack_hil import build, firmware, shrinking
from motetrack_hil.boards import Memory
from motetrack_hil.link import Link
from motetrack_hil.lowering import Target
from motetrack_hil.virtual import VirtualAir
from support import mpremote, read_until, run_micropython, scenario, wait_until

DESK = scenario("desk", seed=3, radio__channel=11, radio__range=100.0)
DRIVER = "from mote.board import Board\nboard = Board({'channel': 11})\n"


def start_searching(link):
    link.request("N 0")
    wait_until(lambda: link.request("P 0 0 0") and link.request("?")["accounts"]["counts"]["sent"])


def test_the_channel_and_power_survive_100_sleeps(plug_in):
    board = plug_in(DESK)
    cycle = (
        "board.power_radio(True); board.send(b'hi', 2, 8); board.power_radio(False); board.sleep(1)"
    )
    Link(board.port).close()
    mpremote(board, "exec", f"{DRIVER}for _ in range(100): {cycle}")
    assert list(board.air.recent) == [(11, 8, b"hi")] * 100
    assert board.sleeps == 100


def test_an_untethered_board_sleeps_safely_and_a_tethered_one_never(plug_in):
    alone, tethered = plug_in(DESK), plug_in(DESK)
    with Link(tethered.port):
        wait_until(lambda: alone.sleeps >= 2)
    assert (tethered.sleeps, tethered.watchdog_s) == (0, 0)
    assert (alone.boots, alone.watchdog_s) == (1, 10)  # a sleep with Wi-Fi on would have crashed it

    with serial.Serial(alone.port, timeout=0.05) as port:
        alone.reset()
        read_until(port, b"Ctrl-C for the REPL")
        port.write(b"\x03")
        assert b"KeyboardInterrupt" in read_until(port, b">>> ")
        port.write(
            DRIVER.replace("\n", "\r").encode()
            + b"board.power_radio(True); import machine; machine.lightsleep(5)\r"
        )
        read_until(port, b"sleeping with Wi-Fi on")


def test_leaving_the_firmware_lengthens_the_watchdog(plug_in):
    board = plug_in(scenario("desk", radio__longest_nap=0.0))
    wait_until(lambda: board.watchdog_s)
    with serial.Serial(board.port, timeout=0.05) as port:
        port.write(b"\x03")
        read_until(port, b">>> ")
    wait_until(lambda: board.watchdog_s == 3600)


@pytest.mark.parametrize("state", ["idle", "searching", "lock step"])
def test_ctrl_c_reaches_the_repl(plug_in, state):
    board = plug_in(DESK)
    with Link(board.port) as link:
        if state == "searching":
            start_searching(link)
        elif state == "lock step":
            link.request("S {}")
        link._serial.write(b"\x03")
        assert b"KeyboardInterrupt" in read_until(link._serial, b">>> ")


def test_floods_and_odd_frames_are_counted_and_survived(plug_in):
    air = VirtualAir()
    board, other = plug_in(DESK, 0, air), plug_in(DESK, 1, air)
    with Link(board.port) as link:
        link.request("N 1")

        def counts():
            return link.request("?")["accounts"]["counts"]

        for size in (1, 251, 1470):
            air.broadcast(None, 11, 20, bytes(size))
        wait_until(lambda: counts()["malformed"] == 3)
        air.broadcast(None, 11, 20, bytes(1480))  # makes `recvinto` raise ValueError
        wait_until(lambda: link.request("?")["radio_errors"] == 1)

        def flood():
            for _ in range(60):
                air.broadcast(None, 11, 20, bytes(250))
            return link.request("?")["radio_dropped"]

        wait_until(flood)
        with Link(other.port) as other_link:
            start_searching(other_link)
            wait_until(lambda: other_link.request("P 0 0 0") and counts()["accepted"])
        heard = next(frame for _, _, frame in air.recent if frame[:1] == b"\x25")
        old = bytearray(heard[:-4])
        old[7:12] = bytes(5)  # as if it had sat in the ring since that mote booted
        key = bytes.fromhex(provision(DESK).shared["key"])
        air.broadcast(None, 11, 20, old + hashlib.sha256(key + old).digest()[:4])
        wait_until(lambda: counts()["stale"])
        status = link.request("?")
    assert status["ms_since_frame"] is not None and status["free_heap"] > 0
    assert board.boots == 1


def test_the_default_receive_ring_drops_the_newest_frames(plug_in):
    board = plug_in(DESK)
    Link(board.port).close()
    code = (
        "import espnow, network; network.WLAN().active(True); e = espnow.ESPNow(); e.active(True)"
    )
    mpremote(board, "exec", code)
    for number in range(20):
        board.air.broadcast(None, 1, 20, bytes([number]) * 29)
    code = "d = [0, bytearray(1), 0, 0]\n"
    code += "print([d[1][0] for _ in range(20) if e.recvinto(d, 0)], e.stats()[4])"
    assert mpremote(board, "resume", "exec", code) == f"{list(range(12))} 8"


def test_clocks_that_start_below_the_wrap_change_nothing():
    plain = emulate(scenario(duration=15.0))
    wrapped = emulate(
        scenario(duration=15.0, faults__clock_start_ms=(1 << 30) - 7000), "micropython32"
    )
    assert (wrapped.state == plain.state).all()
    assert (wrapped.energy.state_ms == plain.energy.state_ms).all()


@pytest.mark.parametrize(
    ("fault", "cause", "remedy"),
    [
        ("wrong answer", "they gave wrong answers", "Flash it again"),
        ("does not load", "ValueError: incompatible .mpy", "Check that its chip is x64"),
        ("no room", "MemoryError: memory allocation failed", "a board with more memory"),
        ("took the chip down", "the chip hung or reset", "Flash it again"),
    ],
)
def test_faulty_viper_falls_back_to_bytecode(plug_in, flashed_files, fault, cause, remedy):
    folder, quirks = flashed_files(DESK, 0), {}
    about = json.loads((folder / "mote/build.json").read_text())
    if not about["arch"]:
        pytest.skip("no viper on this platform")
    planted = {
        "wrong answer": "def predict(a, b, c, d, e): return 0",
        "took the chip down": "import machine\nmachine.reset()",
    }
    if fault in planted:
        source = (firmware.lowered(Target.VIPER64) / "mote/kalman.py").read_text() + planted[fault]
        source = shrinking.shrink({"kalman": source}, build.short_names())["kalman"]
        compiled = build.compile_module("kalman", source, about["arch"])
        (folder / "mote/kalman_viper.mpy").write_bytes(compiled)
    elif fault == "does not load":
        (folder / "mote/utility_viper.mpy").write_bytes(b"M\x06\x2b\x1f")
    else:
        quirks["memory"] = Memory(python_heap=200_000, system_blocks=(30_000,), wifi=10_000)
    with Link(plug_in(DESK, folder=folder, **quirks).port) as link:
        assert link.status["build"]["kernels"] == "bytecode, as the viper kernels failed"
        assert link.request("X 40")[0] == about["checksum"]
    assert cause in warnings(link.status)[0] and remedy in warnings(link.status)[0]


def test_a_board_on_bytecode_says_so(cli, plug_in, flashed_files):
    folder = flashed_files(DESK, 0)
    (folder / "mote/utility_viper.mpy").write_bytes(b"M\x06\x2b\x1f")
    board = plug_in(DESK, folder=folder, boot_noise=b"#")  # which ends the grace period
    with serial.Serial(board.port, timeout=0.05) as port:
        board.reset()
        assert b"motetrack: on bytecode" in read_until(port, b"too slow", 10)
    assert "too slow to keep the radio's schedule" in cli("monitor", board.port, "--seconds", 0)[2]


def test_monitor_tells_of_frames_of_another_version(cli, plug_in, monkeypatch):
    board, poll = plug_in(DESK), Feed.poll

    def poll_with_a_neighbour(feed):
        board.air.broadcast(None, 11, 20, b"\xf1" + bytes(24))
        return poll(feed)

    monkeypatch.setattr(Feed, "poll", poll_with_a_neighbour)
    status, _, complaints = cli("monitor", board.port, "--seconds", 0.3)
    assert status == 0 and "of another protocol version" in complaints
    assert "too slow" not in complaints or platform.machine() != "x86_64"


@pytest.mark.parametrize("noise", [b"\xf0", b"\xff"])
def test_noise_on_the_serial_line_does_not_stop_the_boot(plug_in, noise):
    board = plug_in(DESK, boot_noise=noise + b"#")  # the # only saves waiting out the grace period
    wait_until(lambda: board.watchdog_s, 10)
    assert board.boots == 1


def test_extreme_words_decode_alike_on_micropython():
    code = """
from mote import buffers as words
out = words.zeros(4)
body = bytearray(b"\\x01\\xff\\xff\\xff\\xff\\x03\\xfe\\xff\\xff\\xff\\x03\\xff\\xff\\x03")
print(words.unpack(body, len(body), out, 4), list(out))
"""
    for runtime in ("micropython", "micropython32"):
        assert run_micropython(runtime, code) == f"4 {[-1, -(2**29), 2**29 - 1, -32768]}"


def test_a_crash_is_recorded_and_followed_by_a_restart(plug_in, flashed_files):
    folder = flashed_files(DESK, 0, "driver")
    source = "import os\ndef read(): return () if 'crash.txt' in os.listdir('mote') else 1 // 0"
    (folder / "mote/user_sensor.mpy").write_bytes(build.compile_module("flaky", source))
    board = plug_in(DESK, folder=folder)
    wait_until(lambda: board.boots == 2)
    with Link(board.port) as link:
        assert "ZeroDivisionError" in link.status["crash"] and "flaky.py" in link.status["crash"]
