"""`study` and `bench` as commands."""

import csv
import json

import pytest

from motetrack.studies import resuming
from support import ROOT, needs_micropython, scenario, sweep

OWN = (
    "study",
    "desk",
    "--method",
    "pf+nearest",
    "--method",
    "ekf+random",
    "--sweep",
    "tracker.active=2,4",
    "--set",
    "duration=3",
    "--runs",
    25,
)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_workers_and_a_dask_cluster_all_give_the_same_table(cli, tmp_path):
    from distributed import LocalCluster

    assert cli(*OWN, "--jobs", 1, "--out", tmp_path / "one")[0] == 0
    assert cli(*OWN, "--jobs", 2, "--out", tmp_path / "two")[0] == 0
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **local,
    ) as cluster:
        assert (
            cli(*OWN, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "dask")[0] == 0
        )
        assert cluster.scheduler.n_tasks == 6
    assert (
        len({(tmp_path / name / "results.csv").read_bytes() for name in ("one", "two", "dask")})
        == 1
    )
    rows = rows_of(tmp_path / "one/results.csv")
    assert [(row["case"], row["mean_nodes"]) for row in rows[::2]] == [
        ("tracker.active=2", "2"),
        ("tracker.active=4", "4"),
    ]
    assert all(
        0 < float(row["rmse_m_ci"]) < float(row["rmse_m"]) and row["bound_m"] for row in rows
    )


def test_an_interrupted_study_resumes(cli, tmp_path, monkeypatch):
    write, written = resuming.write, []

    def interrupting(path, results):
        write(path, results)
        written.append(path)
        if len(written) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(resuming, "write", interrupting)
    assert cli(*OWN, "--out", tmp_path)[0] == 130
    assert cli(*OWN, "--out", tmp_path)[0] == 0
    assert len(written) == len(set(written)) == 6
    assert [row["runs"] for row in rows_of(tmp_path / "results.csv")] == ["25"] * 4


@pytest.mark.parametrize(
    ("name", "duration", "claims"),
    [("rsns", 3, 13), ("pcrlb", 2, 14), ("tfot", 3, 12), ("pftl", 4, 11), ("amtt", 2, 15)],
)
def test_each_study_judges_its_papers_claims(cli, tmp_path, name, duration, claims):
    brief = ("--runs", 2, "--set", f"duration={duration}")
    assert cli("study", name, *brief, "--out", tmp_path)[0] == 0
    verdicts = rows_of(tmp_path / "claims.csv")
    assert len(verdicts) == claims
    assert all((row["verdict"] == "failed") == bool(row["likely_reason"]) for row in verdicts)
    assert list(verdicts[0])[:5] == ["claim", "published", "ours", "verdict", "likely_reason"]
    assert {row["outcome"] for row in verdicts} <= {"held", "failed", "undecided", "depends"}
    assert list(rows_of(tmp_path / "results.csv")[0])[:2] == ["case", "method"]
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("btms", "field.nodes=20", "helpers within 100 m"),
        ("dmtt", "field.nodes=5", "need 9 nodes"),
        ("astt", "field.nodes=2", "need 3 nodes"),
        ("astt", "target.speed=0", "target.speed"),
    ],
)
def test_a_study_that_its_settings_make_impossible_says_why(cli, name, setting, cause):
    brief = ("--runs", 1, "--firmware-runs", 0, "--jobs", 1, "--set", "duration=1")
    status, _, complaints = cli("study", name, *brief, "--set", setting)
    assert status == 2 and cause in complaints


def test_the_study_of_several_targets_on_the_firmware(cli):
    brief = ("--set", "duration=3", "--set", "field.nodes=150", "--runs", 1)
    study = json.loads(cli("study", "dmtt", *brief, "--json")[1])
    thesis = study["results"][0]
    assert thesis["target_3_tracked_share"] == 1 and len(study["claims"]) == 10
    assert thesis["target_1_sigma_m"] < thesis["target_3_sigma_m"]


def test_the_thesis_study(cli):
    brief = ("--set", "duration=6", "--set", "energy.processing_j=0.1", "--runs", 1)
    results = json.loads(cli("study", "astt", *brief, "--json")[1])["results"]
    periods = {row["method"]: row.get("mean_period_s") for row in results}
    assert periods["fixed 0.1 s"] == pytest.approx(0.1) and periods["adaptive period"] > 0.4
    assert {"Lin", "Xiao", "firmware", "delta 1"} <= periods.keys()


@pytest.mark.parametrize("runs", [("--runs", 200, "--firmware-runs", 4), sweep(())])
def test_table_iii(cli, runs):
    outcome = json.loads(cli("study", "rsns", *runs, "--json")[1])
    held = {claim["claim"] for claim in outcome["claims"] if claim["held"]}
    print(*outcome["claims"], sep="\n")
    for wanted in (
        "within 15%",
        "ahead of ANS at 5",
        "2.2 nodes",
        "bursts",
        "firmware is within 5%",
    ):
        assert any(wanted in claim for claim in held)


def test_a_users_own_selector(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    methods = ("--method", "ekf+own_selector:Spread", "--method", "ekf+random")
    spread, chance = json.loads(cli("study", "rsns", *methods, "--runs", 10, "--json")[1])[
        "results"
    ]
    assert spread["rmse_m"] < chance["rmse_m"]
    assert cli("study", "rsns", "--method", "ekf+no_such:Thing")[0] == 2
    assert "did you mean tracker.active" in cli("study", "rsns", "--sweep", "tracker.actve=2,3")[2]


@needs_micropython
def test_bench_checks_its_results_and_the_mote_fits(cli):
    """No time is asserted."""
    status, said, complaints = cli("bench", "--quick", "--json")
    assert status == 0, complaints
    figures = json.loads(said)
    assert {"speedup_vs_float", "speedup_vs_peers", "instructions", "mpy_bytes"} <= figures.keys()
    assert figures["bytes_allocated_per_snapshot"] == 0
    assert figures["state_bytes"] < 5 * 1024
    assert figures["memory"]["peak_heap_bytes"] < 64 * 1024
    assert figures["round32"]["bytes"] <= 512 * figures["round32"]["frames"]
    optional = {
        "forwarding",
        "pacing",
        "sizing",
        "election",
        "ranking",
        "energy_cost",
        "beacon",
        "console",
        "trace",
        "multi_node",
        "track_slot",
        "priority",
        "assignment",
        "initiation",
    }
    assert "loop" in figures["memory"]["modules"] and not optional & set(
        figures["memory"]["modules"]
    )


def test_bench_runs_on_a_board(plug_in):
    from motetrack.bench import interpreters, mote, snapshot
    from motetrack_hil.link import Link

    board = plug_in(scenario("desk"))
    Link(board.port).close()
    on_board = interpreters.on_board(board.port)
    assert snapshot.against_float(snapshot.Case(), on_board, 1, 2)["fixed_bytes"] == 0
    assert "announce" in mote.round_by_part(mote.Story(), on_board, 1)["parts_us"]
