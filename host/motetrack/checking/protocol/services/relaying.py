"""A report's way to the sink: offers, hand-overs and answers."""

import math
from typing import NamedTuple

from motetrack_hil import records
from motetrack_hil.frames import Kind

from ...comparison import Mismatch
from ..messages import Message
from ..mote import ALWAYS, Deadline, Span
from ..rules import TICK_MS, Rules

_PATIENCE = 8  # wake intervals, after which a report is given up
_QUEUED = 4
_ROUNDING = 16  # length units


class Report(NamedTuple):
    made_ms: int
    status: int
    mean: list[int]
    sigma: float


Reports = dict[tuple[int, int], list[Report]]  # by track and round


class Relaying:
    def __init__(self, rules: Rules, node: int, now_ms: int, reports: Reports) -> None:
        shared = rules.provision.shared
        self._rules = rules
        self._reports = reports
        self._node = node
        self._is_sink = shared["sink"] == node + 1
        self.interval_ms: int = shared.get("offer_ms", 0) if shared["sink"] else 0
        self._handover_ms: int = shared.get("handover_ms", 0)
        self.wake_ms = 2 * self._handover_ms
        self._booted_ms = now_ms
        self._held = 0
        self._holds_until_ms = self._took_ms = self._offered_ms = -math.inf
        self._waits: Span | None = None  # for an offer, with a report of its own
        self._answer_due_ms: float | None = None
        self._offers: dict[int, int] = {}  # each neighbour's distance to the sink
        self._owed: set[int] = set()
        self._carried: set[tuple[int, int, int]] = set()  # track, round and hops

    def may_be_awake(self, time_ms: float) -> bool:
        return self._is_sink or time_ms < self._holds_until_ms

    def deadline(self) -> Deadline | None:
        if self._answer_due_ms is not None:
            detail = "it offered to take a report, and did not answer one"
            return Deadline(self._answer_due_ms, ("relaying", detail, "forwarding.hear"))
        if self._rules.tracks > 1:  # their rounds may leave the air no pause
            return None
        free_ms = max(self._offered_ms, self._holds_until_ms, self._booted_ms)
        due_ms = free_ms + 2 * self.interval_ms + 4 * self._rules.sync_ms
        return Deadline(due_ms, ("relaying", "it has stopped offering", "forwarding.step"))

    def must_listen(self) -> list[tuple[Span, tuple[str, ...]]]:
        offered = self._offered_ms, self._offered_ms + self._handover_ms - TICK_MS
        spans = [(offered, "it offered, and did not wait for a report")]
        if self._waits:
            spans.append((self._waits, "it holds a report, and is not listening for an offer"))
        if self._is_sink and self._offered_ms > -math.inf:
            spans.append((ALWAYS, "it is the sink, and its radio is off"))
        return [(span, ("relaying", detail, "forwarding._wait")) for span, detail in spans]

    def notes(self, now_ms: int, record: records.Record) -> None:
        if isinstance(record, records.Reporting) and record.sent:
            sigma = math.hypot(*record.estimate[4:7])
            made = Report(now_ms, record.status, record.estimate[:4], sigma)
            earlier = self._reports.setdefault((record.track, record.round), [])
            if not (earlier or self._is_sink):
                self._waits = now_ms, now_ms + self.interval_ms
            earlier.append(made)
            self._carried.add((record.track, record.round, 0))
            self._take(now_ms)
        elif isinstance(record, records.Delivered):
            self._check_report(now_ms, list(record))

    def hears(self, now_ms: int, message: Message, is_sure: bool) -> None:
        words = message.words
        if message.kind == Kind.OFFER:
            self._offers[message.sender] = words[0]
        elif words[0] == self._node + 1 and message.kind == Kind.REPORT:
            if is_sure and not self._held and now_ms < self._offered_ms + self._handover_ms:
                self._answer_due_ms = now_ms + self._handover_ms
            self._owed.add(message.sender)
            if len(words) > 5:
                self._carried.add((words[1], words[2], words[5] + 1))
            self._holds_until_ms = max(self._holds_until_ms, now_ms + 4 * self._handover_ms)

    def sends(self, message: Message) -> None:
        now_ms, words = message.made_ms, message.words
        if message.kind == Kind.OFFER:
            self._offer(now_ms, words[0])
        elif message.kind == Kind.ACK:
            self._answer_due_ms = None
            if words[0] - 1 not in self._owed:
                detail = "it answered a report that never came"
                raise Mismatch("relaying", detail, "forwarding.hear")
            self._owed.remove(words[0] - 1)
            self._take(now_ms)
        elif message.kind == Kind.REPORT:
            self._waits = None
            self._check_report(now_ms, words[1:])
            self._check_relay(now_ms, words[0] - 1)

    def _take(self, now_ms: int) -> None:
        if now_ms > self._holds_until_ms or not self._held:
            self._held, self._took_ms = 0, now_ms
        self._held = min(self._held + 1, _QUEUED)
        self._holds_until_ms = now_ms + self._held * (_PATIENCE + 1) * self.interval_ms

    def _distance(self) -> float:
        rules = self._rules
        places, sink = rules.scenario.site.position, rules.provision.shared["sink"] - 1
        return math.dist(places[self._node], places[sink]) / rules.units.length_m

    def _offer(self, now_ms: int, distance: int) -> None:
        least_ms = 0.75 * self.interval_ms * (1 - self._rules.clock_drift) - TICK_MS
        is_early = now_ms - self._offered_ms < least_ms and not self._is_sink
        self._offered_ms = now_ms
        self._held, self._holds_until_ms = 0, now_ms  # a mote that holds a report does not offer
        if self._waits and now_ms < self._waits[1]:
            raise Mismatch("relaying", "it has dropped its own report", "forwarding.consider")
        if abs(distance - self._distance()) > _ROUNDING:
            raise Mismatch("relaying", "it misstates its distance to the sink", "forwarding.step")
        if is_early:
            raise Mismatch("relaying", "it offers more often than it should", "forwarding.step")

    def _check_relay(self, now_ms: int, relay: int) -> None:
        if relay not in self._offers:
            detail = f"it sent a report to {self._rules.name(relay)}, which never offered"
            raise Mismatch("relaying", detail, "forwarding.hear")
        is_patient = now_ms - self._took_ms < 2.9 * self.interval_ms
        if is_patient and self._offers[relay] > self._distance() + _ROUNDING:
            detail = "it sent a report away from the sink, and was in no dead end"
            raise Mismatch("relaying", detail, "forwarding._is_worthwhile")

    def _check_report(self, now_ms: int, words: list[int]) -> None:
        track, number, status, age_ms, hops, *mean, sigma = words
        suspects = "forwarding.consider", "forwarding.keep_report"
        if not any(
            (made.status, made.mean) == (status, mean)
            and abs(sigma - made.sigma) <= _ROUNDING + made.sigma / 1000
            and abs(age_ms - (waited_ms := now_ms - made.made_ms))
            <= 2 * self._rules.period_ms + 0.05 * waited_ms
            for made in self._reports.get((track, number), [])
        ):
            detail = f"no leader made its report of round {number}, with that place, sigma and age"
            raise Mismatch("report", detail, *suspects)
        if (track, number, hops) not in self._carried:
            detail = f"its report of round {number} has not come {hops} hops"
            raise Mismatch("report", detail, "forwarding.hear", *suspects)
