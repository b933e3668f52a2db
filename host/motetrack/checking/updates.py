"""A float filter in the shadow of each estimate, which is looked up by the estimate's bits.

The shadow is never corrected from the firmware, so rounding errors add up in the gap as they do on
a mote. Each step is also taken alone from the firmware's own state, and is then held far tighter.
"""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from motetrack_hil import records

from ..common.arrays import Floats
from ..provision import Provision
from ..provision.filtering import area_of
from ..reference import dekf, polygon
from ..reference.dekf import Gaussian
from ..reference.imm import Models
from ..scenario import Scenario
from ..scenario.settings import KINDS
from . import imm_shadow, states
from .comparison import Comparison, Mismatch

_REMEMBERED_ESTIMATES = 4096
_GATE_MARGIN = 0.05  # sigmas
# Without a gate, fusing a reading so far off magnifies rounding. The shadow starts anew after it.
_WILD_SIGMAS = 8
_MAGNIFYING = 4  # times the gap before the update
_LEAST_GAP_SHARE = 1 / 20  # of the tolerance: a smaller gap counts as that
_EDGE_WEIGHT = 10  # moving a state to the area's edge rounds that much more
_EKF_UPDATE = ("kalman.fuse", "track.fuse")
_IMM_UPDATE = ("lines.update", "lines.linearise", "mixing.blend", "imm_track._pass")


class State(NamedTuple):
    estimate: Gaussian
    models: Models | None  # of the IMM


class Twins(NamedTuple):
    shadow: State
    own: State  # the firmware's, in floats


class Prediction(NamedTuple):
    origin: Twins
    step: float
    shadow: Gaussian
    own: Gaussian


class Update(NamedTuple):
    state: State
    innovations: Floats  # in sigmas; signed with the IMM
    passes: list[imm_shadow.Pass]


