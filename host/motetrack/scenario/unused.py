"""Settings that the user gave, and that have no effect on this site."""

from collections.abc import Iterator

import numpy as np

from .readings import Unread
from .scenario import Scenario
from .serving import SEAT_KEYS
from .settings import KINDS, MAX_TRACKS, NodeSensor, Table, Target

_Rule = tuple[str, object, str]  # keys with spaces between; whether they are unused; and why
_KEYS_OF_KIND = {
    "bearing": "bearing_sigma_deg bearing_offset_deg mounting_deg bearing_unit bearing_convention",
    "range": "range_sigma range_scale range_offset",
    "rssi": "rssi_sigma_db rssi_at_1m path_loss_exponent",
}
_KEYS_OF_MOTION = {
    "straight": "accel_sigma accelerations",
    "gauss-markov": "memory speed_sigma heading_sigma_deg",
    "waypoints": "waypoints",
}
_KEYS_OF_LOG = (
    "columns truth_columns column_pattern rate_hz no_reading "
    "measurements truth time_column node_column kind_column value_column target_column time_unit "
    "time_format range_unit bearing_unit tags most_repeats time_zero scan_span"
)


def notes(scenario: Scenario) -> list[str]:
    """One for each key, with the first reason that holds."""
    found: dict[str, str] = {}
    for prefix, table, rules in _tables(scenario):
        for keys, is_unused, why in rules:
            for key in keys.split() if is_unused else ():
                if key in table.model_fields_set and getattr(table, key) is not None:
                    found.setdefault(prefix + key, why)
    return [f"{key} has no effect {why}" for key, why in found.items()]


def _tables(scenario: Scenario) -> Iterator[tuple[str, Table, list[_Rule]]]:
    settings = scenario.settings
    yield "", settings, _scoring(scenario)
    yield "files.", settings.files, _files(scenario)
    yield "sensor.", settings.sensor, [*_readings(scenario), *_drivers(scenario)]
    yield "sound.", settings.sound, _sound(scenario)
    yield "tracker.", settings.tracker, _tracker(scenario)
    yield "radio.", settings.radio, _radio(scenario)
    yield "faults.", settings.faults, _faults(scenario)
    yield "battery.", settings.battery, _battery(scenario)
    if settings.field:
        is_unused = "bearing" not in _kinds(scenario)
        yield "field.", settings.field, [("sharper_share", is_unused, "without bearings")]
    if settings.target:
        yield "target.", settings.target, _motion(settings.target)
    for name, target in settings.targets.items():
        yield f"targets.{name}.", target, _named_target(scenario)
        if target.path:
            yield f"targets.{name}.path.", target.path, _motion(target.path)


def _knows_targets(scenario: Scenario) -> bool:
    """A log that has not been read may name more."""
    return not isinstance(scenario.readings, Unread)


def _kinds(scenario: Scenario) -> list[str]:
    return [KINDS[kind] for kind in scenario.site.sensors.kinds]


def _takes_tags(scenario: Scenario) -> bool:
    return any(part.tag for part in scenario.plan.parts.values())


def _scoring(scenario: Scenario) -> list[_Rule]:
    is_known = _knows_targets(scenario)
    return [
        ("score_after score_cutoff", is_known and not scenario.truths, "without a truth"),
        ("score_cutoff", is_known and not scenario.has_several_targets, "with one target"),
    ]


def _files(scenario: Scenario) -> list[_Rule]:
    settings = scenario.settings
    reads_none = settings.field and settings.simulated
    return [
        ("nodes nodes_columns", settings.field, "with a [field]"),
        (_KEYS_OF_LOG, settings.simulated, "with a simulated target, since no log is read"),
        ("sheet encoding decimal", reads_none, "where no table is read"),
        ("scan_span", _knows_targets(scenario) and len(scenario.lineup) == 1, "with one track"),
    ]


def _readings(scenario: Scenario) -> Iterator[_Rule]:
    site = scenario.site
    for kind, keys in _KEYS_OF_KIND.items():
        yield keys, kind not in _kinds(scenario), f"where no node senses {kind}"
    for key in NodeSensor.model_fields if not scenario.settings.field else ():
        is_overridden = key in site.columns and not np.isnan(site.columns[key]).any()
        yield key, is_overridden, "on these nodes, since nodes.csv gives each its own"
    yield "target_height", "z" not in site.columns, "unless nodes.csv has a z column"
    yield "labelled", _knows_targets(scenario) and len(scenario.lineup) == 1, "with one track"


