"""Which target a mote serves when several want it (the thesis's DMS, section 4.5.4).

A target's *priority* is its importance over the mote's Mahalanobis distance
from its prediction. Priorities are compared as Q20 logarithms.

Tracks fill their seats one after another, and a group that has committed cannot refill before its
snapshot. So a mote decides in the earlier window, where it keeps itself free for a later track that
would seat it and has priority; and it then keeps its word.
"""

from micropython import const

from ..core import work
from ..core.buffers import move
from ..core.events import CONTESTED
from ..core.layout import STATE_WORDS
from ..core.roles import FOLLOWER
from ..core.ticks import later, since
from ..core.tracing import count, note
from ..estimation.distances import log_distance
from ..estimation.track import CLOSED, SHARING
from ..selection import replacement
from .peer import AHEAD_MS, OUTDONE, RIVAL, RIVAL_AHEAD_MS, Peer

STAY = const(0)
WANTED_ELSEWHERE = const(1)
SEATED_ELSEWHERE = const(2)


def may_sense(peer: Peer) -> bool:
    """At the snapshot, where a lost frame or a new track has left this mote with two seats."""
    at = peer.track.at
    for rival in peer.peers:
        is_due_too = rival is not peer and rival.is_seated() and _is_in_superframe(rival, at)
        if is_due_too and _has_priority(rival, peer, at):
            return False
    return True


def wish(peer: Peer) -> int:
    """What this mote would rather do than have a seat with `peer` at its next snapshot."""
    next_at = later(peer.track.at, peer.track.step_ms)
    strongest = STAY
    count(work.WISHED, 0, 0)
    for rival in peer.peers:
        if rival is peer or not rival.is_live():
            continue
        seated = rival.is_seated()
        fills_later = rival.next_window > peer.window and _is_in_superframe(rival, peer.track.at)
        if (seated or fills_later) and _has_priority(rival, peer, next_at):
            if seated:
                return SEATED_ELSEWHERE
            if strongest == STAY and _would_seat(rival):
                strongest = WANTED_ELSEWHERE
    return strongest


def may_bid(peer: Peer) -> bool:
    early_ms = peer.config.least_period_ms >> 1
    for rival in peer.peers:
        is_promised = rival is not peer and rival.track.stage == CLOSED and rival.is_seated()
        if is_promised and since(_predicted_for(rival), _predicted_for(peer)) > -early_ms:
            return False
    wished = wish(peer)
    # Many may keep themselves free for one seat, and that must not starve this group.
    is_short = peer.track.members + 1 < replacement.columns(peer.track)
    return wished == STAY or (wished == WANTED_ELSEWHERE and is_short)


def _is_in_superframe(peer: Peer, superframe_at: int) -> bool:
    next_at = _predicted_for(peer)
    if peer.role == FOLLOWER and peer.drift.awaited_ms:  # it may sleep through some rounds
        next_at = peer.awaited_at()
    return abs(since(next_at, superframe_at)) < peer.config.least_period_ms >> 1


def _would_seat(peer: Peer) -> bool:
    """Whether this mote beats a member one step on, as far as can be told before that round."""
    track = peer.track
    ahead = peer.forecast
    move(track.table, 0, ahead.table, 0, track.first_bid)
    move(track.prediction, 0, ahead.estimate, 0, STATE_WORDS)
    ahead.members = track.members
    ahead.size = track.size
    ahead.step_ms = track.step_ms
    if peer.backoff_rounds or not ahead.predict():
        return False
    replacement.score_members(ahead)
    return replacement.score_self(ahead)


def _has_priority(rival: Peer, peer: Peer, at: int) -> bool:
    contest = peer.contest
    contest[RIVAL] = rival.index
    contest[AHEAD_MS] = _ahead_ms(peer, at)
    contest[RIVAL_AHEAD_MS] = _ahead_ms(rival, at)
    lead = _priority(rival, contest[RIVAL_AHEAD_MS]) - _priority(peer, contest[AHEAD_MS])
    wins = lead > 0 or (lead == 0 and rival.index < peer.index)
    contest[OUTDONE] = 1 if wins else 0
    note(peer, CONTESTED)
    return wins


def _ahead_ms(peer: Peer, at: int) -> int:
    return max(0, min(since(at, _predicted_for(peer)), 2 * peer.config.period_ms))


def _predicted_for(peer: Peer) -> int:
    track = peer.track
    return track.at if track.stage == SHARING else later(track.at, track.step_ms)


def _priority(peer: Peer, ahead_ms: int) -> int:
    config = peer.config
    step = ahead_ms << (28 - config.time_shift)
    return config.importance[peer.index] - log_distance(
        peer.track.prediction, peer.track.table, step
    )
