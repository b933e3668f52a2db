"""The server, and its page in a real browser."""

import gc
import json
import sys
import threading

import numpy as np
import pytest
from served import TOKEN, Served

from motetrack.common.colours import TARGET_COLOURS
from motetrack.serve.emulated import EmulatedSite
from motetrack.serve.home_assistant import Topics
from motetrack.serve.site_files import SiteFiles
from motetrack.serve.view import View
from motetrack_hil.records import FIRST_JOINT_ID
from support import scenario, sweep, wait_until

SQUARE = [[0.0, 0.0], [4.0, 0.0], [4.0, 4.0], [0.0, 4.0]]


@pytest.fixture(scope="module")
def rsns():
    with Served("rsns", "--speed", 4) as served:
        yield served


def test_it_shows_every_mote_and_a_moving_track(rsns):
    first = rsns.until(lambda state: state["tracks"])
    later = rsns.until(
        lambda state: state["tracks"] and state["tracks"][0]["x"] != first["tracks"][0]["x"]
    )
    assert len(later["motes"]) == 50 and 0 < later["tracks"][0]["sigma"] < 20
    assert sum(mote["role"] == "member" for mote in later["motes"]) == 5


@pytest.mark.parametrize(
    ("method", "path", "headers", "status"),
    [
        ("PUT", "/zones", {}, 401),
        ("PUT", f"/zones?token={TOKEN}", {"cookie": f"motetrack={TOKEN}"}, 401),
        ("POST", "/settings", {"authorization": "Bearer wrong"}, 401),
        (
            "PUT",
            "/zones",
            {"authorization": f"Bearer {TOKEN}", "origin": "http://other.invalid"},
            403,
        ),
        ("PUT", "/zones", {"authorization": f"Bearer {TOKEN}"}, 200),
        ("GET", "/state.json", {"host": "rebound.invalid"}, 401),
        ("GET", "/", {"x-forwarded-for": "192.0.2.1"}, 401),
        ("GET", f"/state.json?token={TOKEN}", {"host": "motes.invalid"}, 200),
        ("GET", "/../site.key", {}, 404),
    ],
)
def test_who_may_read_and_change(rsns, method, path, headers, status):
    assert (
        rsns.ask(method, path, {"zones": {}} if method != "GET" else None, **headers)[0] == status
    )


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("PUT", "/zones", b" " * 70_000, 413, "at most"),
        ("PUT", "/zones", b"[" * 5000, 400, "recursion"),
        ("PUT", "/zones", {"zones": {"a": SQUARE[:2]}}, 400, "corners"),
        ("POST", "/settings", {"set": {"files.nodes": "site.key"}}, 400, "can be changed here"),
        ("POST", "/settings", {"set": {"tracker.active": 99}}, 400, "tracker.active"),
        ("POST", "/settings", {"nodes": {"nobody": {"x": 1}}}, 400, "no node"),
    ],
    ids=range(6),
)
def test_a_bad_request_gets_its_cause(rsns, method, path, body, status, cause):
    found, answer = rsns.send(method, path, body)
    assert found == status and cause in answer["error"]


def test_bad_options_are_refused_before_it_starts(cli, rsns):
    for options, cause in (
        (["--listen", f"127.0.0.1:{rsns.port}"], "in use"),
        (["--listen", "127.0.0.1:web"], "HOST:PORT"),
        (["--mqtt", "mqtt://me:hunter2@127.0.0.1"], "MOTETRACK_MQTT_PASSWORD"),
    ):
        status, _, complaints = cli("serve", "desk", *options)
        assert status == 2 and cause in complaints and "hunter2" not in complaints


def crossings(places, sigma):
    view = View(scenario("desk", zones={"room": SQUARE}))
    for step, (x, y) in enumerate(places):
        view.see(
            {
                "time": step / 2,
                "track": 1,
                "status": "tracking",
                "x": x,
                "y": y,
                "vx": 0,
                "vy": 0,
                "sigma": sigma,
            }
        )
    return [event["kind"] for event in view.state()["events"][1:]]


@pytest.mark.parametrize("sigma", [0.05, 0.4, 1.5])
@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_a_minute_on_the_border_gives_two_events_at_most(sigma, memory):
    rng = np.random.default_rng(0)
    for _ in range(15):
        errors = rng.normal(0, sigma / np.sqrt(2), (120, 2))
        for step in range(1, 120):
            errors[step] = memory * errors[step - 1] + np.sqrt(1 - memory**2) * errors[step]
        assert len(crossings(errors + np.array([4, 2]), sigma)) <= 2


@pytest.mark.parametrize("sigma", [0.05, 1.5])
def test_a_walk_through_a_zone_enters_and_leaves(sigma):
    assert crossings([(x, 2) for x in np.arange(-6, 12, 0.25)], sigma) == ["enter", "exit"]


