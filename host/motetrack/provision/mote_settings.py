"""The settings of firmware/mote/core/config.py: those that a site shares, and each node's own."""

import hashlib
import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import InputError

from ..reference import dekf, tracker
from ..reference.imm import Imm
from ..reference.mote_selectors import MOTE_SELECTORS
from ..scenario import Scenario
from ..scenario.plan import SitePlan
from ..scenario.readings import RSSI_LIMITS_DBM
from . import drivers, filtering, microphones, schedule
from .units import LIMIT, NO_READING, Q20, RAW_PER_UNIT, Units, choose_units, relative_sigmas
from .work_times import WorkTimes

_FULL_CHARGE = 256
_REPORT_BYTES = 40
_CHECK_IN_BYTES = (40, 16)  # and its notice
_BEACON_NODE = 0xFFFF
_PING_MS = 20
_CONFIRM_ROUNDS = 3
_BEACON_WATCH_MS = 5500  # a look costs the radio's start-up and a ping's interval


class _Start(NamedTuple):
    """What one mote is told of one track at boot."""

    start: list[int]
    first_set: list[int]
    expects_track: int


_COLD = _Start([], [], 0)


@dataclass(frozen=True)
class Provision:
    units: Units
    schedule: schedule.Schedule
    shared: dict[str, Any]
    per_node: list[dict[str, Any]]
    margin: float  # the slots are for a chip this many times as slow
    imm: Imm | None  # None for the EKF
    notes: tuple[str, ...]

    @property
    def rounds_end_ms(self) -> int:
        """From a snapshot to the end of the last track's round."""
        shared = self.shared
        return self.schedule.end_at + int(
            shared.get("window_ms", 0) * (shared.get("tracks", 1) - 1)
        )

    def with_beacons(self) -> "Provision":
        """For motes that sense a beacon's pings. With several beacons, radios stay on."""
        shared, timing = self.shared, self.schedule
        if "tracks" in shared or not (shared["duty_cycled"] and shared["longest_nap_ms"]):
            return replace(self, shared=shared | {"longest_nap_ms": 0})
        room_ms = shared["least_period_ms"] - timing.guard_ms - timing.end_at
        shift_ms = min(timing.guard_ms + timing.lag_ms, room_ms)
        moved = {
            name: shared[name] + shift_ms
            for name in ("announce_at", "bids_at", "commit_at", "end_at")
        }
        moved["search_ms"] = min(timing.search_ms, room_ms - shift_ms)
        pace = {"ping_ms": _PING_MS, "watch_ms": max(shared["watch_ms"], _BEACON_WATCH_MS)}
        return replace(self, schedule=replace(timing, **moved), shared=shared | moved | pace)

    def as_emulated(self, plan: SitePlan) -> "Provision":
        return self.with_beacons() if plan.hears_beacons else self

    def beacon(self, label: int) -> dict[str, Any]:
        """A beacon's own settings."""
        return self.cold(0) | {"node": _BEACON_NODE - label, "target": label + 1}

    def cold(self, node: int) -> dict[str, Any]:
        """A node's own settings after a reboot, when the known start is long past."""
        return self.per_node[node] | _as_settings([_COLD] * self.shared.get("tracks", 1))


def start_of(scenario: Scenario, track: int = 0) -> dekf.Gaussian | None:
    mean = scenario.lineup.starts[track]
    if mean is None:
        return None
    return dekf.Gaussian(mean, np.diag(np.square(scenario.settings.tracker.start_sigma)))


def provision(scenario: Scenario, key: bytes | None = None) -> Provision:
    """Without a `key`, one is derived from the seed. That protects nothing and is for emulation."""
    try:
        with np.errstate(over="raise"):
            return _provision(scenario, key)
    except (OverflowError, FloatingPointError):
        name, value = scenario.settings.most_extreme()
        raise InputError(
            f"{scenario.path}: {name}: {value:g} is beyond what a mote can compute with"
        ) from None


