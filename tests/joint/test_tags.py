"""Many tags among the same few motes."""

import csv
import re

import numpy as np
import pytest

from joint.sites import BEACONS, TAG_LOGS, alone, hall, of_targets, room, run, write_tags
from motetrack import load
from motetrack.provision import provision
from motetrack_hil import records
from motetrack_hil.errors import InputError
from support import RECORDINGS, needs_recordings, rms, sweep

SEEDS = [range(1), sweep(range(10))]


def ratios(together, each_alone):
    """For each target, over all the seeds."""
    return np.sqrt(np.mean(np.square(together), axis=0) / np.mean(np.square(each_alone), axis=0))


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("name", TAG_LOGS)
def test_each_tag_of_a_log_is_as_good_as_alone(tmp_path, name, seeds):
    together, each_alone, held = [], [], []
    for seed in seeds:
        folder = write_tags(tmp_path / str(seed), seed, **TAG_LOGS[name])
        result = run(load(folder))
        together.append(of_targets(result, "rmse_m"))
        held.append(of_targets(result, "tracked_share"))
        tags = result.summary["targets"]
        each_alone.append([run(load(folder, overrides={"files.tags": [t]})).rmse_m for t in tags])
    worst = ratios(together, each_alone).max()
    print(
        f"{name}: {rms(together):.3f} m, at worst {worst:.2f} times alone; held {np.min(held):.0%}"
    )
    assert worst <= 1.3 and np.min(held) >= 0.95


@pytest.mark.parametrize("seeds", [range(1), sweep(range(5))])
@pytest.mark.parametrize(
    ("tags", "period", "filter_name", "short_s"), [(12, 2.0, "imm", 48.0), (32, 0.5, "ekf", 22.0)]
)
def test_a_hall_carries_its_tags_at_a_tenth_lost(tags, period, filter_name, short_s, seeds):
    together, each_alone, held, fixes_hz = [], [], [], []
    is_short = len(seeds) == 1
    for seed in seeds:
        duration = short_s if is_short else 80 * period
        site = hall(tags, seed, period=period, duration=duration, tracker__filter=filter_name)
        result = run(site)
        compared = 2 if is_short else 6
        together.append(of_targets(result, "rmse_m"))
        held.append(of_targets(result, "tracked_share"))
        each_alone.append([run(alone(site, f"t{k}")).rmse_m for k in range(compared)])
        fixes_hz.append(len(result.time) / duration)
    worst = np.sqrt(np.mean(np.square(together), axis=0)).max() / rms(each_alone)
    print(
        f"{tags} tags at {period} s: {rms(together):.3f} m, at worst {worst:.2f} times alone; held "
        f"{np.mean(held, axis=0).min():.1%}; {np.mean(fixes_hz):.0f} fixes a second; radios on "
        f"{result.energy.radio_on_share:.0%}"
    )
    assert worst <= 1.3 and np.mean(held, axis=0).min() >= 0.95


@needs_recordings
@pytest.mark.parametrize("source", ["tetam-ble-rssi", "cnr-ble-aoa"])
def test_real_walks_laid_over_each_other_are_as_good_as_alone(tmp_path, source):
    """Each walk of a data set becomes one tag. They share its nodes, and start cold."""
    walks = sorted(path for path in (RECORDINGS / source).iterdir() if path.is_dir())
    for name in ("scenario.toml", "nodes.csv"):
        (tmp_path / name).write_bytes((walks[0] / name).read_bytes())
    for name in ("measurements.csv", "truth.csv"):
        tables = {walk.name: list(csv.reader((walk / name).open())) for walk in walks}
        rows = [[*row, tag] for tag, table in tables.items() for row in table[1:]]
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows([[*tables[walks[0].name][0], "target"], *rows])
    cold = {"tracker.start": None, "duration": 30.0}
    result = run(load(tmp_path, overrides=cold))
    for tag, own in result.summary["targets"].items():
        lone_m = run(load(tmp_path, overrides=cold | {"files.tags": [tag]})).rmse_m
        print(f"{tag}: {own['rmse_m']:.2f} m, and {lone_m:.2f} alone")
        assert own["rmse_m"] <= 1.3 * lone_m and own["estimates"] >= 57


