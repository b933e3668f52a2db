"""`plan` against a Monte Carlo, against `run`, and against layouts drawn at random."""

import csv
import json
import re
from itertools import combinations

import numpy as np
import pytest
from floors import FLAT, HALL, HOUSE, SITES, drawn_house, scatter, senses, write

from motetrack import load
from motetrack.runs.running import emulate
from motetrack.siting import placing, planning, shortfall
from motetrack.siting.coverage import Coverage
from motetrack.siting.mirrors import MirrorRisk
from support import known_defect, rms, sweep

SATURATED = known_defect("0.141 m against 0.138: with three seats, 8 random motes do as well")

HOUSES = {
    "three rooms": drawn_house(11, 3, 1),
    "four rooms": drawn_house(12, 2, 2),
    "six rooms": drawn_house(13, 3, 2) | {"active": 5},
    "flat": FLAT,
}


def hurry(monkeypatch):
    monkeypatch.setattr(placing, "_MOST_STARTS", 1)
    monkeypatch.setattr(placing, "_POINTS", 120)
    monkeypatch.setattr(planning, "_LAYOUTS_OF_FEW", 6)


def planned(cli, *arguments):
    status, said, complaints = cli("plan", *arguments, "--json")
    assert status == 0, complaints
    return json.loads(said)


@pytest.mark.parametrize("name", ["hall", "house", *map(sweep, ["racks", "open house", "plaster"])])
def test_coverage_is_that_of_a_monte_carlo(cli, tmp_path, name):
    site, rng = SITES[name], np.random.default_rng(0)
    facts, points = planned(cli, write(tmp_path, site)), scatter(site, rng, 20_000, 1)

    def covered(nodes):
        return np.mean(senses(site, nodes, points).sum(axis=1) >= site["active"])

    counts = len(site["nodes"]), facts["motes_for_coverage"], facts["motes_for_coverage"] - 1
    as_many, enough, one_fewer = (covered(scatter(site, rng, 20_000, n)) for n in counts)
    gaps = facts["covered_share"] - covered(site["nodes"]), facts["scattered_share"] - as_many
    print(f"{name}: {100 * gaps[0]:+.1f} and {100 * gaps[1]:+.1f} points")
    assert np.abs(gaps).max() < 0.03
    assert enough > 0.94 and one_fewer < 0.96


def test_the_map_is_of_the_area_and_not_of_the_motes_box(cli, tmp_path):
    huddle = [(1, 1), (4, 1), (4, 4), (1, 4)]
    facts = planned(cli, write(tmp_path, HOUSE, huddle), "--out", tmp_path / "out")
    x, y, _ = np.loadtxt(tmp_path / "out/accuracy.csv", delimiter=",", skiprows=1).T
    assert x.max() > 13.8 and y.max() > 9.8 and not ((x > 9) & (y > 6)).any()
    assert facts["served_m2"] == pytest.approx(120 * (1 - facts["blind_share"]))
    assert facts["blind_share"] > 0.6


@pytest.mark.parametrize(
    ("name", "tracker", "seed"),
    [
        ("house", "imm", 0),
        sweep("racks", "imm", 0),
        *(sweep(name, own, seed) for name in SITES for own in ("imm", "ekf") for seed in (1, 2)),
    ],
)
def test_the_sigma_is_what_a_run_then_shows(cli, tmp_path, name, tracker, seed):
    folder = write(tmp_path, SITES[name], filter=tracker)
    shown = np.median(emulate(load(folder, seed=seed)).sigma)
    ratio = planned(cli, folder)["median_sigma_m"] / shown
    print(f"{name}, {tracker}: {ratio:.2f} of the run's")
    assert ratio == pytest.approx(1, abs=0.25)


def error_of_run(folder, seed=0):
    """Without an estimate, the last one stands; before the first, the middle of the site."""
    site = load(folder, seed=seed)
    result, times = emulate(site), np.arange(5, site.settings.duration, 0.5)
    places = np.vstack([np.mean(site.settings.tracker.area, axis=0), result.state[:, :2]])
    shown = places[np.searchsorted(result.time, times + 0.25)]
    return rms(np.linalg.norm(shown - site.truth.at(times), axis=1))


