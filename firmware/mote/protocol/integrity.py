"""Whether the track and its members are still to be believed, and what to do when they are not."""

from micropython import const

from ..core.buffers import move
from ..core.counters import REFUSED_READINGS, RESTARTS
from ..core.events import HELPED, STARTED
from ..core.layout import (
    BEARING,
    KINDS,
    NIS_ONE,
    OWN,
    RANGE,
    ROW,
    SCALE,
    SEATS,
    SIGMAS,
    SILENCES,
    SLACK,
    STATE_WORDS,
    VERDICT,
)
from ..core.ticks import since
from ..core.tracing import count, note
from ..estimation import fix, rows
from ..estimation.rows import count_silences, tally
from ..estimation.track import COASTING, CUSUM_LIMIT, FOUNDED, LOST, TRACKING
from ..radio import messages
from ..radio.codec import HEARD_TRACK
from .participant import Participant

_REFUSAL_NIS = 4 * NIS_ONE
_MOST_CUSUM_A_ROUND = 3 * CUSUM_LIMIT // 4  # so that one bad round never restarts a track
HOPELESS = 15 * CUSUM_LIMIT
_CLEARLY_BETTER = 9 * NIS_ONE  # the 99% point of chi-squared in two dimensions
_LIKELY_BETTER = 6 * NIS_ONE  # the 95% point: enough, unless the CUSUM picked out this round
_FEW_MOTES = const(4)
_SILENCES_TO_UNSEAT = const(3)
_BLANKS_TO_BACK_OFF = const(15)  # many, since a tag may ask the motes in turn
_BLANKS_PER_REFUSAL = const(3)
_BACKOFF_ROUNDS = const(30)


def update_status(member: Participant) -> None:
    """After fusing: update the status, and the CUSUM of the NIS."""
    track = member.track
    sums = track.work
    tally(track.table, track.members, sums)
    fused = sums[rows.FUSED_READINGS]
    refused = sums[rows.REFUSED_READINGS]
    # A few refusals among good readings are wild readings; mostly refusals mean a wrong track.
    nis = refused * (_MOST_CUSUM_A_ROUND if refused > fused else _REFUSAL_NIS)
    nis += sums[rows.EXCESS_NIS]
    if member.config.gate:
        track.cusum += nis if nis < _MOST_CUSUM_A_ROUND else _MOST_CUSUM_A_ROUND
        if track.cusum < 0:
            track.cusum = 0
    track.status = TRACKING if fused else COASTING
    track.quiet_ms = 0 if fused else track.quiet_ms + track.step_ms
    member.after_fusing()
    if refused or member.refusals or track.table[SEATS + member.seat * ROW + SLACK] < 0:
        _judge_own_sensor(member, fused > 2 * refused)


def _judge_own_sensor(member: Participant, others_agree: bool) -> None:
    """A sensor that is stuck, dead or blocked gives up its seat for a while."""
    track = member.track
    row = SEATS + member.seat * ROW
    own_verdict = track.table[row + VERDICT]
    if own_verdict >> KINDS:
        member.frames.count(REFUSED_READINGS)
        member.refusals += _BLANKS_PER_REFUSAL * others_agree
    elif own_verdict:
        member.refusals = 0
    elif track.table[row + SCALE] and not (member.config.seats_all or track.has_reading(OWN)):
        member.refusals += others_agree  # it is in reach, and reads nothing
    if member.refusals >= _BLANKS_TO_BACK_OFF:
        member.refusals = _BLANKS_TO_BACK_OFF - _BLANKS_PER_REFUSAL  # its next trial is short
        member.backoff_rounds = _BACKOFF_ROUNDS


def review(member: Participant) -> bool:
    """What the leader settles before it announces: the end, silent members, and a restart, for
    which it returns True."""
    track = member.track
    has_restarted = track.status < LOST and track.cusum > CUSUM_LIMIT and restart(member)
    if has_restarted:
        track.status = TRACKING
    if track.quiet_ms > member.config.lost_ms or track.cusum > HOPELESS or is_deserted(member):
        track.status = LOST
    if count_silences(track.table, track.members, member.heard_seats) >= _SILENCES_TO_UNSEAT:
        for seat in range(track.members - 1, -1, -1):
            if track.table[SEATS + seat * ROW + SILENCES] >= _SILENCES_TO_UNSEAT:
                track.unseat(seat)
    return has_restarted


def is_deserted(leader: Participant) -> bool:
    """Nobody has shared in a new track's first round, or for as long as it takes to free the
    seats and be heard by every follower. A range with its bearing needs no company."""
    config = leader.config
    track = leader.track
    most = _SILENCES_TO_UNSEAT + config.sync_ms // config.period_ms
    if track.round == 1 and track.id >= FOUNDED:
        most = 0
    table = track.table
    can_fix = table[OWN + SIGMAS + BEARING] and table[OWN + SIGMAS + RANGE]
    return leader.lone_rounds > most and not can_fix


def take_help(member: Participant) -> bool:
    """Fuse the readings that came with the bids. True if the estimate has changed."""
    track = member.track
    if track.status != TRACKING or track.cusum > CUSUM_LIMIT:
        return False
    end = track.first_bid + track.bids * ROW
    for row in range(track.first_bid, end, ROW):
        track.table[row + SLACK] = 0 if track.has_reading(row) else -1
    move(track.estimate, 0, track.guess, 0, STATE_WORDS)
    if track.fuse(track.guess, track.first_bid, end):
        move(track.guess, 0, track.estimate, 0, STATE_WORDS)
        return False
    count(HELPED, track.members, rows.count_readings(track.table, track.first_bid, end, 0))
    note(member, HELPED)
    return True


def restart(member: Participant) -> bool:
    """Start again from a position fix, if one explains the readings far better than the track."""
    track = member.track
    least_motes = min(3, member.config.seats)
    motes = fix.gather(track, member.station.now)
    if motes < least_motes:
        return False
    needed = _CLEARLY_BETTER if track.cusum > CUSUM_LIMIT else _LIKELY_BETTER
    # No fix can gain more than the estimate misses by, and the search is a round's longest work.
    # In a routine check, each reading past the first few may miss any fix by a sigma.
    is_routine = track.status == TRACKING and track.cusum <= CUSUM_LIMIT
    usual = NIS_ONE * max(0, motes - _FEW_MOTES) if is_routine else 0
    is_doubtful = fix.misfit_of_estimate(track) >= needed + usual
    if is_doubtful and not fix.locate(track, member.station.now, least_motes):
        return False
    if not is_doubtful or track.work[fix.IMPROVEMENT] < needed:
        track.cusum >>= 1
        return False
    fix.start_from(track)
    track.cusum = track.quiet_ms = 0
    member.frames.count(RESTARTS)
    note(member, STARTED)
    return True


def is_outranked(member: Participant) -> bool:
    """Whether the rival whose roster was just heard should have the target.

    A group that sees the target beats one that does not; then the older wins; then the lower id.
    Of two halves of one track, the one whose snapshots come first wins.
    """
    track = member.track
    frames = member.frames
    words = frames.words
    if words[messages.STATUS] >= LOST:
        return False
    blind_after_ms = 2 * member.config.period_ms
    blind = track.quiet_ms > blind_after_ms
    if blind != (words[messages.QUIET_MS] > blind_after_ms):
        return blind
    lead = words[messages.ROUND] - track.round
    if frames.heard[HEARD_TRACK] != track.id:
        return lead > 1 or (lead >= -1 and frames.heard[HEARD_TRACK] < track.id)
    return lead > 0 or (lead == 0 and since(messages.snapshot_time(frames), track.at) < 0)
