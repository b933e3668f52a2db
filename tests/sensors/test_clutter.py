"""False detections, and the confirmation of tracks."""

import numpy as np
import pytest

from motetrack.runs.running import emulate
from support import SEEDS, mutated_firmware, outcome, rms, scenario

CLUTTER = {"sensor__clutter": 0.2}
SWEEP = pytest.mark.sweep
COLD = {"tracker__start": None}
NOBODY = {"target__present": [0.0, 0.0], **COLD}


def test_the_emulator_makes_as_many_as_it_is_told():
    site = scenario(**CLUTTER, **NOBODY)
    scans = [site.scan(node, 1000 * second) for second in range(1, 41) for node in range(50)]
    bearings = np.concatenate([scan[::3] for scan in scans])
    assert np.isfinite(bearings).sum() == pytest.approx(400, rel=0.15)
    assert np.histogram(bearings, 4, (-np.pi, np.pi))[0].min() > 70


@pytest.mark.parametrize("seeds", [range(1), pytest.param(SEEDS, marks=SWEEP)])
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("rsns", {}),
        ("rsns", COLD),
        ("desk", {"sensor__kinds": ["bearing", "range"], **COLD}),
        ("pair", {}),
    ],
)
def test_clutter_costs_the_real_target_little_and_makes_no_other_track(name, overrides, seeds):
    clean, cluttered = (
        [outcome(name, s, **overrides, **more) for s in seeds] for more in ({}, CLUTTER)
    )
    ratio = rms(np.concatenate([r.error for r in cluttered])) / rms(
        np.concatenate([r.error for r in clean])
    )
    extra = sum(r.summary["tracks"] != len(r.scenario.truths) for r in cluttered)
    print(f"{name} {overrides}: error {ratio:.2f} times; {extra} of {len(seeds)} have other tracks")
    assert extra <= len(seeds) // 20 and ratio <= (1.2 if len(seeds) > 1 else 1.5)


@pytest.mark.parametrize("seeds", [range(1), pytest.param(SEEDS, marks=SWEEP)])
def test_clutter_alone_is_never_reported_and_keeps_no_track_alive(seeds):
    empty = [outcome(seed=seed, **CLUTTER, **NOBODY) for seed in seeds]
    left = [outcome(seed=seed, **CLUTTER, target__present=[0.0, 10.0]) for seed in seeds]
    share = np.mean([result.summary["radio_on_share"] for result in empty])
    false = sum(
        len(one.time) > 0 or other.time.max() > 35 for one, other in zip(empty, left, strict=True)
    )
    print(f"{false} of {len(seeds)} have a false track; radios are on for {share:.2%}")
    assert false <= len(seeds) // 20 and share < 0.02


def test_it_is_confirmation_that_keeps_false_tracks_from_the_results_and_the_sink():
    noise = {"faults__wild_readings": 1.0, "sink": {}, "field__nodes": 3, **COLD}
    eager, wary = (
        outcome("desk", duration=30.0, **noise, tracker__confirm=rounds) for rounds in (0, 8)
    )
    assert eager.summary["tracks"] > 0 and eager.summary["sink"]["reports"] > 0
    assert wary.summary["tracks"] == wary.summary["sink"]["reports"] == 0


def test_compare_checks_the_choice_of_detection(tmp_path):
    site = scenario(sensor__clutter=1.0, duration=10.0)
    assert emulate(site, "micropython32", tolerance=0.05).comparison.passed
    planted = mutated_firmware(tmp_path, "clutter", "elif nis < least:", "else:")
    failure = emulate(
        site, "cpython", tolerance=0.05, firmware_dir=planted
    ).comparison.first_failure
    assert failure.quantity == "choice of detection"
