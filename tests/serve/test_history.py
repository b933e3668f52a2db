"""What `serve --log` keeps, and what comes back out."""

import csv
import io
import json
import random
import resource
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from datetime import datetime
from urllib.parse import quote

import numpy as np
import pytest
from served import Served

from motetrack import InputError, load
from motetrack.history import database, spans
from motetrack.history.database import Limits
from motetrack.history.logbook import Logbook
from motetrack.serve.view import View
from support import ROOT, scenario, sweep, write_site

TOML = """
format = 1
period = 0.25
duration = 900.0
[target]
start = [4.0, 3.0]
speed = 0.0
[sensor]
kinds = ["range"]
range_sigma = 0.05
[tracker]
active = 4
accel_sigma = 0.3
start = [4.0, 3.0, 0.0, 0.0]
[zones]
"=yard" = [[0, 0], [8, 0], [8, 8], [0, 8]]
"""
NODES = {"gate": (0, 0), "barn": (12, 0), "well": (12, 9), "oak": (0, 9)}


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def is_tracking(state):
    return state["tracks"] and state["zones"][0]["tracks"]


@pytest.mark.parametrize("kills", [3, sweep(10)])
def test_it_is_whole_to_within_a_second_of_each_kill(cli, tmp_path, kills):
    site, log, dice = write_site(tmp_path / "site", TOML, NODES), tmp_path / "log", random.Random(0)
    shown = []
    with Served(site, "--port", tmp_path / "mistyped", "--log", log) as served:
        served.until(lambda state: "no such port" in state["source"]["problem"])
    for _ in range(kills):
        with Served(site, "--log", log) as served:
            served.until(is_tracking)
            until, seen = time.time() + 1.2 + dice.random(), {}
            while time.time() < until:
                for own in served.state["tracks"]:
                    seen.setdefault((own["track"], own["x"], own["y"]), time.time())
                time.sleep(0.1)
            served.process.kill()
            shown += [own for own, at in seen.items() if at < time.time() - 1]
    status, said, _ = cli("history", log)
    kept = json.loads(said)
    assert status == 0 and len(shown) >= kills
    assert set(shown) <= {(own["track"], own["x"], own["y"]) for own in kept["tracks"]}
    assert [own["track"] for own in kept["events"] if own["kind"] == "enter"] == [
        *range(1, kills + 1)
    ]
    assert kept["zones"][0]["visits"] == kills and kept["zones"][0]["seconds"] > kills
    assert np.all(np.diff(load(log).log.time[load(log).log.channel == 1]) > 0)
    with closing(sqlite3.connect(log / "history.sqlite")) as opened:
        assert opened.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_span_comes_as_json_or_csv_and_is_replayed_with_the_places_that_held(cli, tmp_path):
    site, log = write_site(tmp_path / "site", TOML, NODES), tmp_path / "log"
    with Served(site, "--log", log, "--speed", 4) as served:
        served.until(lambda state: state["time"] > 12)
        moved_at = spans.iso(round(1000 * time.time()))
        assert served.send("POST", "/settings", {"nodes": {"barn": {"x": 7.0}}})[0] == 202
        served.until(lambda state: state["time"] > state["source"]["began_at"] + 14 > 14)
        whole = served.ask("GET", "/history")[1]
        first, last = (whole["tracks"][at]["time"] for at in (5, 20))
        zoned = first.replace("Z", "+00:00")  # its plus is not escaped
        part = served.ask("GET", f"/history?from={zoned}&to={quote(last)}")[1]
        text = served.ask("GET", "/history?format=csv&table=events")[1].decode()
        then = served.ask("GET", f"/history/site?at={first}")[1]
        assert served.ask("GET", "/history?to=2001-01-01")[1]["tracks"] == []
        for query, cause in (
            ("from=soon", "write a date"),
            ("from=2030-01-02&to=2030-01-01", "later"),
            ("every=nan", "every"),
            ("table=sites", "table should"),
        ):
            status, answer = served.ask("GET", f"/history?{query}")
            assert status == 400 and cause in answer["error"]
        assert "another `serve`" in cli("serve", site, "--log", log, "--listen", "127.0.0.1:0")[2]
    assert part["tracks"] == whole["tracks"][5:21] and abs(seconds(first) - time.time()) < 300
    assert {"time", "target", "x", "y", "sigma"} <= part["tracks"][0].keys()
    assert "'=yard" in [row["zone"] for row in csv.DictReader(io.StringIO(text))]
    assert then["motes"][1] == {"name": "barn", "x": 12, "y": 0}
    assert {own["mote"] for own in whole["health"]} == set(NODES)
    for number, span in enumerate([("--to", moved_at), ("--from", "1h ago"), ()]):
        status, _, notes = cli("run", log, *span, "--out", out := tmp_path / str(number))
        track = np.genfromtxt(out / "track.csv", delimiter=",", names=True)
        assert status == 0 and np.percentile(np.hypot(track["x"] - 4, track["y"] - 3), 90) < 0.2
        assert ("barn changed" in notes) == (number == 1) and len(track) > (60 if number else 25)
    assert "it holds 20" in cli("run", log, "--to", "2001-01-01")[2]


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
def test_a_full_disk_costs_the_log_and_not_the_map(cli, tmp_path):
    site, log = write_site(tmp_path / "site", TOML, NODES), tmp_path / "log"
    with Served(site, "--log", log) as served:
        served.until(is_tracking)
        usual = resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (1, usual[1]))
        state = served.until(lambda state: state["alerts"])
        assert "disk" in state["alerts"][0] and served.ask("GET", "/health") == (
            503,
            {"ok": False, "source": True, "log": False, "mqtt": True},
        )
        status, answer = served.send("POST", "/zones", {"zone": "=yard", "remove": True})
        assert status == 400 and "cannot write" in answer["error"]
        served.until(lambda later: later["tracks"][0]["time"] > state["time"] + 1)
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, usual)
        served.until(lambda state: not state["alerts"])
        assert served.ask("GET", "/health")[0] == 200
    assert served.process.returncode == 0 and load(site).settings.zones and load(log).log
    events = json.loads(cli("history", log)[1])["events"]
    assert "was not kept from" in next(own["text"] for own in events if own["kind"] == "log")
    assert events[-1]["text"] == "serving was stopped"


