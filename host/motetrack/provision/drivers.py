"""The built-in sensor drivers' settings: when each runs, and what node.json tells it."""

import math
from typing import Any

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.abilities import chip_name
from ..scenario.parts import PARTS, Part
from ..scenario.plan import REFUSAL
from . import microphones, pans, pins, tags
from .chip_pins import rp2040_uart
from .schedule import PeriodTooShort, Schedule

MOST_SPACING_M = 0.135  # which keeps a bearing within 20 ms on an ESP32
_LATE_MS = 20  # by which a busy mote may miss the moment to switch its sensor on
_WATCHING_PER_RUNNING = 16
_LONGEST_WATCH_MS = 5500


def check(scenario: Scenario) -> None:
    """Settings that make no sense for a driver. Pins and keys are left to `options`."""
    for driver, part in scenario.plan.parts.items():
        if "bearing" in part.kinds and scenario.settings.sensor.bearing_convention == "compass":
            raise InputError(
                f"{scenario.path}: sensor.bearing_convention is for logs. With {driver}, leave it "
                "out, and give mounting_deg counter-clockwise from +x"
            )
        _tags(scenario, driver)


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
    parts, scanner = scenario.plan.parts, _scanner(scenario)
    leads_ms: dict[str | None, int] = {
        driver: firmware.module("ticks").FAR_MS if part.baud else _lead_ms(ready_ms(scenario, part))
        for driver, part in parts.items()
    }
    scan_ms = least_scan_ms(scenario)
    spare_ms = _between_rounds_ms(scenario, timing, rounds_end_ms) - scan_ms
    if scan_ms and spare_ms < 0:
        raise PeriodTooShort(
            f"a Bluetooth scan of {scan_ms / 1000:g} s between rounds, with which it shares the "
            "radio",
            ["shorten sensor.listen"],
        )
    if scan_ms and (scenario.settings.sink or scenario.settings.health):
        # Reports start Wi-Fi at any time, which holds up the start of a scan.
        held_up_ms = min(scenario.board.radio.startup_ms, spare_ms)
        scan_ms, leads_ms[scanner] = scan_ms + held_up_ms, leads_ms[scanner] + held_up_ms
    found: list[dict[str, int]] = []
    for fitting in scenario.site.fittings:
        found.append({"sensor_lead_ms": leads_ms.get(fitting.driver, 0)} if parts else {})
        found[-1] |= {"scan_ms": scan_ms * (fitting.driver == scanner)} if scan_ms else {}
    return found


def least_scan_ms(scenario: Scenario) -> int:
    """Of Bluetooth; 0 without it."""
    scanner = _scanner(scenario)
    return _lead_ms(listen_ms(scenario, scenario.plan.parts[scanner])) if scanner else 0


def notes(scenario: Scenario, timing: Schedule, rounds_end_ms: int) -> list[str]:
    """What would go wrong on boards, and does not stop an emulated run."""
    plan = scenario.plan
    refused = filter(None, (pins.first_fault(scenario), pans.first_fault(scenario)))
    found = [*plan.notes, *(REFUSAL + fault for fault in refused)]
    found += dict.fromkeys(
        f"a {str(own.driver).upper()} may not start unless its NRST is wired, to sensor.pins.reset"
        for own in scenario.site.fittings
        if own.part and own.part.needs_reset and "reset" not in own.pins
    )
    if scanner := _scanner(scenario):
        part = plan.parts[scanner]
        room_ms = _between_rounds_ms(scenario, timing, rounds_end_ms)
        if (short_ms := _lead_ms(ready_ms(scenario, part)) - room_ms) > 0:
            found.append(
                f"period: Bluetooth needs {short_ms / 1000:g} s more to start and scan between "
                "rounds, so a mote that joins the group may miss its first reading"
            )
    return found


def _scanner(scenario: Scenario) -> str | None:
    """The site's driver that takes the radio for Bluetooth."""
    return next((name for name, part in scenario.plan.parts.items() if part.needs_bluetooth), None)


def _lead_ms(span_ms: int) -> int:
    return math.ceil(1.02 * span_ms) + _LATE_MS


def _between_rounds_ms(scenario: Scenario, timing: Schedule, rounds_end_ms: int) -> int:
    """Until Wi-Fi starts for the next, as scan_duty.py has it."""
    quiet_ms = scenario.board.radio.startup_ms + timing.guard_ms
    return scenario.settings.least_period_ms - rounds_end_ms - quiet_ms


def watch_ms(scenario: Scenario) -> int:
    """The least time between a watcher's looks, each of which costs a sensor's warm-up."""
    parts = scenario.plan.parts.values()
    longest_ms = max((ready_ms(scenario, part) for part in parts), default=0)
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
    fault = scenario.plan.lacks_tags(driver)
    if fault := fault or pins.fault_of(scenario, node) or pans.fault_of(scenario, node):
        raise InputError(f"{scenario.path}: {fault}")
    keys = [
        ["irk", tags.read_key(scenario.path.parent / tag[1])] if tag[0] == "irk" else tag
        for tag in wanted
    ]
    return untagged_options(scenario, node) | {"tags": keys}


def untagged_options(scenario: Scenario, node: int) -> dict[str, Any]:
    """These can be had for any site that runs, even one that `flash` would refuse."""
    fitting, sensor = scenario.site.fittings[node], scenario.settings.sensor
    part = fitting.part
    assert part
    wiring = pins.wiring(scenario, node)
    found: dict[str, Any] = {
        "module": part.module,
        "number": scenario.site.enrolments[node].slot + 1,  # a MaUWB has only eight
        "labels": len(scenario.lineup.labels),
        "tags": [],
        "pins": wiring,
        "baud": sensor.baud or part.baud,
        "mirror": int(fitting.mirror),
    }
    if part.is_microphone:
        found |= {"layout": sound_layout(scenario, node), "warm_up_ms": warm_up_ms(scenario, part)}
    if part.baud and chip_name(scenario.board) == "rp2040":
        found["uart"] = rp2040_uart(wiring["tx"])
    if part.needs_bluetooth:
        found["ready_ms"] = ready_ms(scenario, part)
    if part.uses_pans:
        found["interval_ms"] = pans.interval_ms(scenario, node)
    return found


def _tags(scenario: Scenario, driver: str) -> list[str | list[str]]:
    settings, part = scenario.settings, PARTS[driver]
    if not part.tag:
        return []
    given = {f"targets.{name}.tag": target.tag for name, target in settings.targets.items()}
    if labels := scenario.lineup.labels:
        given = {key: given.get(key) for key in (f"targets.{name}.tag" for name in labels)}
    elif settings.sensor.tag:
        given = {"sensor.tag": settings.sensor.tag}
    if not any(given.values()):
        return []
    found = []
    for key, tag in given.items():
        if (parsed := tags.parse(part, tag or "")) is None:
            raise InputError(f"{scenario.path}: {key}: for {driver}, should be {part.tag.meaning}")
        if parsed in found:
            raise InputError(f"{scenario.path}: {key}: another target has the same tag")
        found.append(parsed)
    return found
