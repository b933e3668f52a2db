"""The round of an active mote: sense, share, fuse, announce, take bids, commit.

Members speak in the order of their seats, and the first roster heard stands for everyone. So the
mote in seat 0 leads, and when it is dead or unheard the next one speaks, with no election.

Each part of the round begins as soon as the one before is heard to have ended. The schedule's
times are deadlines, for when a frame is lost.
"""

from micropython import const

from ..core.buffers import move
from ..core.counters import LATE, UNSOUND_STATES
from ..core.events import (
    ANNOUNCED,
    ELECTED,
    FUSED,
    MEMBERS_SCORED,
    PACED,
    PRUNING,
    RESOLVED,
    RESOLVING,
    REVIEWING,
)
from ..core.layout import DISTANCE, NODE, OWN, ROW, SEATS, STATE_WORDS
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..core.ticks import later, since
from ..estimation.rows import covering
from ..estimation.track import (
    BIDDING,
    CLOSED,
    LOST,
    MERGED,
    NOT_SEATED,
    SHARING,
    TRACKING,
)
from ..radio import messages
from ..radio.codec import (
    ANNOUNCE,
    BID,
    COMMIT,
    HEARD_ROUND,
    HEARD_SENDER,
    HEARD_TRACK,
    HELLO,
    SHARE,
)
from ..radio.messages import read_share
from ..selection import replacement
from . import bidding, drift, health

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..core.native import ptr32
    from ..estimation.track import Track
    from .context import Member

_LONG_QUIET_MS = const(4000)

# For a whole period a member stays up, to hear of rival groups.
_SCAN_EVERY = const(5)
_SPARING_SCAN_EVERY = const(32)

# `mote.progress`
_OPENED = const(0)
_SENSED = const(1)
_SHARED = const(2)
_FUSED = const(3)


def resume(mote: "Member") -> None:
    """Go on from a roster that seats this mote."""
    track = mote.track
    if track.stage == BIDDING:
        _await_turn(mote, _commit, mote.config.end_at)
        return
    mote.awaited_ms = track.step_ms
    mote.gain_ms = drift.gain_over(mote, track.step_ms) if mote.gained_ms else 0
    if not mote.config.duty_cycled:
        scans = mote.seat == 0 and track.round % _SCAN_EVERY == 1
    else:  # a young track is the likeliest to have a rival. The seats take it in turn.
        scans = track.round == 2 or track.round % _SPARING_SCAN_EVERY == 16
        scans = (
            scans
            and track.status == TRACKING
            and mote.seat == (-1 - ((track.round + 16) >> 5)) % track.members
        )
    radio_plan = KEEP_ON if scans else READY_BY_THEN
    mote.plan_in_round(track.step_ms + mote.gain_ms, _open_round, radio_plan)


def open_track(mote: "Member") -> None:
    """Seat the best of the searchers that gave the fix, and announce the track."""
    if mote.predict():
        replacement.score_members(mote.track)
        _resolve(mote, True)
        mote.track.radius = assess_members(mote)
        mote.track.stage = BIDDING
        mote.track.takes_bids = True
        mote.track.bids_in_ms = mote.track.step_ms
        mote.then(_announce)
    else:
        mote.watch(mote.config.watch_ms)


def assess_members(mote: "Member") -> int:
    """Score the members, and return the critical range that follows from that."""
    replacement.score_members(mote.track)
    mote.note(MEMBERS_SCORED)
    return replacement.critical_range(mote.track)


def hear(mote: "Member", count: int) -> None:
    """Any message but a share."""
    frames = mote.frames
    track = mote.track
    if frames.kind == BID:
        if frames.link[HEARD_TRACK] == track.id and frames.link[HEARD_ROUND] == track.round & 0xFF:
            if track.stage == BIDDING:
                _hear_bid(mote)
            elif track.stage == CLOSED:
                frames.count(LATE)
    elif frames.kind == HELLO:
        track.is_loud = True  # someone can sense the target but has not heard of the track
    elif not _is_this_round(mote):
        mote.yielding = mote.yielding or health.is_outranked(mote)
    elif messages.stage_after(frames.kind) > track.stage:
        mote.adopt(count)


