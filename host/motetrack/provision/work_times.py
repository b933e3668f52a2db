"""How long the steps of a round take at worst, from the cost table, for laying out its slots."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from motetrack_hil import costs, firmware
from motetrack_hil.boards import Board
from motetrack_hil.costs import Entry

_UPDATES_PER_SEARCH = 45  # five starts, each of about eight steps
_REPORT_BYTES = (40, 4)  # and its answer
_JOINED: list[Entry] = [("joined", 1, 0), ("followed", 0, 1)]
_USUAL_PASSES = 2  # more come only after a sharp turn or a gap


class Scoring(NamedTuple):
    """The instructions that a selector's file takes. The built-in ones are in the cost table."""

    members: int = 0
    row: int = 0  # of one candidate
    recheck: int = 0  # of each swap after the first


NO_SCORING = Scoring()


@dataclass(frozen=True)
class WorkTimes:
    """In whole ms, on a chip `margin` times as slow as the board's."""

    board: Board
    margin: float
    seats: int
    kinds: int  # of sensor, on a mote
    tracks: int
    states: int  # of the IMM's models; 0 for the EKF
    scoring: Scoring = NO_SCORING

    def sending_ms(self, size: int) -> list[int]:
        """For each frame of a message: from the start of its step to its end on the air."""
        radio = self.board.radio
        return [
            self.lag_ms(frame_bytes, size * (part == 0)) + radio.air_ms(frame_bytes)
            for part, frame_bytes in enumerate(self._frames(size))
        ]

    def lag_ms(self, frame_bytes: int, message_bytes: int) -> int:
        work = [("timer", self.tracks - 1, 0), ("planned", 0, 1), _hashed(frame_bytes)]
        work += [("composed", 1, message_bytes), ("announced", self.seats, self._sensors)] * bool(
            message_bytes
        )
        return self._ms(work) + self.board.radio.send_ms * bool(self.margin)

    def hearing_share_ms(self, size: int) -> int:
        return self._ms([*self._heard(size), ("heard_share", 0, 0)])

    def hearing_bid_ms(self, size: int) -> int:
        return self._ms([*self._heard(size), ("heard_card", 1, 0)])

    def following_ms(self, size: int) -> int:
        """From a roster's end until a follower can bid."""
        thinking = self._events("adopted", "predicted", "scored_self")
        if self.tracks > 1:  # it weighs this track against each of the others
            thinking += self._events("contested", "predicted") * (self.tracks - 1)
            thinking += [("wished", 0, 0)]
        scoring = (self.scoring.members + self.scoring.row) * self.tracks
        return self._ms([*self._heard(size), ("heard_roster", 0, 0), *thinking], scoring)

    def reviewing_ms(self) -> int:
        return self._ms([*self._filtering(), *self._events("members_scored")], self.scoring.members)

    def handing_over_ms(self) -> int:
        """Of a report to the next relay."""
        frames_ms = (
            sum(self.sending_ms(size)) + self.hearing_bid_ms(size) for size in _REPORT_BYTES
        )
        return sum(frames_ms) + self.board.radio.slot_ms

    def resolving_ms(self) -> int:
        bids = firmware.module("layout").MAX_BIDS
        work = [("resolving", bids, 0), ("resolved", self.seats, self.seats * bids)]
        rechecks = min(self.seats, bids) - 1
        return self._ms(work, self.scoring.members + rechecks * self.scoring.recheck)

    def searching_ms(self) -> int:
        rows = self.seats + firmware.module("layout").MAX_BIDS
        return self._ms([("searched", 0, _UPDATES_PER_SEARCH * rows * self.kinds)])

    def correlating_ms(self, lags: tuple[int, ...]) -> int:
        return self._instructions_ms(costs.sound_instructions(lags))

    def collecting_ms(self) -> int:
        return self._ms([("collected", 0, 0)])

    # In joint rounds.

    def hearing_ms(self, size: int, work: list[Entry]) -> int:
        """All of a message's frames, and the `work` that it brings."""
        each = [[("frame", 0, own), _hashed(own), *_JOINED] for own in self._frames(size)]
        return self._ms([*chain(*each), *work])

    def preparing_ms(self, labels: int, held: int, entries: int, detections: int) -> int:
        """From the snapshot until a share is ready."""
        sensed = min(labels, entries)
        work: list[Entry] = [("timer", 0, 0), ("readings", 0, 0), ("visited", labels, held)]
        work += [("taken", 0, sensed), *[("sampled", 1, 1)] * 2 * sensed * bool(self.states)]
        work += [("entered", held, entries), ("entries", held, entries)]
        if detections:
            waiting = held if not labels else 1  # tracks with no labelled reading
            work += [("streaked", 0, detections), ("forecast", 0, waiting)]
            work += [("gated", 0, waiting * detections), ("matches", 0, waiting << detections)]
        return self._ms(work)

    def leading_ms(self, held: int) -> int:
        moving = [("loaded", 0, 0), ("stored", 0, self.seats), ("visited", 0, held)]
        return self._ms([*self._filtering(), *moving])

    def deciding_ms(self, held: int, entries: int) -> int:
        steps = [("timer", 0, 0), ("planned", 0, 1)] * 3
        steps += [("asked", 0, 2 * held), ("visited", 0, held), ("clocked", 0, 2)]
        return self._ms([*steps, *[("valued", 0, self.seats)] * entries])

    def _filtering(self) -> list[Entry]:
        thinking = self._events("fused", "reviewing", "predicted")
        if self.states:
            offsets = self.states - 4
            one_pass = ("passed", offsets, self._sensors * (self.states if offsets else 2))
            thinking += [("mixed", offsets, 0), *[one_pass] * _USUAL_PASSES]
        return [("timer", self.tracks - 1, 0), *thinking]

    @property
    def _sensors(self) -> int:
        return self.seats * self.kinds

    def _events(self, *terms: str) -> list[Entry]:
        return [(term, self.seats, self._sensors) for term in terms]

    def _heard(self, size: int) -> list[Entry]:
        """Its last frame: the earlier ones are handled while the later are on the air."""
        frame_bytes = self._frames(size)[0]
        work = [("frame", self.tracks - 1, frame_bytes), _hashed(frame_bytes), ("joined", 1, 0)]
        return work + [("routed", 0, 0)] * (self.tracks > 1)

    def _frames(self, size: int) -> list[int]:
        most, framing = self.board.radio.frame_bytes, firmware.module("codec").FRAMING_BYTES
        whole, rest = divmod(size, most - framing)
        return [most] * whole + [rest + framing] * bool(rest)

    def _ms(self, work: list[Entry], more_instructions: int = 0) -> int:
        return self._instructions_ms(costs.instructions(work, costs.budget()) + more_instructions)

    def _instructions_ms(self, instructions: int) -> int:
        us_per_instruction = self.board.cpu.us_per_instruction * self.margin
        return math.ceil(instructions * us_per_instruction / 1000)


def _hashed(frame_bytes: int) -> Entry:
    return "hashed", (frame_bytes + 100) // 64, frame_bytes
