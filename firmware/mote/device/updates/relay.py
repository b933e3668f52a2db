"""Check-ins and settings over several hops, on a site with a sink, whose motes offer to relay.

A check-in is handed to a mote that is fewer hops from the cable, and each hop has its receipt. So
its sender can sleep at once, and gets no notice. When the host has something to say, the cabled
mote raises an *alert*, which spreads outward in receipts. Motes on alert stay awake, check in
often, and repeat notices and pieces for those whose check-ins they have carried.
"""

from micropython import const

from ...core.buffers import move, zeros
from ...core.counters import BAD_FORM
from ...core.ledger import STARTING, STATE
from ...core.native import ptr32
from ...core.radio_plan import KEEP_OFF, KEEP_ON
from ...core.ticks import FAR_MS, since
from ...protocol.station import Service, Station
from ...radio.codec import (
    CARRY,
    CHECK_IN,
    CLOCK_HIGH,
    CLOCK_LOW,
    HEARD_SENDER,
    NOTICE,
    OFFER,
    PIECE,
    RECEIPT,
)
from ...services.check_in import (
    ADDRESSEE,
    FLAGS,
    HEALTH_WORDS,
    ON_TRIAL,
    PIECE_WORDS,
    TRIES,
    CheckIn,
)

# Both messages, after ADDRESSEE. That is 0 in a receipt that only spreads the alert.
_HOPS = const(1)  # from their sender to the cable
_STAMP = const(2)  # a site clock in 1024 ms, so that a recorded receipt keeps nobody awake
_IS_ALERT = const(3)
_RECEIPT_WORDS = const(4)
_ORIGIN = const(3)  # of a carried check-in, whose words follow
_ITEM_WORDS = const(16)
_CARRY_WORDS = _ORIGIN + _ITEM_WORDS

_UNKNOWN = const(16)  # hops
_QUEUED = const(4)
_HOP_TRIES = const(4)
_STALE_STAMPS = const(3)
_OFFERS_OF_PATIENCE = const(6)  # that a check-in waits for a relay, and that an alert lasts
_LONGEST_PAUSE_MS = const(1 << 23)  # between searches for a way to a cable that is not there


