"""Averages over runs, with 95% confidence intervals. Snapshots of one run are not independent."""

import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.stats import t

from ..common.arrays import Floats
from .design import Samples

_NAMES = {"error": "mean_error_m", "nodes": "mean_nodes"}
_ROOTS = {"rmse_m": "error", "bound_m": "bound"}  # each is the root of a mean square
_RESAMPLES = 999
_BOOTSTRAPPED_RUNS = range(10, 2001)  # fewer have too few resamples, and more need none


class Difference(NamedTuple):
    difference: float
    ci: float  # the half-width of the 95% interval
    low: float
    high: float
    runs: int


def run_means(values: Floats) -> Floats:
    """NaN for a run with no estimate."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmean(values.reshape(len(values), -1), axis=1)


def per_run(values: Floats) -> Floats:
    means = run_means(values)
    return means[~np.isnan(means)]


def mean(samples: Samples, metric: str) -> float:
    values = per_run(samples[metric])
    return float(values.mean()) if len(values) else np.nan


def rmse(samples: Samples, metric: str = "error") -> float:
    return float(np.sqrt(mean({metric: samples[metric] ** 2}, metric)))


def half_width(values: Floats) -> Floats:
    """Along the first axis, which is runs."""
    runs = len(values)
    if runs < 2:
        return np.full(values.shape[1:], np.nan)
    with np.errstate(invalid="ignore"):  # an error may be infinite
        return t.ppf(0.975, runs - 1) * values.std(axis=0, ddof=1) / np.sqrt(runs)


def row(samples: Samples) -> dict[str, float]:
    """The columns of results.csv."""
    cells: dict[str, float] = {"runs": len(next(iter(samples.values())))}
    if "error" in samples:
        cells["rmse_m"] = rmse(samples)
        cells["rmse_m_ci"] = float(half_width(per_run(samples["error"] ** 2))) / (
            2 * cells["rmse_m"] or 1
        )
    if "bound" in samples:
        cells["bound_m"] = rmse(samples, "bound")
    if "nodes" in samples:
        cells["max_nodes"] = float(np.nan_to_num(samples["nodes"]).max())
    for metric, name in _named(samples).items():
        cells[name], cells[f"{name}_ci"] = (
            mean(samples, metric),
            float(half_width(per_run(samples[metric]))),
        )
    return cells


def _named(samples: Samples) -> dict[str, str]:
    metrics = sorted(samples.keys() - {"bound"}, key=lambda metric: (metric not in _NAMES, metric))
    return {metric: _NAMES.get(metric, metric) for metric in metrics}


def by_run(samples: Samples) -> dict[str, Floats]:
    """The columns of runs.csv."""
    roots = {
        name: np.sqrt(run_means(samples[metric] ** 2))
        for name, metric in _ROOTS.items()
        if metric in samples
    }
    return roots | {name: run_means(samples[metric]) for metric, name in _named(samples).items()}


def paired(own: Floats, baseline: Floats, measure: str) -> Difference:
    """One column of `by_run` less the baseline's, over the runs in which both have a figure.

    The root of a mean square is linearised about its value, which is the delta method.
    """
    both = np.array([own[: len(baseline)], baseline[: len(own)]])
    both = both[:, ~np.isnan(both).any(axis=0)]
    if not (runs := both.shape[1]):
        return Difference(np.nan, np.nan, np.nan, np.nan, 0)
    with np.errstate(invalid="ignore"):  # an error may be infinite
        if measure in _ROOTS:
            figures = np.sqrt((both**2).mean(axis=1))
            both = both**2 / (2 * np.where(figures, figures, 1)[:, None])
        else:
            figures = both.mean(axis=1)
        gap, half = float(figures[0] - figures[1]), _bootstrapped_half_width(both[0] - both[1])
    return Difference(gap, half, gap - half, gap + half, runs)


def _bootstrapped_half_width(values: Floats) -> float:
    """Of the symmetric bootstrap-t interval. Student's is too narrow for skewed values."""
    runs = len(values)
    if runs not in _BOOTSTRAPPED_RUNS or not 0 < (spread := values.std()) < np.inf:
        return float(half_width(values))
    scaled = (values - values.mean()) / spread
    means, squares = (_resampling_weights(runs) @ np.stack([scaled, scaled**2], axis=1)).T
    variances = squares - means**2
    is_varied = variances > 1e-9  # of counts that are mostly 0, a resample may be all 0
    pivots = np.abs(means[is_varied]) / np.sqrt(variances[is_varied])
    return float(spread * np.quantile(pivots, 0.95, method="weibull"))


@lru_cache(maxsize=2)
def _resampling_weights(runs: int) -> Floats:
    return np.random.default_rng(0).multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES) / runs
