"""The kernels against the reference on awkward inputs, and against each other across runtimes."""

import ast
import cProfile
import pstats
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from motetrack_hil import build, firmware, lowering
from motetrack_hil.boards import load_board
from small_int import Small, SmallWords
from support import needs_micropython, run_micropython

kalman, utility, layout = (firmware.module(name) for name in ("kalman", "utility", "layout"))
LIMIT = 1 << 26
END = layout.SEATS + 2 * layout.ROW
DIAGONAL = (layout.L00, layout.L11, layout.L22, layout.L33)


def words(limit, least=None):
    least = 1 - limit if least is None else least
    magnitude = st.integers(0, limit.bit_length()).flatmap(
        lambda s: st.integers(least >> s, limit - 1 >> s)
    )
    return (magnitude | st.sampled_from([least, limit - 1])).map(lambda word: max(word, least))


states = st.tuples(*(words(LIMIT, 1 if slot in DIAGONAL else None) for slot in range(14)))
cards = st.tuples(st.just(1), *[words(LIMIT)] * 3, *[words(1 << 25, 1)] * 3)
readings = st.tuples(words(1 << 25), words(LIMIT), words(1 << 25))


def table_of(rows):
    table = SmallWords([0] * END)
    for row, (card, values) in zip(range(layout.OWN, END, layout.ROW), rows, strict=True):
        table[row : row + len(card)] = card
        table[row + layout.READINGS : row + layout.READINGS + 3] = values
    return table


def covariance_of(state):
    root = np.zeros((4, 4))
    root[np.tril_indices(4)] = list(state)[4:]
    return root @ root.T


@given(states, words(1 << 28, 0), words(LIMIT, 0))
def test_predict_is_right_or_reports_out_of_range(state, step, kick):
    prediction = SmallWords([0] * 14)
    status = kalman.predict(
        SmallWords(state), prediction, SmallWords([0] * 24), Small(step), Small(kick)
    )

    dt = step / 2**28
    advance = np.eye(4) + dt * np.eye(4, k=2)
    push = kick * np.vstack([dt / 2 * np.eye(2), np.eye(2)])
    mean = advance @ state[:4]
    covariance = advance @ covariance_of(state) @ advance.T + push @ push.T
    sigmas = np.sqrt(np.diag(covariance))
    if status:
        assert max(*np.abs(mean), *sigmas) >= LIMIT - 8
    else:
        assert kalman.is_sound(prediction, 0)
        assert np.abs(np.array(prediction)[:4] - mean).max() <= 1
        allowed = 4 * (sigmas[:, None] + sigmas) + 1e-6 * np.outer(sigmas, sigmas) + 8
        assert (np.abs(covariance_of(prediction) - covariance) <= allowed).all()


@given(
    states, st.tuples(*[st.tuples(cards, readings)] * 3), st.sampled_from([1024, kalman.NO_GATE])
)
def test_any_well_formed_input_keeps_every_intermediate_small(state, rows, gate):
    prediction, estimate, table = SmallWords(state), SmallWords([0] * 14), table_of(rows)
    scores = SmallWords([0] * 6)
    utility.information(prediction, table, layout.PRIOR, END, Small(1))
    utility.added_values(table, 2, utility.THEMSELVES, scores, 0)
    utility.added_values(table, 2, layout.OWN, scores, 3)
    assert min(scores) >= 0
    assert (
        0
        < utility.worthwhile_distance(scores[0], table[layout.OWN + layout.SIGMAS], LIMIT)
        <= LIMIT
    )
    if kalman.fuse(estimate, prediction, table, layout.SEATS, END, Small(1), gate) == 0:
        assert kalman.is_sound(estimate, 0)
        before, after = (np.sqrt(np.diag(covariance_of(s))) for s in (prediction, estimate))
        assert (after <= before * (1 + 1e-6) + 12).all()


@pytest.mark.parametrize("sigma_deg", [0.05, 1, 5, 30])
@pytest.mark.parametrize("exponent", [32, 41, 50])
def test_worthwhile_distance_is_the_papers_bound(sigma_deg, exponent):
    sigma = round(np.radians(sigma_deg) * 2**20)
    bound = 2**20 / (sigma * np.sqrt(1.25 * 2.0 ** (exponent - 80)))
    got = utility.worthwhile_distance((exponent << 16) + 0x4000, sigma, LIMIT)
    assert got == pytest.approx(min(bound, LIMIT), rel=1e-3)


SELF_TEST = """
import micropython
from mote.selftest import SelfTest
test = SelfTest()
checksum = 0
micropython.heap_lock()
checksum = test.run(3000)
micropython.heap_unlock()
print(checksum)
"""


@needs_micropython
def test_every_runtime_gets_the_same_bits_with_the_heap_locked():
    plain = firmware.module("selftest").SelfTest().run(3000)
    assert int(run_micropython("micropython", SELF_TEST)) == plain
    assert int(run_micropython("micropython32", SELF_TEST)) == plain


OPTIONAL_TEST = """
from mote import %(name)s
from mote.optional_test import OptionalTest
print(OptionalTest().run_on(%(name)r, %(name)s, 2000))
"""


@needs_micropython
@pytest.mark.parametrize("name", build.OPTIONAL_MODULES)
def test_the_optional_kernels_get_the_same_bits_too(name):
    plain = (
        firmware.module("optional_test").OptionalTest().run_on(name, firmware.module(name), 2000)
    )
    for runtime in ("micropython", "micropython32"):
        assert int(run_micropython(runtime, OPTIONAL_TEST % {"name": name})) == plain


def test_every_kernel_is_built_as_viper_and_is_called_by_the_self_test():
    kernels = {
        (module, function.name)
        for module, source in firmware.sources().items()
        for function in ast.parse(source).body
        if "viper" in map(ast.unparse, getattr(function, "decorator_list", []))
    }
    files = build.build(load_board("generic"), "armv7m")
    assert {f"mote/{module}_viper.mpy" for module, _ in kernels} <= set(files)
    with cProfile.Profile() as profile:
        build.build(load_board("generic"), "armv7m")  # it works out the checksums
    called = {(Path(path).stem, name) for path, _, name in pstats.Stats(profile).stats}
    assert kernels - called == set()


@pytest.mark.parametrize("target", [lowering.Target.VIPER32, lowering.Target.VIPER64])
def test_built_kernels_avoid_what_viper_gets_wrong(target):
    built = lowering.lower(firmware.sources(), target)
    kernels = [
        function
        for source in built.values()
        for function in ast.parse(source).body
        if "micropython.viper" in map(ast.unparse, getattr(function, "decorator_list", []))
    ]
    assert {"predict", "fuse", "information", "added_values", "pack", "unpack"} <= {
        k.name for k in kernels
    }
    names = [kernel.name for kernel in kernels]
    allowed = {"range", "int", "ptr8", "ptr16", "ptr32", *names, *(f"_{n}_object" for n in names)}
    for node in (node for kernel in kernels for node in ast.walk(kernel)):
        if isinstance(node, ast.UnaryOp):
            is_branch = isinstance(node.op, ast.Not)  # which only an `if` or a `while` has
            assert is_branch or isinstance(node.operand, ast.Constant), ast.unparse(node)
        if isinstance(node, ast.Constant):
            assert abs(node.value) < 1 << 30
        if isinstance(node, ast.Call):
            assert ast.unparse(node.func) in allowed


def test_the_firmware_has_no_floats():
    for name, source in firmware.sources().items():
        for node in ast.walk(ast.parse(source)):
            assert not isinstance(node, ast.Div), name
            assert not (isinstance(node, ast.Constant) and isinstance(node.value, float)), name
