"""Handing each board its parcel, a piece at a time, while it stays awake for that."""

from collections import Counter
from pathlib import Path

from motetrack_hil.errors import InputError

from ..provision import site_key
from .parcels import PIECE_BYTES, piece
from .roll import Roll
from .rollout import Rollout

_RESEND_S = 0.3
_STAYS_S = 2.5
_EAGER_S = 60.0  # with room for a restart
_MOST_DOWNLOADS = 3


class Courier:
    def __init__(self, rollout: Rollout, roll: Roll, key_path: Path) -> None:
        self.rollout, self._roll, self._key_path = rollout, roll, key_path
        self.problem: str | None = None
        self._contents: dict[tuple[int, bool], bytes] = {}
        self._sent: dict[int, tuple[int, float]] = {}  # offset and time
        self._downloads: Counter[int] = Counter()  # that ended, and began again

    def stage_of(self, number: int) -> str:
        """As the rollout's, or why the board will not get further."""
        report, parcel = self._roll.report_of(number), self.rollout.parcels[number]
        stage = self.rollout.stage_of(number, report)
        if not report or stage not in ("waiting", "receiving"):
            return stage
        if not self._roll.is_confirmed(number):
            return "unconfirmed"
        if report.identity is None and '"held":' in parcel.body:  # joint rounds are newer
            return "needs flash"
        return "refuses" if self._downloads[number] >= _MOST_DOWNLOADS else stage

    def lacks(self, number: int) -> bool:
        """It has been heard with other settings than its parcel's."""
        report = self._roll.report_of(number)
        return bool(report and not self.rollout.parcels[number].is_run_by(report))

    def is_awake(self, number: int, now: float) -> bool:
        """As one is that takes part in a change."""
        health = self._roll.health[number]
        return bool(health.report and now - health.reported_at < _EAGER_S)

    def share_of(self, number: int) -> float:
        """Of its parcel, that a board has."""
        report, stage = self._roll.report_of(number), self.stage_of(number)
        if report and stage == "receiving":
            return round(min(1, report.received_bytes / len(self.rollout.parcels[number].body)), 2)
        return float(stage in ("ready", "trying", "confirmed"))

    def next_command(self, now: float) -> str | None:
        """The board that has waited longest comes first."""
        health, version = self._roll.health, self.rollout.version
        awake = [n for n in self.rollout.needed if now - health[n].reported_at <= _STAYS_S]
        for number in sorted(awake, key=lambda number: self._sent.get(number, (0, 0.0))[1]):
            report = health[number].report
            if not report or self.stage_of(number) not in ("waiting", "receiving"):
                continue
            offset = report.received_bytes if report.coming == version else 0
            last_offset, sent_at = self._sent.get(number, (-1, 0.0))
            if offset == last_offset and now - sent_at < _RESEND_S:
                continue
            if not (content := self._content(number, report.has_own_key)):
                continue
            self._downloads[number] += not offset and last_offset + PIECE_BYTES >= len(content)
            self._sent[number] = offset, now
            return piece(number, version, content, offset)
        return None

    def _content(self, number: int, has_own_key: bool) -> bytes | None:
        """A board that was flashed without a key of its own goes by the site's."""
        if (number, has_own_key) not in self._contents:
            parcel = self.rollout.parcels[number]
            try:
                key = site_key.load(
                    site_key.secret_path(self._key_path) if has_own_key else self._key_path
                )
            except InputError as error:
                self.problem = str(error)
                return None
            key = site_key.own_key(key, parcel.file["about"]) if has_own_key else key
            self._contents[number, has_own_key] = parcel.signed(key, self.rollout.version)
            self.problem = None
        return self._contents[number, has_own_key]
