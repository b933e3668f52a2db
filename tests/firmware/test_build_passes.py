"""The build's passes on small inputs: what they make must run as the source does."""

import itertools
import re
import subprocess
from pathlib import Path

import pytest
from small_packages import built_alike, package

from motetrack_hil import build, firmware, lowering, runtimes
from motetrack_hil.errors import LoweringError
from support import needs_micropython

FIXED = """
from array import array
results = array("i", (0, 0))
@inline
def magnitude(value: int) -> int:
    if value < 0:
        value = -value
    return value
@inline
def ratio(top: int, bottom: int) -> int:
    return top // bottom
@inline
def bump(words: ptr32) -> int:
    words[0] += 1
    return words[0]
@inline
def clear(words: ptr32) -> None:
    words[0] = 0
@inline
def doubled(value: int) -> int:
    return double(value)
@viper
def halves(value: int) -> tuple[int, int, int]:
    return value >> 1, value & 1, -value
@viper
def double(value: int) -> int:
    return 2 * value
"""
BODIES = [
    "for row in range(a, 9, 3):\n  words[row] += words[row + 1] - b\n  words[row + 2] = row",
    "for at in range(8):\n  if at == a:\n    continue\n  if at != b:\n    words[at] = -at",
    "for at in range(b):\n  b -= 1\n  words[at] = b",
    "for at in range(3):\n  at += a\n  words[at] = 7",
    "a = a if a > b else b if b else 5\nwords[0] = a - (b - a) + (3 - a * b)",
    "words[0] = 1 if 0 <= a < b <= 2 else 2\nwords[1] = 1 if a < b - a else 0",
    "words[a] = magnitude(b - 2) - magnitude(a - 1) * magnitude(-3)",
    "high, _, low = halves(a - b)\nwords[high + 2] = double(low) + double(double(b))",
    "row = a\nwords[row] = 1\nwords[row + 1] = 2\nwords[row + 2] = 3\nwords[row + b] = 4\n"
    "row += 1\nwords[row] += 5\nwords[row + 1] -= words[row] + words[row + 3]",
    "for at in range(4):\n  if at == a:\n    continue\n    b = 0\n  words[at] = b",
    "for at in range(5, a, -2):\n  words[at] = b",
    "for at in range(3):\n  words[at] = 0\nif a:\n  at = 4\nelse:\n  at = 5\nwords[at] = b",
    "words[a] = 2**10 + b",
    "a = a if b else a\nwords[a] = 9",
    "if b == 0:\n  clear(words)\nelif ratio(a, b) > 1:\n  words[1] = ratio(7, b)",
    "words[1] = magnitude(a - 2) if b and magnitude(b - 2) else doubled(a)",
    "if bump(words) > a - 7:\n  words[1] = bump(words) * 10 + bump(words)",
    "rest, odd, _ = halves(a)\nwords[rest] = odd",
]
CALLS = """
from array import array
for a in range(4):
    for b in range(4):
        words = array("i", range(-6, 6))
        kernel(words, a, b)
        print(list(words))
"""


def kernel_of(body):
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    return f"@viper\ndef kernel(words: ptr32, a: int, b: int) -> None:\n{lines}"


def lowered(body, target=lowering.Target.VIPER32):
    source = (
        "from .fixed import bump, clear, double, doubled, halves, magnitude, ratio\n"
        + kernel_of(body)
    )
    return lowering.lower({"fixed": FIXED, "own": source}, target)


