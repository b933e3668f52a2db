"""The adaptive period, the election and the decision to report, checked in floats."""

import math

import numpy as np

from motetrack_hil import records

from ..provision.units import Units
from ..reference import adaptive
from ..reference.dekf import Gaussian
from ..scenario import Scenario
from .comparison import Comparison, Mismatch
from .decisions import NEAR_TIE

_LONGEST_SILENCE_MS = 60_000


def check_period(scenario: Scenario, record: records.Paced, comparison: Comparison) -> None:
    """The thesis's period, rounded to a whole number of steps before the next sync round."""
    least, most = scenario.settings.least_period_ms, scenario.settings.period_ms
    straight = adaptive.straightness(np.reshape(record.points, (-1, 3))[:, 1:].astype(float))
    wanted = adaptive.next_period(record.last_step_ms, straight, least, most)
    left = record.sync_in_ms
    counts = [
        max(round(left / (wanted * (1 + tie))), -(-left // most)) for tie in (-NEAR_TIE, NEAR_TIE)
    ]
    shortest, longest = (left // max(1, min(count, left // least)) for count in counts)
    comparison.note("period", 0)
    if not shortest <= record.step_ms <= longest:
        raise Mismatch("period", f"firmware {record.step_ms} ms, reference {longest} ms")


def check_election(scenario: Scenario, record: records.Elected, comparison: Comparison) -> None:
    setting = scenario.settings.tracker.election
    charges = records.charges_in(record)
    fitness = adaptive.election_fitness(
        scenario.site.position[np.array(record.members) - 1],
        np.array([charges[node] for node in record.members], dtype=float),
        None if isinstance(setting, str) else setting,
    )
    comparison.note("election", 0)
    if fitness[0] < fitness.max() * (1 - NEAR_TIE):
        chosen, best = (scenario.site.names[record.members[at] - 1] for at in (0, fitness.argmax()))
        raise Mismatch("election", f"it made mote {chosen} the leader, not mote {best}")


def _periods(rounds: int, by_the_clock: float) -> set[int]:
    """Between two snapshots. A track that has long been quiet skips some."""
    return (
        {max(rounds, count) for count in (math.floor(by_the_clock), math.ceil(by_the_clock))}
        if by_the_clock > rounds + 0.5
        else {rounds}
    )


class ReportChecker:
    def __init__(self, scenario: Scenario, units: Units, comparison: Comparison) -> None:
        self._tolerance = scenario.settings.sink.tolerance if scenario.settings.sink else 0.0
        self._units = units
        self._comparison = comparison
        steps_vary = scenario.settings.tracker.min_period or len(scenario.lineup) > 1
        self._period = None if steps_vary else scenario.settings.period
        self._sent: dict[tuple[int, ...], list[tuple[int, float, Gaussian]]] = {}

    def check(self, record: records.Reporting, shadow: Gaussian | None) -> None:
        """The sink's view is extrapolated here, from the report with the memo's velocity."""
        estimate = shadow or self._units.from_words(record.estimate)
        age_ms, now_s = record.memo[4], self._comparison.now[0] / 1000
        views = [self._units.from_words([*record.memo[:4], *[0] * 10]).mean[:2]]
        if self._period and (earlier := self._sent.get((record.track, *record.memo[2:4]))):
            views = [
                state.mean[:2] + state.mean[2:] * periods * self._period
                for number, sent_s, state in earlier
                for periods in _periods(record.round - number, (now_s - sent_s) / self._period)
            ]
        if record.sent:
            self._sent.setdefault((record.track, *record.estimate[2:4]), []).append(
                (record.round, now_s, estimate)
            )
        if record.status >= records.Status.LOST or not 0 < age_ms <= _LONGEST_SILENCE_MS:
            return
        errors = [float(np.linalg.norm(view - estimate.mean[:2])) for view in views]
        margin = NEAR_TIE * self._tolerance + self._comparison.tolerance * float(estimate.sigma)
        self._comparison.note("report", 0)
        if (
            max(errors) < self._tolerance - margin
            if record.sent
            else min(errors) > self._tolerance + margin
        ):
            did = "reported" if record.sent else "did not report"
            raise Mismatch("report", f"it {did} with the sink {errors[-1]:.3g} m off")
