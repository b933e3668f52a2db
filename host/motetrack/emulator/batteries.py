"""Batteries that run down as the run goes, by the board's currents or by the distance model."""

import numpy as np

from motetrack_hil import frames
from motetrack_hil.records import Announced

from ..common.arrays import Floats
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from .air import Transmission
from .energy import board_currents, sensor_watts
from .happenings import Computed, Happening, RadioSwitched, Received, SensorSwitched
from .sensing import Sensed


def initial_charge_j(scenario: Scenario) -> Floats:
    settings = scenario.settings
    shortfall = settings.battery.spread * generator(settings.seed, Stream.BATTERIES).random(
        len(scenario.site)
    )
    charge_j = settings.battery.capacity_j * (1 - shortfall)
    if settings.sink:  # it is on a cable
        charge_j[scenario.site.index_of(settings.sink.node, "sink.node")] = np.inf
    return charge_j


class Batteries:
    """It meters what the emulator sees, so it also checks the motes' own ledgers."""

    def __init__(self, scenario: Scenario) -> None:
        settings, motes = scenario.settings, len(scenario.site)
        self.distance_model_j = np.zeros(motes)
        self.deaths_s: dict[int, float] = {}
        self._battery = settings.battery
        self._model = settings.energy
        self._board = scenario.board
        self._current = board_currents(scenario)
        self._above_sleep_uc = [0.0] * motes  # lists, since single elements of arrays are slow
        self._on_since_ms = [np.nan] * motes
        self._idle_w, self._running_w = sensor_watts(scenario)
        self._is_running = np.zeros(motes, dtype=bool)
        self._switched_ms = np.zeros(motes)  # times of stopping, less times of starting
        self._initial_j = initial_charge_j(scenario)
        self._left_j = self._initial_j

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        model, current = self._model, self._current
        match happening:
            case Received(sent):
                self._above_sleep_uc[node] += (current.receiving - current.listening) * (
                    sent.end_ms - sent.start_ms
                )
                if frames.is_first_part(sent.frame):
                    self.distance_model_j[node] += model.hearing_j()
            case RadioSwitched(on=True):
                self._on_since_ms[node] = time_ms
            case RadioSwitched(on=False):
                on_ms = max(0, time_ms - self._on_since_ms[node])
                self._above_sleep_uc[node] += (current.listening - current.asleep) * on_ms
                self._above_sleep_uc[node] += (current.starting - current.listening) * min(
                    on_ms, self._board.radio.startup_ms
                )
                self._on_since_ms[node] = np.nan
            case Transmission(start_ms=start_ms, end_ms=end_ms, range_m=range_m, frame=frame):
                self._above_sleep_uc[node] += (current.sending - current.listening) * (
                    end_ms - start_ms
                )
                if frames.is_first_part(frame):
                    self.distance_model_j[node] += model.sending_j(range_m)
            case Sensed(readings):
                self._above_sleep_uc[node] += current.sensing * self._board.power.sense_ms
                if model.sensing_j and not np.isnan(readings).all():
                    self.distance_model_j[node] += model.sensing_j
            case SensorSwitched(on) if on != self._is_running[node]:
                self._is_running[node] = on
                self._switched_ms[node] += -time_ms if on else time_ms
            case Computed(span_us):
                self._above_sleep_uc[node] += current.computing * span_us / 1000
            case Announced():
                self.distance_model_j[node] += model.processing_j

    def board_model_j(self, now_ms: int) -> Floats:
        current = self._current
        on_ms = np.maximum(0, np.nan_to_num(now_ms - np.array(self._on_since_ms)))
        listening_uc = (current.listening - current.asleep) * on_ms
        starting_ms = np.minimum(on_ms, self._board.radio.startup_ms)
        listening_uc += (current.starting - current.listening) * starting_ms
        board_uc = self._above_sleep_uc + listening_uc + current.asleep * now_ms
        running_ms = self._switched_ms + self._is_running * now_ms
        sensor_j = (self._idle_w * now_ms + self._running_w * running_ms) / 1000
        return (board_uc * self._board.power.volts / 1e6 + sensor_j) / self._battery.efficiency

    def gauge(self, node: int) -> int:
        return round(256 * min(1.0, max(0.0, float(self._left_j[node]) / self._battery.capacity_j)))

    def newly_flat(self, now_ms: int) -> list[int]:
        """Read the gauges. This is called once a period, which is how late a death can be."""
        by_board = self._battery.model == "board"
        self._left_j = self._initial_j - (
            self.board_model_j(now_ms) if by_board else self.distance_model_j
        )
        flat = [
            int(node) for node in np.flatnonzero(self._left_j <= 0) if node not in self.deaths_s
        ]
        self.deaths_s |= dict.fromkeys(flat, now_ms / 1000)
        return flat
