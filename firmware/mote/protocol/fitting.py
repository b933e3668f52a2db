"""The parts of a mote that only some sites ask for. Only those are loaded."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def fit(mote: "Any", first_founded_id: int = 2) -> None:
    config = mote.config
    if config.sink and not mote.forwarder:
        from .forwarding import Forwarder

        mote.forwarder = Forwarder(mote)
    if config.check_in_ms:
        from .check_in import CheckIn

        mote.forwarder = CheckIn(mote)
    if config.scan_ms:
        from ..sensing.scan_duty import ScanDuty

        mote.duty = ScanDuty(mote.now)
    elif config.sensor_lead_ms:
        from ..sensing.duty import Duty

        mote.duty = Duty(mote.now)
    if config.has_clutter:
        from ..sensing.clutter import Screen

        mote.screen = Screen(mote.now)
    if config.confirm_rounds:
        from ..sensing.confirmation import Confirmation

        mote.confirmation = Confirmation(first_founded_id)
