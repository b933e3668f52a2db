"""The mote: a state machine that is handed time, frames and scans, and touches no hardware.

A driver (a board's main loop, the emulator or the serial bench) calls one of the three `on_`
methods with the local time in ms. It then does as these attributes say:

    radio_on     keep the radio powered, or switch it off
    send_size    if not 0, broadcast that much of `frames.frame` as far as `send_range`
    sensing      take readings now, and call `on_scan`
    wake_at      call `on_timer` at this time, unless another event comes first

With nothing to do, it collects garbage if `should_collect` says so. After each step, and
before the first, it stores `clock_lease` if `renew_lease` says so.

The station owns the clock, the radio and the ledger. It has a *participant* for each track that it
can follow, and *services* for all else. Each of those says when it is next due and what it needs of
the radio until then, and the station merges their plans. assembly.py makes one.
"""

from micropython import const

from ..core import ledger, work
from ..core.buffers import zeros
from ..core.config import Config
from ..core.counters import ACCEPTED, BAD_FORM, HASHED, STALE
from ..core.events import CHOSEN
from ..core.layout import BEARING, CHARGE, OWN, RANGE, RSSI
from ..core.ledger import settle, start_sending, want
from ..core.radio_plan import KEEP_OFF, KEEP_ON
from ..core.roles import WATCHER
from ..core.ticks import TICKS_MASK, later, since
from ..core.tracing import count, note
from ..radio import messages
from ..radio.codec import (
    ACK,
    CLOCK_HIGH,
    CLOCK_LOW,
    HELLO,
    NEXT_PART,
    NOTHING,
    PARTIAL,
    PING,
    RECEIPT,
    advance,
)
from ..radio.frames import Frames
from ..radio.messages import ROSTERS
from ..sensing.clutter import Screen
from .participant import Participant, Random

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Protocol

    class SensorDuty(Protocol):
        """The service that says when to run a built-in driver: duty.py."""

        due: int
        is_on: bool
        needed_at: int
        turn: int

        def run(self) -> None: ...
        def on_ms(self) -> int: ...


# In frames hashed, each of which leaves about 240 bytes. A board may have only 12 KB free.
_SOME_GARBAGE = const(32)
_MUCH_GARBAGE = const(48)
_LONGEST_LEASE = const(256)  # 4.7 hours, so five writes to the flash a day


class Service:
    """Its `step` runs at `due`, if no participant's does. Until then the radio is as it plans."""

    kinds = 0  # a bit for each kind of message that `hear` gets, whole, in the station's `frames`

    def __init__(self, station: "Station") -> None:
        self.station = station
        self.plan(0, KEEP_OFF)

    def plan(self, after_ms: int, radio_plan: int) -> None:
        self.due = later(self.station.now, after_ms)
        self.radio_plan = radio_plan

    def run(self) -> None:
        count(work.SERVED, 1, 0)
        self.step()

    if TYPE_CHECKING:  # each service has its own

        def step(self) -> None: ...
        def hear(self, length: int) -> None: ...


