"""One change of settings on its way to the boards. updates/updater.py is the other end.

All of it is stored, so that it goes on after a restart. Its times are dates, in seconds.
"""

import time
from typing import Any

from pydantic import BaseModel

from motetrack_hil import firmware
from motetrack_hil.records import CheckedIn

from .changes import Change
from .parcels import Parcel
from .roll import Board

_VERSION_EPOCH_S = 1_735_689_600  # 2025: a version is a time, so no count has to be kept
_MOST_LEAD_S = 10 * 365 * 86_400  # so that a forged check-in cannot use the versions up


def next_version(reports: list[CheckedIn], last: int) -> int:
    now = int(time.time()) - _VERSION_EPOCH_S
    seen = (version for report in reports for version in (report.highest, report.staged))
    most = max(now, last, 0) + _MOST_LEAD_S
    return max(now, last + 1, *(version + 1 for version in seen if version < most))


class Rollout(BaseModel):
    change: Change
    edits: list[dict[str, Any]]
    version: int
    parcels: dict[int, Parcel]
    needed: set[int]  # the boards that are to get theirs
    # If so, the others can work with them as they are, and the cabled mote need not restart.
    is_partial: bool
    is_for_all: bool = False  # it brings a change of the list too
    earlier: "Rollout | None" = None  # one that was kept, and that some boards still lack
    confirmed: set[int] = set()
    switch_at: float | None = None
    is_kept: bool = False  # in the site's files
    attempt: int = 1

    @property
    def is_done(self) -> bool:
        return self.is_kept and self.needed <= self.confirmed

    def leave_out_all_but(self, boards: dict[int, Board]) -> None:
        self.parcels = {
            number: own
            for number, own in self.parcels.items()
            if number in boards and boards[number].identity == own.identity
        }
        self.needed &= self.parcels.keys()
        self.confirmed &= self.parcels.keys()
        self.change = self.change.among([own.name for own in boards.values()])

    def stage_of(self, number: int, report: CheckedIn | None) -> str:
        if number not in self.needed:
            return "confirmed" if self.is_kept else "unaffected"
        if number in self.confirmed:
            return "confirmed"
        if not report:
            return "waiting"
        if report.running >= self.version and self.parcels[number].is_run_by(report):
            return "trying" if report.flags & firmware.module("check_in").ON_TRIAL else "confirmed"
        if report.highest >= self.version:
            return "went back"
        if report.staged == self.version:
            return "ready"
        return "receiving" if report.coming == self.version else "waiting"

    def switch_in_ms(self) -> int:
        return (
            -1 if self.switch_at is None else max(0, round(1000 * (self.switch_at - time.time())))
        )
