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
from ..scenario.scans import RecordedScans
from ..scenario.settings import KINDS
from ..scenario.sound import Soundscape

_PAIRS_PER_LINE = 8  # as many as fit a line of the serial link
_FRAMES_PER_LINE = 256
_BUSES_APART_FRAMES = 37
_NONE: tuple[Floats, Floats] = np.empty(0), np.empty(0)  # no samples


class Sensed(NamedTuple):
    """As the reference takes it: with the IMM, the median of a log's readings."""

    readings: Floats  # with several targets, a whole scan
    ages: Floats | None = None
    sound: Floats | None = None  # from which the mote itself worked out `readings`
    varied: tuple[bool, ...] = ()  # by kind: its median is of values that differ
    unsampled: Floats | None = None  # the scan to hand over, if samples stand for some of it


def sense(
    scenario: Scenario, node: int, time_ms: int, takes_samples: bool
) -> tuple[Sensed, list[str]]:
    """Also the fields of each W command: the mote then works out the median for itself."""
    readings, lineup = scenario.readings, scenario.lineup
    is_radar = lineup.is_joint and scenario.has_clutter
    if takes_samples and isinstance(readings, Recorded) and not is_radar:
        return _from_samples(readings.samples(node, time_ms))
    scan = scenario.scan(node, time_ms)
    if takes_samples and isinstance(readings, RecordedScans) and lineup.is_joint and lineup.labels:
        samples = readings.samples(node, time_ms)
        given = np.append(scan, [np.nan] * len(samples))  # a driver may not give them all
        samples = [own if not np.isnan(given[at]) else _NONE for at, own in enumerate(samples)]
        return _from_samples(samples, scan[len(samples) :])
    return Sensed(scan), []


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


def sense_pings(
    pings: list[list[tuple[float, float]]], takes_samples: bool
) -> tuple[Sensed, list[str]]:
    """As `sense`, from the level in dBm and the age of each beacon's pings of the last period."""
    samples = [_NONE] * len(KINDS) * len(pings)
    for label, own in enumerate(pings):
        levels_dbm, ages = np.reshape(own, (-1, 2)).T
        samples[label * len(KINDS) + RSSI] = levels_dbm, ages
    if takes_samples:
        return _from_samples(samples)
    return Sensed(np.array([values[-1] if len(values) else np.nan for values, _ in samples])), []


def _from_samples(
    samples: list[tuple[Floats, Floats]], detections: Floats = _NONE[0]
) -> tuple[Sensed, list[str]]:
    """`samples` has the values and their ages for each place of a scan, up to its detections."""
    readings = np.append(np.full(len(samples), np.nan), detections)
    unsampled, mean_ages, commands = readings.copy(), np.zeros(len(samples)), []
    for place, both in enumerate(samples):
        values, ages = (array[-imm.MOST_SAMPLES :] for array in both)
        if len(values):
            kind = place % len(KINDS)
            readings[place], mean_ages[place] = imm.median(values, kind), ages.mean()
            pairs = [
                f"{raw_word(value * RAW_PER_UNIT[kind])} {round(age * 1000)}"
                for value, age in zip(values.tolist(), ages.tolist(), strict=True)
            ]
            for first in range(0, len(pairs), _PAIRS_PER_LINE):
                commands.append(f"{place} {' '.join(pairs[first : first + _PAIRS_PER_LINE])}")
    varied = tuple(len(set(values[-imm.MOST_SAMPLES :])) > 1 for values, _ in samples)
    return Sensed(readings, mean_ages, varied=varied, unsampled=unsampled), commands
