"""What one mote has sensed and heard in a joint round, and the checks of what it makes of that."""

import math

import numpy as np

from motetrack_hil import records, shares
from motetrack_hil.shares import Claim, Entry, Share

from ...common.arrays import Floats
from ...emulator.sensing import Sensed
from ...provision.units import as_sensed, unmasked
from ...reference.sensors import BEARING, RANGE, wrap
from ...scenario.settings import KINDS
from ..comparison import Mismatch
from ..imm_shadow import ages_in
from ..protocol.rules import Rules

_ROUNDING_SIGMAS = 0.02
_STEADY_SIGMAS = 10
_AGE_STEPS = 64  # in a period


class Inbox:
    def __init__(self, rules: Rules, node: int) -> None:
        self.rules = rules
        self.node = node
        self.sensed = Sensed(np.empty(0))
        self._now_ms = 0
        self.assigned: dict[int, list[int]] = {}  # a detection's calibrated readings, by key
        self.is_whole = False  # no share came before the scan, when it may have had no place
        self._filed: dict[int, tuple[int, Share]] = {}  # by sender, with its time
        self._last: dict[int, Floats] = {}  # by label
        self._steady = np.full(len(KINDS), np.nan), 0  # a reading that stays, and since when

    def has_sensed(self, now_ms: int, sensed: Sensed) -> None:
        since_ms = now_ms - self.rules.provision.shared["fuse_at"] - self.rules.sync_ms // 16
        self._filed = {sender: own for sender, own in self._filed.items() if own[0] > since_ms}
        self.sensed, self.assigned, self.is_whole = sensed, {}, not self._filed
        own, (steady, _) = sensed.readings[: len(KINDS)], self._steady
        if len(own) == len(KINDS) and not np.isnan(own[RANGE]):
            moved = np.abs([wrap(own - steady)[BEARING], (own - steady)[RANGE]])
            sigmas = self.rules.scenario.site.sensors.sigma[self.node, [BEARING, RANGE]]
            if not (moved < _STEADY_SIGMAS * sigmas).all():
                self._steady = own, now_ms
        self._now_ms = now_ms

    def file(self, now_ms: int, record: records.Filed) -> None:
        share = shares.parse(record.words)
        if record.is_in_time:
            self.is_whole &= share.sender not in self._filed
            self._filed[share.sender] = now_ms, share
        if share.sender == self.node + 1:
            self._check_own(share)

    def entries(self, key: int) -> dict[int, Entry]:
        """By sender."""
        filed = (share for _, share in self._filed.values())
        return {share.sender: share.entries[key] for share in filed if key in share.entries}

    def readers(self, key: int) -> dict[int, Entry]:
        return {sender: entry for sender, entry in self.entries(key).items() if entry.is_fresh}

    def bid_of(self, sender: int) -> int:
        return self._filed[sender][1].bid

    def first_claimant(self, key: int) -> tuple[Claim, int] | None:
        """The best claim; among equals, the one whose slot comes first from the track's home."""
        shared, entries = self.rules.provision.shared, self.entries(key)
        home = (
            records.label_of(key | records.FIRST_JOINT_ID)
            * shared["share_slots"]
            // self.rules.tracks
        )
        ranks = [
            (entry.claim, (self._filed[sender][1].slot - home) % shared["share_slots"], sender)
            for sender, entry in entries.items()
        ]
        return min(ranks)[::2] if ranks else None

    def check_gathered(self, record: records.Gathered, near: Floats) -> None:
        """A leader fuses the readings that it heard: all of them, or those from the nearest."""
        rules, readers = self.rules, self.readers(record.key)
        rules.comparison.note("readings", 0)
        for sender, _, *values in record.rows:
            if sender not in readers or values != unmasked(readers[sender].readings):
                detail = f"it fused readings that {rules.name(sender - 1)} did not share"
                raise Mismatch("readings", detail, "inbox.file_share", "inbox.gather")
        fused = {row[0] for row in record.rows}
        if not self.is_whole or not (left_out := readers.keys() - fused):
            return
        position = rules.scenario.site.position
        apart_m = {sender: math.dist(position[sender - 1], near) for sender in readers}
        nearest = min(left_out, key=apart_m.__getitem__)
        leeway_m = rules.rounding_m + rules.scenario.max_speed * rules.period_ms / 1000
        farthest_m = max((apart_m[sender] for sender in fused), default=0)
        if len(fused) < rules.seats or apart_m[nearest] + leeway_m < farthest_m:
            detail = f"it had the readings of {rules.name(nearest - 1)}, but did not use them"
            raise Mismatch("readings", detail, "inbox.file_share", "inbox.gather")

    def check_calibrated(self, words: list[int], given: Floats, what: str) -> None:
        rules, sensor = self.rules, self.rules.scenario.site.sensors[self.node]
        told = as_sensed(words, sensor, rules.units)
        apart = told - given
        apart[BEARING] = wrap(apart[BEARING])
        for kind in np.flatnonzero(~np.isnan(told)):
            if not abs(apart[kind]) <= _ROUNDING_SIGMAS * sensor.sigma[kind]:
                detail = f"the {KINDS[kind]} of {what} is {told[kind]:.4f}, not {given[kind]:.4f}"
                raise Mismatch("readings", detail, "intake.take_scan", "rows.calibrate")

    def _check_own(self, share: Share) -> None:
        rules, shared = self.rules, self.rules.provision.shared
        rules.comparison.note("share", 0)
        missing = np.full(len(KINDS) * shared["labels"], np.nan)
        scan = np.append(self.sensed.readings, missing)[: len(missing)].reshape(-1, len(KINDS))
        for key, words in self.assigned.items():
            if key not in share.entries or unmasked(share.entries[key].readings) != words:
                raise Mismatch(
                    "share", "it left out a detection that a track took", "intake.write_share"
                )
        for key, entry in share.entries.items():
            if entry.is_fresh and key not in self.assigned:
                given = scan[key] if key < len(scan) else np.full(len(KINDS), np.nan)
                self.check_calibrated(unmasked(entry.readings), given, f"target {key}")
                self._check_ages(key, entry)
        for label, given in enumerate(scan):
            last = self._last.get(label, np.full(len(KINDS), np.nan))
            self._last[label] = np.where(np.isnan(given), last, given)
            is_repeat = rules.provision.imm and np.any(given == last)  # its sensor may have hung
            is_due = rules.scenario.could_be(given)[
                rules.scenario.site.sensors.fitted[self.node]
            ].any()
            is_sent = label in share.entries and share.entries[label].is_fresh
            is_due = is_due and not self._may_be_ghost()
            if is_due and not (is_sent or is_repeat or shared["held"] < rules.tracks):
                detail = f"it sensed target {label}, and did not say so"
                raise Mismatch("share", detail, "intake.take_scan", "intake.write_share")

    def _may_be_ghost(self) -> bool:
        """A radar with a stated reach may drop a reading that has stayed in one place."""
        rules = self.rules
        has_reach = np.isfinite(rules.scenario.site.sensors.reach[self.node])
        is_steady = self._now_ms - self._steady[1] > rules.lost_ms / 4
        return bool(
            rules.tracks == 1 and rules.scenario.site.fixes_alone and has_reach and is_steady
        )

    def _check_ages(self, label: int, entry: Entry) -> None:
        if self.sensed.ages is None or not self.rules.provision.imm:
            return
        period = self.rules.period_ms / 1000
        ages = self.sensed.ages.reshape(-1, len(KINDS))[label]
        told = ages_in(entry.readings[:1], period)[0]
        if np.abs(told - ages).max() > period / _AGE_STEPS + 0.001:
            raise Mismatch("age", f"it says {told.round(3)} s, not {ages.round(3)}")