def _provision(scenario: Scenario, key: bytes | None) -> Provision:
    settings = scenario.settings
    drivers.check(scenario)
    sound_layout = drivers.sound_layout(scenario)
    units = choose_units(scenario)
    cards = _cards(scenario, units)
    card_bytes = max(sum(_varint_bytes(word) for word in card) for card in cards)
    seats = scenario.plan.seats
    adaptive = settings.least_period_ms < settings.period_ms
    tracks = len(scenario.lineup)
    if len(cards) < 2 * tracks:
        raise InputError(f"{scenario.path}: {tracks} tracks need {2 * tracks} motes at least")
    needs = schedule.Round(
        seats,
        card_bytes,
        bool(settings.sink),
        settings.period_ms if adaptive else None,
        tracks,
        int(scenario.site.sensors.fitted.sum(axis=1).max()),
        sound_lags=microphones.lags_in(sound_layout) if sound_layout else (),
    )
    imm, notes = None, []
    planned = schedule.plan(scenario.board, settings.least_period_ms, needs)
    if settings.tracker.filter == "imm":
        imm = filtering.imm_of(scenario, units)
        longer = needs._replace(states=4 + len(imm.offsets))
        with_imm = schedule.plan(scenario.board, settings.least_period_ms, longer)
        is_chosen = "filter" in settings.tracker.model_fields_set
        if is_chosen or (with_imm and planned and with_imm[1] >= min(planned[1], 1)):
            planned, needs = with_imm, longer
        else:
            imm = None
            notes.append(
                "the period is too short for the rounds of the default filter, imm, so the motes "
                'run ekf; lengthen it, or set tracker.filter = "ekf"'
            )
    if planned is None:
        shortest_ms, roomy_ms = (
            schedule.shortest_period_ms(scenario.board, needs, margin)
            for margin in (0, schedule.FULL_MARGIN)
        )
        rounds = f"{tracks} rounds" if tracks > 1 else "a round"
        raise InputError(
            f"{scenario.path}: {'tracker.min_period' if adaptive else 'period'}: "
            f"{settings.least_period_ms / 1000:g} s is too short for {rounds} of {seats} motes on "
            f"the {scenario.board.name} board; "
            + f"{roomy_ms / 1000:g} s leaves room for computing, and " * (roomy_ms > shortest_ms)
            + f"the shortest is {shortest_ms / 1000:g} s"
            + ", or lower tracker.active" * (tracks > 1 and seats > 2)
            + ', or set tracker.filter = "ekf"' * bool(imm)
        )
    timing, margin = planned
    shared = {
        "format": firmware.module("config").CONFIG_FORMAT,
        "key": (key or hashlib.sha256(b"emulated site %d" % settings.seed).digest()).hex(),
        "seed": settings.seed & 0xFFFFF,
        "seats": seats,
        "seats_all": int(seats == len(cards)),
        **_filter_settings(scenario, units),
        **filtering.filter_settings(scenario, units, imm),
        **_radio_settings(scenario, units, timing, needs.windows),
        **_energy_settings(scenario, units),
        **_sink_settings(scenario, units, schedule.work_times(scenario.board, margin, needs)),
        **_health_settings(scenario, schedule.work_times(scenario.board, margin, needs)),
        **_sensor_settings(scenario, sound_layout),
        **asdict(timing),
    }
    per_node = [
        {
            "node": index + 1,
            "card": card,
            "calibration": _calibration(scenario, units, index),
            **_as_settings(starts),
        }
        for index, (card, starts) in enumerate(
            zip(cards, _starts(scenario, units, cards), strict=True)
        )
    ]
    if tracks > 1:
        shared |= _multi_settings(scenario, needs.windows)
    provided = Provision(units, timing, shared, per_node, margin, imm, tuple(notes))
    end_ms = provided.rounds_end_ms
    for own, duty in zip(per_node, drivers.duties(scenario, timing, end_ms), strict=True):
        own |= duty
    return replace(provided, notes=(*notes, *drivers.notes(scenario, timing, end_ms)))


def _sensor_settings(scenario: Scenario, sound_layout: list[int]) -> dict[str, Any]:
    """Only those that the site uses, so that other sites' boards keep their digests."""
    confirm = scenario.settings.tracker.confirm
    if confirm is None:
        confirm = _CONFIRM_ROUNDS * (scenario.plan.has_clutter or scenario.lineup.is_unlabelled)
    found = {
        "microphones": sound_layout,
        "has_clutter": int(scenario.plan.has_clutter),
        "confirm_rounds": confirm,
    }
    return {name: value for name, value in found.items() if value}


