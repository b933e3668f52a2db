"""What a board prints outside the link's lines: its boots, and why it crashed."""

import re
from collections import deque

_MOST_LINE_CHARACTERS = 200
_MOST_CRASH_LINES = 24
_MOST_SELF_TESTS = 2  # of viper, and then of bytecode
_CRASHES_IN_A_LOOP = 3  # new settings that crash are dropped after as many boots
_OUR_CRASH = "motetrack: crashed"
_TRACEBACK = re.compile(r"Traceback|\s")
# ESP-IDF's panics and watchdogs, and MicroPython's fatal errors, each of which ends in a reset.
_CHIP_CRASH = re.compile(
    r"Guru Meditation|abort\(\) was called|assert failed|Brownout detector|\*\*\*ERROR\*\*\*"
    r"|watchdog got triggered|NLR jump failed|FATAL"
)
_RESET = re.compile(r"rst:0x|motetrack: starting")
_FAULTY_RESET = re.compile(r"rst:0x\w+ \(\w*(WDT|BROWN)")


class ConsoleText:
    def __init__(self) -> None:
        self.last: deque[str] = deque(maxlen=5)
        self.crash: list[str] = []  # the last one's lines, which the ROM's banner cannot push out
        self.self_tests = 0
        self._crashes = 0
        self._has_crashed = False  # since the last reset
        self._is_in_traceback = False

    @property
    def is_crash_loop(self) -> bool:
        return self._crashes > _CRASHES_IN_A_LOOP and not self._is_in_traceback

    def hear(self, line: str) -> None:
        line = line.rstrip()[:_MOST_LINE_CHARACTERS]
        if "#>" in line:  # a REPL's echo
            return
        self.last.append(line.strip())
        if "motetrack: testing" in line:
            self.self_tests = min(self.self_tests + 1, _MOST_SELF_TESTS)
        if self._is_in_traceback:
            self.crash = [*self.crash, line][-_MOST_CRASH_LINES:]
            self._is_in_traceback = bool(_TRACEBACK.match(line))
        elif _OUR_CRASH in line:
            self._count([])
            self._is_in_traceback = True
        elif not self._has_crashed and (_CHIP_CRASH.search(line) or _FAULTY_RESET.search(line)):
            self._count([line.strip()])
        if _RESET.search(line):
            self._has_crashed = False

    def _count(self, lines: list[str]) -> None:
        self.crash = lines
        self._crashes += 1
        self._has_crashed = True