@pytest.mark.parametrize(
    ("name", "motes", "rivals", "seeds"),
    [
        ("house", 10, 1, [1]),
        sweep("house", 10, 20, range(1, 7)),
        sweep("flat", 9, 20, range(1, 5)),
        sweep("three rooms", 9, 20, range(1, 5)),
        sweep("four rooms", 12, 20, range(1, 5)),
        sweep("six rooms", 16, 20, range(1, 5)),
        sweep("hall", 6, 20, range(1, 7)),
        sweep("hall", 8, 20, range(1, 7), marks=[SATURATED]),
    ],
)
def test_its_layout_errs_less_than_the_best_random_one(
    cli, tmp_path, monkeypatch, name, motes, rivals, seeds
):
    """One run's error varies by 5%, so the three best rivals are judged again on other seeds."""
    if rivals == 1:
        hurry(monkeypatch)
    site, rng = (SITES | HOUSES)[name], np.random.default_rng(0)
    folder = write(tmp_path / "own", site, [])
    planned(cli, folder, "--place", motes, "--out", folder)
    others = [write(tmp_path / str(n), site, scatter(site, rng, motes)) for n in range(rivals)]
    finalists = sorted(others, key=error_of_run)[:3] if rivals > 3 else others
    own, *errors = (rms([error_of_run(at, seed) for seed in seeds]) for at in (folder, *finalists))
    print(f"{name}, {motes}: {own:.3f} m, against {min(errors):.3f}")
    assert own < min(errors)


def test_the_fewest_reach_the_accuracy_and_one_fewer_do_not(cli, tmp_path, monkeypatch):
    hurry(monkeypatch)
    folder = write(tmp_path, HALL, [])
    facts = planned(cli, folder, "--fewest", "--accuracy", 0.2, "--out", folder)
    assert planning.accuracy_map(load(folder), 0.2).blind_share == facts["blind_share"] <= 0.05
    assert facts["motes"] == len(facts["proposed"]) < facts["motes_for_accuracy"]
    fewer = planned(cli, folder, "--place", facts["motes"] - 1, "--accuracy", 0.2)
    assert fewer["blind_share"] > 0.05 and fewer["would_help"]


@pytest.mark.parametrize(
    "remedy",
    [r".*(sensor.range_sigma = [\d.]+)", sweep(r" +--accuracy (.*)")],
    ids=["noise", "goal"],
)
def test_when_none_will_do_it_says_what_would_and_that_does(cli, tmp_path, monkeypatch, remedy):
    monkeypatch.setattr(placing, "MOST_MOTES", 8)
    hurry(monkeypatch)
    folder = write(tmp_path, HALL, [])
    asked = (folder, "--fewest", "--accuracy", 0.1)
    status, said, _ = cli("plan", *asked, "--out", folder)
    assert status == 1 and not (folder / "nodes.csv").exists()
    advice = re.search(f"would help{remedy}", said)[1]
    mended = (*asked, "--set", advice) if "=" in advice else (*asked[:-1], advice)
    assert planned(cli, *mended)["blind_share"] <= 0.05


def test_a_radar_is_turned_towards_the_room(cli, tmp_path, monkeypatch):
    hurry(monkeypatch)
    (tmp_path / "scenario.toml").write_text(
        'format = 1\nperiod = 0.5\n[sensor]\ndriver = "ld2450"\n'
        "[tracker]\narea = [[0, 0], [4, 0], [4, 3], [0, 3]]"
    )
    planned(cli, tmp_path, "--fewest", "--out", tmp_path)
    (row,) = csv.DictReader((tmp_path / "nodes.csv").read_text().splitlines())
    sight = scatter({"rooms": [(0, 0, 4, 3)]}, np.random.default_rng(0), 2000) @ [1, 1j]
    sight -= complex(float(row["x"]), float(row["y"]))
    aside = np.angle(sight / np.exp(1j * np.radians(float(row["mounting_deg"]))), deg=True)
    assert np.mean(np.abs(aside) <= 60) > 0.94


def test_a_proposal_says_what_it_does_not_keep_of_a_site(cli, tmp_path, monkeypatch):
    hurry(monkeypatch)
    (tmp_path / "scenario.toml").write_text("format = 1\nperiod = 0.5")
    (tmp_path / "nodes.csv").write_text(
        "node,lat,lon,driver\na,50,8,dwm1001\nb,50.0002,8,ublox\nc,50,8.0003,dwm1001"
    )
    facts = planned(cli, tmp_path, "--place", 2)
    assert [row["driver"] for row in facts["proposed"]] == ["dwm1001"] * 2
    assert float(facts["proposed"][0]["lat"]) == pytest.approx(
        50 + float(facts["proposed"][0]["y"]) / 111_229, abs=1e-7
    )
    assert "like a" in str(facts["notes"]) and "origin = [50.0, 8.0]" in str(facts["notes"])
    assert facts["would_help"] == ["more motes; --fewest finds how many"]


