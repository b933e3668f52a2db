"""The T-FoT paper's set-up (Figs. 4 to 6, Tables 1 and 2), and its claims."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ...common.arrays import Floats
from ..design import Case, Claim, Method, Study, Table
from ..verdicts import NEAR, Control, Finding, below, claim, every, less, less_by_ratio, runs

_SELECTORS = ("random", "crlb", "random-adaptive", "crlb-adaptive")
_PERIODS = {"100 nodes": 1.0, "period 0.3 s": 0.3, "period 0.1 s": 0.1}
_TRACKERS = ("T-FoT", "IMM-EKF")
_CALM = "calm IMM-EKF"
_LONGER = "T-FoT over 20 fixes, crlb"
_IDEAL = "0.3 s, no reversal, 20 fixes"
_THRESHOLD_M2 = 5.0


def tfot_study() -> Study:
    """Neither IMM knows the accelerations: their models allow 10 and 100 m/s^2, or 1 and 10."""

    def methods(selectors: tuple[str, ...]) -> tuple[Method, ...]:
        trackers = {"T-FoT": "tfot", "IMM-EKF": "imm"}
        calm = {"tracker.accel_sigma": 1.0}
        return (
            *(
                Method(f"{label}, {s}", name, s)
                for label, name in trackers.items()
                for s in selectors
            ),
            *(Method(f"{_CALM}, {s}", "imm", s, calm) for s in selectors),
        )

    resolving = Method("T-FoT, crlb-resolving", "tfot", "crlb-resolving")
    longer = Method(_LONGER, "tfot", "crlb", options={"window": 20})
    smoothed, *imms = methods(("crlb-adaptive",))
    fixes = tuple(Method(f"least squares, {s}", "ls", s) for s in _SELECTORS)
    steady = {"target.accelerations": [[0.0, 0.0, 10.0]], "duration": 19.0}  # to the field's edge
    cases = (
        Case(
            "100 nodes",
            "tfot",
            {},
            (*methods(_SELECTORS), *fixes, resolving),
            measures=("computing",),
        ),
        Case("period 0.3 s", "tfot", {"period": 0.3}, methods(_SELECTORS)),
        Case("period 0.1 s", "tfot", {"period": 0.1}, (*methods(("crlb",)), longer)),
        Case("no reversal", "tfot", steady, methods(("crlb", "crlb-adaptive"))),
        Case(
            _IDEAL,
            "tfot",
            steady | {"period": 0.3},
            (replace(smoothed, options={"window": 20}), *imms),
        ),
    )
    return Study("tfot", cases, 100, 0, _judge)


def _judge(table: Table) -> list[Claim]:
    """Errors are compared by ratio: a run or two in a hundred lose the target by kilometres."""

    def error(method: str, case: str = "100 nodes") -> Floats:
        return runs(table[case, method])

    def at_periods(find: Callable[[str], Finding]) -> dict[str, Finding]:
        return {f"{_PERIODS[case]:g} s": find(case) for case in list(_PERIODS)[:2]}

    def beats(one: str, other: str) -> dict[str, Finding]:
        return at_periods(lambda case: less_by_ratio(error(one, case), error(other, case), " m"))

    def computing(selector: str) -> Floats:
        return runs(table["100 nodes", f"T-FoT, {selector}"], "computing_ms")

    def squared(case: str) -> Floats:
        return np.mean(table[case, "T-FoT, crlb-adaptive"]["error"] ** 2, axis=1)

    def against_imm(selector: str, cases: Iterable[str], by: float = 0.0) -> dict[str, Finding]:
        return {
            f"{_PERIODS.get(case, 1):g} s, {imm}": less_by_ratio(
                error(f"T-FoT, {selector}", case), error(f"{imm}, {selector}", case), " m", by
            )
            for case in cases
            for imm in ("IMM-EKF", _CALM)
        }

    def lag(selector: str) -> Control:
        return Control(
            "at 1 s ten fixes lag the reversal, and without one it holds",
            every(list(against_imm(selector, ["no reversal"]).values())),
        )

    def alike(case: str) -> Finding:
        own, imm = (error(f"{name}, random", case) for name in _TRACKERS)
        both = less_by_ratio(own, imm, " m", -NEAR), less_by_ratio(imm, own, " m", -NEAR)
        return every(both, both[0].figures)

    brief = Control(
        "at 0.1 s ten fixes span too little time, and with twenty it holds",
        less_by_ratio(error(_LONGER, "period 0.1 s"), error("IMM-EKF, crlb", "period 0.1 s"), " m"),
    )
    return [
        *(
            claim(
                f"CRLB beats random selection, for {t}",
                "better",
                beats(f"{t}, crlb", f"{t}, random"),
            )
            for t in _TRACKERS
        ),
        *(
            claim(
                f"An adaptive count beats a fixed one, for {t}, by {s}",
                "better",
                beats(f"{t}, {s}-adaptive", f"{t}, {s}"),
            )
            for t in _TRACKERS
            for s in ("crlb", "random")
        ),
        claim(
            "T-FoT beats IMM-EKF",
            "better",
            against_imm("crlb", _PERIODS),
            lag("crlb"),
            brief,
        ),
        claim(
            "T-FoT beats IMM-EKF with an adaptive count",
            "better",
            against_imm("crlb-adaptive", list(_PERIODS)[:2]),
            lag("crlb-adaptive"),
            Control(
                "at 0.3 s the reversal leaves no room for a window long enough to smooth: without "
                "one, and with twenty fixes, it holds",
                every(list(against_imm("crlb-adaptive", [_IDEAL]).values())),
            ),
        ),
        claim("With random nodes the two are within 25%", "similar", at_periods(alike)),
        claim(
            "T-FoT's mean square error is below the adaptive threshold",
            "under 5 m^2",
            at_periods(lambda case: below(squared(case), _THRESHOLD_M2, " m^2")),
        ),
        claim(
            "CRLB selection computes longer than random",
            "longer",
            less(computing("random"), computing("crlb"), " ms"),
        ),
        claim(
            "An adaptive count computes under twice as long as a fixed one",
            "not much longer",
            {
                name: less(computing(selector), computing("crlb"), " ms", -1)
                for name, selector in (
                    ("nodes are added", "crlb-adaptive"),
                    ("each size is solved afresh", "crlb-resolving"),
                )
            },
        ),
    ]
