"""A selector of your own. From this folder:

python -m motetrack study rsns --method ekf+own_selector:Spread --method ekf+rsns
"""

import numpy as np
from numpy.typing import NDArray

from motetrack.methods import Setup, Situation


class Spread:
    """The nearest node in each of `active` sectors around the prediction."""

    def __init__(self, setup: Setup) -> None:
        self.sectors = setup.active

    def select(self, situation: Situation) -> NDArray[np.bool_]:
        offset = situation.sensors.position - situation.prediction.position
        sector = np.floor(
            np.arctan2(offset[..., 1], offset[..., 0]) / (2 * np.pi) % 1 * self.sectors
        )
        chosen = np.zeros(sector.shape, dtype=bool)
        for index in range(self.sectors):
            distance = np.where(sector == index, situation.distance, np.inf)
            chosen |= (sector == index) & (distance == distance.min(axis=1, keepdims=True))
        return chosen
