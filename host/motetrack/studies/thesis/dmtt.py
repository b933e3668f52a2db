"""The thesis's set-up for MS-DMTT (section 7.4), in floats and on the firmware, and its claims."""

import numpy as np

from ...common.arrays import Floats
from ..design import FIRMWARE, Case, Claim, Method, Study, Table
from ..verdicts import NEAR, Control, Finding, above, claim, every, less, rising, runs, shown
from .astt_runs import CONFLICTS, printed_starts

_FLOATS = {"floats": "0.1 to 0.5 s", "floats at 0.1 s": "0.1 s"}
_TRIO, _REVERSED = ("van", "car", "bike"), "equal, windows reversed"
_SNAPSHOTS_TOGETHER = {"thesis": 40, "rsns field": 30, **dict.fromkeys(_FLOATS, 40)}


def dmtt_study() -> Study:
    def on_motes(selector: str, names: tuple[str, ...]) -> tuple[Method, ...]:
        equal = {f"targets.{name}.importance": 1.0 for name in names}
        return Method("importance", FIRMWARE, selector), Method("equal", FIRMWARE, selector, equal)

    def in_floats(rule: str) -> tuple[Method, ...]:
        equal = {"weighs_importance": False}
        return (
            Method("importance", CONFLICTS, rule),
            Method("equal", CONFLICTS, rule, options=equal),
        )

    # The most important has the first window, and a thousandth changes nothing else.
    reversed_ = {f"targets.{name}.importance": 1 + n / 1000 for n, name in enumerate(_TRIO)}
    printed = {"tracker.min_period": 0.1, **printed_starts("dmtt")}
    cases = (
        Case("thesis", "dmtt", {}, on_motes("mahalanobis", ("1", "2", "3"))),
        Case(
            "rsns field",
            "trio",
            {},
            (*on_motes("rsns", _TRIO), Method(_REVERSED, FIRMWARE, "rsns", reversed_)),
        ),
        Case("floats", "dmtt", printed, in_floats("astt")),
        Case("floats at 0.1 s", "dmtt", printed, in_floats("fixed")),
    )
    return Study("dmtt", cases, 20, 6, _judge)


def _judge(table: Table) -> list[Claim]:
    def by_target(case: str, method: str, ending: str) -> list[Floats]:
        """While the targets compete, in the scenario's order of importance."""
        samples, until = table[case, method], _SNAPSHOTS_TOGETHER[case]
        together = {
            name: values.reshape(len(values), -1)[:, :until] for name, values in samples.items()
        }
        return [
            runs(together, name)
            for name in samples
            if name.startswith("target_") and name.endswith(ending)
        ]

    def tracked(case: str) -> Finding:
        return every(
            [
                above(100 * share, 95, "%")
                for share in by_target(case, "importance", "tracked_share")
            ]
        )

    def alike(case: str) -> Finding:
        traces = by_target(case, "equal", "trace")
        found = less(np.max(traces, axis=0), np.min(traces, axis=0), by=-NEAR)
        return found._replace(figures=", ".join(map(shown, traces)))

    def ordered(case: str, ending: str, unit: str = "") -> Finding:
        return rising(by_target(case, "importance", ending), unit)

    def first_served(case: str) -> Control:
        bike, _, van = by_target(case, _REVERSED, "trace")
        return Control(
            "the track with the first window has first pick of the motes: with the windows "
            "reversed, so is the order of the traces",
            less(bike, van),
        )

    claims = [
        claim(
            "All three are tracked", "all", {name: tracked(case) for case, name in _FLOATS.items()}
        ),
        claim(
            "Side by side, the trace rises as importance falls",
            "rises",
            {name: ordered(case, "trace") for case, name in _FLOATS.items()},
        ),
        claim(
            "With equal importance the traces are within 25%",
            "similar",
            {name: alike(case) for case, name in _FLOATS.items()},
        ),
        claim(
            "The true error rises as importance falls, in floats",
            None,
            ordered("floats", "error_m", " m"),
        ),
    ]
    for case in ("thesis", "rsns field"):
        if (case, "importance") in table:
            controls = [first_served(case)] if (case, _REVERSED) in table else []
            claims += [
                claim(f"The firmware tracks all three ({case})", None, tracked(case)),
                claim(
                    f"The firmware's trace rises as importance falls ({case})",
                    None,
                    ordered(case, "trace"),
                ),
                claim(
                    f"With equal importance the firmware's traces are within 25% ({case})",
                    None,
                    alike(case),
                    *controls,
                ),
            ]
    return claims
