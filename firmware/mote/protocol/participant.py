"""A mote's part in one track: what it believes, its role, and the step that it takes next.

The roles are watcher.py, follower.py and member.py, and each has a table of its steps. A step ends
by planning the next, for a time or for the next scan. Several targets have their say only through
the hooks at the end of this class.
"""

from ..core import work
from ..core.buffers import move, zeros
from ..core.config import Config
from ..core.counters import BAD_FORM, IMPOSSIBLE_READINGS, LATE, UNSOUND_STATES
from ..core.events import ADOPTED, HEARD, PREDICTED, SENSED
from ..core.fixed import wrap
from ..core.layout import BEARING, KINDS, OWN, READINGS, SEATS, SIGMAS, TAKEN_AT
from ..core.radio_plan import KEEP_OFF, KEEP_ON
from ..core.roles import ENTER, FOLLOWER, HEAR_PART, HEAR_PING, MEMBER, WATCHER
from ..core.ticks import later, since
from ..core.tracing import count, note
from ..estimation.rows import find
from ..estimation.track import BIDDING, LOST, NOT_SEATED, Track
from ..radio import messages
from ..radio.codec import ANNOUNCE, BID, HEARD_TRACK, HELLO, PARTIAL, SHARE
from ..radio.frames import ALL_KINDS, Frames
from ..radio.messages import ROSTERS, is_share, is_well_formed
from ..selection.pacing import Pacer
from ..sensing.clutter import Screen
from ..sensing.confirmation import Confirmation
from .drift import Drift

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol, Self

    Step = Callable[["Participant"], object]
    Steps = tuple[Step, ...]

    class Radio(Protocol):
        """What a participant sees of its station."""

        config: Config
        frames: Frames
        now: int
        radio_on: bool
        follower_kinds: int
        sensing: bool
        send_range: int
        screen: Screen | None

    class Reporter(Protocol):
        is_reporting: bool

        def consider(self, leader: "Participant", elapsed_ms: int) -> None: ...


def step_table(*rows: "tuple[int, Step, *tuple[int, ...]]") -> "Steps":
    """A row is a step, its function, and the steps that may follow. A board keeps only the
    functions; a test holds each run to the rest."""
    return tuple([row[1] for row in rows])


def ignore(participant: "Participant") -> None:
    pass


def _no(self: "Participant") -> object:
    return False


def _yes(self: "Participant") -> bool:
    return True


def _then(self: "Participant", due: int) -> int:
    return due


class Random:
    def __init__(self, config: Config) -> None:
        self._state = (config.seed + config.node * 389) & 0xFFFFF
        self._increment = 2 * config.node + 1

    def below(self, sides: int) -> int:
        """`sides` is below 2^20."""
        self._state = (self._state * 1005 + self._increment) & 0xFFFFF
        return (self._state >> 10) * sides >> 10


