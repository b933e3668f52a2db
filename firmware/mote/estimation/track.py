"""What one mote believes about the track: its state, its active set and its place in the round."""

from micropython import const

from ..core.buffers import move, zeros
from ..core.config import Config
from ..core.fixed import LIMIT, stretch
from ..core.layout import (
    CARD_WORDS,
    KINDS,
    L00,
    MAX_BIDS,
    MEMO_WORDS,
    NO_READING,
    OWN,
    READINGS,
    ROW,
    SEATS,
    SLACK,
    STATE_WORDS,
    WORK_WORDS,
)
from ..core.native import ptr32
from ..core.ticks import later
from . import rows
from .area import Area
from .kalman import NO_GATE, fuse, is_sound, predict
from .rows import ABSENT, calibrate, fill, is_huddled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Scorer = Callable[["Track", int, int, int], None]  # as utility.added_values
    Reseater = Callable[["Track"], None]


TRACKING = const(0)
COASTING = const(1)  # no reading was fused in this round
LOST = const(2)
MERGED = const(3)  # ended in favour of another group on the same target

# How far the round has come.
SHARING = const(0)
BIDDING = const(1)
CLOSED = const(2)

FOUNDED = const(8)  # the least id of a track that the motes have found, and were not told of
ROUND_MASK = const((1 << 28) - 1)
CUSUM_LIMIT = const(20 * 16)  # in the units of NIS
NOT_SEATED = ABSENT

# Scratch. A step runs to its end, so all tracks can share it.
_work = zeros(WORK_WORDS)
_fix = zeros(STATE_WORDS)
_guess = zeros(STATE_WORDS)


