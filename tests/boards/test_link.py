"""The serial link, and boards in lock step."""

import json

import pytest
import serial

from motetrack import MoteError
from motetrack.runs.running import emulate
from motetrack_hil import link as link_module
from motetrack_hil.link import Link, sealed
from support import read_until, scenario

DESK = scenario("desk", seed=3)


def test_three_boards_write_the_same_track_even_over_a_bad_line(cli, tmp_path, plug_in):
    common = ("compare", "rsns", "--set", "duration=20", "--set", "target.speed=20", "--out")
    assert cli(*common, tmp_path / "emulated")[0] == 0
    emulated = (tmp_path / "emulated/track.csv").read_bytes()
    rounds = [line.split(",") for line in (tmp_path / "emulated/snapshots.csv").read_text().split()]
    nodes = list(dict.fromkeys([rounds[1][3], *rounds[-1][4].split("|")]))[:3]

    boards = [plug_in(DESK) for _ in nodes]
    options = [f"--board={node}={board.port}" for node, board in zip(nodes, boards, strict=True)]
    for name, bad_lines in (("clean", 0), ("bad", 0.01)):
        for board in boards:
            board.quirks.bad_lines = bad_lines
        status, said, _ = cli(*common, tmp_path / name, *options)
        assert status == 0 and "3 on serial ports" in said
        assert (tmp_path / name / "track.csv").read_bytes() == emulated
    assert sum(board.spoiled_lines for board in boards) > 30


def test_a_thousand_commands_each_apply_once_despite_overruns(plug_in):
    board = plug_in(DESK)
    with Link(board.port) as link:
        board.quirks.bad_lines = 0.01
        for index in range(1000):
            if index % 100 == 0:
                link._serial.write(b"#>" + b"x" * 400)
            link.request(f"P {index} {index} {-index}")
        assert link.request("?")["commands"] == link.status["commands"] + 1001
        assert link.resends > 10
    assert board.overrun_bytes > 0


def test_only_printable_lines_cross_and_chatter_is_ignored(plug_in):
    board = plug_in(DESK)
    with Link(board.port) as link:
        written, write = bytearray(), link._serial.write
        link._serial.write = lambda data: written.extend(data) or write(data)
        emulate(scenario("desk", duration=1.0), "cpython", boards={0: link})
        for byte in range(0, 256, 64):
            board._to_user(b"Traceback (most recent call last):\r\n\xff\x00ets Jul 29\n#<broken")
            link.request(f"F 1 5000 {bytes(range(byte, byte + 64)).hex()}")
        counts = link.request("A 1 5000")["counts"]
    assert counts["other_version"] == 4
    assert set(written) <= {10, 13, *range(32, 127)}
    assert max(map(len, written.split(b"\r"))) < 200


def test_the_host_starts_a_board_that_sits_at_either_repl(plug_in):
    board = plug_in(DESK)
    for keys, prompt in ((b"\x03", b">>> "), (b"\x03\x01", b"raw REPL")):
        Link(board.port).close()
        with serial.Serial(board.port, timeout=0.05) as port:
            port.write(keys[:1])
            read_until(port, b">>> ")
            port.write(keys[1:] or b"\r")
            read_until(port, prompt)
        with Link(board.port) as link:
            assert link.status["commands"] == 1


def test_a_line_worked_out_by_hand_gets_its_reply(plug_in):
    assert sealed(b"123456789") == b"123456789*cbf43926"  # the standard check value of CRC-32
    board = plug_in(DESK)
    Link(board.port).close()
    with serial.Serial(board.port, timeout=0.05) as port:
        port.write(sealed(b"#>beef0000.N 0") + b"\r")
        assert sealed(b"#<beef0000.null") in read_until(port, b"\n")


@pytest.mark.parametrize(
    ("mishap", "remedy"),
    [
        (lambda board: board.unplug(), "Check its cable"),
        (lambda board: setattr(board.quirks, "frozen", True), "stopped answering"),
        (lambda board: board.reset(), "the board rebooted"),
    ],
    ids=["unplugged", "silent", "rebooting"],
)
def test_a_board_that_fails_mid_run_is_named_and_the_results_are_kept(
    cli, tmp_path, plug_in, monkeypatch, mishap, remedy
):
    monkeypatch.setattr(link_module, "_SILENCE_S", 3.0)
    board = plug_in(DESK)
    request, sent = Link.request, []

    def counting(link, command):
        sent.append(command)
        if len(sent) == 80:
            mishap(board)
        return request(link, command)

    monkeypatch.setattr(Link, "request", counting)
    status, _, complaints = cli("run", "desk", f"--board=1={board.port}", "--out", tmp_path)
    assert status == 1
    assert board.port in complaints and remedy in complaints
    assert 2 < (tmp_path / "track.csv").read_text().count("\n") < 30
    assert remedy in json.loads((tmp_path / "summary.json").read_text())["stopped"]


def test_every_wait_is_shorter_than_the_promised_15_s():
    from motetrack_hil import flash

    assert max(link_module._HANDSHAKE_S, link_module._SILENCE_S + 1) < 14
    assert sum(allowed for _, allowed in flash._TRIES) < 14


def test_a_board_that_is_silent_from_the_start(plug_in, monkeypatch):
    monkeypatch.setattr(link_module, "_HANDSHAKE_S", 1.0)
    board = plug_in(DESK, frozen=True)
    with pytest.raises(MoteError, match=f"{board.port}: no answer.*reset button"):
        Link(board.port)


def test_a_busy_port(cli, plug_in):
    board = plug_in(DESK)
    with Link(board.port):
        status, _, complaints = cli("run", "desk", f"--board=1={board.port}")
    assert status == 1 and f"{board.port}: it is busy. Close" in complaints


def test_a_board_with_another_version(plug_in, flashed_files):
    folder = flashed_files(DESK, 0)
    about = json.loads((folder / "mote/build.json").read_text())
    (folder / "mote/build.json").write_text(json.dumps(about | {"source": "older"}))
    board = plug_in(DESK, folder=folder)
    with pytest.raises(MoteError, match=rf"{board.port}: .*\(older\).*motetrack flash"):
        Link(board.port)


def test_a_board_with_no_firmware(plug_in, tmp_path):
    board = plug_in(DESK, folder=tmp_path)
    with pytest.raises(MoteError, match=r"no firmware starts\. Run `motetrack flash`"):
        Link(board.port)
