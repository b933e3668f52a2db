"""node.json: one board's configuration, as firmware/mote/device/loop.py reads it."""

import hashlib
import json
import zlib
from dataclasses import fields
from typing import Any
from urllib.parse import quote, unquote

from motetrack_hil import build, memory
from motetrack_hil.build import chip_of
from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.parts import PARTS
from . import drivers
from .mote_settings import Provision
from .schedule import Schedule
from .units import Units

NODE_FORMAT = 1
# Of a site's settings. A test spoils all the others, and finds that a beacon does the same.
BEACON_READS = (
    *(field.name for field in fields(Schedule)),
    *("period_ms", "least_period_ms", "seats", "tracks", "model_words"),  # a roster's form
    *("frame_bytes", "preamble_bytes", "bit_rate", "startup_ms", "drift_divisor", "stale_ms"),
    *("ping_ms", "watch_ms", "beacon_ms"),
    *("held", "fuse_at"),  # in joint rounds
)
_FOR_CHECK_INS = ("check_in_ms", "answer_ms", "offer_ms")


def node_file(
    scenario: Scenario,
    provided: Provision,
    node: int | None,
    sensor: str,
    label: int = 0,
    user_sensor: bytes = b"",
) -> dict[str, Any]:
    """`node` is an index, or None for the beacon of `label`. Boards all start cold."""
    if faults := scenario.plan.faults_with(sensor):
        raise InputError(f"{scenario.path}: {faults[0]}")
    driver = drivers.options(scenario, node) if node is not None and sensor in PARTS else None
    file = configuration(scenario, provided, node, sensor, driver, label)
    budget = budget_of(scenario, file, user_sensor)
    return file | {"heap_bytes": budget.python_heap} if budget else file


def budget_of(
    scenario: Scenario, file: dict[str, Any], user_sensor: bytes = b""
) -> memory.Budget | None:
    selector = b"".join(selector_files(scenario).values())
    return memory.budget(scenario.board, file, user_sensor, selector)


def selector_files(scenario: Scenario) -> dict[str, bytes]:
    return build.selector_files(scenario.selector.code) if scenario.selector else {}


def configuration(
    scenario: Scenario,
    provided: Provision,
    node: int | None,
    sensor: str,
    driver: dict[str, Any] | None,
    label: int = 0,
) -> dict[str, Any]:
    """All but the size of Python's heap, which is worked out from this."""
    own = provided.cold(node or 0)
    if node is None:
        own = provided.beacon(label)
    units, lineup = provided.units, scenario.lineup
    shared = (
        provided.with_beacons().shared if node is None or sensor == "beacon" else provided.shared
    )
    optional: dict[str, Any] = {"targets": list(lineup.labels)} if len(lineup) > 1 else {}
    if driver:
        optional["driver"] = driver
    if health := scenario.settings.health:
        optional["trial_ms"] = round(1000 * health.trial)
    if provided.alert_ms:
        optional["alert_ms"] = provided.alert_ms
    if gauge := scenario.board.gauge:
        optional["gauge"] = {
            "pin": gauge.pin,
            "empty_mv": round(1000 * gauge.empty_volts / gauge.divider),
            "full_mv": round(1000 * gauge.full_volts / gauge.divider),
        }
    file: dict[str, Any] = optional | {
        "format": NODE_FORMAT,
        "role": "beacon" if node is None else "mote",
        "sensor": sensor,
        "options": chip_of(scenario.board).options | {"channel": scenario.settings.radio.channel},
        "powers": _powers(scenario, provided, full_only=node is None),
        "settings": shared | own,
        # For the host alone, in ASCII and without floats, so that any board hands it back intact.
        "about": {
            "name": "beacon" if node is None else quote(scenario.site.names[node]),
            "number": own["node"],
            "is_sink": own["node"] == provided.shared["sink"],
            "digest": digest(scenario, provided, node),
            "targets": [quote(name) for name in lineup.labels],
            "units": [repr(number) for number in (*units.origin, units.length_m, units.time_shift)],
        },
    }
    if node is None:  # so that a change which a beacon would not notice leaves it alone
        facts = [_read_by_beacon(file), *(shared.get(name) for name in _FOR_CHECK_INS)]
        file["about"]["digest"] = _hashed(facts)
    elif generation := scenario.site.enrolments[node].generation:
        file["about"]["generation"] = generation
    if scenario.selector and node is not None:
        file["about"]["selector"] = scenario.selector.code.name
    return file


def read_by_beacon(scenario: Scenario, provided: Provision) -> dict[str, Any]:
    """What a beacon's pings go by, of its node.json."""
    return _read_by_beacon(configuration(scenario, provided, None, "injected", None))


def _read_by_beacon(file: dict[str, Any]) -> dict[str, Any]:
    read = {name: file["settings"].get(name) for name in BEACON_READS}
    return read | {"channel": file["options"]["channel"], "power": file["powers"]}


def digest(scenario: Scenario, provided: Provision, node: int | None) -> str:
    """Tells whether a board was flashed for this node of this site. The key has no part in it."""
    shared = {name: value for name, value in provided.shared.items() if name not in ("key", "seed")}
    facts = [shared, node is None or provided.cold(node), scenario.settings.radio.channel]
    return _hashed([*facts, *scenario.lineup.labels])


def _hashed(facts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:12]


def identity(name: str, generation: int) -> int:
    """As a board gives it in its check-ins."""
    return zlib.crc32(f"{generation} {quote(name)}".encode()) & 0xFFFFFF


def name_in(about: dict[str, Any]) -> str:
    return unquote(about["name"])


def labels_in(about: dict[str, Any]) -> list[str]:
    return [unquote(name) for name in about.get("targets", [])]


def units_in(about: dict[str, Any]) -> Units:
    x, y, length_m, time_shift = about["units"]
    return Units((float(x), float(y)), float(length_m), int(time_shift))


def allowed_powers_dbm(scenario: Scenario) -> list[int]:
    """The board's settings up to `radio.max_power_dbm`, and at least its lowest."""
    profile, most_dbm = scenario.board.radio, scenario.settings.radio.max_power_dbm
    most_dbm = profile.usual_power_dbm if most_dbm is None else most_dbm
    allowed = [dbm for dbm in profile.powers_dbm if most_dbm is None or dbm <= most_dbm]
    return allowed or [min(profile.powers_dbm)]


def power_note(scenario: Scenario) -> str | None:
    profile = scenario.board.radio
    if profile.usual_power_dbm is None or scenario.settings.radio.max_power_dbm is not None:
        return None
    return (
        f"these boards send at up to {profile.usual_power_dbm} dBm, since many cheap ones cannot "
        "be heard above that. radio.range and a beacon's rssi_at_1m should be for that power; "
        f"radio.max_power_dbm raises it, to {max(profile.powers_dbm)} at most"
    )


def _powers(scenario: Scenario, provided: Provision, full_only: bool) -> list[list[int]]:
    """Each setting's reach. Unless the site says how far full power goes, only that is used."""
    radio, powers_dbm = scenario.settings.radio, allowed_powers_dbm(scenario)
    if radio.range is None or full_only:
        return [[0, max(powers_dbm)]]
    decades = (
        (dbm - max(powers_dbm) - radio.fade_margin_db) / (10 * radio.path_loss_exponent)
        for dbm in powers_dbm
    )
    return [
        [round(provided.shared["radio_range"] * 10**decade), dbm]
        for decade, dbm in zip(decades, powers_dbm, strict=True)
    ]
