"""A selector's file on emulated motes and on a virtual board."""

import shutil

import numpy as np
import pytest
from selector_files import (
    AHEAD,
    EVERYTHING,
    NEAREST,
    RSNS,
    SHORT,
    STEADY,
    edited,
    line_with,
    written,
)

from motetrack import InputError, load
from motetrack.checking import DEFAULT_TOLERANCE
from motetrack.provision import fit, node_file, provision
from motetrack.runs.running import emulate
from motetrack.scenario.loading import assemble
from motetrack.scenario.site_writer import packed_text, unpack_text, write_site
from motetrack.serve import parcels
from motetrack.serve.changes import Change, in_files_terms
from motetrack.serve.form import form_of
from motetrack.testbench.cases import digest_of
from motetrack_hil import footprint
from support import mutated_firmware, sweep

IDEAL = {"board": "ideal"}


def site_with(path, name="rsns", seed=0, change=None):
    short = SHORT if name == "rsns" else {"duration": 6.0}
    return load(name, seed=seed, overrides=short | {"tracker.selector": str(path)} | (change or {}))


def compared(site, runtime="cpython", **options):
    return emulate(site, runtime, tolerance=DEFAULT_TOLERANCE, **options)


def groups(outcome):
    return [sorted(snapshot.active) for snapshot in outcome.log.snapshots]


SITES = {
    "ekf": ("rsns", {}),
    "imm, with a reach": ("rsns", {"tracker.filter": "imm", "sensor.reach": 130.0}),
    "sink and health": ("desk", {"sink.node": 1, "health.interval": 3.0, "radio.loss": 0.1}),
    "three targets": ("trio", {"tracker.filter": "ekf", "period": 3.0, "duration": 9.0}),
    "sized, and cold": ("rsns", {"tracker.accuracy": 6.0, "tracker.start": []}),
    "no prior, ranges": ("desk", {"tracker.prior": False, "sensor.kinds": ["range"]}),
}


@pytest.mark.parametrize(
    ("site", "text", "seed"),
    [
        *((site, EVERYTHING, 0) for site in SITES if site != "three targets"),
        ("three targets", AHEAD.read_text(), 0),
        ("imm, with a reach", AHEAD.read_text(), 0),
        *(
            sweep(site, text, seed)
            for site in SITES
            for text in (EVERYTHING, AHEAD.read_text(), STEADY.read_text())
            for seed in (1, 2)
        ),
    ],
    ids=lambda value: str(len(value)) if "\n" in str(value) else None,
)
def test_the_motes_agree_with_the_twin(tmp_path, site, text, seed):
    name, change = SITES[site]
    outcome = compared(site_with(written(tmp_path, text), name, seed, change), None)
    assert outcome.comparison.passed, outcome.first_failure
    assert outcome.comparison.checked["replacement matrix"] and len(outcome.time)


def test_every_runtime_gives_the_same_bits(tmp_path):
    site = site_with(written(tmp_path, EVERYTHING))
    outcomes = [emulate(site, runtime) for runtime in ("cpython", "micropython32", None)]
    assert [own.stopped for own in outcomes] == [None] * 3
    assert len(set(map(digest_of, outcomes))) == 1


def test_a_score_that_restates_rsns_picks_its_motes(tmp_path):
    own, theirs = (emulate(site_with(s, change=IDEAL)) for s in (written(tmp_path, RSNS), "rsns"))
    assert groups(own) == groups(theirs)
    assert len(set(map(tuple, groups(own)))) > 2


def test_with_no_time_ahead_the_motes_nearest_to_the_prediction_are_active():
    near, far = (emulate(site_with(AHEAD, change=IDEAL | {"selector.seconds": s})) for s in (0, 6))
    means = np.array([snapshot.estimate.mean for snapshot in near.log.snapshots[:-1]])
    offsets = near.scenario.site.position - (means[:, :2] + means[:, 2:])[:, None]
    nearest = np.sort(np.linalg.norm(offsets, axis=-1).argsort()[:, :5]).tolist()
    assert groups(near)[1:] == nearest != groups(far)[1:]


@pytest.mark.parametrize(
    ("example", "old", "new"),
    [
        (AHEAD, "multiply(target.vy, seconds)", "multiply(target.vy, seconds - 1000)"),
        (AHEAD, "return -hypot(dx, dy)", "return -hypot(dx, dy) // 1000"),
        (STEADY, "factor += price", "factor -= price"),
    ],
)
def test_compare_fails_a_score_that_differs_from_its_twin(tmp_path, example, old, new):
    path = edited(tmp_path, example, old, new)
    failure = compared(site_with(path)).first_failure
    assert failure.quantity == "score" and "twin (line" in failure.detail
    assert failure.source == f"{path}:{line_with(path, 'score(')}"


@pytest.mark.parametrize(
    ("score", "twin"),
    [("100_000_000 - mote.x", "100_000 - mote.distance"), ("0", "mote.distance / 1e5")],
)
def test_an_offset_or_a_coarse_scale_hides_no_difference(tmp_path, score, twin):
    text = NEAREST.replace("-mote.distance", score, 1).replace("-mote.distance", twin)
    assert compared(site_with(written(tmp_path, text))).first_failure.quantity == "score"


