"""The worked examples of the thesis's appendix B, its rivals' rules, and its recovery."""

import tomllib

import numpy as np
import pytest
from scipy.stats import chi2

from motetrack.mapping import schedulers
from motetrack.mapping.graph import Task, make_graph
from motetrack.mapping.group import Group
from motetrack.reference import adaptive, amtt, astt, dekf
from motetrack.reference.dekf import Gaussian
from motetrack.reference.recovery import recover
from motetrack.studies.thesis import amtt_runs, astt_runs, costs, election_runs, sharing_runs
from support import ROOT, scenario


def group_at(*places):
    return Group(
        list(range(len(places))), np.array(places, float), np.full(len(places), 100.0), 100, 0
    )


def test_b1_the_helpers_messages_come_in_when_the_appendix_says():
    began_s = 9.70196 - 128e-6 - 40 * 50e-6  # it rounds the start to 9.6998
    assert np.add(began_s, costs.receptions_s([207, 40])) == pytest.approx(
        [9.70225, 9.71128], abs=1e-5
    )


def test_b1_table_11_gives_a_straight_path_and_the_longest_period():
    times_s = [7.72404, 8.22393, 8.72918, 9.22848, 9.73128]
    places = list(np.column_stack([38.4992 + 2.5 * np.arange(5), 166.683 + 4.33 * np.arange(5)]))
    assert astt.next_step_s(times_s, places, 0.5, 0.1, 0.5) == pytest.approx(0.5)
    places[0] = np.zeros(2)  # over 2 s old, so it is not used
    assert astt.next_step_s(times_s, places, 0.5, 0.1, 0.5) == pytest.approx(0.5)


def test_b1_table_12_elects_node_272():
    fitness = adaptive.election_fitness(
        np.array([[55.0, 184], [45, 187], [57, 196]]), np.ones(3), 1
    )
    assert fitness / fitness.sum() == pytest.approx([0.367548, 0.326597, 0.305855], abs=1e-6)


def test_b2_bita_shares_37_26_and_37():
    group = group_at((0, 0), (50, 100), (0, 50))
    assert schedulers.bita(100, group) == [37, 26, 37]
    assert schedulers.bita(10**6, group) == pytest.approx([370981, 258039, 370981], abs=1)


def test_b3_btms_spreads_the_entries_and_keeps_chains_together():
    """The figure's sizes are lost. These have the order and the edges that its text gives."""
    inputs = {1: (), 2: (), 3: (), 4: (1,), 7: (3,), 5: (4,), 6: (2, 3, 5), 8: (6, 7)}
    cycles = {2: 4e6, 3: 3e6, 1: 2e6, 7: 4e6, 4: 3e6, 5: 3e6, 6: 3e6, 8: 3e6}
    tasks = [
        Task(name=str(n), cycles=cycles[n], needs={str(i): 1e3 for i in inputs[n]}) for n in inputs
    ]
    slots = schedulers.btms(make_graph(tasks, 1), group_at((0, 0), (9, 0), (0, 9), (9, 9))).slots
    on = {int(name): slot.member for name, slot in slots.items()}
    assert list(on)[:5] == [2, 3, 1, 7, 4] and len({on[1], on[2], on[3]}) == 3
    assert on[7] == on[3] and on[1] == on[4] == on[5] == on[6] == on[8]


def test_mtms_keeps_a_task_off_its_inputs_motes():
    graph = sharing_runs.surveillance_graph(np.random.default_rng(0))
    slots = schedulers.mtms(graph, group_at(*[(10 * n, 0) for n in range(6)])).slots
    for task in (task for level in graph.levels for task in level):
        assert all(slots[n].member != slots[task.name].member for n in task.needs)
        assert all(slots[n].finish < slots[task.name].start for n in task.needs)
    example = tomllib.loads((ROOT / "examples/visual_surveillance.toml").read_text())["task"]
    assert [len(level) for level in graph.levels] == [4, 4, 2, 1] and len(example) == 11


def test_a_snapshot_costs_what_table_2_implies():
    """198.9 J in 600 minutes, at a mean period of 0.48 s."""
    joules = costs.snapshot_j(
        scenario("astt").settings.energy, np.array([[55.0, 184], [45, 187], [57, 196]])
    )
    assert joules[0].sum() == pytest.approx(198.9 / (36_000 / 0.48), rel=0.03)


def follower(variances):
    start = Gaussian(np.array([150.0, 150, 10, 0]), np.diag(np.array(variances, float)))
    return astt.Follower(start, scenario("astt").site.sensors, 0.1, 0.5)


def test_lins_rule_waits_until_the_predicted_trace_is_5_or_is_fast():
    assert astt.lin(follower([0.1, 0.1, 7, 7]), 3).prediction.sigma ** 2 == pytest.approx(
        5, rel=0.01
    )
    assert astt.lin(follower([3, 3, 7, 7]), 3).step_s == 0.1


