"""One seed, split into streams, so that switching a fault on changes no other draw."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    FIELD = 0
    MOTION = 1
    NOISE = 2
    AIR = 3
    SHADOWING = 4
    CLOCKS = 5
    BURSTS = 6
    CHAOS = 7
    BATTERIES = 8
    STUDY = 9
    CLUTTER = 10
    SOUND = 11
    LINKS = 12


def generator(seed: int, stream: Stream, *key: int) -> np.random.Generator:
    return np.random.default_rng([seed, stream, *key])
