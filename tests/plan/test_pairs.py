"""Every pair of features tracks from a cold start, or has a note that says why not."""

import numpy as np
import pairs
import pytest

from motetrack.runs.running import Emulation, emulate
from motetrack.scenario.parts import PARTS
from motetrack_hil.records import Status

# A mote gets one reading from these, whatever is there. No other pair is excused from tracking.
CANNOT_TRACK = {
    (("targets", targets), ("driver", name)): why
    for name, part in PARTS.items()
    for targets in ("labelled", "unlabelled")
    for why in [
        "can follow only one target" * (part.most_targets == 1)
        or "the targets say which they are" * (targets == "unlabelled" and part.needs_labels)
    ]
    if why
}
SITES = pairs.covering(CANNOT_TRACK.keys())
SNAPSHOTS_RUNNING = 4
NEAR_M = 0.5  # two targets are 1.5 m apart at least, so one track cannot pass for both


def name_of(choice):
    return "-".join(name if own is True else str(own) for name, own in choice.items() if own)


def test_the_sites_cover_every_pair_and_no_refused_pair_hides_another():
    covered = set().union(*map(pairs.pairs_in, SITES))
    assert covered == set(pairs.every_pair()) - CANNOT_TRACK.keys()


def is_following(site, log, name, now_s):
    """Whether each of the last snapshots has an estimate near the target, under its label."""
    labels, period = site.lineup.labels, site.settings.period
    near = {
        round(own.time_ms / 1000 / period)
        for own in log.snapshots[-20:]
        if own.status is Status.TRACKING
        and (not labels or labels[own.label] == name)
        and np.linalg.norm(own.estimate.mean[:2] - site.truths[name].at(own.time_ms / 1000))
        < NEAR_M
    }
    return (
        len({number for number in near if number >= now_s // period - SNAPSHOTS_RUNNING})
        >= SNAPSHOTS_RUNNING
    )


@pytest.mark.parametrize("choice", SITES, ids=name_of)
def test_it_finds_and_follows_each_target(choice, tmp_path):
    site = pairs.site_of(choice, tmp_path)
    assert not site.lineup.known_starts
    assert not [note for note in site.notes if "no effect" in note]
    with Emulation(site) as emulation:
        for time_ms in emulation.round_ends_ms():
            emulation.run_until(time_ms)
            log, now_s = emulation.log, time_ms / 1000
            has_reported = bool(log.deliveries) == choice["sink"]
            if has_reported and all(is_following(site, log, name, now_s) for name in site.truths):
                return
    pytest.fail(f"no track of every target after {now_s:g} s; {len(log.deliveries)} reports")


@pytest.mark.parametrize("pair", CANNOT_TRACK, ids=lambda pair: name_of(dict(pair)))
def test_a_pair_that_cannot_track_runs_with_a_note_that_says_why(pair, tmp_path):
    result = emulate(pairs.site_of(pairs.PLAIN | dict(pair), tmp_path, duration=6.0))
    assert result.stopped is None
    assert [note for note in result.provision.notes if CANNOT_TRACK[pair] in note]
