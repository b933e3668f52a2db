"""The thesis's set-ups for MS-AMTT (section 7.5), and its claims."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...scenario import load
from ..design import FIRMWARE, Case, Claim, Method, Study, Table
from ..verdicts import (
    Control,
    Finding,
    above,
    below,
    claim,
    every,
    less,
    less_by_ratio,
    rising,
    runs,
    shown,
)
from .amtt_runs import LOCAL, OPTIMALITY, TRACKING
from .astt_runs import printed_starts

_RIVALS = {"MS-AMTT": "unlimited", "Tharmarasa": "tharmarasa", "naive": "naive"}
# The thesis shows its paths only as a picture, does not say whether a lost target is sought, and
# has lost the power of the distance in eq. 4.10. By case: the paths, and the other choices.
_ALONE, _LINEAR = {"recovers": False}, {"variance_power": 1}
_CHOICES: dict[str, tuple[str, dict[str, Any]]] = {
    "selection": ("ours", {}),
    "no recovery": ("ours", _ALONE),
    "linear variance": ("ours", _LINEAR),
    "gentle": ("gentle", {}),
    "gentle, no recovery": ("gentle", _ALONE),
    "gentle, linear variance": ("gentle", _LINEAR),
    "gentle, linear variance, no recovery": ("gentle", _LINEAR | _ALONE),
    "gentle, linear variance, printed start": ("gentle, printed start", _LINEAR),
    "sharp": ("sharp", {}),
    "sharp, no recovery": ("sharp", _ALONE),
}
_BEST = "gentle, linear variance, iterated"
_STABLE, _LOW_THRESHOLD = "gentle, linear variance", "MS-AMTT, threshold 0"
_LOCAL, _JOINT_ROUNDS = "local bids", {"tracker.serves": "all", "tracker.filter": "imm"}
_STEP_M, _GENTLE_DEG_PER_STEP, _GENTLE_STEPS = 10.0, 10.0, 61  # a step takes a second


def _rounded(corners: Floats) -> Floats:
    """The target steers for each corner in turn, at no more than the gentle rate."""
    place, *goals = corners @ [1, 1j]
    heading, path = np.angle(goals[0] - place), [place]
    most = np.radians(_GENTLE_DEG_PER_STEP)
    while len(path) <= _GENTLE_STEPS:
        if abs(goals[0] - place) < 1.5 * _STEP_M / most:  # too near to be turned towards
            goals.append(goals.pop(0))
        heading += np.clip(np.angle((goals[0] - place) / np.exp(1j * heading)), -most, most)
        path.append(place := place + _STEP_M * np.exp(1j * heading))
    return np.column_stack([np.real(path), np.imag(path)])


def _doubled_back(corners: Floats) -> Floats:
    """Half way along each leg, the target turns back by 150 degrees for 25 m."""
    places = corners @ [1, 1j]
    middles, legs = (places[:-1] + places[1:]) / 2, np.diff(places)
    backs = middles + 25 * legs / abs(legs) * np.exp(1j * np.radians(150))
    path = np.append(places[0], np.column_stack([middles, backs, places[1:]]))
    return np.column_stack([path.real, path.imag])


def _paths(reshape: Callable[[Floats], Floats]) -> dict[str, Any]:
    return {
        f"targets.{name}.path.waypoints": reshape(np.array([own.start, *own.waypoints]))[1:]
        .round(2)
        .tolist()
        for name, own in load("amtt").settings.simulated.items()
    }


def amtt_study() -> Study:
    published_m = {
        ("MS-AMTT", "adaptive"): (0.2, 0.2, 0.4),
        ("without importance", "unweighted"): (0.6, 0.6, 0.7),
        ("closest", "closest"): (4.9, 2.0, 2.7),
        ("cap of 10", "10"): (0.6, 1.1, 0.6),
        ("cap of 20", "20"): (0.4, 0.3, 0.4),
        ("cap of 30", "30"): (0.2, 0.2, 0.3),
    }
    paths = {"ours": {}, "gentle": _paths(_rounded), "sharp": _paths(_doubled_back)}
    paths["gentle, printed start"] = paths["gentle"] | printed_starts("amtt")
    cases = []
    for case, (path, options) in _CHOICES.items():
        methods = [
            Method(label, TRACKING, rule, {}, float(np.mean(errors_m)), options)
            for (label, rule), errors_m in published_m.items()
            if rule != "20" or case in ("selection", _STABLE)
        ]
        if case == _STABLE:
            methods.append(
                Method(_LOW_THRESHOLD, TRACKING, "adaptive", options=options | {"threshold": 0.0})
            )
        cases.append(Case(case, "amtt", paths[path], tuple(methods)))
    uncapped = tuple(Method(label, TRACKING, rule) for label, rule in _RIVALS.items())
    small = tuple(
        Method(label, OPTIMALITY, rule)
        for label, rule in (_RIVALS | {"closest": "closest"}).items()
    )
    iterated = tuple(
        Method(label, TRACKING, rule, options={"passes": 10})
        for label, rule in published_m
        if rule != "20"
    )
    cases += [
        Case("iterated", "amtt", {}, iterated),
        Case(
            _BEST,
            "amtt",
            paths["gentle"],
            (Method("MS-AMTT", TRACKING, "adaptive", options=_LINEAR | {"passes": 10}),),
        ),
        Case(
            _LOCAL,
            "amtt",
            paths["gentle"],
            (
                Method("MS-AMTT", TRACKING, "adaptive", options={"passes": 10}),
                Method("floats", TRACKING, LOCAL, options={"passes": 10}),
                Method("firmware", FIRMWARE, "rsns", _JOINT_ROUNDS),
            ),
        ),
        Case("no cap, 500", "amtt", {}, uncapped),
        Case("no cap, 1000", "amtt", {"field.nodes": 1000}, uncapped),
        Case("small", "amtt", {}, small),
    ]
    return Study("amtt", tuple(cases), 20, 4, _judge)


def _judge(table: Table) -> list[Claim]:
    """Errors are compared by ratio, since a run that diverges errs many times as much."""

    def of(case: str, label: str, metric: str = "error") -> Floats:
        return runs(table[case, label], metric)

    def errs_less(one: str, other: str, by: float = 0.0) -> dict[str, Finding]:
        return {case: less_by_ratio(of(case, one), of(case, other), " m", by) for case in _CHOICES}

    def no_room(cause: str, poorer: str, better: str) -> Control:
        sigmas = [of(_STABLE, label, "median_sigma_m") for label in (poorer, better)]
        return Control(
            f"{cause}: the filter's own sigma is within 10%", less(sigmas[0], sigmas[1], " m", -0.1)
        )

    def lost(case: str, label: str) -> Floats:
        return 100 * of(case, label, "lost_share")

    def least(case: str, metric: str) -> Finding:
        own, *others = (of(case, label, metric) for label in _RIVALS)
        return every([less(own, other) for other in others], ", ".join(map(shown, (own, *others))))

    def with_importance(
        metric: str, compare: Callable[[Floats, Floats], Finding]
    ) -> dict[str, Finding]:
        """`compare` takes the runs with it, and those without."""
        weighted = {case: (case, "MS-AMTT") for case in _CHOICES}
        weighted[f"{_STABLE}, threshold 0"] = _STABLE, _LOW_THRESHOLD
        return {
            name: compare(of(case, label, metric), of(case, "without importance", metric))
            for name, (case, label) in weighted.items()
        }

    def within(errors: Floats, limit_m: float) -> Finding:
        found = less_by_ratio(errors, np.full_like(errors, limit_m), " m")
        return found._replace(figures=found.figures.partition(" against")[0])

    linearising = "one linearisation a second makes the EKF diverge, and with ten passes it holds"
    return [
        claim(
            "MS-AMTT errs by under 0.4 m",
            "0.2 to 0.4 m",
            {case: within(of(case, "MS-AMTT"), 0.4) for case in _CHOICES},
            Control(
                "the EKF diverges at turns: it holds with ten passes, on gentle paths and with the "
                "linear variance",
                within(of(_BEST, "MS-AMTT"), 0.4),
            ),
        ),
        claim(
            "MS-AMTT errs less than closest-sensor",
            "0.3 m against 3.2",
            errs_less("MS-AMTT", "closest"),
        ),
        claim(
            "Importance cuts the error by a quarter",
            "0.3 m against 0.6",
            with_importance("error", lambda own, other: less_by_ratio(own, other, " m", 0.25)),
            no_room(
                "it only moves nodes between targets, to little effect",
                "without importance",
                _LOW_THRESHOLD,
            ),
        ),
        claim(
            "A cap of 30 errs a third less than one of 10",
            "0.2 m against 0.8",
            errs_less("cap of 30", "cap of 10", 1 / 3),
            no_room("ten moves find nearly all that thirty do", "cap of 10", "cap of 30"),
        ),
        claim(
            "MS-AMTT loses no target: under 1% of the time",
            "0%",
            {case: below(lost(case, "MS-AMTT"), 1, "%") for case in _CHOICES},
            Control(linearising, below(lost("iterated", "MS-AMTT"), 1, "%")),
        ),
        claim(
            "Closest-sensor mostly loses them",
            "80%",
            {case: above(lost(case, "closest"), 50, "%") for case in _CHOICES},
        ),
        claim(
            "Importance takes more iterations",
            "9.4 against 10.0",
            with_importance("iterations", lambda own, other: less(other, own)),
        ),
        claim(
            "The adaptive cap's iterations lie between those of 10 and of 30",
            "9.0, 10.0, 13.7",
            {
                case: rising(
                    [
                        of(case, label, "iterations")
                        for label in ("cap of 10", "MS-AMTT", "cap of 30")
                    ]
                )
                for case in ("selection", _STABLE)
            },
        ),
        claim(
            "Fewer iterations than Tharmarasa and naive, at 500 nodes",
            "14.5, 30.5, 32.7",
            least("no cap, 500", "iterations"),
        ),
        claim(
            "Fewer iterations, at 1,000", "15.3, 37.2, 38.9", least("no cap, 1000", "iterations")
        ),
        claim(
            "Less computing, at 500, as evaluations of the cost",
            "3.5, 6.9, 8.0 s",
            least("no cap, 500", "evaluations"),
        ),
        claim("Less computing, at 1,000", "20, 80, 84 s", least("no cap, 1000", "evaluations")),
        claim(
            "It finds the exhaustive search's set in nine small cases of ten",
            None,
            above(100 * of("small", "MS-AMTT", "optimal_share"), 90, "%"),
        ),
        claim(
            "Local bids err at most a third more than MS-AMTT's search, in floats",
            None,
            less_by_ratio(of(_LOCAL, "floats"), of(_LOCAL, "MS-AMTT"), " m", -1 / 3),
        ),
        claim(
            "With local bids, the firmware holds each target for 95% of snapshots",
            None,
            every(
                [
                    above(100 * of(_LOCAL, "firmware", f"target_{n}_tracked_share"), 95, "%")
                    for n in "123"
                ]
            ),
        ),
    ]
