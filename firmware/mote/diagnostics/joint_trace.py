"""The records of trace.py that only joint rounds have."""

from ..core import joint_events
from ..core.layout import DETECTIONS, KINDS, NODE, READINGS, ROW, SEATS, TAKEN_AT
from ..core.ticks import since
from ..joint import inbox
from ..joint.holder import Holder
from ..joint.joint_roster import ESTIMATE, FIRST_FOUNDED_ID, MEMBERS, ROUND, SIZE, STATUS
from ..joint.joint_station import JointStation
from ..protocol.site_clock import into_superframe_ms
from ..radio import messages
from ..radio.codec import HEARD_TRACK


def record(source: object, event: int) -> list[object]:
    if isinstance(source, JointStation):
        return ["scanned", list(source.scan)]
    assert isinstance(source, Holder)
    own = source
    target = own.subject
    if event == joint_events.FILED:
        age_ms = into_superframe_ms(own.station, own.station.now)
        return ["filed", list(own.frames.words[: own.frames.length]), own.is_filing, age_ms]
    if event == joint_events.OVERHEARD:
        return _adopted(own)
    if event == joint_events.GATHERED:
        return ["gathered", target.key, _rows(own, own.track.members)]
    if event == joint_events.SEARCHING:
        rows = _rows(own, own.config.seats)
        seeks_offsets = bool(own.imm and own.imm.seeks_offsets)
        place = list(own.track.estimate[:2]) if own.track.id else []
        return ["searching", rows, own.least_motes, place, seeks_offsets]
    if event == joint_events.WEIGHED:
        counts = list(own.inbox[target.record + inbox.READERS : target.record + inbox.ROWS])
        mean = list(target.roster[ESTIMATE : ESTIMATE + 4])
        members = list(target.roster[MEMBERS : MEMBERS + target.roster[SIZE]])
        claim = own.best_claim(target)
        return ["valued", target.key, target.id, mean, members, own.gain, claim] + counts
    if event == joint_events.APPRAISED:
        is_waiting = bool(own.detections and own.detections.is_waiting)
        return [
            "appraised",
            own.role,
            own.inbox[inbox.OWN_BID],
            own.bid,
            own.is_leaving,
            is_waiting,
        ]
    return _of_detections(own, event)


def _adopted(own: Holder) -> list[object]:
    """It ends in True if the track is not yet confirmed."""
    frames = own.frames
    words = frames.words
    track_id = frames.heard[HEARD_TRACK]
    return [
        "adopted",
        list(words[ESTIMATE:MEMBERS]),
        track_id,
        words[ROUND],
        words[STATUS],
        since(own.station.now, messages.snapshot_time(frames)),
        list(words[MEMBERS : MEMBERS + words[SIZE]]),
        words[ROUND] < own.config.confirm_rounds and track_id >= FIRST_FOUNDED_ID,
    ]


def _rows(own: Holder, seats: int) -> list[list[int]]:
    """Node, age in ms, and a reading of each kind."""
    table = own.track.table
    return [
        [table[row + NODE], since(own.inbox[inbox.SNAPSHOT_AT], table[row + TAKEN_AT])]
        + list(table[row + READINGS : row + READINGS + KINDS])
        for row in range(SEATS, SEATS + seats * ROW, ROW)
        if table[row + NODE]
    ]


def _of_detections(own: Holder, event: int) -> list[object]:
    from ..joint.detections import Detections

    found = own.detections
    assert isinstance(found, Detections)
    if event == joint_events.EXPECTED:
        index = own.targets.index(own.subject)
        gains = list(found.gains[index * DETECTIONS : (index + 1) * DETECTIONS])
        return ["expected", own.subject.key, list(own.track.prediction), gains]
    owners = [found.pairing >> 7 * detection & 127 for detection in range(DETECTIONS)]
    keys = [own.targets[owner - 1].key if owner else -1 for owner in owners]
    return ["assigned", list(found.values), list(found.streaks), keys]
