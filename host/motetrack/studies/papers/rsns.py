"""The RSNS paper's set-up (Table III and Figs. 4 to 7), and its claims."""

import numpy as np

from ...common.arrays import Floats
from ..design import FIRMWARE, Case, Claim, Method, Outcome, Study, Table
from ..verdicts import Control, Finding, above, between, claim, every, less, near, runs

_RUNS = 1000
_NO_PRIOR = {"tracker.prior": False}
_SPEEDS = ("5 m/s", "10 m/s", "20 m/s")
_VAGUE = "a vague start"  # the paper gives none
_SIZES = (2, 3, 4, 6, 8)
_KAPPAS = ("1", "Nd")  # the ends of the range that the paper allows


def rsns_study() -> Study:
    table_iii = (
        Method("RSNS with prior", "ekf", "rsns", {}, 3.01),
        Method("RSNS without prior", "ekf", "rsns", _NO_PRIOR, 3.04),
        Method("ANS with prior", "ekf", "ans", {}, 3.64),
        Method("ANS without prior", "ekf", "ans", _NO_PRIOR, 4.16),
    )
    second_kappa = Method("ANS with prior, kappa = 2", "ekf", "ans", {"tracker.ans_kappa": 2})
    others = (
        *(Method(name, "ekf", name) for name in ("rsns-paper", "gns", "nearest", "random", "all")),
        Method("firmware RSNS", FIRMWARE, "rsns", {}, 3.01),
    )
    faster = (
        *(Method(m.label, m.tracker, m.selector, m.settings) for m in table_iii),
        second_kappa,
    )
    sizes = (
        *(Method(f"RSNS, M = {m}", "ekf", "rsns", {"tracker.active": m}) for m in _SIZES),
        *(
            Method(
                f"ANS, Nd = {nd}, kappa = {kappa}",
                "ekf",
                "ans",
                {"tracker.ans_nd": nd, "tracker.ans_kappa": nd if kappa == "Nd" else 1},
            )
            for kappa in _KAPPAS
            for nd in _SIZES
        ),
    )
    cases = (
        Case("5 m/s", "rsns", {}, (*table_iii, second_kappa, *others)),
        *(Case(f"{speed} m/s", "rsns", {"target.speed": speed}, faster) for speed in (10, 20)),
        Case(_VAGUE, "rsns", {"tracker.start_sigma": [10.0] * 4}, faster[:4], draws_start=True),
        Case("size", "rsns", {}, sizes),
    )
    return Study("rsns", cases, _RUNS, 100, _judge)


def _judge(table: Table) -> list[Claim]:
    def error(method: str, case: str = "5 m/s") -> Floats:
        return runs(table[case, method])

    def cheaper(
        metric: str, unit: str, sizes: tuple[int, ...], sign: int = 1
    ) -> dict[str, Finding]:
        """RSNS than ANS, at equal sizes; or with a sign of -1, ANS than RSNS."""

        def at(size: int, kappa: str) -> Finding:
            labels = f"RSNS, M = {size}", f"ANS, Nd = {size}, kappa = {kappa}"
            one, other = (runs(table["size", label], metric) for label in labels[::sign])
            return less(one, other, unit)

        return {f"kappa = {k}": every([at(size, k) for size in sizes]) for k in _KAPPAS}

    def as_informative(name: str, by: float) -> Control:
        bounds = [
            runs(table["5 m/s", f"{name} {own} prior"], "bound") for own in ("without", "with")
        ]
        return Control(
            "the nodes chosen without it are as informative: their bound is no worse by that much",
            less(bounds[0], bounds[1], " m", -by),
        )

    def bursts(method: str) -> Finding:
        """One that was not seen may yet come, until there are as many runs as the paper's."""
        nodes = table["5 m/s", method]["nodes"]
        unseen: Outcome = "failed" if len(nodes) >= _RUNS else "undecided"
        seen = bool(nodes.max() >= 40)
        return Finding(f"{nodes.max():.0f} nodes", seen, "held" if seen else unseen, "too few runs")

    ans = {"kappa = 1": "ANS with prior", "kappa = 2": "ANS with prior, kappa = 2"}
    starts = {"the true start": "5 m/s", _VAGUE: _VAGUE}
    claims = [
        claim(
            "RSNS's mean error is within 15%",
            "3.01 m",
            near(error("RSNS with prior"), 3.01, " m", 0.15),
        ),
        *(
            claim(
                f"RSNS is ahead of ANS at {case}",
                "ahead",
                {
                    k: less(error("RSNS with prior", case), error(m, case), " m")
                    for k, m in ans.items()
                },
            )
            for case in _SPEEDS
        ),
        *(
            claim(
                f"The prior cuts {name}'s error by {100 * by:g}%",
                published,
                {
                    start: less(
                        error(f"{name} with prior", case),
                        error(f"{name} without prior", case),
                        " m",
                        by,
                    )
                    for start, case in starts.items()
                },
                as_informative(name, by),
            )
            for name, published, by in (
                ("RSNS", "3.01 m against 3.04", 0.005),
                ("ANS", "3.64 m against 4.16", 0.06),
            )
        ),
        claim(
            "ANS uses about 2.2 nodes",
            "2.22",
            {k: between(runs(table["5 m/s", m], "nodes"), 2.0, 2.4) for k, m in ans.items()},
        ),
        claim("ANS has bursts without the prior", "50 nodes", bursts("ANS without prior")),
        claim(
            "ANS has bursts with the prior",
            "49 nodes",
            {k: bursts(method) for k, method in ans.items()},
        ),
        claim(
            "RSNS computes less than ANS, at sizes of 4, 6 and 8",
            "less",
            cheaper("operations", " utilities", _SIZES[2:]),
        ),
        claim(
            "ANS takes less energy than RSNS near 3 nodes",
            "less",
            cheaper("paper_energy_j", " J", (3,), -1),
        ),
        claim(
            "RSNS takes less energy than ANS with more nodes: 6 and 8",
            "much less",
            cheaper("paper_energy_j", " J", _SIZES[3:]),
        ),
    ]
    if ("5 m/s", "firmware RSNS") in table:
        motes = error("firmware RSNS")
        floats = error("RSNS with prior")[: len(motes)]
        close = every([less(motes, floats, " m", -0.05), above(motes - 0.95 * floats, 0)])
        figures = f"{np.mean(motes):.3f} m against {np.mean(floats):.3f}"
        claims.append(
            claim(
                "The firmware is within 5% of floats on the same runs",
                None,
                close._replace(figures=figures),
            )
        )
    return claims
