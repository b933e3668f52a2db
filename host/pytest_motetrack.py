"""The `site` fixture: several motes in lock step, on the emulator or on boards.

Imports are inside the fixture, since pytest loads this file for every project in the environment.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from motetrack.testbench.site import Site


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("motetrack", "the `site` fixture")
    group.addoption(
        "--site-board",
        action="append",
        default=[],
        metavar="NODE=PORT",
        help="this node is the board on this serial port; PORT may be `virtual`",
    )
    group.addoption("--site-virtual", action="store_true", help="every node is a virtual board")
    group.addoption("--site-runtime", metavar="NAME", help="what runs the emulated motes")
    group.addoption("--site-out", metavar="DIR", help="keep each test's report in a folder here")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "site(scenario, seed=None, overrides=None, boards=None, compare=True): what the `site` "
        "fixture runs; a path may be relative to the test's file",
    )


@pytest.fixture
def site(request: pytest.FixtureRequest) -> Iterator["Site"]:
    """The motes of the scenario in the `site` mark or an indirect parameter, or of `desk`."""
    from motetrack.checking import DEFAULT_TOLERANCE
    from motetrack.scenario import load
    from motetrack.testbench.site import VIRTUAL, Site

    option, mark = request.config.getoption, request.node.get_closest_marker("site")
    wishes = dict(mark.kwargs) if mark else {}
    source = wishes.pop("scenario", mark.args[0] if mark and mark.args else "desk")
    source = getattr(request, "param", source)
    boards = {str(name): port for name, port in (wishes.pop("boards", None) or {}).items()}
    tolerance = DEFAULT_TOLERANCE if wishes.pop("compare", True) else None
    beside = request.path.parent / source
    scenario = load(beside if beside.exists() else source, **wishes)
    if option("--site-virtual"):
        boards = dict.fromkeys(scenario.site.names, VIRTUAL) | boards
    for pair in option("--site-board"):
        name, _, port = pair.rpartition("=")
        if not (name and port):
            raise pytest.UsageError(f"--site-board {pair}: write NODE=PORT, as in 3=/dev/ttyUSB0")
        boards[name] = port
    out = option("--site-out")
    with Site(scenario, option("--site-runtime"), boards, tolerance) as running:
        yield running
        running.finish(Path(out, re.sub(r"\W+", "-", request.node.nodeid)) if out else None)