@needs_micropython
@pytest.mark.parametrize(("body", "is_viper"), [*itertools.product(BODIES, [True, False])])
def test_a_lowered_kernel_does_what_its_source_does(tmp_path, capsys, body, is_viper):
    marks = {"viper": lambda f: f, "inline": lambda f: f, "ptr32": None}
    exec(FIXED + kernel_of(body) + CALLS, marks)
    modules = lowered(body, runtimes.unix_target() if is_viper else lowering.Target.BYTECODE)
    files = {f"mote/{name}.py": source.encode() for name, source in modules.items()}
    firmware.write_files(files | {"mote/__init__.py": b""}, tmp_path)
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\nfrom mote.own import kernel{CALLS}"
    done = subprocess.run(
        [*runtimes.unix_micropython(), "-c", code], capture_output=True, text=True
    )
    assert done.stdout + done.stderr == capsys.readouterr().out


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("for at in range(a):\n  pass\nwords[0] = at", "reads at after its loop"),
        ("words[0] = abs(a)", "cannot call abs"),
        ("kernel(words, a, b)", "cannot call kernel"),
        ("words[0] = halves(a)[0]", "unpack what halves returns"),
        ("words[0] = ~a", "cannot be trusted"),
        ("for at in range(a):\n  pass\nat += 1", "reads at after its loop"),
        ("for at in range(a):\n  pass\nif b:\n  at = 0\nb = at", "reads at after its loop"),
        ("at = 0\nwhile at < 3:\n  for at in range(5):\n    pass", "reads at after its loop"),
        (
            "at = 0\nwhile a:\n  a -= at\n  for at in range(5):\n    pass\n"
            "  if b:\n    continue\n  at = 1",
            "reads at after its loop",
        ),
        ("for at in range(a):\n  pass\nelse:\n  b = 1", "a loop's `else`"),
        ("while a:\n  a -= 1\nelse:\n  b = 1", "a loop's `else`"),
        ("for word in words:\n  pass", "not one name over a range"),
        ("while magnitude(a):\n  a -= 1", "in a loop's head"),
        ("a = ratio(a, b) if b else 0", "ratio would run even where it is skipped"),
        ("if b and ratio(a, b):\n  pass", "ratio would run even where it is skipped"),
        ("if 0 < b < ratio(a, b):\n  pass", "ratio would run even where it is skipped"),
        ("if a > 11 or magnitude(words[a]):\n  pass", "magnitude would run even"),
        ("if a or bump(words):\n  pass", "bump would run even"),
        ("a = words[0] + bump(words)", "bump writes to an array"),
        ("words[0] += bump(words)", "bump writes to an array"),
        ("a = clear(words)", "clear returns nothing"),
        ("words[magnitude(a)] = 1", "magnitude cannot be expanded here"),
        ("a = ratio(a)", "ratio takes 2 arguments"),
        ("a = magnitude(value=b)", "an argument by name"),
        ("magnitude = 1\na = magnitude(b)", "cannot call magnitude"),
        ("double = 1\na = doubled(b)", "needs the name double"),
        ("_t0 = 1", "needs the name _t0"),
        ("results = 1", "needs the name results"),
        ("a = limit", "cannot read the global limit"),
        ("other = words\nother[0] = 1", "only a pointer may be indexed"),
        ("a = words[-1]", "a negative index"),
        ("high, low = halves(a)", "unpack what halves returns"),
        ("high, low = double(a)", "only another kernel's tuple"),
        ("a = b = 0", "a chain of assignments"),
        *(
            (body, "a kernel cannot hold `")
            for body in (
                *("a, b = b, a", "a = a / b", "a **= 2", "a = 1.5", "a = words[0:2]", "del a"),
                *("a = b.real", "a = [b]", "if a is b:\n  pass", "if (a := b):\n  pass"),
                *("assert a", "global limit", "try:\n  pass\nfinally:\n  pass"),
            )
        ),
    ],
)
def test_what_cannot_be_translated_is_refused(body, complaint):
    with pytest.raises(LoweringError, match=rf"^own.py, line \d+: .*{complaint}"):
        lowered(body)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("@viper\ndef f(a: int = 1) -> None: pass", "only plain parameters"),
        ("@viper\ndef f(*, a: int) -> None: pass", "only plain parameters"),
        ("@viper\ndef f(a) -> None: pass", "a must be an int or a pointer"),
        ("@viper\ndef f(a: int) -> str: pass", "cannot return str"),
        ("@inline\ndef magnitude(a: int) -> int: return a", "needs magnitude to itself"),
        ("@viper\ndef f() -> tuple[int, int, int, int]: return 1, 2, 3, 4", "does not fit"),
        (
            "@viper\ndef f(a: int) -> tuple[int, int]:\n  if a: return 1, 2\n  return 3, 4",
            "must end in its only return",
        ),
        (
            "@inline\ndef g(a: int) -> int: return g(a)\n@viper\ndef f() -> int: return g(1)",
            "inside itself",
        ),
        (
            "from .fixed import doubled\ndouble = 2\n@viper\ndef f() -> int: return doubled(1)",
            "needs fixed.py's double",
        ),
        (
            "from .fixed import ratio as double\n@viper\ndef f() -> int: return double(1, 2)",
            "cannot call double",
        ),
        ("from .fixed import double\ndouble(value=1)", "no argument by name"),
        ("from .fixed import halves\nmap(halves, ())", "unpack what halves returns"),
        ("from .fixed import halves\nresults = 0\na, b, c = halves(1)", "fixed.py's results"),
        ("from .fixed import halves\ndef f(results): a, b, c = halves(1)", "the name results"),
    ],
)
def test_a_kernel_that_is_declared_or_called_wrongly_is_refused(source, complaint):
    with pytest.raises(LoweringError, match=rf"^own.py, line \d+: .*{complaint}"):
        lowering.lower({"fixed": FIXED, "own": source}, lowering.Target.VIPER32)


@pytest.mark.parametrize(
    "own",
    [
        "from . import fixed\na, b, c = fixed.halves(7)\nprint(a, b, c)",
        "from .fixed import halves as split\na, _, c = split(7)\nprint(a, _, c)",
        "def use(halves):\n  a, results = halves(7, 2)\n  print(a, results)\nuse(divmod)",
    ],
)
def test_a_kernels_tuple_is_unpacked_by_what_the_name_means(own):
    built_alike(package(fixed="from .native import inline, ptr32, viper" + FIXED, own=own))


def test_a_crash_in_a_function_with_a_shortened_name_is_read_back_in_full():
    short = build.short_names()
    for module, function in (
        ("watcher", "_look"),
        ("loop", "_read_serial"),
        ("rows_viper", "tally"),
    ):
        crash = f'  File "mote/{module}.mpy", line 1, in {short[function]}'
        status = {"crash": crash, "build": {"source": build.source_id()}}
        told = re.fullmatch(
            r'  File "(.*)", in (\w+), which begins on line (\d+)', build.readable_crash(status)
        )
        assert Path(told[1]).stem == module.removesuffix("_viper")
        assert told[2] == function != short[function]
        assert f"def {function}(" in Path(told[1]).read_text().splitlines()[int(told[3]) - 1]
    assert build.readable_crash(status | {"build": {"source": "another"}}) == status["crash"]
