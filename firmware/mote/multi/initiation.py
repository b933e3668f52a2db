"""Finding a new target when readings carry no labels, and each searcher may sense several.

Searchers call out every detection that no track claims. From a few random places, this alternates
between taking each caller's detection nearest the place and moving the place to fit those. A place
that most callers agree on is a target, and the watcher's own position fix gets only its readings.
"""

from micropython import const

from ..core import work
from ..core.buffers import zeros
from ..core.config import Config
from ..core.fixed import LIMIT
from ..core.layout import (
    CARD_WORDS,
    DETECTIONS,
    KINDS,
    MAX_BIDS,
    NIS,
    NIS_ONE,
    NO_READING,
    NODE,
    NODE_X,
    NODE_Y,
    OWN,
    REACH,
    READINGS,
    ROW,
    SEATS,
    SIGMAS,
    SLACK,
    TAKEN_AT,
    X,
    Y,
)
from ..core.native import ptr32
from ..core.ticks import since
from ..core.tracing import count
from ..estimation import fix
from ..estimation.track import Track
from ..estimation.utility import length_of
from ..radio import messages
from ..radio.frames import Frames
from ..radio.messages import HELLO_WORDS, READING_WORDS
from ..sensing.clutter import SURE_STREAK
from .assignment import NONE, Assignment
from .peer import Peer

_CALLER_WORDS = DETECTIONS * KINDS
_STARTS = const(5)
_STEPS = const(6)
_SETTLED_SHIFT = const(6)
_QUORUM = const(6)  # with fewer, lines to different targets often cross at one place
_AGREEING = 8 * NIS_ONE
_MEAN_NIS = 5 * NIS_ONE // 4
_FAR = const(1 << 28)


