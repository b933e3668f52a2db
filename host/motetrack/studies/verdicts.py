"""Judging a claim: by the 95% interval over runs, under each choice that the paper leaves open."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from .design import Claim, Outcome, Samples
from .statistics import half_width, run_means

NEAR = 0.25  # a figure is reproduced if ours is within this share of it
UNEXPLAINED = "no control in this study explains it"


class Finding(NamedTuple):
    figures: str
    held: bool  # by the means alone
    outcome: Outcome
    doubt: str = ""  # why it would be undecided


class Control(NamedTuple):
    """A possible cause of a failure, and the experiment that holds if it is the cause."""

    cause: str
    test: Finding


def runs(samples: Samples, metric: str = "error") -> Floats:
    """A mean for each run, in the order of the seeds, so that two methods' runs pair up."""
    return run_means(samples[metric])


def shown(values: Floats) -> str:
    mean = float(np.mean(known)) if len(known := values[~np.isnan(values)]) else np.nan
    return f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.3g}"


def positive(margins: Floats, figures: str, unit: str = "") -> Finding:
    """Whether the mean of these is above 0. One run decides nothing."""
    known = margins[~np.isnan(margins)]
    mean, doubt = (known.mean(), half_width(known)) if len(known) else (np.nan, np.nan)
    outcome: Outcome = "held" if mean > doubt else "failed" if mean <= -doubt else "undecided"
    margin = " +/- ".join(f"{x:,.0f}" if abs(x) >= 10 else f"{x:.2g}" for x in (mean, doubt))
    why = f"its margin, {margin}{unit}, is not clear of 0"
    return Finding(figures, bool(mean > 0), outcome, why if len(known) > 1 else "too few runs")


def every(findings: Sequence[Finding], figures: str | None = None) -> Finding:
    order: tuple[Outcome, ...] = ("failed", "undecided", "held")
    weakest = min(findings, key=lambda finding: order.index(finding.outcome))
    return weakest._replace(
        figures=figures or "; ".join(finding.figures for finding in findings),
        held=all(finding.held for finding in findings),
    )


def less(one: Floats, other: Floats, unit: str = "", by: float = 0.0) -> Finding:
    """`one` is below `other` by at least that share of it, run for run."""
    count = min(len(one), len(other))
    figures = f"{shown(one[:count])}{unit} against {shown(other[:count])}"
    return positive((1 - by) * other[:count] - one[:count], figures)


def less_by_ratio(one: Floats, other: Floats, unit: str = "", by: float = 0.0) -> Finding:
    """By geometric means, for errors of which a few lost runs would decide a plain mean."""
    logs = [np.log(np.maximum(values, np.finfo(float).tiny)) for values in (one, other)]
    means = [shown(np.exp(run_means(own[None]))) for own in logs]
    margins = 100 * (np.log1p(-by) + logs[1] - logs[0])
    return positive(margins, f"{means[0]}{unit} against {means[1]}", "%")


def between(values: Floats, low: float, high: float, unit: str = "") -> Finding:
    return every([positive(values - low, ""), positive(high - values, "")], shown(values) + unit)


def below(values: Floats, limit: float, unit: str = "") -> Finding:
    return positive(limit - values, shown(values) + unit)


def above(values: Floats, limit: float, unit: str = "") -> Finding:
    return positive(values - limit, shown(values) + unit)


def near(values: Floats, published: float, unit: str = "", share: float = NEAR) -> Finding:
    return between(values, published * (1 - share), published * (1 + share), unit)


def rising(series: Sequence[Floats], unit: str = "") -> Finding:
    """At every step."""
    return every([less(*pair) for pair in pairwise(series)], _listed(series, unit))


def falling(series: Sequence[Floats], unit: str = "") -> Finding:
    return rising(series[::-1])._replace(figures=_listed(series, unit))


def _listed(series: Sequence[Floats], unit: str) -> str:
    return ", ".join(map(shown, series)) + unit


def _cause(controls: Sequence[Control]) -> str:
    """Only a control that holds is given as the cause."""
    causes = [f"{cause} ({test.figures})" for cause, test in controls if test.outcome == "held"]
    others = [f"not shown: {c} ({test.figures})" for c, test in controls if test.outcome != "held"]
    return "; ".join((causes or [UNEXPLAINED]) + others)


def claim(
    text: str, published: str | None, found: Finding | Mapping[str, Finding], *controls: Control
) -> Claim:
    """`found` may hold a finding for each open choice, ours first. A claim that has no
    `published` figure is ours."""
    choices = {"": found} if isinstance(found, Finding) else found
    first, outcomes = next(iter(choices.values())), {each.outcome for each in choices.values()}
    outcome: Outcome = "depends" if {"held", "failed"} <= outcomes else first.outcome
    evidence = "; ".join(
        f"{name}: {each.figures} ({each.outcome})" for name, each in choices.items() if name
    )
    reasons = []
    if outcome == "depends":
        reasons = ["it turns on a choice that the paper leaves open"]
    elif outcome == "undecided":
        reasons = [first.doubt]
    if "failed" in outcomes and (outcome == "failed" or controls):
        reasons.append("where it fails, " * (outcome != "failed") + _cause(controls))
    return Claim(
        text,
        published or "not in the paper",
        first.figures,
        first.held,
        "; ".join(reasons),
        outcome,
        evidence,
        "paper" if published else "ours",
    )
