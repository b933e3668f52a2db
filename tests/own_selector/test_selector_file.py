"""Reading a selector's file: what is refused, its parameters, its arithmetic and its twin."""

import inspect
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from selector_files import AHEAD, NEAREST, RSNS, SHORT, STEADY, edited, written

from motetrack import InputError, fixed, load
from motetrack.provision import provision
from motetrack.reference.kalman_trackers import Ekf
from motetrack.reference.own_selector import Mote, Target
from motetrack.reference.selectors import SELECTORS
from motetrack.scenario.selector_file import float_selector
from motetrack.studies.batch import World, run_float
from motetrack_hil import own_code
from support import scenario

TWIN = "\ndef twin(mote, target):\n    return 0.0\n"
HEAD = "import math\nfrom motetrack.fixed import divide, sqrt\ndef score(mote, target):\n"


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ("return mote.x * 0.5", 4, "0.5 is a float"),
        ("a = 1\n    return mote.x / 2", 5, "gives a float"),
        ("a = 4\n    a /= 2\n    return a", 5, "gives a float"),
        ("return mote.x ** 2", 4, "no powers"),
        ("return math.hypot(mote.x, 1)", 4, "those of motetrack.fixed"),
        ("return math.pi", 4, "a mote has x, y"),
        ("return round(mote.x)", 4, "has no round()"),
        ("return hypot(mote.x, 1)", 4, "import it from motetrack.fixed"),
        ("return sqrt(1, 2)", 4, "sqrt takes 1"),
        ("both = [mote.x, mote.y]\n    return both[0]", 4, "would allocate"),
        ("return mote.x, mote.y", 4, "would allocate"),
        ("return 'far'", 4, "would allocate"),
        ("return max(a for a in range(3))", 4, "max takes 2 to 8"),
        ("a, b = 1, 2\n    return a", 4, "one name at a time"),
        ("print(mote.x)\n    return 1", 4, "cannot print"),
        ("global kept\n    return 1", 4, "only assignments"),
        ("mote.x = 1\n    return 1", 4, "cannot be changed"),
        ("return score(mote, target)", 4, "uses itself"),
        ("return mote.speed", 4, "a mote has x, y, distance"),
        ("return target.x", 4, "the target has no x"),
        ("return mote.vx", 4, "a mote has no vx"),
        ("for each in mote:\n        pass\n    return 1", 4, "only group_score"),
        ("return 5000000000", 4, "beyond a mote's"),
        ("# squared\n\n    return mote.x * mote.x >> 20", 6, "beyond the ±2^30"),
        ("a = mote.distance\n    a *= a\n    return a >> 20", 5, "beyond the ±2^30"),
        ("return 200_000_000", 4, "a score is within"),
        ("return divide(1000, mote.distance)", 4, "ZeroDivisionError"),
        ("return sqrt(mote.x)", 4, "negative"),
        ("return mote.x > 0", 4, "this returns"),
        ("return mote", 4, "returns no number"),
        ("return", 4, "returns nothing"),
        ("if mote.x > 0:\n        return 1", 5, "returns nothing"),
        ("while True:\n        pass", 5, "one score has taken over"),
        ("return (", 4, "never closed"),
    ],
)
def test_a_score_that_a_mote_cannot_run_is_refused_at_its_line(tmp_path, body, line, cause):
    path = written(tmp_path, f"{HEAD}    {body}{TWIN}")
    with pytest.raises(InputError) as refusal:
        provision(scenario(tracker__selector=str(path)))
    assert str(refusal.value).startswith(f"{path}, line {line}: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has neither"),
        (NEAREST + RSNS, "has both"),
        ("\n\nx = 1\ndef score(mote, target):\n    return 1", "line 2: score has no twin"),
        ("def group_score(g, t):\n    return 1" + TWIN, "Define group_twin()"),
        ("def score(mote):\n    return 1" + TWIN, "line 1: score takes a mote, the target"),
        ("def score(m, t, k=2):\n    return 1" + TWIN, "defaults go in PARAMETERS"),
        ("def score(m, t, k):\n    return 1" + TWIN, "score takes k, so give it a default"),
        ("PARAMETERS = {'k': 'far'}" + NEAREST, "line 1: PARAMETERS gives each name a number"),
        ("PARAMETERS = dict(k=1)" + NEAREST, "line 1: write PARAMETERS with plain numbers"),
        ("ROUNDING = -1" + NEAREST, "line 1: ROUNDING"),
        ("K = 0.5\ndef score(m, t):\n    return K" + TWIN, "line 1: 0.5 is a float"),
        ("from math import sqrt\ndef score(m, t):\n    return sqrt(4)" + TWIN, "line 3: sqrt is"),
    ],
)
def test_a_file_of_the_wrong_form_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=r"mine\.py") as refusal:
        float_selector(written(tmp_path, text))
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"selector.second": 1}, "did you mean selector.seconds?"),
        ({"selector.gain": 1}, "it has seconds"),
        ({"selector.seconds": "far"}, "should be a valid number"),
        ({"selector.seconds": 1e9}, "at most"),
        ({"selector.seconds": 0.0004}, "in thousandths"),
        ({"tracker.selector": "absent.py"}, "there is no absent.py beside"),
        ({"tracker.selector": "rsnss"}, "'sac', or a .py file"),
        ({"tracker.serves": "all"}, 'set tracker.serves = "one"'),
        ({"tracker.swap_gain": 0.1}, "for the rsns selectors"),
        ({"field.width": 90_000.0}, "km wide"),
    ],
)
def test_settings_that_cannot_work_say_why(change, cause):
    with pytest.raises(InputError) as refusal:
        provision(load("rsns", overrides={"tracker.selector": str(AHEAD)} | change))
    assert cause in str(refusal.value)


