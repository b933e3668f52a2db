"""The float IMM in the shadow of the motes' own, pass by pass and with their verdicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motetrack_hil import firmware, records

from ..common.arrays import Bools, Floats
from ..provision.units import Units
from ..reference.dekf import Gaussian
from ..reference.imm import Imm, Models, curvature, is_determined, remembered
from ..reference.sensors import RSSI, Sensors
from ..scenario.settings import KINDS
from . import states
from .comparison import Comparison, Mismatch

_AGE_STEPS = 64  # in a period
_INNOVATION_STEPS = 16  # in a sigma
_MOST_PASSES = 4


class Pass(NamedTuple):
    """Each is over 1 if the lines that it made do not hold."""

    curved: float  # where the estimate has moved to
    wide: float  # even over the spread of the point at which they were made
    is_determined: bool
    has_refused: bool


class Fusion(NamedTuple):
    models: Models
    estimate: Gaussian
    innovations: Floats  # the agile model's in the last pass, in sigmas
    passes: list[Pass]


def verdict_bits(verdicts: Sequence[int]) -> tuple[Bools, Bools]:
    """For each node and kind: whether it was fused, and whether it was refused."""
    bits = np.array(verdicts, dtype=np.int64)[:, None] >> np.arange(2 * len(KINDS)) & 1 == 1
    return bits[:, : len(KINDS)], bits[:, len(KINDS) :]


def ages_in(details: Sequence[int], period: float) -> Floats:
    slots = firmware.module("slots")
    shifts = slots.AGE_SHIFT + slots.AGE_BITS * np.arange(len(KINDS))
    return (np.array(details, dtype=np.int64)[:, None] >> shifts) % _AGE_STEPS * period / _AGE_STEPS


def models_in(words: Sequence[int], imm: Imm, units: Units) -> Models:
    """As a roster carries them."""
    offsets = [2.0**-24 if offset.kind == RSSI else units.length_m for offset in imm.offsets]
    scale = np.array([*units.state_units, *offsets])
    both, count = [], len(scale)
    for model in np.reshape(words[4:], (2, -1)):
        mean, root = model[:count] * scale, np.zeros((count, count))
        mean[:2] += units.origin
        root[np.tril_indices(count)] = model[count:]
        root *= scale[:, None]
        both.append(Gaussian(mean, root @ root.T))
    return Models(both[0], both[1], words[0] / 2**28, words[1] / 2**16, words[2] / 2**16, words[3])


def fuse(
    imm: Imm,
    prior: Models,
    point: Gaussian,
    sensors: Sensors,
    readings: Floats,
    record: records.Fused,
    period: float,
) -> Fusion:
    ages, passes = ages_in(record.details, period), []
    for verdicts in (*record.earlier_verdicts, record.verdicts):
        lines = imm.linearise(point, sensors, readings, ages)
        models, innovations = imm.update(prior, lines, verdict_bits(verdicts)[0])
        before, point = point, imm.estimate(models)
        bends = curvature(before, point, sensors, readings, ages)
        passes.append(Pass(*bends, is_determined(readings), bool(verdict_bits(verdicts)[1].any())))
    if not record.onto:
        for row, fused in enumerate(verdict_bits(record.verdicts)[0]):
            last = _innovation_in(record.details[row])
            if fused.any() and last is not None:
                models = models.averaging(innovations[row, fused.argmax()], last)
    return Fusion(models, point, innovations, passes)


def check_passes(
    passes: Sequence[Pass], iterated: records.Iterated | None, comparison: Comparison
) -> None:
    """It linearises again while its lines do not hold. Only lock step says if it fell back."""
    tie = 1 + 4 * comparison.tolerance
    first, last, wrong = passes[0], passes[-1], ""
    is_wide = first.wide > 1 / tie and first.is_determined
    comparison.note("iteration", 0)
    if iterated.fell_back if iterated else is_wide and len(passes) == 1:
        wrong = "" if is_wide else "it went back to its first pass, which was not wide"
    elif any(each.curved < 1 / tie or not first.is_determined for each in passes[:-1]):
        wrong = "it linearised again, although its lines held"
    elif last.curved > tie and first.is_determined and len(passes) < _MOST_PASSES:
        wrong = (
            f"it stopped after pass {len(passes)}, which bends by {last.curved:.2g} of the noise"
        )
    elif len(passes) > _MOST_PASSES:
        wrong = f"it made {len(passes)} passes"
    elif len(passes) > 1 and first.wide > tie and (last.curved > tie or last.has_refused):
        wrong = "it may have settled on a mirror image, and did not go back to its first pass"
    if wrong:
        raise Mismatch("iteration", wrong, "imm_track._iterate", "lines.assess")


def check_models(
    own: Models, right: Models, weight: float, units: Units, comparison: Comparison
) -> None:
    """After one step from the firmware's own. The estimate hides a model that is unlikely."""
    for name in ("agile", "steady"):
        both = (getattr(models, name) for models in (own, right))
        motions = [Gaussian(state.mean[:4], state.covariance[:4, :4]) for state in both]
        try:
            states.check_update(comparison, units, motions[0], motions[1], weight)
        except Mismatch as mismatch:
            quantity = f"{name} model's {mismatch.quantity}"
            raise Mismatch(quantity, mismatch.detail, "lines.update", "mixing.blend") from None
    for name, function in (
        ("agile_share", "mixing.weigh"),
        ("mean_square", "lines.average_innovations"),
        ("lag_product", "lines.average_innovations"),
        ("averaged", "lines.average_innovations"),
    ):
        value, wanted = getattr(own, name), getattr(right, name)
        comparison.log("models", [name], [value], [wanted])
        if abs(value - wanted) > weight * comparison.tolerance / 10:
            detail = f"the firmware has {value:.4g}, the reference {wanted:.4g}"
            raise Mismatch(name.replace("_", " "), detail, function)


def check_own_details(
    record: records.Fused, row: int, innovations: Floats, ages: Floats | None, period: float
) -> None:
    """What a mote tells the others of its own reading, since the shadow takes that from them."""
    fused = verdict_bits(record.verdicts)[0][row]
    if not fused.any():
        return
    told, right = _innovation_in(record.own_details), remembered(innovations[row, fused.argmax()])
    if told is None or abs(told - right) > 2 / _INNOVATION_STEPS:
        raise Mismatch("innovation", f"it will pass on {told} sigmas, not {right:.2f}")
    if ages is not None:
        told_ages = ages_in(record.details, period)[row]
        if np.abs(told_ages - ages)[fused].max() > period / _AGE_STEPS + 0.001:
            raise Mismatch("age", f"it says {told_ages.round(3)} s, not {ages.round(3)}")


def _innovation_in(details: int) -> float | None:
    code = details >> firmware.module("slots").INNOVATION_SHIFT & 127
    return (code - 64) / _INNOVATION_STEPS if code else None
