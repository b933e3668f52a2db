"""Joint rounds when things go wrong, and what `compare` makes of them."""

import numpy as np
import pytest

from joint.sites import BEACONS, hall, of_targets, room, run
from motetrack.emulator.sensing import Sensed
from motetrack.reference import joint
from motetrack.report.decoding import decode
from motetrack.runs.running import Emulation, emulate
from motetrack_hil import firmware, records, runtimes
from motetrack_hil.reply import Reply
from support import WANDERING, mutated_firmware, sweep

SEEDS = [range(1), sweep(range(20))]
EKF = {"tracker__filter": "ekf"}
RADARS = {"sensor": {"kinds": ["bearing", "range"], "labelled": False}, "tracker__serves": "all"}


def longest_gap_s(result):
    return max(np.diff(result.time[result.target == name]).max() for name in set(result.target))


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("loss", [0.2, 0.4])
def test_no_loss_of_frames_costs_a_track_a_snapshot(tmp_path, loss, seeds):
    for seed in seeds:
        result = run(room(tmp_path, seed, radio__loss=loss, tracker__start="truth", **EKF))
        assert longest_gap_s(result) < 1.5 and result.summary["tracks"] == 3


def test_another_mote_leads_at_once_when_a_leader_dies(tmp_path):
    leader = run(room(tmp_path, duration=10.0)).estimates[-1].leader
    deaths = [{"node": leader + 1, "at": 10.6, "reboot_at": 15.3}]
    result = run(room(tmp_path, duration=20.0, faults__deaths=deaths))
    assert longest_gap_s(result) < 1.5 and result.summary["tracks"] == 3
    assert any(
        sent.sender == leader and sent.start_ms > 15_300 for sent in result.log.transmissions
    )


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize("sensor", [{}, BEACONS])
def test_clocks_that_drift_and_boot_apart_come_together(tmp_path, sensor, seeds):
    for seed in seeds:
        late = np.random.default_rng(seed).uniform(0.1, 4, 6)
        boots = [{"node": n + 1, "at": 0.001, "reboot_at": at} for n, at in enumerate(late)]
        faults = WANDERING | {"deaths": boots, "clock_spread_ms": 1 << 30}
        result = run(
            room(tmp_path, seed, duration=50.0, faults=faults, radio__loss=0.1, **EKF, **sensor)
        )
        last = result.time > 20
        assert min(np.sum(last & (result.target == name)) for name in "abc") >= 29
        assert np.mean([len(result.estimates[row].active) for row in np.flatnonzero(last)]) > 3.5
        assert result.energy.radio_on_share < 0.45


def test_two_halves_of_a_site_merge_when_they_hear_each_other_again(tmp_path):
    apart = {"partitions": [{"nodes": [1, 4, 5], "during": [0.0, 25.0]}], "clock_drift": 0.01}
    result = run(room(tmp_path, duration=110.0, faults=apart, **EKF))
    last = result.time > 100
    assert len(set(result.track[last])) == 3
    assert min(len(result.estimates[row].active) for row in np.flatnonzero(last)) >= 4


def test_a_tag_that_leaves_is_reported_lost_once_and_found_again_when_another_comes(tmp_path):
    spans = {"targets__a__path__present": [0.0, 6.0], "targets__b__path__present": [14.0, 30.0]}
    result = run(room(tmp_path, tracker__lost_after=4.0, radio__loss=0.2, **spans, **EKF))
    assert (result.summary["tracks"], result.summary["tracks_lost"]) == (3, 1)
    assert result.time[result.target == "a"].max() == 10
    assert result.time[result.target == "b"].min() <= 16


@pytest.mark.parametrize("sensor", [{}, BEACONS])
def test_an_empty_site_sleeps_and_finds_what_comes(tmp_path, sensor):
    spans = {f"targets__{name}__path__present": [100.0, 200.0] for name in "abc"}
    spans |= {f"targets__{name}__path__speed": 0.0 for name in "abc"}
    result = run(room(tmp_path, duration=115.0, **spans, **sensor, **EKF))
    switches = [switch for switch in result.log.switches if 10_000 < switch.time_ms < 99_000]
    on_ms = sum(switch.time_ms * (-1 if switch.on else 1) for switch in switches)
    assert on_ms / 6 / 89_000 <= (0.1 if sensor else 0)
    assert of_targets(result, "estimates").min() >= 7