class Track:
    """With the papers' EKF. imm_track.py has the other filter."""

    has_rival: "Callable[[Track, int], bool] | None" = None  # as in mirror.py
    withhold: "Callable[[Track, bool], bool] | None" = None  # as in ambiguity.py

    # From assembly.py, since joint rounds do without.
    score: "Scorer"
    resolve: "Reseater"  # turns the scored bids into the next active set
    merit: "Callable[[ptr32, ptr32, int, int, int], int]"  # as distances.merit_of, for ranking.py

    if TYPE_CHECKING:  # only with `config.model_words`
        models: ptr32

        def begin(self) -> None: ...
        def add_sample(self, kind: int, raw: int, taken_at: int) -> None: ...
        def suspects_offset(self, best: int) -> bool: ...
        def end_search(self, has_failed: bool) -> None: ...

    def __init__(self, config: Config, now: int) -> None:
        self.config = config
        self.id = 0
        self.round = 0
        self.status = LOST
        self.stage = CLOSED
        self.at = now  # local time of this round's snapshot
        self.step_ms = config.period_ms  # from it to the next
        self.sync_in_ms = config.period_ms  # from it to the next sync round's
        self.bids_in_ms = config.period_ms  # and to that of the next round that takes bids
        self.takes_bids = True
        self.is_loud = False  # this round's rosters go to all who can sense the target
        self.quiet_ms = 0  # since a reading was last fused
        self.cusum = 0  # grows while the readings are more surprising than they should be
        self.radius = 0  # the critical range: motes farther from the target do not matter
        self.leader = 0  # who announced this round
        self.members = 0
        self.size = config.seats  # seats in use, the empty ones included
        self.bids = 0
        self.first_bid = SEATS + config.seats * ROW

        self.estimate = zeros(STATE_WORDS)
        self.prediction = zeros(STATE_WORDS)
        self.work = _work
        self.fix = _fix
        self.guess = _guess
        self.table = zeros(self.first_bid + MAX_BIDS * ROW)
        self.memo = zeros(MEMO_WORDS)  # the forwarder's, which travels with the roster
        # Rows of seats + 1 scores: the members' own, this mote's own row, then one per bid.
        self.scores = zeros((2 + MAX_BIDS) * (config.seats + 1))
        for slot in range(CARD_WORDS):
            self.table[OWN + slot] = config.card[slot]
        self.vacate_from(0)
        self.prune: Reseater | None = None  # shrinks the scored set before it is announced
        self.is_enough: Callable[[Track, int], bool] | None = None  # for an adaptive size
        self.area: Area | None = None
        self.elect: Reseater | None = None  # puts the next leader in the first seat

    def open_round(self) -> None:
        self.stage = SHARING
        self.bids = 0
        fill(self.table, SEATS + SLACK, self.first_bid, -1)  # until their readings come
        self.round = (self.round + 1) & ROUND_MASK
        self.at = later(self.at, self.step_ms)
        self.bids_in_ms -= self.step_ms
        self.takes_bids = self.bids_in_ms <= 0
        self.sync_in_ms -= self.step_ms
        if self.sync_in_ms <= 0:
            self.is_loud = True
            self.sync_in_ms += self.config.sync_ms

    def predict(self) -> bool:
        """Predict the next snapshot. False if the track has outgrown the number format."""
        config = self.config
        step = self.step_ms << (28 - config.time_shift)
        kick = (config.kick + 1) >> 1
        if self.step_ms != config.period_ms:
            kick = rows.kick_over(config.kick, self.step_ms, config.period_ms)
        return predict(self.estimate, self.prediction, self.work, step, kick) == 0

    def fuse(self, prior: ptr32, first: int, end: int) -> int:
        """Fuse rows into `estimate`: the seats' once a round, then any bids'. 0 if it could."""
        gate = self.config.gate or NO_GATE
        status = fuse(self.estimate, prior, self.table, first, end, self.config.floor, gate)
        if self.withhold and first == SEATS and self.withhold(self, True):
            status = fuse(self.estimate, prior, self.table, first, end, self.config.floor, gate)
        return self.area.confine(self.estimate, 0, L00) if self.area and not status else status

    def probe(self, end: int, is_search: bool) -> int:
        """Fuse the rows up to `end`, with no gate, from `guess` into `fix`."""
        return fuse(self.fix, self.guess, self.table, SEATS, end, self.config.floor, NO_GATE)

    def take_readings(self, now: int) -> int:
        """Calibrate this mote's own, and return how many were impossible."""
        return calibrate(self.config.calibration, self.table, self.table, OWN + READINGS)

    def is_sound(self, words: ptr32, at: int, end: int) -> int:
        """Of a roster that has its estimate `at`."""
        return is_sound(words, at)

    def needs_help(self) -> bool:
        """Whether followers should sense too, so that a position fix can check the track."""
        if self.status == COASTING or self.cusum > CUSUM_LIMIT:
            return True
        # Members that stand close together for their noise can agree on a wrong place, and then
        # hand over to others near it.
        anywhere = self.config.duty_cycled | self.round & 1  # otherwise every round takes bids
        return is_huddled(self.table, self.members, self.estimate, anywhere) == 1

    def travel(self, span_ms: int) -> int:
        """The farthest the target can go in `span_ms`."""
        return min(LIMIT, stretch(self.config.max_speed, min(span_ms, 0xFFFF) << 10))

    def seat_of(self, node: int) -> int:
        return rows.find(self.table, SEATS, self.members, node)

    def has_reading(self, row: int) -> bool:
        return rows.count_readings(self.table, row, row + ROW, -1) > 0

    def forget_readings(self, row: int) -> None:
        for kind in range(KINDS):
            self.table[row + READINGS + kind] = NO_READING
        self.table[row + SLACK] = -1

    def copy_row(self, source: int, target: int) -> None:
        move(self.table, source, self.table, target, ROW)

    def unseat(self, seat: int) -> None:
        for row in range(SEATS + seat * ROW, self.first_bid - ROW, ROW):
            self.copy_row(row + ROW, row)
        self.vacate_from(self.members - 1)

    def vacate_from(self, seat: int) -> None:
        self.members = seat
        rows.vacate(self.table, SEATS + seat * ROW, self.first_bid)
