"""The schedule and the settings of joint rounds, in which a mote serves all that it senses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.boards import Board

from ..scenario import Scenario
from ..scenario.parts import driver_of
from ..scenario.settings import MAX_TRACKS
from . import drivers
from .schedule import BEACON_WATCH_MS, FULL_MARGIN, Schedule, drift_divisor
from .work_times import WorkTimes

_MARGINS = (FULL_MARGIN, 1.5, 1)
_OWN_SLOTS = 32  # up to so many motes each have a slot to themselves
_MOST_SLOTS = {True: 64, False: 256}  # by whether the radio senses the carrier
_WORD_BYTES = 4
_SHARE_HEAD_BYTES = 5  # the bid and the slot
_ROSTER_HEAD_BYTES = 32
_MEMO_BYTES = 14  # more, with a sink
_REPORT_TRIES = 2  # that the schedule leaves room for, for each track
_POLL_MS = 3000  # a tag may take this much longer to ask each mote in turn
_GARBAGE_FRAMES = {False: 48, True: 400}  # by whether the board has PSRAM


class Needs(NamedTuple):
    motes: int
    seats: int
    active: int
    tracks: int
    held: int
    labels: int
    entries: int  # in a share, at most
    detections: int  # in a scan, at most
    card_bytes: int
    kinds: int  # of sensor, on a mote
    fixes_alone: bool
    has_sink: bool
    has_beacons: bool
    scan_ms: int  # of Bluetooth, between rounds
    states: int = 0  # of the IMM's models; 0 for the EKF

    @property
    def most_led(self) -> int:
        """With every target in every mote's reach, about `active` √tracks motes stay awake."""
        return math.ceil(self.tracks / min(self.motes, self.active * math.sqrt(self.tracks)))

    @property
    def share_bytes(self) -> int:
        head_bytes = (2 if self.labels else 3) + (_WORD_BYTES if self.states else 1)
        entry_bytes = head_bytes + self.kinds * _WORD_BYTES
        return self.card_bytes + _SHARE_HEAD_BYTES + self.entries * entry_bytes

    @property
    def roster_bytes(self) -> int:
        words = firmware.module("layout").STATE_WORDS
        words += (4 + self.states * (self.states + 3)) * bool(self.states)
        members = self.seats * (1 + (self.motes > 63))
        return _ROSTER_HEAD_BYTES + _MEMO_BYTES * self.has_sink + members + words * _WORD_BYTES


@dataclass(frozen=True)
class JointSchedule(Schedule):
    """As in firmware/mote/core/config.py. There are no bids, so those times are the round's end."""

    share_slots: int
    sense_at: int
    share_at: int
    fuse_at: int
    roster_slot_ms: int
    idle_ms: int


def needs_of(scenario: Scenario, card_bytes: int) -> Needs:
    plan, settings, tracks = scenario.plan, scenario.settings, len(scenario.lineup)
    held = min(settings.tracker.holds or tracks, tracks)
    labels = len(scenario.lineup.labels) or int(tracks == 1 and not plan.has_clutter)
    own = [driver_of(name) for name in plan.drivers]
    # Only a log, or a user's own driver, may leave some readings of a labelled site unlabelled.
    may_omit_labels = scenario.is_recording and not (plan.parts or plan.uses_beacons)
    has_detections = not labels or plan.has_clutter or (tracks > 1 and may_omit_labels)
    return Needs(
        motes=len(scenario.site.layout),
        seats=plan.seats,
        active=plan.first_seats,
        tracks=tracks,
        held=held,
        labels=labels,
        # Those that it has lately stopped sensing have entries too.
        entries=min(held, 2 * max(driver.most_targets for driver in own)),
        detections=MAX_TRACKS * has_detections,
        card_bytes=card_bytes,
        kinds=int(scenario.site.sensors.fitted.sum(axis=1).max()),
        fixes_alone=scenario.site.fixes_alone,
        has_sink=bool(settings.sink),
        has_beacons=plan.uses_beacons and scenario.board.radio.carrier_sense,
        scan_ms=drivers.least_scan_ms(scenario),
    )


def work_times(board: Board, margin: float, needs: Needs) -> WorkTimes:
    return WorkTimes(board, margin, needs.seats, needs.kinds, 1, needs.states)


def plan(
    board: Board, period_ms: int, needs: Needs, must_run: bool
) -> tuple[JointSchedule, float] | None:
    """The schedule with the most room for computing, and that margin. One that `must_run` may
    crowd its motes into a few slots, and leave no room."""
    for margin, least_slots in _attempts(needs, must_run):
        if schedule := _lay_out(work_times(board, margin, needs), period_ms, needs, least_slots):
            return schedule, margin
    return None


def ping_settings(times: WorkTimes, needs: Needs, shared: dict[str, Any]) -> dict[str, int]:
    """On a beacon site the pings come first, and the rest of the round that much later."""
    later_ms = _pings_ms(times, needs, shared["guard_ms"])
    return {name: ms + later_ms for name, ms in shared.items() if name.endswith("_at")} | {
        "ping_ms": _ping_slot_ms(times),
        "watch_ms": max(shared["watch_ms"], BEACON_WATCH_MS),
    }


