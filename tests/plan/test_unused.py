"""A setting that has no effect gets a note that names it, and no other does."""

import json

import pytest

from motetrack import load
from motetrack.provision import provision
from motetrack.runs.running import emulate
from motetrack.scenario import builtin_names
from motetrack.testbench.cases import digest_of
from support import write_site

RANGES = {"sensor": {"kinds": ["range"]}}
PAIR = [[0.0, 0.05], [0.0, -0.05]]
SOUND = {"sensor": {"driver": "inmp441"}, "period": 1.0}
UWB = {"sensor": {"driver": "dwm1001"}}
ANS = {"tracker": {"selector": "ans", "start": "truth"}}
COLD = {"tracker.start": []}
WALK = {"path": {"start": [0.0, 0.0]}}
NAMED = {"target": None, "targets": {"a": WALK, "b": {**WALK}}, "period": 2.0}
UNLABELLED = NAMED | {"sensor.labelled": False}
WANDERS = {"target.motion": "gauss-markov"}
STEERED = {"target": {"start": [0.0, 0.0], "motion": "waypoints", "waypoints": [[5.0, 5.0]]}}

# A key, a value, a change to `desk` with which it has no effect, and one with which it has.
CASES = [
    ("tracker.min_active", 1, {}, {"tracker.accuracy": 1.0}),
    ("tracker.ans_nd", 3, {}, ANS),
    ("tracker.ans_kappa", 2, {}, ANS),
    ("tracker.active", 3, ANS, {}),
    ("tracker.start_sigma", [2.0] * 4, COLD, {}),
    ("sensor.pins", {"tx": 17}, {}, UWB),
    ("sensor.current_ma", 5.0, {}, UWB),
    ("sensor.baud", 9600, SOUND, UWB),
    ("sensor.mirror", True, UWB, {"sensor": {"driver": "ublox"}}),
    ("sensor.tag", "D00C", {}, UWB),
    ("sensor.tag", "D00C", UWB | NAMED, UWB),
    ("sensor.microphones", PAIR, {}, SOUND),
    ("sensor.facing_deg", 0.0, SOUND, SOUND | {"sensor.microphones": PAIR}),
    ("sensor.skew_samples", 1.0, {}, SOUND),
    ("sensor.quiet_db", 50.0, {}, SOUND),
    ("sensor.warm_up", 0.1, UWB, SOUND),
    ("sensor.listen", 0.1, {}, SOUND),
    ("sensor.range_sigma", 0.1, {}, RANGES),
    ("sensor.range_offset", 0.1, {}, UWB),
    ("sensor.rssi_sigma_db", 2.0, {}, {"sensor.kinds": ["bearing", "rssi"]}),
    ("sensor.bearing_sigma_deg", 1.0, RANGES, {}),
    ("sensor.mounting_deg", 10.0, RANGES, {}),
    ("sensor.labelled", False, {}, NAMED),
    ("field.sharper_share", 0.5, RANGES, {}),
    ("sound.echo", 0.1, {}, SOUND),
    ("radio.channel", 6, {"board": "ideal"}, {}),
    ("radio.path_loss_exponent", 2.0, {}, {"faults.shadowing_db": 3.0}),
    ("faults.burst_length", 1.0, {}, {"faults.burst_share": 0.1}),
    ("faults.wild_readings", 0.5, SOUND, {}),
    ("score_cutoff", 5.0, {}, NAMED),
    ("target.memory", 0.5, {}, WANDERS),
    ("target.accel_sigma", 0.5, STEERED, {}),
    ("target.heading_deg", 5.0, STEERED, {}),
    ("target.waypoints", [[1.0, 1.0]], {}, STEERED),
    ("targets.a.importance", 3.0, UNLABELLED, NAMED),
    ("targets.a.tag", "D00C", NAMED, UWB | NAMED),
    ("targets.a.path.speed_sigma", 0.1, NAMED, NAMED | {"targets.a.path.motion": "gauss-markov"}),
]


def unused_in(site):
    return [note.split()[0] for note in site.notes if " has no effect " in note]


def desk(*changes):
    overrides = {"duration": 4.0}
    for change in changes:
        overrides |= json.loads(json.dumps(change))  # no table is shared
    return load("desk", overrides=overrides)


@pytest.mark.parametrize(("key", "value", "idle", "used"), CASES, ids=[case[0] for case in CASES])
def test_a_setting_is_named_where_it_changes_nothing(key, value, idle, used):
    unset, given = desk(idle), desk(idle, {key: value})
    assert (unused_in(unset), unused_in(given)) == ([], [key])
    assert unused_in(desk(used, {key: value})) == []
    assert digest_of(emulate(given)) == digest_of(emulate(unset))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("faults.missed_readings", 0.5),
        ("sensor.target_height", 1.0),
        ("files.scan_span", 0.1),
        ("sound.noise_db", 50.0),
    ],
)
def test_so_is_one_of_a_recording(tmp_path, key, value):
    assert unused_in(load(write_site(tmp_path), overrides={key: value})) == [key]


def test_so_is_one_that_every_node_overrides(tmp_path):
    nodes = write_site(tmp_path) / "nodes.csv"
    header, *rows = nodes.read_text().split()
    for last, expected in (("0.2", ["sensor.range_sigma"]), ("", [])):
        cells = [f"{row},0.2" for row in rows[:-1]] + [f"{rows[-1]},{last}"]
        nodes.write_text("\n".join([f"{header},range_sigma", *cells]))
        assert unused_in(load(tmp_path)) == expected


def test_the_built_in_sites_and_the_one_from_init_have_none(cli, tmp_path):
    assert cli("init", tmp_path / "new")[0] == 0
    for source in (*builtin_names(), tmp_path / "new"):
        assert unused_in(load(source)) == []
    assert provision(load(tmp_path / "new")).notes == ()


def test_it_is_in_the_summary_and_on_the_terminal(cli):
    options = ("--set=duration=2", "--set=tracker.ans_nd=2", "--set=sensor.listen=none")
    _, said, complaints = cli("run", "desk", "--json", *options)
    (note,) = json.loads(said)["notes"]
    assert note.startswith("tracker.ans_nd has no effect") and note in complaints
