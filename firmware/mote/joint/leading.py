"""One mote leads each track: it fuses the shares, and sends the roster.

A leader goes on until it hears of another that will, so a hand-over cannot drop it.
"""

from micropython import const

from ..core import work
from ..core.buffers import move
from ..core.counters import BAD_FORM, UNSOUND_STATES
from ..core.events import ANNOUNCED, FUSED, REVIEWING
from ..core.joint_events import GATHERED, OVERHEARD
from ..core.layout import NIS_ONE, ROW, SEATS, STATE_WORDS
from ..core.native import ptr32
from ..core.ticks import later, since
from ..core.tracing import count, note
from ..estimation import fix
from ..estimation.rows import FUSED_READINGS, REFUSED_READINGS, count_readings
from ..estimation.track import CUSUM_LIMIT, LOST, MERGED, ROUND_MASK, TRACKING
from ..protocol import integrity
from ..radio import messages
from ..radio.codec import COMMIT, HEARD_SENDER, HEARD_TRACK
from . import joint_roster
from .holder import Holder
from .inbox import FULL, LEADS, PLACE_MASK, TRACKLESS, UNWILLING
from .joint_roster import CLAIM, ESTIMATE, FIRST_ID, PHASE_MS, ROUND, STATUS
from .target import Target

_SURE_MOTES = const(4)  # so many can refute a track in one round, with no CUSUM


def is_behind(own: Holder, target: Target) -> bool:
    """Whether it has a track, and no roster of this round."""
    return target.id != 0 and own.periods_since(target.at) > 0


def keeps_lead(own: Holder, target: Target) -> bool:
    """Once the shares are in. The mote that took an offer may be out of earshot, so then any that
    could lead will do: the first of them takes over if no roster comes."""
    has_offered = target.claim == target.roster[CLAIM] == UNWILLING
    if own.best_claim(target) <= (FULL if has_offered else LEADS) and not own.is_first(target):
        target.is_led = False
    return target.is_led


def takes_lead(own: Holder, target: Target) -> bool:
    """Once the rosters are in: from a leader that is silent, or has a poorer claim."""
    if target.is_led or target.claim == TRACKLESS or not own.is_first(target):
        return False
    target.is_led = is_behind(own, target) or target.claim < target.roster[CLAIM]
    return target.is_led


def fuse(own: Holder, target: Target) -> None:
    """Bring the track up to this snapshot. Its roster is then ready, unless it is in doubt."""
    track = own.track
    period_ms = own.config.period_ms
    own.load(target)
    members = track.members
    target.elapsed_ms = since(own.snapshot_at, track.at)
    for _ in range(own.periods_since(track.at) - 1):  # for rounds whose roster it missed
        track.members = 0
        _advance(own, period_ms)
    track.members = members
    step_ms = since(own.snapshot_at, track.at)
    _advance(own, period_ms if abs(step_ms - period_ms) <= own.config.guard_ms else step_ms)
    track.at = own.snapshot_at
    target.is_in_doubt = track.status < LOST and (track.cusum > CUSUM_LIMIT or _is_refuted(own))
    if target.is_in_doubt:
        own.store(target)
    else:
        publish(own, target)


def publish(own: Holder, target: Target) -> None:
    """What `own.track` holds is this snapshot's estimate."""
    track = own.track
    # Others fall silent while they sense nothing, so only a track that this mote feeds is deserted.
    is_deserted = track.status == TRACKING and not own.has_company and integrity.is_deserted(own)
    if track.quiet_ms > own.config.lost_ms or track.cusum > integrity.HOPELESS or is_deserted:
        track.status = LOST
    note(own, REVIEWING)
    if own.reporter and not (own.confirmation and own.confirmation.is_pending(track)):
        own.reporter.consider(own, target.elapsed_ms)
    own.store(target)
    target.is_in_doubt = False
    target.is_unsent = True
    note(own, ANNOUNCED)


def announce(own: Holder, target: Target) -> None:
    frames = own.frames
    roster = target.roster
    roster[PHASE_MS] = max(0, since(own.station.now, target.at))
    roster[CLAIM] = target.claim
    move(roster, 0, frames.words, 0, target.length)
    frames.compose(COMMIT, target.id, roster[ROUND], target.length)
    own.station.send_range = own.config.radio_range
    target.is_unsent = False
    target.has_spoken = True
    if roster[STATUS] >= LOST:
        target.forget_track()


