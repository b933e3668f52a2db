"""What release 2 (commit 776b6d8) promised. It wrote the files under v2/, which never change.

They pin meaning and format. A track's last digits, and the slots in new node files, may move.
"""

import csv
import hashlib
import time
from pathlib import Path

import numpy as np
import pytest

import motetrack
from motetrack.live.feed import Feed, Level
from motetrack.live.virtual_sensors import VirtualSensors
from motetrack.provision import as_flashed, provision
from motetrack.provision.node_file import digest
from motetrack.report.decoding import decode
from motetrack.report.pcap import read_pcap
from motetrack.siting.survey import read_links
from motetrack_hil import firmware, frames
from motetrack_hil.frames import Kind
from motetrack_hil.link import Link
from motetrack_hil.virtual import Quirks, VirtualBoard
from release import interface, live
from release.pinned import (
    assert_decodes,
    assert_means_the_same,
    messages_in,
    missing,
    read_json,
    run_stored,
)
from support import needs_micropython, wait_until

V2 = Path(__file__).parent / "v2"
# The fewest estimates and the most RMS error in metres, with room for other rounding and slots.
TRACKS = {
    "site": (55, 1.5),
    "sink": (18, 0.5),
    "uart": (13, 0.2),
    "microphones": (11, 0.3),
    "several": (28, 0.5),
}
CAPTURES = ("site", "sink", "several")


def node_files(name):
    """The motes' in order, and then the beacon's if there is one."""
    return read_json(V2 / "nodes" / f"{name}.json")


def run_as_flashed(monkeypatch, name):
    site, files = motetrack.load(V2 / name), node_files(name)
    return run_stored(monkeypatch, site, files[: len(site.site)], *files[len(site.site) :])


def assert_tracks(name, summary):
    estimates, rmse_m = TRACKS[name]
    assert summary["estimates"] >= estimates and summary["rmse_m"] < rmse_m


@pytest.mark.parametrize("part", interface.PARTS)
def test_no_released_name_has_gone(part):
    assert missing(V2, part, interface.PARTS[part]()) == []


@pytest.mark.parametrize("name", TRACKS)
def test_a_site_means_the_same_and_runs(name):
    site = motetrack.load(V2 / name)
    assert_means_the_same(V2, name, site)
    summary = motetrack.compare(site).summary
    assert summary["comparison"]["passed"]
    assert_tracks(name, summary)


def test_a_log_with_columns_of_its_own_means_the_same():
    site = motetrack.load(V2 / "columns")
    assert_means_the_same(V2, "columns", site)
    assert motetrack.run(site).state[-1, :2] == pytest.approx([4, 3], abs=0.1)


@pytest.mark.parametrize("name", TRACKS)
def test_stored_node_configurations_still_track(monkeypatch, name):
    summary = run_as_flashed(monkeypatch, name).summary
    assert_tracks(name, summary)
    assert name != "sink" or summary["sink"]["delivered"]
    assert name != "several" or all(own["tracks"] for own in summary["targets"].values())


# That release's C3s send at 20 dBm, at which only a board with a good aerial is heard.
HEARD = Quirks(loudest_dbm=20)


@needs_micropython
@pytest.mark.parametrize(
    ("name", "node"), [("sink", 1), ("uart", 0), ("microphones", 0), ("several", 0)]
)
def test_a_stored_node_boots_and_calls_for_others_once_it_senses(tmp_path, name, node):
    site, file = motetrack.load(V2 / name), node_files(name)[node]
    part = VirtualSensors(site, lambda: site.duration_ms).of(node)
    with (
        VirtualBoard(live.install(site, file, tmp_path), None, HEARD, sensor=part) as board,
        Link(board.port) as link,
    ):
        feed = Feed(link, Level.MONITOR, time.monotonic())

        def has_called():
            list(feed.poll(None if part else site.readings.sense(node, site.duration_ms)))
            kinds = {frames.header(frame).kind for *_, frame in list(board.air.recent)}
            return Kind.HELLO in kinds

        wait_until(has_called, 90)
        status = link.request("?")
    assert (status["node"], status["crash"], board.boots) == (file["about"], "", 1)


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_decodes_as_it_did(cli, name):
    assert_decodes(cli, V2 / "air" / f"{name}.pcap", "--site", V2 / name)


def test_boards_that_were_flashed_with_one_seat_each_are_still_known():
    site = motetrack.load(V2 / "several")
    seated = motetrack.load(V2 / "several", overrides={"tracker.serves": "one"})
    flashed = digest(seated, provision(seated), 0)
    assert site.lineup.is_joint and not as_flashed(site, 0, flashed).lineup.is_joint
    assert as_flashed(site, 1, flashed) is None


def captured(name):
    return list(read_pcap(V2 / "air" / f"{name}.pcap"))


def unstamped(frame):
    """Without the sender's clock, and the tag that covers it."""
    return bytes(frame[:7] + frame[12:-4])


def test_the_firmware_takes_every_kind_of_stored_message_and_writes_it_again():
    kinds, most_parts = set(), 0
    for name in CAPTURES:
        settings = {own["settings"]["node"]: own["settings"] for own in node_files(name)}
        for _, head, parts in messages_in(captured(name)):
            config = firmware.module("config").Config(settings[head.sender])
            radio = firmware.module("frames").Frames(config, 256, 0)
            *_, count = [radio.hear(bytearray(frame), len(frame), 0) for frame in parts]
            assert count > 0 and radio.kind == head.kind, (name, head)
            if head.kind <= Kind.HELLO and config.tracks == 1:
                assert firmware.module("messages").is_well_formed(radio, count, config), head
            radio.compose(head.kind, head.track, head.round, count)
            for frame in parts:
                size = radio.next_frame()
                assert unstamped(radio.frame[:size]) == unstamped(frame)
            kinds.add(head.kind)
            most_parts = max(most_parts, len(parts))
    assert kinds == set(range(1, 13)) and most_parts > 1


