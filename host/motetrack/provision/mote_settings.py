"""The settings of firmware/mote/core/config.py: those that a site shares, and each node's own."""

import hashlib
import math
from dataclasses import asdict, dataclass, field, replace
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
from ..scenario.settings import MAX_TRACKS
from . import drivers, filtering, joint, microphones, own_selector, schedule
from .units import LIMIT, NO_READING, Q20, RAW_PER_UNIT, Units, choose_units, relative_sigmas
from .work_times import WorkTimes

_FULL_CHARGE = 256
_CHECK_IN_BYTES = (40, 16)  # and its notice
BEACON_NUMBER = 0xFFFF  # of the first label's; the others count down
_PING_MS = 20
_CONFIRM_ROUNDS = 3
_WITHOUT_IMM = (
    "the period is too short for the rounds of the default filter, imm, so the motes run ekf; "
    'lengthen it, or set tracker.filter = "ekf"'
)
# Joint rounds have no use for these.
_FOR_SEATS = ("seats_all", "use_prior", "sharpest", "least_seats", "ans_nd", "ans_kappa", "merit")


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
    pings: dict[str, int] = field(default_factory=dict)  # what beacons change, in joint rounds
    alert_ms: int = 0  # as in relay.py, if the motes relay check-ins

    @property
    def is_joint(self) -> bool:
        return "held" in self.shared

    @property
    def rounds_end_ms(self) -> int:
        """From a snapshot to the end of the last track's round."""
        shared = self.shared
        return self.schedule.end_at + int(
            shared.get("window_ms", 0) * (shared.get("tracks", 1) - 1)
        )

    def with_beacons(self) -> "Provision":
        """For motes that sense pings. Where they serve one of several beacons, radios stay on."""
        shared, timing = self.shared, self.schedule
        if self.pings:
            moved = {name: ms for name, ms in self.pings.items() if hasattr(timing, name)}
            return replace(self, schedule=replace(timing, **moved), shared=shared | self.pings)
        if "tracks" in shared or not (shared["duty_cycled"] and shared["longest_nap_ms"]):
            return replace(self, shared=shared | {"longest_nap_ms": 0})
        room_ms = shared["least_period_ms"] - timing.guard_ms - timing.end_at
        shift_ms = min(timing.guard_ms + timing.lag_ms, room_ms)
        moved = {
            name: shared[name] + shift_ms
            for name in ("announce_at", "bids_at", "commit_at", "end_at")
        }
        moved["search_ms"] = min(timing.search_ms, room_ms - shift_ms)
        pace = {"ping_ms": _PING_MS, "watch_ms": max(shared["watch_ms"], schedule.BEACON_WATCH_MS)}
        return replace(self, schedule=replace(timing, **moved), shared=shared | moved | pace)

    def as_emulated(self, plan: SitePlan) -> "Provision":
        return self.with_beacons() if plan.hears_beacons else self

    def beacon(self, label: int) -> dict[str, Any]:
        """A beacon's own settings."""
        return self.cold(0) | {"node": BEACON_NUMBER - label, "target": label + 1}

    def cold(self, node: int) -> dict[str, Any]:
        """A node's own settings after a reboot, when the known start is long past."""
        return self.per_node[node] | _as_settings([_COLD] * self.shared.get("tracks", 1))


def start_of(scenario: Scenario, track: int = 0) -> dekf.Gaussian | None:
    mean = scenario.lineup.starts[track]
    if mean is None:
        return None
    return dekf.Gaussian(mean, np.diag(np.square(scenario.settings.tracker.start_sigma)))


def provide(scenario: Scenario, key: bytes | None = None) -> Provision:
    """Raises PeriodTooShort, which provisioning.py explains."""
    try:
        with np.errstate(over="raise"):
            return _provide(scenario, key)
    except (OverflowError, FloatingPointError):
        name, value = scenario.settings.most_extreme()
        raise InputError(
            f"{scenario.path}: {name}: {value:g} is beyond what a mote can compute with"
        ) from None


class _Rounds(NamedTuple):
    timing: schedule.Schedule
    times: WorkTimes
    imm: Imm | None
    needs: schedule.Round | joint.Needs


