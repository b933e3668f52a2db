"""A checksum over the kernels' results on pseudo-random inputs of every magnitude.

The host works out the right value from the plain source. A board that gets another has a faulty
native compiler, or firmware built for a different chip.
"""

from array import array

from ..core import buffers, ledger
from ..core.counters import COUNT_WORDS
from ..core.fixed import LIMIT, PI
from ..core.layout import (
    CARD_WORDS,
    CHARGE,
    HEIGHT,
    KINDS,
    L00,
    L11,
    L22,
    L33,
    MEMO_WORDS,
    NO_READING,
    NODE,
    NODE_X,
    OWN,
    PRIOR,
    RANGE,
    READINGS,
    ROW,
    SEATS,
    SIGMA_ONE,
    SIGMAS,
    SLACK,
    STATE_WORDS,
    WORK_WORDS,
)
from ..core.native import ptr32
from ..core.ticks import TICKS_MASK, later
from ..estimation import kalman, rows, utility
from ..radio import codec, messages

BOOT_CASES = 40
MEMBERS = 3
END = SEATS + MEMBERS * ROW
_ROSTER_WORDS = messages.CARDS + MEMBERS * CARD_WORDS
_FRAME_BYTES = 48  # so that a state takes one part or two
_BUFFER_BYTES = codec.FRAMING_BYTES + buffers.MAX_WORD_BYTES * STATE_WORDS + codec.TAG_BYTES
_RADIO = (_FRAME_BYTES, 10, 38400, 0x1234, _BUFFER_BYTES - codec.TAG_BYTES)
_PERIOD_MS = 1000


