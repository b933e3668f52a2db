"""The mote: a state machine that is handed time, frames and readings, and touches no hardware.

A driver (a board's main loop, the emulator or the serial bench) calls one of the three `on_`
methods with the local time in ms. It then does as these attributes say:

    radio_on     keep the radio powered, or switch it off
    send_size    if not 0, broadcast that much of `frames.frame` as far as `send_range`
    sensing      take readings now, and call `on_readings`
    wake_at      call `on_timer` at this time, unless another event comes first

With nothing to do, it collects garbage if `should_collect` says so.

The protocol itself is in three roles. A *watcher* knows of no track, a *follower* knows of one
and may bid to join it, and a *member* is in its active set.
"""

from micropython import const

from ..core import ledger
from ..core.buffers import zeros
from ..core.config import ANS, NO_ELECTION
from ..core.counters import BAD_FORM, IMPOSSIBLE_READINGS, LATE, RESTARTS, UNSOUND_STATES
from ..core.events import ADOPTED, HEARD, PREDICTED, SENSED, STARTED
from ..core.layout import (
    BEARING,
    CARD_WORDS,
    CHARGE,
    OWN,
    RANGE,
    READINGS,
    ROW,
    RSSI,
    SEATS,
    STATE_WORDS,
    TAKEN_AT,
)
from ..core.ledger import settle
from ..core.radio_plan import KEEP_OFF, KEEP_ON
from ..core.roles import FOLLOWER, MEMBER, WATCHER
from ..core.ticks import TICKS_MASK, later, since
from ..estimation.rows import find
from ..estimation.track import BIDDING, LOST, NOT_SEATED, TRACKING, Track
from ..radio import messages
from ..radio.codec import (
    AIR_MS,
    ANNOUNCE,
    BID,
    HASHED,
    HEARD_TRACK,
    HELLO,
    NEXT_PART,
    NOTHING,
    OFFER,
    PARTIAL,
    PING,
    SHARE,
    advance,
)
from ..radio.frames import ALL_KINDS, Frames
from ..radio.messages import ROSTERS, is_share, is_well_formed
from ..selection import replacement
from . import drift, follower, member, watcher

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, Self

    from ..core.config import Config
    from ..core.native import ptr32
    from ..selection.pacing import Pacer
    from ..sensing.clutter import Screen
    from ..sensing.confirmation import Confirmation
    from ..sensing.duty import Duty
    from .forwarding import Forwarder

_ROLES: "tuple[Callable[[Any, int], None], ...]" = (watcher.hear, follower.hear, member.hear)
_FOLLOWED = ROSTERS | 1 << PING
# In frames hashed, each of which leaves about 240 bytes. A board may have only 12 KB free.
_SOME_GARBAGE = const(32)
_MUCH_GARBAGE = const(48)


def _new_track(config: "Config", scratch: "ptr32", now: int) -> Track:
    has_options = config.model_words or config.area or config.checks_mirror or config.goal
    if has_options or config.selector >= ANS or config.swap_gain or config.spare_batteries:
        from .options import new_track

        return new_track(config, scratch, now)
    return Track(config, scratch, now, replacement.score_by_utility, replacement.resolve)


