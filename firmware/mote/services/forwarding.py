"""Reports to the sink, over several hops, through motes that mostly sleep.

Every mote wakes now and then, at its own random moments, to offer itself as a relay. A mote that
holds a report listens, and hands it to the first that offers and is nearer the sink. There are no
routes to keep, so a dead relay is only an offer that does not come.
"""

from micropython import const

from ..core.buffers import move, zeros
from ..core.counters import BAD_FORM, UNDELIVERED
from ..core.events import DELIVERED, REPORTING
from ..core.fixed import LIMIT, mul
from ..core.layout import L00, L10, L11, NODE_X, NODE_Y, OWN, VX, X, Y
from ..core.native import ptr32
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..core.ticks import later, since
from ..core.tracing import note
from ..estimation.track import LOST, MERGED
from ..estimation.utility import length_of
from ..protocol.participant import Participant
from ..protocol.station import Service, Station
from ..radio.codec import ACK, BEGAN_AT, HEARD_SENDER, OFFER, REPORT
from ..radio.messages import SINK_AGE_MS, SINK_VIEW

# A report. In the queue, AGE_MS holds the snapshot's local time, and RELAY who handed it over.
RELAY = const(0)
TRACK = const(1)
ROUND = const(2)
STATUS = const(3)
AGE_MS = const(4)
HOPS = const(5)
MEAN = const(6)
SIGMA = const(10)
REPORT_WORDS = const(11)

_QUEUED = const(4)
_REMEMBERED = const(6)
_TRIES = const(4)
_MOST_HOPS = const(250)
_LONGEST_SILENCE_MS = const(60_000)  # the sink hears at least this often that the track lives
_SINK_OFFERS_MS = const(150)

_IDLE = const(0)
_CHECKING = const(1)
_OFFERED = const(2)
_HOLDING = const(3)
_HANDING_OVER = const(4)