def lengths(sent):
    """Each kind of message, with the most words that one had."""
    counts = (
        (head.kind, sum(byte < 128 for frame in parts for byte in frame[12:-4]))
        for _, head, parts in messages_in(sent)
    )
    return dict(sorted(counts))


@pytest.mark.parametrize("name", CAPTURES)
def test_the_firmware_sends_what_a_released_mote_would_take(monkeypatch, name):
    key = bytes.fromhex(node_files(name)[0]["settings"]["key"])
    sent = [(t.start_ms, t.frame) for t in run_as_flashed(monkeypatch, name).log.transmissions]
    for _, frame in sent:
        assert frame[0] >> 4 == 2
        assert frame[-4:] == hashlib.sha256(key + frame[:-4]).digest()[:4]
    assert not any("problem" in line for line in decode(sent, None))
    now, then = lengths(sent), lengths(captured(name))
    # A group of any size may announce, a run keeps no pings, and only a cable brings the rest.
    kinds = then.keys() - {Kind.ANNOUNCE, Kind.PING, Kind.NOTICE, Kind.PIECE}
    assert {kind: now.get(kind) for kind in kinds} == {kind: then[kind] for kind in kinds}


@pytest.mark.parametrize("name", ["serve", "monitor", "several"])
def test_a_log_folder_opens_and_replays_whole(name):
    folder = V2 / "logs" / name
    log = motetrack.load(folder)
    assert_means_the_same(V2, f"logs/{name}", log)
    rows = list(csv.DictReader((folder / "measurements.csv").read_text().splitlines()))
    assert sorted(log.log.value) == pytest.approx(sorted(float(row["value"]) for row in rows))
    result, period = motetrack.run(log), log.settings.period
    assert result.time[-1] >= max(float(row["time"]) for row in rows) - 2 * period
    if name == "several":
        for target, truth in motetrack.load(V2 / name).truths.items():
            own = result.target == target
            assert (
                np.linalg.norm(result.state[own, :2] - truth.at(result.time[own]), axis=1)[-1] < 1
            )
    else:
        assert np.linalg.norm(result.state[-1, :2] - live.BEACON_PLACE) < 1.5


@pytest.mark.parametrize("name", ["serve", "monitor"])
def test_a_logs_links_are_still_read(name):
    folder, notes = V2 / "logs" / name, []
    links = read_links(folder / "links.csv", motetrack.load(folder), notes)
    assert (links.receiver.tolist(), links.sender.tolist()) == ([0, 0, 0], [1, 2, 3])
    assert links.level_dbm.tolist() == [-50] * 3 and notes == []


def shape(value, path=""):
    """Each key with the type of its value. A null, or an empty list, has no type to keep."""
    if isinstance(value, dict):
        inner = (shape(own, f"{path}.{key}") for key, own in value.items())
    elif isinstance(value, list):
        inner = (shape(own, f"{path}[]") for own in value)
    else:
        kind = "number" if type(value) in (int, float) else type(value).__name__
        return {path} | ({f"{path}: {kind}"} if value is not None else set())
    return {path}.union(*inner)


def unmet(name, state, heard):
    """What the release served and published, and this does not."""
    found = shape(read_json(V2 / "served" / f"{name}.state.json")) - shape(state)
    now = live.payloads(heard)
    for topic, then in read_json(V2 / "served" / f"{name}.mqtt.json").items():
        if topic not in now:
            found.add(topic)
        elif topic.endswith("/config"):  # Home Assistant keeps its history by these values
            then["origin"]["sw_version"] = now[topic]["origin"]["sw_version"]
            found |= {f"{topic} {key}" for key in then if now[topic].get(key) != then[key]}
        elif topic.endswith("/status"):
            found |= {f"{topic} {then}"} - {f"{topic} {now[topic]}"}
        elif not topic.endswith("/event"):
            found |= shape(then, topic) - shape(now[topic], topic)
        else:  # the last one may be of any kind
            found |= {
                f"{topic} {key}" for key in {"number", "time", "at", "kind"} - set(now[topic])
            }
    return sorted(found)


def assert_serves_as_it_did(name, served, heard, seconds, condition=lambda state: True):
    """Check-ins, zones and the broker each take their time."""
    deadline = time.monotonic() + seconds
    while lacking := unmet(name, state := served.state, heard) or not condition(state):
        assert time.monotonic() < deadline, (lacking, state["source"], state["tracks"])
        time.sleep(0.3)
    assert state["format"] == 1


def test_an_emulated_site_is_served_and_published_as_it_was():
    with live.served_with_mqtt(V2 / "several", "--speed", 4) as (served, heard):
        assert_serves_as_it_did("several", served, heard, 60)


@needs_micropython
def test_boards_with_stored_nodes_track_their_beacon_and_are_served_as_they_were(tmp_path):
    site = motetrack.load(V2 / "site")
    with (
        live.beacon_site(site, node_files("site"), tmp_path) as boards,
        live.served_with_mqtt(V2 / "site", "--port", boards[0].port) as (served, heard),
    ):
        assert_serves_as_it_did("site", served, heard, 180, live.has_found_the_beacon)
