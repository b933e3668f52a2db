"""The roles' tables against what the motes do, and the seams between the mote's parts."""

import ast
import re

import pytest

from motetrack.runs import chaos
from motetrack.runs.running import emulate
from motetrack_hil import firmware, tracebacks
from support import ROOT, mutated_firmware, scenario

ROLES = ("watcher", "follower", "member")
SITES = [
    lambda: scenario("desk", sensor__kinds=["rssi"], sensor__driver="beacon", tracker__start=[]),
    lambda: scenario("pair", tracker__start=[], duration=20.0),
    lambda: scenario("trio", duration=20.0, faults__missed_readings=0.6),
    *(lambda seed=seed: chaos.draw(seed, with_extras=False) for seed in (1, 6, 7, 13)),
]


def table_of(role, firmware_dir):
    """Each step, with those that may follow it. The firmware itself keeps only the functions."""
    tree = ast.parse(firmware.sources(firmware_dir)[role])
    [call] = [
        node.value
        for node in tree.body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "STEPS"
    ]
    rows = [eval(ast.unparse(row), vars(firmware.module(role, firmware_dir))) for row in call.args]
    assert [row[0] for row in rows] == list(range(len(rows))), "a row is out of its place"
    return {row[0]: set(row[2:]) for row in rows}


def steps_taken(monkeypatch, sites, firmware_dir=firmware.FIRMWARE_DIR):
    """Role, step and what that step chose to follow it, for all that the sites' motes do."""
    roles = firmware.module("roles", firmware_dir)
    participant = firmware.module("participant", firmware_dir).Participant
    taken, running = set(), []

    def traced(role, step, function):
        def run(own):
            running.append([None, 0])
            try:
                return function(own)
            finally:
                taken.add((role, step, running.pop()[0]))

        return run

    def choosing(name, choice):
        method = getattr(participant, name)

        def call(own, *given):
            frame = running[-1] if running else [None, 0]
            frame[0] = frame[0] if frame[1] else choice(given)  # not what a new role goes on to
            frame[1] += 1
            try:
                return method(own, *given)
            finally:
                frame[1] -= 1

        monkeypatch.setattr(participant, name, call)

    for name in ("then", "sense", "sense_unless_held"):
        choosing(name, lambda given: given[0])
    for name in ("plan", "plan_in_round"):
        choosing(name, lambda given: given[1])
    choosing("take_role", lambda _: roles.TAKE_ROLE)
    choosing("watch", lambda _: roles.WATCH)
    for role in ROLES:
        module = firmware.module(role, firmware_dir)
        steps = tuple(traced(role, step, each) for step, each in enumerate(module.STEPS))
        monkeypatch.setattr(module, "STEPS", steps)
    member = firmware.module("member", firmware_dir)
    monkeypatch.setattr(member, "open_track", leading(member.open_track, running, roles))
    for site in sites:
        assert emulate(site(), "cpython", firmware_dir=firmware_dir).stopped is None
    return taken


def leading(open_track, running, roles):
    """A watcher that founds a track goes on as its member."""

    def call(own):
        open_track(own)
        running[-1][0] = roles.TAKE_ROLE if own.role == roles.MEMBER else roles.WATCH

    return call


def off_the_table(taken, firmware_dir=firmware.FIRMWARE_DIR):
    """Only a message may leave the plan as it is."""
    tables = {role: table_of(role, firmware_dir) for role in ROLES}
    roles = firmware.module("roles", firmware_dir)
    return {
        (role, step, chosen)
        for role, step, chosen in taken
        if chosen not in tables[role][step]
        and not (chosen is None and roles.HEAR_SHARE <= step <= roles.HEAR_PART)
    }


def test_every_step_is_followed_by_one_that_its_table_lists(monkeypatch):
    taken = steps_taken(monkeypatch, SITES)
    assert off_the_table(taken) == set()
    for role in ROLES:
        leads_on = {step for step, after in table_of(role, firmware.FIRMWARE_DIR).items() if after}
        never_run = leads_on - {step for own, step, _ in taken if own == role}
        assert len(never_run) <= 1, (role, never_run)


def test_a_step_that_leaves_its_table_is_noticed(monkeypatch, tmp_path):
    planted = mutated_firmware(tmp_path, "member", "leader.then(CLOSE_ROUND)", "leader.then(FUSE)")
    taken = steps_taken(
        monkeypatch, [lambda: scenario(duration=1.5, tracker__election=0.5)], planted
    )
    member = firmware.module("member", planted)
    assert ("member", member.RESOLVE, member.FUSE) in off_the_table(taken, planted)


@pytest.mark.parametrize(
    ("module", "name", "base_module", "base"),
    [
        ("peer", "Peer", "participant", "Participant"),
        ("multi_participant", "MultiParticipant", "participant", "Participant"),
        ("multi_station", "MultiStation", "station", "Station"),
    ],
)
def test_several_targets_override_nothing_but_hooks(module, name, base_module, base):
    source = firmware.sources()[base_module]
    section = re.search(r"    # (The hooks|A hook), .*?(\n\n    # |\Z)", source, re.DOTALL)[0]
    hooks = set(re.findall(r"^    (?:def )?(\w+)(?:\(| = )", section, re.MULTILINE))
    own, inherited = (
        vars(getattr(firmware.module(home), each))
        for home, each in ((module, name), (base_module, base))
    )
    assert hooks and {each for each in own if each in inherited and each[0:2] != "__"} <= hooks


def test_the_motes_parts_are_typed_where_they_meet():
    """Only JSON and a port's own modules, on the board's side, have no better type."""
    for name, path in firmware.paths().items():
        if path.parent.name in ("protocol", "services", "multi", "sensing") or name == "assembly":
            assert not re.search(r"import .*\bAny\b|type: ignore", path.read_text()), name


def test_a_follower_hashes_no_shares_whether_or_not_it_checks_in():
    for health in ({}, {"health__interval": 5.0}):
        result = emulate(scenario("desk", tracker__active=2, **health), "cpython")
        assert result.mote_counts["ignored"] > 0


def test_each_function_that_a_failure_may_blame_exists():
    checking = ROOT / "host/motetrack/checking"
    text = "".join(path.read_text() for path in checking.rglob("*.py"))
    named = {f for f in re.findall(r'"(\w+\.\w+)"', text) if not f.endswith((".md", ".py", ".csv"))}
    assert len(named) > 60
    assert [f for f in sorted(named) if not tracebacks.definition(f, firmware.FIRMWARE_DIR)] == []
