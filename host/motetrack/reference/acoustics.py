"""Bearings from sound, in floats. Samples have a row per instant and a column per microphone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats

SPEED_OF_SOUND = 343.0
RATE_HZ = 16_000
_LEAST_COHERENCE = 1 / 4
_MOST_RIVAL = 3 / 4
_LENGTHS = (3 / 8, 5 / 4)
_LEAST_SINE = 1 / 4
_WINDOW = 512
_BAND_HZ = (300.0, 5000.0)


class Verdict(NamedTuple):
    bearing: float  # NaN for silence or a poor peak
    margin: float  # the least share by which any test passed or failed


def by_pairs(
    samples: Floats,
    places: Floats,
    facing: float | None,
    quiet: float,
    skews: Sequence[float] = (0, 0),
) -> Verdict:
    """The motes' method, for `compare`. Microphones 0 and 1 are a pair, and so are 2 and 3.

    `skews` are the samples by which each pair's second microphone is late.
    """
    filtered = samples[2:] - samples[:-2]
    baselines = (places[::2] - places[1::2]) * RATE_HZ / SPEED_OF_SOUND
    margins: list[float] = []
    delays = []
    for pair, baseline in enumerate(baselines):
        span = float(np.hypot(*baseline)) + abs(skews[pair])
        both = filtered[:, 2 * pair : 2 * pair + 2]
        delays.append(_delay(both, span, quiet, margins) - skews[pair])
    if len(delays) == 2:
        x, y = np.linalg.solve(baselines, delays)
        margins += [np.hypot(x, y) / _LENGTHS[0] - 1, 1 - np.hypot(x, y) / _LENGTHS[1]]
        bearing = np.arctan2(y, x)
    else:
        assert facing is not None
        cosine = np.clip(delays[0] / np.hypot(*baselines[0]), -1, 1)
        margins.append(np.sqrt(1 - cosine**2) / _LEAST_SINE - 1)
        axis = np.arctan2(baselines[0, 1], baselines[0, 0])
        bearing = axis + np.sign(np.sin(facing - axis)) * np.arccos(cosine)
    return Verdict(float(bearing) if min(margins) > 0 else np.nan, abs(min(margins)))


def _delay(pair: Floats, span: float, quiet: float, margins: list[float]) -> float:
    """The lag of the least squared difference, refined by a parabola."""
    lags = round(span) + 1
    count = len(pair) - 2 * lags
    left = pair[lags : lags + count, 0]
    rights = np.lib.stride_tricks.sliding_window_view(pair[:, 1], count)[: 2 * lags + 1]
    alike = left @ left + rights[lags] @ rights[lags]
    power = np.square(pair).mean() * count + 1e-9
    coherence = (alike - np.square(rights - left).sum(axis=1)) / (2 * power)
    best = 1 + int(coherence[1:-1].argmax())
    before, peak, after = coherence[best - 1 : best + 2]
    inner = coherence[1:-1]
    is_rival = (inner > coherence[:-2]) & (inner >= coherence[2:])
    is_rival[best - 1] = False
    margins += [
        np.abs(pair).mean() / quiet - 1,
        peak / _LEAST_COHERENCE - 1,
        _MOST_RIVAL * peak - inner[is_rival].max(initial=0),
    ]
    if best in (1, 2 * lags - 1):
        margins.append(peak - max(before, after))
    return float(best - lags + (after - before) / (2 * max(2 * peak - before - after, 1e-12)))


def by_steered_power(
    samples: Floats, rate_hz: float, places: Floats, bearings: Floats, skews: Floats | None = None
) -> float:
    """Which of `bearings` has the most power, at any elevation: SRP-PHAT over every pair.

    Cross-spectra are summed over the recording before they are whitened, so its loud parts decide.
    `skews` are the samples by which each channel is late.
    """
    size = int(_WINDOW * rate_hz / RATE_HZ)
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    band = (hz >= _BAND_HZ[0]) & (hz <= min(_BAND_HZ[1], 0.45 * rate_hz))
    advance = 1 if skews is None else np.exp(2j * np.pi * np.outer(hz[band], skews) / rate_hz)
    cross = np.zeros((band.sum(), len(places), len(places)), complex)
    taper = np.hanning(size)[:, None]
    for first in range(0, len(samples) - size + 1, size // 2):
        spectra = np.fft.rfft(taper * samples[first : first + size], axis=0)[band] * advance
        cross += spectra[:, :, None] * spectra[:, None, :].conj()
    own = np.sqrt(np.einsum("fii->fi", cross).real) + 1e-30
    coherence = cross / own[:, :, None] / own[:, None, :]

    is_line = np.linalg.matrix_rank(places - places[0], tol=1e-4) < 2
    best = (-np.inf, np.nan)
    for elevation in np.radians([0] if is_line else range(0, 75, 5)):
        towards = np.cos(elevation) * np.array([np.cos(bearings), np.sin(bearings)])
        steering = np.exp(2j * np.pi * hz[band, None, None] * (places @ towards) / SPEED_OF_SOUND)
        power = (steering.conj() * (coherence @ steering)).real.sum(axis=(0, 1))
        best = max(best, (float(power.max()), float(bearings[power.argmax()])))
    return best[1]