class Mote:
    overhears = False  # set it to take frames that the role has no use for
    duty: "Duty | None" = None  # says when to run a sensor that has a built-in driver
    screen: "Screen | None" = None
    confirmation: "Confirmation | None" = None

    def __init__(
        self,
        config: "Config",
        now: int,
        observer: "Callable[[Any, int], None] | None" = None,
        frames: Frames | None = None,
    ) -> None:
        now &= TICKS_MASK
        self.config = config
        self.observer = observer
        self.now = now
        self.frames = frames or Frames(config, messages.buffer_words(config), now)
        # A message is packed or read at once, so its words are free to be the kernels' scratch.
        self.track = _new_track(config, self.frames.words, now)
        self.ledger = zeros(ledger.LEDGER_WORDS)
        self.ledger[ledger.ENTERED_AT] = now
        self.ledger[ledger.STARTUP_MS] = config.startup_ms
        self.ledger[ledger.ALWAYS_ON] = 0 if config.longest_nap_ms else 1
        advance(self.frames.link, self.ledger, now, 0)
        self.readings_taken = 0
        self.pings = 0  # changes whenever a beacon is heard

        self.radio_on = False
        self.send_size = 0
        self.send_range = 0
        self.sensing = False
        self.wake_at = now

        self.role = WATCHER
        self.due = now
        self._step: Callable[[Any], None] = watcher.look
        self._radio_plan = KEEP_OFF
        self._random = (config.seed + config.node * 389) & 0xFFFFF

        self.seat = NOT_SEATED
        self.heard_seats = 0  # a bit for each member that has shared in this round
        self.all_seats = 0  # and for each that should
        self.progress = 0  # how far it has come with its own share, as in member.py
        self.refusals = 0  # rounds in a row in which the gate refused this mote alone
        self.backoff_rounds = 0
        self.yielding = False
        self.heard_at = now  # when a searcher last heard any track
        self.misses = 0
        self.roster_ms = 0  # how far into a round the soonest rosters have come
        self.lost_bids = 0
        # The snapshot that it waits for is `awaited_ms + gain_ms` after `track.at`. See drift.py.
        self.awaited_ms = self.gain_ms = self.synced_ms = self.gained_ms = 0
        self.searching_since = now
        self.saw_target_at = now

        # What a site does not use is not loaded.
        self.pacer: Pacer | None = None
        self.elect: Callable[[Track], None] | None = None
        self.forwarder: Forwarder | None = None
        if config.least_period_ms < config.period_ms:
            from ..selection import pacing

            self.pacer = pacing.Pacer()
        if config.election != NO_ELECTION:
            from ..selection import election

            self.elect = election.elect
        self._boot()

    def on_timer(self, now: int) -> None:
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        state = advance(self.frames.link, self.ledger, now, 0)
        if not (state == ledger.SENDING or self.sensing or self.frames.unsent):
            if since(now, self.due) >= 0:
                self._step(self)
            elif self.forwarder and since(now, self.forwarder.due) >= 0:
                self.forwarder.step(self)
        self._settle()

    def on_frame(self, now: int, frame: bytearray, size: int, waited_ms: int = 0) -> None:
        """The frame's last byte came in `waited_ms` before `now`."""
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.link, self.ledger, now, size)
        now = later(now, -waited_ms)
        size = self.frames.hear(frame, size, now)
        if size != NOTHING:
            self._hear(size)

    def on_readings(self, now: int, bearing_urad: int, range_100um: int, rssi_mdbm: int) -> None:
        """Answer `sensing`, with NO_READING for each kind that the sensor did not give."""
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.link, self.ledger, now, 0)
        if self.sensing:
            self.sensing = False
            self.readings_taken = (self.readings_taken + 1) & TICKS_MASK
            table = self.track.table
            table[OWN + READINGS + BEARING] = bearing_urad
            table[OWN + READINGS + RANGE] = range_100um
            table[OWN + READINGS + RSSI] = rssi_mdbm
            for _ in range(self.track.take_readings(self.now)):
                self.frames.count(IMPOSSIBLE_READINGS)
            table[OWN + TAKEN_AT] = self.now
            self.note(SENSED)
            self._step(self)
        self._settle()

    def on_scan(self, now: int, readings: "list[int]") -> None:
        """As `on_readings`, with such a three for each of up to four detections."""
        if self.screen and self.sensing:
            self.now = now & TICKS_MASK
            self.screen.choose(self, readings)
        self.on_readings(now, readings[0], readings[1], readings[2])

    def should_collect(self) -> bool:
        """True once for each collection: where nothing is due, unless memory is running out."""
        link = self.frames.link
        if link[HASHED] < _SOME_GARBAGE or self.frames.unsent or link[NEXT_PART] or self.sensing:
            return False
        is_idle = self._radio_plan != KEEP_ON
        is_idle = is_idle and since(self.wake_at, self.now) >= self.config.collect_ms
        if link[HASHED] < _MUCH_GARBAGE and not is_idle:
            return False
        link[HASHED] = 0
        return True

    def set_charge(self, charge: int) -> None:
        """For a driver that has a battery gauge: 256 is the site's fullest."""
        self.track.table[OWN + CHARGE] = max(0, min(charge, 256))

    # What the roles call.

    def plan(self, due: int, step: "Callable[[Self], None]", radio_plan: int) -> None:
        self.due = due
        self._step = step
        self._radio_plan = radio_plan
        self.sensing = False

    def plan_in_round(
        self, phase_ms: int, step: "Callable[[Self], None]", radio_plan: int = KEEP_ON
    ) -> None:
        self.due = later(self.track.at, phase_ms)
        self._step = step
        self._radio_plan = radio_plan
        self.sensing = False

    def then(self, step: "Callable[[Self], None]", after_ms: int = 0) -> None:
        """After long work, speak in a step of its own: that knows the time, and what was said."""
        self.due = later(self.now, after_ms)
        self._step = step
        self._radio_plan = KEEP_ON
        self.sensing = False

    def sense(self, then: "Callable[[Self], None]") -> None:
        self._step = then
        self.sensing = True

    def send(self, kind: int, count: int, distance: int) -> None:
        """Broadcast the first `count` of `frames.words`, with a little to spare on `distance`."""
        if kind < HELLO:
            phase_ms = since(self.now, self.track.at)
            if phase_ms > self.config.announce_at:
                self._check_slot(kind)
            if kind != BID:
                self.frames.words[messages.PHASE_MS] = phase_ms if phase_ms > 0 else 0
        self.frames.compose(kind, self.track.id, self.track.round, count)
        self.send_range = self.config.radio_range
        if distance + (distance >> 5) < self.send_range:
            self.send_range = distance + (distance >> 5) + 1

    def random_below(self, sides: int) -> int:
        """A pseudo-random number below `sides`, which is below 2^20."""
        self._random = (self._random * 1005 + 2 * self.config.node + 1) & 0xFFFFF
        return (self._random >> 10) * sides >> 10

    def note(self, event: int) -> None:
        if self.observer:
            self.observer(self, event)

    def note_restart(self) -> None:
        self.frames.count(RESTARTS)
        self.note(STARTED)

    def predict(self) -> bool:
        if not self.track.predict():
            self.frames.count(UNSOUND_STATES)
            return False
        self.note(PREDICTED)
        return True

    def adopt(self, count: int) -> None:
        """Take the roster just heard as the truth, and go on in the role that it gives."""
        track = self.track
        expected_at = self.awaited_at()
        is_known = self.role != WATCHER and self.frames.link[HEARD_TRACK] == track.id
        announced_at = track.at
        is_second = track.stage == BIDDING and self.frames.words[messages.ROUND] == track.round
        messages.read_roster(self.frames, count, track)
        if is_known and is_second:  # a commit may have waited behind bids, so its time says less
            track.at = expected_at = announced_at
            self.awaited_ms = self.gain_ms = 0
        # A frame can only be held up, so one that is a little late says nothing against the clock.
        lag_ms = since(track.at, expected_at)
        if not 0 <= lag_ms <= self.config.lag_ms:
            lag_ms = (lag_ms + track.step_ms) % self.config.period_ms
        if lag_ms > self.config.lag_ms:
            lag_ms = self.config.lag_ms >> 1  # as is usual
        track.at = later(track.at, -lag_ms)
        if is_known:
            drift.learn(self, since(track.at, expected_at))
        else:
            self.awaited_ms = self.gain_ms = self.synced_ms = self.gained_ms = 0
        phase_ms = self.frames.words[messages.PHASE_MS] - self._window_at()
        self.roster_ms = min(phase_ms, self.roster_ms + 2) if self.roster_ms > 0 else phase_ms
        self._check_slot(self.frames.kind)
        self.yielding = False
        self.note(ADOPTED)
        if self.pacer:
            self.pacer.remember(self.track)
        if self.track.status < LOST and self.predict():
            replacement.score_members(track)
            self.take_role()
        else:
            self.watch()

    def phase_ms(self) -> int:
        """How far into its round this mote is."""
        return since(self.now, self.track.at) - self._window_at()

    def awaited_at(self) -> int:
        return later(self.track.at, self.awaited_ms + self.gain_ms)

    def until_bids_ms(self, rounds: int) -> int:
        """From this snapshot, if bids can wait for that many rounds."""
        track = self.track
        span_ms = track.step_ms + (rounds - 1) * self.config.period_ms
        if span_ms >= track.beacon_in_ms:
            return track.beacon_in_ms
        return track.step_ms if self.pacer else span_ms  # only beacon rounds can be foreseen

    def take_role(self) -> None:
        """After `replacement.score_members`."""
        self.misses = 0
        self.seat = find(self.track.table, SEATS, self.track.members, self.config.node)
        self.frames.wanted = ALL_KINDS
        if self.seat != NOT_SEATED and not self.backoff_rounds:
            self.role = MEMBER
            self.lost_bids = 0
            member.resume(self)
        else:
            self._follow()
            follower.resume(self)

    def lead(self) -> None:
        """Go on as the only member of a track just founded."""
        self.role = MEMBER
        self.seat = self.backoff_rounds = self.awaited_ms = self.gain_ms = 0
        self.synced_ms = self.gained_ms = 0
        self.yielding = False
        member.open_track(self)

    def watch(self, after_ms: int = 0) -> None:
        self.role = WATCHER
        self.frames.wanted = ALL_KINDS
        self.track.status = LOST
        self.plan(later(self.now, after_ms), watcher.look, KEEP_OFF)

    # The machinery.

    def _boot(self) -> None:
        config = self.config
        has_extras = config.sensor_lead_ms or config.has_clutter or config.confirm_rounds
        if has_extras or config.sink or config.check_in_ms:
            from .fitting import fit

            fit(self)
        self._begin()
        self.config = self.track.config = self.config.shed()
        self._settle()

    def _begin(self) -> None:
        config = self.config
        track = self.track
        if config.start:
            for slot in range(STATE_WORDS):
                track.estimate[slot] = config.start[slot]
            for index, word in enumerate(config.first_set):
                track.table[SEATS + index // CARD_WORDS * ROW + index % CARD_WORDS] = word
            track.members = len(config.first_set) // CARD_WORDS
            if config.model_words:
                track.begin()
            track.id = 1
            track.status = TRACKING
            self.note(STARTED)
            if self.predict():
                track.radius = member.assess_members(self)
                self.take_role()
        elif config.expects_track:
            self._follow()
            follower.await_round(self, config.period_ms)
        else:
            self.watch(self.random_below(config.watch_ms))

    def _follow(self) -> None:
        self.role = FOLLOWER
        if not (self.overhears or self.forwarder):
            self.frames.wanted = _FOLLOWED

    def _check_slot(self, kind: int) -> None:
        """Count a frame of `kind` as late if its part of the round is over."""
        config = self.config
        ends_at = config.announce_at if kind == SHARE else config.end_at + config.search_ms
        if kind == ANNOUNCE or kind == BID:
            ends_at = config.commit_at if kind == BID else config.bids_at
        if self.phase_ms() > ends_at:
            self.frames.count(LATE)

    def _window_at(self) -> int:
        """From the snapshot to the start of this track's round."""
        return 0

    def _hear(self, count: int) -> None:
        """A whole message of `count` words, or a PARTIAL one."""
        frames = self.frames
        kind = frames.kind
        if self.forwarder and kind < HELLO:
            self.forwarder.keep_clear(self)
        if (
            kind == SHARE
            and self.role == MEMBER
            and is_share(frames.words, count, self.config.period_ms)
        ):
            self.note(HEARD)
            if not member.hear_share(self):  # the commonest frame, and it seldom changes a plan
                return
        elif count == PARTIAL:
            if self.role == MEMBER:
                member.hold_turn(self)
            elif self.role == WATCHER:
                watcher.hold_back(self)
        elif kind == PING:
            self.pings ^= 1
        elif self.forwarder and kind >= OFFER:
            self.forwarder.hear(self, count)
        elif not is_well_formed(frames, count, self.config):
            frames.count(BAD_FORM)
        elif 1 << kind & ROSTERS and not self.track.is_sound(
            frames.words, messages.ESTIMATE, count
        ):
            frames.count(UNSOUND_STATES)
        else:
            self.note(HEARD)
            _ROLES[self.role](self, count)
        self._settle()

    def advance(self, now: int) -> None:
        """Bring the clocks and the ledger up to `now`."""
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.link, self.ledger, now, 0)

    def _settle(self) -> None:
        """Work out the attributes that the driver acts on."""
        words = self.ledger
        frames = self.frames
        if self.forwarder:
            ledger.want(words, self.now, self.forwarder.due, self.forwarder.radio_plan)
        state = settle(words, self.now, self.due, self._radio_plan, frames.unsent)
        if frames.unsent and state == ledger.LISTENING:
            self.send_size = frames.next_frame()
            ledger.start_sending(words, self.now, frames.link[AIR_MS], frames.unsent)
        self.radio_on = state != ledger.ASLEEP
        self.wake_at = words[ledger.WAKE_AT]
        if self.duty:
            self.duty.update(self)