def hear_share(mote: "Member") -> bool:
    """True if it may have changed the plan."""
    track = mote.track
    link = mote.frames.link
    if link[HEARD_TRACK] != track.id or link[HEARD_ROUND] != track.round & 0xFF:
        return False
    if mote.progress == _FUSED or track.stage != SHARING:  # the table now holds scores
        seat = track.seat_of(link[HEARD_SENDER])
        if seat != NOT_SEATED and not mote.heard_seats >> seat & 1:  # else it is a repeat
            mote.frames.count(LATE)
        return False
    bit = read_share(mote.frames.words, track.table, track.members, link[HEARD_SENDER], mote.now)
    mote.heard_seats |= bit
    if mote.progress == _SHARED and mote.heard_seats == mote.all_seats:
        mote.then(_fuse)
        return True
    if bit == 1:
        _align(mote)
    elif bit << 1 != 1 << mote.seat:
        return False
    if mote.progress == _SENSED:
        _await_share(mote)
    elif mote.progress == _OPENED and bit == 1:
        mote.due = mote.now
    return True


def _align(mote: "Member") -> None:
    """Follow the leader's clock, unless its share is only as late as its sending explains."""
    config = mote.config
    error_ms = since(messages.snapshot_time(mote.frames), mote.track.at)
    if not 0 <= error_ms <= config.lag_ms and abs(error_ms) <= config.guard_ms + config.turn_ms:
        error_ms -= config.lag_ms >> 1
        mote.track.at = later(mote.track.at, error_ms)
        mote.due = later(mote.due, error_ms)
        drift.learn(mote, error_ms)


def hold_turn(mote: "Member") -> None:
    """Someone is part-way through a roster, so wait for its end before speaking."""
    frames = mote.frames
    if messages.is_roster(frames.kind) and messages.stage_after(frames.kind) > mote.track.stage:
        quiet_at = later(mote.now, (2 + mote.seat) * mote.config.turn_ms)
        if frames.link[HEARD_TRACK] == mote.track.id and since(quiet_at, mote.due) > 0:
            mote.due = quiet_at


def _open_round(mote: "Member") -> None:
    track = mote.track
    track.at = later(track.at, mote.gain_ms)
    track.open_round()
    drift.learn(mote, 0)
    mote.heard_seats = 0
    mote.all_seats = (1 << track.members) - 1
    mote.progress = _OPENED
    mote.sense(_keep_readings)


def _keep_readings(mote: "Member") -> None:
    config = mote.config
    words = mote.frames.words
    track = mote.track
    messages.write_share(words, track.table)
    mote.heard_seats |= read_share(words, track.table, track.members, config.node, mote.now)
    mote.progress = _SENSED
    _await_share(mote)


def _await_share(mote: "Member") -> None:
    """The leader gives the others a guard time to wake. Then each follows the seat before it."""
    seat = mote.seat
    if mote.yielding and seat:  # it has heard a rival that the leader has not
        mote.then(_step_in)
    elif mote.heard_seats << 1 >> seat & 1:
        mote.then(_share)
    elif seat and mote.heard_seats & 1:
        mote.then(_share, (seat - 1) * mote.config.slot_ms)
    else:
        guard_ms = drift.guard_over(mote, mote.track.step_ms)
        mote.then(_share, 2 * guard_ms + seat * mote.config.slot_ms if seat else guard_ms)


def _share(mote: "Member") -> None:
    track = mote.track
    messages.write_share(mote.frames.words, track.table)
    mote.send(SHARE, messages.SHARE_WORDS, track.table[OWN + DISTANCE] + track.radius)
    if mote.progress == _SENSED:
        mote.progress = _SHARED
    if mote.progress == _SHARED and mote.heard_seats == mote.all_seats:
        mote.then(_fuse)
    else:
        _await_roster(mote)


