"""Each paper's set-up, and its claims. docs/studies.md lists what a paper left us to choose."""

from functools import partial

import numpy as np

from ..reference.kalman_trackers import ImmEkf
from .amtt import amtt_study
from .design import FIRMWARE, Case, Claim, Method, Study, Table
from .dmtt import dmtt_study
from .sharing import bita_study, btms_study
from .statistics import mean, rmse
from .thesis import ELECTIONS, PERIOD_RULES

_MPH = 0.44704
_NO_PRIOR = {"tracker.prior": False}

# The T-FoT paper's two models, read as its two stages of acceleration.
staged_imm = partial(ImmEkf, models=[(0, 10, 1), (0, -10, 1)])


def _rsns() -> Study:
    table_iii = (
        Method("RSNS with prior", "ekf", "rsns", {}, 3.01),
        Method("RSNS without prior", "ekf", "rsns", _NO_PRIOR, 3.04),
        Method("ANS with prior", "ekf", "ans", {}, 3.64),
        Method("ANS without prior", "ekf", "ans", _NO_PRIOR, 4.16),
    )
    others = (
        *(Method(name, "ekf", name) for name in ("rsns-paper", "gns", "nearest", "random", "all")),
        Method("firmware RSNS", FIRMWARE, "rsns", {}, 3.01),
    )
    faster = tuple(Method(m.label, m.tracker, m.selector, m.settings) for m in table_iii)
    sizes = tuple(
        Method(f"RSNS, M = {m}", "ekf", "rsns", {"tracker.active": m}) for m in (2, 3, 4, 6, 8)
    )
    cases = (
        Case("5 m/s", "rsns", {}, table_iii + others),
        *(Case(f"{speed} m/s", "rsns", {"target.speed": speed}, faster) for speed in (10, 20)),
        Case("size", "rsns", {}, sizes),
    )
    return Study("rsns", cases, 1000, 100, _judge_rsns)


def _judge_rsns(table: Table) -> list[Claim]:
    rsns, ans, bare = (
        table["5 m/s", name] for name in ("RSNS with prior", "ANS with prior", "ANS without prior")
    )
    error, nodes = mean(rsns, "error"), mean(ans, "nodes")
    claims = [
        Claim(
            "RSNS's mean error is within 15%",
            "3.01 m",
            f"{error:.2f} m",
            abs(error / 3.01 - 1) <= 0.15,
            "the paper omits its period and start",
        )
    ]
    for case in ("5 m/s", "10 m/s", "20 m/s"):
        ours, theirs = (
            mean(table[case, f"{name} with prior"], "error") for name in ("RSNS", "ANS")
        )
        claims.append(
            Claim(
                f"RSNS is ahead of ANS at {case}",
                "ahead",
                f"{ours:.2f} m against {theirs:.2f} m",
                ours < theirs,
                "too few runs",
            )
        )
    bursts = [int(samples["nodes"].max()) for samples in (ans, bare)]
    operations = [mean(samples, "operations") for samples in (rsns, ans)]
    joules = [mean(table["size", f"RSNS, M = {m}"], "paper_energy_j") for m in (2, 3, 4, 6, 8)]
    ans_joules = mean(ans, "paper_energy_j")
    claims += [
        Claim(
            "ANS uses about 2.2 nodes",
            "2.22",
            f"{nodes:.2f}",
            abs(nodes - 2.2) < 0.2,
            "the paper omits kappa",
        ),
        Claim(
            "ANS has bursts",
            "49 with prior, 50 without",
            f"{bursts[0]} and {bursts[1]}",
            max(bursts) >= 40,
            "bursts are rare, and need many runs",
        ),
        Claim(
            "RSNS computes less than ANS",
            "less",
            f"{operations[0]:.0f} utilities a snapshot against {operations[1]:.0f}",
            operations[0] < operations[1],
            "RSNS scores five seats to ANS's two, and its lower bar admits more candidates; ANS's "
            "bursts are too rare to offset that",
        ),
        Claim(
            "ANS takes less energy than RSNS near 3 nodes",
            "less",
            f"ANS {ans_joules:.2g} J a snapshot; RSNS "
            + ", ".join(f"{j:.2g}" for j in joules)
            + " J at M = 2, 3, 4, 6, 8",
            ans_joules < joules[1],
            "a burst broadcasts across the field",
        ),
        Claim(
            "RSNS takes less energy than ANS with more nodes",
            "much less",
            f"{joules[-1]:.2g} J at M = 8, against {ans_joules:.2g} J",
            joules[-1] < ans_joules,
            "our ANS keeps two nodes throughout; the paper's figure is lost, and may have raised "
            "that with M",
        ),
    ]
    if firmware := table.get(("5 m/s", "firmware RSNS")):
        ours, floats = (
            mean(firmware, "error"),
            float(rsns["error"][: len(firmware["error"])].mean()),
        )
        claims.append(
            Claim(
                "The firmware is within 5% of floats on the same runs",
                "not in the paper",
                f"{ours:.3f} m against {floats:.3f} m",
                abs(ours / floats - 1) <= 0.05,
                "too few runs",
            )
        )
    return claims


