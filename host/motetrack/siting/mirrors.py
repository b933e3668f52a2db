"""How readily a track from ranges turns into its mirror image.

A target that turns on the line through two motes fits both sides of it. If the track takes the
wrong one, the gate refuses a third mote's range as wild, and it takes a fourth to restart it.
"""

import numpy as np

from ..common.arrays import Bools, Floats

# In variances of a sound fix. They were chosen by emulating houses.
_IN_LINE_WEIGHT, _NO_FOURTH_WEIGHT = 3.0, 1.5
_SURE_MOTES = 4
# A pair's risk is a Poisson kernel of the angle between them: 1 in a line, and half at 18 degrees.
# As a Fourier series, its sum over all pairs needs only sums over motes.
_DECAY = 0.54
_ORDERS = np.arange(1, 5)


class MirrorRisk:
    def __init__(self, places: Floats, points: Floats, senses: Bools) -> None:
        """`senses` is by place and point."""
        angle = np.angle((points - places) @ np.array([1, 1j]))
        self._senses = senses.astype(np.float32)
        self._waves = (senses * np.exp(2j * _ORDERS[:, None, None] * angle)).astype(np.complex64)

    def beside(self, others: list[int], candidates: list[int] | slice) -> Floats:
        """For a mote at each candidate place and those at the others, summed over the points."""
        motes = self._senses[others].sum(axis=0) + self._senses[candidates]
        waves = self._waves[:, others].sum(axis=1, keepdims=True) + self._waves[:, candidates]
        mean_cosines = (waves.real**2 + waves.imag**2 - motes) / np.maximum(motes * (motes - 1), 1)
        series = 1 + 2 * np.tensordot(_DECAY**_ORDERS, mean_cosines, 1)
        in_line = np.where(motes > 1, series * (1 - _DECAY) / (1 + _DECAY), 1)
        risk = _IN_LINE_WEIGHT * in_line + _NO_FOURTH_WEIGHT * (motes < _SURE_MOTES)
        return np.asarray(risk.sum(axis=1))
