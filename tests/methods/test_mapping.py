"""Task graphs and equal tasks on neighbouring motes."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motetrack.mapping import schedulers
from motetrack.mapping.graph import Task, make_graph
from motetrack.mapping.group import Group, gather
from support import ROOT

EXAMPLE = ROOT / "examples/surveillance.toml"


@st.composite
def groups(draw):
    count = draw(st.integers(1, 6))
    places = draw(
        st.lists(st.tuples(*[st.floats(-70, 70)] * 2), min_size=count - 1, max_size=count - 1)
    )
    energies = draw(st.lists(st.floats(2e-3, 1), min_size=count, max_size=count))
    return Group(
        list(range(count)), np.array([(0, 0), *places], dtype=float), np.array(energies), 100, 1e-3
    )


@st.composite
def graphs(draw):
    tasks = []
    for index in range(draw(st.integers(1, 10))):
        earlier = st.sampled_from([task.name for task in tasks])
        needs = (
            draw(st.dictionaries(earlier, st.floats(0, 1e4), min_size=index > 2, max_size=3))
            if tasks
            else {}
        )
        tasks.append(Task(name=f"t{index}", cycles=draw(st.floats(1e3, 1e6)), needs=needs))
    return make_graph(draw(st.permutations(tasks)), draw(st.floats(1e-3, 0.1)))


@settings(max_examples=150)
@given(graphs(), groups(), st.sampled_from(list(schedulers.SCHEDULERS)))
def test_a_schedule_is_sound_or_says_that_it_cannot_be_made(graph, group, name):
    try:
        schedule = schedulers.SCHEDULERS[name](graph, group)
    except schedulers.CannotSchedule as refusal:
        assert "cannot be met" in str(refusal) or "can take" in str(refusal)
        return
    tasks = [task for level in graph.levels for task in level]
    assert schedule.slots.keys() == {task.name for task in tasks}
    for task in tasks:
        slot = schedule.slots[task.name]
        assert slot.finish - slot.start == pytest.approx(task.cycles / 100e6)
        for earlier, bits in task.needs.items():
            on_air_s = bits / 1e6 * (schedule.slots[earlier].member != slot.member)
            assert slot.start >= schedule.slots[earlier].finish + on_air_s
    for one, other in itertools.combinations(schedule.slots.values(), 2):
        assert one.member != other.member or one.finish <= other.start or other.finish <= one.start
    assert (schedule.spent_j <= schedule.group.energy_j).all()
    assert name != "btms" or schedule.finish <= graph.deadline


@given(st.integers(0, 10**12), groups())
def test_bitas_shares_add_up_exactly(tasks, group):
    shares = schedulers.bita(tasks, group)
    assert sum(shares) == tasks and min(shares) >= 0


def test_bita_on_a_case_worked_on_paper():
    # Nearness is 1/50, 1/25 and 1/100, or 2:4:1 of 7; energy is 1:1:5 of 7. Together, 3:5:6.
    group = Group([0, 1, 2], np.array([[0.0, 0], [25, 0], [0, 100]]), np.array([1.0, 1, 5]), 100, 0)
    assert schedulers.bita(140, group) == [30, 50, 60]


def test_weak_motes_and_sole_relays_are_spared():
    position = np.array([[0.0, 0], [10, 0], [0, 10], [-95, 0], [-190, 0]])
    assert gather(position, np.array([1, 1, 0.05, 1, 1]), 0, 100, 0.1).nodes == [0, 1]


def test_map_prints_and_draws(cli, tmp_path):
    status, said, _ = cli("map", "sink", "--node", 7, "--graph", EXAMPLE, "--out", tmp_path)
    assert status == 0 and "within the deadline" in said
    assert (tmp_path / "gantt.png").read_bytes().startswith(b"\x89PNG")
    shares = json.loads(cli("map", "sink", "--node", 7, "--tasks", 100, "--json")[1])["schedule"]
    assert sum(row["tasks"] for row in shares) == 100


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("cycles = 9e5", "cycles = 9e5, needs = { combine = 1 }", "a cycle: "),
        ("deadline = 0.03", "deadline = 0.01", "longest chain of tasks alone takes 0.014 s"),
        ('"detect 2" = 160', '"detect 4" = 160', "'detect 4', which is no task"),
        ("deadline =", "dedline =", "did you mean deadline"),
    ],
)
def test_a_bad_graph_is_a_clear_error(cli, tmp_path, old, new, cause):
    (tmp_path / "graph.toml").write_text(EXAMPLE.read_text().replace(old, new))
    status, _, complaints = cli("map", "sink", "--node", 7, "--graph", tmp_path / "graph.toml")
    assert status == 2 and cause in complaints


@pytest.mark.parametrize(("name", "claims"), [("btms", 9), ("bita", 3)])
def test_the_studies_judge_their_claims(cli, tmp_path, name, claims):
    assert (
        len(json.loads(cli("study", name, "--runs", 2, "--json", "--out", tmp_path)[1])["claims"])
        == claims
    )
