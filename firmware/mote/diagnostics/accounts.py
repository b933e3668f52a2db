"""A mote's running totals, for a board's status and the emulator's energy model."""

from ..core.ledger import STATES, close
from ..protocol.station import Station

# In the order of counters.py. One string takes a third of the heap that a tuple of them would.
_COUNTERS = (
    "sent accepted malformed other_version forged stale repeated incomplete impossible_readings "
    "refused_readings unsound_states restarts undelivered ignored late"
)


def accounts_of(mote: Station) -> dict[str, object]:
    ledger = mote.ledger
    close(ledger, mote.now)
    return {
        "sensor_ms": mote.duty.on_ms() if mote.duty else 0,
        "state_ms": [ledger[2 * s] * 1000 + ledger[2 * s + 1] for s in range(STATES)],
        "readings": mote.readings_taken,
        "counts": dict(zip(_COUNTERS.split(), mote.frames.counts)),
        "role": mote.role(),
        "charge": mote.charge(),
    }