def _pcrlb() -> Study:
    one = {"tracker.active": 1}
    filters = tuple(
        Method(f"{name}, approach 1", name, "pcrlb-1") for name in ("pf", "pf-ekf", "pf-ukf", "ekf")
    )
    nearest = (
        Method("pf-ekf, nearest 1", "pf-ekf", "nearest", one),
        Method("pf-ekf, nearest 3", "pf-ekf", "nearest"),
    )
    dense = tuple(Method(f"pf-ekf, approach {n}", "pf-ekf", f"pcrlb-{n}") for n in (2, 3, 4))
    cases = (
        Case("40 nodes", "pcrlb", {}, filters + nearest),
        Case("1000 nodes", "pcrlb", {"field.nodes": 1000}, dense + nearest),
    )
    return Study("pcrlb", cases, 100, 0, _judge_pcrlb)


def _judge_pcrlb(table: Table) -> list[Claim]:
    claims = []
    for name in ("pf-ekf", "pf-ukf"):
        samples = table["40 nodes", f"{name}, approach 1"]
        ours, floor = rmse(samples), rmse(samples, "bound")
        claims.append(
            Claim(
                f"{name} comes within 25% of the bound",
                "near",
                f"{ours:.2f} m against {floor:.2f} m",
                ours <= 1.25 * floor,
                "500 particles thin out when a reading is far sharper than the cloud",
            )
        )
    third, fourth = (rmse(table["1000 nodes", f"pf-ekf, approach {n}"]) for n in (3, 4))
    return [
        *claims,
        Claim(
            "Approach 3 beats approach 4",
            "better",
            f"{third:.3f} m against {fourth:.3f} m",
            third < fourth,
            "sharper readings thin the particles out",
        ),
    ]


def _tfot() -> Study:
    trackers = {"T-FoT": "tfot", "IMM-EKF": f"{__name__}:staged_imm", "least squares": "ls"}
    methods = tuple(
        Method(f"{label}, {selector}", tracker, selector)
        for label, tracker in trackers.items()
        for selector in ("random", "crlb", "crlb-adaptive")
    )
    return Study("tfot", (Case("100 nodes", "tfot", {}, methods),), 100, 0, _judge_tfot)


def _judge_tfot(table: Table) -> list[Claim]:
    def beats(claim: str, one: str, other: str, reason: str) -> Claim:
        errors = [rmse(table["100 nodes", name]) for name in (one, other)]
        return Claim(
            claim,
            "better",
            f"{errors[0]:.2f} m against {errors[1]:.2f} m",
            errors[0] < errors[1],
            reason,
        )

    lag = "a quadratic over ten fixes lags when the acceleration reverses"
    return [
        *(
            beats(f"CRLB beats random selection, for {t}", f"{t}, crlb", f"{t}, random", lag)
            for t in ("T-FoT", "IMM-EKF")
        ),
        *(
            beats(
                f"An adaptive count beats a fixed one, for {t}",
                f"{t}, crlb-adaptive",
                f"{t}, crlb",
                lag,
            )
            for t in ("T-FoT", "IMM-EKF")
        ),
        beats(
            "T-FoT beats IMM-EKF",
            "T-FoT, crlb",
            "IMM-EKF, crlb",
            f"{lag}; our IMM has both stages as models",
        ),
    ]


def _pftl() -> Study:
    methods = (
        *(Method(name, name.lower(), "all") for name in ("PFTL", "MSL", "centroid")),
        *(Method(f"PFTL, {name}", "pftl", name) for name in ("sac", "nearest")),
    )
    cases = tuple(
        Case(
            f"{mph} mph",
            "pftl",
            {
                "target.speed": mph * _MPH,
                "target.speed_sigma": mph * _MPH / 5,
                "tracker.max_speed": 1.5 * mph * _MPH,
            },
            methods,
        )
        for mph in (4, 10, 25)
    )
    return Study("pftl", cases, 50, 0, _judge_pftl)


