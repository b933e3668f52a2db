"""The round of an active mote: sense, share, fuse, announce, take bids, commit.

Members speak in the order of their seats, and the first roster heard stands for everyone. So the
mote in seat 0 leads, and when it is dead or unheard the next one speaks, with no election. A *lone*
member, which has heard no other in this round, may be the deaf one, so it speaks last.

Each part of the round begins as soon as the one before is heard to have ended. The schedule's
times are deadlines, for when a frame is lost.

STEPS, at the end, lists what it does at each message and each timer. With several targets, a round
runs in its own window of the period, and the hooks of multi_participant.py add to it.
"""

from micropython import const

from ..core import roles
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
from ..core.radio_plan import KEEP_OFF, KEEP_ON, READY_BY_THEN
from ..core.roles import ENTER, MEMBER, TAKE_ROLE, WATCH
from ..core.ticks import later, since
from ..core.tracing import count, note
from ..estimation.rows import count_readings, covering
from ..estimation.track import BIDDING, CLOSED, LOST, MERGED, NOT_SEATED, SHARING, TRACKING
from ..radio import messages
from ..radio.codec import ANNOUNCE, COMMIT, HEARD_ROUND, HEARD_SENDER, HEARD_TRACK, SHARE
from ..radio.messages import read_share, write_roster, write_share
from ..selection import replacement
from ..selection.replacement import critical_range, score_members
from . import bidding, integrity
from .participant import Participant, step_table

OPEN_ROUND = const(8)
READ = const(9)
AWAIT_WINDOW = const(10)
KEEP_READINGS = const(11)
SEND_SHARE = const(12)
FUSE = const(13)
STEP_IN = const(14)
SEND_ANNOUNCE = const(15)
RESOLVE = const(16)
CLOSE_ROUND = const(17)

_LONG_QUIET_MS = const(4000)

# For a whole period a member stays up, to hear of rival groups.
_LISTEN_EVERY = const(5)
_SPARING_LISTEN_EVERY = const(32)

# `member.progress`
_OPENED = const(0)
_SENSED = const(1)
_SHARED = const(2)
_FUSED = const(3)


def _resume(member: Participant) -> None:
    """Go on from a roster that seats this mote."""
    track = member.track
    config = member.config
    member.lost_bids = 0
    if track.stage == BIDDING:
        _await_turn(member, RESOLVE, config.end_at)
        return
    member.drift.expect(track.step_ms)
    if not config.duty_cycled:
        listens = member.seat == 0 and track.round % _LISTEN_EVERY == 1
    else:  # a young track is the likeliest to have a rival. The seats take it in turn.
        listens = (
            (track.round == 2 or track.round % _SPARING_LISTEN_EVERY == 16)
            and track.status == TRACKING
            and member.seat == (-1 - ((track.round + 16) >> 5)) % track.members
        )
    is_window_far = member.next_window * config.window_ms > config.startup_ms
    radio_plan = KEEP_ON if listens else KEEP_OFF if is_window_far else READY_BY_THEN
    member.plan(later(track.at, track.step_ms + member.drift.gain_ms), OPEN_ROUND, radio_plan)


def open_track(member: Participant) -> None:
    """Lead a track just founded: seat the best of the searchers that gave the fix, and announce."""
    track = member.track
    member.become(MEMBER)
    member.seat = member.backoff_rounds = member.rests = member.failed_searches = 0
    member.lone_rounds = 0
    member.yielding = False
    member.drift.forget()
    if member.predict():
        score_members(track)
        _seat_bidders(member, True)
        track.radius = assess_members(member)
        track.stage = BIDDING
        track.takes_bids = True
        track.bids_in_ms = track.step_ms
        member.then(SEND_ANNOUNCE)
    else:
        member.watch(member.config.watch_ms)


def take_back(member: Participant) -> None:
    """It has handed the track over, and heard no successor in this round. So it takes a seat
    again, and leads what is left of the round."""
    track = member.track
    member.become(MEMBER)
    member.backoff_rounds = 0
    if track.seat_of(track.leader) == NOT_SEATED:
        track.forget_readings(OWN)
        replacement.give_seat(track, OWN, min(track.members, track.size - 1))
    member.seat = track.seat_of(track.leader)
    _begin_round(member)
    member.heard_seats = 1 << member.seat
    _fuse(member)


