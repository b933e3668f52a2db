"""The helpers that are expanded in bytecode: only where they are meant, and with what they use."""

import pytest
from small_packages import built_alike, lowered, package, printed

from motetrack_hil import firmware, lowering
from motetrack_hil.errors import LoweringError

TRACING = '''
from .native import inline
meters: "list[Meter]" = []
@inline
def note(source: "Observed", event: int) -> None:
    """Tell whoever observes."""
    if source.observer:
        source.observer(source, event)
@inline
def count(term: int, first: int, second: int) -> None:
    if meters:
        meters[0](term, first, second)
@inline
def backwards(first: int, second: int) -> int:
    return second - first
'''
METER = "from .tracing import meters\ndef start():\n    meters.append(print)"


def with_helpers(own, tracing=TRACING):
    return package(own=own, ticks=firmware.sources()["ticks"], tracing=tracing, meter=METER)


def test_helpers_are_expanded_with_the_globals_that_they_use_and_then_dropped():
    own = """
    from .meter import start
    from .ticks import later as after, since
    from .tracing import count, note
    class Source:
        observer = None
        def work(self, count):
            note(self, [count].count(count))
    source = Source()
    for _ in range(2):
        source.work(3)
        count(1, since(2, after(5, len("ab"))), 3)
        source.observer = lambda _, event: print(event)
        start()
    """
    built = built_alike(with_helpers(own))
    assert "def " not in built["tracing"] + built["ticks"]
    assert "from .tracing import meters\n" in built["own"]


def test_a_guarded_helpers_arguments_are_worked_out_only_under_its_guard():
    own = "from .tracing import count\ncount(1 // 0, 2, 3)\nprint('skipped')"
    assert printed(lowered(with_helpers(own))) == "skipped\n"


@pytest.mark.parametrize(
    "own",
    [
        "def since(a, b): return a * b\nprint(since(2, 3))",
        "class Diary:\n  def note(self, text): print(text)\nDiary().note('kept')",
        "from .ticks import since\ndef apply(since): return since(2, 3)\nprint(apply(max))",
        "from .ticks import since\nprint([since(2, 3) for since in (max, min)], since(2, 3))",
        "from .ticks import since\nsince = max\nprint(since(2, 3))",
        "from .ticks import since\nprint(since(*(2, 3)), list(map(since, [1], [2])))",
        "from . import ticks\nprint(ticks.since(2, 3))",
        "def work():\n  from .ticks import since\n  return since(2, 3)\nprint(work())",
        "from .tracing import count\nprint(count(1, 2, 3))",
    ],
)
def test_any_other_call_stays_a_call(own):
    built_alike(with_helpers(own))


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ("note(sources[0], 1)", "note uses source more than once"),
        ("note(make().source, 1)", "note uses source more than once"),
        ("def work(meters): count(1, 2, 3)", "count uses meters, which means something else"),
        ("meters = 5; count(1, 2, 3)", "count uses meters, which means something else"),
        ("backwards(read(), read())", "backwards would skip or reorder a call"),
    ],
)
def test_a_call_that_would_change_its_meaning_is_refused(own, cause):
    with pytest.raises(LoweringError, match=f"own.py, line 2: {cause}"):
        lowered(with_helpers(f"from .tracing import backwards, count, note\n{own}"))


def test_a_global_that_an_import_would_not_follow_is_refused():
    tracing = TRACING + "def stop():\n    global meters\n    meters = []"
    with pytest.raises(LoweringError, match="sets more than once"):
        lowered(with_helpers("from .tracing import count\ncount(1, 2, 3)", tracing))


def test_an_expanded_call_is_traced_to_its_callers_line():
    sources = with_helpers("from .tracing import count\n\n\ncount(1, 2, 3)")
    origins = lowering.origins(sources, lowering.Target.BYTECODE)
    assert origins["own", 2] == origins["own", 3] == ("own", 4)
