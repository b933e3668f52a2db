"""A track that is filtered by two interacting models, a steady and an agile one.

`estimate` is their combination, and all that the roles see. The models themselves are carried
forward only when readings are fused; the plain `prediction` is where those are first linearised.
"""

from micropython import const

from ..core import work
from ..core.buffers import move, zeros
from ..core.config import Config
from ..core.fixed import ONE
from ..core.layout import (
    DETAILS,
    EARLIER_VERDICTS,
    KINDS,
    MAX_BIDS,
    NIS_ONE,
    OWN,
    ROW,
    SEATS,
    STATE_WORDS,
    VERDICT,
    X,
    Y,
)
from ..core.native import ptr32
from ..core.tracing import count
from ..estimation import fix, rows
from ..estimation.kalman import NO_GATE, OUT_OF_RANGE
from ..estimation.track import CUSUM_LIMIT, Track
from . import lines, mixing, samples
from .lines import ANY_REFUSED, CURVED, DETERMINED, FAILED, GATED, GATING, PLAIN, WIDE, update
from .mixing import blend
from .slots import (
    AGE_BITS,
    AGE_UNIT,
    AGILE_SHARE,
    AVERAGED,
    DECAY_MS,
    FIRST_MODEL,
    FLOOR,
    GATE,
    KICK,
    LAG_PRODUCT,
    LINE_ROOM,
    LINE_WORDS,
    MEAN_SQUARE,
    MODEL_WORDS,
    MOST_MODEL_WORDS,
    MOTION_STATES,
    OFFSET_SIGMAS,
    OFFSET_STATE,
    OFFSET_TOLERANCES,
    OWN_INNOVATION,
    SETUP_WORDS,
    STATES,
    STEP,
)

MOST_PASSES = const(4)
_DECAY_AFTER_MS = const(1000)
_RECENT_MS = const(5000)
_FIRST_AVERAGED = const(16)  # the stated noise counts as this many innovations
_OFFSET_EVIDENCE = 2 * NIS_ONE

# Scratch. A step runs to its end, so all tracks can share it.
_matrix = zeros(mixing.MATRIX_WORDS)
_priors = zeros(FIRST_MODEL + 2 * MOST_MODEL_WORDS)
_doubts = zeros(2 * LINE_WORDS)
_point = zeros(STATE_WORDS)


