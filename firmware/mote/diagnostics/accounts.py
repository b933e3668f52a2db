"""A mote's running totals, for a board's status and the emulator's energy model."""

from ..core.counters import COUNTERS
from ..core.layout import CHARGE, OWN
from ..core.ledger import STATES, close

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..protocol.node import Mote


def accounts_of(mote: "Mote") -> dict[str, object]:
    ledger = mote.ledger
    close(ledger, mote.now)
    duty = mote.duty
    if duty:
        duty.count(mote.now)
    return {
        "sensor_ms": duty.on_s * 1000 + duty.on_ms if duty else 0,
        "state_ms": [ledger[2 * s] * 1000 + ledger[2 * s + 1] for s in range(STATES)],
        "readings": mote.readings_taken,
        "counts": {name: mote.frames.link[index] for index, name in enumerate(COUNTERS)},
        "role": mote.role,
        "charge": (getattr(mote, "slots", None) or [mote])[0].track.table[OWN + CHARGE],
    }