def test_xiaos_rule_takes_one_node_and_the_longest_period_that_keeps_the_trace_within_18():
    own = follower([0.01, 0.01, 1, 1])
    plan = astt.xiao(own)

    def trace(prediction, node):
        sensors = own.sensors[[node]]
        return np.trace(
            dekf.update(prediction, sensors, sensors.expected(prediction.position)).covariance
        )

    (node,), later = plan.group, astt.predict(own.state, plan.step_s + 0.05)
    assert trace(plan.prediction, node) <= 18 < min(trace(later, n) for n in range(500))
    assert plan.step_s > 0.1 == astt.xiao(follower([9, 9, 9, 9])).step_s


@pytest.mark.parametrize(("off_m", "levels"), [(30, 1), (110, 2), (160, 3)])
def test_recovery_widens_until_three_nodes_report(off_m, levels):
    site = scenario("astt")
    truth = site.truth.at(20.0)
    last = Gaussian(np.array([truth[0], truth[1] - off_m, 0, 0]), 0.01 * np.eye(4))
    found = recover(last, site.site.sensors, 0.5, astt_runs.sensing(site), 20.0)
    assert found.levels == levels and np.linalg.norm(found.mean[:2] - truth) < 0.2


def test_an_iterated_update_finds_what_one_linearisation_misses():
    sensors, truth = scenario("astt").site.sensors, np.array([150.0, 150])
    near = sensors[np.argsort(np.linalg.norm(sensors.position - truth, axis=1))[:4]]
    readings = np.where(near.fitted, near.expected(truth), np.nan)
    guess = Gaussian(np.array([153.0, 147, 0, 0]), 25 * np.eye(4))
    once, often = (
        np.linalg.norm(dekf.iterated_update(guess, near, readings, n).mean[:2] - truth)
        for n in (1, 10)
    )
    assert often < 0.002 and once > 0.1


def test_a_recovery_restarts_at_the_least_period_and_a_possible_speed():
    site = scenario("astt", duration=2.0, tracker__start=[150.0, 100.0, 0.0, 0.0])
    first, second, third, *_ = astt_runs.follow(site, lambda own: astt.ms_astt(own, 3))
    assert first.recovery and np.linalg.norm(first.recovery.mean[2:]) > 1000
    assert np.linalg.norm(first.estimate.mean[2:]) == pytest.approx(15)
    assert first.plan.step_s == second.plan.step_s == 0.1 < third.plan.step_s


@pytest.mark.parametrize("power", [1, 2])
def test_a_ranges_variance_is_gamma_times_that_power_of_it(power):
    noise_power = amtt_runs.Choices(variance_power=power).noise_power
    site = amtt_runs.with_noise_power(scenario("amtt"), noise_power)
    sensors, truth = site.site.sensors, site.truths["1"].at(15.0)
    readings = np.array([site.readings.targets[0].sense_all(15_000)])
    distance = np.linalg.norm(sensors.position - truth, axis=1)
    levels = sensors.rssi_at_1m - readings[0, :, 2]
    misses = (10 ** (levels / 10 / sensors.path_loss_exponent) - distance)[distance < 50]
    variances = 0.001 * distance[distance < 50] ** power
    assert chi2.ppf(0.001, len(misses)) < sum(misses**2 / variances) < chi2.ppf(0.999, len(misses))

    # The filter and the search expect that variance too.
    vague = Gaussian(np.array([[*truth, 0, 0]]), 1e4 * np.eye(4)[None])
    along = (truth - sensors.position)[distance < 50] / distance[distance < 50, None]
    wanted = np.trace(np.linalg.inv(along.T @ (along / variances[:, None])))
    updated = amtt.update(vague, sensors, readings, 1, noise_power)
    problem = amtt.Problem(vague, sensors, np.zeros(1), 0, noise_power)
    assert updated.sigma[0] ** 2 == pytest.approx(wanted, rel=0.1)
    assert problem.cost(np.arange(len(misses))) - 2e4 == pytest.approx(wanted, rel=0.01)


def test_the_best_share_of_batteries_empties_the_largest_first():
    # 1.1 J empty the 1 J battery, and take a fifth of the 0.5 J one.
    left = election_runs.best_left_share(np.array([0.5, 0.1, 1.0]), 1.1)
    assert left == pytest.approx((0.8 + 1 + 0) / 3)


def test_a_flat_node_drops_out_unless_it_is_made_to_serve():
    site = scenario("astt", duration=300.0, energy__processing_j=0.2)
    dropping, serving = (
        election_runs.elect(site, "1", ("balance",), flat_nodes_serve=serves)
        for serves in (False, True)
    )
    assert dropping["spent_j"] == pytest.approx(600 * 0.2, rel=0.01)
    assert dropping["overdrawn_j"] < serving["overdrawn_j"] / 2


def test_dearer_messages_shorten_the_life():
    site = scenario("astt", duration=600.0, energy__message_bits=2880)
    choices = ({}, {"at_full_power": True}, {"at_full_power": True, "reports": True})
    lives = [election_runs.elect(site, "0", ("life",), **own)["first_death_min"] for own in choices]
    assert lives[0] > lives[1] > lives[2]
