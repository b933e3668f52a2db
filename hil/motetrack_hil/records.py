"""The records of the firmware's trace.py, with their fields named. Numbers are still the mote's."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

FIRST_JOINT_ID = 0xC000  # of tracks in joint rounds
_FORGED_SHIFT = 8  # in a check-in's flags
_SAYS_WHO, _HAS_OWN_KEY, _IDENTITY_SHIFT = 4, 8, 4  # in its role


class Status(IntEnum):
    TRACKING = 0
    COASTING = 1
    LOST = 2
    MERGED = 3


class Reviewing(NamedTuple):
    members: list[int]
    track: int = 0  # firmware 1 does not say


class Announced(NamedTuple):
    estimate: list[int]
    track: int
    round: int
    status: int
    phase_ms: int
    radius: int
    is_unconfirmed: bool = False


class Started(NamedTuple):
    estimate: list[int]
    track: int = 0  # firmware 1 does not say


class Predicted(NamedTuple):
    estimate: list[int]
    step_ms: int
    prediction: list[int]


class Fused(NamedTuple):
    sensed: list[int]
    verdicts: list[int]
    estimate: list[int]
    members: list[int]
    track: int
    round: int
    onto: list[int]  # the estimate that was updated, or nothing for the mote's prediction
    # With the IMM:
    earlier_verdicts: Sequence[list[int]] = ()  # of each pass before the last
    details: Sequence[int] = ()
    quiet_ms: int = 0
    own_details: int = 0


class Pruning(NamedTuple):
    members: list[int]


class Weighed(NamedTuple):
    members: list[int]
    added_values: list[int]
    utility: int
    charges: list[list[int]]


class Scored(NamedTuple):
    members: list[int]
    row: list[int]
    bids: bool
    charges: list[list[int]]


class Resolving(NamedTuple):
    members: list[int]
    bidders: list[int]
    matrix: list[list[int]]
    charges: list[list[int]]


class Resolved(NamedTuple):
    members: list[int]


class Elected(NamedTuple):
    members: list[int]
    charges: list[list[int]]


class Paced(NamedTuple):
    points: list[int]  # local time, x and y of each recent estimate
    last_step_ms: int
    sync_in_ms: int
    step_ms: int


class Reporting(NamedTuple):
    estimate: list[int]
    memo: list[int]  # the sink's x, y, vx and vy by now, and the age of its last report in ms
    track: int
    round: int
    status: int
    sent: bool


class Delivered(NamedTuple):
    track: int
    round: int
    status: int
    age_ms: int
    hops: int
    x: int
    y: int
    vx: int
    vy: int
    sigma: int


class CheckedIn(NamedTuple):
    """The words of check_in.py, after the sender."""

    sender: int
    serial: int
    role: int
    battery: int
    late_frames: int
    boots: int
    reset_cause: int
    sensor_errors: int
    flags: int
    firmware: int
    digest: int
    running: int
    staged: int
    highest: int
    coming: int
    received_bytes: int

    @property
    def forged_frames(self) -> int:
        return self.flags >> _FORGED_SHIFT

    @property
    def identity(self) -> int | None:
        """A checksum of the mote's name and generation. Earlier firmware sends none."""
        return self.role >> _IDENTITY_SHIFT if self.role & _SAYS_WHO else None

    @property
    def has_own_key(self) -> bool:
        return bool(self.role & _HAS_OWN_KEY)


class Sampled(NamedTuple):
    raw_readings: list[int]
    track: int
    round: int
    role: int


class Adopted(NamedTuple):
    estimate: list[int]
    track: int
    round: int
    status: int
    phase_ms: int
    members: list[int]
    is_unconfirmed: bool = False


class Overheard(NamedTuple):
    sender: int
    age_ms: int
    readings: list[int]  # a mask of kinds, then a calibrated value for each
    track: int
    rssi_dbm: int = 0  # of the frame; 0 if the radio cannot tell


class Chosen(NamedTuple):
    detection: int  # of the scan, or -1
    is_expected: bool  # by a member's prediction; otherwise it was chosen for recurring


class Switched(NamedTuple):
    slot: int


class Scanned(NamedTuple):
    raw_readings: list[int]


class Foreseen(NamedTuple):
    state: list[int]
    bonus: int  # in sixteenths of a sigma squared, for being paired at all


