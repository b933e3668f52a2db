"""Each mote's health as the cabled mote has heard it, and why one is thought to be quiet."""

import math
from dataclasses import dataclass
from typing import Any

from motetrack_hil import firmware
from motetrack_hil.build import source_id
from motetrack_hil.records import CheckedIn

from ..scenario import Scenario

_RESET_CAUSES = ("power", "reset", "watchdog", "crash", "new settings")  # as in store.py
_MISSED_CHECK_INS = 3
_RELAYING_OFFERS = 6  # for which a check-in may wait on its way
_LOW_BATTERY = 0.1


@dataclass
class MoteHealth:
    report: CheckedIn | None = None
    heard_at: float | None = None
    reported_at: float = 0.0
    seated_at: float | None = None
    _deaf_s: float = 0.0  # since it was last heard, for which the host could hear nothing

    def hear(self, time: float) -> None:
        self.heard_at, self._deaf_s = time, 0.0

    def excuse(self, deaf_s: float) -> None:
        self._deaf_s += deaf_s

    def take(self, report: CheckedIn, time: float) -> bool:
        """False for one that is no newer than the last: it may be a replay."""
        last = self.report
        if last and (report.boots, report.serial) <= (last.boots, last.serial):
            is_reflashed = report.boots < last.boots and time - self.reported_at > 60
            if not is_reflashed:
                return False
        self.report, self.reported_at = report, time
        self.hear(time)
        return True

    def shown(
        self, scenario: Scenario, digest: str, now: float, listening_since: float | None
    ) -> dict[str, Any]:
        report, slots = self.report, firmware.module("check_in")
        quiet = self._why_quiet(scenario, now, listening_since)
        is_seated = (
            self.seated_at is not None and now - self.seated_at < 3 * scenario.settings.period
        )
        role = (
            "member"
            if is_seated and not quiet
            else "quiet"
            if quiet
            else "unknown"
            if self.heard_at is None
            else "asleep"
        )
        shown = {
            "role": role,
            "quiet": quiet,
            "last_heard": self.heard_at and round(self.heard_at, 1),
        }
        if not report:
            return shown
        return shown | {
            "battery": round(report.battery / 256, 2) if report.flags & slots.HAS_GAUGE else None,
            "resets": max(0, report.boots - 1),
            "reset_cause": _cause(report),
            "late_frames": report.late_frames,
            "sensor_errors": report.sensor_errors,
            "sensor_fault": bool(report.flags & slots.SENSOR_FAULT),
            "cannot_place": bool(report.flags & slots.RESTING),
            "forged_frames": report.forged_frames,
            "firmware": f"{report.firmware:06x}",
            "needs_flash": not has_this_firmware(report),
            "settings_version": report.running,
            "has_site_settings": report.digest == int(digest[:6], 16),
        }

    def _why_quiet(
        self, scenario: Scenario, now: float, listening_since: float | None
    ) -> str | None:
        health, report = scenario.settings.health, self.report
        if listening_since is None:
            return "the cabled mote is not connected, so nothing can be heard"
        if not health:
            return None
        if now - max(self.heard_at or 0, listening_since) - self._deaf_s < patience_s(scenario):
            return None
        if not report and self.heard_at is not None:
            return "it was heard at work, and then lost power, or its way to the cabled mote"
        if not report:
            return (
                "it has never checked in: it is off, out of the cabled mote's range, or flashed "
                "with another key, another channel, or no [health]"
            )
        if (
            report.flags & firmware.module("check_in").HAS_GAUGE
            and report.battery < 256 * _LOW_BATTERY
        ):
            return f"its battery is probably flat: it was at {report.battery / 256:.0%}"
        if report.staged > report.highest:
            return "it has new settings, and may be trying them where it is not heard"
        if _cause(report) in ("watchdog", "crash"):
            return f"it may keep restarting: its last start was after a {_cause(report)}"
        return "it was well when last heard, so it has lost power, or its way to the cabled mote"


def patience_s(scenario: Scenario) -> float:
    """How long a sound mote may go unheard."""
    health, sink = scenario.settings.health, scenario.settings.sink
    relaying_s = _RELAYING_OFFERS * sink.wake_interval if sink else 0
    return _MISSED_CHECK_INS * health.interval + 10 + relaying_s if health else math.inf


def has_this_firmware(report: CheckedIn) -> bool:
    return report.firmware == int(source_id()[:6], 16)


def _cause(report: CheckedIn) -> str:
    return dict(enumerate(_RESET_CAUSES)).get(report.reset_cause, "unknown")
