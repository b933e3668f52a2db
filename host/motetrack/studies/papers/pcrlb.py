"""The PCRLB paper's four approaches and three particle filters (Figs. 1 to 7), and its claims."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ...common.arrays import Floats
from ..design import Case, Claim, Method, Study, Table
from ..statistics import run_means
from ..verdicts import (
    NEAR,
    Control,
    Finding,
    above,
    claim,
    every,
    less,
    less_by_ratio,
    positive,
    shown,
)

_FILTERS = ("pf", "pf-ekf", "pf-ukf", "llpf-ekf", "llpf-ukf")
_APPROACHES = {40: (1,), 1000: (2, 3, 4)}
_NOISY, _STILL, _VAGUE = "", ", no noise", ", vague start"  # what a case's label ends with
# The paper leaves its proposals to a book, in which each particle carries a covariance. Where an
# acceleration is proposed, particles need noise of their own to stay apart.
_PROPOSALS = {"particles carry covariances": "llpf", "accelerations are proposed": "pf"}
_WHOLE = ", whole runs"  # no case, but a way to score one
_JITTER = 0.1
_OTHER_JITTERS = {"pf-ukf": 0.01, "llpf-ukf": _JITTER}
_NO_NOISE = 1e-9  # a filter's must be above 0


def pcrlb_study() -> Study:
    cases = []
    for nodes, ending in product(_APPROACHES, (_NOISY, _STILL)):
        cases.append(case := _case(nodes, ending))
        if 2 in _APPROACHES[nodes]:
            cases.append(_with_a_vague_start(case))
    return Study("pcrlb", tuple(cases), 100, 0, _judge)


def _case(nodes: int, ending: str) -> Case:
    approaches, is_still = _APPROACHES[nodes], ending == _STILL
    selections = {f"approach {n}": (f"pcrlb-{n}", 3) for n in approaches}
    selections |= {f"nearest {count}": ("nearest", count) for count in (1, 3)}
    settings = {"field.nodes": nodes, "duration": 60.0}
    jitter = {"tracker.accel_sigma": _JITTER} if is_still else {}
    methods = [
        Method(
            f"{name}, {label}",
            name,
            selector,
            {"tracker.active": count} | (jitter if name.startswith("pf") else {}),
        )
        for label, (selector, count) in selections.items()
        for name in _FILTERS + ("ekf",) * label.startswith("approach")
    ]
    if is_still:
        settings |= {"target.accel_sigma": 0.0, "tracker.accel_sigma": _NO_NOISE}
        methods += [
            Method(
                f"{name} at {sigma}, approach {n}",
                name,
                f"pcrlb-{n}",
                {"tracker.accel_sigma": sigma},
            )
            for n in approaches[:2]
            for name, sigma in _OTHER_JITTERS.items()
        ]
    return Case(
        f"{nodes} nodes{ending}",
        "pcrlb",
        settings,
        tuple(methods),
        measures=("field",),
        draws_start=True,
        bound_accel_sigma=0.0 if is_still else None,
    )


def _with_a_vague_start(case: Case) -> Case:
    rivals = (m for m in case.methods if m.tracker.startswith("llpf") and m.selector == "pcrlb-2")
    settings = {**case.settings, "tracker.start_sigma": [10.0] * 4}
    return replace(case, label=case.label + _VAGUE, settings=settings, methods=tuple(rivals))


def _judge(table: Table) -> list[Claim]:
    def rms(ending: str, approach: int, method: str, metric: str = "error") -> Floats:
        """Until the target first leaves the field, as process noise often makes it do."""
        case = f"{40 if approach == 1 else 1000} nodes{ending.removesuffix(_WHOLE)}"
        samples = table[case, method]
        inside = np.minimum.accumulate(samples["in_field_share"], axis=1) > 0
        scored = inside | ending.endswith(_WHOLE)
        return np.sqrt(run_means(np.where(scored, samples[metric] ** 2, np.nan)))

    def errs_less(ending: str, approach: int, one: str, other: str) -> Finding:
        return less_by_ratio(rms(ending, approach, one), rms(ending, approach, other), " m")

    def attains(ending: str, approach: int, names: list[str]) -> Finding:
        methods = [f"{name}, approach {approach}" for name in names]
        pairs = [[rms(ending, approach, m, of) for of in ("error", "bound")] for m in methods]
        return every([less(error, floor, " m", -NEAR) for error, floor in pairs])

    def beats_nearest(ending: str, approach: int, kind: str) -> Finding:
        own = f"{kind}-ukf, approach {approach}"
        return every([errs_less(ending, approach, own, f"{kind}-ukf, nearest {n}") for n in (1, 3)])

    def both(
        text: str,
        published: str,
        find: Callable[[str, str], Finding],
        more: Callable[[str], dict[str, Finding]] = lambda ending: {},
        controls: Callable[[str], list[Control]] = lambda ending: [],
    ) -> list[Claim]:
        return [
            claim(
                f"{text}, {noise}",
                published,
                {name: find(ending, kind) for name, kind in _PROPOSALS.items()}
                | (
                    {"scored outside the field too": find(_WHOLE, "llpf")}
                    if ending == _NOISY
                    else {}
                )
                | more(ending),
                *controls(ending),
            )
            for ending, noise in ((_NOISY, "with process noise"), (_STILL, "without process noise"))
        ]

    def excess(ending: str, approach: int) -> Control:
        if ending == _NOISY:
            return Control(
                "the excess is the particles' own: it holds for a plain EKF",
                attains(ending, approach, ["ekf"]),
            )
        own, floor = (
            rms(ending, approach, f"llpf-ukf at 0.1, approach {approach}", of)
            for of in ("error", "bound")
        )
        return Control(
            "proposing accelerations needs noise that the target has not, and given that noise the "
            "other particles fail too",
            above(own / floor, 1 + NEAR, " times the bound"),
        )

    def near_bound(approach: int, published: str, proposals: tuple[str, ...]) -> list[Claim]:
        names = " and ".join(f"PF-{proposal.upper()}" for proposal in proposals)
        return both(
            f"Approach {approach}: {names} within 25% of the bound",
            published,
            lambda ending, kind: attains(ending, approach, [f"{kind}-{p}" for p in proposals]),
            lambda ending: (
                {
                    "accelerations, with a tenth of the noise": attains(
                        ending, approach, ["pf-ukf at 0.01"]
                    )
                }
                if ending == _STILL
                else {}
            ),
            lambda ending: [excess(ending, approach)],
        )

    def ukf_ahead(ending: str, kind: str) -> Finding:
        ukf, ekf = (rms(ending, 2, f"{kind}-{name}, approach 2") for name in ("ukf", "ekf"))
        return positive(ekf - ukf - 5, f"{shown(ukf)} m against {shown(ekf)}")

    def no_room(ending: str) -> list[Control]:
        errors = [rms(ending, 2, f"{kind}-ekf, approach 2") for kind in _PROPOSALS.values()]
        return [
            Control(
                "PF-EKF leaves the UKF nothing to gain: it errs by under 1 m in nine runs of ten",
                every([above(100.0 * (error < 1), 90, "%") for error in errors]),
            )
        ]

    return [
        *near_bound(1, "near", ("ekf", "ukf")),
        *both(
            "Approach 1 beats the nearest 1 and 3", "better", lambda e, k: beats_nearest(e, 1, k)
        ),
        *near_bound(2, "near", ("ukf",)),
        *both(
            "Approach 2 beats the nearest 1 and 3", "better", lambda e, k: beats_nearest(e, 2, k)
        ),
        *both(
            "Approach 2: PF-UKF beats PF-EKF by 5 m",
            "by 10 m",
            ukf_ahead,
            lambda ending: {
                "a vague start": ukf_ahead(ending + _VAGUE, "llpf"),
                "accelerations, scored throughout": ukf_ahead(ending + _WHOLE, "pf"),
            },
            no_room,
        ),
        *near_bound(3, "attain it", ("ekf", "ukf")),
        *both(
            "Approach 3 beats approach 4",
            "better",
            lambda e, k: errs_less(e, 3, f"{k}-ekf, approach 3", f"{k}-ekf, approach 4"),
        ),
    ]