class Initiator:
    """Caller 0 is this mote, in the first seat. The others are the watcher's rows of bids."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._detections = zeros((1 + MAX_BIDS) * _CALLER_WORDS)
        self._chosen = zeros((1 + MAX_BIDS) * KINDS)  # each an index into the caller's detections
        self._misses = zeros(1 + MAX_BIDS)
        self._used = 0  # a bit for each index at which some caller has a detection

    def write_detections(self, words: ptr32) -> int:
        """After the card of a HELLO: a group of readings for each detection. Gives the count."""
        count(work.CALLED, 0, 0)
        at = CARD_WORDS
        for first in range(0, _CALLER_WORDS, KINDS):
            words[at] = 0
            for kind in range(KINDS):
                reading = self._detections[first + kind]
                words[at + 1 + kind] = 0 if reading == NO_READING else reading
                words[at] |= 0 if reading == NO_READING else 1 << kind
            if words[at]:
                at += READING_WORDS
        return at

    def is_well_formed(self, frames: Frames, length: int, config: Config) -> bool:
        if not HELLO_WORDS <= length <= CARD_WORDS + DETECTIONS * READING_WORDS:
            return False
        for at in range(HELLO_WORDS, length, READING_WORDS):
            if not messages.are_readings(frames.words, at):
                return False
        whole = (length - CARD_WORDS) % READING_WORDS == 0
        return whole and messages.is_well_formed(frames, HELLO_WORDS, config) == 1

    def hear(self, peer: Peer, length: int) -> None:
        track = peer.track
        table = track.table
        words = peer.frames.words
        apart = length_of(words[NODE_X] - table[OWN + NODE_X], words[NODE_Y] - table[OWN + NODE_Y])
        if apart >> 1 > peer.config.widest_reach:
            return
        peer.hear(HELLO_WORDS)
        for caller in range(1, 1 + track.bids):
            if table[_row(track, caller) + NODE] != words[NODE]:
                continue
            for index in range(_CALLER_WORDS):
                kind = index % KINDS
                at = CARD_WORDS + index // KINDS * READING_WORDS
                present = at < length and words[at] >> kind & 1 and words[SIGMAS + kind]
                reading = words[at + 1 + kind] if present else NO_READING
                self._detections[caller * _CALLER_WORDS + index] = reading

    def sort_out(self, peer: Peer) -> bool:
        """Pick a watcher's readings. False for a searcher all of whose detections have a track."""
        assignment = self._assignment
        screen = peer.station.screen
        if assignment.detected and not assignment.unclaimed and peer.is_searching():
            return False
        count(work.SORTED, peer.is_searching(), 0)
        if screen:
            lasting = assignment.unclaimed & screen.lasting(SURE_STREAK)
            screen.is_pending = lasting != assignment.unclaimed
            assignment.unclaimed = lasting
        for index in range(_CALLER_WORDS):
            self._detections[index] = NO_READING
            if assignment.unclaimed >> index & 1:
                self._detections[index] = assignment.detections[index]
                assignment.picked[index % KINDS] = assignment.first_detection + index
        if assignment.unclaimed and peer.is_searching():
            self._agree(peer)
        return True

    def _agree(self, peer: Peer) -> None:
        """Leave readings in the callers' rows only if they agree on a place."""
        assignment = self._assignment
        track = peer.track
        track.copy_row(OWN, SEATS)
        track.table[SEATS + TAKEN_AT] = peer.station.now
        is_busy = False  # the search is long enough to make a member miss its round
        for other in peer.peers:
            is_busy = is_busy or other.is_seated()
        if not is_busy and self._find(peer):
            for kind in range(KINDS):
                if self._chosen[kind] != NONE:
                    assignment.picked[kind] = assignment.first_detection + self._chosen[kind]
            return
        for caller in range(1, 1 + track.bids):
            track.forget_readings(_row(track, caller))

    def _find(self, peer: Peer) -> bool:
        config = peer.config
        track = peer.track
        table = track.table
        # Once all who can sense the target have had time to call, those few will have to do.
        all_have_called = (
            since(peer.station.now, peer.heard_at) > config.sync_ms + 3 * config.hello_ms
        )
        quorum = min(3, config.seats) if all_have_called else _QUORUM
        if 1 + track.bids < quorum:
            return False
        self._used = 0
        for at in range((1 + track.bids) * _CALLER_WORDS):
            if self._detections[at] != NO_READING:
                self._used |= 1 << at % _CALLER_WORDS
        spread = 8
        for caller in range(1, 1 + track.bids):
            row = _row(track, caller)
            dx = table[row + NODE_X] - table[OWN + NODE_X]
            spread = max(spread, length_of(dx, table[row + NODE_Y] - table[OWN + NODE_Y]))
        spread = min(spread, config.widest_reach, LIMIT >> 3)
        best = best_x = best_y = 0
        for _ in range(_STARTS):
            row = _row(track, peer.random.below(1 + track.bids))
            x = table[row + NODE_X] + (spread >> 5) * (peer.random.below(33) - 16)
            y = table[row + NODE_Y] + (spread >> 5) * (peer.random.below(33) - 16)
            for step in range(_STEPS):
                self._choose(peer, x, y, spread >> (4 + step))
                if not fix.update(track, x, y, spread >> 1):
                    break
                moved = abs(track.fix[X] - x) + abs(track.fix[Y] - y)
                x = track.fix[X]
                y = track.fix[Y]
                if moved < spread >> _SETTLED_SHIFT:
                    break
            support = self._support(peer, x, y, quorum)
            if support > best:
                best = support
                best_x = x
                best_y = y
            if support >= (1 + track.bids) * (_AGREEING - NIS_ONE // 2):
                return True  # no place could fit much better, and the motes are deaf meanwhile
        return best > 0 and self._support(peer, best_x, best_y, quorum) > 0

    def _support(self, peer: Peer, x: int, y: int, quorum: int) -> int:
        """How well the callers agree on (x, y), or 0. Those that do not lose their readings."""
        track = peer.track
        self._choose(peer, x, y, 0)
        if not fix.update(track, x, y, 1):
            return 0
        support = agreeing = asked = 0
        for caller in range(1 + track.bids):
            row = _row(track, caller)
            asked += 1 if track.table[row + SLACK] >= 0 else 0
            if track.table[row + SLACK] >= 0 and track.table[row + NIS] < _AGREEING:
                agreeing += 1
                support += _AGREEING - track.table[row + NIS]
            elif caller == 0:
                return 0
            else:
                track.forget_readings(row)
        # A place between two targets can be near enough for each caller, but not for all in sum.
        fits = agreeing * _AGREEING - support <= fix.count_readings(track) * _MEAN_NIS
        return support if fits and agreeing >= max(quorum, asked - asked // 6) else 0

    def _choose(self, peer: Peer, x: int, y: int, blur: int) -> None:
        """Give each row its detections nearest (x, y). `blur` keeps far misses comparable."""
        track = peer.track
        table = track.table
        for kind in range(KINDS):
            for caller in range(1 + track.bids):
                self._chosen[caller * KINDS + kind] = NONE
                self._misses[caller] = _FAR
            for index in range(kind, _CALLER_WORDS, KINDS):
                if self._used >> index & 1:
                    self._try(peer, index, x, y, blur)
        for caller in range(1 + track.bids):
            for kind in range(KINDS):
                index = self._chosen[caller * KINDS + kind]
                reading = self._detections[caller * _CALLER_WORDS + max(0, index)]
                table[_row(track, caller) + READINGS + kind] = (
                    NO_READING if index == NONE else reading
                )
        fix.gather(track, peer.station.now)
        for caller in range(1 + track.bids):
            row = _row(track, caller)
            distance = length_of(x - table[row + NODE_X], y - table[row + NODE_Y])
            if 0 < table[row + REACH] < distance - (distance >> 3) - blur:
                table[row + SLACK] = -1

    def _try(self, peer: Peer, index: int, x: int, y: int, blur: int) -> None:
        """Measure one detection of every caller against (x, y), and keep it where it is nearer."""
        track = peer.track
        table = track.table
        kind = index % KINDS
        count(work.SIFTED, 0, 1 + track.bids)
        for caller in range(1 + track.bids):
            row = _row(track, caller)
            track.forget_readings(row)
            table[row + READINGS + kind] = self._detections[caller * _CALLER_WORDS + index]
            if table[row + READINGS + kind] != NO_READING:
                table[row + SLACK] = blur
        if not fix.update(track, x, y, 1):
            return
        for caller in range(1 + track.bids):
            row = _row(track, caller)
            if table[row + SLACK] >= 0 and table[row + NIS] < self._misses[caller]:
                self._misses[caller] = table[row + NIS]
                self._chosen[caller * KINDS + kind] = index


def _row(track: Track, caller: int) -> int:
    return track.first_bid + (caller - 1) * ROW if caller else SEATS
