"""`calibrate`, on settings that were planted and on real RSSI."""

import csv

import numpy as np
import pytest
from faulty_sites import mounting

from motetrack import load, run
from motetrack.siting.diagnosis import diagnose
from rooms import CORNERS, loop, write_walk
from support import (
    RECORDINGS,
    SITE_NODES,
    SITE_TOML,
    needs_recordings,
    rms,
    sweep,
    walker,
    write_site,
)


def test_it_finds_planted_errors(cli, tmp_path):
    site = write_site(
        tmp_path / "site", SITE_TOML.replace('["range"]', '["bearing", "range", "rssi"]')
    )
    rng, rows = np.random.default_rng(0), ["time,node,kind,value"]
    for index, (name, place) in enumerate(SITE_NODES.items()):
        for time in np.linspace(0.5, 20, 2000):
            dx, dy = walker(time) - place
            distance, (a, b, c) = np.hypot(dx, dy), rng.standard_normal(3)
            values = {
                "bearing": np.arctan2(dy, dx) + np.radians(10 * index - 5 + 2 * a),
                "range": (1 + 0.02 * index) * distance + 0.3 + 0.05 * b + 5 * (rng.random() < 0.01),
                "rssi": -50 - 3 * index - 27 * np.log10(distance) + 1.5 * c,
            }
            rows += [f"{time},{name},{kind},{value}" for kind, value in values.items()]
    (site / "measurements.csv").write_text("\n".join(rows))
    assert cli("calibrate", site, "--out", tmp_path / "fitted")[0] == 0

    with (tmp_path / "fitted/nodes.csv").open() as file:
        barn = {
            name: float(value)
            for name, value in list(csv.DictReader(file))[1].items()
            if name != "node"
        }
    planted = {
        "bearing_offset_deg": 5,
        "bearing_sigma_deg": 2,
        "range_scale": 1.02,
        "range_offset": 0.3,
    }
    planted |= {"range_sigma": 0.05, "path_loss_exponent": 2.7, "rssi_sigma_db": 1.5}
    assert {name: barn[name] for name in planted} == pytest.approx(planted, rel=0.06)
    assert barn["rssi_at_1m"] == pytest.approx(-53, abs=0.5)
    assert (
        run(load(site, overrides={"files.nodes": str(tmp_path / "fitted/nodes.csv")})).summary[
            "rmse_m"
        ]
        < 0.1
    )
    assert cli("calibrate", site, "--out", site)[0] == 2
    assert cli("calibrate", "rsns", "--out", tmp_path / "other")[0] == 2