def test_an_older_log_folder_is_left_as_it_is(tmp_path):
    log = shutil.copytree(ROOT / "tests/release/v2/logs/serve", tmp_path / "log")
    before = {path: path.read_bytes() for path in log.iterdir()}
    for _ in range(2):
        with Served(write_site(tmp_path / "site", TOML, NODES), "--log", log) as served:
            served.until(is_tracking)
    assert all(path.read_bytes() == own for path, own in before.items()) and load(log).log
    with database.reading(log) as opened:
        assert opened.counters()["track"] == 2


def fill(folder, limits, hours):
    clock = [1_800_000_000_000]
    with closing(Logbook(folder, limits, now_ms=lambda: clock[0])) as logbook:
        view = View(scenario("desk"), logbook)
        for second in range(hours * 3600):
            clock[0] += 1000
            view.advance(second)
            place = {"x": second % 7, "y": 2.0, "vx": 0, "vy": 0, "sigma": 0.1}
            view.see({"time": second, "track": 1, "status": "tracking"} | place)
            if second % 1800 == 0:
                logbook.commit()
    with database.reading(folder) as opened:
        return (clock[0] - np.array(opened.bounds_ms())) / 3_600_000


def test_the_oldest_rows_go_at_the_limit_of_age(tmp_path):
    assert fill(tmp_path, Limits(0.125, 100), 8) == pytest.approx([3, 0], abs=0.01)


def test_the_oldest_rows_go_at_the_limit_of_size(tmp_path):
    oldest_h, newest_h = fill(tmp_path, Limits(None, 1), 20)
    assert 3 < oldest_h < 12 and newest_h == 0
    assert (tmp_path / "history.sqlite").stat().st_size < 1.2e6


@pytest.mark.parametrize(
    ("prepare", "cause"),
    [
        ("PRAGMA application_id = 1836020837; PRAGMA user_version = 2", "newer motetrack"),
        ("CREATE TABLE mine (x)", "not a history"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_its_own_is_refused_and_kept(cli, tmp_path, prepare, cause):
    path = tmp_path / "history.sqlite"
    if prepare:
        with closing(sqlite3.connect(path)) as opened:
            opened.executescript(prepare)
    else:
        path.write_text("my notes" * 100)
    before = path.read_bytes()
    for command in (["history"], ["serve", "desk", "--listen", "127.0.0.1:0", "--log"]):
        status, _, complaints = cli(*command, tmp_path)
        assert status == 2 and cause in complaints and path.read_bytes() == before


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-01T12:30:00Z",
        "2026-03-01 13:30+01:00",
        "2026-03-01T13:30:00.000 01:00",
        "20260301T073000-0500",
        "2026-03-01t12:30z",
    ],
)
def test_a_date_may_be_written_in_any_of_the_standards_ways(text):
    assert spans.Span.between(text, None).from_ms == 1_772_368_200_000


def test_a_date_without_a_zone_is_local(monkeypatch):
    monkeypatch.setenv("TZ", "EST5")
    time.tzset()
    try:
        assert spans.Span.between("2026-03-01 07:30", None).from_ms == 1_772_368_200_000
        assert spans.Span.between("0001-01-01", "9999-12-31").from_ms < 0
        with pytest.raises(InputError, match="write a date"):
            spans.Span.between("2026-02-30", None)
    finally:
        monkeypatch.undo()
        time.tzset()


def test_the_benchmark_reads_a_whole_hour(cli):
    status, said, _ = cli("bench", "--only", "history", "--quick", "--json")
    assert status == 0 and json.loads(said)["history"]["late"]["rows"] == 8 * 3600