class Relay(Service):
    kinds = 1 << OFFER | 1 << CARRY | 1 << RECEIPT | 1 << NOTICE | 1 << PIECE

    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        self.cable: Service | None = None
        self.hops = _UNKNOWN
        self.parent = 0
        self.is_alert = False
        self.on_alert = self.step  # RelayedCheckIn puts its own here
        self._patience_ms = _OFFERS_OF_PATIENCE * station.config.offer_ms
        self._alert_at = self._held_at = self._failed_at = station.now
        self._pause_ms = 0
        self._queue = zeros(_QUEUED * _ITEM_WORDS)
        self._queued = self._tries_left = self._asked = 0
        self._owed = self._owed_stamp = -1  # a receipt's addressee, if there is one to send
        self._carried = bytearray(32)  # a bit for each origin's low byte
        self._down = zeros(PIECE_WORDS)
        self._down_kind = self._down_words = 0

    def raise_alert(self) -> None:
        self._alert_at = self.station.now
        if not self.is_alert:
            self.is_alert = True
            self.on_alert()
            self.plan(0, KEEP_ON)

    def send_own(self, health: ptr32) -> None:
        is_paused = 0 <= since(self.station.now, self._failed_at) < self._pause_ms
        if self.hops < _UNKNOWN or health[FLAGS] & ON_TRIAL or not is_paused:
            self._keep(self.station.config.node, health, 0)

    def step(self) -> None:
        station = self.station
        config = station.config
        alert_ms = self._patience_ms - since(station.now, self._alert_at)
        if self.is_alert and alert_ms <= 0:
            self.is_alert = False
            self._carried = bytearray(32)
        is_sending = self._down_words or (self._queued and self._tries_left)
        if self._owed >= 0:
            self._send(RECEIPT, self._owed, self._owed_stamp)
            self._owed = -1
            self.plan(0 if is_sending else config.answer_ms, KEEP_ON)  # it may be lost
        elif is_sending and 0 <= since(station.now, station.round_heard_at) < 2 * config.turn_ms:
            self.plan(2 * config.turn_ms, KEEP_ON)  # until the round is off the air
        elif is_sending and station.ledger[STATE] <= STARTING and config.startup_ms:
            self.plan(1, KEEP_ON)
        elif self._down_words:
            move(self._down, 0, station.frames.words, 0, self._down_words)
            station.broadcast(self._down_kind, self._down_words)
            self._down_words = 0
            self.plan(0, KEEP_ON)
        elif is_sending:
            self._tries_left -= 1
            move(self._queue, 0, station.frames.words, _ORIGIN, _ITEM_WORDS)
            self._send(CARRY, self._asked, self._stamp())
            self.plan(config.answer_ms + station.random.below(config.turn_ms + 1), KEEP_ON)
        elif self._queued:
            self._await_offer()
        elif self.is_alert:
            self.plan(alert_ms, KEEP_ON)
        else:
            self.plan(FAR_MS, KEEP_OFF)

    def hear(self, length: int) -> None:
        frames = self.station.frames
        words = frames.words
        kind = frames.kind
        sender = frames.heard[HEARD_SENDER]
        if kind == OFFER:
            self._hear_offer(sender)
        elif kind == NOTICE or kind == PIECE:
            is_carried = self._carried[words[ADDRESSEE] >> 3 & 31] >> (words[ADDRESSEE] & 7) & 1
            if self.is_alert and is_carried and sender == self.parent and length <= PIECE_WORDS:
                move(words, 0, self._down, 0, length)
                self._down_kind = kind
                self._down_words = length
                self.plan(0, KEEP_ON)
        elif length != (_CARRY_WORDS if kind == CARRY else _RECEIPT_WORDS) or words[_HOPS] < 0:
            frames.count(BAD_FORM)
        elif kind == RECEIPT:
            self._hear_receipt(sender, words)
        elif words[ADDRESSEE] == self.station.config.node and self.hops < words[_HOPS]:
            self._hear_carry(sender, words)

    def _hear_offer(self, sender: int) -> None:
        """Its sender listens for a moment."""
        if self._queued and not self._tries_left:
            self._asked = sender
            self._tries_left = 2
        elif self.is_alert and self.hops < _UNKNOWN and self._owed < 0:
            self._owed = 0
            self._owed_stamp = self._stamp()
        else:
            return
        self.plan(self.station.random.below((self.station.config.turn_ms >> 1) + 1), KEEP_ON)

    def _hear_carry(self, sender: int, words: ptr32) -> None:
        origin = words[_ORIGIN] & 0xFFFF
        if not (self.cable or self._keep(origin, words, _ORIGIN + 1)):
            return
        self._owed = sender
        self._owed_stamp = words[_STAMP]
        self._carried[origin >> 3 & 31] |= 1 << (origin & 7)
        self.plan(0, KEEP_ON)
        if self.cable:  # from here on, it is a check-in that came straight from its mote
            frames = self.station.frames
            move(words, _ORIGIN + 1, words, 0, HEALTH_WORDS)
            frames.heard[HEARD_SENDER] = origin
            frames.kind = CHECK_IN
            self.cable.hear(HEALTH_WORDS)

    def _hear_receipt(self, sender: int, words: ptr32) -> None:
        if words[_HOPS] >= self.hops or words[_STAMP] < self._stamp() - _STALE_STAMPS:
            return
        is_own = words[ADDRESSEE] == self.station.config.node and sender == self._asked
        if is_own or words[_HOPS] + 1 < self.hops:
            self.learn_way(sender, words[_HOPS] + 1)
        if is_own and self._queued:
            self._queued -= 1
            move(self._queue, _ITEM_WORDS, self._queue, 0, self._queued * _ITEM_WORDS)
            self._held_at = self.station.now
            self._tries_left = 0
        if self._queued and not self._tries_left:  # that mote is awake now
            self._asked = sender
            self._tries_left = _HOP_TRIES
            self.plan(0, KEEP_ON)
        elif is_own:
            self.plan(0, KEEP_ON)
        if words[_IS_ALERT]:
            self.raise_alert()

    def learn_way(self, parent: int, hops: int) -> None:
        self.parent = parent
        self.hops = hops
        self._pause_ms = 0

    def _keep(self, origin: int, words: ptr32, at: int) -> bool:
        """In place of an earlier one from the same mote. False if there is no room."""
        index = 0
        while index < self._queued and self._queue[index * _ITEM_WORDS] != origin:
            index += 1
        if index == _QUEUED:
            return False
        self._queue[index * _ITEM_WORDS] = origin
        move(words, at, self._queue, index * _ITEM_WORDS + 1, HEALTH_WORDS)
        if not self._queued:
            self._held_at = self.station.now
        self._queued = max(self._queued, index + 1)
        if not self._tries_left:
            self._asked = self.parent
            self._tries_left = _HOP_TRIES if self.is_alert or self.hops == 1 else 0
            self.plan(0, KEEP_ON)
        return True

    def _await_offer(self) -> None:
        now = self.station.now
        left_ms = self._patience_ms - since(now, self._held_at)
        if self.hops == _UNKNOWN:
            left_ms -= self._patience_ms >> 1
        if left_ms <= 0:
            self._queued = 0
            self._failed_at = now
            if self.hops == _UNKNOWN:
                self._pause_ms = min(4 * self._pause_ms + self._patience_ms, _LONGEST_PAUSE_MS)
            self.hops = 0 if self.cable else _UNKNOWN  # it may have checked in before the host came
        self.plan(max(0, left_ms), KEEP_ON)

    def _send(self, kind: int, addressee: int, stamp: int) -> None:
        words = self.station.frames.words
        words[ADDRESSEE] = addressee
        words[_HOPS] = self.hops
        words[_STAMP] = stamp
        if kind == RECEIPT:
            words[_IS_ALERT] = self.is_alert
        self.station.broadcast(kind, _CARRY_WORDS if kind == CARRY else _RECEIPT_WORDS)

    def _stamp(self) -> int:
        clock = self.station.frames.freshness
        return (clock[CLOCK_HIGH] & 0x3FFF) << 14 | clock[CLOCK_LOW] >> 10