class Station:
    def __init__(self, config: Config, now: int) -> None:
        self.config = config
        self.now = self.round_heard_at = now = now & TICKS_MASK
        self.frames = Frames(config, messages.buffer_words(config), now)
        self.random = Random(config)
        self.ledger = zeros(ledger.LEDGER_WORDS)
        self.ledger[ledger.ENTERED_AT] = now
        self.ledger[ledger.STARTUP_MS] = config.startup_ms
        self.ledger[ledger.ALWAYS_ON] = 0 if config.longest_nap_ms else 1
        self.advance(now)

        self.participants: Sequence[Participant] = ()
        self.services: Sequence[Service] = ()
        self.duty: SensorDuty | None = None
        self.screen: Screen | None = None
        self.observer: Callable[[Station, int], None] | None = None
        # A hook: it hands on a message of a round or a search, and is False if all plans stand.
        # A beacon has no participant, so there its service gets them.
        self.route: Callable[[int], bool] = self._serve
        self.follower_kinds = ROSTERS | 1 << PING  # a follower does not even hash the others
        self.readings_taken = self._stale_frames = 0
        self.clock_lease = config.clock_lease
        self._lease_span = 1
        self.pings = 0  # changes whenever a beacon is heard
        self.pinged_by = 0  # that beacon's target, from 1

        self.radio_on = self.sensing = False
        self.send_range = 0
        self.wake_at = now

    def start(self, services: "Sequence[Service]") -> None:
        """Once it has its participants. An earlier service steps and hears before a later one."""
        self.services = services
        for service in services:
            self.follower_kinds |= service.kinds
            self.frames.wanted |= service.kinds  # it may be following already
        planners: list[Participant | Service] = list(self.participants)
        planners += services
        self._first = planners[0]
        self._others = tuple(planners[1:])
        self._settle()

    # What a driver calls.

    def on_timer(self, now: int) -> None:
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        frames = self.frames
        state = advance(frames.freshness, self.ledger, now, frames.radio, 0)
        if not (state == ledger.SENDING or self.sensing or frames.unsent):
            if self._others:
                self._take_turns()
            elif since(now, self._first.due) >= 0:
                self._first.run()
        self._settle()

    def on_frame(self, now: int, frame: bytearray, size: int, waited_ms: int = 0) -> None:
        """The frame's last byte came in `waited_ms` before `now`."""
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.freshness, self.ledger, now, self.frames.radio, size)
        now = later(now, -waited_ms)
        size = self.frames.hear(frame, size, now)
        if self.services and frame:
            self._listen_for_rounds(frame[0] & 0x0F, size)
        if size == NOTHING:
            if self.frames.counts[STALE] != self._stale_frames:
                self._tell_time(frame, now)
            return
        count(work.JOINED, size != PARTIAL, 0)
        if self.frames.kind > HELLO:
            self._serve(size)
        elif not self.route(size):  # most shares change no plan
            return
        self._settle()

    def on_scan(self, now: int, scan: "Sequence[int]") -> None:
        """Answer `sensing`, with threes of a bearing in microradians, a range in tenths of a
        millimetre and an RSSI in thousandths of a dBm. NO_READING stands for one that is missing.

        First comes a three for each labelled target, and then up to four that are nobody's.
        """
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.freshness, self.ledger, now, self.frames.radio, 0)
        if self.sensing:
            self.sensing = False
            self.readings_taken = (self.readings_taken + 1) & TICKS_MASK
            self.share_out(scan)
        self._settle()

    def should_collect(self) -> bool:
        """True once for each collection: where nothing is due, unless memory is running out."""
        frames = self.frames
        garbage = frames.counts[HASHED]
        if garbage < _SOME_GARBAGE or frames.unsent or frames.heard[NEXT_PART] or self.sensing:
            return False
        if not self.participants and self.radio_on and not self.send_size:
            return False  # a beacon's next ping is furthest off just after one
        is_busy = since(self.wake_at, self.now) < self.config.collect_ms
        for participant in self.participants:
            is_busy = is_busy or participant.radio_plan == KEEP_ON
        if is_busy and garbage < _MUCH_GARBAGE:
            return False
        frames.counts[HASHED] = 0
        return True

    def renew_lease(self) -> bool:
        """True if the driver must now store `clock_lease`, and give it to the mote at its next
        boot. The site clock stays below the lease, and starts again from it, so that no frame of
        an earlier boot is fresh. Its unit is 2^16 ms. Each is twice as long as the last."""
        clock = self.frames.freshness
        reached = clock[CLOCK_HIGH] << 8 | clock[CLOCK_LOW] >> 16
        is_idle = since(self.wake_at, self.now) > self.config.period_ms >> 2
        if reached + is_idle < self.clock_lease:
            return False
        self._lease_span = min(2 * self._lease_span, _LONGEST_LEASE)
        self.clock_lease = (reached + 1 + self._lease_span) & 0xFFFFFF
        return True

    def wake(self, now: int) -> None:
        """For a driver that changes a service's plan between steps."""
        self.advance(now)
        self.wake_at = self.now

    def set_charge(self, charge: int) -> None:
        """For a driver that has a battery gauge: 256 is the site's fullest."""
        for participant in self.participants:
            participant.track.table[OWN + CHARGE] = max(0, min(charge, 256))

    def charge(self) -> int:
        return self.participants[0].track.table[OWN + CHARGE] if self.participants else 256

    def role(self) -> int:
        """The busiest of its participants'."""
        role = WATCHER
        for participant in self.participants:
            role = max(role, participant.role)
        return role

    def advance(self, now: int) -> None:
        """Bring the site clock and the ledger up to `now`."""
        self.now = now = now & TICKS_MASK
        self.send_size = 0
        advance(self.frames.freshness, self.ledger, now, self.frames.radio, 0)

    # What services call.

    def broadcast(self, kind: int, length: int) -> None:
        """A service's message, at full power. With one target its header still names the track."""
        if self.participants and self.config.tracks == 1:
            track = self.participants[0].track
            self.frames.compose(kind, track.id, track.round, length)
        else:
            self.frames.compose(kind, 0, 0, length)
        self.send_range = self.config.radio_range

    # The hooks, as they are with one target. multi_station.py has them for several.

    def take_phase(self, frame: bytearray, at: int) -> None:
        """Of a stale frame, the first since it booted."""

    def share_out(self, scan: "Sequence[int]") -> None:
        """Give each participant that is sensing its readings, and run its step."""
        participant = self.participants[0]
        held = participant.held
        if self.screen:
            self.screen.choose(participant.track, participant.role, self.now, scan, held)
            note(participant, CHOSEN)
        else:
            held[BEARING] = scan[BEARING]
            held[RANGE] = scan[RANGE]
            held[RSSI] = scan[RSSI]
        if participant.sensing:  # unless a roster came first
            participant.sensing = False
            participant.run()

    # The machinery.

    def _tell_time(self, frame: bytearray, at: int) -> None:
        """A frame was stale. If that was no replay, this mote has restarted and its clock has
        leapt, and the sender follows as soon as it hears any frame. Only half are answered, since
        an answer may keep colliding with the next frame of a round."""
        frames = self.frames
        self._stale_frames = frames.counts[STALE]
        is_new = not frames.counts[ACCEPTED]
        if is_new:
            self.take_phase(frame, at)
        is_free = self.radio_on and not frames.unsent and (is_new or self.role() == WATCHER)
        if is_free and self.random.below(2):
            frames.words[0] = 0  # an answer to nobody
            frames.compose(ACK, 0, 0, 1)
            self.send_range = self.config.radio_range
            self._settle()

    def _take_turns(self) -> None:
        """Run the participants that are due, up to one that may send, or else a service. Those
        that sense share a scan, but a searcher has its turn alone."""
        has_run = False
        for participant in self.participants:
            if since(self.now, participant.due) >= 0:
                if has_run and participant.is_searching():
                    return
                participant.run()
                has_run = True
                if self.frames.unsent or participant.is_searching():
                    return
        if not has_run:
            self._run_service()

    def _run_service(self) -> None:
        for service in self.services:
            if since(self.now, service.due) >= 0:
                service.run()
                return

    def _listen_for_rounds(self, kind: int, length: int) -> None:
        """Services keep off the air during one. A frame that goes unread tells of it too."""
        if kind < HELLO and (length != NOTHING or not self.frames.wanted >> kind & 1):
            self.round_heard_at = self.now

    def _serve(self, length: int) -> bool:
        if length == PARTIAL:
            return True
        if self.frames.kind > RECEIPT:
            self.frames.count(BAD_FORM)
        elif self.frames.kind == PING:
            self.pings ^= 1
            self.pinged_by = self.frames.words[0]
            for each in self.participants:
                each.hear_ping()
        for service in self.services:
            if service.kinds >> self.frames.kind & 1:
                count(work.SERVED, 0, 1)
                service.hear(length)
        return True

    def _merge_others(self) -> None:
        count(work.MERGED, len(self._others), 0)
        for other in self._others:
            want(self.ledger, self.now, other.due, other.radio_plan)

    def _settle(self) -> None:
        """Merge the plans into the attributes that the driver acts on."""
        words = self.ledger
        frames = self.frames
        first = self._first
        if self._others:
            self._merge_others()
        state = settle(words, self.now, first.due, first.radio_plan, frames.unsent)
        if frames.unsent and state == ledger.LISTENING:
            self.send_size = frames.next_frame()
            start_sending(words, self.now, frames.air_ms, frames.unsent)
        self.radio_on = state != ledger.ASLEEP
        self.wake_at = words[ledger.WAKE_AT]
        if self.duty:  # it follows from the other plans, so it steps after each of theirs
            self.duty.run()
            if since(self.duty.due, self.wake_at) < 0:
                self.wake_at = self.duty.due