def _judge_pftl(table: Table) -> list[Claim]:
    def overall(method: str, metric: str) -> float:
        return float(
            np.mean(
                [mean(samples, metric) for (_, label), samples in table.items() if label == method]
            )
        )

    def saves(claim: str, published: str, least: float, saved: float, reason: str) -> Claim:
        return Claim(claim, published, f"{saved:.0%}", saved >= least, reason)

    unknown = "the field's size and the range noise are illegible in the paper"
    return [
        saves(
            "PFTL errs less than the centroid",
            "35%",
            0.35,
            1 - overall("PFTL", "error") / overall("centroid", "error"),
            unknown,
        ),
        saves(
            "PFTL errs less than MSL",
            "23%",
            0.23,
            1 - overall("PFTL", "error") / overall("MSL", "error"),
            unknown,
        ),
        saves(
            "SAC makes fewer hand-offs",
            "20-30%",
            0.2,
            1 - overall("PFTL, sac", "hand_offs") / overall("PFTL, nearest", "hand_offs"),
            "only about eight nodes are in reach, so there is little to choose from",
        ),
        saves(
            "A tolerance saves communication",
            "60-70%",
            0.6,
            1 - overall("PFTL", "report_share"),
            "we count reports at 10 m, which noise and a fast target often exceed; the paper's "
            "tolerance is illegible",
        ),
    ]


def _astt() -> Study:
    rules = {"adaptive period": "astt", "fixed 0.1 s": "fixed", "Lin": "lin", "Xiao": "xiao"}
    periods = (
        *(Method(label, PERIOD_RULES, rule) for label, rule in rules.items()),
        Method("firmware", FIRMWARE, "mahalanobis"),
    )
    elections = tuple(
        Method(f"delta {delta}", ELECTIONS, delta) for delta in ("adaptive", "1", "0")
    )
    return Study(
        "astt",
        (Case("period", "astt", {}, periods), Case("election", "astt", {}, elections)),
        20,
        2,
        _judge_astt,
    )


def _judge_astt(table: Table) -> list[Claim]:
    def near(claim: str, published: float, ours: float, unit: str, reason: str) -> Claim:
        return Claim(
            f"{claim}, within 25%",
            f"{published} {unit}",
            f"{ours:.3g} {unit}",
            abs(ours / published - 1) <= 0.25,
            reason,
        )

    joules = {
        label: mean(table["period", label], "paper_energy_j")
        for label in ("adaptive period", "fixed 0.1 s", "Lin", "Xiao")
    }
    saved = 1 - joules["adaptive period"] / joules["fixed 0.1 s"]
    lives = [
        mean(table["election", f"delta {delta}"], "first_death_min") for delta in ("adaptive", "1")
    ]
    noise = (
        "with our reading of the process noise, the rule's threshold is met at the longest period"
    )
    weakest = "only the main node's computing is costly here, and the election spares the weakest"
    return [
        near(
            "The mean period",
            0.48,
            mean(table["period", "adaptive period"], "mean_period_s"),
            "s",
            "the path is ours",
        ),
        Claim(
            "The adaptive period saves most of the energy",
            "79%",
            f"{saved:.0%}",
            saved >= 0.7,
            "the path is ours",
        ),
        *(
            near(f"Energy, {label}", published, joules[label], "J", noise)
            for label, published in zip(joules, (0.68, 3.2, 1.1, 2.4), strict=True)
        ),
        Claim(
            "Adaptive delta delays the first death",
            "5.5 times",
            f"{lives[0] / lives[1]:.1f} times",
            lives[0] > lives[1],
            weakest,
        ),
        near("First death, adaptive delta", 14.0, lives[0], "min", weakest),
        near("First death, delta 1", 2.55, lives[1], "min", weakest),
    ]


def _selectors() -> Study:
    """Not a paper's: every selector of the firmware, for accuracy against modelled energy."""
    names = ("rsns", "rsns-paper", "ans", "nearest", "mahalanobis", "sac")
    methods = (
        *(Method(name, FIRMWARE, name) for name in names),
        *(Method(f"rsns, M = {m}", FIRMWARE, "rsns", {"tracker.active": m}) for m in (3, 8)),
        Method("rsns, swap_gain 2%", FIRMWARE, "rsns", {"tracker.swap_gain": 0.02}),
        Method(
            "rsns, accuracy 4 m", FIRMWARE, "rsns", {"tracker.accuracy": 4.0, "tracker.active": 8}
        ),
    )
    return Study(
        "selectors",
        (Case("reach 300 m, 10 m/s", "rsns", {"sensor.reach": 300, "target.speed": 10}, methods),),
        20,
        20,
    )


STUDIES = {
    "rsns": _rsns,
    "pcrlb": _pcrlb,
    "tfot": _tfot,
    "pftl": _pftl,
    "astt": _astt,
    "selectors": _selectors,
    "dmtt": dmtt_study,
    "amtt": amtt_study,
    "btms": btms_study,
    "bita": bita_study,
}
