"""What a study gives to publish: runs, paired differences, figures and a table."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import motetrack
from motetrack.studies import latex, plots, statistics

METHODS = ["ekf+nearest", "ekf+rsns"]


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name, **where):
    return np.array([float(r[name]) for r in rows if all(r[k] == v for k, v in where.items())])


def test_a_sweep_gives_its_runs_its_differences_its_figures_and_a_table(cli, tmp_path):
    options = ("--set", "duration=3", "--runs", 6, "--seed", 1234567, "--jobs", 1)
    options += ("--method", METHODS[0], "--out", tmp_path)
    sweep = ("--sweep", "tracker.active=3,2", "--baseline", METHODS[1])
    status, said, complaints = cli("study", "rsns", *options, *sweep, "--figure-format", "pdf")
    assert status == 0 and "paper" not in said and "no effect" not in complaints
    assert said.count("tracker.active=2: ekf+nearest") == 2  # its row, and its difference
    runs, results, paired = (rows_of(tmp_path / f"{n}.csv") for n in ("runs", "results", "paired"))
    assert len(runs) == 24 and [row["seed"] for row in runs[:2]] == ["1234567", "1234568"]
    case = {"tracker.active": "2"}
    own, other = (column(runs, "mean_error_m", method=name, **case) for name in METHODS)
    assert column(results, "mean_error_m", **case) == pytest.approx(
        [own.mean(), other.mean()], 1e-4
    )
    ends = [column(paired, end, measure="mean_error_m", **case)[0] for end in ("low", "high")]
    assert ends == pytest.approx(stats.ttest_rel(own, other).confidence_interval(), abs=1e-3)
    gap = column(paired, "difference", measure="rmse_m", **case)
    assert gap == pytest.approx(-np.diff(column(results, "rmse_m", **case)), abs=1e-3)
    for measure in ("rmse_m", "paper_energy_j", "hand_offs"):
        figure = tmp_path / f"figures/{measure}-by-tracker.active.pdf"
        assert figure.read_bytes().startswith(b"%PDF") and figure.with_suffix(".png").exists()
    lines = [line for line in (tmp_path / "results.tex").read_text().splitlines() if "&" in line]
    assert len(lines) == 5 and {line.count("&") for line in lines} == {5}

    assert cli("study", "rsns", *options, "--figure-format", "svg")[0] == 0
    assert not any((tmp_path / "figures").iterdir()) and not (tmp_path / "paired.csv").exists()
    assert ElementTree.parse(tmp_path / "errors.svg").getroot().tag.endswith("svg")


def test_a_run_is_the_same_in_any_study_and_a_figure_shows_the_table():
    brief = {"methods": METHODS, "overrides": {"duration": 3}, "jobs": 1}
    sweep = {"sensor.bearing_sigma_deg": [4.0, 1.0], "radio.loss": [0.0, 0.5]}
    result = motetrack.study("desk", sweep=sweep, runs=3, **brief)
    alone = motetrack.study(
        "desk", sweep={"sensor.bearing_sigma_deg": [4.0]}, seed=2, runs=1, **brief
    )
    assert alone.runs[0]["rmse_m"] == pytest.approx(result.runs[2]["rmse_m"])
    lines = [own.lines[0] for own in result.figure("mean_error_m").axes[0].containers]
    errors = column(result.results, "mean_error_m", method=METHODS[0], **{"radio.loss": 0})
    assert len(lines) == 4 and lines[0].get_xydata().tolist() == [[1, errors[1]], [4, errors[0]]]
    assert [note.partition(": a float method")[0] for note in result.notes] == [
        f"radio.loss has no effect on {name}" for name in METHODS
    ]
    assert "note: radio.loss" in repr(result)
    with pytest.raises(motetrack.InputError, match="choose from rmse_m"):
        result.figure("speed")


@pytest.fixture(scope="module")
def population():
    """So many runs that their figures stand for the true ones."""
    methods = [*METHODS, "ekf+ans"]
    rows = motetrack.study(
        "rsns", methods=methods, overrides={"duration": 10}, runs=1500, jobs=1
    ).runs
    measures = ("rmse_m", "mean_error_m", "paper_energy_j")
    return {name: [column(rows, name, method=own) for own in methods] for name in measures}


@pytest.mark.parametrize("runs", [30, 100])
@pytest.mark.parametrize("measure", ["rmse_m", "mean_error_m", "paper_energy_j"])
@pytest.mark.parametrize("method", [0, 2])
def test_a_paired_interval_covers_the_true_difference(population, method, measure, runs):
    own, baseline = population[measure][method], population[measure][1]
    power = 2 if measure == "rmse_m" else 1
    true = np.mean(own**power) ** (1 / power) - np.mean(baseline**power) ** (1 / power)
    studies = np.random.default_rng(0).integers(len(own), size=(2000, runs))
    found = [statistics.paired(own[drawn], baseline[drawn], measure) for drawn in studies]
    covered = np.mean([one.low <= true <= one.high for one in found])
    print(f"{covered:.1%}")
    assert 0.93 <= covered <= 0.97


def test_users_text_stays_text_in_latex():
    name = r"[a]_b & 5% $x$ #{\input}~^<"
    rows = [{"case": "c", "method": name, "rmse_m": 1234.567, "rmse_m_ci": 12.34}]
    line = latex.table(rows, [], []).splitlines()[5]
    text, figure = line.removesuffix(r" \\").split(" & ")
    assert figure == r"$1235 \pm 12$" and not text.startswith("[")
    assert re.sub(r"\\[_&%$#{}]|\\text\w+\{\}|\{\[\}|\$<\$", "", text) == "a]b  5 x input"


def test_latex_has_greek_letters_and_an_infinite_error():
    rows = [{"case": "c", "method": "λ≤Δ", "rmse_m": np.inf}]
    assert latex.table(rows, [], []).splitlines()[5] == r"$\lambda$$\le$$\Delta$ & $\infty$ \\"


def test_a_legend_names_every_method_within_the_figure():
    names = [f"_{n} (selector.seconds=32, tracker.accuracy=none, radio.loss=0.1)" for n in "abc"]
    row = {"case": "c", "rmse_m": 1.0, "rmse_m_ci": 0.1, "energy_j": 1.0, "energy_j_ci": 0.1}
    for figure in (
        plots.energy([row | {"method": name} for name in names], "energy_j", "J"),
        plots.errors({("c", name): {"error": np.ones((2, 3))} for name in names}),
    ):
        figure.draw_without_rendering()
        legend = figure.axes[0].get_legend()
        assert [text.get_text() for text in legend.get_texts()] == names
        assert legend.get_window_extent().width < figure.bbox.width
