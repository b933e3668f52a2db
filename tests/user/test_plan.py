"""`plan`, against the thesis's example and against the filter itself."""

import json
import math

import numpy as np
import pytest

from motetrack import load
from motetrack.siting import planning
from support import outcome, scenario, write_site


def test_coverage_is_the_poisson_tail():
    motes = planning.motes_for_coverage(300 * 300, 50, 3, 0.99)
    for count, enough in ((motes, True), (motes - 1, False)):
        mean = count * math.pi * 50**2 / 300**2
        assert (1 - math.exp(-mean) * (1 + mean + mean**2 / 2) >= 0.99) == enough


def test_the_map_gives_the_sigma_that_the_motes_settle_at():
    still = {
        "target__speed": 0.0,
        "target__accel_sigma": 0.0,
        "target__start": [50.0, -80.0],
        "duration": 120.0,
    }
    result = outcome(**still)
    planned = planning.settled_sigma(
        result.scenario, result.scenario.site.sensors, np.array([[50.0, -80.0]])
    )
    assert planned[0] == pytest.approx(result.sigma[-20:].mean(), rel=0.05)


def test_the_count_that_it_asks_for_meets_the_goal_and_half_of_it_does_not():
    needed = planning.motes_for_accuracy(scenario(), 3.0, 0.9)
    blind = [
        np.mean(
            [
                planning.accuracy_map(scenario(seed=s, field__nodes=n), 3.0).blind.mean()
                for s in range(1, 4)
            ]
        )
        for n in (needed, needed // 2)
    ]
    assert blind[0] < 0.16 and blind[1] > 0.2


def test_the_command_maps_blind_spots(cli, tmp_path):
    status, said, _ = cli("plan", "rsns", "--set", "sensor.reach=120", "--out", tmp_path)
    assert status == 0 and "blind spots" in said
    assert 0.2 < json.loads((tmp_path / "plan.json").read_text())["blind_share"] < 0.7
    assert ",inf\n" in (tmp_path / "accuracy.csv").read_text()
    assert "no number of these motes" in cli("plan", "uwb", "--accuracy", "0.001")[1]


def test_ranges_from_a_line_of_motes_are_blind(tmp_path):
    line = load(write_site(tmp_path / "line", nodes={"a": (0, 0), "b": (10, 0), "c": (20, 0)}))
    assert planning.accuracy_map(line, None).blind.all()
    assert planning.accuracy_map(load(write_site(tmp_path)), None).blind.mean() < 0.01


def test_a_joint_site_is_told_what_it_carries_and_whether_its_period_will_do(cli, tmp_path):
    tags = "".join(f"[targets.t{n}]\n" for n in range(32))
    (tmp_path / "nodes.csv").write_text("node,x,y\na,0,0\nb,9,0\nc,9,9\nd,0,9\n")
    (tmp_path / "scenario.toml").write_text(
        f'format = 1\nperiod = 2.0\nboard = "esp32-s3-psram"\n[sensor]\nkinds = ["range"]\n{tags}'
    )
    status, said, complaints = cli("plan", tmp_path)
    assert status == 0 and "times the motes" not in complaints
    assert "16 fixes a second" in said and "2 s will do" in said and "fits, with" in said
    capacity = json.loads(cli("plan", tmp_path, "--set", "period=0.1", "--json")[1])["capacity"]
    assert capacity["period_fits"] is False and "the shortest is" in capacity["warning"]


@pytest.mark.filterwarnings("error")
def test_one_radar_serves_the_sector_that_it_sees(cli, tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x,y,mounting_deg\nr,0,0,90\n")
    (tmp_path / "scenario.toml").write_text('format = 1\nperiod = 0.5\n[sensor]\ndriver = "ld2450"')
    facts = json.loads(cli("plan", tmp_path, "--json")[1])
    assert facts["served_m2"] == pytest.approx(math.pi * 6**2 / 3, rel=0.05)
    room = "tracker.area=[[-1,2],[1,2],[1,5],[-1,5]]"
    assert json.loads(cli("plan", tmp_path, "--set", room, "--json")[1])["blind_share"] == 0