class Shadows:
    def __init__(self, scenario: Scenario, provision: Provision, comparison: Comparison) -> None:
        self._scenario = scenario
        self._tracker = scenario.settings.tracker
        self._units = provision.units
        self._imm = provision.imm
        self._area = area_of(scenario, provision.units)
        self._comparison = comparison
        self._twins: OrderedDict[tuple[int, ...], Twins] = OrderedDict()
        self._updates: OrderedDict[object, Update] = OrderedDict()  # members fuse alike
        self.suspects = _IMM_UPDATE if self._imm else _EKF_UPDATE
        self.worst_at = (0, 0)

    def of(self, estimate: list[int]) -> Gaussian | None:
        twins = self._twins.get(tuple(estimate))
        return twins and twins.shadow.estimate

    def start(self, estimate: list[int], known: Gaussian | None) -> None:
        own = self._fresh(self._units.from_words(estimate))
        self._remember(estimate, Twins(self._fresh(known) if known else own, own))

    def predict(self, record: records.Predicted) -> Prediction:
        own, step = self._fresh(self._units.from_words(record.estimate)), record.step_ms / 1000
        origin = self._twins.get(tuple(record.estimate)) or Twins(own, own)
        shadow = dekf.predict(origin.shadow.estimate, step, self._tracker.accel_sigma)
        return Prediction(origin, step, shadow, self._units.from_words(record.prediction))

    def check_prediction(self, record: records.Predicted, prediction: Prediction) -> None:
        if not self.of(record.estimate):
            detail = "it predicts from an estimate that no mote worked out"
            raise Mismatch("state", detail, "messages.read_group", "messages.write_group")
        comparison, own = self._comparison, prediction.own
        states.log(comparison, "predict", own, prediction.shadow)
        alone = dekf.predict(
            prediction.origin.own.estimate, prediction.step, self._tracker.accel_sigma
        )
        states.check_prediction(comparison, self._units, own, alone)
        states.check(comparison, "predicted ", own, prediction.shadow, *self.suspects)

    def fuse(
        self,
        record: records.Fused,
        prediction: Prediction,
        judged: Floats,
        iterated: records.Iterated | None,
    ) -> tuple[Update, Mismatch | None]:
        """`judged` has the readings that the mote fused or refused, a row for each mote."""
        own = State(self._units.from_words(record.estimate), None)
        if self._imm and iterated:
            own = own._replace(models=imm_shadow.models_in(iterated.models, self._imm, self._units))
        before = self._twins.get(tuple(record.onto))
        key = repr(record[:3] + record[6:10]), judged.tobytes(), id(before or prediction.origin)
        is_new, alone = key not in self._updates, None
        if is_new:
            shadow = before.shadow if before else self._prior(prediction, record, is_own=False)
            prior = before.own if before else self._prior(prediction, record, is_own=True)
            self._updates[key] = self._update(shadow, record, judged)
            if bool(prior.models) == bool(own.models) == bool(self._imm):
                alone = self._update(prior, record, judged)
                if self._magnifies((prior, shadow), (alone.state, self._updates[key].state)):
                    self._comparison.near_ties += 1
                    self._updates[key] = alone
        update = self._updates[key]
        if not self._tracker.gate and np.abs(update.innovations).max(initial=0) > _WILD_SIGMAS:
            self._comparison.near_ties += 1
            own = own._replace(models=own.models or update.state.models)
            self._remember(record.estimate, Twins(own, own))
            return update, None
        if is_new or not self.of(record.estimate):
            self._remember(record.estimate, Twins(update.state, own))
        try:
            self._check(record, own, update, judged, iterated)
            if alone:
                self._check_alone(own, alone)
        except Mismatch as mismatch:
            return update, mismatch
        return update, None

    def _magnifies(self, priors: tuple[State, State], updated: tuple[State, State]) -> bool:
        """Whether the float filter itself turns a slight gap between two priors into a wide one."""
        before, after = (states.position_gap(a.estimate, b.estimate) for a, b in (priors, updated))
        return after > _MAGNIFYING * max(before, _LEAST_GAP_SHARE * self._comparison.tolerance)

    def _fresh(self, estimate: Gaussian) -> State:
        return State(estimate, self._imm.start(estimate) if self._imm else None)

    def _remember(self, estimate: list[int], twins: Twins) -> None:
        self._twins[tuple(estimate)] = twins
        for cache in (self._twins, self._updates):
            while len(cache) > _REMEMBERED_ESTIMATES:
                cache.popitem(last=False)

    def _prior(self, prediction: Prediction, record: records.Fused, is_own: bool) -> State:
        models = (prediction.origin.own if is_own else prediction.origin.shadow).models
        if self._imm and models:
            models = self._imm.predict(models, prediction.step, record.quiet_ms / 1000)
        return State(prediction.own if is_own else prediction.shadow, models)

    def _update(self, prior: State, record: records.Fused, judged: Floats) -> Update:
        sensors = self._scenario.site.sensors[[number - 1 for number in record.sensed]]
        if self._imm and prior.models:
            period = self._scenario.settings.period
            models, estimate, innovations, passes = imm_shadow.fuse(
                self._imm, prior.models, prior.estimate, sensors, judged, record, period
            )
            return Update(State(estimate, models), innovations, passes)
        estimate = prior.estimate
        sizes: Floats = np.zeros(judged.shape)
        if record.sensed:
            fused = np.where(imm_shadow.verdict_bits(record.verdicts)[0], judged, np.nan)
            sizes = dekf.normalised_innovations(estimate, sensors, judged, fused)
            estimate = dekf.update(estimate, sensors, fused)
        return Update(State(polygon.confine(estimate, self._area), None), sizes, [])

    def _check(
        self,
        record: records.Fused,
        own: State,
        update: Update,
        judged: Floats,
        iterated: records.Iterated | None,
    ) -> None:
        comparison, shadow = self._comparison, update.state.estimate
        gap = states.position_gap(own.estimate, shadow)
        if gap >= comparison.worst.get("position", 0):
            self.worst_at = comparison.now
        comparison.gap_time.append(comparison.now[0] / 1000)
        comparison.position_gaps.append(gap)
        states.log(comparison, "update", own.estimate, shadow)
        states.check(comparison, "", own.estimate, shadow, *self.suspects)
        self._check_gate(record, np.abs(update.innovations), judged)
        if self._imm:
            imm_shadow.check_passes(update.passes, iterated, comparison)

    def _check_alone(self, own: State, update: Update) -> None:
        right = update.state
        weight = 1 + float(np.minimum(np.abs(update.innovations), _WILD_SIGMAS).sum()) / 2
        if right.models:  # an unproven offset is pulled to 0, and takes the position with it
            pull = right.models.mixed(right.models.agile_share).mean[:4] - right.estimate.mean
            weight += float(np.abs(pull / np.sqrt(np.diag(right.estimate.covariance))).max())
        if self._is_on_the_edge(right):
            weight *= _EDGE_WEIGHT
        comparison, units = self._comparison, self._units
        states.check_update(comparison, units, own.estimate, right.estimate, weight, *self.suspects)
        if own.models and right.models:
            imm_shadow.check_models(own.models, right.models, weight, units, comparison)

    def _is_on_the_edge(self, state: State) -> bool:
        if self._area is None:
            return False
        each = [
            state.estimate,
            *((state.models.agile, state.models.steady) if state.models else ()),
        ]
        return any(polygon.depth(self._area, one.mean[:2]) < one.sigma / 100 for one in each)

    def _check_gate(self, record: records.Fused, sizes: Floats, judged: Floats) -> None:
        gate, refused = self._tracker.gate or np.inf, imm_shadow.verdict_bits(record.verdicts)[1]
        wrong = np.where(refused, sizes < gate - _GATE_MARGIN, sizes > gate + _GATE_MARGIN)
        self._comparison.note("gate", 0)
        for row, kind in np.argwhere(wrong & ~np.isnan(judged)):
            name = self._scenario.site.names[record.sensed[row] - 1]
            raise Mismatch(
                "gate",
                f"it {'refused' if refused[row, kind] else 'fused'} the {KINDS[kind]} of mote "
                f"{name}, {sizes[row, kind]:.2f} sigmas off, where the gate is {gate:g}",
                *(("lines.update", "imm_track.__init__") if self._imm else _EKF_UPDATE),
            )