class Participant:
    # From assembly.py, since joint rounds do without.
    drift: Drift
    score_members: "Callable[[Track], None]"

    def __init__(self, station: "Radio", track: Track, tables: "tuple[Steps, ...]") -> None:
        """`tables` has each role's steps. assembly.py adds the parts that a site asks for."""
        self.station = station
        self.config = station.config
        self.frames = station.frames
        self.track = track
        self.random = Random(self.config)
        self.held = zeros(KINDS)  # raw readings from the last scan, until a step takes them
        self.observer: Callable[[Self, int], None] | None = None
        self.pacer: Pacer | None = None
        self.reporter: Reporter | None = None
        self.confirmation: Confirmation | None = None

        self._tables = tables
        self._steps = tables[WATCHER]
        self.role = WATCHER
        self.step = ENTER
        self.due = station.now
        self.radio_plan = KEEP_OFF
        self.sensing = False  # `step` waits for a scan, and not for `due`
        self.window = self.next_window = 0  # where this round and the next fall in the period

        self.seat = NOT_SEATED
        self.heard_seats = 0  # a bit for each member that has shared in this round
        self.all_seats = 0  # and for each that should
        self.progress = 0  # how far it has come with its own share, as in member.py
        self.refusals = 0  # a score for its rounds in a row with no reading fused, as others' were
        self.backoff_rounds = 0
        self.yielding = False
        self.misses = 0
        self.roster_ms = 0  # how far into a round the soonest rosters have come
        self.lost_bids = 0
        self.heard_at = station.now  # when a searcher last heard any track
        self.searching_since = self.saw_target_at = station.now
        self.lone_rounds = 0  # in a row in which it has heard no other mote
        self.failed_searches = 0  # since it last knew of a track
        self.rests = 0  # looks since the last of those; 0 unless it is resting
        self.level = self.rested_level = 0  # its smoothed reading: now, and as it began to rest

    # What the station calls.

    def run(self) -> None:
        count(work.PLANNED, self.role == WATCHER, self.role == MEMBER)
        self._steps[self.step](self)

    def hear(self, length: int) -> bool:
        """A whole message of a round or a search, or PARTIAL. False if the plan stands."""
        frames = self.frames
        kind = frames.kind
        if kind == SHARE and is_share(frames.words, length, self.config.period_ms):
            note(self, HEARD)
            return self._steps[kind](self) is not False
        if length == PARTIAL:
            self._steps[HEAR_PART](self)
        elif not is_well_formed(frames, length, self.config):
            frames.count(BAD_FORM)
        elif 1 << kind & ROSTERS and not self.track.is_sound(
            frames.words, messages.ESTIMATE, length
        ):
            frames.count(UNSOUND_STATES)
        else:
            frames.length = length
            note(self, HEARD)
            self._steps[kind](self)
        return True

    def hear_ping(self) -> None:
        self._steps[HEAR_PING](self)

    # Planning the next step.

    def plan(self, due: int, step: int, radio_plan: int) -> None:
        self.due = due
        self.step = step
        self.radio_plan = radio_plan

    def plan_in_round(self, phase_ms: int, step: int, radio_plan: int = KEEP_ON) -> None:
        self.due = later(self.track.at, phase_ms + self.window * self.config.window_ms)
        self.step = step
        self.radio_plan = radio_plan

    def then(self, step: int, after_ms: int = 0) -> None:
        """After long work, speak in a step of its own: that knows the time, and what was said."""
        self.due = later(self.station.now, after_ms)
        self.step = step
        self.radio_plan = KEEP_ON

    def sense(self, step: int) -> None:
        """Ask for a scan, and take `step` once `held` has this track's part of it."""
        self.step = step
        self.sensing = self.station.sensing = True

    def sense_unless_held(self, step: int) -> None:
        if self.holds_readings():
            self._steps[step](self)
        else:
            self.sense(step)

    # Changing role.

    def adopt(self) -> None:
        """Take the roster just heard as the truth, and go on in the role that it gives."""
        track = self.track
        frames = self.frames
        drift = self.drift
        is_known = self.role != WATCHER and frames.heard[HEARD_TRACK] == track.id
        if is_known and track.stage == BIDDING and frames.words[messages.ROUND] == track.round:
            # A commit may have waited behind bids, so its time says less than the announcement's.
            drift.awaited_ms = drift.gain_ms = 0
        else:
            heard_at = messages.snapshot_time(frames)
            usual_ms = self.config.lag_ms >> 1
            step_ms = frames.words[messages.STEP_MS]
            track.at = drift.align(heard_at, drift.awaited_at(track.at), usual_ms, step_ms)
        if not is_known:
            drift.forget()
        messages.read_roster(frames, track)
        self.after_roster()
        phase_ms = frames.words[messages.PHASE_MS] - self.window * self.config.window_ms
        self.roster_ms = min(phase_ms, self.roster_ms + 2) if self.roster_ms > 0 else phase_ms
        self._count_if_late(frames.kind)
        self.yielding = self.sensing = False
        self.lone_rounds = self.rests = self.failed_searches = 0
        note(self, ADOPTED)
        if self.pacer:
            self.pacer.remember(track)
        if track.status < LOST and self.predict():
            self.score_members(track)
            self.take_role()
        else:
            self.watch()

    def take_role(self) -> None:
        """After `score_members`."""
        self.misses = 0
        self.seat = find(self.track.table, SEATS, self.track.members, self.config.node)
        role = MEMBER if self.seat != NOT_SEATED and not self.backoff_rounds else FOLLOWER
        if role != self.role:
            self.become(role)
        self._steps[ENTER](self)

    def watch(self, after_ms: int = 0) -> None:
        self.become(WATCHER)
        self.track.status = LOST
        self.plan(self.look_at(later(self.station.now, after_ms)), ENTER, KEEP_OFF)

    def become(self, role: int) -> None:
        self.role = role
        self._steps = self._tables[role]
        self.frames.wanted = self.station.follower_kinds if role == FOLLOWER else ALL_KINDS

    # What the roles share.

    def take_readings(self) -> None:
        track = self.track
        now = track.table[OWN + TAKEN_AT] = self.station.now
        move(self.held, 0, track.table, OWN + READINGS, KINDS)
        for _ in range(track.take_readings(now)):
            self.frames.count(IMPOSSIBLE_READINGS)
        note(self, SENSED)

    def follow_reading(self, kind: int, reading: int) -> bool:
        """Smooth a reading that has no track. True if it is far from where the mote began to
        rest: two and a half sigmas of one reading are nearly five of such a difference."""
        change = reading - self.level
        self.level += (wrap(change) if kind == BEARING else change) >> 2
        self.saw_target_at = self.station.now
        return abs(self.level - self.rested_level) > 5 * self.track.table[OWN + SIGMAS + kind] >> 1

    def predict(self) -> bool:
        if not self.track.predict():
            self.frames.count(UNSOUND_STATES)
            return False
        note(self, PREDICTED)
        return True

    def send(self, kind: int, length: int, distance: int) -> None:
        """The first `length` of `frames.words`, with a little to spare on `distance`."""
        length = self.complete_message(kind, length)
        if kind < HELLO:
            phase_ms = since(self.station.now, self.track.at)
            if phase_ms > self.config.announce_at:
                self._count_if_late(kind)
            if kind != BID:
                self.frames.words[messages.PHASE_MS] = phase_ms if phase_ms > 0 else 0
        self.frames.compose(kind, self.track.id, self.track.round, length)
        distance += (distance >> 5) + 1
        if distance > self.config.radio_range:
            distance = self.config.radio_range
        self.station.send_range = distance

    def phase_ms(self) -> int:
        """How far into its round this mote is."""
        return since(self.station.now, self.track.at) - self.window * self.config.window_ms

    def awaited_at(self) -> int:
        return self.drift.awaited_at(self.track.at)

    def is_searching(self) -> bool:
        return self.role == WATCHER and self.radio_plan == KEEP_ON

    def _count_if_late(self, kind: int) -> None:
        config = self.config
        ends_at = config.announce_at if kind == SHARE else config.end_at + config.search_ms
        if kind == ANNOUNCE or kind == BID:
            ends_at = config.commit_at if kind == BID else config.bids_at
        if self.phase_ms() > ends_at:
            self.frames.count(LATE)

    # The hooks, as they are with one target. multi_participant.py has them for several. Those that
    # do nothing here share a function, since each would take heap.

    before_round = _no  # a member has opened a round, and is about to sense
    before_sharing = _no  # its round's window has come
    after_review = _no  # a leader has reviewed a track that goes on, and is about to predict
    after_roster = _no  # a roster has been read into `track`
    after_announcement = _no  # a follower has heard that the round takes bids
    after_founding = _no  # a watcher has a new track, and is about to lead it
    holds_readings = _no  # true if a follower or watcher needs no scan, and `held` is ready
    is_duplicate = _no  # whether a restart has put the track on another track's target
    knows_every_track = _no  # whether a searcher need not listen for one first
    may_bid = _yes
    is_worth_a_bid = _yes  # of a follower that beats a member, or an empty seat
    look_at = _then  # when a watcher that would look at a time does
    call_at = _then  # when a searcher that would call at a time does

    def after_fusing(self) -> None:
        """The table still holds each reading's verdict."""
        if self.confirmation:
            self.confirmation.judge(self.track)

    def complete_message(self, kind: int, length: int) -> int:
        """It may add to a message that is about to go. Returns the count of its words."""
        return length

    def senses_ahead(self, listen_at: int) -> bool:
        """Whether a follower senses at the snapshot, in case the round asks for its readings."""
        return False

    def until_bids_ms(self, rounds: int) -> int:
        """From this snapshot, if bids can wait for that many rounds."""
        track = self.track
        span_ms = track.step_ms + (rounds - 1) * self.config.period_ms
        if span_ms >= track.sync_in_ms:
            return track.sync_in_ms
        return track.step_ms if self.pacer else span_ms  # only sync rounds can be foreseen
