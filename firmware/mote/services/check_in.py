"""Health reports to the mote on a cable, and the way in for new settings.

Each mote wakes now and then to send its health, and listens briefly for a notice. The cabled mote
is always listening, and its notice says if the host has settings on offer. cable.py is
that end, and updater.py handles the settings.
"""

from micropython import const

from ..core.buffers import move, zeros
from ..core.counters import BAD_FORM, FORGED, LATE
from ..core.ledger import STARTING, STATE
from ..core.native import ptr32
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..core.ticks import later, since
from ..protocol.station import Service, Station
from ..radio.codec import CHECK_IN, NOTICE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


# A check-in. The board fills in the words from BOOTS on, and adds to the flags.
SERIAL = const(0)  # of the check-ins since it booted
ROLE = const(1)  # and above it, who the board is
BATTERY = const(2)
LATE_FRAMES = const(3)
BOOTS = const(4)
RESET_CAUSE = const(5)
SENSOR_ERRORS = const(6)
FLAGS = const(7)
FIRMWARE = const(8)
DIGEST = const(9)
RUNNING = const(10)  # this and the next three are versions of the settings
STAGED = const(11)
HIGHEST = const(12)  # that it has ever run
COMING = const(13)
RECEIVED_BYTES = const(14)  # of those that are coming
HEALTH_WORDS = const(15)

SAYS_WHO = const(4)  # in ROLE, as are the next two
HAS_OWN_KEY = const(8)
IDENTITY_SHIFT = const(4)

HAS_GAUGE = const(1)
SENSOR_FAULT = const(2)
ON_TRIAL = const(4)
RESTING = const(8)  # it senses something, and has failed to place it
FORGED_SHIFT = const(8)  # above the flags, so that the message keeps its length

# A notice, which begins as a piece does.
ADDRESSEE = const(0)
VERSION = const(1)  # on offer, or 0
ECHO = const(2)  # of BOOTS and SERIAL, so that an old notice is of no use
SWITCH_IN_MS = const(4)  # or UNDECIDED
CABLED_RUNNING = const(5)  # or a version for other motes that goes with it
NOTICE_WORDS = const(6)
UNDECIDED = const(-1)

OFFSET = const(2)
TOTAL_BYTES = const(3)
PAYLOAD = const(4)  # three bytes to a word
PIECE_WORDS = const(36)
SIGNATURE_BYTES = const(16)  # at the end of the settings

TRIES = const(3)
_FIRST_WITHIN_MS = const(4000)
_EAGER_MS = const(2500)
_STAY_MS = const(2500)


class CheckIn(Service):
    kinds = 1 << CHECK_IN | 1 << NOTICE

    def __init__(self, station: Station) -> None:
        Service.__init__(self, station)
        self.health = zeros(HEALTH_WORDS)
        self.describe_board: Callable[[ptr32], None] | None = None
        self.is_cabled = False
        self.is_eager = False  # a change is under way, so it checks in often
        self.offered = 0
        self.switch_at = UNDECIDED  # local time
        self.has_company = False  # it has heard, just now, from a mote that runs its settings
        self.rest(min(_FIRST_WITHIN_MS, station.config.check_in_ms))

    def fill_in(self) -> None:
        health = self.health
        health[SERIAL] = (health[SERIAL] + 1) & 0xFFFFFFF
        health[ROLE] = self.station.role()
        health[BATTERY] = self.station.charge()
        health[LATE_FRAMES] = min(self.station.frames.counts[LATE], 0xFFFFFFF)
        flags = min(self.station.frames.counts[FORGED], 0xFFFFF) << FORGED_SHIFT
        for participant in self.station.participants:
            flags |= RESTING if participant.rests else 0
        health[FLAGS] = flags
        if self.describe_board:
            self.describe_board(health)

    def hurry(self) -> None:
        """There is news for the host."""
        self.tries = 0
        self.plan(0, KEEP_ON)

    def step(self) -> None:
        station = self.station
        config = station.config
        if self.is_cabled or self.tries >= TRIES:
            self.rest(min(_EAGER_MS, config.check_in_ms) if self.is_eager else config.check_in_ms)
        elif 0 <= since(station.now, station.round_heard_at) < 2 * config.turn_ms:
            self.plan(2 * config.turn_ms, KEEP_ON)  # until the round is off the air
        elif station.ledger[STATE] <= STARTING and config.startup_ms:
            self.plan(1, KEEP_ON)  # the radio is late, and would use up the time for an answer
        else:
            self.tries += 1
            self.fill_in()
            move(self.health, 0, station.frames.words, 0, HEALTH_WORDS)
            station.broadcast(CHECK_IN, HEALTH_WORDS)
            self.plan(config.answer_ms, KEEP_ON)

    def hear(self, length: int) -> None:
        frames = self.station.frames
        if length < (HEALTH_WORDS if frames.kind == CHECK_IN else NOTICE_WORDS):
            frames.count(BAD_FORM)
        elif frames.kind == NOTICE:
            self.hear_notice(frames.words)

    def hear_notice(self, words: ptr32) -> bool:
        """False if it does not answer this mote's last check-in."""
        health = self.health
        is_fresh = 0 <= health[SERIAL] - words[ECHO + 1] < self.tries
        is_own = words[ADDRESSEE] == self.station.config.node and words[ECHO] == health[BOOTS]
        if not (is_fresh and is_own):
            return False
        self.has_company = self.has_company or words[CABLED_RUNNING] == health[RUNNING]
        self.offered = words[VERSION]
        self.switch_at = UNDECIDED
        if 0 <= words[SWITCH_IN_MS] < 1 << 24:
            self.switch_at = later(self.station.now, words[SWITCH_IN_MS])
        self.tries = TRIES
        self.plan(_STAY_MS if self.offered > max(health[HIGHEST], health[STAGED]) else 0, KEEP_ON)
        return True

    def rest(self, span_ms: int) -> None:
        """For about that long, so that motes which booted together drift apart."""
        self.tries = 0
        jitter_ms = self.station.random.below((span_ms >> 6) + 1) << 4
        self.plan(span_ms - (span_ms >> 3) + jitter_ms, READY_BY_THEN)
