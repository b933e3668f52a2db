"""Follow each mote's records through joint rounds, and hand each to the check that it is for."""

from dataclasses import dataclass, field

import numpy as np

from motetrack_hil import records
from motetrack_hil.records import Status
from motetrack_hil.shares import Claim

from ...common.arrays import Floats
from ...emulator.happenings import Booted, Happening
from ...emulator.sensing import Sensed
from ...provision import Provision
from ...provision.mote_settings import start_of
from ...provision.units import as_sensed
from ...scenario import Scenario
from ...scenario.settings import KINDS
from .. import imm_shadow, sensing
from ..adaptation import ReportChecker
from ..comparison import Comparison, Mismatch
from ..protocol import fixes
from ..protocol.fixes import Finding
from ..protocol.rules import Rules
from ..updates import Prediction, Shadows
from . import radars, worth
from .inbox import Inbox


@dataclass
class _Mote:
    inbox: Inbox
    is_emulated: bool  # or else what it sensed and heard is not all known
    sensed_ms: int = 0
    prediction: Prediction | None = None
    gathered: records.Gathered | None = None
    iterated: records.Iterated | None = None
    search: records.Searching | None = None
    expected: list[records.Expected] = field(default_factory=list)
    valued: list[records.Valued] = field(default_factory=list)
    # By key:
    near: dict[int, Floats] = field(default_factory=dict)  # its track's place before this round
    led: dict[int, int] = field(default_factory=dict)  # when it last announced the track


