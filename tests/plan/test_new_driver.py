"""Add a built-in driver to a copy of the project, as docs/sensors.md says, and use it."""

import json
import os
import re
import shutil
import subprocess
import sys

from support import ROOT

# What a board does with the node.json that `flash` makes, up to the driver's first reading.
ON_A_MOTE = """
from motetrack import load
from motetrack.provision import node_file, provision
from motetrack_hil import build, firmware
site = load("acme.toml")
options = node_file.node_file(site, provision(site), 0, site.plan.drivers[0])["driver"]
assert "mote/acme.mpy" in build.build(site.board)
sensor = firmware.module(options["module"]).Sensor(options)
sensor.feed(b"+DIST=7,118\\r\\n+DIST=8,250\\r\\n")
print(sensor.scan(0, 1000)[1], sensor.strangers, options["baud"])
"""


def test_a_file_and_a_row_make_a_driver(tmp_path):
    page = (ROOT / "docs/sensors.md").read_text()
    section = page[page.index("### A built-in driver") : page.index("## What fits")]
    driver, row, site = re.findall(r"```(?:python|toml)\n(.*?)```", section, re.DOTALL)
    on_mote, on_host = re.findall(r"`((?:firmware|host)/\S+\.py)`", section)[:2]
    for tree in ("firmware", "boards", "hil", "host"):
        shutil.copytree(ROOT / tree, tmp_path / tree)
    (tmp_path / on_mote).write_text(driver)
    table = (tmp_path / on_host).read_text()
    (tmp_path / on_host).write_text(table.replace("\nPARTS = {\n", "\nPARTS = {\n" + row))
    (tmp_path / "acme.toml").write_text(site)

    def python(*arguments):
        paths = os.pathsep.join(str(tmp_path / tree) for tree in ("host", "hil"))
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    [command] = re.findall(r"^motetrack (.*?) *(?:#.*)?$", section, re.MULTILINE)
    summary = json.loads(python("-m", "motetrack", *command.split(), "--json"))
    assert summary["estimates"] >= 10 and summary["rmse_m"] < 0.3
    assert (
        summary["notes"] == [] and summary["memory"]["fits"] and summary["memory"]["sensor_bytes"]
    )
    assert python("-c", ON_A_MOTE).split() == ["11800", "1", "57600"]