@pytest.mark.parametrize("name", ["nodes.csv", "Nodes.xlsx"])
def test_a_users_nodes_are_never_replaced(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, _, complaints = cli("plan", "desk", "--place", 4, "--out", tmp_path)
    assert status == 2 and "already holds" in complaints
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("options", ["--place=0", "--place=101", "--place=4 --fewest"])
def test_a_bad_count_is_refused(cli, options):
    status, _, complaints = cli("plan", "desk", *options.split())
    assert status == 2 and "--place takes" in complaints


def test_it_names_the_radio_links_that_walls_cut(cli, tmp_path):
    """6 dB leave 63% of the range, and these two rooms' motes are 8 m apart."""
    folder = write(tmp_path, SITES["plaster"], [(1, 1), (1, 2), (8.9, 1)])
    for range_m, is_cut in ((12, True), (14, False)):
        notes = planned(cli, folder, f"--set=radio.range={range_m}")["notes"]
        assert (
            any("walls cut 2 of the 3" in note and "m0 to m2" in note for note in notes) == is_cut
        )


@pytest.mark.parametrize(("tracker", "notes"), [("imm", 1), ("ekf", 0)])
def test_it_says_that_the_imm_learns_its_sigma_from_rssi(tmp_path, tracker, notes):
    site = load(write(tmp_path, SITES["plaster"], filter=tracker))
    assert bool(shortfall.sigma_caveat(site)) == notes


def test_a_line_of_motes_through_a_place_is_a_risk_to_it():
    """Against the mean over pairs of 0.1 / (0.1 + the squared sine between them)."""
    places, point = np.random.default_rng(0).normal(size=(12, 1, 2)), np.zeros((1, 2))
    risks = MirrorRisk(places, point, np.ones((12, 1), dtype=bool)).beside([0, 1, 2], slice(3, 12))
    angles = np.arctan2(places[:, 0, 1], places[:, 0, 0])
    for last, risk in enumerate(risks, 3):
        sines = np.sin([one - other for one, other in combinations(angles[[0, 1, 2, last]], 2)])
        assert risk == pytest.approx(3 * np.mean(0.1 / (0.1 + sines**2)), abs=0.08)


def test_it_says_when_the_path_turns_more_than_the_filter_expects(cli, tmp_path):
    folder = write(tmp_path, HALL, accel_sigma=0.02)
    (advice,) = re.findall(r"turns more sharply.* to ([\d.]+)", str(planned(cli, folder)["notes"]))
    assert planned(cli, folder, f"--set=tracker.accel_sigma={advice}")["notes"] == []


@pytest.mark.parametrize(("motes", "share"), [(4, 0.56), (8, 0.93)])
def test_the_edges_of_a_hall_cost_coverage(tmp_path, motes, share):
    """The shares are a Monte Carlo's. Without edges, four motes would cover far more."""
    assert Coverage(load(write(tmp_path, HALL))).share(motes) == pytest.approx(share, abs=0.02)


def test_a_walls_bias_is_the_shift_of_a_least_squares_fix(tmp_path):
    from scipy.optimize import least_squares

    nodes, point = np.array([(0, 0), (10, 0), (10, 9), (0, 9)]), np.array([4.0, 4.0])
    walls = [{"points": [[0, 2], [2, 0]], "loss_db": 0.5, "blocks_sensor": False}]
    site = load(write(tmp_path, SITES["plaster"] | {"walls": walls}, nodes))

    def levels(place):
        return -20 * np.log10(np.linalg.norm(nodes - place, axis=1))

    fix = least_squares(lambda place: levels(place) - levels(point) + [0.5, 0, 0, 0], point).x
    (bias_m,) = planning.settle(site, site.site.sensors, point[None]).bias_m
    assert bias_m == pytest.approx(np.linalg.norm(fix - point), rel=0.05)


def test_it_says_that_the_sigma_of_rssi_with_imm_is_rough(cli):
    options = ("desk", '--set=sensor={kinds=["rssi"]}')
    assert "twice or half" in cli("plan", *options, "--set=tracker.filter=imm")[1]
    assert planned(cli, *options, "--set=tracker.filter=ekf")["sigma_caveat"] is None