def _starts(scenario: Scenario, units: Units, cards: list[list[int]]) -> list[list[_Start]]:
    """Per node and track. The first sets share no mote, and the most important is picked first."""
    settings, tracks = scenario.settings, len(scenario.lineup)
    starts = [[_Start([], [], int(s is not None)) for s in scenario.lineup.starts] for _ in cards]
    count = scenario.plan.first_seats
    free = np.arange(len(cards))
    for track in range(tracks):
        if start := start_of(scenario, track):
            first = dekf.predict(start, settings.period, settings.tracker.accel_sigma)
            sensors = scenario.site.sensors[free]
            members = free[tracker.first_set(first, sensors, count, settings.tracker.prior)]
            free = np.setdiff1d(free, members)
            words = units.to_words(start)
            for diagonal in (4, 6, 9, 13):
                words[diagonal] = max(words[diagonal], 1)
            for member in members:
                starts[member][track] = _Start(words, [w for m in members for w in cards[m]], 1)
    return starts


def _as_settings(starts: list[_Start]) -> dict[str, Any]:
    return starts[0]._asdict() if len(starts) == 1 else {"starts": [list(s) for s in starts]}


def _multi_settings(scenario: Scenario, windows: int) -> dict[str, Any]:
    lineup = scenario.lineup
    return {
        "tracks": len(lineup),
        "labels": len(lineup.labels),
        "importance": [round(Q20 * math.log(z)) for z in lineup.importance] or [0] * len(lineup),
        "crowd": math.ceil(_crowd(scenario)),
        "window_ms": scenario.settings.least_period_ms // windows,
    }


def _varint_bytes(word: int) -> int:
    return abs(word).bit_length() // 7 + 1


def _bounded(units: Units, metres: float | None) -> int:
    """A reach or range. One beyond the number format is as good as none."""
    return units.length(min(metres or math.inf, LIMIT * units.length_m))


def _cards(scenario: Scenario, units: Units) -> list[list[int]]:
    sensors = scenario.site.sensors
    relative = relative_sigmas(scenario) * Q20
    ranged = sensors.sigma[:, 1] / sensors.range_scale / units.length_m
    sigmas = np.where(sensors.fitted, np.column_stack([relative[:, 0], ranged, relative[:, 1]]), 0)
    if sigmas.max() >= LIMIT // 2:
        raise InputError(f"{scenario.path}: sensor: the noise is larger than the whole field")
    return [
        [
            index + 1,
            *units.point(sensors.position[index]),
            units.length(abs(float(sensors.height[index]))),
            *(round(sigma) for sigma in sigmas[index].tolist()),
            _bounded(units, float(sensors.reach[index])) % LIMIT,
            0,
            _FULL_CHARGE,
        ]
        for index in range(len(scenario.site))
    ]


def _calibration(scenario: Scenario, units: Units, node: int) -> list[int]:
    """Per kind: reading = gain * raw + offset, for raw values that are possible and fit."""
    sensors = scenario.site.sensors
    per_metre = 1 / (float(sensors.range_scale[node]) * units.length_m)
    range_offset = float(sensors.range_offset[node])
    range_limits = [range_offset + side * (LIMIT - 2) / per_metre for side in (-1, 1)]
    nepers_per_db = math.log(10) / (10 * float(sensors.path_loss_exponent[node]))
    level = nepers_per_db * float(sensors.rssi_at_1m[node]) - math.log(units.length_m)
    rssi_limits = [(level - side * 31) / nepers_per_db for side in (1, -1)]
    lines = (
        (-2 * math.pi, 2 * math.pi, Q20, -Q20 * float(sensors.bearing_offset[node])),
        (range_limits[0], range_limits[1], per_metre, -per_metre * range_offset),
        (
            max(rssi_limits[0], RSSI_LIMITS_DBM[0]),
            min(rssi_limits[1], RSSI_LIMITS_DBM[1]),
            -Q20 * nepers_per_db,
            Q20 * level,
        ),
    )
    words = []
    for (low, high, gain, offset), scale, fitted in zip(
        lines, RAW_PER_UNIT, sensors.fitted[node], strict=True
    ):
        if not fitted:
            words += [0] * 5
            continue
        if abs(offset) >= LIMIT:
            raise InputError(f"{scenario.path}: sensor.range_offset is larger than the whole field")
        shift = max(0, math.ceil(math.log2(abs(gain / scale))))
        most = (-NO_READING >> shift) - 1
        words += [max(math.ceil(low * scale), -most), min(math.floor(high * scale), most), shift]
        words += [round(gain / scale * 2 ** (28 - shift)), round(offset)]
    return words


