"""One change of settings on its way to every mote. device/updater.py is the other end."""

import hmac
import json
import time
from dataclasses import dataclass, field
from typing import Any

from motetrack_hil import firmware
from motetrack_hil.errors import InputError
from motetrack_hil.records import CheckedIn

from ..provision import drivers, fit, node_file, provision
from ..scenario import Scenario
from .changes import Change
from .health import has_this_firmware

MOST_BYTES = 6000
SIGNATURE_BYTES = 16
_VERSION_EPOCH_S = 1_735_689_600  # 2025: a version is a time, so no count has to be kept
_LEAD_S = 12.0  # in which a mote that has the settings checks in four times or more
_RESEND_S = 0.3
_STAYS_S = 2.5


def next_version(reports: list[CheckedIn]) -> int:
    seen = max((max(report.highest, report.staged) for report in reports), default=0)
    return max(int(time.time()) - _VERSION_EPOCH_S, seen + 1)


def signed(scenario: Scenario, key: bytes, version: int) -> list[bytes]:
    """Each node's configuration without its secrets, and its HMAC for that node and version."""
    provided, found = provision(scenario, key), []
    for node in range(len(scenario.site)):
        sensor = "beacon" if scenario.plan.uses_beacons else "injected"  # a board keeps its own
        own = node_file.configuration(scenario, provided, node, sensor, None)
        if budget := fit.budget_of(scenario, provided, node):
            if not budget.fits:
                raise InputError(fit.objection(scenario, budget))
            own["heap_bytes"] = budget.python_heap
        del own["settings"]["key"]
        body = json.dumps(own, separators=(",", ":")).encode()
        heading = f"settings {node + 1} {version} ".encode()
        found.append(body + hmac.digest(key, heading + body, "sha256")[:SIGNATURE_BYTES])
    if max(map(len, found)) > MOST_BYTES:
        raise InputError(
            f"these settings are over the {MOST_BYTES:,} bytes that go by air; flash them"
        )
    return found


def piece(node: int, version: int, content: bytes, offset: int) -> str:
    """The command that sends the bytes from `offset` on."""
    slots = firmware.module("check_in")
    size = 3 * (slots.PIECE_WORDS - slots.PAYLOAD)
    part = content[offset : offset + size].ljust(size, b"\0")
    words = [int.from_bytes(part[at : at + 3], "little") for at in range(0, size, 3)]
    return " ".join(map(str, ["G", node + 1, version, offset, len(content), *words]))


def check(old: Scenario, new: Scenario) -> None:
    """Raises InputError for what only `flash` can change."""
    if not (old.settings.health and new.settings.health):
        raise InputError("settings go by air only on a site that has [health]; add it, and flash")
    before, after = _flashed(old), _flashed(new)
    if differing := [what for what in before if before[what] != after.get(what)]:
        raise InputError(f"{differing[0]} cannot change by air; flash the boards")
    # An old fault is not this change's: the boards may have a driver of the user's own.
    if faults := [fault for fault in new.plan.faults if fault not in old.plan.faults]:
        raise InputError(faults[0])


def _flashed(site: Scenario) -> dict[str, Any]:
    """What a change by air leaves as it is: a mote's driver, and a beacon, which hears of none."""
    plan, settings = site.plan, site.settings
    wired = [node for node, driver in enumerate(plan.drivers) if driver in plan.parts]
    found = {
        "the list of nodes": site.site.names,
        "the board": site.board,
        "the targets": (
            len(site.lineup),
            site.lineup.labels,
            [target.tag for target in settings.targets.values()],
        ),
        "a sensor or its wiring": (
            plan.drivers,
            settings.sensor.tag,
            [drivers.untagged_options(site, node) for node in wired],
        ),
    }
    if plan.uses_beacons:
        read = node_file.read_by_beacon(site, provision(site))
        found |= {f"this would change a beacon's {name}, which": own for name, own in read.items()}
    return found


@dataclass
class Rollout:
    scenario: Scenario
    change: Change
    version: int
    contents: list[bytes]
    switch_at: float | None = None
    is_kept: bool = False  # in the site's files
    _sent: dict[int, tuple[int, float]] = field(default_factory=dict)  # offset and time, by node

    def stage_of(self, report: CheckedIn | None) -> str:
        if not report:
            return "waiting"
        if report.running == self.version:
            return "trying" if report.flags & firmware.module("check_in").ON_TRIAL else "confirmed"
        if report.highest >= self.version:
            return "went back"
        if not has_this_firmware(report):
            return "needs flash"
        return (
            "ready"
            if report.staged == self.version
            else "receiving"
            if report.coming == self.version
            else "waiting"
        )

    def command_for(
        self, node: int, report: CheckedIn | None, heard_at: float, now: float
    ) -> str | None:
        """The next piece, while the mote stays awake for it."""
        if (
            not report
            or self.stage_of(report) not in ("waiting", "receiving")
            or now - heard_at > _STAYS_S
        ):
            return None
        offset = report.received_bytes if report.coming == self.version else 0
        last_offset, sent_at = self._sent.get(node, (-1, 0.0))
        if offset == last_offset and now - sent_at < _RESEND_S:
            return None
        self._sent[node] = offset, now
        return piece(node, self.version, self.contents[node], offset)

    def call_switch(self, now: float) -> None:
        self.switch_at = self.switch_at or now + _LEAD_S

    def switch_in_ms(self, now: float) -> int:
        return -1 if self.switch_at is None else max(0, round(1000 * (self.switch_at - now)))