class Paired(NamedTuple):
    places: list[int]  # for each kind an index into the scan, or -1


class Picked(NamedTuple):
    track: int
    places: list[int]
    role: int


class Contested(NamedTuple):
    rival: int  # a slot
    ahead_ms: int  # from this slot's prediction to the moment that is judged
    rival_ahead_ms: int
    outdone: int


class Accepted(NamedTuple):
    """The message just received was sound, and of use to the mote's role."""

    is_adopted: bool  # said again of a roster that it then takes as the truth


class Iterated(NamedTuple):
    passes: int  # of the IMM's update that the next record is of
    fell_back: bool
    models: list[int]  # after it


class Sightings(NamedTuple):
    """What a search for the position would start from, just before there may be one."""

    rows: list[list[int]]  # node, age in ms, and a reading of each kind
    place: list[int]  # the estimate's x and y
    offsets: list[int]  # of the IMM, as far as they are proven
    seeks_offsets: bool


class Filed(NamedTuple):
    """A share of a joint round, which may be the mote's own."""

    words: list[int]
    is_in_time: bool
    age_ms: int  # of its snapshot
    rssi_dbm: int = 0  # of the frame; 0 if the radio cannot tell

    @property
    def sender(self) -> int:
        return self.words[0]


class Gathered(NamedTuple):
    key: int  # a label, or without labels the track's id
    rows: list[list[int]]  # node, age in ms, and a reading of each kind


class Searching(NamedTuple):
    rows: list[list[int]]  # as in Gathered
    least_motes: int
    place: list[int]  # the estimate's x and y, if there is a track
    seeks_offsets: bool


class Valued(NamedTuple):
    key: int
    track: int  # 0 for none
    mean: list[int]
    members: list[int]
    gain: int  # Q12
    best_claim: int
    readers: int
    cheaper: int


class Appraised(NamedTuple):
    role: int
    last_bid: int
    bid: int
    is_leaving: bool
    has_detection: bool  # that may start a track


class Expected(NamedTuple):
    key: int
    prediction: list[int]
    gains: list[int]  # of pairing it with each detection


class Assigned(NamedTuple):
    readings: list[int]  # calibrated, three for each detection
    streaks: list[int]
    keys: list[int]  # of the target that got each, or -1


class Belief(NamedTuple):
    """What a mote holds of one track, when it is asked."""

    role: int
    due_in_ms: int
    track: int
    round: int
    status: int
    age_ms: int  # of its snapshot
    radius: int
    members: int
    bids: int
    estimate: list[int]
    prediction: list[int]
    table: list[int]


Record = (
    Accepted
    | Filed
    | Gathered
    | Searching
    | Valued
    | Appraised
    | Expected
    | Assigned
    | Iterated
    | Sightings
    | Chosen
    | Switched
    | Scanned
    | Foreseen
    | Paired
    | Picked
    | Contested
    | Elected
    | Paced
    | Reporting
    | Delivered
    | CheckedIn
    | Sampled
    | Adopted
    | Overheard
    | Reviewing
    | Announced
    | Started
    | Predicted
    | Fused
    | Pruning
    | Weighed
    | Scored
    | Resolving
    | Resolved
)

_BY_NAME = {kind.__name__.lower(): kind for kind in Record.__args__}


def parse(fields: list[Any]) -> Record:
    record: Record = _BY_NAME[fields[0].replace("_", "")](*fields[1:])
    return record


def renumbered(record: Record, new_number: Callable[[int], int]) -> Record:
    """With each mote's number replaced, wherever the record holds one."""
    changed: dict[str, Any] = {}
    for name, value in record._asdict().items():
        if name == "sender":
            changed[name] = new_number(value)
        elif name in ("members", "sensed", "bidders") and isinstance(value, list):
            changed[name] = list(map(new_number, value))
        elif name in ("charges", "rows"):
            changed[name] = [[new_number(number), *rest] for number, *rest in value]
        elif name == "words":
            changed[name] = [new_number(value[0]), *value[1:]]
    return record._replace(**changed)


def label_of(track_id: int) -> int:
    """On a site whose readings carry labels: whose track this is."""
    return track_id & (31 if track_id >= FIRST_JOINT_ID else 3)


def charges_in(record: Weighed | Scored | Resolving | Elected) -> dict[int, int]:
    return {pair[0]: pair[1] for pair in record.charges}
