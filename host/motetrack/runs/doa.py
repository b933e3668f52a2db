"""The direction of arrival in a recording: by the firmware's correlator, and by the reference."""

import json
import math
from collections.abc import Sequence
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil import firmware, runtimes
from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..emulator.sensing import sound_commands
from ..provision import microphones
from ..provision.units import NO_READING, RAW_PER_UNIT
from ..reference import acoustics
from ..reference.sensors import wrap
from ..scenario.wav_file import read_wavs
from .running import runtime_name

DOA_FORMAT = 1
MOST_CHANNELS = 32
_MOST_SPACING_M = 1.0
_GOOD_SPACING_M = 0.25  # wider pairs have more rival peaks
_MOST_WINDOWS = 2000
_QUIET_DB = 35.0  # a little over a sample's last bit: a file's level says nothing of the room's
_PEAK = 0.9
_AGREEING = math.radians(20)


def locate(
    path: Path | Sequence[Path],
    places: Floats,
    facing_deg: float | None = None,
    runtime: str | None = None,
    skews: Floats | None = None,
    picks: Sequence[int] | None = None,
) -> dict[str, Any]:
    """What `doa --json` prints. The bearings are None if no window has a clear peak.

    `picks` are the microphones' channels, counted through the files. `skews` are the file's
    samples by which each microphone is late.
    """
    paths = [path] if isinstance(path, Path) else path
    name = " with ".join(map(str, paths))
    samples, rate_hz = read_wavs(paths)
    samples = _picked(name, samples, picks, len(places))
    skews = np.zeros(len(places)) if skews is None else skews
    channels, facing, layout = _array(places, facing_deg, skews * acoustics.RATE_HZ / rate_hz)
    windows = _windows(name, samples[:, channels], rate_hz)
    found = bearings(windows, layout, runtime)
    is_clear = ~np.isnan(found)
    result: dict[str, Any] = {
        "format": DOA_FORMAT,
        **dict.fromkeys(("bearing_deg", "reference_deg", "spread_deg", "mirror_deg")),
        "windows": len(windows),
        "readings": int(is_clear.sum()),
        "pairs": np.take(picks or range(len(places)), channels).reshape(-1, 2).tolist(),
    }
    if not is_clear.any():
        return result
    loudness = np.abs(windows[is_clear, 2:] - windows[is_clear, :-2]).mean(axis=(1, 2))
    bearing = _commonest(found[is_clear], loudness)
    candidates = np.radians(np.arange(0, 360, 0.5))
    if facing is not None:
        dx, dy = places[channels[0]] - places[channels[1]]
        axis = math.atan2(dy, dx)
        candidates = candidates[np.sin(candidates - axis) * math.sin(facing - axis) >= 0]
        if facing_deg is None:
            result["mirror_deg"] = _degrees(2 * axis - bearing)
    reference = acoustics.by_steered_power(samples, rate_hz, places, candidates, skews)
    return result | {
        "bearing_deg": _degrees(bearing),
        "reference_deg": _degrees(reference),
        "spread_deg": round(math.degrees(np.median(np.abs(wrap(found[is_clear] - bearing)))), 2),
    }


def bearings(windows: Floats, layout: list[int], runtime: str | None = None) -> Floats:
    """The firmware's, in radians, for each window of 16-bit samples; NaN for no reading."""
    with closing(runtimes.start(runtime_name(runtime), 1)) as mote:
        mote.exchange(["S " + json.dumps({"microphones": layout})])
        raw = [
            mote.exchange([*(f"U 1 0 {fields}" for fields in sound_commands(window)), "V 1 0"])[-1]
            for window in windows
        ]
    return np.where(np.equal(raw, NO_READING), np.nan, np.divide(raw, RAW_PER_UNIT[0]))


