"""A finished study as lines of text."""

import math
import re
from collections.abc import Iterator, Sequence

from .design import Claim
from .outputs import Finished
from .tables import Row

_HEADINGS = {
    "rmse_m": "RMSE",
    "rmse_m_ci": "+/-",
    "bound_m": "bound",
    "mean_error_m": "error",
    "published_error_m": "paper",
    "mean_nodes": "nodes",
    "max_nodes": "peak",
}
_OWN_HEADINGS = {"paper_energy_j": "radio_J", "energy_j": "motes_J"}
_MEANINGS = {
    "rmse_m_ci": "half of the RMSE's 95% interval",
    "bound_m": "the Cramer-Rao bound; a surer start or calmer path than assumed can beat it",
    "mean_error_m": "the mean distance from the truth; like the RMSE, in metres",
    "published_error_m": "the published error",
    "mean_nodes": "active motes, on average",
    "max_nodes": "active motes, at most",
    "paper_energy_j": "radio energy a snapshot, modelled by distance",
    "energy_j": "all the motes' modelled energy in a run",
}


def lines_of(finished: Finished) -> Iterator[str]:
    if tracked := [row for row in finished.results if "rmse_m" in row]:
        is_own = finished.study.cases[0].methods[0].is_own
        yield from _table(tracked, _HEADINGS | (_OWN_HEADINGS if is_own else {}))
    for baseline in finished.study.baselines:
        rows = [r for r in finished.paired if (r["baseline"], r["measure"]) == (baseline, "rmse_m")]
        if rows:
            yield from ("", f"RMSE minus that of {baseline}, run for run, with its 95% interval")
            for label, row in zip(_labels(rows), rows, strict=True):
                yield f"{label} {row['difference']:+9.3g} m{_interval(row)}"
    for by, heading in (("paper", "The paper's claims"), ("ours", "Our own claims")):
        if own := [claim for claim in finished.claims if claim.claimed_by == by]:
            yield from ("", heading)
            for claim in own:
                yield from _claim(claim)


def _interval(row: Row) -> str:
    if math.isnan(row["ci"]):
        return ""
    verdict = "better" if row["high"] < 0 else "worse" if row["low"] > 0 else "no clear difference"
    return f"  ({row['low']:+.3g} to {row['high']:+.3g})  {verdict}"


def _claim(claim: Claim) -> Iterator[str]:
    published = f" (published: {claim.published})" * (claim.claimed_by == "paper")
    yield f"{claim.outcome:9} {claim.claim}: {claim.ours}{published}"
    yield from (" " * 10 + line for line in (claim.evidence, claim.reason) if line)


def _labels(rows: Sequence[Row]) -> list[str]:
    labels = [f"{row['case']}: {row['method']}" for row in rows]
    return [label.ljust(max(map(len, labels))) for label in labels]


def _table(rows: Sequence[Row], headings: dict[str, str]) -> Iterator[str]:
    columns = [n for n in headings if any(not math.isnan(row.get(n, math.nan)) for row in rows)]
    labels = _labels(rows)
    yield " ".join([" " * len(labels[0]), *(f"{headings[name]:>7}" for name in columns)])
    for label, row in zip(labels, rows, strict=True):
        values = (row.get(name, math.nan) for name in columns)
        cells = (" " * 7 if math.isnan(value) else f"{value:7.3g}" for value in values)
        yield " ".join([label, *cells]).rstrip()
        if "gospa_m" in row:
            yield " " * 4 + _several_targets(row)
    yield ""
    yield from (f"{headings[n]:>9}: {_MEANINGS[n]}" for n in columns if n in _MEANINGS)


def _several_targets(row: Row) -> str:
    errors = (
        f"{match[1]} {value:.3g} m"
        for column, value in row.items()
        if (match := re.fullmatch("target_(.*)_error_m", column))
    )
    return (
        f"mean error of {', '.join(errors)}; GOSPA {row['gospa_m']:.3g} m; "
        f"{row['identity_switches']:.3g} identity switches a run"
    )
