"""The built-in sensor drivers' settings: when each runs, and what node.json tells it."""

import math
from typing import Any

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.parts import Part
from . import microphones, pans, pins, tags
from .chip_pins import rp2040_uart
from .schedule import Schedule

MOST_SPACING_M = 0.135  # which keeps a bearing within 20 ms on an ESP32
_LATE_MS = 20  # by which a busy mote may miss the moment to switch its sensor on
_WATCHING_PER_RUNNING = 16
_LONGEST_WATCH_MS = 5500


def check(scenario: Scenario) -> None:
    """What no board could do. Pins and keys are left to `options`."""
    sensor, path = scenario.settings.sensor, scenario.path
    for driver, part in parts_of(scenario).items():
        if len(scenario.lineup) > 1 and (part.is_microphone or driver == "ryuw122"):
            raise InputError(f"{path}: sensor.driver: {driver} can follow only one target")
        if scenario.is_unlabelled and driver in tags.TAGGED_DRIVERS:
            raise InputError(f"{path}: tags say which they are, so name them under [targets]")
        if "bearing" in part.kinds and sensor.bearing_convention == "compass":
            raise InputError(
                f"{path}: sensor.bearing_convention is for logs. With {driver}, leave it out, and "
                "give mounting_deg counter-clockwise from +x"
            )
        _tags(scenario, driver)
    turns_ms = (scenario.settings.tracker.active + 1) * firmware.module("ryuw122").TURN_MS
    if "ryuw122" in parts_of(scenario) and scenario.settings.least_period_ms <= turns_ms:
        raise InputError(
            f"{path}: period: motes ask a RYUW122 tag in turn, which takes over "
            f"{turns_ms / 1000:g} s; lengthen it, or lower tracker.active"
        )


def parts_of(scenario: Scenario) -> dict[str, Part]:
    return {str(own.driver): own.part for own in scenario.site.fittings if own.part}


def warm_up_ms(scenario: Scenario, part: Part) -> int:
    warm_up = scenario.settings.sensor.warm_up
    return math.ceil(1000 * (part.warm_up_s if warm_up is None else warm_up))


def listen_ms(scenario: Scenario, part: Part) -> int:
    return math.ceil(1000 * (scenario.settings.sensor.listen or part.listen_s))


def ready_ms(scenario: Scenario, part: Part) -> int:
    """From switching it on until it has a reading."""
    return 0 if part.baud else warm_up_ms(scenario, part) + listen_ms(scenario, part)


def duties(scenario: Scenario, timing: Schedule, rounds_end_ms: int) -> list[dict[str, int]]:
    """Each node's settings for when its sensor runs. All have the same keys, or none."""
    parts = parts_of(scenario)
    leads_ms: dict[str | None, int] = {
        driver: firmware.module("ticks").FAR_MS if part.baud else _lead_ms(ready_ms(scenario, part))
        for driver, part in parts.items()
    }
    scan_ms = _lead_ms(listen_ms(scenario, parts["ble"])) if "ble" in parts else 0
    spare_ms = _between_rounds_ms(scenario, timing, rounds_end_ms) - scan_ms
    if scan_ms and spare_ms < 0:
        raise InputError(
            f"{scenario.path}: period: Bluetooth shares the radio, so a scan of "
            f"{scan_ms / 1000:g} s must fit between rounds, and is {-spare_ms / 1000:g} s too long "
            "for that; lengthen the period, or shorten sensor.listen"
        )
    if scan_ms and (scenario.settings.sink or scenario.settings.health):
        # Reports start Wi-Fi at any time, which holds up the start of a scan.
        held_up_ms = min(scenario.board.radio.startup_ms, spare_ms)
        scan_ms, leads_ms["ble"] = scan_ms + held_up_ms, leads_ms["ble"] + held_up_ms
    found: list[dict[str, int]] = []
    for fitting in scenario.site.fittings:
        found.append({"sensor_lead_ms": leads_ms.get(fitting.driver, 0)} if parts else {})
        found[-1] |= {"scan_ms": scan_ms * (fitting.driver == "ble")} if scan_ms else {}
    return found


def notes(scenario: Scenario, timing: Schedule, rounds_end_ms: int) -> list[str]:
    """What would go wrong on boards, and does not stop an emulated run."""
    refused = filter(None, (pins.first_fault(scenario), pans.first_fault(scenario)))
    found = [f"`flash` would refuse this site: {fault}" for fault in refused]
    if any(own.driver == "ryuw122" and "reset" not in own.pins for own in scenario.site.fittings):
        found.append("a RYUW122 may not start unless its NRST is wired, to sensor.pins.reset")
    if part := parts_of(scenario).get("ble"):
        room_ms = _between_rounds_ms(scenario, timing, rounds_end_ms)
        if (short_ms := _lead_ms(ready_ms(scenario, part)) - room_ms) > 0:
            found.append(
                f"period: Bluetooth needs {short_ms / 1000:g} s more to start and scan between "
                "rounds, so a mote that joins the group may miss its first reading"
            )
    return found