def _await_roster(mote: "Member") -> None:
    """If none has come by nearly the deadline, the leader lacks a share, which may be this one."""
    config = mote.config
    repeat_at = config.announce_at - (config.seats - mote.seat + 2) * (config.slot_ms >> 1)
    phase_ms = mote.phase_ms()
    may_repeat = mote.seat and config.few_positions and phase_ms + config.slot_ms < repeat_at
    if may_repeat and mote.progress == _FUSED:  # a leader that fused too is still reviewing
        repeat_at = max(repeat_at, phase_ms + config.follow_ms + config.lag_ms)
    if may_repeat and repeat_at + (config.slot_ms >> 1) < config.announce_at:
        mote.plan_in_round(repeat_at, _share)  # only a radio that senses the carrier dares
    elif mote.progress == _SHARED:
        mote.plan_in_round(config.announce_at, _fuse)
    else:
        _await_turn(mote, _step_in, config.bids_at - config.follow_ms)


def _fuse(mote: "Member") -> None:
    track = mote.track
    mote.progress = _FUSED
    if track.fuse(track.prediction, SEATS, SEATS + track.members * ROW):
        mote.frames.count(UNSOUND_STATES)
        move(track.prediction, 0, track.estimate, 0, STATE_WORDS)
        track.status = LOST
    else:
        mote.note(FUSED)
        health.update_status(mote)
    if mote.seat:
        _await_roster(mote)
        return
    _review(mote)
    # By a coin, two who claim the first seat come to hear each other.
    is_agreed = mote.heard_seats == mote.all_seats
    mote.then(_announce, 0 if is_agreed else _coin(mote) * mote.config.turn_ms)


def _coin(mote: "Member") -> int:
    """Not `random_below`: whether it is tossed depends on timing, which should decide nothing."""
    return mote.config.node * 389 >> (mote.track.round & 7) & 1


def _await_turn(mote: "Member", step: "Callable[[Member], None]", deadline_at: int) -> None:
    """To speak if no earlier seat has. A coin picks one half of the seat's turn."""
    config = mote.config
    later_seats = min(config.seats, config.turns) - min(mote.seat or 1, config.turns - 1)
    half_turns = 2 * later_seats - _coin(mote)
    mote.plan_in_round(deadline_at - config.message_ms - half_turns * config.turn_ms, step)


def _step_in(mote: "Member") -> None:
    """No earlier seat has announced."""
    _review(mote)
    mote.then(_announce)


def _review(mote: "Member") -> None:
    track = mote.track
    mote.note(REVIEWING)
    health.review(mote)
    elapsed_ms = track.step_ms
    if mote.pacer:
        track.step_ms = mote.pacer.next_step_ms(track)
        mote.note(PACED)
    else:
        track.step_ms = mote.config.period_ms
        if track.quiet_ms >= _LONG_QUIET_MS and mote.config.duty_cycled:  # skip every other round
            track.step_ms = min(2 * track.step_ms, track.beacon_in_ms)
    if track.status < LOST and not mote.predict():
        track.status = LOST
    if mote.forwarder and not (mote.confirmation and mote.confirmation.is_pending(track)):
        mote.forwarder.consider(mote, elapsed_ms)
    radius = 0
    if track.status >= LOST or mote.yielding:
        track.takes_bids = True  # so that the end is said twice
    elif track.prune and track.takes_bids:
        replacement.score_members(track)
        mote.note(PRUNING)
        radius = covering(track.table, track.members, 0)  # those who leave must hear of it
        track.prune(track)
    if track.status < LOST:
        track.radius = max(radius, assess_members(mote))
    if track.takes_bids:
        track.bids_in_ms = mote.until_bids_ms(bidding.rounds_to_wait(track))