def assess_members(member: Participant) -> int:
    """Score the members, and return the critical range that follows from that."""
    score_members(member.track)
    note(member, MEMBERS_SCORED)
    return critical_range(member.track)


# Messages.


def _hear_share(member: Participant) -> bool:
    """False if the plan stands, as it does after most shares."""
    track = member.track
    heard = member.frames.heard
    if heard[HEARD_TRACK] != track.id or heard[HEARD_ROUND] != track.round & 0xFF:
        return False
    if member.progress == _FUSED or track.stage != SHARING:
        seat = track.seat_of(heard[HEARD_SENDER])
        if seat != NOT_SEATED and not member.heard_seats >> seat & 1:  # else it is a repeat
            member.frames.count(LATE)
        return False
    bit = read_share(
        member.frames.words, track.table, track.members, heard[HEARD_SENDER], member.station.now
    )
    member.heard_seats |= bit
    if member.progress == _SHARED and member.heard_seats == member.all_seats:
        member.then(FUSE)
        return True
    if bit == 1:
        _follow_leaders_clock(member)
    elif bit << 1 != 1 << member.seat:
        return False
    if member.progress == _SENSED:
        _await_share(member)
    elif member.progress == _OPENED and bit == 1:
        member.due = member.station.now
    return True


def _follow_leaders_clock(member: Participant) -> None:
    config = member.config
    track = member.track
    heard_at = messages.snapshot_time(member.frames)
    if abs(since(heard_at, track.at)) <= config.guard_ms + config.turn_ms:
        at = member.drift.align(heard_at, track.at, config.lag_ms >> 1)
        member.due = later(member.due, since(at, track.at))
        track.at = at


def _hear_roster(member: Participant) -> None:
    frames = member.frames
    track = member.track
    error_ms = since(messages.snapshot_time(frames), track.at)
    if (
        frames.heard[HEARD_TRACK] != track.id
        or frames.words[messages.ROUND] != track.round
        or abs(error_ms) > 2 * member.config.guard_ms + member.config.turn_ms
    ):
        member.yielding = member.yielding or integrity.is_outranked(member)
    elif messages.stage_after(frames.kind) > track.stage:
        member.adopt()


def _hear_bid(member: Participant) -> None:
    track = member.track
    config = member.config
    frames = member.frames
    now = member.station.now
    if frames.heard[HEARD_TRACK] != track.id or frames.heard[HEARD_ROUND] != track.round & 0xFF:
        return
    if track.stage != BIDDING:
        if track.stage == CLOSED:
            frames.count(LATE)
        return
    member.lone_rounds = 0
    later_turns = 0 if track.leader == config.node else 2 + member.seat
    _put_off(member, config.bid_ms + config.slot_ms + later_turns * config.turn_ms)  # more may come
    if track.seat_of(frames.heard[HEARD_SENDER]) != NOT_SEATED:
        return
    bid = replacement.room_for(track, frames.heard[HEARD_SENDER])
    if bid != replacement.NO_ROOM:
        at = replacement.bid_scores(track, bid)
        messages.read_hello(frames.words, track.table, track.first_bid + bid * ROW, now)
        move(frames.words, messages.BID_SCORES, track.scores, at, config.seats)
        if frames.words[messages.ANSWERS] != track.leader:
            track.scores[at] = replacement.UNSCORED


def _hear_hello(member: Participant) -> None:
    member.track.is_loud = True  # someone can sense the target but has not heard of the track


def _hear_ping(member: Participant) -> None:
    if member.step == READ:
        member.due = member.station.now


def _hold_turn(member: Participant) -> None:
    """Someone is part-way through a roster, so wait for its end before speaking."""
    frames = member.frames
    if (
        messages.is_roster(frames.kind)
        and messages.stage_after(frames.kind) > member.track.stage
        and frames.heard[HEARD_TRACK] == member.track.id
    ):
        _put_off(member, (2 + member.seat) * member.config.turn_ms)


