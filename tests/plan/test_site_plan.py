"""The emulator, `flash`, `plan` and settings by air agree on what a site is."""

import json
from dataclasses import replace

import numpy as np
import pairs
import pytest

from motetrack import InputError, load
from motetrack.emulator.sensing import Sensed
from motetrack.provision import Provision, node_file, provision
from motetrack.runs import chaos
from motetrack.runs.running import emulate
from motetrack.scenario.parts import PARTS
from motetrack.scenario.plan import REFUSAL
from motetrack.serve import parcels
from motetrack_hil import firmware
from support import scenario

RSSI = {"kinds": ["rssi"], "rssi_sigma_db": 2.0}
BEACON = {f"sensor.{key}": own for key, own in RSSI.items()}
BEACON |= {"sensor.driver": "beacon", "health.interval": 30.0, "tracker.start": []}
TWO = "targets={a={path={start=[0.0, 0.0]}}, b={path={start=[5.0, 5.0]}}}"
SEVERAL = ("target=none", TWO, "period=2", "tracker.active=3")
RYUW = 'sensor={driver="ryuw122", tag="TAG00001", pins={reset=16}}'


def site_with(folder, **choice):
    return pairs.site_of(pairs.PLAIN | choice, folder)


def scans_of(site):
    """Each node's, as rows of bearing, range and RSSI."""
    return [site.scan(node, 2000).reshape(-1, 3) for node in range(len(site.site))]


def test_a_radar_with_named_targets_has_no_labels_here_or_on_a_board(tmp_path):
    site = site_with(tmp_path, driver="ld2450", targets="labelled")
    told = site_with(tmp_path, driver="ld2450", targets="unlabelled")
    assert [note.partition(":")[0] for note in site.notes] == ["sensor.labelled"]
    assert not told.notes and site.lineup.is_unlabelled
    files = [node_file.node_file(own, provision(own), 0, "ld2450") for own in (site, told)]
    assert files[0] == files[1] and files[0]["settings"]["labels"] == 0
    np.testing.assert_array_equal(scans_of(site), scans_of(told))


def test_beside_nodes_that_read_tags_a_radar_still_gives_no_labels(tmp_path):
    site_with(tmp_path)
    header, *rows = pairs.NODES.split()
    rows = [row + (",ld2450" if number < 3 else ",") for number, row in enumerate(rows)]
    (tmp_path / "mixed.csv").write_text("\n".join([header + ",driver", *rows]))
    choice = pairs.PLAIN | {"driver": "ublox", "targets": "labelled"}
    site = pairs.site_of(choice, tmp_path, files={"nodes": str(tmp_path / "mixed.csv")})
    filled = [np.isfinite(scan[:, 0]).tolist() for scan in scans_of(site)]
    assert filled == [[False, False, True, True]] * 3 + [[True, True]] * 3
    assert emulate(replace(site, duration_ms=40_000), tolerance=0.05).comparison.passed


@pytest.mark.parametrize("name", PARTS)
def test_a_mote_gets_no_more_targets_than_its_driver_has_room_for(name, tmp_path):
    four = {str(n): {"path": {"start": [0.2 * n, 0.1 * n], "speed": 0.0}} for n in range(4)}
    choice = pairs.PLAIN | {"driver": name, "targets": "labelled"}
    for scan in scans_of(pairs.site_of(choice, tmp_path, targets=four)):
        assert np.isfinite(scan).any(axis=1).sum() == min(4, PARTS[name].most_targets)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ((*SEVERAL, 'sensor={driver="beacon", kinds=["rssi"], labelled=false}'), "sensor.labelled"),
        ((*SEVERAL, 'sensor={driver="mauwb", labelled=false}'), "sensor.labelled"),
        ((*SEVERAL, 'sensor={driver="mauwb"}'), "give each of [targets] a tag"),
        ((*SEVERAL, 'sensor={driver="inmp441"}'), "only one target"),
        (("board=rp2040", "period=3", 'sensor={driver="ble", tag="AABBCCDDEEFF"}'), "Bluetooth"),
        (("board=rp2040", "period=2", 'sensor={driver="beacon", kinds=["rssi"]}'), "an ESP32"),
        (("board=rp2040", "period=2", 'sensor={kinds=["rssi"]}'), "an ESP32"),
        (("board=ideal",), "profile for the emulator"),
        (("period=1", 'sensor={driver="ble"}'), "give sensor.tag"),
        ((RYUW, "period=0.3"), "4 motes ask"),
        ((RYUW, "period=0.6", "tracker.selector=ans", "field.nodes=12"), "12 motes ask"),
    ],
)
def test_what_boards_cannot_run_is_emulated_with_a_note_and_not_flashed(
    cli, tmp_path, settings, cause
):
    options = ["desk", "--set=duration=6", *(f"--set={each}" for each in settings)]
    status, said, _ = cli("run", *options, "--json")
    notes = json.loads(said)["notes"]
    assert status == 0 and [note for note in notes if REFUSAL in note and cause in note]
    key = tmp_path / "key"
    status, _, complaints = cli("flash", *options, "--key", key, f"--board=1={tmp_path / 'none'}")
    assert status == 2 and cause in complaints.splitlines()[-1] and not key.exists()


