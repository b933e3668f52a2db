"""A package with shortened names prints what it did with the full ones, or is refused."""

import re
import sys
from pathlib import Path

import pytest
from small_packages import package, printed, shrunk

from motetrack_hil import build, shrinking
from motetrack_hil.errors import LoweringError

OTHER = """
shared_total = 5
def add_up(first, second=10): return first + second + shared_total
class Base:
    def __init__(self): self.base_count = 1
"""
PARAMETERS = [
    "from .other import add_up\nprint(add_up(1, second=2), add_up(second=3, first=4))",
    "def work(a, /, b=2, *more, span=3, **rest): print(a, b, more, span, rest)\n"
    "work(1, 2, 3, span=4, extra=5)\nwork(*[6])",
    "def outer(a, b):\n  def inner(c, d=a): return a, b, c, d\n  return inner(3)\n"
    "print(outer(1, 2))",
    "def outer(a):\n  def inner():\n    a = 5\n    return a\n  return inner(), a\nprint(outer(1))",
    "def outer(a):\n  def bump():\n    nonlocal a\n    a += 1\n  bump()\n  return a\n"
    "print(outer(1))",
    "def work(a, b): return (lambda a, c=a: (a, b, c))(7)\nprint(work(1, 2))",
    "def work(a, b): return [a + b for a in a], {b: a for b in 'x'}\nprint(work([1], 2))",
    "def work(a):\n  _0 = 5\n  _a = 6\n  return a, _0, _a\nprint(work(1))",
    "def work(error):\n  try: 1 // 0\n  except Exception as error: return str(error)\n"
    "print(work(1))",
    "def work(json):\n  import json\n  return json.dumps(1)\nprint(work(1))",
    "step_size = 3\ndef work(a, step=step_size): return a + step + step_size\nprint(work(1))",
]
GLOBALS = [
    "call_count = 0\ndef bump():\n  global call_count\n  call_count += 1\nbump()\n"
    "print(call_count)",
    "def start():\n  global made_later\n  made_later = 2\nstart()\nprint(made_later)",
    "from .other import add_up as total_of, shared_total as start\nown_total = 1\n"
    "print(total_of(start, own_total))",
    "def work():\n  from .other import add_up\n  return add_up(1)\nprint(work())",
    "import json as add_up\nprint(add_up.dumps(1))",
    "import os.path\ndef path(): return os.path.sep\nprint(path())",
    "long_name = 1\ndef work():\n  _a = 2\n  return long_name, _a\nprint(work())",
    "long_name = 1\ndef work(long_name): return long_name\nprint(work(2), long_name)",
    "len = len\nprint(len('a'))",
    "try: 1 // 0\nexcept Exception as last_error: print(last_error)",
]
ATTRIBUTES = [
    "class Frame:\n  def from_bytes(self): return 1\n"
    "print(Frame().from_bytes(), int.from_bytes(b'a', 'big'))",
    "class Own:\n  def append(self): pass\nother = []\nother.append(1)\nprint(other)",
    "import time\ndef monotonic_ns(): return 1\nprint(monotonic_ns(), time.monotonic_ns() > 0)",
    "from fractions import Fraction\nclass Own:\n"
    "  def __init__(self): self._held = Fraction(1, 3)\n"
    "  def limit_denominator(self): return self._held.limit_denominator(2)\n"
    "print(Own().limit_denominator())",
    "import ast\nclass Own(ast.NodeVisitor):\n  def generic_visit(self, _): print('called')\n"
    "Own().visit(ast.Pass())",
    "from .other import Base as Parent\nclass Own(Parent):\n  def grow(self): self.own_count = 2\n"
    "own = Own()\nown.grow()\nprint(own.base_count, own.own_count)",
    "def make():\n  class Own:\n    own_count = 1\n    def __init__(self): self.more_count = 2\n"
    "  return Own()\nprint(make().own_count, make().more_count)",
    "from .other import Base\nclass Own:\n  def lend(_, self): self.lent_count = 2\n"
    "base = Base()\nOwn().lend(base)\nprint(base.base_count, base.lent_count)",
    "first_size = 1\nclass Own:\n  own_size = 2\n  def size(self, a=first_size): return a\n"
    "print(Own().size())",
    "class Own:\n  check_one = 1\n  wait_ms = 2\n"
    "print(getattr(Own, 'check_%s' % 'one'), getattr(Own, 'wait' + '_ms'))",
]


@pytest.mark.parametrize("own", PARAMETERS + GLOBALS + ATTRIBUTES)
def test_a_name_keeps_its_meaning(own):
    sources = package(other=OTHER, own=own)
    assert printed(shrunk(sources)) == printed(sources) != ""


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ("def work(span): pass\nwork(**settings)", "may name a shortened parameter"),
        ("Parent = dict\nclass Own(Parent): pass", "Parent is no class that the build knows"),
        ("\ndef work(step):\n  def step(): pass", "both a parameter and a function"),
    ],
)
def test_what_could_lose_its_meaning_is_refused(own, cause):
    with pytest.raises(LoweringError, match=f"^own.py, line 2: .*{cause}"):
        shrunk(package(own=own))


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


def test_a_plain_word_or_a_class_is_shortened_only_if_it_is_listed():
    source = "class Own:\n  def hear(self): return 1\n  def read(self): return 20\n"
    source += "kept_name = Own().hear() + Own().read()"
    short = shrinking.short_names({"own": source}, {"kept_name"}, own_words={"Own", "hear"})
    exec(shrinking.shrink({"own": source}, short)["own"], names := {})
    assert (names["kept_name"], set(short)) == (21, {"Own", "hear"})


def test_no_listed_word_is_a_method_of_micropythons():
    stubs = list(Path(sys.prefix).glob("stubs/*/*.pyi"))
    if not stubs:
        pytest.skip("`make lint` installs MicroPython's stubs")
    methods = {name for stub in stubs for name in re.findall(r"def (\w+)", stub.read_text())}
    assert "recvinto" in methods and not methods & build.short_names().keys() & set(
        build._OWN_WORDS.split()
    )
