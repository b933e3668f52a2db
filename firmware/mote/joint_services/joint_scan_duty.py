"""When a mote may scan for Bluetooth between joint rounds."""

from ..core.ticks import since
from ..joint.joint_round import WAKE
from ..protocol.participant import Participant
from ..services.scan_duty import ScanDuty
from .joint_duty import until_read_ms


class JointScanDuty(ScanDuty):
    def until_needed_ms(self, participant: Participant) -> int:
        if participant.step == WAKE:  # a follower wakes early, and its scan must be over by then
            return max(0, since(participant.due, self.station.now))
        return until_read_ms(participant)