def test_flash_and_plan_print_the_notes(cli, tmp_path):
    options = ("desk", '--set=sensor={kinds=["rssi"]}', "--set=tracker.min_active=1")
    status, said, planned = cli("plan", *options, "--json")
    notes = json.loads(said)["notes"]
    flashed = cli("flash", *options, "--key", tmp_path / "key", f"--board=1={tmp_path / 'none'}")[2]
    assert status == 0 and [note.split()[0] for note in notes] == [
        "tracker.min_active",
        "sensor.driver",
    ]
    assert all(note in planned and note in flashed for note in notes)


@pytest.mark.parametrize("driver", [None, "beacon", "injected"])
def test_with_rssi_alone_run_and_flash_agree_or_a_note_says_how_they_differ(driver):
    site = scenario("desk", sensor=RSSI | {"driver": driver})
    agree = site.plan.has_beacon == (site.plan.drivers[0] == "beacon")
    assert agree == bool(driver)
    assert ["models no pings" in note for note in provision(site).notes] == [True] * (not agree)


def test_motes_that_get_no_turn_to_ask_their_tag_get_no_range():
    def share_with_ranges(period):
        has_range = []

        def keep(time_ms, node, happening):
            if isinstance(happening, Sensed) and time_ms > 1000:
                has_range.append(np.isfinite(happening.readings[1]))

        site = scenario("desk", sensor={"driver": "ryuw122"}, field__nodes=4, period=period)
        emulate(replace(site, duration_ms=5000), observers=[keep])
        return np.mean(has_range)

    assert PARTS["ryuw122"].turn_ms == firmware.module("ryuw122").TURN_MS
    assert share_with_ranges(0.5) == 1
    assert share_with_ranges(0.25) == pytest.approx(3 / 4, abs=0.05)


@pytest.mark.parametrize(
    "change",
    [
        {"radio.longest_nap": 0.0},
        {"tracker.selector": "ans"},
        {"tracker.min_period": 0.4},
        {"tracker.filter": "ekf"},
        {"tracker.active": 3},
        {"period": 1.0},
        {"radio.channel": 6},
        {"radio.beacon_rounds": 2},
        {"radio.max_power_dbm": 8.0},
    ],
    ids=str,
)
def test_what_a_beacon_reads_changes_by_air_only_if_it_checks_in(change):
    parcels.check(load("desk", overrides=BEACON), load("desk", overrides=BEACON | change), True)
    with pytest.raises(InputError, match=r"a beacon's .* cannot change by air"):
        parcels.check(load("desk", overrides=BEACON), load("desk", overrides=BEACON | change))


def test_what_it_does_not_read_can():
    change = {"radio.longest_nap": 8.0, "tracker.accel_sigma": 0.5, "health.interval": 60.0}
    change |= {"tracker.selector": "nearest", "sensor.rssi_at_1m": -50.0, "tracker.gate": 3.0}
    parcels.check(load("desk", overrides=BEACON), load("desk", overrides=BEACON | change))


def test_a_beacon_reads_nothing_else(monkeypatch):
    def frames():
        log = emulate(load("desk", overrides=BEACON | {"duration": 20.0, "sink.node": 2})).log
        return [(sent.sender, sent.start_ms, sent.frame) for sent in log.transmissions]

    # A board's beacon sends at full power whatever `radio_range` is, and keeps its key.
    kept = {*node_file.BEACON_READS, "format", "radio_range"}
    usual, beacon = frames(), Provision.beacon

    def spoilt(provided, label):
        shared = provided.shared.items()
        others = {
            name: int(not own) for name, own in shared if type(own) is int and name not in kept
        }
        return others | beacon(provided, label)

    monkeypatch.setattr(Provision, "beacon", spoilt)
    assert frames() == usual
    kept.remove("ping_ms")
    assert frames() != usual


@pytest.mark.parametrize(
    ("sensor", "change", "cause"),
    [
        ({"driver": "ryuw122", "tag": "TAG00001"}, {"tracker.selector": "ans"}, "in turn"),
        ({"driver": "inmp441"}, {"sensor.warm_up": 0.4}, "a sensor or its wiring"),
    ],
)
def test_no_change_by_air_outruns_a_driver(sensor, change, cause):
    site = {"health.interval": 30.0, "field.nodes": 12, "period": 0.6}
    old, new = (load("desk", overrides={"sensor": {**sensor}} | site | own) for own in ({}, change))
    with pytest.raises(InputError, match=cause):
        parcels.check(old, new)


def test_chaos_draws_health_clutter_and_drivers_and_leaves_the_rest_as_it_was():
    drawn = [chaos.draw(seed).settings for seed in range(60)]
    assert (
        {bool(own.health) for own in drawn} == {bool(own.sensor.clutter) for own in drawn} == {0, 1}
    )
    assert len({own.sensor.driver for own in drawn} & PARTS.keys()) > len(PARTS) / 2
    assert {own.tracker.serves for own in drawn} == {"one", "all"}
    extras = {"health": True, "sensor": {"clutter", "driver"}, "tracker": {"serves", "min_period"}}
    for seed, own in enumerate(drawn):
        plain = chaos.draw(seed, with_extras=False).settings
        assert own.model_dump(exclude=extras) == plain.model_dump(exclude=extras)
