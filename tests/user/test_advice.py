"""The diagnosis is right or silent, and following it mends the track."""

import re
from collections import Counter

import faulty_sites
import numpy as np
import pytest
from faulty_sites import FAULTS, Site, faulty, settings_in, sound

from motetrack import compare, load, run
from motetrack.siting.diagnosis import diagnose
from support import known_defect, rms, sweep

FIRST_SEED = 17_000  # the thresholds were chosen on seeds below 1,000


def causes(findings):
    return [found["cause"] for found in findings]


@pytest.mark.parametrize("sites", [len(FAULTS), sweep(300)])
def test_one_fault_is_named_and_seldom_mistaken(tmp_path, sites):
    verdicts = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + sites):
        planted = faulty(seed)
        findings = diagnose(load(planted.site.write(tmp_path)))
        verdicts[verdict := planted.verdict(findings)] += 1
        if verdict != "named":
            print(seed, verdict, planted.cause, findings)
    print(verdicts)
    assert verdicts["wrong"] <= 0.02 * sites and verdicts["named"] >= 0.85 * sites


@pytest.mark.parametrize("sites", [8, sweep(300)])
def test_a_sound_site_whose_tag_is_lifted_and_put_down_gets_no_advice(tmp_path, sites):
    seeds = range(FIRST_SEED, FIRST_SEED + sites)
    advised = {
        seed: found for seed in seeds if (found := diagnose(load(sound(seed).write(tmp_path))))
    }
    print(len(advised), advised)
    assert len(advised) <= 0.01 * sites


@pytest.mark.parametrize("sites", [2, sweep(60)])
def test_a_tag_at_any_unstated_height_gets_no_node_moved(tmp_path, sites):
    said = Counter()
    for seed in range(FIRST_SEED + 1, FIRST_SEED + 2 * sites, 2):
        site = sound(seed)
        del site.sensor["target_height_sigma"]
        said.update(causes(diagnose(load(site.write(tmp_path)))))
    print(said)
    assert said.keys() <= {"height", "ambiguous", "inconsistent"}


@pytest.mark.parametrize("seed", [0, 1, *map(sweep, range(2, 12))])
def test_a_tag_at_rest_among_four_nodes_gives_only_candidates(tmp_path, seed):
    site = Site(np.random.default_rng(seed), "range")
    site.nodes = site.listed = np.array([[0, 0, 1.2], [10, 0, 1.2], [10, 8, 1.2], [0, 8, 1.2]])
    site.path[:] = *site.rng.uniform(2, 6, 2), 1.2
    if seed % 2:
        site.path[:, 2], truth = -1.2, "the tag's height"
    else:
        site.spoil, truth = lambda values: values + np.array([0, 1.5, 0, 0]), "node 1"
    (found,) = diagnose(load(site.write(tmp_path)))
    assert found["cause"] == "ambiguous" and truth in found["message"]
    assert settings_in(found["message"]) == []


@pytest.mark.parametrize("seed", [0, *map(sweep, range(1, 10))])
def test_the_advice_on_height_gives_an_honest_sigma_and_a_free_height(tmp_path, seed):
    folder = faulty_sites.height(np.random.default_rng(seed)).site.write(tmp_path)
    (found,) = diagnose(load(folder))
    mended = compare(load(folder, overrides=dict(settings_in(found["message"])))).summary
    print({key: mended[key] for key in ("rmse_m", "rms_sigma_m", "smoothed_rmse_m")})
    assert found["cause"] == "height" and mended["diagnosis"] == [] and mended["verdict"] == "pass"
    # The motes' error is a bias, which their filter takes for noise that averages out.
    assert mended["rmse_m"] < 2 * mended["rms_sigma_m"] and mended["smoothed_rmse_m"] < 0.12


def test_each_tag_has_a_height_of_its_own(tmp_path):
    site = faulty_sites.height(np.random.default_rng(3)).site
    site.time, site.path = site.time[:40], site.path[:40]
    site.sensor |= {"target_height": 0.8, "target_height_sigma": 0.7}
    lines = {"measurements.csv": [], "truth.csv": []}
    for name, height_m in (("low", 0.0), ("high", 1.6)):
        site.path = np.column_stack([site.path[::-1, :2], np.full(len(site.path), height_m)])
        site.write(tmp_path)
        for file, rows in lines.items():
            header, *own = (tmp_path / file).read_text().splitlines()
            rows += [f"{header},target"] * (not rows) + [f"{row},{name}" for row in own]
    for file, rows in lines.items():
        (tmp_path / file).write_text("\n".join(rows) + "\n")
    summary = run(load(tmp_path)).summary
    assert summary["targets"].keys() == {"low", "high"}
    assert summary["smoothed_rmse_m"] < min(0.12, summary["rmse_m"])


