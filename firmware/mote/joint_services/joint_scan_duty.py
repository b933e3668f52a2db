"""When a mote may scan for Bluetooth between joint rounds."""

from ..protocol.participant import Participant
from ..services.scan_duty import ScanDuty
from .joint_duty import until_read_ms


class JointScanDuty(ScanDuty):
    def until_needed_ms(self, participant: Participant) -> int:
        return until_read_ms(participant)