def settings_of(scenario: Scenario, needs: Needs) -> dict[str, Any]:
    settings, memory = scenario.settings, scenario.board.memory
    importance = np.array(scenario.lineup.importance or [1.0] * needs.tracks)
    kept_ms = settings.radio.beacon_rounds * settings.period_ms + _POLL_MS
    found: dict[str, Any] = {
        "selector": firmware.module("config").RSNS,  # with these, a mote loads no selector
        **dict.fromkeys(("goal", "swap_gain", "spare_batteries"), 0),
        "election": firmware.module("config").NO_ELECTION,
        "labels": needs.labels,
        "held": needs.held,
        "active": needs.active,
        "weights": np.maximum(1, np.rint(256 * importance / importance.mean()))
        .astype(int)
        .tolist(),
        "most_led": needs.most_led,
        "kept_periods": min(kept_ms // settings.period_ms, firmware.module("inbox").MOST_AGE),
        "sample_words": firmware.module("samples").SAMPLE_WORDS
        * bool(needs.states and needs.labels),
        "least_streak": (3 if scenario.plan.has_clutter else 2) * bool(needs.detections),
        "most_garbage": _GARBAGE_FRAMES[bool(memory and memory.psram)],
    }
    if not needs.labels:  # a detection is told from clutter by recurring in each period
        found["watch_ms"] = settings.period_ms
    return found | ({"tracks": needs.tracks} if needs.tracks > 1 else {})


def share_slots(scenario: Scenario, slots: int) -> list[int]:
    """Each mote's. Those that have to share one stand as far apart as can be."""
    position, own = scenario.site.layout, [each.slot for each in scenario.site.enrolments]
    if len(position) <= slots:
        return own
    found, nearest_m = [], np.full((slots, len(position)), np.inf)
    for node, place in enumerate(position):
        found.append(slot := int(nearest_m[:, node].argmax()))
        np.minimum(nearest_m[slot], np.linalg.norm(position - place, axis=1), out=nearest_m[slot])
    return [found[slot] for slot in own]


def _attempts(needs: Needs, must_run: bool) -> Iterator[tuple[float, int]]:
    yield from ((margin, min(needs.motes, _OWN_SLOTS)) for margin in _MARGINS)
    if must_run:
        yield from ((margin, needs.active) for margin in (1, 0))


def _spacing_ms(times: WorkTimes, size: int, hearing_ms: int) -> int:
    """From one message to the next. Where radios sense the carrier, a sender's work on one may
    overlap the last one's time on the air."""
    sending_ms = times.sending_ms(size)
    if not times.board.radio.carrier_sense:
        return sum(sending_ms) + hearing_ms + 1
    first_lag_ms = times.lag_ms(min(times.board.radio.frame_bytes, size), size)
    return max(sum(sending_ms) - first_lag_ms, hearing_ms)


def _ping_slot_ms(times: WorkTimes) -> int:
    return _spacing_ms(times, 1, times.hearing_ms(1, []))


def _pings_ms(times: WorkTimes, needs: Needs, guard_ms: int) -> int:
    """From the snapshot until every beacon's ping is in."""
    return 2 * guard_ms + needs.tracks * _ping_slot_ms(times) + sum(times.sending_ms(1))


def _lay_out(
    times: WorkTimes, period_ms: int, needs: Needs, least_slots: int
) -> JointSchedule | None:
    radio, held = times.board.radio, needs.held
    guard_ms = math.ceil(period_ms / drift_divisor(radio))
    filing_ms = times.hearing_ms(needs.share_bytes, [("entries", held, needs.entries)])
    noting_ms = times.hearing_ms(needs.roster_bytes, [("noted", 0, 0)])
    slot_ms = _spacing_ms(times, needs.share_bytes, filing_ms)
    roster_slot_ms = _spacing_ms(times, needs.roster_bytes, noting_ms)
    longest_bytes = max(needs.share_bytes, needs.roster_bytes)
    lag_ms = times.lag_ms(min(radio.frame_bytes, longest_bytes), longest_bytes) + 1
    share_at = guard_ms + times.preparing_ms(needs.labels, held, needs.entries, needs.detections)
    after_shares_ms = lag_ms + filing_ms + needs.most_led * times.leading_ms(held)
    after_shares_ms += (needs.labels or 2 * needs.tracks) * roster_slot_ms + lag_ms + noting_ms
    deciding_ms = times.deciding_ms(held, needs.entries) + times.collecting_ms()

    between_ms = deciding_ms + guard_ms
    if needs.has_sink:
        between_ms += _REPORT_TRIES * needs.tracks * times.handing_over_ms()
    if needs.scan_ms:
        between_ms = max(between_ms, needs.scan_ms + radio.startup_ms + guard_ms)
    if needs.has_beacons:
        between_ms += _pings_ms(times, needs, guard_ms)
    room_ms = period_ms - share_at - after_shares_ms - between_ms
    slots = min(needs.motes, _MOST_SLOTS[radio.carrier_sense], room_ms // slot_ms)
    if slots < least_slots:
        return None
    fuse_at = share_at + slots * slot_ms + lag_ms + filing_ms
    end_at = share_at + slots * slot_ms + after_shares_ms
    message_ms = sum(times.sending_ms(longest_bytes))
    return JointSchedule(
        guard_ms=guard_ms,
        slot_ms=slot_ms,
        turn_ms=max(radio.slot_ms, times.sending_ms(longest_bytes)[0] + 1),
        turns=0,
        message_ms=message_ms,
        announce_at=fuse_at + needs.most_led * times.leading_ms(held),
        bids_at=end_at,
        bid_ms=slot_ms,
        bid_positions=0,
        few_positions=0,
        follow_ms=0,
        commit_at=end_at,
        end_at=end_at,
        lag_ms=lag_ms,
        collect_ms=times.collecting_ms(),
        search_ms=deciding_ms
        + (times.leading_ms(held) if needs.fixes_alone else times.searching_ms()),
        share_slots=slots,
        sense_at=0,
        share_at=share_at,
        fuse_at=fuse_at,
        roster_slot_ms=roster_slot_ms,
        idle_ms=2 * radio.startup_ms + deciding_ms,
    )
