"""The self-test of the kernels that only some sites load: a method named for each module."""

from array import array

from ..core.buffers import zeros
from ..core.config import NEAREST
from ..core.fixed import ONE
from ..core.layout import (
    DETAILS,
    KINDS,
    L00,
    NODE,
    OWN,
    RANGE,
    REACH,
    ROW,
    RSSI,
    SCALE,
    SEATS,
    SIGMA_ONE,
    SLACK,
    STATE_WORDS,
)
from ..imm import slots
from ..imm.slots import FIRST_MODEL, LINE_WORDS, MOTION_STATES
from ..joint import inbox as places
from ..sensors.correlation import FRAMES, MATRIX, PAIRS, RING_SAMPLES, SPANS, WORK_WORDS
from .selftest import END, MEMBERS, SelfTest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SCRATCH_WORDS = 112
_SOUND_CASES = 4  # each takes as long as all of another module's


class OptionalTest(SelfTest):
    def run_on(self, name: str, module: "Any", cases: int) -> int:
        self._setup = zeros(slots.SETUP_WORDS)
        self._models = zeros(FIRST_MODEL + 2 * slots.MOST_MODEL_WORDS)
        self._scratch = zeros(_SCRATCH_WORDS)
        self._results = zeros(_SCRATCH_WORDS)
        self._cases = 0
        check = getattr(self, name)
        for _ in range(cases):
            self._bits = 8 + self._draw(19)
            self._fill(self._bits)
            check(module)
        return self.checksum

    def distances(self, distances: "Any") -> None:
        step = self._draw(1 << 14) << self._draw(14)
        self._table[OWN + SCALE] = self._draw(8)
        self._table[OWN + REACH] = self._estimate[L00]
        selector = NEAREST + self._draw(3)
        self._add(distances.merit_of(self._estimate, self._table, OWN, selector, step))
        self._add(distances.log_distance(self._estimate, self._table, step))

    def mixing(self, mixing: "Any") -> None:
        setup = self._setup
        models = self._models
        states = self._fill_models()
        self._add(mixing.are_models(models, 0, setup))
        if not mixing.blend(models, self._draw(2), self._results, self._scratch, setup):
            self._mix(self._results, FIRST_MODEL + 2 * setup[slots.MODEL_WORDS])
        if not mixing.blend(models, 0, self._results, self._scratch, setup):
            gain = mixing.variance_gain(models)
            self._add(mixing.extract(self._results, states, self._prediction, gain))
            self._mix(self._prediction, STATE_WORDS)
        mixing.weigh(models, self._signed(22))
        mixing.embed(self._estimate, models, FIRST_MODEL, setup)
        self._mix(models, FIRST_MODEL + setup[slots.MODEL_WORDS])

    def lines(self, lines: "Any") -> None:
        setup = self._setup
        models = self._models
        table = self._table
        point = self._estimate
        made = self._results
        self._fill_models()
        for row in range(SEATS, END, ROW):
            table[row + DETAILS] = self._draw(1 << 14) << 15 | self._draw(1 << 11) << 4
        table[SEATS + NODE] = table[OWN + NODE]
        words = lines.linearise(point, table, SEATS, END, made, setup, self._draw(2))
        mode = self._draw(3)
        cost = lines.update(
            models, FIRST_MODEL, point, made, words, table, self._scratch, setup, mode
        )
        self._add(cost)
        self._mix(made, words)
        self._mix(table, END)
        if cost >= 0:
            self._add(lines.assess(point, models, made, words, table))
            lines.average_innovations(models, made, words, table, setup)
            self._add(setup[slots.OWN_INNOVATION])
            self._mix(models, FIRST_MODEL + setup[slots.MODEL_WORDS])
        for slot in range(setup[slots.MODEL_WORDS]):
            self._scratch[slot] = self._signed(
                self._bits - (0 if slot < setup[slots.STATES] else 3)
            )
        self._mix(made, lines.doubt_offsets(self._scratch, made, setup))

    def samples(self, samples: "Any") -> None:
        kept = self._results
        table = self._table
        for _ in range(self._draw(20)):
            samples.add_sample(kept, self._draw(KINDS), self._signed(24), self._draw(1000))
        table[OWN + DETAILS] = 0
        samples.take_medians(kept, table, self._scratch, 900, 700)
        for _ in range(self._draw(9)):
            samples.screen_repeats(kept, table)
        for row in range(SEATS, END, ROW):
            table[row + DETAILS] = table[OWN + DETAILS]
            table[row + SLACK] = 0
        samples.pass_over_repeats(table, MEMBERS, self._draw(1000), 500)
        self._mix(table, END)

    def polygon(self, polygon: "Any") -> None:
        corners = self._scratch
        words = 2 * (3 + self._draw(4))
        for slot in range(words):
            corners[slot] = self._signed(self._bits - 1)
        corners[words] = corners[0]
        corners[words + 1] = corners[1]
        estimate = self._estimate
        self._add(polygon.contains(corners, words + 2, estimate[0], estimate[1]))
        if not polygon.project(corners, words + 2, estimate, 0, MOTION_STATES):
            self._mix(estimate, STATE_WORDS)

    def correlation(self, correlation: "Any") -> None:
        """A short pattern over and over, which the right hears some samples late."""
        self._cases += 1
        if self._cases > _SOUND_CASES:
            return
        ring = array("H", bytearray(2 * RING_SAMPLES))
        work = zeros(WORK_WORDS)
        sound = bytearray(4 * 32)
        late = 4 * self._draw(4)
        for at in range(len(sound)):
            if not at & 2:
                sound[at] = sound[(at + late + 2) % len(sound)] = self._draw(256)
        at = 0
        for _ in range(FRAMES // 32 + 1):
            at = correlation.take(ring, sound, len(sound), at)
        self._add(correlation.prepare(ring, at, work))
        delay = correlation.find_delay(work, 5, correlation.correlate(work, 5))
        self._add(delay)
        layout = self._scratch
        layout[SPANS] = 4 << 12
        for slot in range(4):
            layout[MATRIX + slot] = (1 << 24) * (slot in (0, 3)) + self._signed(20)
        for pairs in (1, 2):
            layout[PAIRS] = pairs
            self._add(correlation.direction(layout, self._signed(14), self._signed(14)))

    def inbox(self, inbox: "Any") -> None:
        """Three motes share an entry for each of two targets, of which it holds one."""
        words = self._results
        held = self._scratch
        record = places.FIRST_RECORD
        held[places.RECORD_WORDS] = places.FIRST_ROW + 2 * ROW
        held[places.END] = record + held[places.RECORD_WORDS]
        held[places.MOST_ROWS] = held[places.TRACKS] = 2
        held[places.SLOTS] = held[places.PERIOD_MS] = held[places.OWN_BID] = 5
        held[record + places.KEY] = self._draw(2)
        self._add(inbox.record_of(held, 1))
        inbox.clear(held)
        for row in range(SEATS, SEATS + 3 * ROW, ROW):
            for slot in range(places.ENTRIES):
                words[slot] = self._table[row + slot] if slot < REACH else self._draw(5)
            words[NODE] = row
            words[places.BID] = self._draw(10)
            count = places.ENTRIES
            for key in range(2):
                words[count] = self._draw(2) << places.AGE_SHIFT | key << 3 | self._draw(5)
                words[count + 1] = 1 << self._draw(KINDS)
                words[count + 2] = self._signed(self._bits)
                count += 3
            self._add(inbox.count_entries(words, count - self._draw(2), row, 4))
            inbox.file_share(words, count, held)
        self._mix(held, held[places.END])
        self._add(inbox.gather(held, record, self._table))
        self._mix(self._table, END)

    def _fill_models(self) -> int:
        """Two models near the estimate, and a site for them. Returns their states."""
        setup = self._setup
        models = self._models
        offsets = self._draw(3)
        states = setup[slots.STATES] = MOTION_STATES + offsets
        size = setup[slots.MODEL_WORDS] = states * (states + 3) >> 1
        setup[slots.OFFSET_STATE + RANGE] = MOTION_STATES if offsets else 0
        setup[slots.OFFSET_STATE + RSSI] = MOTION_STATES + 1 if offsets > 1 else 0
        for slot in range(slots.OFFSET_SIGMAS, slots.GATE):
            setup[slot] = 1 + abs(self._signed(self._bits - 4))
        setup[slots.GATE] = SIGMA_ONE << self._draw(5)
        setup[slots.AGE_UNIT] = self._draw(1 << 14) << 8
        setup[slots.LINE_ROOM] = MEMBERS * KINDS * LINE_WORDS
        setup[slots.STEP] = self._draw(1 << 14) << self._draw(15)
        setup[slots.KICK] = abs(self._signed(self._bits - 3))
        setup[slots.DECAY_MS] = self._draw(2) * self._draw(9000)
        models[slots.AGILE_SHARE] = (1 + self._draw((1 << 14) - 1)) * (ONE >> 14)
        models[slots.MEAN_SQUARE] = abs(self._signed(20))
        models[slots.LAG_PRODUCT] = self._signed(18)
        models[slots.AVERAGED] = 1 + self._draw(100)
        for slot in range(2 * size):
            near = self._estimate[slot % size] >> 1 if slot % size < MOTION_STATES else 0
            models[FIRST_MODEL + slot] = near + self._signed(self._bits - 2)
        return states
