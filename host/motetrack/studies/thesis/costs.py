"""What a snapshot and a recovery cost, by the thesis's models (sections 3.4, 7.2 and 7.3.1)."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Floats
from ...reference.recovery import Recovery
from ...scenario.settings import Energy

# Table 1, with messages of 288 bits.
_DIFS_S, _SIFS_S, _SLOT_S, _MESSAGE_S, _ACK_S = 128e-6, 28e-6, 50e-6, 288e-6, 240e-6
FRAMING_BITS = 128 + 272 + 240  # the PHY's and the MAC's headers, and an acknowledgement
_WINDOW_SLOTS = 255
_COMPUTING_S = 0.04  # to update and to predict
_RECOVERY_TIMER_S = 0.05
_RECOVERY_COMPUTING = 1 / 4  # of a snapshot's


def receptions_s(backoffs: Sequence[float]) -> list[float]:
    """When each message is in, of those that contend at time 0 with these back-offs in slots."""
    times, free_s, counted = [], 0.0, 0.0
    for slots in sorted(backoffs):
        times.append(free_s + _DIFS_S + (slots - counted) * _SLOT_S + _MESSAGE_S)
        free_s, counted = times[-1] + _SIFS_S + _ACK_S, slots
    return times


def _contention_s(senders: int) -> float:
    """At the back-offs to be expected, and with no collision."""
    return max(
        receptions_s([_WINDOW_SLOTS * (n + 1) / (senders + 1) for n in range(senders)]), default=0.0
    )


def overhead_s(size: int) -> float:
    """The helpers' TRan messages, the computing, and the GTrig that wakes the next group."""
    return _contention_s(size - 1) + _COMPUTING_S + _contention_s(1)


def recovery_s(recovery: Recovery) -> float:
    """A timer and a TRec for each level, and one TLos."""
    return recovery.levels * _RECOVERY_TIMER_S + (recovery.levels + 1) * _contention_s(1)


def snapshot_j(model: Energy, position: Floats, power_m: float | None = None) -> Floats:
    """For each choice of main node (row), what each member spends (column).

    `position` is the members', with any leading axes. Each message goes just as far as it must,
    or as far as `power_m`.
    """
    size = position.shape[-2]
    distance = np.linalg.norm(position[..., None, :] - position[..., None, :, :], axis=-1)
    sending = model.sending_j(distance if power_m is None else np.full_like(distance, power_m))
    main = sending.max(axis=-1, keepdims=True) + model.processing_j + (size - 1) * model.hearing_j()
    return np.asarray(np.where(np.eye(size), main, sending) + model.hearing_j() + model.sensing_j)


def recovery_j(model: Energy, recovery: Recovery, distance_m: Floats, radio_m: float) -> float:
    """`distance_m` is from each node that reports to the main node."""
    calls = (recovery.levels + 1) * model.sending_j(radio_m)
    woken = recovery.woken * (model.hearing_j() + model.sensing_j)
    reports = np.sum(model.sending_j(distance_m) + model.hearing_j())
    return float(calls + woken + reports + _RECOVERY_COMPUTING * model.processing_j)