@pytest.mark.parametrize("seeds", SEEDS)
def test_several_beacons_are_as_good_as_alone_and_radios_sleep(tmp_path, seeds):
    sites = [room(tmp_path, seed, **BEACONS) for seed in seeds]
    results = [run(site) for site in sites]
    each_alone = [[run(alone(site, name)).rmse_m for name in "abc"] for site in sites]
    worst = ratios([of_targets(result, "rmse_m") for result in results], each_alone).max()
    shares = [(r.summary["radio_on_share"], r.summary["beacon"]["radio_on_share"]) for r in results]
    print(f"at worst {worst:.2f} times alone; motes' and beacons' radios {np.max(shares, axis=0)}")
    assert worst <= 1.3 and np.max(shares) <= 0.35
    assert min(of_targets(result, "estimates").min() for result in results) >= 27


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_sink_gets_every_track_and_each_report_once(seeds):
    sent, delivered = {}, []
    for seed in seeds:

        def follow(time_ms, node, happening, seed=seed):
            if isinstance(happening, records.Reporting) and happening.sent:
                sent.setdefault((seed, happening.track, happening.round), time_ms)
            elif isinstance(happening, records.Delivered):
                delivered.append((seed, happening.track, happening.round))

        site = hall(
            4,
            seed,
            board="esp32",
            duration=70.0,
            field={"nodes": 24, "width": 60.0, "height": 60.0},
            sensor__reach=25.0,
            radio={"range": 50.0, "loss": 0.2},
            sink={"node": 1, "at": [-30.0, -30.0]},
        )
        result = run(site, observers=[follow])
    arrived = np.mean([report in delivered for report, at_ms in sent.items() if at_ms < 40_000])
    print(f"{arrived:.1%} arrive; radios on {result.energy.radio_on_share:.0%}")
    assert arrived >= 0.99 and len(delivered) == len(set(delivered)) > 100
    assert result.summary["sink"]["most_hops"] > 1


def test_few_motes_stay_awake_and_leading_is_spread_among_them():
    result = run(hall(12, duration=30.0, radio__loss=0.0, tracker__filter="ekf"))
    last = [snapshot for snapshot in result.estimates if snapshot.time_ms > 29_000]
    sharers = {sent.sender for sent in result.log.transmissions if sent.start_ms > 29_000}
    leaders = np.bincount([snapshot.leader for snapshot in last])
    assert len(last) == 12 and leaders.max() <= 2
    assert 4 < len(sharers) <= 18  # about `active` times the root of the tags


def test_an_important_tag_keeps_more_motes_awake_near_it():
    def members(importance):
        places = {"t0": [-12, 0], "t1": [14, -5], "t2": [14, 0], "t3": [14, 5]}
        targets = {name: {"path": {"start": at, "speed": 0.0}} for name, at in places.items()}
        more = {"targets__t0__importance": importance, "sensor__reach": 14.0, "radio__loss": 0.0}
        result = run(hall(4, duration=30.0, tracker__filter="ekf", targets=targets, **more))
        own = np.flatnonzero((result.target == "t0") & (result.time > 16))
        return np.mean([len(result.estimates[row].active) for row in own])

    assert members(100.0) > members(0.01) + 1


def test_a_dwm1001_gives_only_its_four_nearest_tags():
    site = hall(9, sensor__driver="dwm1001")
    given, in_reach = (sense(0, 2000)[1::3] for sense in (site.scan, site.readings.sense))
    assert sorted(given[np.isfinite(given)]) == sorted(in_reach)[:4]


def test_a_mote_that_is_full_lets_go_of_the_least_important(tmp_path):
    result = run(room(tmp_path, duration=8.0, tracker__holds=2, targets__a__importance=0.1))
    estimates = {name: own["estimates"] for name, own in result.summary["targets"].items()}
    assert estimates == {"b": 7, "c": 7, "a": 0}


