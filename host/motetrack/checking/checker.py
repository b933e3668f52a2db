"""Follow each mote's records, and hand each to the check that it is for."""

from collections import OrderedDict, defaultdict, deque
from pathlib import Path

import numpy as np

from motetrack_hil import firmware, frames, records
from motetrack_hil.errors import InputError, MoteError

from ..common.arrays import Floats
from ..emulator.air import Transmission
from ..emulator.happenings import Happening, Observer, Received, Stepped
from ..emulator.sensing import Sensed
from ..provision import Provision
from ..provision.mote_settings import start_of
from ..reference.dekf import Gaussian
from ..scenario import Scenario
from ..scenario.settings import KINDS
from . import adaptation, association, failures, imm_shadow, sensing
from .comparison import Comparison, Mismatch
from .decisions import Judge
from .joint import JointChecker
from .own_selector import judge_of
from .protocol import Fusion, ProtocolChecker
from .updates import Prediction, Shadows

DEFAULT_TOLERANCE = 0.05
_RMS_SHARE = 1 / 5  # of the tolerance
_FRAMES_IN_FLIGHT = 8  # a mote may sense again while these wait for the air
_REMEMBERED_PREDICTIONS = 4096
_NOTHING = np.full(len(KINDS), np.nan)  # a founder may fuse before it has sensed for its track
_LEAST_DUE = 20  # occasions, below which it may be chance that none was checked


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
        self._ages: dict[int, Floats | None] = {}
        self._repeats: set[tuple[int, int]] = set()  # whose readings are their last over again
        self.comparison = Comparison(tolerance)
        self._shadows = Shadows(scenario, provision, self.comparison)
        self._predictions: OrderedDict[tuple[int, ...], tuple[Prediction, Judge]] = OrderedDict()
        self._prediction_of: dict[tuple[int, int], Prediction] = {}  # by node and slot
        self._slot_of: dict[int, int] = defaultdict(int)  # what each node's records are about
        self._judge_of: dict[tuple[int, int], Judge] = {}  # by node and slot
        self._pending: dict[int, records.Pruning | records.Resolving] = {}
        self._foreseen: dict[int, dict[int, tuple[Gaussian, float]]] = defaultdict(dict)
        self._scans: dict[int, Floats] = {}
        self._readings: dict[tuple[int, int], Floats] = {}  # by `_key`
        self._unfused: set[tuple[int, int]] = set()  # a mote that takes a track back has none
        self._last_given: dict[tuple[int, int], Floats] = {}  # of each kind
        self._shares: dict[tuple[int, int], dict[tuple[int, int, int], Floats]] = defaultdict(dict)
        self._bids: dict[tuple[int, int, int], Floats] = {}  # by hearer, track and sender
        # What each mote had sensed when it composed each of its last few frames.
        self._composed: dict[int, deque[tuple[bytes, Floats]]] = defaultdict(
            lambda: deque(maxlen=_FRAMES_IN_FLIGHT)
        )
        self._reports = adaptation.ReportChecker(scenario, units, self.comparison)
        self._protocol = ProtocolChecker(scenario, provision, self.comparison)
        self._followers: tuple[Observer, ...] = self._follow, self._protocol
        if provision.is_joint:
            self._followers = (JointChecker(scenario, provision, self.comparison, self._shadows),)
        self._received: dict[int, Transmission] = {}  # the last frame of each
        self._heard_track: dict[int, int] = {}  # in the last frame that each accepted
        self._watched: dict[tuple[int, int], Floats] = {}  # by node and slot
        self._iterated: dict[int, records.Iterated] = {}

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        self.comparison.now = time_ms, node
        for follow in self._followers:
            try:
                follow(time_ms, node, happening)
            except Mismatch as mismatch:
                self.fail(time_ms, node, mismatch)
            except (ArithmeticError, LookupError, ValueError) as error:
                what = type(happening).__name__.lower()
                detail = f"the reference cannot follow what it {what} ({error!r})"
                self.fail(time_ms, node, Mismatch("record", detail))

    def has_shadow(self, estimate: list[int]) -> bool:
        return self._shadows.of(estimate) is not None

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
        self._unfused.add(key)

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
            self.fail(
                *self._shadows.worst_at, Mismatch("position", detail, *self._shadows.suspects)
            )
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
                self._reports.check(happening, self._shadows.of(happening.estimate))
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
                self._unfused.discard(self._key(node, happening.track))
            case Stepped(frame=frame) if frame:
                head = frames.header(frame)
                key = self._key(node, head.track)
                self._composed[node].append((frame, self._readings.get(key, _NOTHING)))
                if head.kind == frames.Kind.COMMIT:  # it may have stepped in without fusing
                    self._unfused.discard(key)
            case records.Iterated():
                self._iterated[node] = happening
            case records.Switched():
                self._slot_of[node] = happening.slot
            case records.Picked():
                self._picked(node, happening)
            case records.Accepted(True) if (node, slot) in self._watched:
                key = self._key(node, self._heard_track.get(node, 0))
                self._readings[key] = self._watched[node, slot]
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
                self._shadows.start(
                    estimate, start_of(self._scenario, slot) if time_ms == 0 else None
                )
            case records.Predicted():
                self._predicted(node, happening)
            case records.Fused():
                self._fused(node, happening)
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

    def _picked(self, node: int, record: records.Picked) -> None:
        """It may bid with its reading as soon as it hears of a track, or of another one."""
        readings = np.append(self._scans.get(node, []), np.nan)[record.places]
        self._watched[node, self._slot_of[node]] = readings
        if record.role != firmware.module("roles").WATCHER:
            self.tell_readings(node, record.track, readings)
            self._shares.pop(self._key(node, record.track), None)
            if record.role != firmware.module("roles").MEMBER:
                self._unfused.discard(self._key(node, record.track))

    def _accepted(self, node: int, sent: Transmission) -> None:
        head = frames.header(sent.frame)
        self._heard_track[node] = head.track
        latest = self._readings.get(self._key(sent.sender, head.track), _NOTHING)
        sensed = dict(self._composed[sent.sender]).get(sent.frame, latest)
        if head.kind == frames.Kind.BID:  # the bidder may sense again before the commit
            self._bids[node, head.track, sent.sender] = sensed
        elif head.kind == frames.Kind.SHARE:
            self._shares[self._key(node, head.track)][head.track, head.round, sent.sender] = sensed

    def _sensed(self, node: int, sensed: Sensed) -> None:
        readings, mismatch = sensed.readings, None
        if sensed.sound is not None:
            mismatch = sensing.bearing_from_sound(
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

    def _predicted(self, node: int, record: records.Predicted) -> None:
        """Motes that hold the same estimate predict alike, so each prediction is checked once."""
        key, own = (
            (*record.estimate, record.step_ms, *record.prediction),
            (node, self._slot_of[node]),
        )
        if is_new := key not in self._predictions:
            prediction = self._shadows.predict(record)
            # The prediction is checked by itself, and poor geometry would magnify its rounding.
            judge = judge_of(
                self._scenario, self._units, prediction.own, prediction.step, self.comparison
            )
            self._predictions[key] = prediction, judge
        self._prediction_of[own], self._judge_of[own] = self._predictions[key]
        if len(self._predictions) > _REMEMBERED_PREDICTIONS:
            self._predictions.popitem(last=False)
        if is_new:
            self._shadows.check_prediction(record, prediction)

    def _fused(self, node: int, record: records.Fused) -> None:
        def sensed_by(sender: int) -> Floats:
            return self._readings.get(self._key(sender, record.track), _NOTHING)

        slot = self._slot_of[node]
        heard = self._shares.pop(self._key(node, record.track), {})
        shares = {
            sender: readings
            for (track, round_byte, sender), readings in heard.items()
            if (track, round_byte) == (record.track, record.round & 0xFF)
        }
        if (own_key := self._key(node, record.track)) in self._unfused or record.sensed:
            shares[node] = sensed_by(node)
        self._unfused.discard(own_key)
        nodes = [number - 1 for number in record.sensed]
        if record.onto:
            bids = ((n, (node, record.track, n)) for n in nodes)
            shares = {n: self._bids[key] for n, key in bids if key in self._bids}
        readings = np.array([shares.get(n, sensed_by(n)) for n in nodes]).reshape(-1, len(KINDS))
        is_fused, is_refused = imm_shadow.verdict_bits(record.verdicts)
        judged = np.where(is_fused | is_refused, readings, np.nan)

        iterated = self._iterated.pop(node, None)
        update, mismatch = self._shadows.fuse(
            record, self._prediction_of[node, slot], judged, iterated
        )
        sizes, fell_back = np.abs(update.innovations), bool(iterated and iterated.fell_back)
        self._protocol.has_fused(node, Fusion(nodes, sizes, is_fused, is_refused, fell_back))
        readers = [
            sender
            for sender, sensed in shares.items()
            if sender + 1 in record.members and self._scenario.could_be(sensed).any()
        ]
        prediction = self._prediction_of[node, slot].own
        is_withheld = not nodes and sensing.may_withhold(self._scenario, readers, prediction)
        if not (record.onto or is_withheld):
            self._check_none_dropped(shares, record, dict(zip(nodes, judged, strict=True)))
        if mismatch:
            raise mismatch
        if self._imm and node in nodes and not record.onto:
            ages, period = self._ages.get(node), self._scenario.settings.period
            imm_shadow.check_own_details(
                record, nodes.index(node), update.innovations, ages, period
            )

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
