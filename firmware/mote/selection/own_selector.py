"""Runs the score of a selector's file (docs/interfaces.md) in place of the utility.

The host turns that file into a module of this package, in which a mote and the target are arrays
of thousandths (motetrack_hil/own_code.py). `config.merit` names it, and says how to fill those.

A score of one mote is its merit in every seat, as in ranking.py. A score of a group is, in each
seat, that of the whole group with the mote there. Either way 0 is for a mote that cannot sense the
predicted position, and the file's scores are moved up to lie above that.
"""

from micropython import const

from ..core import work
from ..core.buffers import zeros
from ..core.fixed import LIMIT, mul
from ..core.layout import L00, L10, L11, NODE_X, NODE_Y, ROW, SCALE, SEATS, VX, VY
from ..core.tracing import count
from ..estimation.rows import swap_seats
from ..estimation.track import Track
from ..estimation.utility import THEMSELVES, added_values, length_of, worthwhile_distance
from . import replacement

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..core.native import ptr32

MOST_SCORE = const((1 << 27) - 1)
MOST_THOUSANDTHS = const(1 << 26)

# The slots of a mote, of which those before this are read from its row.
AT_IS_MEMBER = const(8)
# And of the target.
AT_VX = const(9)
AT_VY = const(10)
AT_SIGMA = const(11)
AT_PERIOD = const(12)
AT_SIGMA_AFTER = const(13)


class OwnSelector:
    def __init__(self, track: Track) -> None:
        said: Any = track.config.merit
        # A scale is a Q28 factor and a shift. A source is a mote's slot, its row's, and a scale.
        name, is_of_group, self._parameters, self._mote_sources, self._scales, self._costs = said
        self._entry = __import__(name, globals(), None, ("entry",), 1).entry
        self._target_view = zeros(AT_SIGMA_AFTER + 1)
        seats = track.config.seats if is_of_group else 0
        self._mote_views = [
            zeros(AT_IS_MEMBER + 1) for _ in range(seats + 1)
        ]  # the last is a candidate
        self._groups = [[self._target_view] * (size + 1) for size in range(seats)]
        self._utilities = zeros(seats + 2)
        track.score = self._score_groups if is_of_group else self._score_motes
        if is_of_group:
            track.resolve = replacement.resolve

    def _score_motes(self, track: Track, seats: int, candidate: int, at: int) -> None:
        self._read_target(track)
        mote = self._mote_views[0]
        merit = 0
        for seat in range(seats):
            if candidate == THEMSELVES or not seat:
                row = SEATS + seat * ROW if candidate == THEMSELVES else candidate
                merit = 0
                if track.table[row + SCALE]:
                    self._read_mote(track, row, mote)
                    self._read_sigma_after(track, 1, 0, row)
                    merit = self._merit_for(mote, 1)
            track.scores[at + seat] = merit
        track.scores[at + seats] = 0

    def _score_groups(self, track: Track, seats: int, candidate: int, at: int) -> None:
        table = track.table
        self._read_target(track)
        sensing = 0
        for seat in range(seats):
            if table[SEATS + seat * ROW + SCALE]:
                self._read_mote(track, SEATS + seat * ROW, self._mote_views[seat])
                sensing += 1
        if candidate != THEMSELVES:
            self._read_mote(track, candidate, self._mote_views[-1])
        common = 0  # of the members as they are, or of them all and the candidate
        for seat in range(seats):
            row = SEATS + seat * ROW
            newcomer = row if candidate == THEMSELVES else candidate
            if not table[newcomer + SCALE]:
                merit = 0
            elif candidate != THEMSELVES and table[row + SCALE]:
                merit = self._merit_with(track, seats, seat, newcomer, sensing)
            else:
                size = sensing if candidate == THEMSELVES else sensing + 1
                merit = common = common or self._merit_with(track, seats, seat, newcomer, size)
            track.scores[at + seat] = merit
        track.scores[at + seats] = 0

    def _merit_with(self, track: Track, seats: int, seat: int, newcomer: int, size: int) -> int:
        """The group keeps the order of its seats."""
        group = self._groups[size - 1]
        place = 0
        for other in range(seats):
            row = SEATS + other * ROW
            if other == seat or track.table[row + SCALE]:
                group[place] = self._mote_views[-1 if other == seat and newcomer != row else other]
                place += 1
        self._read_sigma_after(track, seats, seat, newcomer)
        return self._merit_for(group, size)

    def _merit_for(self, subject: "Any", size: int) -> int:
        count(work.STATED, 0, self._costs[size + 1])
        score: int = self._entry(subject, self._target_view, self._parameters)
        if not (isinstance(score, int) and -MOST_SCORE <= score <= MOST_SCORE):
            raise ValueError("the selector's score is no integer within 2^27")
        return score + MOST_SCORE + 1

    def _read_target(self, track: Track) -> None:
        count(work.STATED, 0, self._costs[0])
        state = track.prediction
        target = self._target_view
        scales = self._scales
        target[AT_VX] = _in_thousandths(state[VX], scales, 2)
        target[AT_VY] = _in_thousandths(state[VY], scales, 2)
        sigma = length_of(length_of(state[L00], state[L10]), state[L11])
        target[AT_SIGMA] = _in_thousandths(sigma, scales, 0)
        target[AT_PERIOD] = track.step_ms

    def _read_mote(self, track: Track, row: int, mote: "ptr32") -> None:
        count(work.STATED, 0, self._costs[1])
        sources = self._mote_sources
        for at in range(0, len(sources), 4):
            slot = sources[at + 1]
            value = track.table[row + slot]
            if slot <= NODE_Y:
                value -= track.prediction[slot - NODE_X]
            mote[sources[at]] = _in_thousandths(value, sources, at + 2)
        mote[AT_IS_MEMBER] = 1 if SEATS <= row < track.first_bid else 0

    def _read_sigma_after(self, track: Track, seats: int, seat: int, newcomer: int) -> None:
        """Only if the score reads it. `added_values` gives the utility of its last seat's set."""
        if self._scales[4]:
            last = seats - 1
            swap_seats(track.table, seat, last)
            newcomer = SEATS + last * ROW if newcomer == SEATS + seat * ROW else newcomer
            added_values(track.table, seats, newcomer, self._utilities, 0)
            swap_seats(track.table, seat, last)
            sigma = worthwhile_distance(self._utilities[seats], 1 << 20, LIMIT)
            self._target_view[AT_SIGMA_AFTER] = _in_thousandths(sigma, self._scales, 0)


def _in_thousandths(value: int, scales: list[int], at: int) -> int:
    shift = scales[at + 1]
    most = MOST_THOUSANDTHS >> shift
    return max(-most, min(mul(value, scales[at]), most)) << shift