class Forwarder(Service):
    kinds = 1 << OFFER | 1 << REPORT | 1 << ACK

    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        config = station.config
        table = station.participants[0].track.table
        self.is_sink = config.node == config.sink
        self.distance = length_of(
            table[OWN + NODE_X] - config.sink_x, table[OWN + NODE_Y] - config.sink_y
        )
        self.queue = zeros(_QUEUED * REPORT_WORDS)
        self.queued = 0
        self.is_reporting = False
        self._state = _IDLE
        self._relay = self._tries = self._owed_ack = 0
        self._holding_since = station.now
        self._seen = zeros(_REMEMBERED)
        self._rest(station.random.below(config.offer_ms) + config.startup_ms)

    def consider(self, leader: Participant, elapsed_ms: int) -> None:
        """Report unless the sink, extrapolating the last report, is near enough."""
        track = leader.track
        memo = track.memo
        step = elapsed_ms << (28 - self.station.config.time_shift)
        for axis in range(SINK_VIEW, SINK_VIEW + 2):
            moved = memo[axis] + mul(memo[axis + VX], step)
            memo[axis] = max(1 - LIMIT, min(moved, LIMIT - 1))
        error = length_of(
            track.estimate[X] - memo[SINK_VIEW + X], track.estimate[Y] - memo[SINK_VIEW + Y]
        )
        self.is_reporting = track.status != MERGED and (
            track.status == LOST
            or error >= self.station.config.tolerance
            or not 0 < memo[SINK_AGE_MS] <= _LONGEST_SILENCE_MS
        )
        note(leader, REPORTING)
        if not self.is_reporting:
            memo[SINK_AGE_MS] += elapsed_ms
            return
        move(track.estimate, 0, memo, SINK_VIEW, 4)
        memo[SINK_AGE_MS] = 1
        words = self.station.frames.words
        words[TRACK] = track.id
        words[ROUND] = track.round
        words[STATUS] = track.status
        words[AGE_MS] = since(self.station.now, track.at)
        words[HOPS] = 0
        move(track.estimate, 0, words, MEAN, 4)
        words[SIGMA] = length_of(
            length_of(track.estimate[L00], track.estimate[L10]), track.estimate[L11]
        )
        self.keep_report(self.station.now, 0)
        if self.queued and self._state < _HOLDING and not self._owed_ack:
            self.hold_report()

    def step(self) -> None:
        config = self.station.config
        words = self.station.frames.words
        random = self.station.random
        if self._owed_ack:
            words[0] = self._owed_ack
            self._owed_ack = 0
            self.station.broadcast(ACK, 1)
            self._carry_on(2 * config.handover_ms)  # in case the answer is lost
        elif self._state == _IDLE and config.message_ms > config.turn_ms:
            self._wait(_CHECKING, 2 * config.turn_ms)  # rosters span frames: listen first
        elif self._state in (_IDLE, _CHECKING, _HANDING_OVER) and self._clear_in_ms() > 0:
            if self._state == _HANDING_OVER:
                self._wait(_HOLDING, max(0, self._patience_ms()))
            else:
                self._rest(self._clear_in_ms() + random.below(config.period_ms >> 2))
        elif self._state <= _CHECKING:
            words[0] = self.distance
            self.station.broadcast(OFFER, 1)
            self._wait(_OFFERED, config.handover_ms)
        elif self._state == _OFFERED:
            least_ms = config.offer_ms - (config.offer_ms >> 2)
            self._rest(least_ms + random.below(config.offer_ms >> 1))
        elif self._state == _HOLDING:
            self.station.frames.count(UNDELIVERED)
            self._drop_first()
        elif self._tries == _TRIES:
            self._wait(_HOLDING, max(0, self._patience_ms()))
        else:
            self._tries += 1
            move(self.queue, 0, words, 0, REPORT_WORDS)
            words[RELAY] = self._relay
            words[AGE_MS] = min(since(self.station.now, self.queue[AGE_MS]), LIMIT - 1)
            self.station.broadcast(REPORT, REPORT_WORDS)
            self._wait(_HANDING_OVER, config.handover_ms + random.below(config.turn_ms + 1))

    def hear(self, length: int) -> None:
        frames = self.station.frames
        words = frames.words
        if frames.kind == OFFER:
            if self._state == _HOLDING and not self._owed_ack and self._is_worthwhile(words[0]):
                if self._tries == _TRIES and self.station.random.below(2):
                    return  # two holders that answer the same offers would collide for ever
                most_ms = self.station.config.turn_ms >> 1
                self.hand_over(frames.heard[HEARD_SENDER], self.station.random.below(most_ms + 1))
        elif words[RELAY] != self.station.config.node:
            return
        elif frames.kind == ACK:
            is_awaited = self._state == _HANDING_OVER and self._tries
            if is_awaited and frames.heard[HEARD_SENDER] == self._relay:
                self._drop_first()
        elif length != REPORT_WORDS or not _is_in_range(words):
            frames.count(BAD_FORM)
        elif self._state != _HANDING_OVER and self.queued * REPORT_WORDS < len(self.queue):
            words[HOPS] += 1
            self.keep_report(frames.heard[BEGAN_AT], frames.heard[HEARD_SENDER])
            self._owed_ack = frames.heard[HEARD_SENDER]
            self._wait(self._state, 0)

    def rounds_end_in_ms(self) -> int:
        """By the schedule, if that leaves room for reports. multi_forwarding.py has this hook for
        several targets."""
        config = self.station.config
        participant = self.station.participants[0]
        track = participant.track
        has_room = config.period_ms - config.end_at > 4 * config.handover_ms
        if track.status >= LOST or participant.pacer or not has_room:
            return 0
        phase_ms = since(self.station.now, track.at) + config.handover_ms
        return config.end_at - phase_ms % config.period_ms

    def _clear_in_ms(self) -> int:
        """Tracking comes first: stay off the air during a round, by its schedule or by ear."""
        config = self.station.config
        quiet_ms = abs(since(self.station.now, self.station.round_heard_at))
        by_ear_ms = 2 * config.bid_ms + config.turn_ms - quiet_ms
        return by_ear_ms if self.is_sink else max(by_ear_ms, self.rounds_end_in_ms())

    def keep_report(self, sent_at: int, sender: int) -> None:
        """Keep the report in `frames.words`, unless it has been here lately."""
        words = self.station.frames.words
        name = (words[TRACK] << 12 | words[ROUND] & 0xFFF) + 1
        if not self.is_sink:  # out of a dead end, a report may rightly come by a second time
            name ^= (words[HOPS] & 0xFF) << 20
        for slot in range(_REMEMBERED):
            if self._seen[slot] == name:
                return
        move(self._seen, 1, self._seen, 0, _REMEMBERED - 1)
        self._seen[_REMEMBERED - 1] = name
        if self.is_sink:
            words[AGE_MS] += since(self.station.now, sent_at)
            note(self.station, DELIVERED)
        elif self.queued * REPORT_WORDS == len(self.queue) or words[HOPS] >= _MOST_HOPS:
            self.station.frames.count(UNDELIVERED)
        else:
            words[RELAY] = sender
            words[AGE_MS] = later(sent_at, -words[AGE_MS])
            move(words, 0, self.queue, self.queued * REPORT_WORDS, REPORT_WORDS)
            self.queued += 1

    def _is_worthwhile(self, distance: int) -> bool:
        """Hold out for a long hop at first. In a dead end, take any neighbour but the last."""
        config = self.station.config
        waited_ms = since(self.station.now, self._holding_since)
        relay = self.station.frames.heard[HEARD_SENDER]
        if waited_ms > 3 * config.offer_ms:
            return relay != self.queue[RELAY]
        gain = config.radio_range >> 2 if waited_ms < config.offer_ms >> 1 else 0
        return relay == config.sink or distance < self.distance - gain

    def _drop_first(self) -> None:
        self.queued -= 1
        move(self.queue, REPORT_WORDS, self.queue, 0, self.queued * REPORT_WORDS)
        if self.queued and self._state == _HANDING_OVER:  # that relay is awake now
            self._holding_since = self.station.now
            self.hand_over(self._relay, 1)
        else:
            self._state = _IDLE
            self._carry_on(0)

    def _carry_on(self, linger_ms: int) -> None:
        if not self.queued:
            self._wait(_OFFERED, linger_ms)
        elif self._state == _HOLDING:
            self._wait(_HOLDING, max(0, self._patience_ms()))
        else:
            self.hold_report()

    def hand_over(self, relay: int, after_ms: int) -> None:
        self._relay = relay
        self._tries = 0
        self._wait(_HANDING_OVER, after_ms)

    def hold_report(self) -> None:
        self._holding_since = self.station.now
        self._tries = 0
        self._wait(_HOLDING, self._patience_ms())

    def _patience_ms(self) -> int:
        return 8 * self.station.config.offer_ms - since(self.station.now, self._holding_since)

    def _wait(self, state: int, span_ms: int) -> None:
        self._state = state
        self.plan(span_ms, KEEP_ON)

    def _rest(self, span_ms: int) -> None:
        if self.is_sink:
            span_ms = _SINK_OFFERS_MS + 4 * self.station.config.handover_ms
            self._wait(_IDLE, span_ms + self.station.random.below(32))
        else:
            self._wait(_IDLE, span_ms)
            self.radio_plan = READY_BY_THEN


def _is_in_range(words: ptr32) -> bool:
    for slot in range(MEAN, REPORT_WORDS):
        if abs(words[slot]) > LIMIT << 1:
            return False
    plain = words[ROUND] | words[AGE_MS] | words[HOPS]
    return 0 <= words[TRACK] <= 0xFFFF and 0 <= words[STATUS] <= LOST and 0 <= plain < 1 << 28
