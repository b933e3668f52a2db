"""The build's passes on small inputs: what they make must run as the source does."""

import itertools
import re
import subprocess
from pathlib import Path

import pytest

from motetrack_hil import build, firmware, lowering, runtimes, shrinking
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
    source = "from .fixed import double, halves, magnitude\n" + kernel_of(body)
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
    ],
)
def test_what_cannot_be_translated_is_refused(body, complaint):
    with pytest.raises(LoweringError, match=complaint):
        lowered(body)


def test_names_are_shared_only_where_they_cannot_meet():
    source = """
class Base:
    first_count = 1
    def add_up(self): return self.first_count + self.second_count
class Derived(Base):
    def __init__(self): self.second_count = 20
class Other:
    def __init__(self): self.third_count = 300
    def by_text(self): return 4000
def grand_total():
    first_count = Derived()
    first_count.from_outside = 50000
    items = []
    items.append(Other().third_count + getattr(Other(), "by_text")() + first_count.from_outside)
    return first_count.add_up() + items[0]
kept_name = grand_total()
"""
    short = shrinking.short_names({"own": source}, {"kept_name"})
    exec(shrinking.shrink({"own": source}, short)["own"], names := {})
    assert names["kept_name"] == 54321
    assert len(set(short.values())) < len(short) == 6


def test_a_crash_in_a_function_with_a_shortened_name_is_read_back_in_full():
    short = build.short_names()
    for module, function in (
        ("watcher", "look"),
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