def _needs_of(
    scenario: Scenario, units: Units, card_bytes: int, lags: tuple[int, ...]
) -> schedule.Round:
    settings, tracks = scenario.settings, len(scenario.lineup)
    if len(scenario.site) < 2 * tracks:
        raise InputError(
            f"{scenario.path}: {tracks} tracks need {2 * tracks} motes at least, while each mote "
            "serves one (tracker.serves)"
        )
    return schedule.Round(
        scenario.plan.seats,
        card_bytes,
        bool(settings.sink),
        settings.period_ms if settings.least_period_ms < settings.period_ms else None,
        tracks,
        int(scenario.site.sensors.fitted.sum(axis=1).max()),
        sound_lags=lags,
        scoring=own_selector.scoring_of(scenario, units),
    )


def _rounds_with(
    scenario: Scenario, needs: schedule.Round | joint.Needs, imm: Imm | None
) -> _Rounds | None:
    board, settings = scenario.board, scenario.settings
    needs = needs._replace(states=4 + len(imm.offsets) if imm else 0)
    planned: tuple[schedule.Schedule, float] | None
    if isinstance(needs, joint.Needs):
        # Such a site could have run with one seat each, and nothing has asked for more.
        must_run = needs.tracks <= MAX_TRACKS and needs.motes >= 2 * needs.tracks
        must_run = must_run and not settings.tracker.serves
        planned = joint.plan(board, settings.period_ms, needs, must_run)
        times = planned and joint.work_times(board, planned[1], needs)
    else:
        planned = schedule.plan(board, settings.least_period_ms, needs)
        if scenario.selector and planned and not planned[1]:  # every bid would come too late
            return None
        times = planned and schedule.work_times(board, planned[1], needs)
    return _Rounds(planned[0], times, imm, needs) if planned and times else None


def _rounds_of(scenario: Scenario, units: Units, needs: schedule.Round | joint.Needs) -> _Rounds:
    """With the IMM, unless that was not asked for and only the EKF leaves time to compute."""
    tracker = scenario.settings.tracker
    plain = _rounds_with(scenario, needs, None)
    rounds, is_chosen = plain, "filter" in tracker.model_fields_set
    if tracker.filter == "imm":
        longer = _rounds_with(scenario, needs, filtering.imm_of(scenario, units))
        if is_chosen or (longer and plain and longer.times.margin >= min(plain.times.margin, 1)):
            rounds = longer
    if rounds:
        return rounds
    what = f"{needs.tracks} rounds" if needs.tracks > 1 else "a round"
    what += f" of {needs.seats} motes"
    remedies = ["lower tracker.active"] * (needs.tracks > 1 and needs.seats > 2)
    if isinstance(needs, joint.Needs):
        what, remedies = f"{needs.tracks} targets among {needs.motes} motes", []
    if own := scenario.selector:
        what += f" that run {own.path.name}"
    remedies += ['set tracker.filter = "ekf"'] * (is_chosen and tracker.filter == "imm")
    raise schedule.PeriodTooShort(f"{what} on the {scenario.board.name} board", remedies)