@pytest.mark.parametrize(
    ("example", "module", "old", "new"),
    [
        (STEADY, "replacement", "stride, taken, 1)", "stride, taken, -1)"),
        (STEADY, "replacement", "track.scores[at + seat] > threshold", "True"),
        (AHEAD, "ranking", "scores[other] <= scores[seat]", "scores[other] >= scores[seat]"),
    ],
)
def test_compare_fails_a_wrong_decision_on_right_scores(tmp_path, example, module, old, new):
    planted = mutated_firmware(tmp_path, module, old, new)
    # The target leaves its group behind in each period, so many motes bid for each seat.
    vague = {"tracker.start_sigma": [60.0, 60.0, 9.0, 9.0], "tracker.active": 3, "period": 4.0}
    site = site_with(example, change=IDEAL | vague | {"duration": 16.0})
    assert compared(site, firmware_dir=planted).first_failure.quantity == "decision"


def test_an_overflow_that_the_trial_missed_is_found_on_32_bits_with_its_line(tmp_path):
    # The trial goes at 0, 12.5 and 25 m/s, and the target at 20.
    late = "if 26_000 < target.vx + target.vy < 30_000 and abs(target.vx - target.vy) < 3000:\n"
    late += "        return mote.x * 900_000 >> 20\n    return"
    path = written(tmp_path, NEAREST.replace("return", late, 1))
    site = site_with(path)
    crash = emulate(site, "micropython32").stopped
    assert (crash.frames[-1].filename, crash.frames[-1].lineno) == (str(path), 3)
    assert "beyond the ±2^30" in crash.cause


def test_a_slow_score_takes_time_and_energy_and_needs_its_period(tmp_path):
    def looping(turns, **change):
        slow = f"for turn in range({turns}):\n        pass\n    return"
        return site_with(written(tmp_path, NEAREST.replace("return", slow, 1)), "desk", 0, change)

    quick, slow = emulate(looping(1)), emulate(looping(1000))
    assert slow.provision.schedule.end_at > quick.provision.schedule.end_at
    assert slow.summary["energy_j"] > quick.summary["energy_j"]
    assert busy_ms(slow) > 1.5 * busy_ms(quick)
    assert provision(site_with("nearest", "desk", change={"period": 0.1})).margin == 0
    with pytest.raises(InputError, match=r"too short .* that run mine\.py .* the shortest is"):
        provision(looping(1, period=0.1))


def busy_ms(outcome):
    return sum(account["computing_ms"] for lives in outcome.accounts for account in lives)


def test_the_memory_model_counts_the_score_and_other_sites_load_none_of_it(tmp_path):
    def modules_and_bytes(selector):
        site = site_with(selector, "desk")
        file = node_file.configuration(site, provision(site), 0, "injected", None)
        mpy = b"".join(node_file.selector_files(site).values())
        modules = footprint.of_node(site.board, file, selector=mpy).modules
        return {"own_selector", "thousandths"} & {*modules}, fit.tightest(site, provision(site))

    table = f"TABLE = {tuple(range(500))}" + NEAREST.replace("-mote.distance", "TABLE[3]", 1)
    plain, small = modules_and_bytes("nearest"), modules_and_bytes(written(tmp_path, NEAREST))
    large = modules_and_bytes(written(tmp_path, table))
    assert (plain[0], small[0]) == (set(), {"own_selector"})
    assert modules_and_bytes(AHEAD)[0] == {"own_selector", "thousandths"}
    assert plain[1].python_used < small[1].python_used <= large[1].python_used - 4 * 500


def test_a_digest_follows_the_score_and_its_parameters_but_not_the_twin(tmp_path):
    def digest(path, **change):
        site = site_with(path, "desk", change=change)
        return node_file.digest(site, provision(site), 0)

    usual = digest(AHEAD)
    assert digest(edited(tmp_path, AHEAD, "mote.x -", "mote.x +")) != usual
    assert digest(AHEAD, selector={"seconds": 5}) != usual
    assert digest(edited(tmp_path, AHEAD, "-math.hypot", "math.hypot")) == usual
    assert digest(edited(tmp_path, AHEAD, "import math", "import math\n\n# A note.")) == usual


def test_parameters_go_by_air_and_code_does_not(tmp_path):
    def site(path, **change):
        return site_with(path, "desk", change={"health": {}, "tracker.filter": "ekf"} | change)

    old, new = site(AHEAD), site(AHEAD, selector={"seconds": 5})
    parcels.check(old, new)
    assert [5000] in parcels.parcels_of(new)[1].file["settings"]["merit"]
    for before, after, flashed in [
        (old, site(edited(tmp_path, AHEAD, "mote.x -", "mote.x +")), None),
        (site("rsns"), old, None),
        (old, new, "own_0123456789"),
    ]:
        with pytest.raises(InputError, match="cannot go by air; flash"):
            parcels.check(before, after, flashed_score=flashed)
    assert in_files_terms(Change(set={"selector.seconds": 5}), old).set
    shown = {field["key"]: field for field in form_of(new)["fields"]}
    assert shown["selector.seconds"]["value"] == 5
    assert str(AHEAD) in shown["tracker.selector"]["choices"]
    with pytest.raises(InputError, match="cannot be chosen here"):
        in_files_terms(Change(set={"tracker.selector": str(STEADY)}), old)


def test_logs_and_histories_keep_the_file(tmp_path):
    site = site_with(shutil.copy(AHEAD, tmp_path), "desk", change={"selector.seconds": 2})
    write_site(site, tmp_path / "log", {}, keep_start=False)
    shutil.copytree(tmp_path / "log", tmp_path / "span", ignore=shutil.ignore_patterns("*.py"))
    unpack_text(packed_text(site), tmp_path / "span")
    (tmp_path / "ahead.py").unlink()
    for folder in ("log", "span"):
        kept = assemble(tmp_path / folder, None, {}, with_log=False).selector
        assert (kept.text, kept.parameters) == (AHEAD.read_text(), {"seconds": 2.0})
