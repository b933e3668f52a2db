"""From a scan to a share: this mote's readings of each target, and its claim to lead each."""

from ..core import work
from ..core.buffers import move
from ..core.layout import (
    CARD_WORDS,
    DETAILS,
    KINDS,
    NO_READING,
    NODE_X,
    NODE_Y,
    OWN,
    REACH,
    READINGS,
    X,
    Y,
)
from ..core.native import ptr32
from ..core.tracing import count
from ..estimation.utility import length_of
from . import inbox
from .holder import Holder
from .inbox import FREE, FULL, LEADS, TRACKLESS, UNWILLING, WILLING
from .joint_roster import ESTIMATE
from .target import Target

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def take_scan(own: Holder, scan: "Sequence[int]") -> None:
    config = own.config
    count(work.VISITED, config.labels, config.held)
    for target in own.targets:
        if target.key != FREE:
            _age(own, target)
        if own.witnesses and target.id:
            own.witnesses.hear(target)
    for label in range(config.labels):
        is_sensed = False
        for kind in range(KINDS):
            place = label * KINDS + kind
            own.held[kind] = scan[place] if place < len(scan) else NO_READING
            is_sensed = is_sensed or own.held[kind] != NO_READING
        held = own.hold(label) if is_sensed else own.find(label)
        if held:
            _take_readings(own, held)
    if own.detections:
        own.detections.share_out(scan)
    for target in own.targets:
        is_of_use = target.readings[0] or target.is_led or (target.id and own.detections)
        if target.key != FREE and not is_of_use:
            own.release(target)


def keep_readings(own: Holder, target: Target, readings: ptr32, at: int) -> None:
    """Calibrated ones of this snapshot, from `at` on. If there are none, the older ones stay."""
    mask = 0
    for kind in range(KINDS):
        if readings[at + kind] != NO_READING:
            mask |= 1 << kind
            target.readings[1 + kind] = readings[at + kind]
    if mask:
        target.readings[0] = mask
        target.sensed_at = own.snapshot_at


def write_share(own: Holder) -> None:
    words = own.share
    config = own.config
    move(own.track.table, OWN, words, 0, CARD_WORDS)
    words[inbox.BID] = own.bid
    words[inbox.SLOT] = config.share_slot
    led = kept = entries = 0
    for target in own.targets:
        led += target.is_led
    at = inbox.ENTRIES
    for target in own.targets:
        if target.key == FREE:
            continue
        mask = target.readings[0]
        if not target.id:
            target.claim = TRACKLESS
        elif own.is_leaving or not mask:
            target.claim = UNWILLING
        elif target.is_led:
            kept += 1
            target.claim = LEADS if kept <= config.most_led else FULL
        else:
            target.claim = WILLING if led < config.most_led else FULL
        if not (mask or target.id):
            continue
        age = own.periods_since(target.sensed_at) if mask else 0
        words[at] = age << inbox.AGE_SHIFT | target.key << inbox.KEY_SHIFT | target.claim
        words[at + 1] = mask
        at += 2
        entries += 1
        for kind in range(KINDS):
            if mask >> kind & 1:
                words[at] = target.readings[1 + kind]
                at += 1
    own.share_length = at
    count(work.ENTERED, config.held, entries)


def _age(own: Holder, target: Target) -> None:
    """A reading is kept for a while, since a tag may ask one mote at a time."""
    kept_periods = own.config.kept_periods
    if target.readings[0]:
        age = own.periods_since(target.sensed_at)
        if not 0 <= age <= kept_periods or (age > 1 and _is_out_of_reach(own, target)):
            target.readings[0] = 0
    if target.id and not 0 <= own.periods_since(target.at) <= kept_periods:
        target.forget_track()


def _is_out_of_reach(own: Holder, target: Target) -> bool:
    """A leader must then offer the track, while those near the target can still hear it."""
    table = own.track.table
    if not (target.id and table[OWN + REACH]):
        return False
    dx = target.roster[ESTIMATE + X] - table[OWN + NODE_X]
    return length_of(dx, target.roster[ESTIMATE + Y] - table[OWN + NODE_Y]) > table[OWN + REACH]


def _take_readings(own: Holder, target: Target) -> None:
    track = own.track
    count(work.TAKEN, 0, 1)
    own.turn_to(target)
    own.take_readings()
    if own.witnesses and own.witnesses.is_ghost(track.table, OWN + READINGS):
        track.forget_readings(OWN)
    keep_readings(own, target, track.table, OWN + READINGS)
    if track.has_reading(OWN):
        target.readings[0] |= track.table[OWN + DETAILS]