def test_an_integer_parameter_stays_whole_and_a_float_becomes_thousandths(tmp_path):
    path = str(written(tmp_path, "PARAMETERS = {'count': 2, 'share': 0.25}" + NEAREST))
    assert scenario(tracker__selector=path, selector__share=3).selector.words == [2, 3000]
    with pytest.raises(InputError, match="whole number"):
        scenario(tracker__selector=path, selector__count=2.5)
    assert "selector.count has no effect on rsns" in scenario(selector__count=1).notes[0]


def test_the_file_is_found_beside_the_scenario_or_in_the_current_folder(tmp_path, monkeypatch):
    (site := tmp_path / "site").mkdir()
    toml = scenario("desk").path.read_text() + 'selector = "mine.py"\n'
    (site / "scenario.toml").write_text(toml)
    monkeypatch.chdir(tmp_path)
    here = written(tmp_path, NEAREST)
    assert here in load("site").inputs
    beside = written(site, RSNS)
    assert beside in load("site").inputs
    assert here in load("site", overrides={"tracker.selector": "mine.py"}).inputs


def test_loading_and_provisioning_run_only_the_score(tmp_path):
    path = written(tmp_path, f"open({str(tmp_path / 'ran')!r}, 'w').close()" + NEAREST)
    site = scenario(tracker__selector=str(path), board="generic")
    provision(site)
    assert not (tmp_path / "ran").exists()
    site.selector.twin()
    assert (tmp_path / "ran").exists()


def test_the_score_and_the_twin_are_shown_the_same_fields():
    assert (Mote._fields, Target._fields) == (own_code.MOTE_FIELDS, own_code.TARGET_FIELDS)
    assert sorted(own_code.HELPERS) == fixed.__all__


sizes = st.integers(0, 27).flatmap(lambda bits: st.integers(-(1 << bits), 1 << bits))


@given(sizes, sizes, sizes.filter(bool))
def test_the_helpers_give_the_nearest_thousandth(a, b, c):
    for function, arguments, exact in [
        (fixed.multiply, (a, b), a * b / 1000),
        (fixed.divide, (a, c), 1000 * a / c),
        (fixed.muldiv, (a, b, c), a * b / c),
        (fixed.hypot, (a, b), math.hypot(a, b)),
        (fixed.atan2, (a, b), 1000 * math.atan2(a, b)),
        (fixed.sqrt, (abs(a),), 1000 * math.sqrt(abs(a) / 1000)),
        (fixed.log, (abs(c),), 1000 * math.log(abs(c) / 1000)),
    ]:
        if abs(exact) > 1.001 * 2**28:
            with pytest.raises(OverflowError):
                function(*arguments)
        elif abs(exact) < 0.999 * 2**28:
            assert abs(function(*arguments) - exact) <= 0.502 + 1e-6 * abs(exact), function


def errors(selector, change=None, **parameters):
    runs = [load("rsns", seed=seed, overrides=SHORT | (change or {})) for seed in range(4)]
    world = World(runs)
    setup = world.setup(runs[0])
    return run_float(world, setup, Ekf(setup), selector(setup, **parameters))["error"]


@pytest.mark.parametrize(("text", "name"), [(NEAREST, "nearest"), (RSNS, "rsns")])
def test_a_twin_that_restates_a_built_in_selector_gives_its_study(tmp_path, text, name):
    own = float_selector(written(tmp_path, text))
    np.testing.assert_allclose(errors(own), errors(SELECTORS[name]), rtol=1e-9)


def test_a_study_passes_parameters_to_the_twin():
    own = pickle.loads(pickle.dumps(float_selector(AHEAD)))
    assert str(inspect.signature(own)) == "(setup, /, *, seconds=4.0)"
    assert list(own.parameters) == ["seconds"]
    np.testing.assert_allclose(errors(own, seconds=0), errors(SELECTORS["nearest"]), rtol=1e-9)
    assert not np.allclose(errors(own), errors(own, seconds=0))
    with pytest.raises(InputError, match="no such parameter"):
        errors(own, minutes=1)
    assert np.isfinite(errors(float_selector(STEADY), {"sensor.reach": 90.0})).all()


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("return None", "line 20: twin should return one finite number, but returned None"),
        ("return math.nan", "but returned nan"),
        ("return dx / 0", "line 24: ZeroDivisionError"),
    ],
)
def test_a_twin_that_fails_says_where(tmp_path, new, cause):
    with pytest.raises(InputError, match=cause):
        errors(float_selector(edited(tmp_path, AHEAD, "return -math.hypot(dx, dy)", new)))