def _filter_settings(scenario: Scenario, units: Units) -> dict[str, Any]:
    settings, sensors = scenario.settings, scenario.site.sensors
    sharpness = math.sqrt(np.sum(relative_sigmas(scenario) ** -2.0, axis=1).max())
    return {
        "period_ms": settings.period_ms,
        "least_period_ms": settings.least_period_ms,
        "time_shift": units.time_shift,
        "kick": units.speed(settings.tracker.accel_sigma * 2 * settings.period),
        "floor": max(1, _bounded(units, float(sensors.min_distance[0]))),
        "gate": round(settings.tracker.gate * 256),
        "max_speed": _bounded(units, scenario.max_speed * 1.024),
        "start_speed_sigma": max(1, units.speed(scenario.max_speed / 2)),
        "lost_ms": round(settings.tracker.lost_after * 1000),
        **MOTE_SELECTORS[settings.tracker.selector].settings,
        "use_prior": int(settings.tracker.prior),
        "sharpest": 0 if "range" in settings.sensor.kinds else math.floor(Q20 / sharpness),
        "widest_reach": _bounded(units, float(sensors.reach.max())),
    }


def _crowd(scenario: Scenario) -> float:
    """How many motes can sense a target, if they are evenly spread."""
    sensors = scenario.site.sensors
    area = max(float(np.ptp(sensors.position, axis=0).prod()), 1e-9)
    return len(scenario.site) * min(1.0, math.pi * float(sensors.reach.max()) ** 2 / area)


def _radio_settings(
    scenario: Scenario, units: Units, timing: schedule.Schedule, windows: int
) -> dict[str, int]:
    settings, radio, sensors = scenario.settings, scenario.board.radio, scenario.site.sensors
    span = np.ptp(sensors.position, axis=0)
    # Searchers call at random; at a load of a third, about half of their calls get through.
    hello_ms = round(3 * windows * timing.bid_ms * _crowd(scenario))
    return {
        "frame_bytes": radio.frame_bytes,
        "preamble_bytes": radio.preamble_bytes,
        "bit_rate": radio.bit_rate,
        "startup_ms": radio.startup_ms,
        "radio_range": _bounded(units, settings.radio.range or float(np.hypot(*span)) * 1.01),
        "drift_divisor": schedule.drift_divisor(radio),
        "stale_ms": 100 + 2 * timing.guard_ms,
        "beacon_ms": settings.radio.beacon_rounds * settings.period_ms,
        "watch_ms": max(1000, 2 * settings.period_ms, drivers.watch_ms(scenario)),
        "hello_ms": min(max(settings.period_ms, hello_ms), 500_000),
        "longest_nap_ms": round(settings.radio.longest_nap * 1000),
        "duty_cycled": int(scenario.plan.is_duty_cycled),
    }


def _energy_settings(scenario: Scenario, units: Units) -> dict[str, int]:
    tracker = scenario.settings.tracker
    election = firmware.module("config").NO_ELECTION
    if tracker.election == "adaptive":
        election = firmware.module("election").ADAPTIVE
    elif tracker.election is not None:
        election = round(tracker.election * 256)
    return {
        "goal": units.to_score(tracker.accuracy**-2) if tracker.accuracy else 0,
        "least_seats": tracker.min_active,
        "swap_gain": round(tracker.swap_gain * 4096),
        "spare_batteries": int(tracker.spare_batteries),
        "election": election,
    } | tracker.model_dump(include={"ans_nd", "ans_kappa"}, exclude_defaults=True)


def _health_settings(scenario: Scenario, times: WorkTimes) -> dict[str, int]:
    if not (health := scenario.settings.health):
        return {}
    frames_ms = sum(
        sum(times.sending_ms(size)) + times.hearing_bid_ms(size) for size in _CHECK_IN_BYTES
    )
    return {
        "check_in_ms": round(health.interval * 1000),
        "answer_ms": frames_ms + scenario.board.radio.slot_ms,
    }


def _sink_settings(scenario: Scenario, units: Units, times: WorkTimes) -> dict[str, int]:
    sink, radio = scenario.settings.sink, scenario.board.radio
    if sink is None:
        return {"sink": 0}
    node = scenario.site.index_of(sink.node, "sink.node")
    x, y = units.point(scenario.site.position[node])
    frames_ms = sum(
        sum(times.sending_ms(size)) + times.hearing_bid_ms(size) for size in (_REPORT_BYTES, 4)
    )
    return {
        "sink": node + 1,
        "sink_x": x,
        "sink_y": y,
        "tolerance": _bounded(units, sink.tolerance) if sink.tolerance else 0,
        "offer_ms": round(sink.wake_interval * 1000),
        "handover_ms": frames_ms + radio.slot_ms,
    }
