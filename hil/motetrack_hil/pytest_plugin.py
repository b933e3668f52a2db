"""The `mote` fixture: a link to a flashed board, virtual unless --mote-port names a real one.

Imports are inside the fixtures, since pytest loads this file for every project in the environment.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .link import Link


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--mote-port", help="serial port of a flashed board, for the `mote` fixture")


@pytest.fixture(scope="session")
def mote_port(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[str]:
    """The port given, or that of a virtual ESP32 flashed by the `motetrack` command."""
    if port := request.config.getoption("--mote-port"):
        yield port
        return
    import subprocess
    import sys

    from .runtimes import unix_micropython

    if not unix_micropython():
        pytest.skip("virtual boards need MicroPython's Unix port; or give --mote-port")
    from .virtual import VirtualBoard

    folder = tmp_path_factory.mktemp("mote")
    with VirtualBoard(folder / "board") as board:
        command = [sys.executable, "-m", "motetrack", "flash", "desk", "--board", f"1={board.port}"]
        subprocess.run(command, cwd=folder, check=True)
        yield board.port


@pytest.fixture
def mote(mote_port: str) -> Iterator["Link"]:
    """`mote.status` is its status, and `mote.request` takes a command of docs/design/formats.md."""
    from .link import Link

    with Link(mote_port) as link:
        yield link