def test_a_plain_esp32_holds_as_many_as_fit_and_says_so():
    many = {"board": "esp32", "tracker__filter": "ekf", "period": 4.0, "duration": 16.0}
    near = run(hall(32, sensor__reach=8.0, **many)).summary
    [held] = re.findall(r"memory for (\d+) of the 32", " ".join(near["notes"]))
    assert near["memory"]["fits"] and 4 <= int(held) < 32
    more = run(hall(32, sensor__reach=8.0, tracker__holds=int(held) + 1, **many)).summary["memory"]
    assert not more["fits"] and 'board = "esp32-s3' in more["warning"]


TAGS = {f"targets__t{k}__tag": f"AA:BB:CC:DD:EE:0{k}" for k in range(4)}
BLUETOOTH = {"sensor": {"kinds": ["rssi"], "driver": "ble"}, **TAGS}


@pytest.mark.parametrize(
    ("tags", "overrides"),
    [
        (32, {}),
        (32, {"tracker__filter": "imm", "sink": {"node": 1}}),
        (4, BLUETOOTH),
        (4, BLUETOOTH | {"tracker__serves": "one"}),
        (3, {"tracker__serves": "one", "board": "mica2"}),
        (8, {"board": "rp2040"}),
    ],
)
def test_the_shortest_period_is_right_the_first_time(tags, overrides):
    with pytest.raises(InputError, match="too short") as refusal:
        provision(hall(tags, period=0.1, duration=1.0, **overrides))
    roomy, shortest = re.search(
        r"(?:([\d.]+) s leaves room.*)?the shortest is ([\d.]+) s", str(refusal.value)
    ).groups()
    assert provision(hall(tags, period=float(shortest), **overrides))
    assert provision(hall(tags, period=float(roomy or shortest), **overrides)).margin == 2
    with pytest.raises(InputError, match="too short"):
        provision(hall(tags, period=round(float(shortest) - 0.001, 3), **overrides))


def test_every_period_that_is_too_short_for_bluetooth_names_the_same_shortest():
    named, overrides = set(), BLUETOOTH | {"tracker__serves": "one"}
    for period in (0.5, 0.974, 1.272, 1.933):
        with pytest.raises(InputError, match="too short") as refusal:
            provision(hall(4, period=period, duration=5.0, **overrides))
        named.add(float(re.search(r"the shortest is ([\d.]+) s", str(refusal.value))[1]))
    (shortest,) = named
    for more in (0, 0.001, 0.002, 0.005, 0.02):
        assert provision(hall(4, period=round(shortest + more, 3), duration=5.0, **overrides))


@pytest.mark.parametrize(
    ("tags", "overrides", "is_joint"),
    [
        (3, {}, True),
        (3, {"sensor__driver": "dwm1001"}, True),
        (3, {"sensor__driver": "ryuw122"}, False),
        (3, {"sensor": {"driver": "inmp441"}}, False),
        (3, {"sensor__labelled": False}, False),
        (3, {"sensor": {"driver": "ld2450"}}, True),
        (3, {"tracker__selector": "ans"}, False),
        (3, {"tracker__min_period": 1.0}, False),
        (3, {"tracker__serves": "one"}, False),
        (5, {"tracker__selector": "ans"}, True),
        (1, {}, False),
        (1, {"sensor__kinds": ["bearing", "range"]}, False),
        (1, {"tracker__serves": "all"}, True),
    ],
)
def test_whom_a_mote_serves_follows_the_driver_and_the_settings(tags, overrides, is_joint):
    assert hall(tags, **overrides).lineup.is_joint == is_joint


@pytest.mark.parametrize(
    ("tags", "overrides", "cause"),
    [
        (33, {}, "32 at most"),
        (5, {"tracker__serves": "one"}, '5 targets need "all"'),
        (5, {"sensor__labelled": False}, "4 targets at most unless"),
        (5, {"tracker__min_period": 1.0}, "whose period is fixed"),
        (2, {"sensor__labelled": False, "tracker__serves": "all"}, "a range and a bearing"),
        (1, {"sensor__driver": "ryuw122", "tracker__serves": "all"}, "in the turns of their seats"),
        (1, {"field__nodes": 1}, "one node can fix a position only from"),
    ],
)
def test_what_cannot_be_served_is_refused_with_the_cause(tags, overrides, cause):
    with pytest.raises(InputError, match=cause):
        hall(tags, **overrides)
