"""Constants, types and imports: a lowered package prints what its source does, or is refused."""

import pytest
from small_packages import built_alike, lowered, package

from motetrack_hil import lowering
from motetrack_hil.errors import LoweringError

STEPS = """
from micropython import const
FIRST = const(0)
LISTEN: int = const(FIRST + 3)
BACK = const(-2)
NAME = const("steps")
def describe(step): return step + LISTEN
"""
MIDDLE = "from .steps import LISTEN, describe"


def with_steps(own):
    return package(steps=STEPS, middle=MIDDLE, own=own)


@pytest.mark.parametrize(
    "own",
    [
        "from .steps import BACK, LISTEN, NAME\nprint({LISTEN: BACK**2}, NAME)",
        "from .steps import LISTEN as WAIT\nLATER = WAIT + 1\nprint(WAIT, LATER)",
        "from .steps import FIRST\nLISTEN = len('a')\nLATER = LISTEN + FIRST\nprint(LATER)",
        "from . import steps as table\nLATER = table.LISTEN + 1\nprint(table.BACK, LATER)",
        "from .middle import LISTEN, describe\nprint(describe(LISTEN))",
        "from . import middle\nprint(middle.describe(middle.LISTEN))",
        "SIZE = 1\ndef area(SIZE): return SIZE\nprint(area(5), SIZE)",
        "SIZE = 1\ndef area():\n  SIZE = 7\n  return SIZE\nprint(area(), SIZE)",
        "SIZE = 1\nprint([SIZE for SIZE in range(SIZE + 1)], (lambda SIZE=SIZE: SIZE)(4))",
        "SIZE = 1\nclass Box:\n  SIZE = 2\n  def size(self): return SIZE, self.SIZE\n"
        "print(Box().size())",
        "class Own:\n  LISTEN = 9\ndef read(steps): return steps.LISTEN\nprint(read(Own))",
        "BACK = 'own'\ndef read():\n  from .steps import BACK\n  return BACK\nprint(read(), BACK)",
        "print(True + 0)",
        "TYPE_CHECKING = False\nif TYPE_CHECKING:\n  pass\nelse:\n  print('runs')",
        "TYPE_CHECKING = False\nif not TYPE_CHECKING:\n  print('runs')",
        "for _ in 'a':\n  '''Nothing.'''\ntry:\n  ...\nfinally:\n  ...\nprint('runs')",
        "loaded = __import__('steps', globals(), None, ('x',), 1)\nprint(loaded.describe(*[1]))",
    ],
)
def test_a_name_keeps_its_meaning(own):
    built_alike(with_steps(own))


def test_nothing_is_left_of_types_and_constants():
    own = """
    from .steps import LISTEN
    TYPE_CHECKING = False
    if TYPE_CHECKING:
        from typing import Protocol
        from .absent import Other
        class Service(Protocol):
            due: int
            def step(self) -> None: ...
    class Bare:
        '''Only annotations.'''
        due: "Other"
    def run(*services: "Service", step: "Other" = LISTEN) -> "Other":
        return len(services) + step
    print(run(Bare()))
    """
    built = built_alike(with_steps(own))["own"]
    assert not any(word in built for word in ("import", "Service", "Other", "due", "LISTEN"))


def test_a_folder_is_told_from_a_module_of_the_same_name():
    own = "from ..steps import middle\nfrom ..core.steps import describe\ndescribe(middle)"
    built = lowering.lower(with_steps(own), lowering.Target.BYTECODE)["own"]
    assert built.startswith("from . import middle\nfrom .steps import describe\n")


@pytest.mark.parametrize(
    ("own", "line", "cause"),
    [
        ("SIZE = 1\nSIZE += 1", 1, "set more than once"),
        ("SIZE = 1\ndef grow():\n  global SIZE\n  SIZE = 2", 1, "set more than once"),
        ("def read():\n  from .steps import BACK\n  BACK = 1", 2, "set more than once"),
        ("from . import steps\nsteps.BACK = 1", 2, "cannot be set"),
        ("SIZE = 1\nclass Box:\n  SIZE = SIZE", 3, "both a constant and a variable"),
        ("def read(module):\n  return module.LISTEN", 2, "LISTEN is folded away"),
        ("from .steps import *", 1, "hides which names"),
        ("from mote.core.steps import BACK", 1, "by relative paths"),
        ("from .absent import Thing", 1, "absent is no module"),
        ("from .native import ptr32\nprint(ptr32)", 2, "only for marks and annotations"),
        ("from .native import viper as fast\n@fast\ndef f(): pass", 2, "by its own name"),
        ("class Box:\n  @viper\n  def f(self): pass", 3, "at the top level"),
        ("@other\n@viper\ndef f(): pass", 3, "with one mark"),
    ],
)
def test_what_would_change_its_meaning_is_refused(own, line, cause):
    with pytest.raises(LoweringError, match=f"^own.py, line {line}: .*{cause}"):
        lowered(with_steps(own))
