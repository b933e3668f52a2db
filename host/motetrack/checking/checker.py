"""Follow each mote's records, with a float filter in its shadow.

The shadow is never corrected from the firmware, so rounding errors add up in the gap as they do on
a mote. Motes pass estimates to each other; the shadow of an estimate is looked up by its bits.
"""

from collections import OrderedDict, defaultdict
from pathlib import Path

import numpy as np

from motetrack_hil import firmware, frames, records
from motetrack_hil.errors import InputError, MoteError

from ..common.arrays import Floats
from ..emulator.air import Transmission
from ..emulator.happenings import Happening, Received
from ..emulator.sensing import Sensed
from ..provision import Provision
from ..provision.filtering import area_of
from ..provision.mote_settings import start_of
from ..reference import dekf, polygon
from ..reference.dekf import Gaussian
from ..reference.imm import Models
from ..scenario import Scenario
from ..scenario.settings import KINDS
from . import adaptation, association, failures, fixes, imm_shadow, sensing, states
from .comparison import Comparison, Mismatch
from .decisions import Judge
from .protocol import Fusion, ProtocolChecker

DEFAULT_TOLERANCE = 0.05
_RMS_SHARE = 1 / 5  # of the tolerance
_GATE_MARGIN = 0.05  # sigmas
# Without a gate, fusing a reading so far off magnifies rounding. The shadow starts anew after it.
_WILD_SIGMAS = 8
_REMEMBERED_ESTIMATES = 4096
_NOTHING = np.full(len(KINDS), np.nan)  # a founder may fuse before it has sensed for its track
_LEAST_DUE = 20  # occasions, below which it may be chance that none was checked
_EKF_UPDATE = ("kalman.fuse", "track.fuse")
_IMM_UPDATE = ("lines.update", "lines.linearise", "mixing.blend", "imm_track._pass")


