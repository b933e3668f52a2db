"""The sensor's duty in joint rounds, where a mote of any role knows when it will next read."""

from ..core.ticks import since
from ..joint.holder import Holder
from ..protocol.participant import Participant
from ..services.duty import Duty


def until_read_ms(own: Participant) -> int:
    assert isinstance(own, Holder)
    until_ms = 0 if own.sensing else since(own.read_at, own.station.now)
    return until_ms if until_ms >= 0 else until_ms % own.config.period_ms


class JointDuty(Duty):
    def until_needed_ms(self, participant: Participant) -> int:
        return until_read_ms(participant)
