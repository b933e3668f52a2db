"""A virtual board's REPL. On a pty mpremote has no timeout, so one wrong byte hangs a flash."""

import itertools
import signal

import serial

from motetrack_hil.virtual import VirtualBoard
from motetrack_hil.virtual.repl import ReplOutput
from support import needs_micropython

RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"  # as mpremote waits for it


def in_three_reads(text):
    for first, second in itertools.combinations_with_replacement(range(len(text) + 1), 2):
        yield [part for part in (text[:first], text[first:second], text[second:]) if part]


def test_lines_end_as_on_a_chip_wherever_a_read_ends():
    for reads in in_three_reads(b"\nOK\r\none\n\ntwo\rthree\r\n\n>"):
        said = b"".join(map(ReplOutput().translate, reads))
        assert said == b"\r\nOK\r\none\r\n\r\ntwo\rthree\r\n\r\n>", reads


def test_each_repl_is_recognised_wherever_a_read_ends():
    repl = ReplOutput()
    for reads in in_three_reads(b">>> \r\n" + RAW_PROMPT + b"OK\x04\x04>"):
        for text, is_raw in ((reads, True), ([b"\r\n>", b">", b"> "], False), ([b"1\n"], False)):
            for part in text:
                repl.translate(part)
            assert repl.is_raw == is_raw, reads


def expect(port, ending):
    said = port.read_until(ending)
    assert said.endswith(ending), said
    return said


@needs_micropython
def test_a_ctrl_c_that_kills_the_unix_port_is_no_reset_and_loses_no_input(tmp_path):
    (tmp_path / "main.py").write_text("with open('runs', 'a') as file: file.write('x')")
    with VirtualBoard(tmp_path) as board, serial.Serial(board.port, timeout=30) as port:
        port.write(b"6 * 7\r")
        expect(port, b"42\r\n>>> ")
        # Stopped, it dies with the input unread, as when both come between two programs.
        interpreter = board._process
        interpreter.send_signal(signal.SIGSTOP)
        board._from_user(b"\r\x01")
        interpreter.send_signal(signal.SIGINT)
        interpreter.send_signal(signal.SIGCONT)
        expect(port, RAW_PROMPT)
        assert interpreter.returncode == -signal.SIGINT
        assert board.boots == 1 and (tmp_path / "runs").read_text() == "x"


@needs_micropython
def test_one_session_of_mpremote_can_follow_another_at_once(tmp_path):
    with VirtualBoard(tmp_path) as board, serial.Serial(board.port, timeout=30) as port:
        for _ in range(30):
            port.write(b"\r\x03\r\x01")
            expect(port, RAW_PROMPT)
            port.write(b"\x04")
            expect(port, b"soft reboot\r\n")
            expect(port, RAW_PROMPT)
            port.write(b"print('a'); print('b')\x04")
            assert expect(port, b"\x04>") == b"OKa\r\nb\r\n\x04\x04>"
            port.write(b"\r\x02")