class ImmTrack(Track):
    def __init__(self, config: Config, now: int) -> None:
        super().__init__(config, now)
        setup = self.setup = zeros(SETUP_WORDS)
        for index, (kind, sigma, tolerance) in enumerate(config.offsets):
            setup[OFFSET_STATE + kind] = MOTION_STATES + index
            setup[OFFSET_SIGMAS + index] = sigma
            setup[OFFSET_TOLERANCES + index] = tolerance
        self.states = setup[STATES] = MOTION_STATES + len(config.offsets)
        setup[MODEL_WORDS] = (config.model_words - FIRST_MODEL) >> 1
        setup[FLOOR] = config.floor
        setup[GATE] = config.gate or NO_GATE
        setup[AGE_UNIT] = config.period_ms << (28 - config.time_shift) >> AGE_BITS
        setup[LINE_ROOM] = (config.seats + MAX_BIDS) * config.kinds * LINE_WORDS
        self._lines = zeros(setup[LINE_ROOM])
        self.samples = zeros(samples.SAMPLE_WORDS)
        self._steady_at = FIRST_MODEL + setup[MODEL_WORDS]
        self._line_words = 0
        self.seeks_offsets = self.has_samples = False
        self.models = zeros(config.model_words)
        self.combined = zeros(setup[MODEL_WORDS])  # with only the offsets that are proven
        self.passes = 0  # of the last fusion; its first comes again if the others are in doubt
        self.fell_back = False

    def begin(self) -> None:
        models = self.models
        models[AGILE_SHARE] = ONE >> 1
        models[MEAN_SQUARE] = 3 << 14
        models[LAG_PRODUCT] = 0
        models[AVERAGED] = _FIRST_AVERAGED
        mixing.embed(self.estimate, models, FIRST_MODEL, self.setup)
        mixing.embed(self.estimate, models, self._steady_at, self.setup)

    def add_sample(self, kind: int, raw: int, taken_at: int) -> None:
        self.has_samples = True
        samples.add_sample(self.samples, kind, raw, taken_at)

    def take_readings(self, now: int) -> int:
        self.table[OWN + DETAILS] = self.setup[OWN_INNOVATION]
        self.setup[OWN_INNOVATION] = 0
        count(work.SAMPLED, 0, 0)
        if self.has_samples:
            samples.take_medians(self.samples, self.table, _matrix, now, self.config.period_ms)
        impossible = Track.take_readings(self, now)
        samples.screen_repeats(self.samples, self.table)
        return impossible

    def fuse(self, prior: ptr32, first: int, end: int) -> int:
        if first != SEATS:
            return self._fuse_more(prior, first, end)
        config = self.config
        setup = self.setup
        models = self.models
        setup[STEP] = self.step_ms << (28 - config.time_shift)
        setup[KICK] = rows.kick_over(config.kick, self.step_ms, config.period_ms)
        setup[DECAY_MS] = self.step_ms if self.quiet_ms >= _DECAY_AFTER_MS else 0
        count(work.MIXED, self.states - MOTION_STATES, 0)
        samples.pass_over_repeats(self.table, self.members, self.at, _RECENT_MS)
        if blend(models, 1, _priors, _matrix, setup) or self._iterate(prior, first, end):
            move(self.prediction, 0, self.estimate, 0, STATE_WORDS)
            self.begin()  # the roster that ends the track must still be well formed
            return OUT_OF_RANGE
        lines.average_innovations(models, self._lines, self._line_words, self.table, setup)
        return 0

    def _fuse_more(self, prior: ptr32, first: int, end: int) -> int:
        move(self.models, 0, _priors, 0, len(self.models))
        status = self._iterate(prior, first, end)
        if status:
            move(_priors, 0, self.models, 0, len(self.models))
        return status

    def probe(self, end: int, is_search: bool) -> int:
        """After a search that failed, the next takes the offsets as unknown."""
        setup = self.setup
        is_unknown = is_search and self.seeks_offsets
        mixing.embed(self.guess, _priors, 0, setup)
        is_plain = not is_unknown
        for state in range(self.states if is_unknown else MOTION_STATES, self.states):
            offset = _priors[state] = self.combined[state]
            _priors[self.states + (state * (state + 3) >> 1)] = 1
            is_plain = is_plain and abs(offset) < setup[OFFSET_TOLERANCES + state - MOTION_STATES]
        if is_plain:
            return Track.probe(self, end, is_search)
        count(work.UPDATED, 0, 1)  # twice the work
        count(work.SEARCHED, 0, rows.count_readings(self.table, SEATS, end, 0))
        words = lines.linearise(self.guess, self.table, SEATS, end, self._lines, setup, 0)
        if self._update(_priors, 0, self.guess, self._lines, words, PLAIN) == FAILED:
            return OUT_OF_RANGE
        return mixing.extract(_priors, self.states, self.fix, ONE >> 2)

    def suspects_offset(self, best: int) -> bool:
        """Whether the readings all miss the search's outcome at `work[best]` the same way.

        Less evidence will do if they press it against the area's edge, as a weak tag's do.
        """
        if self.seeks_offsets or self.states == MOTION_STATES:
            return False
        x = self.work[best]
        y = self.work[best + 1]
        misfit = self.work[best + 2]
        needed = _OFFSET_EVIDENCE + (misfit >> 2)
        if self.area and fix.update(self, x, y, self.work[fix.SPREAD] >> 1, True):
            needed = needed if self.area.contains(self.fix[X], self.fix[Y]) else NIS_ONE >> 2
        if misfit <= needed:
            return False
        self.seeks_offsets = True
        explained = misfit - fix.misfit_at(self, x, y, True)
        self.seeks_offsets = False
        return explained > needed

    def end_search(self, has_failed: bool) -> None:
        self.seeks_offsets = has_failed and not self.seeks_offsets and self.states > MOTION_STATES

    def is_sound(self, words: ptr32, at: int, end: int) -> int:
        are_sound = mixing.are_models(words, end - len(self.models), self.setup)
        return are_sound and Track.is_sound(self, words, at, end)

    def _iterate(self, prior: ptr32, first: int, end: int) -> int:
        """Update `_priors` into the models. Linearise again while the lines do not hold."""
        table = self.table
        self.passes = 0
        self.fell_back = False
        found = self._pass(prior, first, end)
        if found < 0 or found & (CURVED | DETERMINED) != CURVED | DETERMINED:
            return min(found, 0)
        is_wide = found & WIDE
        rows.fill(table, first + EARLIER_VERDICTS, end, 0)
        while found & CURVED and self.passes < MOST_PASSES:
            for row in range(first, end, ROW):  # for the record
                so_far = table[row + EARLIER_VERDICTS]
                table[row + EARLIER_VERDICTS] = so_far << 2 * KINDS | table[row + VERDICT]
            move(self.estimate, 0, _point, 0, STATE_WORDS)
            found = self._pass(_point, first, end)
            if found < 0:
                return OUT_OF_RANGE
        if is_wide and found & (CURVED | ANY_REFUSED):
            # It may have settled on a mirror image. Keep the wide first answer, and ask for a fix.
            self.fell_back = True
            self.cusum += CUSUM_LIMIT + (CUSUM_LIMIT >> 1) if self.config.gate else 0
            found = self._pass(prior, first, end)
        return min(found, 0)

    def _pass(self, point: ptr32, first: int, end: int) -> int:
        """Returns as lines.assess does, or OUT_OF_RANGE."""
        setup = self.setup
        models = self.models
        made = self._lines
        self.passes += 1
        move(_priors, 0, models, 0, len(models))
        words = self._line_words = lines.linearise(point, self.table, first, end, made, setup, 1)
        offsets = self.states - MOTION_STATES
        count(work.PASSED, offsets, words // LINE_WORDS * (self.states if offsets else 2))
        agile = update(models, FIRST_MODEL, point, made, words, self.table, _matrix, setup, GATING)
        steady = update(
            models, self._steady_at, point, made, words, self.table, _matrix, setup, GATED
        )
        if agile == FAILED or steady == FAILED:
            return OUT_OF_RANGE
        mixing.weigh(models, (steady - agile) >> 1)
        area = self.area
        if area and (
            area.confine(models, FIRST_MODEL, self.states)
            or area.confine(models, self._steady_at, self.states)
        ):
            return OUT_OF_RANGE
        if blend(models, 0, self.combined, _matrix, setup):
            return OUT_OF_RANGE
        if offsets and self._doubt_offsets(point):
            return OUT_OF_RANGE
        if mixing.extract(self.combined, self.states, self.estimate, mixing.variance_gain(models)):
            return OUT_OF_RANGE
        if area and area.confine(self.estimate, 0, MOTION_STATES):
            return OUT_OF_RANGE
        return lines.assess(point, self.estimate, made, words, self.table)

    def _doubt_offsets(self, point: ptr32) -> bool:
        words = lines.doubt_offsets(self.combined, _doubts, self.setup)
        return self._update(self.combined, 0, point, _doubts, words, PLAIN) == FAILED

    def _update(
        self, model: ptr32, at: int, point: ptr32, made: ptr32, words: int, mode: int
    ) -> int:
        return update(model, at, point, made, words, self.table, _matrix, self.setup, mode)
