"""An idle mote that knows of the track: it wakes for announcements, and bids when it can win.

Inside the critical range it hears every round that takes bids. Outside, it wakes only for sync
rounds, whose rosters carry far, and skips those that come before the target could.

A leader that leaves itself out of its commit *stands by*, since nobody may have heard that. It
wakes for the next round, and takes the track back unless it hears a share or a roster there.

STEPS, at the end, lists what it does at each message and each timer.
"""

from micropython import const

from ..core import roles
from ..core.buffers import move
from ..core.events import SCORED_SELF
from ..core.layout import DISTANCE, OWN
from ..core.radio_plan import KEEP_OFF, KEEP_ON, READY_BY_THEN
from ..core.roles import ENTER, TAKE_ROLE, WATCH
from ..core.ticks import later
from ..core.tracing import note
from ..estimation.rows import covering
from ..estimation.track import BIDDING, LOST
from ..radio import messages
from ..radio.codec import BID, HEARD_ROUND, HEARD_TRACK, SHARE
from ..selection import replacement
from . import bidding, member
from .participant import Participant, ignore, step_table

HELP = const(8)
SEND_BID = const(9)
MISS_COMMIT = const(10)
SENSE_AHEAD = const(11)
AWAIT_ROSTER = const(12)
LISTEN = const(13)
MISS = const(14)

_MISSES_BEFORE_WATCHING = const(3)
_MOST_BACKOFF = const(4)


