"""A site on virtual boards, while its motes, its settings and its server come and go."""

import json
import time

import numpy as np
import pytest
from box import BEACON, PLACE, Box, is_confirmed, is_settled, is_tracking, stages

from motetrack import load, run
from support import needs_micropython, sweep, wait_until

pytestmark = needs_micropython


def boots(box):
    return {name: board.boots for name, board in box.boards.items()}


def mote(state, name):
    return next((own for own in state["motes"] if own["name"] == name), {})


def logged_levels(served, name):
    readings = served.ask("GET", "/history?table=readings")[1]["readings"]
    return [own["value"] for own in readings if (own["node"], own["kind"]) == (name, "rssi")]


def test_a_mote_is_retired_one_added_and_one_replaced_and_no_other_board_is_touched(cli, tmp_path):
    with Box(cli, tmp_path).fill() as box, box.serve() as served:
        served.until(is_settled, 120)
        before = boots(box)
        status, said, _ = cli("mote", "retire", box.site, "barn")
        assert status == 0 and "No other board" in said
        state = served.until(lambda state: any("barn" in own for own in state["alerts"]))
        assert [own["name"] for own in state["motes"]] == ["gate", "well", "oak"]
        box.boards.pop("barn").unplug()

        shed = box.plug("shed", np.array([13.0, 1.0]))
        status, said, complaints = cli(
            "mote", "add", box.site, "shed", "--at", "13,1", "--port", shed.port
        )
        assert status == 0 and "No other board" in said, complaints
        served.until(lambda state: len(state["motes"]) == 4 and is_settled(state), 90)

        old = box.boards["well"]
        assert served.send("POST", "/motes", {"do": "replace", "name": "well"})[0] == 200
        served.until(lambda state: any("well had before" in own for own in state["alerts"]))
        old.unplug()
        assert cli("flash", box.site, f"--board=well={box.plug('well').port}")[0] == 0
        state = served.until(
            lambda state: is_settled(state) and {m["role"] for m in state["motes"]} == {"member"},
            90,
        )
        assert [own["number"] for own in state["motes"]] == [1, 3, 4, 5]
        assert state["change"] is None and box.agrees_with_the_files()
        assert all(boots(box)[name] == before[name] for name in ("gate", "oak", BEACON))
        time.sleep(5)
        assert is_tracking(served.state)
    replayed = run(load(tmp_path / "log"))
    assert np.hypot(*PLACE - np.median(replayed.state[:, :2], axis=0)) < 1


def test_boards_of_the_last_release_keep_their_own_places_when_a_row_is_deleted(cli, tmp_path):
    nodes = "node,x,y\ngate,0,0\nbarn,12,0\nwell,12,9\noak,0,9\npond,6,-2\n"
    with Box(cli, tmp_path, nodes=nodes).fill(as_last_release=True) as box:
        box.nodes.write_text(nodes.replace("barn,12,0\n", ""))
        with box.serve() as served:
            assert served.send("POST", "/settings", {})[0] == 202
            state = served.until(is_confirmed, 150)
            assert [own["number"] for own in state["motes"]] == [1, 3, 4, 5]
            assert any("number 2" in own for own in state["alerts"])
            assert "version" not in box.running("barn") and box.agrees_with_the_files()
            box.boards["barn"].unplug()
            served.until(is_settled, 90)
            status, answer = served.send("POST", "/settings", {"set": {"period": 1.0}})
            assert status == 400 and "flash the beacons" in answer["error"]
            # Only members send readings, and barn may have held the fourth seat until now.
            site = box.listed.site
            wait_until(lambda: all(logged_levels(served, name) for name in site.names), 90, 0.5)
            levels = {name: logged_levels(served, name) for name in site.names}
    for name, place in zip(site.names, site.position, strict=True):
        expected = -45 - 20 * np.log10(np.linalg.norm(place - PLACE))
        assert np.abs(np.array(levels[name]) - expected).max() < 3.5