def _put_off(member: Participant, least_ms: int) -> None:
    if since(member.due, member.station.now) < least_ms:
        member.due = later(member.station.now, least_ms)


# The round, in its order.


def _begin_round(member: Participant) -> None:
    track = member.track
    drift = member.drift
    track.at = later(track.at, drift.gain_ms)
    track.open_round()
    drift.learn(0)
    member.window = member.next_window
    member.heard_seats = 0
    member.all_seats = (1 << track.members) - 1
    member.progress = _OPENED
    member.before_round()


def _open_round(member: Participant) -> None:
    config = member.config
    _begin_round(member)
    if config.ping_ms:  # its sensor is its radio, so it waits for the beacon's ping
        member.then(READ, 2 * (member.drift.guard_over(member.track.step_ms) + config.lag_ms))
    else:
        member.sense(AWAIT_WINDOW if config.window_ms else KEEP_READINGS)


def _read(member: Participant) -> None:
    member.sense(KEEP_READINGS)


def _await_window(member: Participant) -> None:
    """The readings wait in `held` until this track's window begins."""
    member.plan_in_round(0, KEEP_READINGS, max(member.radio_plan, READY_BY_THEN))


def _keep_readings(member: Participant) -> None:
    words = member.frames.words
    track = member.track
    member.before_sharing()
    member.take_readings()
    write_share(words, track.table)
    member.heard_seats |= read_share(
        words, track.table, track.members, member.config.node, member.station.now
    )
    member.progress = _SENSED
    _await_share(member)


def _await_share(member: Participant) -> None:
    """The leader gives the others a guard time to wake. Then each follows the seat before it."""
    seat = member.seat
    if member.yielding and seat:  # it has heard a rival that the leader has not
        member.then(STEP_IN)
    elif member.heard_seats << 1 >> seat & 1:
        member.then(SEND_SHARE)
    elif seat and member.heard_seats & 1:
        member.then(SEND_SHARE, (seat - 1) * member.config.slot_ms)
    else:
        guard_ms = member.drift.guard_over(member.track.step_ms)
        member.then(SEND_SHARE, 2 * guard_ms + seat * member.config.slot_ms if seat else guard_ms)


def _share(member: Participant) -> None:
    track = member.track
    write_share(member.frames.words, track.table)
    member.send(SHARE, messages.SHARE_WORDS, track.table[OWN + DISTANCE] + track.radius)
    if member.progress == _SENSED:
        member.progress = _SHARED
    if member.progress == _SHARED and member.heard_seats == member.all_seats:
        member.then(FUSE)
    else:
        _await_roster(member)


def _await_roster(member: Participant) -> None:
    """If none has come by nearly the deadline, the leader lacks a share, which may be this one."""
    config = member.config
    senses_carrier = config.few_positions  # only such a radio dares to repeat its share
    if member.seat and senses_carrier:
        repeat_at = config.announce_at - (config.seats - member.seat + 2) * (config.slot_ms >> 1)
        phase_ms = member.phase_ms()
        may_repeat = phase_ms + config.slot_ms < repeat_at
        if member.progress == _FUSED:  # a leader that fused too is still reviewing
            repeat_at = max(repeat_at, phase_ms + config.follow_ms + config.lag_ms)
        if may_repeat and repeat_at + (config.slot_ms >> 1) < config.announce_at:
            member.plan_in_round(repeat_at, SEND_SHARE)
            return
    if member.progress == _SHARED:  # and not yet fused
        member.plan_in_round(config.announce_at, FUSE)
    else:
        _await_turn(member, STEP_IN, config.bids_at - config.follow_ms)