def _drivers(scenario: Scenario) -> list[_Rule]:
    parts = scenario.plan.parts.values()
    wired = [part for part in parts if part.baud]
    has_microphones = any(part.is_microphone for part in parts)
    return [
        ("pins current_ma", not parts, "without a built-in sensor as sensor.driver"),
        ("baud", not wired, "without a module on a UART"),
        (
            "mirror",
            not any("bearing" in part.kinds for part in wired),
            "without a module on a UART that gives bearings",
        ),
        ("warm_up listen", len(wired) == len(parts), "without microphones or Bluetooth"),
        (
            "microphones facing_deg skew_samples quiet_db",
            not has_microphones,
            "without a microphone as sensor.driver",
        ),
        ("facing_deg", len(scenario.settings.sensor.microphones) > 2, "with two pairs"),
        ("tag", not _takes_tags(scenario), "without a driver that reads tags"),
        ("tag", scenario.lineup.labels, "with several targets; give each targets.NAME.tag"),
    ]


def _sound(scenario: Scenario) -> list[_Rule]:
    keys = " ".join(type(scenario.settings.sound).model_fields)
    return [(keys, not scenario.soundscape, "unless microphones hear one simulated target")]


def _tracker(scenario: Scenario) -> list[_Rule]:
    tracker, targets = scenario.settings.tracker, scenario.settings.targets.values()
    is_ans, is_known = tracker.selector == "ans", _knows_targets(scenario)
    have_starts = len(targets) >= len(scenario.lineup) and all(own.start for own in targets)
    is_joint = scenario.lineup.is_joint
    return [
        (" ".join(SEAT_KEYS), is_joint and tracker.serves, 'while tracker.serves is "all"'),
        (" ".join(SEAT_KEYS), len(scenario.lineup) > MAX_TRACKS, "with so many targets"),
        ("holds", is_known and not is_joint, "unless motes serve all their targets"),
        (
            "active",
            is_ans and not is_joint,
            "on the motes, since the ans selector sizes its own group",
        ),
        ("ans_nd ans_kappa", not is_ans, 'unless tracker.selector is "ans"'),
        ("min_active", not tracker.accuracy, "without tracker.accuracy"),
        ("start", is_known and have_starts, "where each of [targets] has its own"),
        ("start_sigma", not scenario.lineup.known_starts, "without a known start"),
    ]


def _radio(scenario: Scenario) -> list[_Rule]:
    radio, plan = scenario.settings.radio, scenario.plan
    has_decibels = radio.range or radio.fade_margin_db or scenario.settings.faults.shadowing_db
    return [
        (
            "channel max_power_dbm",
            not plan.abilities.can_be_flashed,
            f"on {plan.board_name}, which is only emulated",
        ),
        (
            "path_loss_exponent",
            not has_decibels,
            "without radio.range, radio.fade_margin_db or faults.shadowing_db",
        ),
    ]


def _faults(scenario: Scenario) -> list[_Rule]:
    all_listen = all(own.part and own.part.is_microphone for own in scenario.site.fittings)
    of_readings = "missed_readings wild_readings stuck"
    return [
        ("burst_length", not scenario.settings.faults.burst_share, "without faults.burst_share"),
        (of_readings, scenario.is_recording, "without a simulated target"),
        (of_readings, all_listen and scenario.soundscape, "on motes that are handed sound"),
    ]


def _battery(scenario: Scenario) -> list[_Rule]:
    why = (
        'on how batteries run down, since battery.model is "distance"; it counts only in the '
        "energy by the board's currents, and in the modelled life"
    )
    return [("sleep_ma efficiency", scenario.settings.battery.model == "distance", why)]


def _motion(target: Target) -> list[_Rule]:
    is_steered = target.motion == "waypoints"
    return [
        ("heading_deg", is_steered and target.waypoints, "on a path along waypoints"),
        *(
            (keys, target.motion != motion, f'unless motion is "{motion}"')
            for motion, keys in _KEYS_OF_MOTION.items()
        ),
    ]


def _named_target(scenario: Scenario) -> list[_Rule]:
    lineup = scenario.lineup
    return [
        ("importance", lineup.is_unlabelled, "where readings do not say whose they are"),
        ("importance", _knows_targets(scenario) and len(lineup) == 1, "with one target"),
        ("tag", not _takes_tags(scenario), "without a driver that reads tags"),
        ("tag", scenario.settings.sensor.tag and not lineup.labels, "beside sensor.tag"),
    ]