def test_edits_gather_a_switch_raises_no_alarm_and_the_beacon_follows(cli, tmp_path):
    nodes = "node,x,y,Post\ngate,0,0,north\nbarn,11,1,east\nwell,12,9,\noak,0,9,west\n"
    with Box(cli, tmp_path, nodes=nodes).fill() as box, box.serve() as served:
        served.until(is_settled, 120)
        before = boots(box)
        assert served.send("POST", "/settings", {"nodes": {"oak": {"x": 0.5}}})[0] == 202
        assert served.send("DELETE", "/settings", None)[0] == 200
        assert served.send("POST", "/settings", {"nodes": {"barn": {"x": 11.25}}})[0] == 202
        time.sleep(1)
        assert served.send("POST", "/settings", {"nodes": {"barn": {"y": 1.25}}})[0] == 202
        box.nodes.write_text(nodes.replace("west", "moved"))
        state = served.until(lambda state: state["change"]["switch_date"], 90)
        assert [(own["old"], own["new"]) for own in state["change"]["edits"]] == [
            (11, 11.25),
            (1, 1.25),
        ]
        # Too late to join, so it waits its turn.
        assert served.send("POST", "/settings", {"set": {"period": 1.0}})[0] == 202
        assert served.state["draft"]["is_queued"]
        served.until(lambda state: BEACON in state["change"]["motes"], 90)
        assert boots(box) == before | {"barn": before["barn"] + 1}

        seen, first = [], served.state["events"][-1]["number"]
        state = served.until(lambda s: seen.append(s) or (is_confirmed(s) and is_settled(s)), 180)
        assert boots(box)["gate"] == before["gate"] + 1
        assert max(len(own["tracks"]) for own in seen) == 1
        assert not any(own["source"]["problem"] or own["alerts"] for own in seen)
        assert not any(each["quiet"] for own in seen for each in own["motes"])
        assert {own["kind"] for own in state["events"] if own["number"] > first} == {"settings"}
        assert box.running(BEACON)["settings"]["period_ms"] == 1000 and box.agrees_with_the_files()
    assert box.nodes.read_text() == nodes.replace("west", "moved").replace("11,1,", "11.25,1.25,")
    assert "barn (earlier 1),11.0,1.0" in (tmp_path / "log/nodes.csv").read_text()


def on_trial(box):
    return [own for own in box.boards.values() if (own.folder / "mote/trial.json").exists()]


# When to kill it, and for how long.
KILLS = {
    "drafted": (lambda box, state: state["draft"], 0),
    "offered": (lambda box, state: state["change"], 0),
    "receiving": (lambda box, state: stages(state) & {"receiving", "ready"}, 0),
    "switch called": (lambda box, state: state["change"]["switch_date"], 0),
    "on trial": (lambda box, state: on_trial(box), 0),
    "confirming": (lambda box, state: "confirmed" in stages(state), 0),
    "for the whole trial": (lambda box, state: state["change"]["switch_date"], 60),
}


@pytest.mark.parametrize(
    "kills",
    [list(KILLS)[:6], *(sweep([name]) for name in KILLS)],
    ids=lambda own: own[-1] if len(own) < 2 else "each",
)
def test_files_and_motes_agree_after_serve_is_killed_in_a_change(cli, tmp_path, kills):
    change = {"set": {"tracker.accel_sigma": 0.2}, "nodes": {"barn": {"rssi_at_1m": -45.5}}}
    with Box(cli, tmp_path).fill() as box:
        served = box.enter_context(box.serve())
        served.until(lambda state: all("resets" in own for own in state["motes"]), 120)
        assert served.send("POST", "/draft", change)[0] == 200
        for name in kills:
            if name != "drafted" and served.state["draft"]:
                assert served.send("POST", "/settings", {})[0] == 202
            is_due, down_s = KILLS[name]
            served.until(lambda state, is_due=is_due: is_due(box, state), 150)
            served.process.kill()
            served.process.wait()
            time.sleep(down_s)
            served = box.enter_context(box.serve())
        if served.state["draft"]:
            assert served.send("POST", "/settings", {})[0] == 202
        wait_until(lambda: not (box.site / "site.change.json").exists(), 240, 0.5)
        served.until(is_settled, 90)
        assert box.agrees_with_the_files()
    kept = box.listed
    assert (kept.settings.tracker.accel_sigma, kept.site.sensors.rssi_at_1m[1]) == (0.2, -45.5)


def test_a_change_reaches_motes_three_hops_away_at_a_fifth_lost(cli, tmp_path):
    order = ["gate", "barn", "well", "oak", BEACON]
    edits = [
        ("[radio]", '[sink]\nnode = "gate"\nwake_interval = 2.0\n\n[radio]'),
        ('selector = "rsns"', 'filter = "ekf"'),
        ("interval = 3.0\ntrial = 30.0", "interval = 600.0"),
    ]

    def hears(one, other):
        return abs(order.index(one) - order.index(other)) == 1

    with Box(cli, tmp_path, edits, loss=0.2, hears=hears).fill() as box, box.serve() as served:
        began = time.monotonic()
        assert served.send("POST", "/settings", {"set": {"tracker.active": 3}})[0] == 202
        state = served.until(is_confirmed, 400)
        print(f"confirmed in {time.monotonic() - began:.0f} s")
        assert list(state["change"]["motes"]) == order and box.agrees_with_the_files()
        assert {box.running(name)["settings"]["seats"] for name in order} == {3}
        assert "gone" not in json.dumps(state["events"]) and not state["alerts"]
