"""Which boards a change must reach, and whether the others can be left alone."""

from typing import Any

from ..provision.mote_settings import BEACON_NUMBER
from ..scenario import Scenario
from .parcels import Parcel, parcels_of
from .roll import Roll

_PER_BOARD = ("node", "card", "calibration", "share_slot", "sensor_lead_ms", "scan_ms")


def recipients(
    old: Scenario, new: Scenario, roll: Roll, owed: set[int], is_for_all: bool
) -> tuple[set[int], bool]:
    """Their numbers, and whether that is only some of the motes. `owed` missed the last change."""
    before, after = (parcels_of(own, must_fit=False) for own in (old, new))
    expected = set(filter(roll.is_expected, after))
    motes = {number for number in expected if roll.boards[number].node is not None}
    needed = {number for number in motes if before.get(number) != after[number]}
    for number in expected - motes:  # a beacon's file has every common setting, but it reads few
        given = roll.register.beacons.get(BEACON_NUMBER - number, after[number].digest)
        if given != after[number].digest or _reads(before.get(number)) != _reads(after[number]):
            needed.add(number)
    lacking = needed | owed & expected
    reports = [report for number in expected if (report := roll.report_of(number))]
    astray = {own.sender for own in reports if not after[own.sender].is_run_by(own)}
    is_partial = (
        _common(next(iter(before.values()))) == _common(next(iter(after.values())))
        and bool(needed & motes and reports)
        and not is_for_all
        and astray <= lacking
        and all(own.identity for own in reports)  # older firmware cannot vouch for a version
    )
    return lacking | astray | (set() if is_partial else motes), is_partial


def _common(parcel: Parcel) -> Any:
    """What motes must agree on, to work together."""
    file = parcel.file
    return file["options"], {k: own for k, own in file["settings"].items() if k not in _PER_BOARD}


def _reads(parcel: Parcel | None) -> Any:
    return parcel and (parcel.digest, parcel.file.get("trial_ms"), parcel.file.get("alert_ms"))
