"""Reports to the sink between joint rounds, where many leaders have one at the same moment.

One that has heard the sink does not wait for an offer, but sends in a slot of its track's own. The
sink remembers each track's last rounds, so a report that comes by two ways is delivered once.
"""

from micropython import const

from ..core import work
from ..core.buffers import zeros
from ..core.radio_plan import READY_BY_THEN
from ..core.tracing import count
from ..joint.inbox import PLACE_MASK
from ..protocol.site_clock import into_superframe_ms
from ..protocol.station import Station
from ..radio.codec import HEARD_SENDER
from ..services.forwarding import HOPS, REPORT_WORDS, ROUND, TRACK, Forwarder

_LEAST_QUEUED = const(8)
_MOST_UNANSWERED = const(2)  # reports, after which it takes the sink to be out of range

# For each place in the round, at the sink.
_ID = const(0)
_NEWEST = const(1)  # round
_DELIVERED = const(2)  # a bit for that round, and for each before it
_PLACE_WORDS = const(3)
_REMEMBERED_ROUNDS = const(28)


class JointForwarder(Forwarder):
    def __init__(self, station: Station) -> None:
        Forwarder.__init__(self, station)
        tracks = station.config.tracks
        self.queue = zeros((1 if self.is_sink else _LEAST_QUEUED + tracks) * REPORT_WORDS)
        self._places = zeros(tracks * _PLACE_WORDS if self.is_sink else 0)
        self._unanswered = _MOST_UNANSWERED

    def hear(self, length: int) -> None:
        if self.station.frames.heard[HEARD_SENDER] == self.station.config.sink:
            self._unanswered = 0
        Forwarder.hear(self, length)

    def keep_report(self, sent_at: int, sender: int) -> None:
        if not self.is_sink or self._is_new():
            Forwarder.keep_report(self, sent_at, sender)

    def hold_report(self) -> None:
        Forwarder.hold_report(self)
        config = self.station.config
        if self._unanswered == _MOST_UNANSWERED:
            return
        self._unanswered += 1
        after_ms = self.rounds_end_in_ms()
        if after_ms or not self.queue[HOPS]:
            slot_ms = 2 * (self.queue[TRACK] & PLACE_MASK) * config.handover_ms
            after_ms += 2 * config.bid_ms + config.turn_ms + slot_ms
        self.hand_over(config.sink, after_ms + config.handover_ms)
        self.radio_plan = READY_BY_THEN

    def rounds_end_in_ms(self) -> int:
        config = self.station.config
        count(work.CLOCKED, 0, 1)
        lead_ms = config.handover_ms + config.guard_ms
        into_ms = (into_superframe_ms(self.station, self.station.now) + lead_ms) % config.period_ms
        return max(0, config.end_at + lead_ms - into_ms)

    def _is_new(self) -> bool:
        count(work.CLOCKED, 0, 1)  # about as much work
        words = self.station.frames.words
        places = self._places
        at = (words[TRACK] & PLACE_MASK) % self.station.config.tracks * _PLACE_WORDS
        ahead = words[ROUND] - places[at + _NEWEST]
        if places[at + _ID] != words[TRACK] or ahead >= _REMEMBERED_ROUNDS:
            places[at + _ID] = words[TRACK]
            places[at + _NEWEST] = words[ROUND]
            places[at + _DELIVERED] = ahead = 0
        elif ahead > 0:
            kept = places[at + _DELIVERED] & ((1 << (_REMEMBERED_ROUNDS - ahead)) - 1)
            places[at + _NEWEST] = words[ROUND]
            places[at + _DELIVERED] = kept << ahead
            ahead = 0
        if -ahead >= _REMEMBERED_ROUNDS:
            return True
        is_new = not places[at + _DELIVERED] >> -ahead & 1
        places[at + _DELIVERED] |= 1 << -ahead
        return is_new
