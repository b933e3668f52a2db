"""Where the parts of a round fall within the period, for a board's radio and processor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from motetrack_hil import firmware
from motetrack_hil.boards import Board, RadioProfile

from .work_times import NO_SCORING, Scoring, WorkTimes

FULL_MARGIN = 2  # the slots are for a chip this many times as slow
_MARGINS = (FULL_MARGIN, 1.9, 1.8, 1.7, 1.6, 1.5, 1, 0)  # what a short period falls back to
BEACON_WATCH_MS = 5500  # a look costs the radio's start-up and a ping's interval
_TURNS, _LEAST_TURNS = 4, 2  # seats that have a turn to lead in
_MOST_BID_POSITIONS = 32
_LEAST_BID_POSITIONS = 4
_FEW_BID_POSITIONS = 2
_WORD_BYTES = 4  # the most that a length, reading or score takes on the air
_ROSTER_HEAD_BYTES = 34
_MEMO_BYTES = 14  # more, with a sink


class PeriodTooShort(Exception):
    def __init__(self, what: str, remedies: list[str]) -> None:
        super().__init__(what, remedies)
        self.what = what  # that does not fit
        self.remedies = remedies  # other than a longer period


@dataclass(frozen=True)
class Schedule:
    """The fields are those of the same name in firmware/mote/core/config.py."""

    guard_ms: int
    slot_ms: int
    turn_ms: int
    turns: int
    message_ms: int
    announce_at: int
    bids_at: int
    bid_ms: int
    bid_positions: int
    few_positions: int
    follow_ms: int
    commit_at: int
    end_at: int
    lag_ms: int
    collect_ms: int
    search_ms: int


class Round(NamedTuple):
    seats: int
    card_bytes: int
    has_sink: bool
    longest_period_ms: int | None  # if the period adapts
    tracks: int = 1
    kinds: int = 1  # of sensor, on a mote
    states: int = 0  # of the IMM's models; 0 for the EKF
    sound_lags: tuple[int, ...] = ()  # for each pair of microphones
    scoring: Scoring = NO_SCORING

    @property
    def windows(self) -> int:
        """Several tracks divide the period, and leave a part of it for reports."""
        return self.tracks + self.has_sink if self.tracks > 1 else 1


def drift_divisor(radio: RadioProfile) -> int:
    return int(1 / (2.1 * radio.sleep_drift)) if radio.sleep_drift else 1 << 20


def work_times(board: Board, margin: float, needs: Round) -> WorkTimes:
    return WorkTimes(
        board, margin, needs.seats, needs.kinds, needs.tracks, needs.states, needs.scoring
    )


def plan(board: Board, period_ms: int, needs: Round) -> tuple[Schedule, float] | None:
    """The schedule with the most room for computing that fits, if any does, and that margin."""
    for margin in _MARGINS:
        times = work_times(board, margin, needs)
        for slack_ms, turns in ((board.radio.slot_ms, _TURNS), (0, _TURNS), (0, _LEAST_TURNS)):
            if schedule := _lay_out(times, period_ms, needs, slack_ms, turns):
                return schedule, margin
    return None


def _lay_out(
    times: WorkTimes, period_ms: int, needs: Round, slack_ms: int, turns: int
) -> Schedule | None:
    """With the most room for bids that fits. `slack_ms` is for hold-ups that are not priced."""
    radio, seats = times.board.radio, needs.seats
    layout = firmware.module("layout")
    trailer_bytes = int(needs.tracks > 1)
    readings_bytes = (1 + _WORD_BYTES if needs.states else 1) + layout.KINDS * _WORD_BYTES
    share_bytes = 5 + readings_bytes + trailer_bytes
    bid_bytes = needs.card_bytes + readings_bytes + 3 + seats * _WORD_BYTES
    roster_bytes = _ROSTER_HEAD_BYTES + _MEMO_BYTES * needs.has_sink + trailer_bytes
    roster_bytes += layout.STATE_WORDS * _WORD_BYTES + seats * needs.card_bytes
    if needs.states:
        roster_bytes += (4 + needs.states * (needs.states + 3)) * _WORD_BYTES

    roster_parts_ms = times.sending_ms(roster_bytes)
    roster_ms, first_part_ms = sum(roster_parts_ms), roster_parts_ms[0]
    share_ms = sum(times.sending_ms(share_bytes)) + times.hearing_share_ms(share_bytes)
    slot_ms = share_ms + 1
    # Bids are spaced by their time on the air, or by the leader's time to take one.
    bid_lag_ms = times.lag_ms(min(radio.frame_bytes, bid_bytes), bid_bytes)
    whole_bid_ms = sum(times.sending_ms(bid_bytes))
    bid_ms = max(whole_bid_ms - bid_lag_ms, times.hearing_bid_ms(bid_bytes))
    last_bid_ms = max(1, whole_bid_ms + times.hearing_bid_ms(bid_bytes) - bid_ms)
    # A seat thinks before it speaks, and by then has heard the start of the seat before.
    turn_ms = max(slack_ms, first_part_ms + 1)
    guard_ms = math.ceil((needs.longest_period_ms or period_ms) / drift_divisor(radio))
    turns_ms = (2 * min(seats, turns) - 1) * turn_ms + roster_ms
    sensing_ms = times.correlating_ms(needs.sound_lags)
    follow_ms = times.following_ms(roster_bytes) + sensing_ms
    committing_ms = turns_ms + times.resolving_ms()

    announce_at = sensing_ms + 2 * guard_ms + seats * slot_ms + slack_ms
    coin_ms = 0 if radio.carrier_sense else turn_ms  # the leader may take its turn's second half
    bids_at = announce_at + times.reviewing_ms() + coin_ms + turns_ms + follow_ms
    room_ms = period_ms // needs.windows - guard_ms
    spare_ms = room_ms - bids_at - last_bid_ms - committing_ms
    # A radio that senses the carrier needs positions only to spread the leader's work.
    most_positions = _MOST_BID_POSITIONS // (4 if radio.carrier_sense else 1)
    positions = min(most_positions, spare_ms // bid_ms)
    if positions < (_FEW_BID_POSITIONS if radio.carrier_sense else _LEAST_BID_POSITIONS):
        return None
    commit_at = bids_at + positions * bid_ms + last_bid_ms
    end_at = commit_at + committing_ms
    return Schedule(
        guard_ms,
        slot_ms,
        turn_ms,
        turns,
        roster_ms,
        announce_at,
        bids_at,
        bid_ms,
        positions,
        _FEW_BID_POSITIONS * radio.carrier_sense,
        follow_ms,
        commit_at,
        end_at=end_at,
        lag_ms=times.lag_ms(min(radio.frame_bytes, roster_bytes), roster_bytes)
        + 1,  # ticks are whole
        collect_ms=times.collecting_ms(),
        search_ms=min(times.searching_ms(), room_ms - end_at),
    )