@pytest.mark.parametrize("seconds", [4000, sweep(86_400)])
def test_memory_is_flat_over_a_long_run(seconds):
    circle = [[6 * np.cos(a), 6 * np.sin(a)] for a in np.arange(0, seconds / 6, 0.8).tolist()]
    walk = {
        "motion": "waypoints",
        "start": [0, 0],
        "speed": 1.0,
        "waypoints": np.round(circle, 2).tolist(),
    }
    overrides = {
        "target": walk,
        "duration": seconds + 100.0,
        "period": 4.0,
        "field.nodes": 3,
        "tracker.accel_sigma": 0.5,
    }
    files = SiteFiles("desk", None, overrides | {"zones.east": [[0, -9], [9, 0], [0, 9]]}, True)
    view, stop, used = View(files.load()), threading.Event(), []
    thread = threading.Thread(target=EmulatedSite(view, files, None, 600).run, args=(stop,))
    thread.start()
    try:
        for share in (0.5, 1):
            wait_until(lambda due=share * seconds: view.now >= due, 1800, 0.1)
            gc.collect()
            used.append(sys.getallocatedblocks())
    finally:
        stop.set()
        thread.join()
    print(f"{used[0]:,} blocks half way, and {used[1]:,} at the end; {view.state()['events'][-1]}")
    assert view.state()["events"][-1]["number"] > seconds / 100 and used[1] - used[0] < 2000


def crowd(count, **overrides):
    """Tags t0, t1 and so on, of which the later are the more important."""
    targets = {
        f"t{n}": {"importance": 1 + n / 100, "path": {"start": [n - 16.0, n % 5.0], "speed": 0.0}}
        for n in range(count)
    }
    site = {"board": "esp32-s3-psram", "period": 2.0, "target": None, "targets": targets}
    return scenario("desk", **site | overrides)


def see(view, track, time=0.0, x=2.0, status="tracking"):
    place = {"x": x, "y": 2.0, "vx": 0, "vy": 0, "sigma": 0.1}
    view.see({"time": time, "track": track, "status": status} | place)


def test_32_targets_keep_their_names_colours_and_events_when_their_tracks_begin_again():
    view = View(crowd(32, zones={"room": SQUARE}))
    for again in (0, 32):
        for label in range(32):
            see(view, FIRST_JOINT_ID + label, status="lost")
            for time in (0, 2):
                see(view, FIRST_JOINT_ID + again + label, again + time)
        shown = {own["target"]: own["colour"] for own in view.state()["tracks"]}
        assert shown == {f"t{n}": colour for n, colour in enumerate(TARGET_COLOURS)}
    assert len(set(shown.values())) == 32 and len(view.state()["events"]) == 6 * 32


def test_a_target_with_two_tracks_is_published_once_by_the_later_news():
    view = View(crowd(32, zones={"room": SQUARE}))
    for track, x, times in ((FIRST_JOINT_ID, 1.0, (0, 6)), (FIRST_JOINT_ID + 32, 3.0, (0, 2))):
        for time in times:
            see(view, track, time, x)
    topics = Topics(view.scenario, "homeassistant").states(view.state())
    said = {topic.split("/", 2)[2]: json.loads(own) for topic, own in topics.items()}
    assert sum(topic.startswith("target/") for topic in said) == 32
    assert (said["target/t31"]["x"], said["zone/room"]["count"]) == (1.0, 1)


def test_a_track_without_a_label_takes_the_colour_of_the_one_that_was_lost():
    view = View(crowd(2, sensor__labelled=False))
    for track, status in ((1, "tracking"), (2, "tracking"), (1, "lost"), (3, "tracking")):
        see(view, track, status=status)
    assert [own["colour"] for own in view.state()["tracks"]] == [*TARGET_COLOURS[1::-1]]


def test_the_map_of_one_radar_spans_what_it_sees(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x,y,mounting_deg\nr,10,0,90\n")
    (tmp_path / "scenario.toml").write_text('format = 1\nperiod = 0.5\n[sensor]\ndriver = "ld2450"')
    state = View(SiteFiles(str(tmp_path), None, {}, False).load()).state()
    assert state["extent"] == pytest.approx([4.8, 0, 15.2, 6], abs=0.01)


def test_after_a_switch_a_new_track_carries_the_old_one_on():
    view = View(scenario("desk", zones={"room": SQUARE}, sink={}))
    for time in (0, 1):
        see(view, 1, time)
    view.hold_tracks()
    view.advance(30)
    see(view, 77, 30)
    state = view.state()
    assert [(own["track"], own["time"], own["zones"]) for own in state["tracks"]] == [
        (1, 30, ["room"])
    ]
    assert [own["kind"] for own in state["events"]] == ["found", "enter"]


def test_a_label_with_two_tracks_is_shown_once_and_is_not_lost_with_one_of_them():
    view = View(crowd(2))
    for time in (0, 2):
        see(view, FIRST_JOINT_ID, time, x=1.0)
        see(view, FIRST_JOINT_ID + 32, time, x=3.0)
    assert [own["x"] for own in view.state()["tracks"]] == [1.0]
    see(view, FIRST_JOINT_ID, 4, status="merged")
    state = view.state()
    assert [own["x"] for own in state["tracks"]] == [3.0] and len(state["events"]) == 1
