"""The table of the motes' selectors, and adding one as docs/extending.md says."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap

import pytest

from motetrack.provision import provision
from motetrack.reference.mote_selectors import MOTE_SELECTORS
from motetrack_hil import firmware
from support import ROOT, needs_micropython, scenario, sweep

RELEASED = {"rsns": 0, "rsns-paper": 1, "ans": 2, "nearest": 3, "mahalanobis": 4, "sac": 5}
# The target passes enough motes in a few rounds for selectors to differ.
SHORT = (
    "--set=field={nodes = 20, width = 400.0, height = 400.0}",
    "--set=target={start = [-100.0, -100.0], speed = 20.0, heading_deg = 45.0}",
    "--set=duration=6",
    "--set=board=generic",  # it has no memory model, which would build the changed firmware
)


@pytest.mark.parametrize(("name", "number"), RELEASED.items())
def test_a_released_selector_keeps_its_number(name, number):
    assert MOTE_SELECTORS[name].settings == {"selector": number}
    assert getattr(firmware.module("config"), name.upper().replace("-", "_")) == number
    assert provision(scenario("desk", tracker__selector=name)).shared["selector"] == number


class Extended:
    """A copy of the tree, with the manual's one file and one row added."""

    def __init__(self, root):
        self.root = root
        for tree in ("firmware", "boards", "hil", "host"):
            shutil.copytree(ROOT / tree, root / tree)
        section = (ROOT / "docs/extending.md").read_text().partition("## A selector")[2]
        mote_file, table_file = re.findall(r"`((?:firmware|host)/\S+\.py)`", section)
        merit, table = map(
            textwrap.dedent, re.findall(r"```python\n(.*?) *```", section, re.DOTALL)
        )
        self.mote_file = root / mote_file
        self.mote_file.write_text(merit)
        before, rows = (root / table_file).read_text().split("\n_ROWS")
        rows = rows.replace("\n)\n", table.removeprefix("_ROWS = ("), 1)
        (root / table_file).write_text(f"{before}\n_ROWS{rows}")
        self.compare = shlex.split(re.search(r"motetrack (compare .*)", section)[1])

    def run(self, *arguments):
        path = os.pathsep.join(str(self.root / tree) for tree in ("host", "hil"))
        return subprocess.run(
            [sys.executable, "-m", "motetrack", *arguments],
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )


@pytest.fixture
def extended(tmp_path):
    return Extended(tmp_path)


def groups(folder):
    rows = csv.DictReader((folder / "snapshots.csv").read_text().splitlines())
    return [set(row["active"].split("|")) for row in rows]


# A changed firmware has to be lowered afresh for MicroPython, which takes long.
@pytest.mark.parametrize(
    "runtime", ["cpython", sweep("micropython32"), sweep("micropython", marks=[needs_micropython])]
)
def test_the_manuals_selector_passes_compare_and_is_not_nearest(extended, cli, tmp_path, runtime):
    done = extended.run(*extended.compare, *SHORT, f"--runtime={runtime}", "--out=own")
    assert done.returncode == 0, done.stdout + done.stderr
    nearest = ("--set=tracker.selector=nearest", "--runtime=cpython", "--out", tmp_path / "nearest")
    assert cli("run", "rsns", *SHORT, *nearest)[0] == 0
    own, theirs = groups(tmp_path / "own"), groups(tmp_path / "nearest")
    assert len(own) == len(theirs) == 6
    assert own != theirs


def test_compare_fails_and_names_the_file_if_the_merit_is_wrong(extended):
    source = extended.mote_file.read_text()
    assert source.count("4 * mul(state[VY]") == 1
    extended.mote_file.write_text(source.replace("4 * mul(state[VY]", "3 * mul(state[VY]"))
    done = extended.run(*extended.compare, *SHORT, "--runtime=cpython")
    assert done.returncode == 1, done.stdout + done.stderr
    assert extended.mote_file.name in done.stdout + done.stderr
