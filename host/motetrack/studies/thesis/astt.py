"""The thesis's set-ups for MS-ASTT (section 7.3), and its claims."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from ...common.arrays import Floats
from ..design import FIRMWARE, Case, Claim, Method, Study, Table
from ..verdicts import (
    Control,
    Finding,
    above,
    below,
    between,
    claim,
    every,
    falling,
    less,
    near,
    rising,
    runs,
)
from . import elections
from .astt_runs import PERIOD_RULES

_RULES = {"adaptive period": "astt", "fixed 0.1 s": "fixed", "Lin": "lin", "Xiao": "xiao"}
_LINS = {"3 nodes": "Lin", "2 nodes": "Lin, 2 nodes", "1 node": "Lin, 1 node"}
_LONGEST_PERIODS = (0.1, 0.3, 0.5)
_SPEEDS = (10, 40)
_SIZES = (1, 2, 3, 4, 5)
_ITERATED = "group size, iterated"
_BOUNCING = {"target.start": [10.0, 10.0], "target.waypoints": [[300.0, 300.0]], "duration": 600.0}


def astt_study() -> Study:
    periods = (
        *(Method(label, PERIOD_RULES, rule) for label, rule in _RULES.items()),
        *(
            Method(_LINS[n], PERIOD_RULES, "lin", options={"size": int(n[0])})
            for n in list(_LINS)[1:]
        ),
        Method("iterated", PERIOD_RULES, "astt", options={"passes": 10}),
        Method("speed not capped", PERIOD_RULES, "astt", options={"caps_speed": False}),
        Method("adaptive group", PERIOD_RULES, "grown"),
        Method("firmware", FIRMWARE, "mahalanobis"),
    )
    bouncing = (Method("MS-ASTT", PERIOD_RULES, "astt", options={"bounces": True}),)
    sizes = tuple(
        Method(f"group of {n}", PERIOD_RULES, "astt", options={"bounces": True, "size": n})
        for n in _SIZES
    )
    cases = (
        Case("period", "astt", {"tracker.start": [0.0, 100.0, 5.0, 5.0]}, periods),
        Case(
            elections.CASE, "astt", _BOUNCING | {"duration": 36_000.0}, elections.election_methods()
        ),
        Case("group size", "astt", _BOUNCING, sizes),
        Case(
            _ITERATED,
            "astt",
            _BOUNCING,
            tuple(replace(m, options={**m.options, "passes": 10}) for m in sizes[:2]),
        ),
        *(
            Case(
                f"up to {period} s, {speed} m/s",
                "astt",
                _BOUNCING
                | {"period": period, "target.speed": speed, "tracker.max_speed": 1.5 * speed},
                bouncing,
            )
            for period, speed in (*product(_LONGEST_PERIODS, _SPEEDS), (0.5, 20))
        ),
    )
    return Study(
        "astt",
        cases,
        20,
        2,
        lambda table: [
            c for judge in (_periods, elections.judge_elections, _sweeps) for c in judge(table)
        ],
    )


def _periods(table: Table) -> list[Claim]:
    def of(label: str, metric: str = "paper_energy_j") -> Floats:
        return runs(table["period", label], metric)

    own = "adaptive period"

    def recovers_less(label: str) -> Finding:
        units = {"recoveries": "", "recovery_s": " s"}
        return every([less(of(label, m), of(own, m), unit) for m, unit in units.items()])

    restarts = {"speed capped at a recovery": own, "not capped": "speed not capped"}
    linearising = Control(
        "a single linearisation makes the EKF diverge after a turn: it holds with ten passes",
        below(of("iterated", "recoveries"), 2),
    )
    return [
        claim("The mean period, within 25%", "0.48 s", near(of(own, "mean_period_s"), 0.48, " s")),
        claim(
            "The adaptive period saves most of the energy",
            "79%",
            less(of(own), of("fixed 0.1 s"), " J", 0.7),
        ),
        claim("Energy, adaptive period, within 25%", "0.68 J", near(of(own), 0.68, " J")),
        claim("Energy, fixed 0.1 s, within 25%", "3.2 J", near(of("fixed 0.1 s"), 3.2, " J")),
        claim(
            "Energy, Lin, within 25%",
            "1.1 J",
            {size: near(of(label), 1.1, " J") for size, label in _LINS.items()},
            Control(
                "the energy follows the size of Lin's group, which the thesis does not give: one "
                "node takes more than is published, and two take less",
                every(
                    [above(of(_LINS["1 node"]), 1.1, " J"), below(of(_LINS["2 nodes"]), 1.1, " J")]
                ),
            ),
        ),
        claim("Energy, Xiao, within 25%", "2.4 J", near(of("Xiao"), 2.4, " J")),
        claim(
            "The trace is least at a fixed 0.1 s, then Lin's, then MS-ASTT's",
            "in that order",
            rising([of(label, "trace") for label in ("fixed 0.1 s", "Lin", own)]),
        ),
        claim(
            "Xiao's trace is within 18, and Lin's predicted one within 5",
            "within",
            every(
                [
                    below(of("Xiao", "trace"), 18),
                    below(of("Lin", "predicted_trace_m2"), 5.05, " m^2"),
                ]
            ),
        ),
        claim("A fixed 0.1 s needs no recovery", "0", below(of("fixed 0.1 s", "recoveries"), 0.05)),
        claim(
            "MS-ASTT needs under two",
            "1.25",
            {name: below(of(label, "recoveries"), 2) for name, label in restarts.items()},
            linearising,
        ),
        claim(
            "Xiao's rule recovers less than MS-ASTT, in count and in time",
            "0.1 against 1.25; 0.007 s against 0.095",
            recovers_less("Xiao"),
        ),
        claim(
            "Lin's rule recovers less than MS-ASTT, in count and in time",
            "1.10 against 1.25; 0.080 s against 0.095",
            {size: recovers_less(label) for size, label in _LINS.items()},
        ),
        claim(
            "The adaptive group is most often of five, within 25%",
            "5",
            near(of("adaptive group", "commonest_group"), 5),
        ),
        claim(
            "Its trace is mostly within the threshold",
            "mostly",
            above(100 * of("adaptive group", "within_threshold_share"), 50, "%"),
        ),
    ]


def _sweeps(table: Table) -> list[Claim]:
    def at(period: float, speed: int, metric: str = "recoveries") -> Floats:
        return runs(table[f"up to {period} s, {speed} m/s", "MS-ASTT"], metric)

    def by_size(metric: str, sizes: Iterable[int] = _SIZES) -> list[Floats]:
        return [runs(table["group size", f"group of {n}"], metric) for n in sizes]

    def total(metric: str) -> Floats:
        return np.asarray(sum(at(p, s, metric) for p in _LONGEST_PERIODS for s in _SPEEDS))

    def rises(metric: str, unit: str) -> Finding:
        return every(
            [
                less(at(0.1, 40, metric), at(0.5, 40, metric), unit),
                less(at(0.5, 10, metric), at(0.5, 40, metric), unit),
            ]
        )

    with np.errstate(invalid="ignore"):
        first_level = 100 * total("first_level_recoveries") / total("recoveries")
        each_s = total("recovery_s") / total("recoveries")
    linearising = Control(
        "with two ranges a single linearisation makes the EKF diverge: it holds with ten passes",
        falling([runs(table[_ITERATED, f"group of {n}"], "recoveries") for n in (1, 2)]),
    )
    joules = by_size("paper_energy_j")
    return [
        claim(
            "Recoveries rise with the longest period, and with the speed",
            "rise",
            rises("recoveries", ""),
        ),
        claim("So does the time that they take", "rises", rises("recovery_s", " s")),
        claim(
            "The energy falls with the longest period",
            "falls",
            falling([at(p, 10, "paper_energy_j") for p in _LONGEST_PERIODS], " J"),
        ),
        claim(
            "Speed adds under 25% to the energy",
            "little",
            {
                f"{speed} m/s": less(
                    at(0.5, speed, "paper_energy_j"), at(0.5, 10, "paper_energy_j"), " J", -0.25
                )
                for speed in (20, 40)
            },
        ),
        claim(
            "Nine recoveries in ten end at the first level", "99.4%", above(first_level, 90, "%")
        ),
        claim("A recovery's time, within 25%", "0.076 s", between(each_s, 0.057, 0.095, " s")),
        *(
            claim(
                f"Recoveries and their time fall from a group of {size} to one of {size + 1}",
                published,
                every(
                    [
                        falling(by_size(m, (size, size + 1)), unit)
                        for m, unit in (("recoveries", ""), ("recovery_s", " s"))
                    ]
                ),
                *controls,
            )
            for size, published, controls in ((1, "by 0.3", [linearising]), (2, "by 8", []))
        ),
        claim(
            "Messages rise with groups of 3, 4 and 5, and so does the energy",
            "rise",
            every([rising(by_size("messages", (3, 4, 5))), rising(joules[2:], " J")]),
        ),
        claim(
            "A group of 3 takes less energy than one of 2", "less", less(joules[2], joules[1], " J")
        ),
    ]