def hear_roster(own: Holder, length: int) -> None:
    frames = own.frames
    words = frames.words
    track_id = frames.heard[HEARD_TRACK]
    is_placed = track_id >= FIRST_ID and track_id & PLACE_MASK < own.config.tracks
    count(work.NOTED, 0, 0)
    if not (is_placed and joint_roster.is_well_formed(words, length, own.config)):
        frames.count(BAD_FORM)
        return
    if not own.track.is_sound(words, ESTIMATE, length):
        frames.count(UNSOUND_STATES)
        return
    frames.length = length
    target = own.find(track_id & PLACE_MASK if own.config.labels else track_id)
    if own.detections and not target and words[STATUS] < LOST:
        target = own.detections.make_room()
    if target and _is_news(own, target, track_id):
        if target.id != track_id:
            give_up(own, target)
        target.is_led = target.is_unsent = target.is_in_doubt = target.has_spoken = False
        move(words, 0, target.roster, 0, length)
        target.length = length
        own.renew(target, track_id, messages.snapshot_time(frames))
        if words[STATUS] >= LOST:
            target.forget_track()
    note(own, OVERHEARD)


def standing(own: Holder, roster: ptr32, at: int) -> int:
    """Higher is better: a track that sees its target, and then the older one."""
    rounds = min(roster[ROUND] + own.periods_since(at), 1 << 20)
    return rounds if own.is_blind(roster) else rounds + (1 << 21)


def is_outranked(own: Holder, target: Target) -> bool:
    """By the track whose roster has just been heard. Equals go by id."""
    frames = own.frames
    lead = standing(own, frames.words, messages.snapshot_time(frames))
    lead -= standing(own, target.roster, target.at)
    return lead > 0 or (lead == 0 and frames.heard[HEARD_TRACK] < target.id)


def give_up(own: Holder, target: Target) -> None:
    """For another track on the same target, whose leader it may have given way to already."""
    if target.id and (target.is_led or target.has_spoken):
        track = own.track
        own.load(target)
        track.round += 1
        track.status = MERGED
        note(own, ANNOUNCED)
    target.forget_track()


def _is_news(own: Holder, target: Target, track_id: int) -> bool:
    frames = own.frames
    words = frames.words
    if not target.id:
        return True
    if target.id != track_id:
        is_silent = own.periods_since(target.at) > 1
        return words[STATUS] < LOST and (is_silent or is_outranked(own, target))
    lead = words[ROUND] - target.roster[ROUND]
    if lead or not target.is_led:
        return lead > 0
    if words[STATUS] >= LOST:
        return False  # that leader had fewer readings
    rival = words[CLAIM] << 16 | frames.heard[HEARD_SENDER]
    return rival < target.claim << 16 | own.config.node


def _is_refuted(own: Holder) -> bool:
    """Just after `integrity.update_status`. Each reading may miss any place by a sigma or so."""
    track = own.track
    refused = track.work[REFUSED_READINGS]
    if refused and not own.config.labels:  # a radar offers only a detection that it is sure of
        return refused >= track.work[FUSED_READINGS]
    if track.members < _SURE_MOTES or not refused:
        return False
    return fix.misfit_of_estimate(track) > (6 + 2 * fix.count_readings(track)) * NIS_ONE


def _advance(own: Holder, step_ms: int) -> None:
    """One round, with the readings of the track's members."""
    track = own.track
    track.round = (track.round + 1) & ROUND_MASK
    track.step_ms = step_ms
    track.at = later(track.at, step_ms)
    if track.status >= LOST or not own.predict():
        track.status = LOST
        return
    end = SEATS + track.members * ROW
    note(own, GATHERED)
    if track.withhold:
        track.withhold(track, False)
    if track.fuse(track.prediction, SEATS, end):
        own.frames.count(UNSOUND_STATES)
        move(track.prediction, 0, track.estimate, 0, STATE_WORDS)
        track.status = LOST
        return
    count(FUSED, track.members, count_readings(track.table, SEATS, end, 0))
    note(own, FUSED)
    own.seat = max(0, track.seat_of(own.config.node))
    integrity.update_status(own)
