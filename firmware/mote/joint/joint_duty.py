"""The sensor's duty in joint rounds, where a mote of any role knows when it will next read."""

from ..core.ticks import since
from ..protocol.participant import Participant
from ..services.duty import Duty
from ..services.scan_duty import ScanDuty
from .holder import Holder


def _until_read_ms(own: Participant) -> int:
    assert isinstance(own, Holder)
    until_ms = since(own.read_at, own.station.now)
    if own.sensing:
        return 0
    return until_ms if until_ms >= 0 else until_ms % own.config.period_ms


class JointDuty(Duty):
    def until_needed_ms(self, participant: Participant) -> int:
        return _until_read_ms(participant)


class JointScanDuty(ScanDuty):
    def until_needed_ms(self, participant: Participant) -> int:
        return _until_read_ms(participant)
