"""The protocol's rules that need arithmetic, in floats. See docs/design/protocol.md."""

import numpy as np

from ..common.arrays import Floats
from .dekf import Gaussian

CUSUM_LIMIT = 20.0  # in NIS
HOPELESS_CUSUM = 15 * CUSUM_LIMIT
FALLBACK_CUSUM = 1.5 * CUSUM_LIMIT  # for an IMM update that kept its first pass
SURE_OF_SIDE_SIGMAS = 4.0  # any nearer their line, and two ranges are not fused
_MOST_CUSUM_A_ROUND = 0.75 * CUSUM_LIMIT
_TOLERATED_NIS = 2.5
_REFUSAL_NIS = 4.0
_NAP_STEP_MS = 64


def rough_sigma(state: Gaussian) -> float:
    """The motes' measure of the position's sigma along its worst direction."""
    (xx, xy), (_, yy) = state.covariance[:2, :2].tolist()
    return float(max(xx**0.5, abs(xy) / xx**0.5 + max(yy - xy**2 / xx, 0) ** 0.5))


def is_huddled(places: Floats, state: Gaussian, anywhere: bool, margin_m: float) -> bool:
    """Whether members stand close for the sigma, and the estimate is outside them or `anywhere`."""
    low, high, at = places.min(axis=0), places.max(axis=0), state.mean[:2]
    is_outside = bool((at < low + margin_m).any() or (at > high - margin_m).any())
    return (anywhere or is_outside) and rough_sigma(state) + margin_m > (high - low).max() / 8


def sigmas_from_line(state: Gaussian, one: Floats, other: Floats) -> float:
    """How surely the position is on its side of the line through two motes."""
    dx, dy = other - one
    normal = np.array([-dy, dx]) / (np.hypot(dx, dy) or 1)
    variance = normal @ state.covariance[:2, :2] @ normal
    return float(abs((state.mean[:2] - one) @ normal) / variance**0.5) if variance else 0.0


def worthwhile_distance(added_value: float, relative_sigma: float) -> float:
    """Eqs. 22 and 24 to 26: beyond this, no mote can add that much."""
    return float(1 / (relative_sigma * added_value**0.5)) if added_value > 0 else np.inf


def rounds_to_go_a_quarter(state: Gaussian, distances: Floats, period: float) -> float:
    """Of the members' mean distance, at the speed plus its doubt."""
    root = np.linalg.cholesky(state.covariance)
    speed = np.hypot(*state.mean[2:]) + (root[2, 2] + root[3, 3]) / 2
    return float(distances.mean() / 4 / (speed * period))


def nap_ms(gap_m: float, max_speed: float, longest_ms: int) -> int:
    """The time that a target needs to cross `gap_m`."""
    return int(min(1000 * gap_m / max_speed, longest_ms) // _NAP_STEP_MS * _NAP_STEP_MS)


def cusum_change(sizes: Floats, fused: Floats, refused: Floats) -> float:
    """From one round's innovations in sigmas. Each array has a row per mote and a column per kind.

    A few refusals among good readings are wild readings; mostly refusals mean a wrong track.
    """
    each = _MOST_CUSUM_A_ROUND if refused.sum() > fused.sum() else _REFUSAL_NIS
    counted = (fused > 0) & ~refused.any(axis=1, keepdims=True)
    excess = (sizes[counted] ** 2 - _TOLERATED_NIS).sum()
    return float(min(refused.sum() * each + excess, _MOST_CUSUM_A_ROUND))