@pytest.mark.parametrize(
    "seed", [0, *map(sweep, (1, 2, 4, 5)), sweep(3, marks=[known_defect("silent in 1 seed of 6")])]
)
def test_ranges_that_clutter_stretches_get_a_scale_under_an_ample_sigma(tmp_path, seed):
    site = Site(np.random.default_rng(seed), "range", 6)
    site.sensor["range_sigma"] = 0.08 * site.size.max()
    site.spoil = lambda values: values * (1 + site.rng.exponential(0.09, values.shape))
    advised = [settings_in(found["message"]) for found in diagnose(load(site.write(tmp_path)))]
    assert advised == [[("sensor.range_scale", pytest.approx(1.09, abs=0.03))]]


def bar(seed):
    """Four nodes along a metre, at any angle; the tag walks 2 to 10 m in front of them."""
    site = Site(np.random.default_rng(seed), "range")
    angle = site.rng.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    places = np.outer(np.linspace(-0.5, 0.5, 4), [0, 1]) @ turn
    site.nodes = site.listed = np.column_stack([places, np.full(4, 1.2)])
    phase = 0.15 * site.time + site.rng.uniform(0, 7)
    site.path[:, :2] = np.column_stack([6 + 4 * np.cos(phase), 3 * np.sin(phase)]) @ turn
    return site, turn[0]


@pytest.mark.parametrize("seed", [0, *map(sweep, range(1, 12))])
def test_a_short_bar_tracks_in_the_area_that_is_suggested(tmp_path, seed):
    site, ahead = bar(seed)
    findings = diagnose(load(site.write(tmp_path)))
    assert causes(findings) == ["baseline", "mirror"]
    area = max(settings_in(findings[1]["message"]), key=lambda own: np.mean(own[1], 0) @ ahead)
    result = compare(load(tmp_path, overrides=dict([area])))
    print(result.time[0], result.summary["rmse_m"])
    assert result.summary["verdict"] == "pass" and causes(result.summary["diagnosis"]) == [
        "baseline"
    ]
    # One fix has a sigma of 0.8 m at 6 m.
    assert result.time[0] < 10 and result.summary["tracks"] == 1 and result.summary["rmse_m"] < 0.8


@pytest.mark.parametrize("seed", [0, *map(sweep, range(1, 8))])
def test_a_huddle_of_nodes_is_given_an_area_too(tmp_path, seed):
    folder = faulty_sites.baseline(np.random.default_rng(seed)).site.write(tmp_path)
    (found,) = diagnose(load(folder))
    result = run(load(folder, overrides=dict(settings_in(found["message"]))))
    print(result.time[0], result.summary["rmse_m"], rms(result.sigma))
    assert result.time[0] < 15 and result.summary["rmse_m"] < 1.5 * rms(result.sigma)
    assert settings_in(result.summary["diagnosis"][0]["message"]) == []


@pytest.mark.parametrize("seed", [0, *map(sweep, range(1, 8))])
def test_nodes_behind_a_floor_or_a_wall_serve_once_they_are_allowed_for(tmp_path, seed):
    site = faulty_sites.obstructed(np.random.default_rng(seed)).site
    before = run(load(site.write(tmp_path))).summary
    (found,) = before["diagnosis"]
    levels = dict(re.findall(r"(\d+): (-[\d.]*\d)", found["message"]))
    header, *rows = (tmp_path / "nodes.csv").read_text().splitlines()
    rows = [f"{row},{levels.get(row.partition(',')[0], '')}\n" for row in rows]
    (tmp_path / "nodes.csv").write_text(f"{header},rssi_at_1m\n" + "".join(rows))
    after = run(load(tmp_path)).summary
    print(before["rmse_m"], after["rmse_m"])
    assert after["diagnosis"] == [] and after["rmse_m"] < 1.8