class Checker:
    def __init__(
        self,
        scenario: Scenario,
        provision: Provision,
        tolerance: float,
        firmware_dir: Path = firmware.FIRMWARE_DIR,
    ) -> None:
        if not 0 < tolerance < np.inf:
            raise InputError(f"--tolerance should be a fraction of sigma above 0, not {tolerance}")
        self._scenario = scenario
        self._firmware_dir = firmware_dir
        self._units = units = provision.units
        self._imm = provision.imm
        self._area = area_of(scenario, units)
        self._models: OrderedDict[tuple[int, ...], Models] = OrderedDict()  # as `_shadows`
        self._origins: dict[tuple[int, int], tuple[Models, float]] = {}  # and the step from them
        self._ages: dict[int, Floats | None] = {}
        self._repeats: set[tuple[int, int]] = set()  # whose readings are their last over again
        self.comparison = Comparison(tolerance)
        self._shadows: OrderedDict[tuple[int, ...], Gaussian] = OrderedDict()
        self._judges: OrderedDict[tuple[int, ...], Judge] = OrderedDict()
        self._slot_of: dict[int, int] = defaultdict(int)  # what each node's records are about
        self._judge_of: dict[tuple[int, int], Judge] = {}  # by node and slot
        self._pending: dict[int, records.Pruning | records.Resolving] = {}
        self._foreseen: dict[int, dict[int, tuple[Gaussian, float]]] = defaultdict(dict)
        self._scans: dict[int, Floats] = {}
        self._readings: dict[tuple[int, int], Floats] = {}  # by `_key`
        self._last_given: dict[tuple[int, int], Floats] = {}  # of each kind
        self._shares: dict[tuple[int, int], dict[tuple[int, int, int], Floats]] = defaultdict(dict)
        self._reports = adaptation.ReportChecker(scenario, units, self.comparison)
        self._worst_at = (0, 0)
        self._protocol = ProtocolChecker(scenario, provision, self.comparison)
        self._received: dict[int, Transmission] = {}  # the last frame of each
        self._iterated: dict[int, records.Iterated] = {}
        self._searched: dict[int, records.Searched] = {}
        self._update = _IMM_UPDATE if self._imm else _EKF_UPDATE

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        self.comparison.now = time_ms, node
        for follow in (self._follow, self._protocol):
            try:
                follow(time_ms, node, happening)
            except Mismatch as mismatch:
                self.fail(time_ms, node, mismatch)
            except (ArithmeticError, LookupError, ValueError) as error:
                what = type(happening).__name__.lower()
                detail = f"the reference cannot follow what it {what} ({error!r})"
                self.fail(time_ms, node, Mismatch("record", detail))

    def has_shadow(self, estimate: list[int]) -> bool:
        return tuple(estimate) in self._shadows

    def tell_readings(self, node: int, track_id: int, readings: Floats) -> None:
        """What the node last sensed for that track."""
        key = self._key(node, track_id)
        last = self._last_given.get(key, _NOTHING)
        self._last_given[key] = np.where(np.isnan(readings), last, readings)
        if np.any(readings == last):
            self._repeats.add(key)
        elif not np.isnan(readings).all():
            self._repeats.discard(key)
        self._readings[key] = readings

    def finish(self, time_ms: int, stopped: BaseException | None = None) -> Comparison:
        """A run that was `stopped` does not pass, and nor does one that checked too little."""
        comparison = self.comparison
        if isinstance(stopped, MoteError):
            comparison.failures.append(failures.of_stop(self._scenario, time_ms, stopped))
        if stopped:
            return comparison
        for node, mismatch in self._protocol.overdue(time_ms):
            self.fail(time_ms, node, mismatch)
        limit = comparison.tolerance * _RMS_SHARE
        if not comparison.position_gaps:
            detail = "the motes fused nothing, so nothing was compared"
            self.fail(time_ms, None, Mismatch("state", detail))
        elif not comparison.failures and comparison.rms_gap > limit:
            detail = (
                f"the RMS gap is {comparison.rms_gap:.2%} of sigma, over {limit:.2%}; worst here"
            )
            self.fail(*self._worst_at, Mismatch("position", detail, *self._update))
        for quantity, count in comparison.due.items():
            if count >= _LEAST_DUE and not comparison.checked[quantity]:
                detail = f"the site gave {count} occasions for one, and none came to be checked"
                self.fail(time_ms, None, Mismatch(quantity, detail))
        comparison.is_complete = True
        return comparison

    def fail(self, time_ms: int, node: int | None, mismatch: Mismatch) -> None:
        failure = failures.of_mismatch(self._scenario, self._firmware_dir, time_ms, node, mismatch)
        self.comparison.failures.append(failure)

    def _count_what_is_due(self, record: records.Announced) -> None:
        settings, due = self._scenario.settings, self.comparison.due
        if record.round and record.status < records.Status.LOST:
            due["added value"] += 1
            due["period"] += settings.least_period_ms < settings.period_ms
            due["election"] += settings.tracker.election is not None
            due["report"] += bool(settings.sink) and not record.is_unconfirmed

    def _follow(self, time_ms: int, node: int, happening: Happening) -> None:
        slot = self._slot_of[node]
        if isinstance(happening, records.Weighed | records.Scored | records.Resolving):
            self._judge_of[node, slot].charges = records.charges_in(happening)
        match happening:
            case records.Paced():
                adaptation.check_period(self._scenario, happening, self.comparison)
            case records.Elected():
                adaptation.check_election(self._scenario, happening, self.comparison)
            case records.Reporting():
                self._reports.check(happening, self._shadows.get(tuple(happening.estimate)))
            case Sensed():
                self._sensed(node, happening)
            case records.Chosen() if node in self._scans and self._ages[node] is None:
                detections = self._scans[node].reshape(-1, len(KINDS))
                self.tell_readings(node, 0, np.vstack([detections, _NOTHING])[happening.detection])
                if happening.is_expected:
                    prediction = self._judge_of[node, slot].prediction
                    sensing.check_choice(
                        self._scenario, node, detections, prediction, happening, self.comparison
                    )
            case Received(sent):
                self._received[node] = sent
            case records.Accepted(False) if node in self._received:
                self._accepted(node, self._received.pop(node))
            case records.Announced():
                self._count_what_is_due(happening)
            case records.Iterated():
                self._iterated[node] = happening
            case records.Searched():
                self._searched[node] = happening
            case records.Switched():
                self._slot_of[node] = happening.slot
            case records.Picked(track, places, role) if role != firmware.module("roles").WATCHER:
                self.tell_readings(
                    node, track, np.append(self._scans.get(node, []), np.nan)[places]
                )
                self._shares.pop(self._key(node, track), None)
            case records.Foreseen(state, bonus):
                self._foreseen[node][slot] = self._units.from_words(state), bonus / 16
            case records.Paired():
                tracks, scan = self._foreseen.pop(node, {}), self._scans[node]
                association.check_pairing(
                    self._scenario, node, slot, tracks, scan, happening, self.comparison
                )
            case records.Contested(rival):
                both = self._judge_of[node, slot].prediction, self._judge_of[node, rival].prediction
                association.check_contest(
                    self._scenario, node, slot, both, happening, self.comparison
                )
            case records.Started(estimate):
                self._started(time_ms, node, estimate)
            case records.Predicted():
                self._predicted(node, happening)
            case records.Fused():
                self._fused(time_ms, node, happening)
            case records.Pruning() | records.Resolving():
                self._pending[node] = happening
            case records.Weighed():
                if isinstance(before := self._pending.pop(node, None), records.Pruning):
                    self._judge_of[node, slot].check_pruning(before, happening)
                self._judge_of[node, slot].check_added_values(happening)
            case records.Scored():
                self._judge_of[node, slot].check_row(node, happening)
            case records.Resolved(members):
                before = self._pending.pop(node)
                assert isinstance(before, records.Resolving)
                self._judge_of[node, slot].charges = records.charges_in(before)
                self._judge_of[node, slot].check_resolution(before, members)

    def _accepted(self, node: int, sent: Transmission) -> None:
        head = frames.header(sent.frame)
        if head.kind == frames.Kind.SHARE:
            sensed = self._readings.get(self._key(sent.sender, head.track), _NOTHING)
            self._shares[self._key(node, head.track)][head.track, head.round, sent.sender] = sensed

    def _started(self, time_ms: int, node: int, estimate: list[int]) -> None:
        """The shadow starts from a position fix, so that is checked here."""
        known = start_of(self._scenario, self._slot_of[node]) if time_ms == 0 else None
        start = known or self._units.from_words(estimate)
        self._remember(estimate, start)
        searched = self._searched.pop(node, None)
        if not known:
            fixes.check_start(self._scenario, start)
        is_plain = self._area is None and not (self._imm and self._imm.offsets)
        if searched and is_plain and len(self._scenario.lineup) == 1:
            fixes.check_fix(self._scenario, self._units, searched, start, self.comparison)

    def _sensed(self, node: int, sensed: Sensed) -> None:
        readings, mismatch = sensed.readings, None
        if sensed.sound is not None:
            readings, mismatch = sensing.bearing_from_sound(
                self._scenario, node, sensed.sound, readings, self.comparison
            )
        self._scans[node], self._ages[node] = readings, sensed.ages
        if len(self._scenario.lineup) == 1:
            if sensed.ages is not None or not self._scenario.has_clutter:  # else it has to choose
                self.tell_readings(node, 0, readings)
            self._shares.pop((node, 0), None)  # it was too busy to have begun the round
        if mismatch:
            raise mismatch

    def _key(self, node: int, track_id: int) -> tuple[int, int]:
        return node, track_id if len(self._scenario.lineup) > 1 else 0

    def _remember(self, words: list[int], shadow: Gaussian, models: Models | None = None) -> None:
        self._shadows[tuple(words)] = shadow
        if self._imm:
            self._models[tuple(words)] = models or self._imm.start(shadow)
        for cache in (self._shadows, self._models, self._judges):
            if len(cache) > _REMEMBERED_ESTIMATES:
                cache.popitem(last=False)

    def _predicted(self, node: int, record: records.Predicted) -> None:
        if self._imm:
            models = self._models.get(tuple(record.estimate))
            models = models or self._imm.start(self._units.from_words(record.estimate))
            self._origins[node, self._slot_of[node]] = models, record.step_ms / 1000
        key = (*record.estimate, record.step_ms, *record.prediction)
        if key in self._judges:
            self._judge_of[node, self._slot_of[node]] = self._judges[key]
            return
        known = self._shadows.get(tuple(record.estimate))
        origin = known or self._units.from_words(record.estimate)
        accel_sigma = self._scenario.settings.tracker.accel_sigma
        shadow = dekf.predict(origin, record.step_ms / 1000, accel_sigma)
        judge = Judge(self._scenario, self._units, shadow, record.step_ms / 1000, self.comparison)
        self._judge_of[node, self._slot_of[node]] = self._judges[key] = judge
        if not known:
            detail = "it predicts from an estimate that no mote worked out"
            raise Mismatch("state", detail, "messages.read_group", "messages.write_group")
        own, firmware = map(self._units.from_words, (record.estimate, record.prediction))
        states.log(self.comparison, "predict", firmware, shadow)
        alone = dekf.predict(own, record.step_ms / 1000, accel_sigma)
        states.check_prediction(self.comparison, self._units, firmware, alone)
        states.check(self.comparison, "predicted ", firmware, shadow, *self._update)

    def _fused(self, time_ms: int, node: int, record: records.Fused) -> None:
        def sensed_by(sender: int) -> Floats:
            return self._readings.get(self._key(sender, record.track), _NOTHING)

        slot = self._slot_of[node]
        heard = self._shares.pop(self._key(node, record.track), {})
        shares = {
            sender: readings
            for (track, round_byte, sender), readings in heard.items()
            if (track, round_byte) == (record.track, record.round & 0xFF)
        } | {node: sensed_by(node)}
        nodes = [number - 1 for number in record.sensed]
        readings = np.array([shares.get(n, sensed_by(n)) for n in nodes]).reshape(-1, len(KINDS))
        is_fused, is_refused = imm_shadow.verdict_bits(record.verdicts)
        fused = np.where(is_fused, readings, np.nan)
        judged = np.where(is_fused | is_refused, readings, np.nan)

        prediction = self._shadows.get(tuple(record.onto)) or self._judge_of[node, slot].prediction
        sensors = self._scenario.site.sensors[nodes]
        period, models = self._scenario.settings.period, None
        if self._imm:
            prior = self._models.get(tuple(record.onto)) or self._imm.predict(
                *self._origins[node, slot], record.quiet_ms / 1000
            )
            models, shadow, innovations, passes = imm_shadow.fuse(
                self._imm, prior, prediction, sensors, judged, record, period
            )
            sizes = np.abs(innovations)
        else:
            shadow = dekf.update(prediction, sensors, fused) if nodes else prediction
            shadow = polygon.confine(shadow, self._area)
            sizes = np.zeros(judged.shape)
            if nodes:
                sizes = dekf.normalised_innovations(prediction, sensors, judged, fused)
        firmware, iterated = self._units.from_words(record.estimate), self._iterated.pop(node, None)
        fell_back = bool(iterated and iterated.fell_back)
        self._protocol.has_fused(node, Fusion(nodes, sizes, is_fused, is_refused, fell_back))
        if not self._scenario.settings.tracker.gate and sizes.max(initial=0) > _WILD_SIGMAS:
            self.comparison.near_ties += 1
            if self._imm and iterated:
                models = imm_shadow.models_in(iterated.models, self._imm, self._units)
            self._remember(record.estimate, firmware, models)
            return
        self._remember(record.estimate, shadow, models)
        gap = states.position_gap(firmware, shadow)
        if gap >= self.comparison.worst.get("position", 0):
            self._worst_at = time_ms, node
        self.comparison.gap_time.append(time_ms / 1000)
        self.comparison.position_gaps.append(gap)
        states.log(self.comparison, "update", firmware, shadow)
        if not record.onto:
            self._check_none_dropped(shares, record, dict(zip(nodes, judged, strict=True)))
        states.check(self.comparison, "", firmware, shadow, *self._update)
        self._check_gate(nodes, sizes, judged, fused)
        if self._imm:
            imm_shadow.check_passes(passes, iterated, self.comparison)
            if node in nodes and not record.onto:
                ages = self._ages.get(node)
                imm_shadow.check_own_details(record, nodes.index(node), innovations, ages, period)

    def _check_none_dropped(
        self, shares: dict[int, Floats], record: records.Fused, judged: dict[int, Floats]
    ) -> None:
        self.comparison.note("readings", 0)
        for sender, readings in shares.items():
            used = judged.get(sender, np.full(len(KINDS), np.nan))
            dropped = np.isnan(used) & self._scenario.could_be(readings)
            may_be_stale = self._imm and self._key(sender, record.track) in self._repeats
            if sender + 1 in record.members and dropped.any() and not may_be_stale:
                kind, name = KINDS[int(dropped.argmax())], self._scenario.site.names[sender]
                raise Mismatch("readings", f"it had the {kind} of mote {name}, but did not use it")

    def _check_gate(self, nodes: list[int], sizes: Floats, judged: Floats, fused: Floats) -> None:
        gate = self._scenario.settings.tracker.gate or np.inf
        refused = ~np.isnan(judged) & np.isnan(fused)
        wrong = np.where(refused, sizes < gate - _GATE_MARGIN, sizes > gate + _GATE_MARGIN)
        self.comparison.note("gate", 0)
        for row, kind in np.argwhere(wrong):
            raise Mismatch(
                "gate",
                f"it {'refused' if refused[row, kind] else 'fused'} the {KINDS[kind]} of mote "
                f"{self._scenario.site.names[nodes[row]]}, {sizes[row, kind]:.2f} sigmas off, "
                f"where the gate is {gate:g}",
                *(("lines.update",) if self._imm else _EKF_UPDATE),
            )
