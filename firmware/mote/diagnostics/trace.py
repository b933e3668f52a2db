"""Records of what a mote did, as lists of numbers, for the host's output files and checks.

The host decodes them in motetrack_hil/records.py. Nothing flows back into the mote.
"""

from ..core import events
from ..core.joint_events import FIRST_JOINT
from ..core.layout import CARD_WORDS, CHARGE, KINDS, NODE, OWN, ROW, SEATS, SLACK, VERDICT
from ..core.roles import MEMBER
from ..core.ticks import since
from ..estimation.track import Track
from ..protocol.participant import Participant
from ..protocol.station import Station
from ..radio import messages
from ..radio.codec import CHECK_IN, HEARD_SENDER, HEARD_TRACK, HELLO, SHARE
from ..selection import replacement
from ..services.check_in import HEALTH_WORDS


def record(source: Station | Participant, event: int) -> list[object] | None:
    if event >= FIRST_JOINT:
        from . import joint_trace

        return joint_trace.record(source, event)
    if isinstance(source, Participant):
        return _of_track(source, event)
    frames = source.frames
    if event != events.DELIVERED:
        return None
    if frames.kind == CHECK_IN:
        return ["checked_in", frames.heard[HEARD_SENDER]] + list(frames.words[:HEALTH_WORDS])
    return ["delivered"] + list(frames.words[1:11])


def _of_track(participant: Participant, event: int) -> list[object] | None:
    track = participant.track
    screen = participant.station.screen
    if event == events.CHOSEN and screen:
        return ["chosen", screen.chosen, screen.is_expected and participant.role == MEMBER]
    if event >= events.SWITCHED:
        from . import multi_trace

        return multi_trace.record(participant, event)
    if event == events.REVIEWING:
        return ["reviewing", _members(track), track.id]
    if event == events.ANNOUNCED:
        return _roster("announced", participant, track.radius)
    if event == events.STARTED:
        return ["started", list(track.estimate), track.id]
    if event == events.PREDICTED:
        return ["predicted", list(track.estimate), track.step_ms, list(track.prediction)]
    if event == events.FUSED:
        return _fusion(track, SEATS, track.members, [])
    if event == events.HELPED:
        return _fusion(track, track.first_bid, track.bids, list(track.guess))
    if event == events.PRUNING:
        return ["pruning", _members(track)]
    if event == events.MEMBERS_SCORED:
        utility = track.scores[replacement.columns(track)]
        return ["weighed", _members(track), _scores(track, 0), utility, _charges(track)]
    if event == events.SCORED_SELF:
        at = replacement.own_scores(track)
        wins = replacement.qualifies(track, at)
        return ["scored", _members(track), _scores(track, at), wins, _charges(track)]
    if event == events.RESOLVING:
        bids = range(track.bids)
        bidders = [track.table[track.first_bid + bid * ROW + NODE] for bid in bids]
        matrix = [_scores(track, replacement.bid_scores(track, bid)) for bid in bids]
        return ["resolving", _members(track), bidders, matrix, _charges(track)]
    if event == events.RESOLVED:
        return ["resolved", _members(track)]
    if event == events.ELECTED:
        return ["elected", _members(track), _charges(track)]
    if event == events.PACED and participant.pacer:
        points = list(participant.pacer.points[: 3 * participant.pacer.count])
        return ["paced", points, participant.pacer.last_step_ms, track.sync_in_ms, track.step_ms]
    if event == events.REPORTING and participant.reporter:
        sent = participant.reporter.is_reporting
        view = list(track.memo)
        return ["reporting", list(track.estimate), view, track.id, track.round, track.status, sent]
    return None


def sensed(participant: Participant) -> list[object]:
    track = participant.track
    raw_readings = list(participant.held)
    if participant.config.model_words:
        from . import imm_trace

        raw_readings = imm_trace.medians_or(track, raw_readings)
    return ["sampled", raw_readings, track.id, track.round, participant.role]


def overheard(participant: Participant, event: int) -> list[object] | None:
    """What a live board reports of others, since no emulator sees the air for it."""
    frames = participant.frames
    if event == events.ADOPTED:
        return _roster("adopted", participant, _members(participant.track))
    if event == events.HEARD and frames.kind in (SHARE, HELLO):
        shared = frames.kind == SHARE
        at = 1 if shared else CARD_WORDS
        age_ms = since(participant.station.now, messages.snapshot_time(frames)) if shared else 0
        readings = list(frames.words[at : at + 1 + KINDS])
        heard = frames.heard
        return ["overheard", heard[HEARD_SENDER], age_ms, readings, heard[HEARD_TRACK]]
    return None


def _roster(name: str, participant: Participant, detail: object) -> list[object]:
    """It ends in True if the track is not yet confirmed."""
    track = participant.track
    phase_ms = since(participant.station.now, track.at)
    fields = [name, list(track.estimate), track.id, track.round, track.status, phase_ms, detail]
    confirmation = participant.confirmation
    return fields + [True] if confirmation and confirmation.is_pending(track) else fields


def _fusion(track: Track, first: int, count: int, onto: list[int]) -> list[object]:
    table = track.table
    rows = [row for row in range(first, first + count * ROW, ROW) if table[row + SLACK] >= 0]
    sensed = [table[row + NODE] for row in rows]
    verdicts = [table[row + VERDICT] for row in rows]
    estimate = list(track.estimate)
    fields = ["fused", sensed, verdicts, estimate, _members(track), track.id, track.round, onto]
    if track.config.model_words:
        from . import imm_trace

        fields += imm_trace.of_fusion(track, rows)
    return fields


def _charges(track: Track) -> list[list[int]]:
    """Node and charge. A seat's card comes last, since it is what the mote goes by."""
    bids = range(track.first_bid, track.first_bid + track.bids * ROW, ROW)
    rows = [OWN] + list(bids) + list(range(SEATS, SEATS + track.members * ROW, ROW))
    return [[track.table[row + NODE], track.table[row + CHARGE]] for row in rows]


def _members(track: Track) -> list[int]:
    return [track.table[SEATS + seat * ROW + NODE] for seat in range(track.members)]


def _scores(track: Track, at: int) -> list[int]:
    return [track.scores[at + seat] for seat in range(replacement.columns(track))]
