"""What release 1 (commit 7825ec2) promised. It wrote the files under v1/, which never change."""

import copy
import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pydantic import create_model

import motetrack
from motetrack.cli import app
from motetrack.scenario.settings import Settings
from motetrack_hil import build, firmware
from motetrack_hil.boards import load_board
from motetrack_hil.link import Link
from release import interface
from release.pinned import assert_decodes, assert_holds, assert_means_the_same, missing, run_stored
from support import wait_until

V1 = Path(__file__).parent / "v1"


def node_file(name):
    return json.loads((V1 / "nodes" / f"{name}.json").read_text())


@pytest.mark.parametrize("part", interface.PARTS)
def test_no_released_name_has_gone(part):
    assert missing(V1, part, interface.PARTS[part]()) == []


def test_a_renamed_option_is_noticed():
    def init(folder: Path): ...
    def scenarios(as_text: bool = False): ...

    renamed = copy.deepcopy(app)
    renamed.command()(init)  # as it was
    renamed.command()(scenarios)
    assert missing(V1, "commands", interface.commands(renamed)) == ["scenarios --json flag"]


def test_a_renamed_key_is_noticed():
    fields = {name: (f.annotation, f) for name, f in Settings.model_fields.items()}
    fields["length"] = fields.pop("duration")
    renamed = create_model("Renamed", **fields)
    assert missing(V1, "scenario keys", interface.keys_of(renamed)) == ["duration"]


@pytest.mark.parametrize(
    ("name", "estimates", "rmse_m"), [("site", 70, 1.0), ("scenario.toml", 14, 0.5)]
)
def test_a_site_folder_and_a_scenario_mean_the_same_and_run(name, estimates, rmse_m):
    scenario = motetrack.load(V1 / name)
    assert_means_the_same(V1, name, scenario)
    summary = motetrack.compare(scenario).summary
    assert summary["comparison"]["passed"]
    assert summary["estimates"] >= estimates and summary["rmse_m"] < rmse_m


def test_stored_node_configurations_still_track(monkeypatch):
    site = motetrack.load(V1 / "site")
    files = [node_file(name) for name in site.site.names]
    summary = run_stored(monkeypatch, site, files).summary
    assert summary["estimates"] >= 70 and summary["rmse_m"] < 1.0


@pytest.mark.parametrize("name", ["gate", "beacon", "several"])
def test_a_stored_node_runs_on_a_users_own_board(plug_in, tmp_path, name):
    files = build.build(load_board(str(V1 / "board")), arch="")
    firmware.write_files(files | {"mote/node.json": json.dumps(node_file(name)).encode()}, tmp_path)
    board = plug_in(None, folder=tmp_path)
    with Link(board.port) as link:
        wait_until(lambda: link.request("P 0 90000 -60000") and board.air.recent)
        status = link.request("?")
    assert (status["node"], status["crash"]) == (node_file(name)["about"], "")


@pytest.mark.parametrize(
    ("name", "site"), [("air", ["--site", V1 / "scenario.toml"]), ("cold", [])]
)
def test_a_capture_decodes_as_it_did(cli, name, site):
    assert_decodes(cli, V1 / f"{name}.pcap", *site)


def test_a_study_folder_is_resumed_to_the_same_results(cli, tmp_path):
    folder = shutil.copytree(V1 / "study", tmp_path / "study")
    methods = ("--method", "ekf+rsns", "--method", "ekf+nearest")
    options = ("--runs", 3, "--set", "duration=3", "--jobs", 1, "--out", folder)
    assert cli("study", "desk", *methods, *options)[0] == 0
    assert_holds(
        *(
            json.loads((f / "study.json").read_text()) | {"version": 0}
            for f in (folder, V1 / "study")
        )
    )
    now, then = (
        list(csv.DictReader((f / "results.csv").read_text().splitlines()))
        for f in (folder, V1 / "study")
    )
    for row, stored in zip(now, then, strict=True):
        assert row.keys() >= stored.keys() and row["method"] == stored["method"]
        assert np.isclose(float(row["rmse_m"]), float(stored["rmse_m"]), rtol=1e-4)
