"""The PFTL and SAC paper's set-up (Figs. 8 to 12), and its claims."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ..design import Case, Claim, Method, Study, Table
from ..measures import TOLERANCES_M
from ..verdicts import Control, Finding, above, claim, every, falling, less, rising, runs

_MPH = 0.44704
_SPEEDS = ("4 mph", "10 mph", "25 mph")
_DENSITIES = (8, 12, 16, 24)  # read as the nodes in reach of a point; the scenario has 8
_NODES_PER_DENSITY = 125
_PARTICLES = (5, 10, 20, 50, 100, 200)
_CLUSTER = 4


def pftl_study() -> Study:
    locating = tuple(Method(name, name.lower(), "all") for name in ("PFTL", "MSL", "centroid"))
    clustering = tuple(
        Method(f"PFTL, {name}", "pftl", name)
        for name in ("sac", "sac-afresh", "nearest", "scm", "rho", "rho-nearest")
    )
    particles = tuple(
        Method(f"{name}, {count}", name.lower(), "all", options={"particles": count})
        for name in ("PFTL", "MSL")
        for count in _PARTICLES
    )

    def case(
        label: str, methods: tuple[Method, ...], mph: int = 10, more: dict[str, Any] | None = None
    ) -> Case:
        speed = mph * _MPH
        settings = {
            "target.speed": speed,
            "target.speed_sigma": speed / 5,
            "tracker.max_speed": 1.5 * speed,
        }
        return Case(label, "pftl", settings | (more or {}), methods, measures=("losses", "sink"))

    cases = (
        *(case(f"{mph} mph", locating + clustering, mph) for mph in (4, 10, 25)),
        *(
            case(
                f"density {d}", locating + clustering, more={"field.nodes": d * _NODES_PER_DENSITY}
            )
            for d in _DENSITIES[1:]
        ),
        *(case(f"noise {m} m", locating, more={"sensor.range_sigma": float(m)}) for m in (1, 10)),
        case("particles", particles),
    )
    return Study("pftl", cases, 100, 0, _judge)


def _judge(table: Table) -> list[Claim]:
    densities = ("10 mph", *(f"density {d}" for d in _DENSITIES[1:]))
    noises = ("noise 1 m", "10 mph", "noise 10 m")

    def each(cases: Sequence[str], method: str, metric: str = "error") -> list[Floats]:
        return [runs(table[case, method], metric) for case in cases]

    def overall(cases: Sequence[str], method: str, metric: str = "error") -> Floats:
        return np.asarray(np.mean(each(cases, method, metric), axis=0))

    def ahead(cases: Sequence[str], of_centroid: float, of_msl: float) -> Finding:
        own = overall(cases, "PFTL")
        return every(
            [
                less(own, overall(cases, "centroid"), " m", of_centroid),
                less(own, overall(cases, "MSL"), " m", of_msl),
            ]
        )

    def hand_offs(cases: Sequence[str], selector: str, lost_costs: int | None) -> Floats:
        """A run that has lost its target hands nothing off, which is no saving."""
        totals = []
        for samples in (table[case, f"PFTL, {selector}"] for case in cases):
            lost, snapshots = samples["lost_share"].sum(axis=1), samples["lost_share"].shape[1]
            if lost_costs is None:
                totals.append(samples["hand_offs"] * snapshots / np.maximum(snapshots - lost, 1))
            else:
                totals.append(samples["hand_offs"] + lost_costs * lost)
        return np.asarray(np.mean(totals, axis=0))

    def saves(cases: Sequence[str], rivals: Sequence[str], share: float) -> dict[str, Finding]:
        afresh = less(
            hand_offs(cases, "sac-afresh", None), hand_offs(cases, rivals[0], None), "", share
        )
        charges = {"a new cluster for each lost snapshot": _CLUSTER, "per snapshot tracked": None}
        return {
            f"{rival.upper()}, {name}": less(
                hand_offs(cases, "sac", cost), hand_offs(cases, rival, cost), "", share
            )
            for rival in rivals
            for name, cost in charges.items()
        } | {"SAC chosen afresh at each snapshot": afresh}

    keeping = Control(
        "SAC's saving comes from keeping a member while it is in reach, as our RHO does too: "
        "without that it hands off more than SCM",
        above(hand_offs(_SPEEDS, "sac-afresh", None) - hand_offs(_SPEEDS, "scm", None), 0, " more"),
    )
    by_count = [runs(table["particles", f"PFTL, {count}"]) for count in (5, 200)]
    rhos = ("rho", "rho-nearest")
    return [
        claim(
            "At 4 mph PFTL errs less than the centroid, and than MSL",
            "50%; 35%",
            ahead(_SPEEDS[:1], 0.5, 0.35),
        ),
        claim("Over the densities it does too", "35%; 23%", ahead(densities, 0.35, 0.23)),
        claim("PFTL's error rises with the speed", "rises", rising(each(_SPEEDS, "PFTL"), " m")),
        claim("It falls with the density", "falls", falling(each(densities, "PFTL"), " m")),
        claim("It rises with the noise", "rises", rising(each(noises, "PFTL"), " m")),
        claim("It falls from 5 particles to 200", "falls", falling(by_count, " m")),
        claim(
            "The sink's error rises with a tolerance of 5, 10, 15 and 20 m",
            "rises",
            rising(
                [overall(_SPEEDS, "PFTL", f"sink_error_at_{m}_m") for m in TOLERANCES_M[1:]], " m"
            ),
        ),
        claim(
            "SAC makes fewer hand-offs than SCM",
            "30%",
            saves(_SPEEDS, ("scm",), 0.3),
        ),
        claim("SAC makes fewer hand-offs than RHO", "20%", saves(_SPEEDS, rhos, 0.2), keeping),
        claim(
            "SCM's hand-offs rise with the density",
            "rise",
            rising(each(densities, "PFTL, scm", "hand_offs")),
        ),
        claim(
            "A tolerance saves 60% of the reports",
            "60-70% of the energy",
            {
                f"{m} m": above(
                    100 - 100 * overall(_SPEEDS, "PFTL", f"report_share_at_{m}_m"), 60, "%"
                )
                for m in (10, 5, 20)
            },
        ),
    ]
