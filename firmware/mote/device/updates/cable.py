"""What only the mote on the host's cable does: answer check-ins, and send pieces of settings.

The console loads this when the host first asks for it.
"""

from array import array

from ...core.buffers import move, zeros
from ...core.events import DELIVERED
from ...core.native import ptr32
from ...core.radio_plan import KEEP_OFF, KEEP_ON
from ...core.ticks import FAR_MS, later, since
from ...core.tracing import note
from ...protocol.station import Service
from ...radio.codec import CHECK_IN, HEARD_SENDER, NOTICE, PIECE
from ...services.check_in import (
    ADDRESSEE,
    BOOTS,
    CABLED_RUNNING,
    ECHO,
    HEALTH_WORDS,
    NOTICE_WORDS,
    PIECE_WORDS,
    RUNNING,
    SERIAL,
    SWITCH_IN_MS,
    UNDECIDED,
    VERSION,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .relay import Relay
    from .updater import Updater


class Cable(Service):
    kinds = 1 << CHECK_IN

    def __init__(self, updater: "Updater") -> None:
        station = updater.station
        Service.__init__(self, station)
        self._updater = updater
        self._owed = zeros(3)  # a notice's addressee and echo
        self._piece: ptr32 | None = None
        self._vouched = 0
        self._relay: Relay | None = getattr(updater.check_ins, "relay", None)
        if self._relay:
            self._relay.cable = self
            self._relay.learn_way(0, 0)
        updater.check_ins.is_cabled = True
        station.start([self] + list(station.services))  # its answers cannot wait

    def offer(
        self, version: int, switch_in_ms: int, vouched: int = 0, alerts: int = 0
    ) -> list[int]:
        """Answer check-ins with this. Returns this mote's own health.

        A `vouched` version is for only some motes, which keep it if they still hear this one.
        """
        check_ins = self._updater.check_ins
        self._vouched = vouched
        if vouched:
            check_ins.has_company = True
        if alerts and self._relay:
            self._relay.raise_alert()
        check_ins.offered = version
        check_ins.switch_at = UNDECIDED
        if switch_in_ms >= 0:
            check_ins.switch_at = later(self.station.now, switch_in_ms)
        self._updater.plan(0, KEEP_OFF)
        check_ins.fill_in()
        return list(check_ins.health)

    def hand_on(self, piece: list[int]) -> list[int]:
        """A piece for this mote, or one to send."""
        words = array("i", [piece[at] for at in range(PIECE_WORDS)])
        if words[ADDRESSEE] == self.station.config.node:
            self._updater.take(words)
            self._updater.plan(0, KEEP_OFF)
        else:
            self._piece = words
            self.plan(0, KEEP_ON)
        return []

    def hear(self, length: int) -> None:
        if length < HEALTH_WORDS:
            return
        frames = self.station.frames
        words = frames.words
        check_ins = self._updater.check_ins
        if words[RUNNING] == check_ins.health[RUNNING]:
            check_ins.has_company = True
        self._owed[0] = frames.heard[HEARD_SENDER]
        self._owed[1] = words[BOOTS]
        self._owed[2] = words[SERIAL]
        self.plan(0, KEEP_ON)
        note(self.station, DELIVERED)

    def step(self) -> None:
        if self._owed[0]:
            self._send_notice()
        elif self._piece:
            move(self._piece, 0, self.station.frames.words, 0, PIECE_WORDS)
            self.station.broadcast(PIECE, PIECE_WORDS)
            self._piece = None
        self.plan(0 if self._piece else FAR_MS, KEEP_OFF)

    def _send_notice(self) -> None:
        check_ins = self._updater.check_ins
        words = self.station.frames.words
        words[ADDRESSEE] = self._owed[0]
        words[VERSION] = check_ins.offered
        move(self._owed, 1, words, ECHO, 2)
        words[SWITCH_IN_MS] = UNDECIDED
        if check_ins.switch_at != UNDECIDED:
            words[SWITCH_IN_MS] = max(0, since(check_ins.switch_at, self.station.now))
        words[CABLED_RUNNING] = self._vouched or check_ins.health[RUNNING]
        self._owed[0] = 0
        self.station.broadcast(NOTICE, NOTICE_WORDS)
