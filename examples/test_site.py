"""Tests of your own, with several motes. The same file runs on boards:

pytest examples/test_site.py
pytest examples/test_site.py --site-board 1=virtual --site-board 2=/dev/ttyUSB0
"""

import pytest

pytestmark = pytest.mark.site("desk", overrides={"tracker.start": None, "tracker.lost_after": 3})


def test_the_motes_find_a_target_and_then_let_it_go(site):
    site.place_target(2.0, -1.0)
    site.expect_track(near=(2.0, -1.0), radius=0.5, within=10)

    site.remove_target()
    site.expect(lambda: not site.tracks, within=10, what="the end of the track")
    site.expect(lambda: all(mote.role == "watcher" for mote in site.motes), within=10)
    assert not any(mote.radio_is_on for mote in site.motes)


def test_the_track_outlives_its_leader_on_a_lossy_radio(site):
    before = site.expect_track()
    site.lose_frames(0.2)
    before.leader.kill()
    site.run(4)

    after = site.expect_track()
    assert after.number == before.number and before.leader not in after.members

    before.leader.reboot()
    site.expect(lambda: before.leader.role != "watcher", within=10)


def test_a_sensor_that_is_stuck_loses_its_seat(site):
    site.place_target(2.0, -1.0)
    site.expect_track()
    site.run(3)
    stuck = site.expect_track().members[-1]
    stuck.reads(bearing_deg=170.0)

    site.expect(lambda: stuck not in site.tracks[0].members, within=15)
    site.expect_track(near=(2.0, -1.0), radius=0.5)
    print(stuck.describe())