@needs_recordings
def test_calibrating_on_one_walk_helps_the_other_two(cli, tmp_path):
    walks = RECORDINGS / "tetam-ble-rssi"
    lines = (walks / "straight-05/nodes.csv").read_text().splitlines()
    (tmp_path / "nodes.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines))
    # The one model for all nodes that the recordings' SOURCE.md gives.
    single = {"files.nodes": str(tmp_path / "nodes.csv"), "sensor.rssi_at_1m": -61.9}
    single |= {"sensor.path_loss_exponent": 1.4, "sensor.rssi_sigma_db": 6.2}
    options = [f"--set={key}={value}" for key, value in single.items()]
    assert (
        cli(
            "calibrate", walks / "zigzagging-with-rotation", *options, "--out", tmp_path / "fitted"
        )[0]
        == 0
    )
    for walk in ("straight-05", "rectangular-with-rotation"):
        before, after = (
            run(load(walks / walk, overrides=single | {"files.nodes": str(path)})).summary["rmse_m"]
            for path in (tmp_path / "nodes.csv", tmp_path / "fitted/nodes.csv")
        )
        print(f"{walk}: {before:.2f} m, then {after:.2f} m")
        assert after < before


def fitted_column(folder, name):
    with (folder / "nodes.csv").open() as file:
        return np.array([float(row.get(name, "nan")) for row in csv.DictReader(file)])


@pytest.mark.parametrize(
    ("kind", "key", "planted", "stated", "within"),
    [
        ("rssi", "rssi_at_1m", [6, -5, 0, 4, -6, 1], -55, 2.5),
        ("range", "range_offset", [0.5, 0.1, -0.3, 0.8, 0.2, 0.4], 0, 0.15),
        ("bearing", "bearing_offset_deg", [9, -6, 0, 12, -4, 3], 0, 2),
    ],
)
def test_a_plain_walk_is_enough(cli, tmp_path, kind, key, planted, stated, within):
    offsets = np.radians(planted) if kind == "bearing" else planted
    site = write_walk(tmp_path / "site", kind, 1, spoil=lambda n, t, v: v + offsets[n], seconds=60)
    (site / "truth.csv").unlink()
    status, _, complaints = cli("calibrate", site, "--out", tmp_path / "fit")
    assert status == 0 and "is kept" in complaints
    assert fitted_column(tmp_path / "fit", key) - stated == pytest.approx(planted, abs=within)


def test_a_fit_that_predicts_no_better_is_left_out(cli, tmp_path):
    site = write_walk(tmp_path / "site", "rssi", 1)
    status, said, complaints = cli("calibrate", site, "--no-truth", "--out", tmp_path / "fit")
    assert status == 0 and "left out" in complaints and "nothing changed" in said


@pytest.mark.parametrize("is_timed", [True, False])
def test_marked_spots_determine_what_a_tag_at_rest_cannot(cli, tmp_path, is_timed):
    planted = np.array([0.6, -0.4, 0.5, 0.0])
    site = write_walk(
        tmp_path / "site",
        "range",
        1,
        CORNERS,
        loop(0, (4, 3), (0, 0)),
        spoil=lambda n, t, v: v + planted[n],
    )
    _, _, complaints = cli("calibrate", site, "--no-truth", "--out", tmp_path / "blind")
    assert "cannot determine range_offset of" in complaints
    (tmp_path / "spots.csv").write_text("x,y,from,until\n4,3,5,35\n" if is_timed else "x,y\n4,3\n")
    assert (
        cli("calibrate", site, "--spots", tmp_path / "spots.csv", "--out", tmp_path / "fit")[0] == 0
    )
    assert fitted_column(tmp_path / "fit", "range_offset") == pytest.approx(planted, abs=0.15)


def test_the_motes_levels_of_each_other_give_their_gains_but_not_the_tags(cli, tmp_path):
    rng = np.random.default_rng(0)
    places, gains, senders = rng.uniform(0, 20, (9, 2)), rng.normal(0, 5, 9), rng.normal(0, 2, 9)
    site = write_walk(tmp_path / "site", "rssi", 1, places)
    (site / "measurements.csv").unlink()
    rows = (
        f"{one},{other},{level + senders[other] - 24 * np.log10(apart) + rng.normal():.0f}\n"
        for one, (place, level) in enumerate(zip(places, gains - 35, strict=True))
        for other, apart in enumerate(np.linalg.norm(places - place, axis=1))
        if apart
    )
    (site / "links.csv").write_text("node,peer,rssi\n" + "".join(rows))
    status, _, complaints = cli("calibrate", site, "--out", tmp_path / "fit")
    assert status == 0 and "a rssi_at_1m that all nodes share" in complaints
    found = fitted_column(tmp_path / "fit", "rssi_at_1m")
    assert found - found.mean() == pytest.approx(gains - gains.mean(), abs=2)


@needs_recordings
@pytest.mark.parametrize("count", [1, sweep(3)])
def test_without_truth_it_wins_most_of_what_truth_wins_on_real_rssi(cli, tmp_path, count):
    walks = sorted((RECORDINGS / "tetam-ble-rssi").glob("*/scenario.toml"))
    lines = walks[0].with_name("nodes.csv").read_text().splitlines()
    (tmp_path / "nodes.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines))
    single = {"files.nodes": str(tmp_path / "nodes.csv"), "sensor.rssi_at_1m": -61.9}
    single |= {"sensor.path_loss_exponent": 1.4, "sensor.rssi_sigma_db": 6.2}
    for walk in walks[:count]:
        fits = [
            tmp_path,
            tmp_path / walk.parent.name / "blind",
            tmp_path / walk.parent.name / "told",
        ]
        for out, flags in zip(fits[1:], (["--no-truth"], []), strict=True):
            cli(
                "calibrate",
                walk,
                *(f"--set={k}={v}" for k, v in single.items()),
                *flags,
                "--out",
                out,
            )
        before, blind, told = (
            run(load(walk, overrides=single | {"files.nodes": str(fit / "nodes.csv")})).summary[
                "rmse_m"
            ]
            for fit in fits
        )
        print(f"{walk.parent.name}: {before:.2f} m; {blind:.2f} without truth, {told:.2f} with")
        assert before - blind >= (before - told) / 2 > 0


@pytest.mark.parametrize(
    ("seed", "convention"), [(0, "math"), (1, "compass"), *(sweep(s, "math") for s in range(2, 12))]
)
def test_each_nodes_mounting_is_found_without_truth(cli, tmp_path, seed, convention):
    site = mounting(np.random.default_rng(seed)).site
    facing_deg = site.facing_deg
    if convention == "compass":
        site.sensor["bearing_convention"], facing_deg = convention, 90 - facing_deg
        site.spoil = lambda values: 90 - values - facing_deg
    folder = site.write(tmp_path / "site")
    status, _, complaints = cli("calibrate", folder, "--no-truth", "--out", tmp_path / "fit")
    assert status == 0 and "the mountings are kept" in complaints
    error_deg = (fitted_column(tmp_path / "fit", "mounting_deg") - facing_deg + 180) % 360 - 180
    print(error_deg.round(1))
    assert rms(error_deg) < 1.5
    assert diagnose(load(folder, overrides={"files.nodes": str(tmp_path / "fit/nodes.csv")})) == []


def test_a_tag_at_rest_gives_no_mountings(cli, tmp_path):
    site = mounting(np.random.default_rng(0)).site
    site.path[:] = site.path[0]
    folder = site.write(tmp_path / "site")
    _, _, complaints = cli("calibrate", folder, "--no-truth", "--out", tmp_path / "fit")
    assert "cannot determine each mounting_deg" in complaints
    assert np.isnan(fitted_column(tmp_path / "fit", "mounting_deg")).all()
    assert [found["cause"] for found in diagnose(load(folder))] == ["ambiguous"]