def _picked(name: str, samples: Floats, picks: Sequence[int] | None, microphones: int) -> Floats:
    count = samples.shape[1]
    has = f"{name} has {count} channel{'s' * (count != 1)}"
    if picks is None:
        if count == microphones:
            return samples
        remedy = ", or a file for each microphone"
        if count > microphones:
            remedy = f", or pick channels, counted from 0, as in --channels 1-{microphones}"
        raise InputError(
            f"{has}, but --mic is given {microphones} times; give one for each channel, in their "
            f"order{remedy}"
        )
    if max(picks) >= count:
        raise InputError(f"--channels: {has}, counted from 0, so there is no {max(picks)}")
    is_silent = (samples[:, picks] == samples[:1, picks]).all(axis=0)
    if is_silent.any() and not is_silent.all():
        raise InputError(
            f"--channels: channel {picks[is_silent.argmax()]} of {name} is silent; they are "
            "counted from 0"
        )
    return samples[:, picks]


def _array(
    places: Floats, facing_deg: float | None, skews: Floats
) -> tuple[list[int], float | None, list[int]]:
    """The pairs' channels, the front if there is only one pair, and the firmware's layout."""
    if not 2 <= len(places) <= MOST_CHANNELS:
        raise InputError(f"--mic: a bearing takes from 2 to {MOST_CHANNELS} microphones")
    if len(np.unique(places, axis=0)) < len(places):
        raise InputError("--mic: two microphones are at the same place")
    channels = microphones.best_pairs(places, _GOOD_SPACING_M)
    if len(channels) == 2:
        channels = microphones.best_pairs(places, _MOST_SPACING_M)
    facing = None
    if len(channels) == 2:
        dx, dy = places[channels[1]] - places[channels[0]]
        facing = math.atan2(dx, -dy) if facing_deg is None else math.radians(facing_deg)
    of_pairs = (skews[channels[1::2]] - skews[channels[::2]]).tolist()
    try:
        layout = microphones.layout(places[channels], facing, _QUIET_DB, _MOST_SPACING_M, of_pairs)
    except ValueError as error:
        raise InputError(f"--mic: {str(error).replace('the facing', '--facing')}") from None
    if len(channels) == 2 < len(places) and facing_deg is None:
        raise InputError(
            "--mic: the microphones are in a line, so they cannot tell front from back; say which "
            "side the source is on with --facing DEGREES"
        )
    return channels, facing, layout


def _windows(name: str, samples: Floats, rate_hz: int) -> Floats:
    """At the motes' rate and in their 16 bits. Of a long recording, the loudest."""
    frames = firmware.module("correlation").FRAMES
    if len(samples) * acoustics.RATE_HZ < frames * rate_hz:
        raise InputError(
            f"{name}: it has {1000 * len(samples) / rate_hz:.0f} ms of sound, and a bearing "
            f"takes {1000 * frames // acoustics.RATE_HZ}"
        )
    samples = samples - samples.mean(axis=0)
    if rate_hz != acoustics.RATE_HZ:
        from scipy.signal import resample_poly

        ratio = Fraction(acoustics.RATE_HZ, rate_hz).limit_denominator(1000)
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, axis=0)
    samples = np.rint(samples * (32768 * _PEAK / max(np.abs(samples).max(), 1e-3)))
    samples = np.pad(samples, ((0, max(0, frames - len(samples))), (0, 0)))
    windows = samples[: len(samples) // frames * frames].reshape(-1, frames, samples.shape[1])
    return windows[np.sort(np.argsort(-windows.std(axis=(1, 2)))[:_MOST_WINDOWS])]


def _commonest(found: Floats, weights: Floats) -> float:
    """The mean of the heaviest cluster: echoes and other sources make lesser ones."""
    closeness = np.exp(-0.5 * (wrap(found[:, None] - found) / (_AGREEING / 2)) ** 2)
    centre = float(found[(closeness @ weights).argmax()])
    for _ in range(3):
        apart = wrap(found - centre)
        centre += float(np.average(apart, weights=weights * (np.abs(apart) <= _AGREEING)))
    return centre


def _degrees(radians: float) -> float:
    return round(round(math.degrees(radians), 2) % 360, 2)
