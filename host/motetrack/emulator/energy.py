"""Modelled energy, two ways. Neither has been measured on a board."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from motetrack_hil.boards import Currents

from ..common.arrays import Floats
from ..scenario import Scenario

STATES = ("asleep", "starting", "listening", "receiving", "sending")
EXTRAS = ("sensing", "computing")  # on top of a state


@dataclass(frozen=True)
class Energy:
    """A row per mote."""

    state_ms: Floats  # as the mote's own ledger counted by STATES, with the driver's waits
    state_j: Floats  # from the battery: those times the board's currents, and then by EXTRAS
    distance_model_j: Floats

    @property
    def radio_on_share(self) -> float:
        return float(self.state_ms[:, 1:].sum() / max(self.state_ms.sum(), 1))

    @property
    def watts(self) -> Floats:
        return np.asarray(
            self.state_j.sum(axis=1) / np.maximum(self.state_ms.sum(axis=1), 1) * 1000
        )

    def life_days(self, capacity_j: float) -> Floats:
        with np.errstate(divide="ignore"):
            return capacity_j / self.watts / 86400


def board_currents(scenario: Scenario) -> Currents:
    """The profile's, with `battery.sleep_ma` in place of its own sleep current."""
    currents, sleep_ma = scenario.board.power.current_ma, scenario.settings.battery.sleep_ma
    if sleep_ma is None:
        return currents
    # A regulator, an LED or a USB bridge draws as much while the chip is awake.
    excess_ma = max(0.0, sleep_ma - currents.asleep)
    awake_ma = {state: getattr(currents, state) + excess_ma for state in STATES}
    return currents.model_copy(update=awake_ma | {"asleep": sleep_ma})


def supply(scenario: Scenario) -> dict[str, float]:
    """What a modelled life rests on, for summary.json and plan.json."""
    return {
        "sleep_ma": board_currents(scenario).asleep,
        "volts": scenario.board.power.volts,
        "efficiency": scenario.settings.battery.efficiency,
    }


def sensor_watts(scenario: Scenario) -> tuple[Floats, Floats]:
    """Each node's sensor at rest; and how much more while it runs, with the processor awake."""
    sensor, power = scenario.settings.sensor, scenario.board.power
    idle_w, running_w = np.zeros((2, len(scenario.site)))
    for node, fitting in enumerate(scenario.site.fittings):
        if part := fitting.part:
            count = len(sensor.microphones) if part.is_microphone else 1
            running_ma = count * part.running_ma if sensor.current_ma is None else sensor.current_ma
            idle_ma = 0 if "power" in fitting.pins else min(count * part.idle_ma, running_ma)
            idle_w[node] = idle_ma * part.volts / 1000
            awake_w = power.current_ma.sensing * power.volts / 1000
            running_w[node] = running_ma * part.volts / 1000 - idle_w[node] + awake_w
    return idle_w, running_w


def account(
    scenario: Scenario, accounts: list[list[dict[str, Any]]], distance_model_j: Floats
) -> Energy:
    power = scenario.board.power
    spent = np.zeros((len(accounts), len(STATES) + len(EXTRAS)))
    for node, lives in enumerate(accounts):
        for life in lives:
            # Only the emulator knows these two: a live board does not time its own work.
            computing_ms, held_ms = life.get("computing_ms", 0), life.get("held_ms", 0)
            spent[node] += [*life["state_ms"], life["readings"] * power.sense_ms, computing_ms]
            spent[node, STATES.index("asleep")] -= held_ms
            spent[node, STATES.index("listening")] += held_ms
    currents = board_currents(scenario)
    current_ma = [getattr(currents, state) for state in STATES + EXTRAS]
    state_j = spent * current_ma * power.volts / 1e6
    idle_w, running_w = (watts[: len(accounts)] for watts in sensor_watts(scenario))
    running_ms = [sum(life.get("sensor_ms", 0) for life in lives) for lives in accounts]
    alive_ms = spent[:, : len(STATES)].sum(axis=1)
    state_j[:, len(STATES)] += (idle_w * alive_ms + running_w * running_ms) / 1000
    return Energy(
        state_ms=spent[:, : len(STATES)],
        state_j=state_j / scenario.settings.battery.efficiency,
        distance_model_j=distance_model_j,
    )
