"""The bench over standard input and output, for an interpreter that hosts many motes.

A batch is its length in eight digits, then its commands, one per line: reading by lines would
cost a system call per byte. The replies come back as one JSON list on one line.
"""

import sys

from .bench import Bench


def serve() -> None:
    bench = Bench()
    while True:
        length = sys.stdin.read(8)
        if not length:
            return
        commands = sys.stdin.read(int(length)).split("\n")
        sys.stdout.write("[" + ",".join([bench.handle(command) for command in commands]) + "]\n")
