"""What a mote does beside its role: relaying reports to the sink, and checking in."""

import math

from motetrack_hil import records
from motetrack_hil.frames import Kind

from ..comparison import Mismatch
from .messages import Message
from .mote import Deadline
from .rules import TICK_MS, Rules

_PATIENCE = 8  # wake intervals, after which a report is given up
_QUEUED = 4
_CHECK_IN_TRIES = 3
_WAKES_AN_INTERVAL, _WAKES_SAVED = 4, 3  # a wake that meets a round is put off, and comes again
Reports = dict[tuple[int, int], list[tuple[int, list[int]]]]  # snapshot's time and mean, by round


class Services:
    def __init__(self, rules: Rules, node: int, now_ms: int, reports: Reports) -> None:
        shared, turn_ms = rules.provision.shared, rules.schedule.turn_ms
        self._rules = rules
        self._reports = reports
        self.is_sink = shared["sink"] == node + 1
        self._node = node
        self._offer_ms = shared.get("offer_ms", 0)
        self._handover_ms = shared.get("handover_ms", 0)
        self._check_in_ms = shared.get("check_in_ms", 0)
        wakes = [
            (self._offer_ms, 2 * self._handover_ms),
            (self._check_in_ms, _CHECK_IN_TRIES * shared.get("answer_ms", 0)),
        ]
        costs = [(ms, rules.startup_ms + 2 * turn_ms + on_ms) for ms, on_ms in wakes if ms]
        self._share = sum(_WAKES_AN_INTERVAL * cost_ms / ms for ms, cost_ms in costs)
        self._most_ms = _WAKES_SAVED * _WAKES_AN_INTERVAL * sum(cost_ms for _, cost_ms in costs)
        self._spare_ms, self._spare_at_ms = float(self._most_ms), now_ms
        self._held = 0
        self._holds_until_ms = self._took_ms = -math.inf
        self._offered_ms = self._checked_in_ms = -math.inf
        self._booted_ms = now_ms
        self._tries = 0
        self._offers: dict[int, int] = {}  # each neighbour's distance to the sink
        self._owed: set[int] = set()

    def explains(self, now_ms: int, on_ms: float, since_ms: float) -> bool:
        """Whether they account for this much radio time, which the mote's role does not."""
        if self.is_sink or since_ms < self._holds_until_ms:
            return True
        earned_ms = self._share * (now_ms - self._spare_at_ms)
        self._spare_ms = min(self._most_ms, self._spare_ms + earned_ms - on_ms)
        self._spare_at_ms = now_ms
        return self._spare_ms >= 0

    def deadline(self) -> Deadline | None:
        if not self._check_in_ms:
            return None
        last_ms = max(self._checked_in_ms, self._booted_ms)
        due_ms = last_ms + 1.25 * self._check_in_ms + 2 * self._rules.beacon_ms
        return Deadline(due_ms, ("check-in", "it has stopped checking in", "check_in.step"))

    def notes(self, now_ms: int, record: records.Record) -> None:
        if isinstance(record, records.Reporting) and record.sent:
            made = self._reports.setdefault((record.track, record.round), [])
            made.append((now_ms, record.estimate[:4]))
            self._take(now_ms)
        elif isinstance(record, records.Delivered):
            self._check_report(now_ms, list(record))

    def hears(self, now_ms: int, message: Message) -> None:
        """Of whole messages that have reached it, although it may have refused them."""
        if message.kind == Kind.OFFER:
            self._offers[message.sender] = message.words[0]
        elif message.words[0] == self._node + 1 and message.kind == Kind.REPORT:
            self._owed.add(message.sender)
            self._holds_until_ms = max(self._holds_until_ms, now_ms + 4 * self._handover_ms)

    def sends(self, message: Message) -> None:
        now_ms, words = message.made_ms, message.words
        self._rules.comparison.note("check-in" if message.kind == Kind.CHECK_IN else "relaying", 0)
        if message.kind == Kind.CHECK_IN:
            self._check_in(now_ms)
        elif message.kind == Kind.OFFER:
            self._offer(now_ms, words[0])
        elif message.kind == Kind.ACK:
            if words[0] - 1 not in self._owed:
                raise Mismatch(
                    "relaying", "it answered a report that never came", "forwarding.hear"
                )
            self._owed.remove(words[0] - 1)
            self._take(now_ms)
        elif message.kind == Kind.REPORT:
            self._check_report(now_ms, words[1:])
            if words[0] - 1 not in self._offers:
                detail = (
                    f"it sent a report to {self._rules.name(words[0] - 1)}, which never offered"
                )
                raise Mismatch("relaying", detail, "forwarding.hear")
            is_patient = now_ms - self._took_ms < 2.9 * self._offer_ms
            if is_patient and self._offers[words[0] - 1] > self._distance() + 16:
                detail = "it sent a report away from the sink, and was in no dead end"
                raise Mismatch("relaying", detail, "forwarding._is_worthwhile")

    def _take(self, now_ms: int) -> None:
        if now_ms > self._holds_until_ms or not self._held:
            self._held, self._took_ms = 0, now_ms
        self._held = min(self._held + 1, _QUEUED)
        self._holds_until_ms = now_ms + self._held * (_PATIENCE + 1) * self._offer_ms

    def _distance(self) -> float:
        rules = self._rules
        places, sink = rules.scenario.site.position, rules.provision.shared["sink"] - 1
        return math.dist(places[self._node], places[sink]) / rules.units.length_m

    def _offer(self, now_ms: int, distance: int) -> None:
        if abs(distance - self._distance()) > 16:
            raise Mismatch("relaying", "it misstates its distance to the sink", "forwarding.step")
        least_ms = 0.75 * self._offer_ms * (1 - self._rules.clock_drift) - TICK_MS
        if now_ms - self._offered_ms < least_ms and not self.is_sink:
            raise Mismatch("relaying", "it offers more often than it should", "forwarding.step")
        self._offered_ms = now_ms
        self._held, self._holds_until_ms = 0, now_ms  # a mote that holds a report does not offer

    def _check_in(self, now_ms: int) -> None:
        least_ms = 0.875 * self._check_in_ms * (1 - self._rules.clock_drift) - TICK_MS
        is_new = self._tries == _CHECK_IN_TRIES
        if is_new and now_ms - self._checked_in_ms < least_ms:
            raise Mismatch("check-in", "it checks in more often than it should", "check_in.step")
        self._tries = 1 if is_new else self._tries + 1
        self._checked_in_ms = now_ms

    def _check_report(self, now_ms: int, words: list[int]) -> None:
        """Track, round, status, age, hops, and the mean."""
        rules = self._rules
        for made_ms, mean in self._reports.get((words[0], words[1]), []):
            waited_ms = now_ms - made_ms
            most_ms = 2 * rules.period_ms + 0.05 * waited_ms
            if mean == words[5:9] and abs(words[3] - waited_ms) <= most_ms:
                return
        detail = f"no leader made its report of round {words[1]}, with that place and age"
        raise Mismatch("report", detail, "forwarding.consider", "forwarding._take")
