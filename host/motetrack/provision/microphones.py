"""A microphone array, as the firmware's correlation.py takes it."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from motetrack_hil import firmware

from ..common.arrays import Floats
from ..reference.acoustics import RATE_HZ, SPEED_OF_SOUND
from ..scenario.sound import counts_of

SAMPLES_PER_M = RATE_HZ / SPEED_OF_SOUND
LEAST_SPACING_M = 0.015
_LEAST_CROSSING_DEG = 25.0
_MAGNITUDE_PER_RMS = 2 / math.sqrt(math.pi)  # of white noise, after the firmware's filter


def quiet_magnitude(quiet_db: float) -> float:
    return counts_of(quiet_db) * _MAGNITUDE_PER_RMS


def layout(
    places: Floats,
    facing: float | None,
    quiet_db: float,
    most_spacing_m: float,
    skews: Sequence[float] = (),
) -> list[int]:
    """`places` are in metres, a pair after a pair. Raises ValueError for an unusable array.

    `skews` are the samples by which each pair's second microphone is late.
    """
    if len(places) not in (2, 4):
        raise ValueError(f"there should be two or four microphones, not {len(places)}")
    baselines = places[::2] - places[1::2]
    spacings = np.linalg.norm(baselines, axis=1)
    for spacing in spacings:
        if not LEAST_SPACING_M <= spacing <= most_spacing_m:
            raise ValueError(
                f"a pair is {spacing:.3g} m apart, and should be from {LEAST_SPACING_M} to "
                f"{most_spacing_m:g} m; are the places in metres?"
            )
    if len(baselines) == 1:
        baselines = np.vstack([baselines, _towards_front(baselines[0], facing)])
    elif abs(np.linalg.det(baselines)) < spacings.prod() * math.sin(
        math.radians(_LEAST_CROSSING_DEG)
    ):
        raise ValueError(
            f"the two pairs should cross at {_LEAST_CROSSING_DEG:g} degrees or more; list the "
            "microphones pair by pair, with each pair on a diagonal"
        )
    spans = np.resize(np.rint(spacings * SAMPLES_PER_M * 4096), 2)
    matrix = np.rint(np.linalg.inv(baselines * SAMPLES_PER_M) * 2**26).ravel()
    words = [len(spacings), round(16 * quiet_magnitude(quiet_db)), *map(int, [*spans, *matrix])]
    if any(skews := skews[: len(spacings)]):
        words += [round(4096 * skew) for skew in skews]
        most_lag = firmware.module("correlation").MOST_LAG
        if max(map(firmware.module("sound").Correlator(words).lags, range(len(skews)))) > most_lag:
            raise ValueError(
                f"a pair's spacing and skew together should be under {most_lag - 1} samples"
            )
    return words


def lags_in(words: list[int]) -> tuple[int, ...]:
    """How many lags each pair of a layout tries."""
    correlator = firmware.module("sound").Correlator(words)
    return tuple(correlator.lags_tried(pair) for pair in range(len(correlator.rings)))


def best_pairs(places: Floats, most_spacing_m: float) -> list[int]:
    """The channels of the two pairs that fix a direction best; or of one, for an array in a line.

    Only three microphones share one between pairs, which a file allows and a board does not.
    """

    def spacing(pair: tuple[int, ...]) -> float:
        return float(np.linalg.norm(places[pair[0]] - places[pair[1]]))

    def area(pairs: tuple[tuple[int, ...], ...]) -> float:
        baselines = np.array([places[one] - places[other] for one, other in pairs])
        return round(abs(float(np.linalg.det(baselines))), 9)

    every = sorted(itertools.combinations(range(len(places)), 2), key=spacing, reverse=True)
    usable = [pair for pair in every if LEAST_SPACING_M <= spacing(pair) <= most_spacing_m]
    least_sine = math.sin(math.radians(_LEAST_CROSSING_DEG))
    crossing = [
        pairs
        for pairs in itertools.combinations(usable, 2)
        if area(pairs) >= least_sine * spacing(pairs[0]) * spacing(pairs[1])
    ]
    apart = [pairs for pairs in crossing if not set(pairs[0]) & set(pairs[1])]
    if not crossing:
        return list((usable or every)[0])
    return list(itertools.chain(*max(apart or crossing, key=area)))


def _towards_front(baseline: Floats, facing: float | None) -> Floats:
    normal = np.array([-baseline[1], baseline[0]])
    side = 0 if facing is None else normal @ [math.cos(facing), math.sin(facing)]
    if abs(side) < 0.1 * np.linalg.norm(normal):
        raise ValueError(
            "two microphones cannot tell front from back; give the facing, in degrees, as a "
            "direction to one side of their line"
        )
    return normal * np.sign(side)
