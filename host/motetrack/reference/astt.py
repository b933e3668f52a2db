"""MS-ASTT (thesis, chapter 3), and the rivals that chapter 2 describes.

A rule says when to look next, and with which nodes. It knows only the estimate.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from . import adaptive, amtt, dekf
from .dekf import Gaussian
from .recovery import Recovery, Sense, recover
from .sensors import RSSI, Sensors, has_reading

NOISE_DENSITY = 50.0  # q, read as that of white acceleration, in m^2/s^3
LIN_TRACE_M2, XIAO_TRACE = 5.0, 18.0
_XIAO_PERIODS = 9
STRAIGHTNESS_SPAN_S = 2.0


class Plan(NamedTuple):
    step_s: float
    prediction: Gaussian
    group: Ints


def predict(state: Gaussian, step_s: float) -> Gaussian:
    return dekf.predict(state, step_s, dekf.accel_sigma_of(NOISE_DENSITY, step_s), white=True)


class Follower:
    """One target's estimate, and its past."""

    def __init__(
        self,
        start: Gaussian,
        sensors: Sensors,
        least_s: float,
        most_s: float,
        max_speed: float = np.inf,
    ) -> None:
        self._max_speed = max_speed
        self.sensors, self.least_s, self.most_s = sensors, least_s, most_s
        self.state = self._start = start
        self.step_s, self.is_fresh = least_s, True  # fresh: just begun, or just recovered
        self.times_s, self.positions = [0.0], [start.mean[:2]]

    def plan(self, step_s: float, size: int) -> Plan:
        """With the nodes nearest the prediction by Mahalanobis distance."""
        step_s = round(step_s, 3)
        prediction = predict(self.state, step_s)
        return Plan(
            step_s, prediction, np.argsort(adaptive.mahalanobis(prediction, self.sensors))[:size]
        )

    def take(self, plan: Plan, sense: Sense, passes: int = 1) -> Recovery | None:
        """Section 3.11: if any of the group does not sense the target, it is looked for."""
        time_s = round(self.times_s[-1] + plan.step_s, 3)
        readings, recovery = sense(plan.group, time_s), None
        if not has_reading(readings).all():
            recovery = recover(self.state, self.sensors, plan.step_s, sense, time_s)
        self.is_fresh = bool(recovery)
        if recovery and (again := recovery.restart(self._start.covariance, self._max_speed)):
            self.state = again
        else:
            update = amtt.update if RSSI in self.sensors.kinds else dekf.iterated_update
            self.state = update(plan.prediction, self.sensors[plan.group], readings, passes)
        self.step_s = plan.step_s
        self.times_s.append(time_s)
        self.positions.append(self.state.mean[:2])
        return recovery


def uniform(follower: Follower, size: int) -> Plan:
    return follower.plan(follower.least_s, size)


def ms_astt(follower: Follower, size: int) -> Plan:
    """A track begins at the least period, and returns to it after a recovery (Figure 30)."""
    if follower.is_fresh:
        return uniform(follower, size)
    return follower.plan(
        next_step_s(
            follower.times_s, follower.positions, follower.step_s, follower.least_s, follower.most_s
        ),
        size,
    )


def next_step_s(
    times_s: Sequence[float],
    positions: Sequence[Floats],
    last_s: float,
    least_s: float,
    most_s: float,
) -> float:
    first = bisect_left(times_s, times_s[-1] - STRAIGHTNESS_SPAN_S - 1e-9)
    return adaptive.next_period(
        last_s, adaptive.straightness(np.array(positions[first:])), least_s, most_s
    )


def grown(follower: Follower, most: int, threshold_m2: float) -> Plan:
    """Figure 25: the fewest that would bring the position's trace within the threshold."""
    plan = ms_astt(follower, most)
    information = follower.sensors[plan.group].information(plan.prediction.position).cumsum(axis=0)
    prior = np.linalg.inv(plan.prediction.covariance[:2, :2])
    traces = np.trace(np.linalg.inv(prior + information), axis1=1, axis2=2)
    return plan._replace(group=plan.group[: 1 + int((traces > threshold_m2).sum())])


def lin(follower: Follower, size: int) -> Plan:
    """Fast while the position's trace is over the threshold; else until the predicted one
    meets it. The nodes are those most likely to detect the target."""
    own = follower.state.covariance
    steps_s = np.linspace(follower.least_s, follower.most_s, 41)
    by_power = (2 * NOISE_DENSITY / 3, own[2, 2] + own[3, 3], 2 * (own[0, 2] + own[1, 3]))
    traces = np.polyval([*by_power, own[0, 0] + own[1, 1]], steps_s)
    is_fast = own[0, 0] + own[1, 1] > LIN_TRACE_M2
    step_s = float(np.interp(LIN_TRACE_M2, np.maximum.accumulate(traces), steps_s))
    step_s = round(follower.least_s if is_fast else step_s, 3)
    prediction = predict(follower.state, step_s)
    return Plan(step_s, prediction, np.argsort(-_detection(prediction, follower.sensors))[:size])


def _detection(prediction: Gaussian, sensors: Sensors) -> Floats:
    """Ranks as the chance of detection does: how far within reach, in sigmas along that line."""
    offsets = sensors.position - prediction.position
    distance = np.linalg.norm(offsets, axis=1) + 1e-9
    sigma = np.sqrt(((offsets @ prediction.covariance[:2, :2]) * offsets).sum(axis=1)) / distance
    return np.asarray((np.minimum(sensors.reach, 1e9) - distance) / (sigma + 1e-9))


def xiao(follower: Follower, size: int = 1) -> Plan:
    """One node. The longest period after which one of them keeps the whole trace within the
    threshold; or the shortest, if none can or the trace is over it now."""
    is_fast = np.trace(follower.state.covariance) > XIAO_TRACE
    steps_s = np.linspace(follower.most_s, follower.least_s, _XIAO_PERIODS)
    for step_s in steps_s[-1:] if is_fast else steps_s:
        plan, trace = _best_node(follower, round(float(step_s), 3))
        if trace <= XIAO_TRACE:
            break
    return plan


def _best_node(follower: Follower, step_s: float) -> tuple[Plan, float]:
    """Xiao's own scheme is told who can sense the target. Here that is judged from the
    prediction."""
    prediction, sensors = predict(follower.state, step_s), follower.sensors
    spare_m = sensors.reach - np.linalg.norm(sensors.position - prediction.position, axis=1)
    nodes = np.flatnonzero(spare_m >= min(3 * float(prediction.sigma), spare_m.max()))
    near = sensors[nodes]
    gradient = (near.gradient(prediction.position) / near.sigma[..., None])[:, near.kinds[0]]
    cross = gradient @ prediction.covariance[:2]
    gains = (cross**2).sum(axis=1) / (1 + (cross[:, :2] * gradient).sum(axis=1))
    return Plan(step_s, prediction, nodes[[gains.argmax()]]), float(
        np.trace(prediction.covariance) - gains.max()
    )


RULES: dict[str, Callable[[Follower, int], Plan]] = {
    "astt": ms_astt,
    "fixed": uniform,
    "lin": lin,
    "xiao": xiao,
}
