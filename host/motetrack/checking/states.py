"""The gap between the firmware's state and the reference's, and the words for it."""

import numpy as np

from ..common.arrays import Floats
from ..provision.units import Units
from ..reference.dekf import Gaussian
from .comparison import Comparison, Mismatch

_AXES = ("x", "y", "vx", "vy")
_UNITS = ("m", "m", "m/s", "m/s")
_LOWER = np.tril_indices(4)
_QUANTITIES = (*_AXES, *(f"cov_{_AXES[j]}_{_AXES[i]}" for i, j in zip(*_LOWER, strict=True)))
_ROUNDING_UNITS = 8  # of the number format, in one step
_PREDICTION_SHARE, _UPDATE_SHARE = 1 / 1000, 1 / 50  # of the tolerance, that one step may use


def position_gap(firmware: Gaussian, reference: Gaussian) -> float:
    return _gap(firmware, reference, slice(0, 2))


def log(comparison: Comparison, step: str, firmware: Gaussian, reference: Gaussian) -> None:
    both = (np.concatenate([s.mean, s.covariance[_LOWER]]) for s in (firmware, reference))
    comparison.log(step, _QUANTITIES, *both)


def check(
    comparison: Comparison, stage: str, firmware: Gaussian, shadow: Gaussian, *functions: str
) -> None:
    """Against a shadow that has never been corrected, so rounding has added up."""
    sigmas = np.sqrt(np.diag(shadow.covariance))
    # Halved, since a variance is a sigma squared.
    relative = np.abs(firmware.covariance - shadow.covariance) / np.outer(sigmas, sigmas) / 2
    gaps = {
        "position": _gap(firmware, shadow, slice(0, 2)),
        "velocity": _gap(firmware, shadow, slice(2, 4)),
        "covariance": float(relative.max()),
    }
    for quantity, gap in gaps.items():
        comparison.note(quantity, gap)
    for quantity, gap in gaps.items():
        if not gap <= comparison.tolerance:
            detail = f"off by {gap:.2%} of sigma; {_both(quantity, firmware, shadow, relative)}"
            raise Mismatch(stage + quantity, detail, *functions)


def check_prediction(
    comparison: Comparison, units: Units, firmware: Gaussian, reference: Gaussian
) -> None:
    """Against one step from the firmware's own estimate, which only rounding can spoil."""
    share = _PREDICTION_SHARE * comparison.tolerance
    rounding = _ROUNDING_UNITS * units.state_units
    _check_step(
        comparison,
        "predicted ",
        firmware,
        reference,
        rounding,
        share,
        "kalman.predict",
        "track.predict",
    )


def check_update(
    comparison: Comparison,
    units: Units,
    firmware: Gaussian,
    reference: Gaussian,
    weight: float,
    *functions: str,
) -> None:
    """Likewise, for a step that rounds `weight` times as much as the least does."""
    sigmas = np.sqrt(np.diag(reference.covariance))
    # A rounding of the smallest sigma moves every other by as large a share.
    share = (
        _UPDATE_SHARE * comparison.tolerance
        + 2 * _ROUNDING_UNITS * (units.state_units / sigmas).max()
    )
    _check_step(comparison, "", firmware, reference, 0 * sigmas, weight * share, *functions)


def _check_step(
    comparison: Comparison,
    stage: str,
    firmware: Gaussian,
    reference: Gaussian,
    rounding: Floats,
    share: float,
    *functions: str,
) -> None:
    sigmas = np.sqrt(np.diag(reference.covariance))
    allowed = rounding + share * sigmas
    means = np.abs(firmware.mean - reference.mean) / allowed
    crossed = np.outer(allowed, sigmas)
    entries = np.abs(firmware.covariance - reference.covariance) / (crossed + crossed.T)
    gaps = {"position": means[:2].max(), "velocity": means[2:].max(), "covariance": entries.max()}
    comparison.note("single step", float(max(gaps.values())) * comparison.tolerance)
    for quantity, gap in gaps.items():
        if not gap <= 1:
            both = _both(quantity, firmware, reference, entries)
            detail = f"after one step from the same state, {both}"
            raise Mismatch(stage + quantity, detail, *functions)


def _gap(firmware: Gaussian, reference: Gaussian, axes: slice) -> float:
    sigma = np.sqrt(np.trace(firmware.covariance[axes, axes]))
    return float(np.linalg.norm(firmware.mean[axes] - reference.mean[axes]) / sigma)


def _both(quantity: str, firmware: Gaussian, reference: Gaussian, entry_gaps: Floats) -> str:
    if quantity == "covariance":
        row, column = divmod(int(entry_gaps.argmax()), len(_AXES))
        own, right = (state.covariance[row, column] for state in (firmware, reference))
        unit = ("m^2", "m^2/s", "m^2/s^2")[row // 2 + column // 2]
        name = f"the covariance of {_AXES[row]} and {_AXES[column]}"
        name = f"the variance of {_AXES[row]}" if row == column else name
        return f"{name} is {own:.6g} {unit} in the firmware, and {right:.6g} in the reference"
    at = 0 if quantity == "position" else 2
    shown = [
        f"({s.mean[at]:.4f}, {s.mean[at + 1]:.4f}) {_UNITS[at]}" for s in (firmware, reference)
    ]
    return f"the firmware has {shown[0]}, the reference {shown[1]}"
