"""A site's numbers, and the manual's rules that several roles share.

A rule that rounding could tip gives the set of its possible answers.
"""

import math
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from motetrack_hil.frames import Kind
from motetrack_hil.records import Status

from ...provision import Provision
from ...provision.mote_settings import start_of
from ...provision.units import LIMIT
from ...reference import dekf, protocol
from ...scenario import Scenario
from ..comparison import Comparison, Mismatch
from .messages import CARD_WORDS, Message, Roster, split_roster

NIS_UNITS = 16  # of a roster's CUSUM
CUSUM_LIMIT = round(protocol.CUSUM_LIMIT * NIS_UNITS)
TICK_MS = 2  # times are whole, on the mote and in the emulator
_ROUNDING_UNITS = 16
_SPARE_RANGE = 1 + 1 / 32


class Rules:
    def __init__(self, scenario: Scenario, provision: Provision, comparison: Comparison) -> None:
        shared, faults = provision.shared, scenario.settings.faults
        self.scenario = scenario
        self.provision = provision
        self.comparison = comparison
        self.tracker = scenario.settings.tracker
        self.units = provision.units
        self.schedule = provision.schedule
        self.period_ms: int = shared["period_ms"]
        self.sync_ms: int = shared["beacon_ms"]
        self.startup_ms: int = shared["startup_ms"]
        self.watch_ms: int = shared["watch_ms"]
        self.hello_ms: int = shared["hello_ms"]
        self.lost_ms: int = shared["lost_ms"]
        self.nap_ms: int = shared["longest_nap_ms"]  # 0 keeps radios on
        self.ping_ms: int = shared.get("ping_ms", 0)
        self.window_ms: int = shared.get("window_ms", 0)
        self.tracks: int = shared.get("tracks", 1)
        self.seats: int = shared["seats"]
        self.is_duty_cycled = bool(shared["duty_cycled"])
        self.is_paced = shared["least_period_ms"] < self.period_ms
        self.rounding_m = _ROUNDING_UNITS * self.units.length_m
        self.longest_m = LIMIT * self.units.length_m
        self.widest_reach_m: float = shared["widest_reach"] * self.units.length_m
        self.radio_range_m: float = shared["radio_range"] * self.units.length_m
        warming = abs(faults.temperature_step.drift) if faults.temperature_step else 0
        self.clock_drift = 1.05 * (faults.clock_drift + 5 * faults.clock_wander + warming)

    @cached_property
    def look_ms(self) -> int:
        """How long a watcher may listen before it has a reading."""
        wait_ms = self.startup_ms + self.ping_ms + 3 * self.schedule.lag_ms
        return wait_ms if self.scenario.has_beacon else 0

    @cached_property
    def search_ms(self) -> int:
        """After this, a searcher that is alone with its target rests at its next call."""
        return 2 * self.sync_ms + 4 * (self.hello_ms + self.watch_ms)

    def guard_ms(self, span_ms: float) -> int:
        """The most that a mote allows for its clock."""
        return int(span_ms // self.provision.shared["drift_divisor"]) + 1

    def name(self, node: int) -> str:
        names = self.scenario.site.names
        return f"mote {names[node]}" if 0 <= node < len(names) else f"an unknown mote {node + 1}"

    def roster_in(self, message: Message) -> Roster:
        words, is_several = message.words, self.tracks > 1
        state, cards, models = split_roster(
            words, self.provision.shared.get("model_words", 0), is_several
        )
        known = range(1, len(self.scenario.site) + 1)
        if not cards or any(len(card) < CARD_WORDS or card[0] not in known for card in cards):
            raise Mismatch("roster", "its cards are not of this site", "messages.write_roster")
        estimate = self.units.from_words(state)
        prediction = dekf.predict(estimate, words[3] / 1000, self.tracker.accel_sigma)
        names = (field.name for field in fields(Roster))
        head: dict[str, Any] = dict(zip(names, words[:10], strict=False))
        window, next_window = divmod(words[-1] * is_several, 4)
        rest: dict[str, Any] = {
            "track": message.head.track,
            "leader": message.sender,
            "takes_bids": message.kind == Kind.ANNOUNCE,
            "state": state,
            "cards": cards,
            "estimate": estimate,
            "prediction": prediction,
            "models": models,
        }
        return Roster(**(head | rest), window=window, next_window=next_window)

    def first_roster(self, node: int) -> Roster | None:
        """What a known start tells one of the first members, as if it had been committed."""
        own, start, period_ms = (
            self.provision.per_node[node],
            start_of(self.scenario),
            self.period_ms,
        )
        if not (start and own["start"]):
            return None
        words = own["first_set"]
        return Roster(
            phase_ms=0,
            round=0,
            status=Status.TRACKING,
            step_ms=period_ms,
            sync_in_ms=period_ms,
            quiet_ms=0,
            cusum=0,
            radius=-1,  # the member works it out
            seats=self.seats,
            bids_in_ms=period_ms,
            track=1,
            leader=-1,
            takes_bids=False,
            state=own["start"],
            cards=[words[at : at + CARD_WORDS] for at in range(0, len(words), CARD_WORDS)],
            estimate=start,
            prediction=dekf.predict(start, period_ms / 1000, self.tracker.accel_sigma),
        )

    def distance_m(self, node: int, roster: Roster) -> float:
        return math.dist(self.scenario.site.position[node], roster.prediction.mean[:2])

    def is_near(self, node: int, roster: Roster) -> set[bool]:
        """Within the critical range."""
        gap_m = self.distance_m(node, roster) - roster.radius * self.units.length_m
        return {gap_m <= -self.rounding_m, gap_m <= self.rounding_m}

    def is_huddled(self, roster: Roster, members: list[int], anywhere: bool) -> set[bool]:
        places = self.scenario.site.position[members]
        margins = (-self.rounding_m, self.rounding_m)
        return {protocol.is_huddled(places, roster.estimate, anywhere, m) for m in margins}

    def needs_help(self, roster: Roster, members: list[int] | None = None) -> set[bool]:
        """Whether followers are to sense too."""
        if roster.status == Status.COASTING or roster.cusum > CUSUM_LIMIT:
            return {True}
        anywhere = self.is_duty_cycled or roster.round % 2 == 1
        return self.is_huddled(roster, members or roster.members, anywhere)

    def bid_positions(self, roster: Roster) -> set[int]:
        most, few = self.schedule.bid_positions, self.schedule.few_positions
        if not few or self.provision.shared["seats_all"]:
            return {few or most}
        is_unsettled = roster.round < 2 or len(roster.members) < roster.seats
        return {most if is_unsettled or helps else few for helps in self.needs_help(roster)}

    def may_overflow(self, roster: Roster) -> bool:
        """A mote then drops the track: see docs/design/numbers.md."""
        spread = 2 * np.sqrt(np.diag(roster.prediction.covariance))
        mean = np.abs(roster.prediction.mean - [*self.units.origin, 0, 0])
        return bool(((mean + spread) / self.units.state_units).max() >= LIMIT / 2)

    def check_range(
        self, message: Message, roster: Roster, function: str, loud: frozenset[bool]
    ) -> None:
        """`loud` is whether it goes to every mote that can sense the target."""
        radius_m, own_m = (
            roster.radius * self.units.length_m,
            self.distance_m(message.sender, roster),
        )
        wanted = [own_m + max(radius_m, self.widest_reach_m * is_loud) for is_loud in loud]
        least, most = (
            min(m * _SPARE_RANGE, self.radio_range_m) for m in (min(wanted), max(wanted))
        )
        self.comparison.note("radio range", 0)
        if not least - self.rounding_m <= message.range_m <= most + self.rounding_m:
            raise Mismatch(
                "radio range",
                f"its {Kind(message.kind).name} went {message.range_m:.4g} m. The target is "
                f"{own_m:.4g} m off and the critical range {radius_m:.4g} m, so it should go "
                f"{least if message.range_m < least else most:.4g} m",
                function,
                "participant.send",
            )


QUIET, LOUD, EITHER = frozenset({False}), frozenset({True}), frozenset({False, True})
