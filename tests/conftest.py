import functools
import gc
import json
import platform
from contextlib import ExitStack

import pytest
from hypothesis import Phase, settings

from motetrack.cli import main
from motetrack.provision import provision
from motetrack.provision.node_file import node_file
from motetrack_hil import build, firmware
from motetrack_hil.boards import load_board
from motetrack_hil.runtimes import unix_micropython
from motetrack_hil.virtual import Quirks, VirtualBoard

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=300,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The sweep only adds seeds, so no test may be in it alone."""
    # These wait for minutes on virtual boards. Begun last, they would leave the processor idle.
    items.sort(key=lambda item: item.path.name not in ("test_by_air.py", "test_power.py"))
    if not any("::" in argument for argument in config.args):
        named = {True: set(), False: set()}
        for item in items:
            named[bool(item.get_closest_marker("sweep"))].add(item.nodeid.partition("[")[0])
        if alone := sorted(named[True] - named[False]):
            raise pytest.UsageError(f"these have no short case for `make test`: {', '.join(alone)}")


@pytest.fixture(scope="session", autouse=True)
def own_state(tmp_path_factory):
    """`serve` keeps tokens and drafts in the user's state folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def collector_threshold(monkeypatch):
    """Some tests run a board's code on CPython, whose collector has no threshold in bytes."""
    monkeypatch.setattr(gc, "threshold", lambda size_bytes: None, raising=False)


@pytest.fixture
def cli(capsys):
    """Run the command in this process; gives its exit status, output and error output."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def flashed_files(tmp_path_factory):
    """What `flash` would leave on a board, made without the wait; takes a scenario and a node."""
    if not unix_micropython():
        pytest.skip("virtual boards need MicroPython's Unix port")
    arch = "x64" if platform.machine() == "x86_64" else ""
    built = functools.cache(lambda name: build.build(load_board(name), arch))

    def make(scenario, node, sensor="injected", label=0):
        folder = tmp_path_factory.mktemp("board")
        settings = node_file(scenario, provision(scenario), node, sensor, label)
        files = built(scenario.board.name if scenario.board.name.startswith("esp32") else "esp32")
        firmware.write_files(files | {"mote/node.json": json.dumps(settings).encode()}, folder)
        return folder

    return make


@pytest.fixture
def plug_in(flashed_files):
    """Starts flashed virtual boards, and unplugs them after the test."""
    with ExitStack() as stack:

        def start(
            scenario,
            node=0,
            air=None,
            sensor="injected",
            folder=None,
            usb=None,
            part=None,
            **quirks,
        ):
            folder = folder or flashed_files(scenario, node, sensor)
            return stack.enter_context(VirtualBoard(folder, air, Quirks(**quirks), usb, part))

        yield start
