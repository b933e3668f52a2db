"""`serve` as a service: its token, its unit, its limits, and what a restart keeps."""

import shlex
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import parse_qs, urlsplit

import pytest
from served import Served

from motetrack.serve import connections, streams, web
from support import SITE_TOML, wait_until, write_site

AFAR = {"host": "motes.invalid"}


@pytest.fixture(scope="module")
def desk():
    with Served("desk", "--speed", 0.1) as served:
        yield served


def connect(stack, served, request=b""):
    own = stack.enter_context(socket.create_connection(("127.0.0.1", served.port), timeout=30))
    own.sendall(request)
    return own


def head(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def status_of(connection):
    return int(connection.recv(12)[9:])


def is_closed(connection):
    connection.setblocking(False)
    try:
        while connection.recv(1 << 16):
            pass
    except BlockingIOError:
        return False
    except ConnectionError:
        pass
    return True


def test_idle_and_half_sent_connections_lock_nobody_out_and_are_closed(desk):
    halves = (
        b"",
        b"GET / HT",
        b"PUT /zones HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n",
    )
    with ExitStack() as stack:
        viewer = connect(stack, desk, head("/stream"))
        assert status_of(viewer) == 200
        idle = [connect(stack, desk, halves[n % 3]) for n in range(330)]
        assert desk.ask("GET", "/state.json")[0] == 200
        assert sum(not is_closed(own) for own in idle) < connections.MOST_CONNECTIONS
        wait_until(lambda: all(map(is_closed, idle)), 60, 0.5)
        assert not is_closed(viewer)


def test_streams_that_come_together_keep_their_limit_and_stalled_ones_make_way(desk):
    with ExitStack() as stack:
        stalled = [connect(stack, desk) for _ in range(70)]
        for own in stalled:
            own.sendall(head("/stream"))
        statuses = list(map(status_of, stalled))
        assert (statuses.count(200), statuses.count(503)) == (streams.MAX_STREAMS, 6)
        assert desk.ask("GET", "/state.json")[0] == 200
        wait_until(lambda: status_of(connect(stack, desk, head("/stream"))) == 200, 60, 0.5)


def test_edits_that_come_together_all_arrive_and_keep_the_limit_of_zones(desk):
    def draw(number):
        corners = [[number, 0], [number + 1, 0], [number, 1]]
        return desk.send("POST", "/zones", {"name": f"z{number}", "corners": corners})[0]

    with ThreadPoolExecutor(35) as pool:
        statuses = list(pool.map(draw, range(70)))
    assert (statuses.count(200), statuses.count(400), len(desk.state["zones"])) == (64, 6, 64)


def test_spans_whose_readers_have_gone_free_their_places(desk):
    for _ in range(2 * web.MAX_EXPORTS):
        with ExitStack() as stack:
            connect(stack, desk, head("/history"))
    wait_until(lambda: desk.ask("GET", "/history")[0] == 200)


def test_the_token_and_the_draft_outlast_a_restart(tmp_path):
    site, tokens = write_site(tmp_path / "site"), []
    files = set(site.iterdir())
    for options in ((), (), ("--new-token",)):
        with Served(site, *options, MOTETRACK_TOKEN="") as served:
            tokens += parse_qs(urlsplit(served.url).query)["token"]
            status, page = served.ask("GET", f"/?token={tokens[0]}", **AFAR)
            assert status == (401 if options else 200) and page.startswith(b"<!doctype html>")
            assert served.ask("GET", "/health", **AFAR)[1].keys() == {"ok", "source", "log", "mqtt"}
            bearer = {"authorization": f"Bearer {tokens[-1]}"}
            change = {"set": {"tracker.gate": 3.0}, "nodes": {"gate": {"x": 1.0}}}
            if len(tokens) == 1:
                assert served.ask("POST", "/draft", change, **bearer)[0] == 200
            elif options:
                assert served.ask("DELETE", "/draft?key=x&node=gate", **bearer)[0] == 200
            edits = served.state["draft"]["edits"]
            assert [own["new"] for own in edits] == [3.0, 1.0][: 2 - len(options)]
        assert served.process.returncode == 0
    assert tokens[0] == tokens[1] != tokens[2] and set(site.iterdir()) == files


@pytest.mark.parametrize(
    ("change", "key", "node", "cause"),
    [
        ({"nodes": {"barn": {"x": 1200}}}, "x", "barn", "m outside a site"),
        ({"nodes": {"barn": {"range_sigma": -1}}}, "range_sigma", "barn", "greater"),
        ({"set": {"tracker.active": 99, "tracker.gate": 3}}, "tracker.active", None, "12"),
        ({"set": {"period": 0.01}}, "period", None, "too short"),
    ],
)
def test_an_error_names_its_field_and_no_option_or_file(yard, change, key, node, cause):
    status, answer = yard.send("POST", "/draft", change)
    assert (status, answer["key"], answer["node"]) == (400, key, node) and cause in answer["error"]
    assert not any(word in answer["error"] for word in ("--set", ".csv", ".toml", "/"))


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    toml = SITE_TOML + '[floor_plan]\nimage = "plan.png"\nextent = [0, 0, 20, 15]\n'
    site = write_site(tmp_path_factory.mktemp("yard"), toml)
    (site / "plan.png").write_text("no picture")
    with Served(site, "--speed", 8) as served:
        yield served


def test_the_end_of_a_run_is_no_loss_and_a_bad_floor_plan_is_named(yard):
    state = yard.until(lambda state: "run" in [own["kind"] for own in state["events"]], 60)
    kinds = [own["kind"] for own in state["events"]]
    assert "ended" in kinds and "lost" not in kinds
    assert state["floor_plan"] is None and "plan.png is no PNG" in state["alerts"][0]


def test_the_form_has_present_values_and_units(yard):
    form = yard.ask("GET", "/settings")[1]
    fields = {own["key"]: own for own in form["fields"]}
    assert (fields["tracker.lost_after"]["unit"], fields["tracker.filter"]["choices"]) == (
        "s",
        ["imm", "ekf"],
    )
    assert form["nodes"]["barn"]["x"] == 20.5 and "sink.node" not in fields


def test_the_unit_runs_the_same_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = write_site(tmp_path / 'my "site" 100% $HOME')
    options = ["--log=a b", "--keep-days=30.0", "--set=period=1.0"]
    status, unit, _ = cli("serve", site, *options, "--unit")
    (line,) = (own for own in unit.splitlines() if own.startswith("ExecStart="))
    words = shlex.split(line[10:].replace("%%", "%").replace("$$", "$"))
    assert status == 0 and words[:4] == [sys.executable, "-m", "motetrack", "serve"]
    assert (
        sorted(words[4:]) == sorted([*options, "--", str(site)]) and not (tmp_path / "a b").exists()
    )
    assert cli("serve", site, "--mqtt=mqtt://me:hunter2@127.0.0.1", "--unit")[:2] == (2, "")
    if shutil.which("systemd-analyze"):
        (path := tmp_path / "motetrack.service").write_text(unit)
        done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, check=False)
        assert (done.returncode, b"motetrack.service" in done.stderr) == (0, False), done.stderr
