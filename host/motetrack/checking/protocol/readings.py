"""Which readings a mote should keep. docs/design/estimation.md has the rule for a hung sensor."""

import math

import numpy as np

from ...emulator.sensing import Sensed
from ...provision.units import relative_sigmas
from ...reference.sensors import RANGE, RSSI, wrap
from ...scenario.settings import KINDS
from ..comparison import Mismatch
from .rules import Rules

_SUSPECT_REPEATS = 6
_NOISY, _MOST_NOISINESS = 3, 8
_REPEATS_BIT = 3  # of a message's mask of readings


class _Kind:
    """Noisiness rises when readings swing to and fro by more than half a sigma."""

    def __init__(self) -> None:
        self.last = self.last_change = 0.0
        self.repeats = 0
        self.noisiness = {0}  # each that rounding allows

    def take(self, reading: float, sigma: float, has_varied: bool) -> None:
        change, self.last = reading - self.last, reading
        if change:
            swings = (change < 0) != (self.last_change < 0)
            self.noisiness = {
                (now + 2 * (swings and now < _MOST_NOISINESS)) if is_large else max(0, now - 1)
                for now in self.noisiness
                for is_large in {abs(change) > tie * sigma / 2 for tie in (0.99, 1.01)}
            }
            self.last_change = change
        self.repeats = 0 if change or has_varied else self.repeats + 1

    @property
    def is_kept(self) -> set[bool]:
        return {self.repeats < _SUSPECT_REPEATS or each <= _NOISY for each in self.noisiness}


class Readings:
    def __init__(self, rules: Rules, node: int) -> None:
        scenario = rules.scenario
        self._rules = rules
        self._sensor = sensor = scenario.site.sensors[node]
        self._is_known = rules.tracks == 1 and not scenario.has_clutter  # or the mote has a choice
        bearing, level = relative_sigmas(scenario)[node].tolist()
        self._sigmas = bearing, float(sensor.sigma[RANGE] / sensor.range_scale), level
        self._kinds = [_Kind() for _ in KINDS]
        self._kept: list[set[bool]] = [{False}] * len(KINDS)
        self._is_fresh = False

    def take(self, sensed: Sensed) -> bool | None:
        """Whether the mote now has a reading; None if it may or may not."""
        if not self._is_known:
            return False if np.isnan(sensed.readings).all() else None
        possible = self._rules.scenario.could_be(sensed.readings) & self._sensor.fitted
        self._kept, self._is_fresh = [{False}] * len(KINDS), False
        for index in np.flatnonzero(possible).tolist():
            kind, value = self._kinds[index], self._calibrated(index, float(sensed.readings[index]))
            if self._rules.provision.imm:
                kind.take(value, self._sigmas[index], bool(sensed.varied and sensed.varied[index]))
            self._is_known &= abs(value) < (self._rules.longest_m / 2 if index == RANGE else 30)
            self._kept[index] = kind.is_kept
            self._is_fresh |= kind.repeats < _SUSPECT_REPEATS
        if {True} in self._kept:
            return self._is_known or None
        return None if any(True in kept for kept in self._kept) else False

    def check_mask(self, mask: int) -> None:
        """Of a message that carries what the mote has just sensed."""
        if not self._is_known:
            return
        for index, kept in enumerate(self._kept):
            if (is_sent := bool(mask >> index & 1)) not in kept:
                did = "sent a" if is_sent else "kept back its"
                suspects = "samples.screen_repeats", "rows.calibrate", "messages._write_readings"
                suspects = suspects if self._rules.provision.imm else suspects[1:]  # type: ignore[assignment]
                raise Mismatch("readings", f"it {did} {KINDS[index]} against the rule", *suspects)
        if self._rules.provision.imm and bool(mask >> _REPEATS_BIT & 1) == self._is_fresh:
            did = "calls fresh readings repeats" if self._is_fresh else "calls repeats fresh"
            raise Mismatch("readings", f"it {did}", "samples.screen_repeats")

    def _calibrated(self, kind: int, value: float) -> float:
        sensor = self._sensor
        if kind == RSSI:
            decades = (sensor.rssi_at_1m - value) / (10 * sensor.path_loss_exponent)
            return float(decades * math.log(10) - math.log(self._rules.units.length_m))
        if kind == RANGE:
            return float((value - sensor.range_offset) / sensor.range_scale)
        return float(wrap(np.asarray(value - sensor.bearing_offset)))
