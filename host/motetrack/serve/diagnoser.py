"""The diagnosis of a served site, worked out aside: it can take longer than a board can wait."""

import threading
from collections import deque
from dataclasses import replace

import numpy as np

from ..live.heard import Heard
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.settings import KINDS
from ..siting.diagnosis import diagnose
from .view import View

_EVERY_S = 30.0
_MOST_READINGS = 4000
_OLDEST_S = 300.0


class Diagnoser:
    def __init__(self, view: View) -> None:
        self._view, self._revision = view, view.revision
        self._readings: deque[tuple[float, int, float, int]] = deque(maxlen=_MOST_READINGS)
        self._thread: threading.Thread | None = None
        self._begun_at = 0.0

    def add(self, heard: Heard) -> None:
        self._follow_site()
        for kind in np.flatnonzero(~np.isnan(heard.readings)).tolist():
            channel = heard.node * len(KINDS) + kind
            self._readings.append(
                (heard.time_ms / 1000, channel, heard.readings[kind], heard.label)
            )

    def advance(self, now: float) -> None:
        """Now and then, on the readings that it was given lately."""
        self._follow_site()
        if now - self._begun_at < _EVERY_S or (self._thread and self._thread.is_alive()):
            return
        self._begun_at, scenario = now, self._view.scenario
        if rows := [row for row in self._readings if row[0] > now - _OLDEST_S]:
            log = Recorded.of(np.array(rows), list(scenario.lineup.labels))
            self.begin(replace(scenario, readings=log))

    def begin(self, scenario: Scenario) -> None:
        self._follow_site()
        revision = self._revision

        def work() -> None:
            found = diagnose(scenario)
            if revision == self._view.revision:
                self._view.diagnosis = found

        self._thread = threading.Thread(target=work, daemon=True)
        self._thread.start()

    def _follow_site(self) -> None:
        """Readings from before a change would be judged by the wrong places."""
        if self._revision != self._view.revision:
            self._revision, self._view.diagnosis = self._view.revision, None
            self._readings.clear()
