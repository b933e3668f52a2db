"""No method sees the truth, and a verdict says no more than its runs show."""

from dataclasses import replace

import numpy as np
import pytest

from motetrack.reference import astt
from motetrack.reference.selectors import SELECTORS
from motetrack.studies import measures
from motetrack.studies.batch import World, follow
from motetrack.studies.design import FIRMWARE, TRACKERS
from motetrack.studies.papers import STUDIES
from motetrack.studies.thesis import amtt_runs, astt_runs
from motetrack.studies.verdicts import UNEXPLAINED, Control, claim, less, less_by_ratio
from support import scenario


def spoiled(site):
    """Its readings keep the path that they were drawn from. All else about the path is wrong."""
    truths = {name: replace(path, position=7 - path.position) for name, path in site.truths.items()}
    settings = site.settings
    if settings.target:
        wrong = {"accelerations": [[0.0, 3.0, 3.0]], "waypoints": [[1.0, 1.0]], "speed": 1.0}
        settings = settings.model_copy(update={"target": settings.target.model_copy(update=wrong)})
    return replace(site, truths=truths, settings=settings)


@pytest.mark.parametrize("name", ["rsns", "pcrlb", "tfot", "pftl"])
def test_a_spoiled_truth_changes_no_estimate_of_any_papers_method(name):
    methods = [m for case in STUDIES[name]().cases for m in case.methods if m.tracker != FIRMWARE]
    site = scenario(name, duration=6.0)
    worlds = World([site]), World([spoiled(site)])
    assert np.abs(worlds[0].truth - worlds[1].truth).min() > 1
    for tracker, selector in {(method.tracker, method.selector) for method in methods}:
        setups = [world.setup(world.scenarios[0]) for world in worlds]
        one, other = (
            follow(w, TRACKERS[tracker](s), SELECTORS[selector](s))
            for w, s in zip(worlds, setups, strict=True)
        )
        assert np.array_equal(one, other), (tracker, selector)


@pytest.mark.parametrize("rule", astt.RULES)
def test_nor_of_the_thesiss_rules_while_they_recover(rule):
    site = scenario("astt", duration=6.0, tracker__start=[150.0, 100.0, 0.0, 0.0])
    one, other = (
        list(astt_runs.follow(own, lambda f: astt.RULES[rule](f, 3)))
        for own in (site, spoiled(site))
    )
    assert one[0].recovery
    assert np.array_equal(*([look.estimate.mean for look in own] for own in (one, other)))


def test_nor_of_ms_dmtt():
    site = scenario("dmtt", duration=3.0)
    one, other = (
        list(astt_runs.follow(own, lambda f: astt.ms_astt(f, 3), np.array([3.0, 2, 1])))
        for own in (site, spoiled(site))
    )
    assert {look.target for look in one} == {0, 1, 2}
    assert np.array_equal(*([look.estimate.mean for look in own] for own in (one, other)))


@pytest.mark.parametrize("rule", ["adaptive", "closest"])
def test_nor_of_ms_amtt(rule):
    site = scenario("amtt", duration=25.0)
    one, other = (
        list(amtt_runs.follow(own, rule, amtt_runs.Choices())) for own in (site, spoiled(site))
    )
    assert any(step.recoveries for step in one)
    assert np.array_equal(*([step.estimates.mean for step in own] for own in (one, other)))


def test_each_outcome():
    base = np.array([1.0, 5, 9, 13])
    clear = less(base, base + np.array([1, 1.1, 0.9, 1]))  # only as pairs
    reversed_ = less(base + np.array([1, 1.1, 0.9, 1]), base)
    noisy = less(base, base + np.array([2, -1, 1, -1]))
    assert [f.outcome for f in (clear, reversed_, noisy)] == ["held", "failed", "undecided"]
    assert noisy.held and less(base[:1], base[1:2]).outcome == "undecided"
    assert claim("", "1", {"a": clear, "b": reversed_}).outcome == "depends"
    assert claim("", "1", {"a": noisy, "b": clear}).outcome == "undecided"
    assert claim("", "1", {"a": reversed_, "b": noisy}).outcome == "failed"
    assert claim("", "1", less(base[:1], base[1:2])).reason == "too few runs"
    assert claim("", None, clear).claimed_by == "ours"


def test_a_cause_is_given_only_if_its_control_holds():
    base = np.array([1.0, 5, 9, 13])
    holds, fails = less(base, base + 1), less(base + 1, base)
    guess, shown = Control("a guess", fails), Control("the cause", holds)
    assert claim("", "1", fails, guess, shown).reason.startswith(
        "the cause (7 against 8); not shown"
    )
    assert claim("", "1", fails, guess).reason.startswith(UNEXPLAINED)
    assert claim("", "1", holds, shown).reason == ""


def test_one_lost_run_does_not_decide_a_ratio():
    usual = np.linspace(1, 2, 100)
    lost_once = np.append(usual[:-1], 1e5)
    assert less(lost_once, 2 * usual).outcome == "undecided"
    assert less_by_ratio(lost_once, 2 * usual).outcome == "held"


def test_operations_follow_equations_30_to_32():
    # Six members and Nd = 4: 15 pairs, then 4 and 3 additions, and 4 x 10 + 4 scores.
    assert measures.ans_operations(np.array(6.0), 4, np.array(10.0)) == 66
    assert measures.rsns_operations(np.array(5.0), np.array(10.0)) == 55
