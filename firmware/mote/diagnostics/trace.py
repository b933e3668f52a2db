"""Records of what a mote did, as lists of numbers, for the host's output files and checks.

The host decodes them in motetrack_hil/records.py. Nothing flows back into the mote.
"""

from ..core.events import (
    ADOPTED,
    ANNOUNCED,
    CHOSEN,
    DELIVERED,
    ELECTED,
    FUSED,
    HEARD,
    HELPED,
    MEMBERS_SCORED,
    PACED,
    PREDICTED,
    PRUNING,
    REPORTING,
    RESOLVED,
    RESOLVING,
    REVIEWING,
    SCORED_SELF,
    STARTED,
    SWITCHED,
)
from ..core.layout import CARD_WORDS, CHARGE, KINDS, NODE, OWN, ROW, SEATS, SLACK, VERDICT
from ..core.roles import MEMBER
from ..core.ticks import since
from ..protocol.participant import Participant
from ..radio import messages
from ..radio.codec import CHECK_IN, HEARD_SENDER, HEARD_TRACK, HELLO, SHARE
from ..selection import replacement
from ..services.check_in import HEALTH_WORDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..estimation.track import Track
    from ..protocol.station import Station


def record(source: "Station | Participant", event: int) -> list[object] | None:
    if isinstance(source, Participant):
        return _of_track(source, event)
    frames = source.frames
    if event != DELIVERED:
        return None
    if frames.kind == CHECK_IN:
        return ["checked_in", frames.heard[HEARD_SENDER]] + list(frames.words[:HEALTH_WORDS])
    return ["delivered"] + list(frames.words[1:11])


def _of_track(participant: Participant, event: int) -> list[object] | None:
    track = participant.track
    screen = participant.station.screen
    if event == CHOSEN and screen:
        return ["chosen", screen.chosen, screen.is_expected and participant.role == MEMBER]
    if event >= SWITCHED:
        from . import multi_trace

        return multi_trace.record(participant, event)
    if event == REVIEWING:
        return ["reviewing", _members(track), track.id]
    if event == ANNOUNCED:
        phase_ms = since(participant.station.now, track.at)
        estimate = list(track.estimate)
        fields = ["announced", estimate, track.id, track.round, track.status, phase_ms]
        return fields + [track.radius] + _if_unconfirmed(participant)
    if event == STARTED:
        return ["started", list(track.estimate), track.id]
    if event == PREDICTED:
        return ["predicted", list(track.estimate), track.step_ms, list(track.prediction)]
    if event == FUSED:
        return _fusion(track, SEATS, track.members, [])
    if event == HELPED:
        return _fusion(track, track.first_bid, track.bids, list(track.guess))
    if event == PRUNING:
        return ["pruning", _members(track)]
    if event == MEMBERS_SCORED:
        utility = track.scores[replacement.columns(track)]
        return ["weighed", _members(track), _scores(track, 0), utility, _charges(track)]
    if event == SCORED_SELF:
        at = replacement.own_scores(track)
        wins = replacement.qualifies(track, at)
        return ["scored", _members(track), _scores(track, at), wins, _charges(track)]
    if event == RESOLVING:
        bids = range(track.bids)
        bidders = [track.table[track.first_bid + bid * ROW + NODE] for bid in bids]
        matrix = [_scores(track, replacement.bid_scores(track, bid)) for bid in bids]
        return ["resolving", _members(track), bidders, matrix, _charges(track)]
    if event == RESOLVED:
        return ["resolved", _members(track)]
    if event == ELECTED:
        return ["elected", _members(track), _charges(track)]
    if event == PACED and participant.pacer:
        points = list(participant.pacer.points[: 3 * participant.pacer.count])
        return ["paced", points, participant.pacer.last_step_ms, track.sync_in_ms, track.step_ms]
    if event == REPORTING and participant.reporter:
        sent = participant.reporter.is_reporting
        view = list(track.memo)
        return ["reporting", list(track.estimate), view, track.id, track.round, track.status, sent]
    return None


def sensed(participant: Participant) -> list[object]:
    raw_readings = list(participant.held)
    if participant.config.model_words:
        from . import imm_trace

        raw_readings = imm_trace.medians_or(participant.track, raw_readings)
    return [
        "sampled",
        raw_readings,
        participant.track.id,
        participant.track.round,
        participant.role,
    ]


def overheard(participant: Participant, event: int) -> list[object] | None:
    """What a live board reports of others, since no emulator sees the air for it."""
    track = participant.track
    frames = participant.frames
    if event == ADOPTED:
        phase_ms = since(participant.station.now, track.at)
        estimate = list(track.estimate)
        fields = ["adopted", estimate, track.id, track.round, track.status, phase_ms]
        return fields + [_members(track)] + _if_unconfirmed(participant)
    if event == HEARD and frames.kind in (SHARE, HELLO):
        shared = frames.kind == SHARE
        at = 1 if shared else CARD_WORDS
        age_ms = since(participant.station.now, messages.snapshot_time(frames)) if shared else 0
        readings = list(frames.words[at : at + 1 + KINDS])
        return [
            "overheard",
            frames.heard[HEARD_SENDER],
            age_ms,
            readings,
            frames.heard[HEARD_TRACK],
        ]
    return None


def _if_unconfirmed(participant: Participant) -> list[object]:
    return (
        [True]
        if participant.confirmation and participant.confirmation.is_pending(participant.track)
        else []
    )


def _fusion(track: "Track", first: int, count: int, onto: list[int]) -> list[object]:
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


def _charges(track: "Track") -> list[list[int]]:
    """Node and charge. A seat's card comes last, since it is what the mote goes by."""
    bids = range(track.first_bid, track.first_bid + track.bids * ROW, ROW)
    rows = [OWN] + list(bids) + list(range(SEATS, SEATS + track.members * ROW, ROW))
    return [[track.table[row + NODE], track.table[row + CHARGE]] for row in rows]


def _members(track: "Track") -> list[int]:
    return [track.table[SEATS + seat * ROW + NODE] for seat in range(track.members)]


def _scores(track: "Track", at: int) -> list[int]:
    return [track.scores[at + seat] for seat in range(replacement.columns(track))]
