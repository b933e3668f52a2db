"""Readings that do not say whose they are, as a radar gives them: each a range with its bearing.

A mote pairs its own detections with the tracks that it holds, by global nearest neighbour. One that
no track takes, and that recurs, starts a track, on a site without labels.
"""

from micropython import const

from ..core import work
from ..core.buffers import move, zeros
from ..core.counters import IMPOSSIBLE_READINGS
from ..core.joint_events import ASSIGNED, EXPECTED
from ..core.layout import (
    BEARING,
    DETECTIONS,
    KINDS,
    NIS,
    NIS_ONE,
    NO_READING,
    OWN,
    RANGE,
    READINGS,
    ROW,
    SEATS,
    SLACK,
    STATE_WORDS,
    TAKEN_AT,
    X,
    Y,
)
from ..core.native import ptr32
from ..core.roles import FOLLOWER
from ..core.ticks import since
from ..core.tracing import count, note
from ..estimation.kalman import NO_GATE, fuse
from ..estimation.rows import calibrate, rough_sigma
from ..estimation.track import TRACKING
from ..estimation.utility import length_of
from ..radio.codec import HEARD_TRACK
from . import founding, intake, leading
from .holder import Holder
from .inbox import FREE, PLACE_MASK, SNAPSHOT_AT
from .joint_roster import ESTIMATE, FIRST_FOUNDED_ID, QUIET_MS, ROUND, STATUS
from .polar_readings import is_near
from .target import Target

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_WORDS = DETECTIONS * KINDS
_ALL = const(15)  # a bit for each detection
_LONGEST_STREAK = const(8)
_BRIEF_PERIODS = const(6)
_YOUNG_ROUNDS = const(8)
_LEFTOVER_GAIN = const(1)  # below that of any detection in a gate


