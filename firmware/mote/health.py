"""Whether the track and its members are still to be believed, and what to do when they are not."""

from micropython import const

from . import fix, messages
from .events import STARTED
from .frames import REFUSED_READINGS, RESTARTS
from .layout import KINDS, ROW, SEATS, SILENCES, SURPRISE, SURPRISE_ONE, VERDICT
from .ticks import since
from .track import COASTING, DOUBT_LIMIT, LOST, TRACKING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .node import Mote

_TOLERATED_SURPRISE = 5 * SURPRISE_ONE // 2  # per reading; a sound filter averages one
_HOPELESS = 15 * DOUBT_LIMIT
_CLEARLY_BETTER = 12 * SURPRISE_ONE
_SILENCES_TO_UNSEAT = const(3)
_REFUSALS_TO_BENCH = const(5)
_BENCH_ROUNDS = const(30)


def take_stock(mote: "Mote") -> None:
    """After fusing: update the status, and the doubt, which is a CUSUM of the surprises."""
    track = mote.track
    gate = mote.config.gate
    fused = refused = 0
    for row in range(SEATS, SEATS + track.members * ROW, ROW):
        verdict = track.table[row + VERDICT]
        readings = 0
        for kind in range(KINDS):
            fused += verdict >> kind & 1
            refused += verdict >> (KINDS + kind) & 1
            readings += (verdict | verdict >> KINDS) >> kind & 1
        surprise = min(track.table[row + SURPRISE], readings * (gate * gate >> 12))
        track.doubt += surprise - readings * _TOLERATED_SURPRISE
    track.doubt = max(0, track.doubt)
    track.status = TRACKING if fused else COASTING
    track.quiet_ms = 0 if fused else track.quiet_ms + track.step_ms

    own_verdict = track.table[SEATS + mote.seat * ROW + VERDICT]
    if own_verdict >> KINDS:
        mote.frames.count(REFUSED_READINGS)
        mote.refusals += 1 if fused > 2 * refused else 0
    elif own_verdict:
        mote.refusals = 0
    if mote.refusals >= _REFUSALS_TO_BENCH:  # a stuck sensor gives up its seat for a while
        mote.refusals = 0
        mote.benched_rounds = _BENCH_ROUNDS


def review(mote: "Mote") -> None:
    """What the speaker settles before it announces: a restart, the end, and silent members."""
    track = mote.track
    if track.status < LOST and track.doubt > DOUBT_LIMIT and restart(mote):
        track.status = TRACKING
    if track.quiet_ms > mote.config.lost_ms or track.doubt > _HOPELESS:
        track.status = LOST
    for seat in range(track.members - 1, -1, -1):
        slot = SEATS + seat * ROW + SILENCES
        track.table[slot] = 0 if mote.heard_seats >> seat & 1 else track.table[slot] + 1
        if track.table[slot] >= _SILENCES_TO_UNSEAT:
            track.unseat(seat)


def restart(mote: "Mote") -> bool:
    """Start again from a position fix, if one explains the readings far better than the track."""
    track = mote.track
    if not fix.locate(track, mote.now, min(3, mote.config.seats)):
        return False
    if track.work[fix.IMPROVEMENT] < _CLEARLY_BETTER:
        track.doubt >>= 1
        return False
    fix.start_from(track)
    track.doubt = track.quiet_ms = 0
    mote.frames.count(RESTARTS)
    mote.note(STARTED)
    return True


def is_outranked(mote: "Mote") -> bool:
    """Whether the rival whose roster was just heard should have the target.

    A group that sees the target beats one that does not; then the older wins; then the lower id.
    Of two halves of one track, the one whose snapshots come first wins.
    """
    track = mote.track
    frames = mote.frames
    words = frames.words
    if words[messages.STATUS] >= LOST:
        return False
    blind_after_ms = 2 * mote.config.period_ms
    blind = track.quiet_ms > blind_after_ms
    if blind != (words[messages.QUIET_MS] > blind_after_ms):
        return blind
    lead = words[messages.ROUND] - track.round
    if frames.track != track.id:
        return lead > 1 or (lead >= -1 and frames.track < track.id)
    return lead > 0 or (lead == 0 and since(messages.snapshot_time(frames), track.at) < 0)