def test_beacons_that_boot_while_every_mote_watches_are_told_the_time(tmp_path):
    with Emulation(
        room(tmp_path, duration=70.0, tracker__lost_after=2.0, **BEACONS, **EKF)
    ) as site:
        for beacon in site.network.air.beacons:
            site.network.kill(beacon, 5000)
            site.network.revive(beacon, 40_000)
        site.run_until(60_000)
        assert {snapshot.label for snapshot in site.log.snapshots[-3:]} == {0, 1, 2}
        assert site.log.snapshots[-3].time_ms > 57_000


def test_a_follower_scans_for_bluetooth_before_it_wakes_at_a_long_period(tmp_path):
    tags = {f"targets__{name}__tag": f"AA:BB:CC:DD:EE:0{name.upper()}" for name in "ab"}
    still = {
        name: {"path": {"start": [3.0 + 4 * k, 3.0], "speed": 0.0}} for k, name in enumerate("ab")
    }
    sensor = {"driver": "ble", "kinds": ["rssi"], "rssi_sigma_db": 1.0}
    site = room(
        tmp_path,
        period=10.0,
        duration=200.0,
        targets=still,
        sensor=sensor,
        tracker__accel_sigma=0.01,
        tracker__active=3,
        **tags,
        **EKF,
    )
    scans, roles = [], set()

    def follow(time_ms, node, happening):
        if isinstance(happening, Sensed):
            scans.append(np.isfinite(happening.readings).any())
        elif isinstance(happening, records.Appraised):
            roles.add(happening.role)

    run(site, observers=[follow])
    assert all(scans) and firmware.module("roles").FOLLOWER in roles


def test_garbage_is_collected_where_a_board_would_have_time_for_it(tmp_path):
    """A board's loop collects only while no step is due."""
    replies = []

    class Listening:
        def __init__(self):
            self._runtime = runtimes.start(runtimes.RuntimeName.CPYTHON, 1)

        def exchange(self, commands):
            answers = self._runtime.exchange(commands)
            replies.extend(
                Reply(*a) for c, a in zip(commands, answers, strict=True) if c[0] in "TFR"
            )
            return answers

    result = run(room(tmp_path, duration=12.0, **EKF), "cpython", boards={0: Listening()})
    waits_ms = [reply.wake_in_ms for reply in replies if reply.collects]
    assert len(waits_ms) > 3 and min(waits_ms) >= result.provision.schedule.collect_ms


def test_the_lead_keeps_up_with_tags_that_outrun_the_radios_range():
    fast = {"speed": 6.0, "start": [-90.0, 0.0]}
    targets = {
        "east": {"path": fast},
        "west": {"path": fast | {"start": [90.0, 3.0], "heading_deg": 180.0}},
    }
    site = hall(
        2,
        period=1.0,
        duration=28.0,
        targets=targets,
        field={"nodes": 70, "width": 200.0, "height": 16.0},
        sensor__reach=20.0,
        radio={"range": 42.0},
        tracker__start="truth",
        tracker__max_speed=8.0,
        **EKF,
    )
    result = run(site)
    leaders = site.site.position[[snapshot.leader for snapshot in result.estimates]]
    assert np.linalg.norm(leaders - result.truth, axis=1).max() < 42
    assert len(result.time) == 56 and result.error.max() < 1


def test_every_runtime_sends_the_same_frames(tmp_path):
    for more in ({"sink": {"node": 1}}, RADARS):
        site = room(tmp_path, duration=8.0, radio__loss=0.1, **more)
        sent = [
            [each.frame for each in run(site, runtime).log.transmissions]
            for runtime in ("cpython", "micropython32", None)
        ]
        assert len(sent[0]) > 20 and sent[0] == sent[1] == sent[2]


def test_a_share_carries_every_tag_in_one_frame_and_decode_names_them():
    result = run(hall(12, duration=4.0, radio__loss=0.0))
    heard = [(sent.start_ms, sent.frame) for sent in result.log.transmissions]
    lines = [line for line in decode(heard, result.provision.units) if line["time"] > 4]
    shares = [line for line in lines if line["kind"] == "SHARE"]
    truths = np.array([path.at(4.0) for path in result.scenario.truths.values()])
    assert len(shares) == sum(at_ms > 4000 and frame[0] & 15 == 1 for at_ms, frame in heard)
    for share in shares:
        ranges = {entry["target"]: entry["range"] for entry in share["entries"]}
        wanted = np.linalg.norm(truths - result.scenario.site.position[share["from"] - 1], axis=1)
        assert [ranges[label] for label in range(12)] == pytest.approx(wanted, abs=0.5)
    rosters = {records.label_of(line["track"]): line for line in lines if line["kind"] == "COMMIT"}
    places = [rosters[label]["estimate"][:2] for label in range(12)]
    assert np.abs(places - truths).max() < 0.5 and len(rosters[0]["members"]) == 12