class Detections:
    def __init__(self, own: Holder) -> None:
        self._own = own
        self.values = zeros(_WORDS)  # calibrated
        self.streaks = zeros(DETECTIONS)  # scans in a row with one near it; 0 for no detection
        self.gains = zeros(own.config.held * DETECTIONS)  # of each pair, in the units of NIS
        self.unclaimed = 0  # a bit for each detection
        self.is_waiting = False  # one of those may start a track soon
        self._earlier = zeros(_WORDS)
        self._earlier_streaks = zeros(DETECTIONS)
        self._earlier_at = own.station.now
        # By the detections that are taken: the most that the targets so far gain, and with whom.
        self._totals = zeros(_ALL + 1)
        self._owners = zeros(_ALL + 1)
        self.pairing = 0  # seven bits for each detection: its target's index, plus one

    def share_out(self, scan: "Sequence[int]") -> None:
        own = self._own
        detected = self.unclaimed = self._take(scan)
        self.is_waiting = False
        if not detected:
            return
        for taken in range(_ALL + 1):
            self._totals[taken] = self._owners[taken] = 0
        for index in range(len(own.targets)):
            if self._weigh(index):
                self._pair_up(index, detected)
        self.pairing = self._owners[detected]
        for detection in range(DETECTIONS):
            index = (self.pairing >> 7 * detection & 127) - 1
            if index >= 0:
                self.unclaimed &= ~(1 << detection)
                intake.keep_readings(own, own.targets[index], self.values, detection * KINDS)
        note(own, ASSIGNED)
        # A follower scans too seldom to see a streak.
        streak = 1 if own.role == FOLLOWER else own.config.least_streak - 1
        self.is_waiting = self._first_lasting(streak) >= 0

    def found(self) -> bool:
        """After the round, start one track. True if there may be more to start."""
        own = self._own
        track = own.track
        detection = self._first_lasting(own.config.least_streak)
        if detection < 0:
            return False
        self.unclaimed &= ~(1 << detection)
        places = 0
        for other in own.targets:
            places |= 1 << other.place() if other.id else 0
            # A track of which it has heard since the scan may be this detection's.
            is_new = other.id and not (other.readings[0] or other.is_led)
            if is_new and self._expect(other) and self._gain(other, detection):
                return True
        place = 0
        while places >> place & 1:
            place += 1
        track_id = founding.new_id(own, place, 37 * own.config.node)
        target = own.hold(track_id) if place < own.config.tracks else None
        if not target:
            return False
        own.load(target)
        move(self.values, detection * KINDS, track.table, OWN + READINGS, KINDS)
        track.table[OWN + TAKEN_AT] = own.inbox[SNAPSHOT_AT]
        track.copy_row(OWN, SEATS)
        track.members = 1
        if founding.locate(own, 1, 0):
            founding.found(own, target, track_id)
            intake.keep_readings(own, target, self.values, detection * KINDS)
        else:
            own.release(target)
        return True

    def make_room(self) -> Target | None:
        """For the track whose roster has just been heard, unless a better one has its target."""
        own = self._own
        track_id = own.frames.heard[HEARD_TRACK]
        if own.config.labels:
            return own.hold(track_id & PLACE_MASK) if own.find(FREE) else None
        weakest = None
        least = 1 << 29
        for target in own.targets:
            if not target.id:
                own.release(target)
            elif self._is_duplicate(target):
                if not leading.is_outranked(own, target):
                    return None
                leading.give_up(own, target)
                own.release(target)
            elif leading.standing(own, target.roster, target.at) < least:
                least = leading.standing(own, target.roster, target.at)
                weakest = target
        if weakest and not own.find(FREE) and leading.is_outranked(own, weakest):
            leading.give_up(own, weakest)
            own.release(weakest)
        return own.hold(track_id)

    def _is_duplicate(self, target: Target) -> bool:
        """Two old tracks at one place are two targets that pass, if the site has room for both."""
        own = self._own
        heard = own.frames.words
        is_young = self._is_young(target.roster, target.id) or heard[ROUND] < _YOUNG_ROUNDS
        if not is_young and own.find(FREE):
            return False
        state = own.track.guess
        near = own.track.travel(abs(since(own.snapshot_at, target.at))) >> 1
        move(heard, ESTIMATE, state, 0, STATE_WORDS)
        near += 3 * rough_sigma(state)
        move(target.roster, ESTIMATE, state, 0, STATE_WORDS)
        near += 3 * rough_sigma(state)
        return length_of(heard[ESTIMATE + X] - state[X], heard[ESTIMATE + Y] - state[Y]) < near

    def _is_young(self, roster: ptr32, track_id: int) -> bool:
        return roster[ROUND] < _YOUNG_ROUNDS and track_id >= FIRST_FOUNDED_ID

    def _take(self, scan: "Sequence[int]") -> int:
        """Calibrate the scan's detections, count their streaks, and return a bit for each."""
        own = self._own
        config = own.config
        values = self.values
        move(values, 0, self._earlier, 0, _WORDS)
        move(self.streaks, 0, self._earlier_streaks, 0, DETECTIONS)
        gap_ms = since(own.snapshot_at, self._earlier_at)
        self._earlier_at = own.snapshot_at
        detected = 0
        for detection in range(DETECTIONS):
            at = detection * KINDS
            self.streaks[detection] = 0
            first = config.labels * KINDS + at
            if first >= len(scan):
                continue
            for kind in range(KINDS):
                values[at + kind] = scan[first + kind]
            for _ in range(calibrate(config.calibration, own.track.table, values, at)):
                own.frames.count(IMPOSSIBLE_READINGS)
            if own.witnesses and own.witnesses.is_ghost(values, at):
                continue
            if max(values[at], values[at + 1], values[at + 2]) != NO_READING:
                count(work.STREAKED, 0, 1)
                detected |= 1 << detection
                self.streaks[detection] = self._streak(at, gap_ms)
        return detected

    def _streak(self, at: int, gap_ms: int) -> int:
        track = self._own.track
        longest = 0
        is_recent = 0 <= gap_ms <= 3 * track.config.period_ms >> 1
        for earlier in range(DETECTIONS if is_recent else 0):
            streak = self._earlier_streaks[earlier]
            if streak > longest and is_near(
                track, self.values, at, self._earlier, earlier * KINDS, gap_ms
            ):
                longest = streak
        return min(longest + 1, _LONGEST_STREAK)

    def _weigh(self, index: int) -> bool:
        """Fill in a target's gains. False if it can take no detection."""
        own = self._own
        target = own.targets[index]
        has_own = target.readings[0] and not own.periods_since(target.sensed_at)
        if not target.id or has_own or not self._expect(target):
            return False
        for detection in range(DETECTIONS):
            self.gains[index * DETECTIONS + detection] = self._gain(target, detection)
        own.subject = target
        note(own, EXPECTED)
        return True

    def _expect(self, target: Target) -> bool:
        """Carry its track on to this snapshot, into `track.prediction`."""
        own = self._own
        track = own.track
        move(target.roster, ESTIMATE, track.prediction, 0, STATE_WORDS)
        track.step_ms = own.config.period_ms
        for _ in range(own.periods_since(target.at)):
            count(work.FORECAST, 0, 1)
            move(track.prediction, 0, track.estimate, 0, STATE_WORDS)
            if not track.predict():
                return False
        return True

    def _gain(self, target: Target, detection: int) -> int:
        """After `_expect`. The gate is wide, so that a leader meets what makes it start again."""
        own = self._own
        streak = self.streaks[detection]
        sure_streak = own.config.least_streak
        if target.roster[QUIET_MS] > _BRIEF_PERIODS * own.config.period_ms:
            sure_streak += 2 * (sure_streak - 2)  # its gate is by now wide enough to catch clutter
        is_sure = streak >= sure_streak
        is_blind = own.is_blind(target.roster)
        if not streak or (is_blind and not is_sure):
            return 0
        gate = min(own.config.gate or NO_GATE, NO_GATE >> 2)
        widest = gate * gate >> 11
        nis = self._nis(detection, 0)
        if nis < widest:  # of two tracks on one target, the one that is better off gets it
            is_weak = is_blind or self._is_young(target.roster, target.id)
            return _LEFTOVER_GAIN + widest - nis + (0 if is_weak else widest >> 2)
        if not is_sure or own.config.labels or target.roster[ROUND] < own.config.confirm_rounds:
            return 0
        if target.roster[STATUS] == TRACKING and own.periods_since(target.sensed_at) != 1:
            return 0  # another mote sees its target
        # After a sharp turn the target is beyond any gate, but no farther than it can travel.
        span_ms = 2 * (since(own.snapshot_at, target.at) + target.roster[QUIET_MS])
        return _LEFTOVER_GAIN * (self._nis(detection, own.track.travel(span_ms)) < NIS_ONE)

    def _nis(self, detection: int, slack: int) -> int:
        track = self._own.track
        table = track.table
        count(work.GATED, 0, 1)
        move(self.values, detection * KINDS, table, OWN + READINGS, KINDS)
        table[OWN + SLACK] = slack
        fuse(track.fix, track.prediction, table, OWN, OWN + ROW, track.config.floor, NO_GATE)
        return table[OWN + NIS]

    def _pair_up(self, index: int, detected: int) -> None:
        """Let one more target take a detection, in each set of them."""
        totals = self._totals
        owners = self._owners
        for fewer in range(detected):
            taken = detected - fewer
            if taken & ~detected:
                continue
            count(work.MATCHES, 0, 1)
            for detection in range(DETECTIONS):
                gain = self.gains[index * DETECTIONS + detection]
                rest = taken & ~(1 << detection)
                if gain and rest != taken and totals[rest] + gain > totals[taken]:
                    totals[taken] = totals[rest] + gain
                    owners[taken] = owners[rest] | (index + 1) << 7 * detection

    def _first_lasting(self, streak: int) -> int:
        """The first detection that has no track and could start one, or -1."""
        for detection in range(0 if self._own.config.labels else DETECTIONS):
            at = detection * KINDS
            has_both = min(self.values[at + BEARING], self.values[at + RANGE]) != NO_READING
            if self.unclaimed >> detection & 1 and has_both and self.streaks[detection] >= streak:
                return detection
        return -1
