"""What a mote is handed when it senses."""

from typing import NamedTuple

import numpy as np

from motetrack_hil import firmware

from ..common.arrays import Floats
from ..provision.units import RAW_PER_UNIT, raw_word
from ..reference import imm
from ..reference.sensors import RSSI
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.sound import Soundscape

_PAIRS_PER_LINE = 8  # as many as fit a line of the serial link
_FRAMES_PER_LINE = 256
_BUSES_APART_FRAMES = 37


class Sensed(NamedTuple):
    """As the reference takes it: with the IMM, the median of a log's readings."""

    readings: Floats  # with several targets, a whole scan
    ages: Floats | None = None
    sound: Floats | None = None  # from which the mote itself worked out `readings`
    varied: tuple[bool, ...] = ()  # by kind: its median is of values that differ


def sense(
    scenario: Scenario, node: int, time_ms: int, takes_samples: bool
) -> tuple[Sensed, list[str]]:
    """Also the fields of each W command: the mote then works out the median for itself."""
    if not (takes_samples and isinstance(scenario.readings, Recorded)):
        return Sensed(scenario.scan(node, time_ms)), []
    return _from_samples(scenario.readings.samples(node, time_ms))


def hear_sound(soundscape: Soundscape, node: int, time_ms: int) -> Floats:
    """The second bus starts after the first, and so its samples are of other moments."""
    frames = firmware.module("correlation").FRAMES
    samples = soundscape.samples(node, time_ms, frames + _BUSES_APART_FRAMES)
    return np.hstack([samples[:frames, :2], samples[-frames:, 2:]]).astype(float)


def sound_commands(samples: Floats) -> list[str]:
    """The fields of the U commands that hand a mote these samples, pair by pair."""
    return [
        f"{pair} {both[at : at + _FRAMES_PER_LINE].tobytes().hex()}"
        for pair, both in enumerate(np.hsplit(samples.astype("<i2"), samples.shape[1] // 2))
        for at in range(0, len(samples), _FRAMES_PER_LINE)
    ]


def sense_pings(pings: list[tuple[float, float]], takes_samples: bool) -> tuple[Sensed, list[str]]:
    """As `sense`, from the level in dBm and the age of each ping of the last period."""
    levels_dbm, ages = np.reshape(pings, (-1, 2)).T
    if takes_samples:
        return _from_samples([(ages[:0], ages[:0])] * RSSI + [(levels_dbm, ages)])
    return Sensed(np.array([np.nan] * RSSI + [levels_dbm[-1] if pings else np.nan])), []


def _from_samples(samples: list[tuple[Floats, Floats]]) -> tuple[Sensed, list[str]]:
    readings, mean_ages, commands = np.full(3, np.nan), np.zeros(3), []
    for kind, both in enumerate(samples):
        values, ages = (array[-imm.MOST_SAMPLES :] for array in both)
        if len(values):
            readings[kind], mean_ages[kind] = imm.median(values, kind), ages.mean()
            pairs = [
                f"{raw_word(value * RAW_PER_UNIT[kind])} {round(age * 1000)}"
                for value, age in zip(values.tolist(), ages.tolist(), strict=True)
            ]
            for first in range(0, len(pairs), _PAIRS_PER_LINE):
                commands.append(f"{kind} {' '.join(pairs[first : first + _PAIRS_PER_LINE])}")
    varied = tuple(len(set(values[-imm.MOST_SAMPLES :])) > 1 for values, _ in samples)
    return Sensed(readings, mean_ages, varied=varied), commands
