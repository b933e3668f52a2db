"""Logs and scenarios with several targets, as users write them."""

import json
import random

import numpy as np
import pytest

from motetrack import InputError, compare, load, run

NODES = {f"n{3 * i + j}": (20.0 * i, 15.0 * j) for i in range(3) for j in range(3)}
TOML = """\
format = 1
period = 1.0

[sensor]
kinds = ["range"]
range_sigma = 0.1

[tracker]
active = 3
accel_sigma = 0.3
max_speed = 3.0
"""
WALKS = {
    "Zoë": lambda t: np.array([5 + t, 4.0]),
    "=dog": lambda t: np.array([35 - t, 22 + 0.1 * t]),
}
KNOWN = """
[targets]
"Zoë".start = [5.0, 4.0, 1.0, 0.0]
"=dog".start = [35.0, 22.0, -1.0, 0.1]
"""


def write_log(folder, toml=TOML, label=lambda name, time: name, bias=0.0):
    """Noiseless ranges to two walkers, on the whole seconds."""
    times = range(1, 31)
    readings = [
        f"{t},{node},range,{np.linalg.norm(walk(t) - place) + bias:.3f},{label(name, t)}"
        for t in times
        for node, place in NODES.items()
        for name, walk in WALKS.items()
    ]
    tables = {
        "nodes": ["node,x,y"] + [f"{name},{x},{y}" for name, (x, y) in NODES.items()],
        "measurements": ["time,node,kind,value,target", *readings],
        "truth": ["time,x,y,target"]
        + [f"{t},{w(t)[0]},{w(t)[1]},{name}" for t in times for name, w in WALKS.items()],
    }
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(toml, encoding="utf-8")
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def assert_both_are_followed(result, since=12):
    for name, walk in WALKS.items():
        rows = (result.target == name) & (result.time >= since)
        assert result.time[rows].round(1).tolist() == list(range(since, 31))
        assert len(set(result.track[rows])) == 1
        assert np.abs(result.state[rows, :2] - [walk(t) for t in result.time[rows]]).max() < 0.2


def test_a_target_column_is_all_that_it_takes(cli, tmp_path):
    result = compare(load(write_log(tmp_path / "site")))
    assert result.summary["comparison"]["passed"]
    assert_both_are_followed(result)
    result.save(tmp_path / "out")
    assert (tmp_path / "out/track.csv").read_text().startswith("time,track,x,y,vx,vy,sigma\n")
    assert ",'=dog\n" in (tmp_path / "out/snapshots.csv").read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["targets"].keys() == WALKS.keys() and summary["gospa"]["false"] == 0


def test_a_log_without_labels_needs_only_the_number_of_tracks(tmp_path):
    site = write_log(tmp_path, label=lambda name, time: "")
    assert any("set tracker.tracks" in note for note in load(site).notes)
    result = compare(load(site, overrides={"tracker.tracks": 2}))
    assert result.summary["comparison"]["checked"]["assignment"] > 100
    assert result.summary["comparison"]["passed"]
    assert_both_are_followed(result, since=14)


def test_readings_that_lack_their_label_go_to_the_nearest_track(tmp_path):
    site = write_log(tmp_path, TOML + KNOWN, lambda name, time: name if time < 3 else "")
    result = compare(load(site))
    assert result.summary["comparison"]["passed"] and result.summary["coasting"] == 0
    assert_both_are_followed(result, since=1)


