"""The station on a site with joint rounds (MS-AMTT, thesis section 4.6)."""

from micropython import const

from ..core.config import Config
from ..core.counters import BAD_FORM, HASHED
from ..core.joint_events import SCAN_TAKEN
from ..core.ticks import since
from ..core.tracing import note
from ..estimation.track import Track
from ..protocol import site_clock
from ..protocol.station import Station
from ..radio.codec import COMMIT, HEARD_TRACK, PARTIAL, SHARE
from ..radio.frames import Frames
from . import intake, joint_roster, joint_round, leading
from .holder import Holder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_LITTLE_GARBAGE = const(16)  # in frames hashed


class JointStation(Station):
    def __init__(self, config: Config, now: int, track: Track) -> None:
        Station.__init__(self, config, now)
        self.frames = Frames(config, joint_roster.buffer_words(config), self.now)
        self.holder = Holder(self, track, joint_round.STEPS)
        self.participants = (self.holder,)
        self.route = self._route
        self.scan: Sequence[int] = ()

    def on_frame(self, now: int, frame: bytearray, size: int, waited_ms: int = 0) -> None:
        own = self.holder
        pings = self.pings
        due = own.due
        Station.on_frame(self, now, frame, size, waited_ms)
        if self.pings != pings:
            joint_round.hear_ping(own)
        joint_round.follow_clock(own)
        if own.due != due and not self.send_size:
            self.advance(now)
            self._settle()

    def should_collect(self) -> bool:
        """Between rounds, since a round has many frames. In one, only if memory is running out."""
        counts = self.frames.counts
        own = self.holder
        is_between = own.step == joint_round.WAKE or own.step == joint_round.LOOK
        is_idle = is_between and since(own.due, self.now) >= self.config.collect_ms
        if counts[HASHED] < (_LITTLE_GARBAGE if is_idle else self.config.most_garbage):
            return False
        if self.frames.unsent or self.sensing:
            return False
        counts[HASHED] = 0
        return True

    def take_phase(self, frame: bytearray, at: int) -> None:
        site_clock.take_phase(self, frame, at)

    def share_out(self, scan: "Sequence[int]") -> None:
        own = self.holder
        self.scan = scan
        note(self, SCAN_TAKEN)
        own.sensing = False
        intake.take_scan(own, scan)
        own.run()

    def _route(self, length: int) -> bool:
        if length == PARTIAL:
            return False
        self.holder.has_company = True
        if self.frames.kind == SHARE:
            joint_round.hear_share(self.holder, length)
        elif self.frames.kind == COMMIT:
            leading.hear_roster(self.holder, length)
            joint_round.end_if_last(self.holder, self.frames.heard[HEARD_TRACK])
        else:
            self.frames.count(BAD_FORM)
        return False