class JointChecker:
    def __init__(
        self, scenario: Scenario, provision: Provision, comparison: Comparison, shadows: Shadows
    ) -> None:
        self._rules = Rules(scenario, provision, comparison)
        self._shadows = shadows
        self._reports = ReportChecker(scenario, provision.units, comparison)
        self._motes: dict[int, _Mote] = {}
        self._shared: dict[int, list[list[int]]] = {}  # each mote's last shares
        self._has_labels = bool(provision.shared["labels"])

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        if node not in self._motes or isinstance(happening, Booted):
            self._motes[node] = _Mote(Inbox(self._rules, node), isinstance(happening, Booted))
        mote = self._motes[node]
        if mote.search and isinstance(happening, records.Record):
            search, mote.search = mote.search, None
            start = happening.estimate if isinstance(happening, records.Started) else None
            if start:
                self._shadows.start(start, None)
            self._check_search(search, start)
        self._follow_filter(time_ms, mote, happening)
        self._follow_choices(mote, happening)
        if mote.is_emulated:
            self._follow_round(time_ms, mote, happening)

    def _follow_filter(self, time_ms: int, mote: _Mote, happening: Happening) -> None:
        match happening:
            case records.Started(estimate, track) if not time_ms and mote.is_emulated:
                known = start_of(self._rules.scenario, records.label_of(track))
                self._shadows.start(estimate, known)
            case records.Predicted():
                mote.prediction = self._shadows.predict(happening)
                self._shadows.check_prediction(happening, mote.prediction)
            case records.Gathered(key):
                assert mote.prediction
                mote.gathered = happening
                mote.near.setdefault(key, mote.prediction.origin.own.estimate.mean[:2])
            case records.Iterated():
                mote.iterated = happening
            case records.Fused():
                self._fused(mote, happening)
            case records.Searching():
                mote.search = happening
            case records.Reporting():
                self._reports.check(happening, self._shadows.of(happening.estimate))

    def _follow_choices(self, mote: _Mote, happening: Happening) -> None:
        rules, node = self._rules, mote.inbox.node
        match happening:
            case records.Expected():
                mote.expected.append(happening)
            case records.Assigned():
                expected, mote.expected = mote.expected, []
                radars.check_pairing(mote.inbox, expected, happening)
            case records.Valued():
                mote.valued.append(happening)
                if happening.track:
                    worth.check_gain(rules, node, happening)
            case records.Appraised():
                valued, mote.valued = mote.valued, []
                worth.check_decision(rules, node, valued, happening)
                for each in valued if mote.is_emulated and mote.inbox.is_whole else ():
                    worth.check_counts(mote.inbox, each, happening.last_bid)

    def _follow_round(self, time_ms: int, mote: _Mote, happening: Happening) -> None:
        match happening:
            case Sensed():
                mote.near.clear()
                mote.inbox.has_sensed(time_ms, happening)
                self._check_none_dropped(time_ms, mote)
            case records.Filed():
                self._filed(time_ms, mote, happening)
            case records.Adopted(_, track):
                for key in list(mote.led):  # it may have let go of the track, or of a duplicate
                    if key == self._key(track) or not self._has_labels:
                        del mote.led[key]
            case records.Announced():
                self._announced(time_ms, mote, happening)

    def _filed(self, time_ms: int, mote: _Mote, record: records.Filed) -> None:
        if record.sender == mote.inbox.node + 1:
            self._shared[record.sender] = [*self._shared.get(record.sender, [])[-1:], record.words]
        elif record.words not in self._shared.get(record.sender, [record.words]):
            detail = f"it heard other words than {self._rules.name(record.sender - 1)} shared"
            raise Mismatch("share", detail, "joint_round._send_share", "buffers.unpack")
        mote.inbox.file(time_ms, record)
        for key, at_ms in list(mote.led.items()):
            own = mote.inbox.entries(key).get(record.sender)
            is_recent = time_ms - at_ms < self._rules.sync_ms
            is_own = record.sender == mote.inbox.node + 1
            if is_own and is_recent and (not own or own.claim == Claim.TRACKLESS):
                del mote.led[key]
                detail = "it has forgotten a track that it leads"
                raise Mismatch("leader", detail, "leading.announce", "intake.take_scan")
            first, own = (
                mote.inbox.first_claimant(key),
                mote.inbox.entries(key).get(mote.inbox.node + 1),
            )
            enough = Claim.FULL if own and own.claim == Claim.UNWILLING else Claim.LEADS
            if first and first[0] <= enough and first[1] != mote.inbox.node + 1:
                del mote.led[key]

    def _announced(self, time_ms: int, mote: _Mote, record: records.Announced) -> None:
        key, comparison = self._key(record.track), self._rules.comparison
        led_ms = mote.led.pop(key, None)
        if not record.round and led_ms is not None and time_ms - led_ms < self._rules.sync_ms:
            raise Mismatch("leader", "it founded a track in place of its own", "founding.search")
        if record.status >= Status.LOST:
            return
        mote.led[key] = time_ms - record.phase_ms
        if not record.round:
            return
        comparison.due["worth"] += 1
        comparison.note("leader", 0)
        first = mote.inbox.first_claimant(key)
        if (
            mote.inbox.is_whole
            and first
            and first[0] == Claim.LEADS
            and first[1] != mote.inbox.node + 1
        ):
            detail = f"it led a track that {self._rules.name(first[1] - 1)} had a better claim to"
            raise Mismatch("leader", detail, "leading.keeps_lead", "leading.takes_lead")

    def _check_none_dropped(self, time_ms: int, mote: _Mote) -> None:
        """At a scan: each track that it led before its last scan has had a roster since."""
        last_ms, mote.sensed_ms = mote.sensed_ms, time_ms
        half_ms = self._rules.period_ms // 2
        for key, at_ms in list(mote.led.items()):
            if at_ms < last_ms - half_ms:
                del mote.led[key]
                if last_ms - at_ms < self._rules.sync_ms:
                    detail = "it let go of a track that no other mote had claimed"
                    raise Mismatch("leader", detail, "leading.keeps_lead", "joint_round._fuse")

    def _fused(self, mote: _Mote, record: records.Fused) -> None:
        assert mote.gathered and mote.prediction
        rules, rows = self._rules, mote.gathered.rows
        sensors = rules.scenario.site.sensors
        given = [as_sensed(row[2:], sensors[row[0] - 1], rules.units) for row in rows]
        readings = np.reshape(given, (-1, len(KINDS)))
        if record.sensed:  # the IMM passes over repeats
            readings = readings[[[row[0] for row in rows].index(n) for n in record.sensed]]
        readings = readings[: len(record.sensed)]
        is_fused, is_refused = imm_shadow.verdict_bits(record.verdicts)
        judged = np.where(is_fused | is_refused, readings, np.nan)
        iterated, mote.iterated = mote.iterated, None
        _, mismatch = self._shadows.fuse(record, mote.prediction, judged, iterated)
        if mismatch:
            raise mismatch
        is_short = len(record.sensed) < len(rows) and not rules.provision.imm
        if not record.sensed:
            readers = [row[0] - 1 for row in rows]
            is_short &= not sensing.may_withhold(rules.scenario, readers, mote.prediction.own)
        if is_short or np.isnan(judged).sum() > np.isnan(readings).sum():
            raise Mismatch("readings", "it had a reading, but did not judge it", "leading._advance")
        is_catching_up = not rows and mote.prediction.step == rules.period_ms / 1000
        if mote.is_emulated and not is_catching_up:
            mote.inbox.check_gathered(mote.gathered, mote.near[mote.gathered.key])

    def _check_search(self, search: records.Searching, start: list[int] | None) -> None:
        rules = self._rules
        if start:
            fixes.check_velocity(rules, rules.units.from_words(start))
        if row := radars.nearest_with_both(search.rows):
            if start:
                radars.check_lone_fix(rules, row, start)
            return
        offsets = [0] * len(rules.provision.imm.offsets if rules.provision.imm else ())
        sightings = records.Sightings(search.rows, search.place, offsets, search.seeks_offsets)
        if search.place:
            findings = {Finding.FIX} if start else {Finding.NOTHING, Finding.SOUND}
            fixes.check_restart(rules, sightings, True, False, findings, start)
        else:
            fixes.check_search(rules, sightings, [search.least_motes], start)

    def _key(self, track_id: int) -> int:
        return records.label_of(track_id) if self._has_labels else track_id