def _provide(scenario: Scenario, key: bytes | None) -> Provision:
    settings, seats = scenario.settings, scenario.plan.seats
    drivers.check(scenario)
    sound_layout = drivers.sound_layout(scenario)
    units = choose_units(scenario)
    cards = _cards(scenario, units)
    card_bytes = _card_bytes(scenario, units, cards)
    lags = microphones.lags_in(sound_layout) if sound_layout else ()
    timing, times, imm, needs = _rounds_of(
        scenario,
        units,
        joint.needs_of(scenario, card_bytes)
        if scenario.lineup.is_joint
        else _needs_of(scenario, units, card_bytes, lags),
    )
    notes = [_WITHOUT_IMM] * (settings.tracker.filter == "imm" and not imm)
    windows = needs.windows if isinstance(needs, schedule.Round) else 0
    shared = {
        "format": firmware.module("config").CONFIG_FORMAT,
        "key": (key or hashlib.sha256(b"emulated site %d" % settings.seed).digest()).hex(),
        "seed": settings.seed & 0xFFFFF,
        "seats": seats,
        "seats_all": int(seats == len(scenario.site.layout)),
        **_filter_settings(scenario, units),
        **filtering.filter_settings(scenario, units, imm),
        **_radio_settings(scenario, units, timing, windows),
        **_energy_settings(scenario, units),
        **_sink_settings(scenario, units, times),
        **_health_settings(scenario, times),
        **_sensor_settings(scenario, sound_layout),
        **asdict(timing),
    }
    per_node = [
        {
            "node": card[0],
            "card": card,
            "calibration": _calibration(scenario, units, index),
            **_as_settings(starts),
        }
        for index, (card, starts) in enumerate(
            zip(cards, _starts(scenario, units, cards), strict=True)
        )
    ]
    pings = {}
    if isinstance(needs, joint.Needs):
        shared = {name: shared[name] for name in shared if name not in _FOR_SEATS}
        shared |= joint.settings_of(scenario, needs)
        for own, slot in zip(
            per_node, joint.share_slots(scenario, shared["share_slots"]), strict=True
        ):
            own["share_slot"] = slot
        if scenario.plan.senses_rssi and scenario.board.radio.carrier_sense:  # `flash` may add them
            pings = joint.ping_settings(times, needs, shared)
    elif needs.tracks > 1:
        shared |= _multi_settings(scenario, windows)
    provided = Provision(units, timing, shared, per_node, times.margin, imm, tuple(notes), pings)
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
    """Per node and track. With one seat each, the most important has first pick."""
    settings, tracks = scenario.settings, len(scenario.lineup)
    starts = [[_Start([], [], int(s is not None)) for s in scenario.lineup.starts] for _ in cards]
    count = scenario.plan.first_seats
    free = np.arange(len(cards))
    for track in range(tracks):
        if start := start_of(scenario, track):
            first = dekf.predict(start, settings.period, settings.tracker.accel_sigma)
            sensors = scenario.site.sensors[free]
            members = free[tracker.first_set(first, sensors, count, settings.tracker.prior)]
            free = free if scenario.lineup.is_joint else np.setdiff1d(free, members)
            members = np.roll(members, -track * scenario.lineup.is_joint)  # its first one leads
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


def _card_bytes(scenario: Scenario, units: Units, cards: list[list[int]]) -> int:
    """The most, with room for a mote at each place of the layout."""

    def size(words: list[int]) -> int:
        return sum(map(_varint_bytes, words))

    least_rest = min(size(card) - size(card[1:3]) for card in cards)
    places = (least_rest + size(units.point(place)) for place in scenario.site.layout)
    return max(*map(size, cards), *places)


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
            scenario.site.enrolments[index].number,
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
        **({} if scenario.selector else MOTE_SELECTORS[settings.tracker.selector].settings),
        "use_prior": int(settings.tracker.prior),
        "sharpest": 0 if "range" in settings.sensor.kinds else math.floor(Q20 / sharpness),
        "widest_reach": _bounded(units, float(sensors.reach.max())),
        **(own_selector.settings_of(scenario, units) if scenario.selector else {}),
    }


def _crowd(scenario: Scenario) -> float:
    """How many motes can sense a target, if they are evenly spread."""
    sensors, layout = scenario.site.sensors, scenario.site.layout
    area = max(float(np.ptp(layout, axis=0).prod()), 1e-9)
    return len(layout) * min(1.0, math.pi * float(sensors.reach.max()) ** 2 / area)


def _radio_settings(
    scenario: Scenario, units: Units, timing: schedule.Schedule, windows: int
) -> dict[str, int]:
    settings, radio = scenario.settings, scenario.board.radio
    span = scenario.site.span_m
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
    sink = scenario.settings.sink
    if sink is None:
        return {"sink": 0}
    node = scenario.site.index_of(sink.node, "sink.node")
    x, y = units.point(scenario.site.position[node])
    return {
        "sink": scenario.site.enrolments[node].number,
        "sink_x": x,
        "sink_y": y,
        "tolerance": _bounded(units, sink.tolerance) if sink.tolerance else 0,
        "offer_ms": round(sink.wake_interval * 1000),
        "handover_ms": times.handing_over_ms(),
    }