class RelayedCheckIn(CheckIn):
    """It goes by the relay if the cabled mote is known to be far, or has not answered."""

    def __init__(self, relay: Relay, alert_ms: int) -> None:
        """`alert_ms` is between check-ins on alert."""
        self.relay = relay
        self._alert_ms = alert_ms
        self._is_done = False
        CheckIn.__init__(self, relay.station)
        relay.on_alert = self.hurry

    def hurry(self) -> None:
        self._is_done = False
        CheckIn.hurry(self)

    def step(self) -> None:
        relay = self.relay
        if not (self.station.participants or self.tries or relay.is_alert):
            relay.hops = _UNKNOWN  # a beacon has moved since
        is_near = relay.hops == 1 or relay.hops == _UNKNOWN
        if self.is_cabled or self._is_done or (is_near and self.tries < TRIES):
            CheckIn.step(self)
            return
        self.fill_in()
        relay.send_own(self.health)
        self.tries = TRIES  # so that a notice is still fresh when it has come back
        self._is_done = True
        self.plan(self._alert_ms >> 1, KEEP_OFF)

    def hear_notice(self, words: ptr32) -> bool:
        if not CheckIn.hear_notice(self, words):
            return False
        if not self._is_done:
            self.relay.learn_way(self.station.frames.heard[HEARD_SENDER], 1)
        self._is_done = True
        return True

    def rest(self, span_ms: int) -> None:
        """It is eager only on alert or on trial: to look for a relay keeps the radio on."""
        if self._is_done:
            is_eager = self.relay.is_alert or self.health[FLAGS] & ON_TRIAL
            span_ms = self.station.config.check_in_ms
            span_ms = min(span_ms, self._alert_ms >> 1) if is_eager else span_ms
        self._is_done = False
        CheckIn.rest(self, span_ms)