class SelfTest:
    def __init__(self) -> None:
        self.checksum = 0
        self._random = 1
        self._now = TICKS_MASK - 5000  # about to wrap
        self._estimate = buffers.zeros(STATE_WORDS)
        self._prediction = buffers.zeros(STATE_WORDS)
        self._work = buffers.zeros(WORK_WORDS)
        self._table = buffers.zeros(END)
        self._words = buffers.zeros(_ROSTER_WORDS)
        self._frame = bytearray(_BUFFER_BYTES)
        self._body = bytearray(_BUFFER_BYTES)
        self._digest = bytearray(codec.TAG_BYTES)
        self._radio = array("i", _RADIO)
        freshness = (0, 0, self._now, -1, 50, 300, 20, 0, 0) + (0,) * codec.REMEMBERED_TAGS
        self._sender = array("i", freshness)
        self._receiver = array("i", freshness)
        self._counts = buffers.zeros(COUNT_WORDS)
        self._heard = buffers.zeros(codec.HEARD_WORDS)
        self._heard[codec.MOST_BYTES] = _BUFFER_BYTES
        self._heard[codec.LONGEST_MS] = 400
        self._air_ms = 0
        self._ledger = buffers.zeros(ledger.LEDGER_WORDS)
        self._ledger[ledger.ENTERED_AT] = self._ledger[ledger.FREE_AT] = self._now

    def run(self, cases: int) -> int:
        """Allocates nothing."""
        for _ in range(cases):
            self._fill(8 + self._draw(19))
            self._check_frames()
            self._check_ledger()
            self._check_filter()
            self._check_searches()
            self._check_calibration()
            self._check_readings()
            self._check_roster()
            self._check_seats()
        return self.checksum

    def _check_frames(self) -> None:
        """Send the estimate from one clock to the other."""
        frame = self._frame
        radio = self._radio
        self._now = later(self._now, self._draw(600))
        if self._draw(4):  # else its stamps are old
            codec.advance(self._sender, self._ledger, self._now, radio, 0)
        total = buffers.pack(self._estimate, STATE_WORDS, frame, codec.HEADER_BYTES)
        codec.write_header(frame, radio, self._draw(10), self._draw(1 << 16), self._draw(1 << 14))
        done = 0
        while done < total:
            size = codec.open_part(frame, done, total - done, self._sender, radio)
            done += max(size, 1)  # a faulty kernel must not hang the board
            if self._draw(8):  # else it repeats the last tag
                for index in range(codec.TAG_BYTES):
                    self._digest[index] = self._draw(256)
            size += codec.HEADER_BYTES
            self._air_ms = codec.seal(self._digest, frame, size, self._counts, radio)
            self._hear(size + codec.TAG_BYTES)
        self._mix(self._counts, COUNT_WORDS)
        self._mix(self._receiver, codec.UNCHECKED_MS + 1)
        self._mix(self._heard, codec.HEARD_WORDS)

    def _hear(self, size: int) -> None:
        frame = self._frame
        radio = self._radio
        counts = self._counts
        now = self._now
        if not self._draw(8):
            self._digest[0] ^= 1
        self._add(codec.advance(self._receiver, self._ledger, now, radio, size))
        if not codec.screen(frame, size, 0x1FE, counts, radio, self._heard):
            return
        if codec.admit(self._digest, frame, size, now, self._receiver, counts):
            size = codec.join(frame, size, now, self._heard, counts, self._body)
            if size > 0:
                self._mix(self._work, buffers.unpack(self._body, size, self._work, WORK_WORDS))

    def _check_ledger(self) -> None:
        words = self._ledger
        now = self._now
        unsent = self._draw(2)
        words[ledger.STARTUP_MS] = 50 * self._draw(2)
        ledger.want(words, now, later(now, self._draw(100)), self._draw(2))
        state = ledger.settle(words, now, later(now, self._draw(100)), self._draw(3), unsent)
        if unsent and state == ledger.LISTENING:
            ledger.start_sending(words, now, self._air_ms, self._draw(2))
        ledger.close(words, now)
        self._mix(words, ledger.LEDGER_WORDS)

    def _check_filter(self) -> None:
        estimate = self._estimate
        prediction = self._prediction
        table = self._table
        self._add(utility.length_of(estimate[0], estimate[1]))
        buffers.move(estimate, 0, prediction, 1, 2)
        self._mix(prediction, 3)
        step = self._draw(1 << 14) << self._draw(15)
        if kalman.predict(estimate, prediction, self._work, step, abs(estimate[0]) >> 4):
            return
        self._mix(prediction, STATE_WORDS)
        utility.information(prediction, table, PRIOR, END, 1)
        utility.added_values(table, MEMBERS, utility.THEMSELVES, self._work, 0)
        utility.added_values(table, MEMBERS, OWN, self._work, 4)
        self._mix(self._work, 8)
        self._add(utility.worthwhile_distance(self._work[0], table[OWN + SIGMAS], LIMIT))
        gate = kalman.NO_GATE if self._draw(2) else 4 * SIGMA_ONE
        if kalman.fuse(estimate, prediction, table, SEATS, END, 1, gate) == 0:
            self._mix(estimate, STATE_WORDS)
            self._mix(table, END)

    def _check_searches(self) -> None:
        table = self._table
        sign = 2 * self._draw(2) - 1
        self._add(rows.find(table, SEATS, MEMBERS, table[OWN + self._draw(4) * ROW + NODE]))
        self._add(rows.total(table, SEATS + NODE_X, END))
        self._add(rows.extreme(table, SEATS + NODE_X, MEMBERS, ROW, self._draw(8), sign))
        self._add(rows.covering(table, MEMBERS, abs(self._estimate[0])))
        self._add(rows.is_huddled(table, MEMBERS, self._estimate, self._draw(2)))
        self._add(rows.count_silences(table, MEMBERS, self._draw(8)))
        self._add(rows.kick_over(self._estimate[L00], self._draw(2 * _PERIOD_MS), _PERIOD_MS))
        rows.tally(table, MEMBERS, self._work)
        self._mix(self._work, 3)

    def _check_calibration(self) -> None:
        lines = self._work
        for kind in range(KINDS):
            lines[5 * kind] = -(1 << 24)
            lines[5 * kind + 1] = 1 << 24
            lines[5 * kind + 2] = self._draw(2)
            lines[5 * kind + 3] = self._signed(26)
            lines[5 * kind + 4] = self._signed(20)
        self._add(rows.calibrate(lines, self._table, self._table, OWN + READINGS))

    def _check_readings(self) -> None:
        """This mote's share goes to the first seat, and its hello to the second."""
        words = self._words
        table = self._table
        words[messages.PHASE_MS] = self._draw(_PERIOD_MS * 5 // 2)
        messages.write_share(words, table)
        self._mix(words, messages.SHARE_WORDS)
        self._add(messages.is_share(words, messages.SHARE_WORDS, _PERIOD_MS))
        self._add(messages.read_share(words, table, MEMBERS, table[SEATS + NODE], self._now))
        messages.write_hello(words, table)
        self._add(messages.is_hello(words, table[OWN + NODE] + self._draw(5) // 4))
        if self._draw(2):
            messages.read_hello(words, table, SEATS + ROW, self._now)

    def _check_roster(self) -> None:
        words = self._words
        table = self._table
        count = messages.write_group(words, self._prediction, self._estimate, table, MEMBERS)
        for slot in range(messages.MEMO):
            words[slot] = 1 + self._draw(3)
        words[messages.SIZE] = MEMBERS
        if self._draw(2):
            words[self._draw(_ROSTER_WORDS)] = NO_READING + 1
        self._add(messages.holds_roster(words, count, MEMBERS, 2 * _PERIOD_MS, _PERIOD_MS))
        self._add(kalman.is_sound(words, messages.ESTIMATE))
        rows.swap_seats(table, self._draw(MEMBERS), MEMBERS - 1)
        messages.read_group(words, self._work, self._prediction, table, MEMBERS)
        self._mix(self._work, MEMO_WORDS)
        self._mix(self._prediction, STATE_WORDS)

    def _check_seats(self) -> None:
        table = self._table
        rows.vacate(table, END - self._draw(2) * ROW, END)
        self._add(rows.count_readings(table, SEATS, END, -self._draw(2)))
        self._mix(table, END)
        rows.vacate(table, SEATS, END)
        rows.fill(table, SEATS + SLACK, END, self._draw(2))

    def _fill(self, bits: int) -> None:
        estimate = self._estimate
        table = self._table
        for slot in range(STATE_WORDS):
            estimate[slot] = self._signed(bits)
        for slot in (L00, L11, L22, L33):
            estimate[slot] = max(1, abs(estimate[slot]))
        for row in range(OWN, END, ROW):
            table[row + NODE] = 1 + self._draw(1 << 14)
            table[row + CHARGE] = self._draw(280)
            for slot in range(NODE_X, HEIGHT + 1):
                table[row + slot] = self._signed(bits)
            for kind in range(KINDS):
                table[row + SIGMAS + kind] = 1 + abs(
                    self._signed(bits - 2 if kind == RANGE else 20)
                )
                reading = self._signed(bits if kind == RANGE else 25)
                table[row + READINGS + kind] = reading if kind else reading % PI

    def _draw(self, sides: int) -> int:
        self._random = (self._random * 1005 + 12345) & 0xFFFFF
        return (self._random >> 6) * sides >> 14

    def _signed(self, bits: int) -> int:
        """One time in eight the largest of that many bits; else any, often of fewer."""
        value = (LIMIT - 1) >> (26 - bits)
        if self._draw(8):
            value &= (self._draw(1 << 13) << 13 | self._draw(1 << 13)) >> self._draw(4)
        return value if self._draw(2) else -value

    def _add(self, result: int) -> None:
        self.checksum = (self.checksum * 31 + result % 1000003) & 0xFFFFFF

    def _mix(self, results: ptr32, count: int) -> None:
        for index in range(count):
            self._add(results[index])