def _resume(follower: Participant) -> None:
    """Go on from a roster that leaves this mote out."""
    track = follower.track
    track.forget_readings(OWN)
    follower.frames.wanted = follower.station.follower_kinds
    if _stands_by(follower):
        follower.frames.wanted |= 1 << SHARE
        await_round(follower, track.step_ms)
        return
    if track.stage != BIDDING:
        _rest(follower)
        return
    follower.after_announcement()
    if follower.backoff_rounds:
        rounds = max(1, track.bids_in_ms // follower.config.period_ms)
        follower.backoff_rounds = max(0, follower.backoff_rounds - rounds)
        _rest(follower)
    elif not (follower.may_bid() and _is_near(follower)):
        _rest(follower)
    elif track.needs_help():
        follower.then(HELP)
        follower.sense_unless_held(HELP)
    else:
        _consider_bidding(follower)


def _stands_by(follower: Participant) -> bool:
    return follower.track.leader == follower.config.node


def _hear_share(follower: Participant) -> None:
    track = follower.track
    heard = follower.frames.heard
    is_next = heard[HEARD_TRACK] == track.id and heard[HEARD_ROUND] == (track.round + 1) & 0xFF
    if is_next and _stands_by(follower):
        track.leader = 0
        _resume(follower)


def _hear_roster(follower: Participant) -> None:
    frames = follower.frames
    track = follower.track
    lead = frames.words[messages.ROUND] - track.round
    if frames.heard[HEARD_TRACK] != track.id or lead < 0:
        # The end of a rival, or of a half that has fallen behind, is not this track's.
        if frames.words[messages.STATUS] < LOST and not _stands_by(follower):
            follower.adopt()
    elif lead or messages.stage_after(frames.kind) > track.stage:
        follower.adopt()


def _is_near(follower: Participant) -> bool:
    return follower.track.table[OWN + DISTANCE] <= follower.track.radius


def _help(follower: Participant) -> None:
    follower.take_readings()
    _consider_bidding(follower)


def _consider_bidding(follower: Participant) -> None:
    wins = replacement.score_self(follower.track)
    note(follower, SCORED_SELF)
    if not wins and not follower.track.has_reading(OWN):
        follower.lost_bids = 0
    # It backs off when its bids keep coming to nothing.
    elif not follower.random.below(1 << max(0, follower.lost_bids - 1)):
        delay_ms = (follower.config.follow_ms >> 1) + _bid_delay_ms(follower)
        follower.lost_bids = min(follower.lost_bids, _MOST_BACKOFF - 1)
        if follower.is_worth_a_bid():
            follower.lost_bids += 1
            follower.then(SEND_BID, delay_ms)
            return
    _rest(follower)


def _bid_delay_ms(follower: Participant) -> int:
    """A leader keeps only the first bids. Where the radio queues them, the nearest go first."""
    track = follower.track
    positions = bidding.positions(track)
    if not follower.config.few_positions:
        return follower.random.below(positions) * follower.config.bid_ms
    farthest = covering(track.table, track.members, 0)
    sixteenths = min(16, track.table[OWN + DISTANCE] // ((farthest >> 4) + 1))
    latest_ms = (positions - 1) * follower.config.bid_ms * sixteenths >> 4
    return latest_ms - follower.random.below((latest_ms >> 1) + 1)


def _bid(follower: Participant) -> None:
    track = follower.track
    words = follower.frames.words
    config = follower.config
    messages.write_hello(words, track.table)
    words[messages.ANSWERS] = track.leader
    move(track.scores, replacement.own_scores(track), words, messages.BID_SCORES, config.seats)
    distance = track.table[OWN + DISTANCE] + track.radius
    follower.send(BID, messages.BID_SCORES + config.seats, distance)
    search_ms = config.search_ms if track.has_reading(OWN) else 0
    follower.plan_in_round(config.end_at + search_ms, MISS_COMMIT)


def _miss_commit(follower: Participant) -> None:
    """It may have won a seat, and the next roster will say."""
    await_round(follower, follower.track.step_ms)


def _rest(follower: Participant) -> None:
    track = follower.track
    config = follower.config
    if _is_near(follower) or not config.longest_nap_ms:
        await_round(follower, track.bids_in_ms)
        return
    gap = track.table[OWN + DISTANCE] - track.radius
    safe_ms = min(gap // ((config.max_speed >> 4) + 1), config.longest_nap_ms >> 6) << 6
    skipped = max(0, safe_ms - track.sync_in_ms) // config.sync_ms
    await_round(follower, track.sync_in_ms + skipped * config.sync_ms)


def await_round(follower: Participant, in_ms: int) -> None:
    """Sleep until the announcement of the round whose snapshot is `in_ms` after `track.at`."""
    follower.drift.expect(in_ms)
    _await_roster(follower)
    if follower.senses_ahead(follower.due):
        follower.plan(follower.awaited_at(), SENSE_AHEAD, KEEP_OFF)


def _sense_ahead(follower: Participant) -> None:
    follower.sense(AWAIT_ROSTER)


def _await_roster(follower: Participant) -> None:
    config = follower.config
    # On a beacon site it wakes for the pings too, in case it is asked for a reading.
    usual_ms = (follower.track.members * config.slot_ms >> 1) + config.follow_ms
    soonest_ms = 7 * min(follower.roster_ms, usual_ms) >> 3
    if config.ping_ms or _stands_by(follower):
        soonest_ms = -config.lag_ms
    soonest_ms -= follower.drift.guard_over(follower.drift.awaited_ms)
    _plan_in_next_round(follower, soonest_ms, LISTEN, READY_BY_THEN)


def _listen(follower: Participant) -> None:
    config = follower.config
    guard_ms = follower.drift.guard_over(follower.drift.awaited_ms) + config.lag_ms
    _plan_in_next_round(follower, config.bids_at - config.follow_ms + guard_ms, MISS, KEEP_ON)


def _plan_in_next_round(follower: Participant, phase_ms: int, step: int, radio_plan: int) -> None:
    phase_ms += follower.next_window * follower.config.window_ms
    follower.plan(later(follower.awaited_at(), phase_ms), step, radio_plan)


def _miss(follower: Participant) -> None:
    if _stands_by(follower):
        member.take_back(follower)
        return
    follower.misses += 1
    track = follower.track
    config = follower.config
    missed_ms = follower.drift.awaited_ms
    is_out_of_earshot = not (config.duty_cycled or _is_near(follower))  # until the next sync round
    has_ended = track.quiet_ms > 0 and track.quiet_ms + missed_ms > config.lost_ms
    if (
        follower.misses >= _MISSES_BEFORE_WATCHING + (not config.duty_cycled)
        or is_out_of_earshot
        or has_ended
    ):
        follower.watch()
        return
    follower.drift.doubt()
    if not follower.pacer:
        await_round(follower, missed_ms + config.period_ms)
    else:  # with an adaptive period, only the sync rounds can be foreseen
        skipped = (missed_ms - track.sync_in_ms) // config.sync_ms + 1
        await_round(follower, track.sync_in_ms + skipped * config.sync_ms)


STEPS = step_table(
    # The step, its function, and the steps that may follow.
    (ENTER, _resume, HELP, SEND_BID, SENSE_AHEAD, LISTEN),
    (roles.HEAR_SHARE, _hear_share, SENSE_AHEAD, LISTEN),
    (roles.HEAR_ANNOUNCE, _hear_roster, TAKE_ROLE, WATCH),
    (roles.HEAR_BID, ignore),
    (roles.HEAR_COMMIT, _hear_roster, TAKE_ROLE, WATCH),
    (roles.HEAR_HELLO, ignore),
    (roles.HEAR_PING, ignore),
    (roles.HEAR_PART, ignore),
    (HELP, _help, SEND_BID, SENSE_AHEAD, LISTEN),
    (SEND_BID, _bid, MISS_COMMIT),
    (MISS_COMMIT, _miss_commit, SENSE_AHEAD, LISTEN),
    (SENSE_AHEAD, _sense_ahead, AWAIT_ROSTER),  # this and the next only with several targets
    (AWAIT_ROSTER, _await_roster, LISTEN),
    (LISTEN, _listen, MISS),
    (MISS, _miss, SENSE_AHEAD, LISTEN, TAKE_ROLE, WATCH),
)
