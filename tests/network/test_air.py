"""The emulated channel, and what the motes do on it."""

from collections import defaultdict

import numpy as np
import pytest

from motetrack import load
from motetrack.emulator.air import Air
from motetrack.runs.running import emulate
from motetrack_hil import frames, records
from support import outcome, scenario, write_site

GATE, BARN, WELL, OAK = range(4)
FRAME = bytes(100)  # with 67 bytes of preamble at 1 Mbit/s: 1.3 ms, which rounds up to 2


@pytest.fixture
def air(tmp_path):
    air = Air(load(write_site(tmp_path)))
    for node in range(4):
        air.power(node, True, 0)
    return air


def receivers(air, sent):
    return [node for node, _ in air.deliveries(sent)]


def test_a_frame_takes_air_time_and_reaches_only_its_range(air):
    sent = air.send(GATE, FRAME, 21, 100)
    assert sent.end_ms == 102
    assert receivers(air, sent) == [BARN, OAK]


def test_a_radio_is_deaf_when_off_or_starting_and_mute_when_starting(air):
    air.power(BARN, False, 60)
    air.power(OAK, False, 60)
    air.power(OAK, True, 61)
    assert receivers(air, air.send(GATE, FRAME, 99, 100)) == [WELL]
    assert air.send(OAK, FRAME, 99, 110) is None


def test_overlapping_frames_collide_only_where_both_arrive(air):
    first, second = air.send(GATE, FRAME, 21, 100), air.send(WELL, FRAME, 16, 101)
    after = air.send(OAK, FRAME, 99, 103)
    assert receivers(air, first) == [OAK]
    assert receivers(air, second) == []
    assert receivers(air, after) == [GATE, BARN, WELL]


def test_sensing_has_a_reach():
    loaded = scenario(sensor__reach=200.0)
    distance = np.linalg.norm(loaded.site.position - loaded.truth.at(10.0), axis=1)
    sensed = [not np.isnan(loaded.readings.sense(node, 10_000)[0]) for node in range(50)]
    assert sensed == list(distance <= 200)
    assert 0 < sum(sensed) < 50


def test_a_seed_repeats_and_another_differs():
    first, again, other = (outcome(seed=s, radio__loss=0.3, duration=10.0) for s in (4, 4, 5))
    assert first.summary == again.summary
    assert first.summary["rmse_m"] != other.summary["rmse_m"]


def test_without_loss_all_members_hold_the_same_bits():
    estimates = defaultdict(list)

    def collect(time_ms, node, happening):
        if isinstance(happening, records.Fused):
            estimates[happening.round].append(tuple(happening.estimate))

    emulate(scenario(target__speed=20.0), observers=[collect])
    assert len(estimates) == 50
    assert all(len(held) == 5 and len(set(held)) == 1 for held in estimates.values())


def test_motes_learn_only_by_radio():
    deaf = outcome(radio__loss=1.0, target__speed=20.0, duration=10.0)
    hearing = outcome(target__speed=20.0, duration=10.0)
    first_set = set(hearing.estimates[0].active)
    assert all(set(snapshot.active) <= first_set for snapshot in deaf.estimates)
    assert set(hearing.estimates[-1].active) != first_set
    assert deaf.sigma[-1] > hearing.sigma[-1]


def test_where_waking_is_free_an_announcement_reaches_the_critical_range_and_little_more():
    result = outcome(target__speed=20.0, board="ideal")
    announcements = [
        t for t in result.log.transmissions if frames.header(t.frame).kind == frames.Kind.ANNOUNCE
    ]
    for index, (sent, snapshot) in enumerate(zip(announcements, result.estimates, strict=True)):
        ahead = snapshot.estimate.mean[:2] + snapshot.estimate.mean[2:]
        needed_m = (
            np.linalg.norm(result.scenario.site.position[sent.sender] - ahead)
            + snapshot.critical_range_m
        )
        if index % 4 and needed_m < 1200:  # every fourth round is a beacon
            assert needed_m <= sent.range_m <= 1.04 * needed_m


def test_a_leader_that_loses_its_seat_does_not_talk_over_the_commit():
    sent = outcome(tracker__selector="ans", target__speed=20.0).log.transmissions
    commits = [
        t.start_ms // 1000 for t in sent if frames.header(t.frame).kind == frames.Kind.COMMIT
    ]
    assert commits == list(range(1, 51))
