"""The `site` fixture. examples/test_site.py runs too, as a user's tests would."""

import math
import subprocess
import sys

import pytest

from motetrack_hil.errors import InputError
from support import ROOT, needs_micropython, write_site


def pytest_in(folder, *options):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *map(str, options)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@needs_micropython
def test_the_example_runs_with_a_virtual_board(tmp_path):
    options = ("-k", "outlives", "--site-board", "3=virtual", "--site-out", tmp_path)
    done = pytest_in(tmp_path, ROOT / "examples/test_site.py", *options)
    assert done.returncode == 0, done.stdout
    assert "1 on serial ports" in next(tmp_path.glob("*/summary.json")).read_text()


def test_a_users_own_project_finds_the_fixture_and_its_site(tmp_path):
    write_site(tmp_path / "farm")
    (tmp_path / "test_farm.py").write_text(
        "import pytest\n"
        "@pytest.mark.site('farm')\n"
        "def test_right(site): site.expect_track(near=(3, 3.5), radius=0.3, within=3)\n"
        "@pytest.mark.site('farm')\n"
        "def test_wrong(site): site.expect_track(near=(15, 15), within=3)\n"
    )
    printed = pytest_in(tmp_path).stdout
    assert "1 failed, 1 passed" in printed
    assert "a track within 1 m of (15, 15) did not come within 3 s" in printed


@pytest.mark.site("uwb", overrides={"tracker.start": None})
def test_injected_readings_are_all_that_the_motes_know(site):
    place = (3.0, 2.0)
    for mote in site.motes:
        mote.reads(range_m=math.dist(mote.place, place))
    site.expect_track(near=place, radius=0.2)
    with pytest.raises(InputError, match="no sensor for bearing"):
        site.motes[0].reads(bearing_deg=10)


@pytest.mark.site("trio", overrides={"field.nodes": 30})
def test_targets_have_their_names(site):
    site.run(3)
    names = sorted(track.target for track in site.tracks)
    assert len(set(names)) == 3
    site.remove_target(names[0])
    site.expect(lambda: [t.target for t in site.tracks if t.is_coasting] == names[:1], within=5)
    with pytest.raises(InputError, match=f"name one of .*{names[1]}"):
        site.place_target(0, 0)


def test_a_dead_mote_is_silent_and_comes_back_cold(site):
    leader = site.expect_track().leader
    leader.kill()
    assert (leader.role, leader.radio_is_on) == ("dead", False)
    assert site.expect_track().leader is not leader
    leader.reboot()
    assert leader.role == "watcher"


def test_with_every_frame_lost_each_member_is_left_alone(site):
    site.expect_track()
    site.lose_frames(1)
    site.expect(lambda: all(len(track.members) == 1 for track in site.tracks), within=15)
    assert site.time > 1