@pytest.mark.parametrize("kind", ["SHARE", "COMMIT"])
def test_no_words_from_the_air_crash_a_mote_or_overflow_it(tmp_path, kind):
    """Each word of a real message in turn is made extreme, and signed with the site's key."""
    frames, codec = firmware.module("frames"), firmware.module("codec")
    with Emulation(room(tmp_path, duration=400.0, **EKF), "micropython32") as emulation:
        emulation.run_until(3500)
        sent = [s for s in emulation.log.transmissions if s.frame[0] & 15 == getattr(codec, kind)][
            -1
        ]
        config = firmware.module("config").Config(
            emulation.provision.shared | emulation.provision.per_node[sent.sender]
        )
        forger, victim = frames.Frames(config, 100, 0), (sent.sender + 1) % 6
        count = forger.hear(bytearray(sent.frame), len(sent.frame), 0)
        words, track = list(forger.words), forger.heard[codec.HEARD_TRACK]
        tries = [(at, word) for at in range(count) for word in (-(1 << 29), (1 << 26) - 1, 1 << 24)]
        for number, (at, word) in enumerate(tries):
            now_ms = 1000 * (4 + number) + config.share_at - 1
            emulation.run_until(now_ms)
            forger.freshness[codec.CLOCK_LOW] = now_ms
            for slot, own in enumerate(words):
                forger.words[slot] = word if slot == at else own
            forger.compose(getattr(codec, kind), track, 0, count)
            emulation.network.inject(victim, bytes(forger.frame[: forger.next_frame()]))
        result = emulation.finish()
    assert result.stopped is None and result.mote_counts["malformed"] > count // 2
    assert result.mote_counts["accepted"] > len(tries)


def test_the_gain_is_the_share_of_the_variance_that_a_node_takes_away():
    along, across = np.diag([4.0, 0.0]), np.diag([0.0, 4.0])
    assert joint.gain(along, across) == 1 and joint.gain(along, along) == 0
    assert joint.gain(along + across, along) == pytest.approx(1 - (1 / 8 + 1 / 4) / (1 / 2))


@pytest.mark.parametrize(
    ("module", "old", "new", "more", "quantity"),
    [
        ("worth", "if is_in:\n", "if False:\n", {}, "gain"),
        ("worth", "config.weights[target.place()]", "256", {"targets__a__importance": 9}, "worth"),
        ("worth", "(readers - active + 1) >> 1", "0", {"tracker__active": 3}, "worth"),
        ("inbox", "inbox[record + READERS] += 1", "inbox[record + READERS] += 2", {}, "worth"),
        ("inbox", "-1 if age else 0", "-1 if age or node == 2 else 0", {}, "readings"),
        (
            "intake",
            "= target.readings[1 + kind]",
            "= target.readings[1 + kind] + 900",
            {},
            "readings",
        ),
        (
            "leading",
            "own.is_first(target):\n        target.is_led = False",
            "own.is_first(target):\n        pass",
            {"radio__loss": 0.4},
            "leader",
        ),
        (
            "leading",
            "    target.has_spoken = True\n",
            "    target.forget_track()\n",
            {},
            "leader",
        ),
        (
            "detections",
            "= owners[rest] | ",
            "= ",
            RADARS,
            "assignment",
        ),
        (
            "founding",
            "_POLAR_STEPS = const(5)",
            "_POLAR_STEPS = const(1)",
            RADARS | {"sensor__range_sigma": 0.02, "sensor__bearing_sigma_deg": 0.5},
            "fix",
        ),
    ],
)
def test_compare_finds_a_planted_fault(tmp_path, module, old, new, more, quantity):
    site = room(tmp_path / "site", duration=12.0, **EKF, **more)
    assert run(site, "cpython", tolerance=0.05).comparison.passed
    planted = mutated_firmware(tmp_path, module, old, new)
    failure = emulate(
        site, "cpython", tolerance=0.05, firmware_dir=planted
    ).comparison.first_failure
    assert failure and failure.quantity == quantity