def test_neither_the_order_of_rows_nor_the_case_of_a_label_nor_the_truth_matters(tmp_path):
    clean = run(load(write_log(tmp_path / "clean", TOML + KNOWN)))
    site = write_log(
        tmp_path / "other", TOML + KNOWN, lambda name, t: name.upper() if t % 2 else name
    )
    header, *rows = (site / "measurements.csv").read_text(encoding="utf-8").splitlines()
    random.Random(0).shuffle(rows)
    (site / "measurements.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    (site / "truth.csv").unlink()
    other = run(load(site))
    assert np.array_equal(clean.state, other.state) and np.array_equal(clean.target, other.target)


def test_calibrating_pairs_each_reading_with_its_own_target(cli, tmp_path):
    assert (
        cli("calibrate", write_log(tmp_path / "site", bias=0.7), "--out", tmp_path / "fit")[0] == 0
    )
    fitted = np.genfromtxt(tmp_path / "fit/nodes.csv", delimiter=",", names=True)
    assert fitted["range_offset"] == pytest.approx(0.7, abs=0.01)
    assert "[targets." in (tmp_path / "fit/scenario.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"tracker.tracks": 1}, "tracker.tracks is 1, but the targets are"),
        ({"tracker.tracks": 3}, "sensor.labelled = false"),
        ({"tracker.start": [0.0, 0.0, 0.0, 0.0]}, "does not say whose"),
        ({"tracker.min_period": 0.3}, "multiple of tracker.min_period"),
        ({"period": 0.05, "tracker.serves": "one"}, "too short for 2 rounds"),
        ({"period": 0.01}, "too short for 2 targets"),
        ({"targets.cat.importance": 0}, "targets.cat.importance: should be greater"),
        ({"targets.cat.importnace": 2}, "did you mean targets.cat.importance"),
        ({"targets.cat.speed": 2}, "did you mean targets.cat.path.speed"),
        ({f"targets.t{n}": {} for n in range(31)}, "33 targets"),
        ({"targets.a": {}, "targets.A": {}}, "a name of their own"),
        ({"targets": [{}]}, r"as in \[targets.van\]"),
        ({"targets.a": {}, "targets.b.path.start": [0, 0]}, "every one a path"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, overrides, cause):
    with pytest.raises(InputError, match=cause):
        run(load(write_log(tmp_path), overrides=overrides))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,x,y\n1,0,0\n", "truth.csv: no column 'target'"),
        ("time,x,y,target\n1,0,0,a\n2,0,0,\n", "truth.csv, line 3: target is empty"),
    ],
)
def test_a_truth_has_to_say_whose_it_is(tmp_path, text, cause):
    (write_log(tmp_path) / "truth.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path)


def test_a_mistyped_name_is_pointed_out(tmp_path):
    site = write_log(tmp_path, TOML + KNOWN, lambda name, time: name.replace("dog", "dgo"))
    notes = "\n".join(load(site).notes)
    assert "no readings of '=dog'" in notes and "'=dgo', in 270 of its rows" in notes


def test_one_name_among_blanks_is_pointed_out(tmp_path):
    site = write_log(tmp_path, label=lambda name, time: name * (name == "Zoë"))
    assert "rows without a target are taken as readings of 'Zoë'" in load(site).notes[0]


def test_unlabelled_readings_that_are_logged_in_turn_need_a_span(tmp_path):
    site = write_log(tmp_path, label=lambda name, time: "")
    header, *rows = (site / "measurements.csv").read_text().splitlines()
    rows[::2] = [f"{int(row.split(',')[0]) - 0.05},{row.partition(',')[2]}" for row in rows[::2]]
    (site / "measurements.csv").write_text("\n".join([header, *rows]))
    assert "set files.scan_span" in load(site, overrides={"tracker.tracks": 2}).notes[0]
    spanned = load(site, overrides={"tracker.tracks": 2, "files.scan_span": 0.1})
    assert not spanned.notes
    assert_both_are_followed(run(spanned), since=14)


def test_a_target_is_not_missed_while_its_truth_has_a_gap(tmp_path):
    site = write_log(tmp_path, TOML + "lost_after = 2.0\n" + KNOWN)
    for name in ("measurements.csv", "truth.csv"):
        header, *rows = (site / name).read_text(encoding="utf-8").splitlines()
        kept = [row for row in rows if "Zoë" not in row or not 6 < int(row.split(",")[0]) < 20]
        (site / name).write_text("\n".join([header, *kept]), encoding="utf-8")
    summary = run(load(site)).summary
    assert summary["targets"]["Zoë"]["tracks"] == [1, 3]
    assert summary["gospa"]["missed"] < 10 and summary["gospa"]["identity_switches"] == 1


def test_a_truth_that_is_in_two_places_at_once_is_refused(tmp_path):
    site = write_log(tmp_path, label=lambda name, time: "")
    (site / "truth.csv").write_text("time,x,y\n1,0,0\n1,9,9\n")
    with pytest.raises(InputError, match="no column 'target'"):
        load(site, overrides={"tracker.tracks": 2})


def test_a_track_on_no_known_target_is_false_and_has_no_error(tmp_path):
    site = write_log(tmp_path, label=lambda name, time: "")
    (site / "truth.csv").write_text("time,x,y\n0,5,4\n30,35,4\n")
    summary = run(load(site, overrides={"tracker.tracks": 2})).summary
    assert summary["rmse_m"] < 0.5 and summary["gospa"]["false"] > 15
    assert len(summary["targets"]["1"]["tracks"]) == 1