def _fuse(member: Participant) -> None:
    track = member.track
    member.progress = _FUSED
    member.lone_rounds = (
        0 if member.heard_seats & (member.heard_seats - 1) else member.lone_rounds + 1
    )
    if track.withhold:
        track.withhold(track, False)
    if track.fuse(track.prediction, SEATS, SEATS + track.members * ROW):
        member.frames.count(UNSOUND_STATES)
        move(track.prediction, 0, track.estimate, 0, STATE_WORDS)
        track.status = LOST
    else:
        count(FUSED, track.members, count_readings(track.table, SEATS, track.first_bid, 0))
        note(member, FUSED)
        integrity.update_status(member)
    if member.seat or _speaks_last(member):
        _await_roster(member)
        return
    _review(member)
    # By a coin, two who claim the first seat come to hear each other.
    is_agreed = member.heard_seats == member.all_seats
    member.then(SEND_ANNOUNCE, 0 if is_agreed else _coin(member) * member.config.turn_ms)


def _speaks_last(member: Participant) -> bool:
    """Of two that miss each other, neither is the likelier to be deaf."""
    return member.lone_rounds > 0 and member.track.members != 2


def _coin(member: Participant) -> int:
    """Not `random`: whether it is tossed depends on timing, which should decide nothing."""
    return member.config.node * 389 >> (member.track.round & 7) & 1


def _await_turn(member: Participant, step: int, deadline_at: int) -> None:
    """To speak if no earlier seat has. A coin picks one half of the seat's turn."""
    config = member.config
    later_seats = min(config.seats, config.turns) - min(member.seat or 1, config.turns - 1)
    half_turns = 1 if _speaks_last(member) else 2 * later_seats - _coin(member)
    member.plan_in_round(deadline_at - config.message_ms - half_turns * config.turn_ms, step)


def _step_in(member: Participant) -> None:
    """No earlier seat has announced."""
    _review(member)
    member.then(SEND_ANNOUNCE)


def _review(leader: Participant) -> None:
    track = leader.track
    note(leader, REVIEWING)
    is_duplicate = integrity.review(leader) and leader.is_duplicate()
    elapsed_ms = track.step_ms
    if leader.pacer:
        track.step_ms = leader.pacer.next_step_ms(track)
        note(leader, PACED)
    else:
        track.step_ms = leader.config.period_ms
        if track.quiet_ms >= _LONG_QUIET_MS and leader.config.duty_cycled:  # skip every other round
            track.step_ms = min(2 * track.step_ms, track.sync_in_ms)
    if track.status < LOST:
        leader.after_review()
        if is_duplicate or not leader.predict():
            track.status = LOST
    if leader.reporter and not (leader.confirmation and leader.confirmation.is_pending(track)):
        leader.reporter.consider(leader, elapsed_ms)
    radius = 0
    if _speaks_last(leader):  # or its commit would cut short the bids of a leader that it missed
        track.takes_bids = True
    if track.status >= LOST or leader.yielding:
        track.takes_bids = True  # so that the end is said twice
    elif track.prune and track.takes_bids:
        score_members(track)
        note(leader, PRUNING)
        radius = covering(track.table, track.members, 0)  # those who leave must hear of it
        track.prune(track)
    if track.status < LOST:
        track.radius = assess_members(leader)
        if track.radius < radius:
            track.radius = radius
    if track.takes_bids:
        track.bids_in_ms = leader.until_bids_ms(bidding.rounds_to_wait(track))


def _announce(leader: Participant) -> None:
    track = leader.track
    config = leader.config
    track.stage = BIDDING
    track.leader = config.node
    track.bids = 0
    if not track.takes_bids:
        note(leader, ANNOUNCED)
        _resolve_bids(leader)
        return
    _send_roster(leader, ANNOUNCE)
    note(leader, ANNOUNCED)
    if track.table[SEATS + leader.seat * ROW + NODE] != track.leader:  # the review has moved it
        leader.seat = track.seat_of(track.leader)
        if leader.seat == NOT_SEATED:
            leader.seat = min(track.members, config.seats - 1)
    unused_ms = (config.bid_positions - bidding.positions(track)) * config.bid_ms
    window_ms = config.commit_at - config.bids_at - unused_ms
    leader.then(RESOLVE, config.message_ms + config.follow_ms + window_ms)
    if _speaks_last(leader):
        _await_turn(leader, RESOLVE, config.end_at)