def _lead_ms(span_ms: int) -> int:
    return math.ceil(1.02 * span_ms) + _LATE_MS


def _between_rounds_ms(scenario: Scenario, timing: Schedule, rounds_end_ms: int) -> int:
    """Until Wi-Fi starts for the next, as scan_duty.py has it."""
    quiet_ms = scenario.board.radio.startup_ms + timing.guard_ms
    return scenario.settings.least_period_ms - rounds_end_ms - quiet_ms


def watch_ms(scenario: Scenario) -> int:
    """The least time between a watcher's looks, each of which costs a sensor's warm-up."""
    longest_ms = max((ready_ms(scenario, part) for part in parts_of(scenario).values()), default=0)
    return min(_WATCHING_PER_RUNNING * longest_ms, _LONGEST_WATCH_MS)


def sound_layout(scenario: Scenario, node: int | None = None) -> list[int]:
    """Empty without microphones. For no `node`, with the largest skews, which take the longest."""
    fittings = scenario.site.fittings if node is None else [scenario.site.fittings[node]]
    skews = [own.skew_samples for own in fittings if own.part and own.part.is_microphone]
    if not skews:
        return []
    largest = [max(of_pair, key=abs) for of_pair in zip(*skews, strict=True)]
    sensor = scenario.settings.sensor
    facing = None if sensor.facing_deg is None else math.radians(sensor.facing_deg)
    places = np.array(sensor.microphones).reshape(-1, 2)
    try:
        return microphones.layout(places, facing, sensor.quiet_db, MOST_SPACING_M, largest)
    except ValueError as error:
        cause = str(error).replace("the facing", "sensor.facing_deg")
        raise InputError(f"{scenario.path}: sensor.microphones: {cause}") from None


def options(scenario: Scenario, node: int) -> dict[str, Any]:
    """The `driver` of node.json. It may hold a key."""
    driver = str(scenario.site.fittings[node].driver)
    wanted = _tags(scenario, driver)
    needs_tags = driver in ("ble", "ryuw122") or bool(scenario.lineup.labels)
    if driver in tags.TAGGED_DRIVERS and needs_tags and not wanted:
        key = "each of [targets] a tag" if scenario.lineup.labels else "sensor.tag"
        raise InputError(f"{scenario.path}: {driver} must be told what to listen for; give {key}")
    if fault := pins.fault_of(scenario, node) or pans.fault_of(scenario, node):
        raise InputError(f"{scenario.path}: {fault}")
    keys = [
        ["irk", tags.read_key(scenario.path.parent / tag[1])] if tag[0] == "irk" else tag
        for tag in wanted
    ]
    return untagged_options(scenario, node) | {"tags": keys}


def untagged_options(scenario: Scenario, node: int) -> dict[str, Any]:
    """These can be had for any site that runs, even one that `flash` would refuse."""
    fitting, sensor = scenario.site.fittings[node], scenario.settings.sensor
    part, driver = fitting.part, str(fitting.driver)
    assert part
    wiring = pins.wiring(scenario, node)
    found: dict[str, Any] = {
        "module": part.module,
        "number": node + 1,
        "labels": len(scenario.lineup.labels),
        "tags": [],
        "pins": wiring,
        "baud": sensor.baud or part.baud,
        "mirror": int(fitting.mirror),
    }
    if part.is_microphone:
        found |= {"layout": sound_layout(scenario, node), "warm_up_ms": warm_up_ms(scenario, part)}
    if part.baud and pins.chip_name(scenario.board) == "rp2040":
        found["uart"] = rp2040_uart(wiring["tx"])
    if driver == "ble":
        found["ready_ms"] = ready_ms(scenario, part)
    if driver == "dwm1001":
        found["interval_ms"] = pans.interval_ms(scenario, node)
    return found


def _tags(scenario: Scenario, driver: str) -> list[str | list[str]]:
    settings = scenario.settings
    if driver not in tags.TAGGED_DRIVERS:
        return []
    given = {f"targets.{name}.tag": target.tag for name, target in settings.targets.items()}
    if labels := scenario.lineup.labels:
        given = {key: given.get(key) for key in (f"targets.{name}.tag" for name in labels)}
    elif settings.sensor.tag:
        given = {"sensor.tag": settings.sensor.tag}
    if not any(given.values()):
        return []
    parsed = []
    for key, tag in given.items():
        try:
            parsed.append(tags.parse(driver, tag or ""))
        except ValueError as error:
            raise InputError(f"{scenario.path}: {key}: {error}") from None
        if parsed[-1] in parsed[:-1]:
            raise InputError(f"{scenario.path}: {key}: another target has the same tag")
    return parsed