def _announce(mote: "Member") -> None:
    track = mote.track
    track.stage = BIDDING
    track.leader = mote.config.node
    track.bids = 0
    if not track.takes_bids:
        mote.note(ANNOUNCED)
        _commit(mote)
        return
    _send_roster(mote, ANNOUNCE)
    mote.note(ANNOUNCED)
    if track.table[SEATS + mote.seat * ROW + NODE] != track.leader:  # the review has moved it
        mote.seat = track.seat_of(track.leader)
        if mote.seat == NOT_SEATED:
            mote.seat = min(track.members, mote.config.seats - 1)
    config = mote.config
    unused_ms = (config.bid_positions - bidding.positions(track)) * config.bid_ms
    window_ms = config.commit_at - config.bids_at - unused_ms
    mote.then(_commit, config.message_ms + config.follow_ms + window_ms)


def _hear_bid(mote: "Member") -> None:
    track = mote.track
    config = mote.config
    later_turns = 0 if track.leader == config.node else 2 + mote.seat
    silent_at = later(mote.now, config.bid_ms + config.slot_ms + later_turns * config.turn_ms)
    if since(silent_at, mote.due) > 0:  # more may be waiting for the air
        mote.due = silent_at
    if track.seat_of(mote.frames.link[HEARD_SENDER]) == NOT_SEATED:
        bid = replacement.room_for(track, mote.frames.link[HEARD_SENDER])
        if bid != replacement.NO_ROOM:
            messages.read_hello(
                mote.frames.words, track.table, track.first_bid + bid * ROW, mote.now
            )
            _keep_scores(track, mote.frames.words, replacement.bid_scores(track, bid))


def _keep_scores(track: "Track", words: "ptr32", at: int) -> None:
    move(words, messages.BID_SCORES, track.scores, at, track.config.seats)
    if words[messages.ANSWERS] != track.leader:
        track.scores[at] = replacement.UNSCORED


def _commit(mote: "Member") -> None:
    track = mote.track
    if track.status < LOST and track.bids:
        moved = health.take_help(mote)
        if moved:
            track.status = TRACKING if mote.predict() else LOST
            track.radius = assess_members(mote)
        _resolve(mote, moved)
        if track.bids > 3 or moved:  # those who lost hear this, and can try again
            track.bids_in_ms = track.step_ms
    if mote.elect:
        mote.elect(track)
        mote.note(ELECTED)
    if track.bids or mote.elect:
        if track.status < LOST:
            replacement.score_members(track)
        mote.then(_close_round)
    else:
        _close_round(mote)


def _close_round(mote: "Member") -> None:
    track = mote.track
    track.stage = CLOSED
    _send_roster(mote, COMMIT)
    track.is_loud = False
    if track.status < LOST:
        mote.take_role()
    else:
        mote.watch(mote.config.message_ms)


def _resolve(mote: "Member", rescore: bool) -> None:
    replacement.score_bids(mote.track, rescore)
    mote.note(RESOLVING)
    mote.track.resolve(mote.track)
    mote.note(RESOLVED)


def _send_roster(mote: "Member", kind: int) -> None:
    track = mote.track
    if mote.yielding:
        track.status = MERGED
    radius = track.radius
    is_first = kind == ANNOUNCE or not track.takes_bids
    if track.is_loud or track.status != TRACKING or (is_first and mote.config.duty_cycled):
        radius = max(radius, mote.config.widest_reach)
    count = messages.write_roster(mote.frames.words, track)
    mote.send(kind, count, track.table[OWN + DISTANCE] + radius)


def _is_this_round(mote: "Member") -> bool:
    frames = mote.frames
    track = mote.track
    error_ms = since(messages.snapshot_time(frames), track.at)
    return (
        frames.link[HEARD_TRACK] == track.id
        and frames.words[messages.ROUND] == track.round
        and abs(error_ms) <= 2 * mote.config.guard_ms + mote.config.turn_ms
    )