def _resolve_bids(leader: Participant) -> None:
    track = leader.track
    if track.status < LOST and track.bids:
        needs_help = track.needs_help()
        has_restarted = needs_help and integrity.restart(leader)
        has_moved = has_restarted or (needs_help and integrity.take_help(leader))
        if has_moved:
            is_duplicate = has_restarted and leader.is_duplicate()
            track.status = LOST if is_duplicate or not leader.predict() else TRACKING
            track.radius = assess_members(leader)
        _seat_bidders(leader, has_moved)
        if track.bids > 3 or has_moved:  # those who lost hear this, and can try again
            track.bids_in_ms = track.step_ms
    if track.elect:
        track.elect(track)
        note(leader, ELECTED)
    if track.bids or track.elect:
        if track.status < LOST:
            score_members(track)
        leader.then(CLOSE_ROUND)
    else:
        _close_round(leader)


def _close_round(leader: Participant) -> None:
    track = leader.track
    track.stage = CLOSED
    track.leader = leader.config.node  # so that it stands by, if it has left itself out
    _send_roster(leader, COMMIT)
    track.is_loud = False
    if track.status < LOST:
        leader.take_role()
    else:
        note(leader, ANNOUNCED)  # the announcement may not have said so
        leader.watch(leader.config.message_ms)


def _seat_bidders(leader: Participant, rescore: bool) -> None:
    track = leader.track
    count(RESOLVING, track.bids, track.members * track.bids * rescore)
    replacement.score_bids(track, rescore)
    note(leader, RESOLVING)
    track.resolve(track)
    count(RESOLVED, track.members, track.members * track.bids)
    note(leader, RESOLVED)


def _send_roster(leader: Participant, kind: int) -> None:
    track = leader.track
    if leader.yielding:
        track.status = MERGED
    radius = track.radius
    if radius < leader.config.widest_reach and (
        track.is_loud
        or track.status != TRACKING
        or (leader.config.duty_cycled and (kind == ANNOUNCE or not track.takes_bids))  # its first
    ):
        radius = leader.config.widest_reach
    radius += track.table[OWN + DISTANCE]
    leader.send(kind, write_roster(leader.frames.words, track), radius)


STEPS = step_table(
    # The step, its function, and the steps that may follow. A message may also move the time
    # of the step that is planned. Whoever sends the round's last roster takes its role from it.
    (ENTER, _resume, OPEN_ROUND, RESOLVE),
    (roles.HEAR_SHARE, _hear_share, SEND_SHARE, FUSE, STEP_IN),
    (roles.HEAR_ANNOUNCE, _hear_roster, TAKE_ROLE, WATCH),
    (roles.HEAR_BID, _hear_bid),
    (roles.HEAR_COMMIT, _hear_roster, TAKE_ROLE, WATCH),
    (roles.HEAR_HELLO, _hear_hello),
    (roles.HEAR_PING, _hear_ping),
    (roles.HEAR_PART, _hold_turn),
    (OPEN_ROUND, _open_round, READ, AWAIT_WINDOW, KEEP_READINGS),
    (READ, _read, KEEP_READINGS),  # only on a beacon site
    (AWAIT_WINDOW, _await_window, KEEP_READINGS),  # only with several targets
    (KEEP_READINGS, _keep_readings, SEND_SHARE, STEP_IN),
    (SEND_SHARE, _share, SEND_SHARE, FUSE, STEP_IN),  # again, if no roster comes
    (FUSE, _fuse, SEND_ANNOUNCE, SEND_SHARE, STEP_IN),  # the first for seat 0
    (STEP_IN, _step_in, SEND_ANNOUNCE),
    (SEND_ANNOUNCE, _announce, RESOLVE, CLOSE_ROUND, TAKE_ROLE, WATCH),
    (RESOLVE, _resolve_bids, CLOSE_ROUND, TAKE_ROLE, WATCH),
    (CLOSE_ROUND, _close_round, TAKE_ROLE, WATCH),
)
