"""Utilities, the replacement matrix and each decision, as the reference sees one prediction."""

from collections.abc import Sequence

import numpy as np

from motetrack_hil import records

from ..common.arrays import Floats
from ..provision.units import Units
from ..reference import selection
from ..reference.dekf import Gaussian
from ..reference.interface import Situation
from ..reference.mote_selectors import RANKINGS
from ..scenario import Scenario
from .comparison import Comparison, Mismatch

NEAR_TIE = 0.01
SEATS = [f"seat {seat}" for seat in range(1, 14)]
MOST_DRAIN = 4  # 256ths of a battery
_SIZING = "sizing.resize"
RESOLUTION = 1e-5  # of the information's trace: a mote keeps 22 bits of it, and sums 13 terms


class Judge:
    """Nodes are the firmware's numbers, from 1; 0 is an empty seat."""

    def __init__(
        self,
        scenario: Scenario,
        units: Units,
        prediction: Gaussian,
        step: float,
        comparison: Comparison,
    ) -> None:
        self.prediction = prediction
        self._scenario = scenario
        self._units = units
        self._comparison = comparison
        self._selector = scenario.settings.tracker.selector
        self._prior = selection.prior_information(prediction, scenario.settings.tracker.prior)
        self._step = step
        self._tracker = scenario.settings.tracker
        self._ranking = RANKINGS.get(self._selector)
        self.charges: dict[int, int] = {}
        self._known = {0: np.zeros((2, 2))}

    def check_added_values(self, record: records.Weighed) -> None:
        seats = padded(record.members, len(record.added_values))
        if self._on_the_edge(seats):
            return
        floor = self._floor(seats)
        whole = selection.utility(self._prior + self._information(seats).sum(axis=0))
        if not self._ranking:
            self._check_values("utility", [record.utility], np.array([whole]), floor)
        self._check_values("added value", record.added_values, self._added_values(seats), floor)

    def check_row(self, node: int, record: records.Scored) -> None:
        seats = padded(record.members, len(record.row))
        if self._on_the_edge([*seats, node + 1]):
            return
        row = self._matrix(seats, [node + 1])[0]
        floor = self._floor([*seats, node + 1])
        try:
            self._check_values("replacement matrix", record.row, row, floor)
        except Mismatch:
            if any(record.row):
                raise
            detail = "it decided whether to bid, and had not worked out its row"
            raise Mismatch(
                "bid", detail, "follower._consider_bidding", "replacement.score_self"
            ) from None
        self._check_qualifies("bid", node + 1, record.bids, row, seats, floor)

    def clearly_wins(self, node: int, members: list[int], seats: int) -> bool:
        """Whether the mote beats a member by more than a near tie."""
        group = padded(members, len(members) if self._selector == "ans" else seats)
        if self._on_the_edge([*group, node]):
            return False
        row, floor = self._matrix(group, [node])[0], self._floor([*group, node])
        pairs = zip(self._thresholds(group), row, strict=True)
        return any(_clearly_less(threshold, value, floor) for threshold, value in pairs)

    def check_pruning(self, before: records.Pruning, after: records.Weighed) -> None:
        kept = after.members
        if self._tracker.accuracy:
            self._check_size(before.members, kept, len(after.added_values))
        elif len(before.members) > self._tracker.ans_nd:
            if len(kept) != self._tracker.ans_nd:
                detail = f"it kept {len(kept)} motes, not {self._tracker.ans_nd}"
                raise Mismatch("decision", detail, "ans.keep_best")
            information = self._information(before.members)
            chosen = selection.aoat(self._prior[None], information[None], self._tracker.ans_nd)[
                0
            ].tolist()
            best = selection.set_utility(self._prior, information, chosen)
            got = selection.set_utility(self._prior, self._information(kept), range(len(kept)))
            wanted = self._names([before.members[index] for index in chosen])
            self._allow(
                got,
                best,
                self._floor(before.members),
                f"it kept {self._names(kept)}, not {wanted}",
                "ans.keep_best",
            )

    def check_resolution(self, before: records.Resolving, after: list[int]) -> None:
        if not before.bidders or self._on_the_edge([*before.members, *before.bidders]):
            return
        seats = padded(before.members, len(before.matrix[0]))
        if self._tracker.spare_batteries and not self._ranking:
            self._allow_for_drain(seats, before)
        matrix = self._matrix(seats, before.bidders)
        for bidder, scores, row in zip(before.bidders, before.matrix, matrix, strict=True):
            self._check_values("replacement matrix", scores, row, self._floor([*seats, bidder]))
        floor = self._floor([*seats, *before.bidders])
        if self._selector == "ans":
            full = len(after) == min(12, len(self._scenario.site))
            for bidder, row in zip(before.bidders, matrix, strict=True):
                if bidder in after or not full:
                    self._check_qualifies("admission", bidder, bidder in after, row, seats, floor)
        elif self._ranking:
            self._check_ranking(seats, before.bidders, after, floor)
        else:
            self._check_replacement(seats, before.bidders, matrix, padded(after, len(seats)), floor)

    def _allow_for_drain(self, seats: list[int], before: records.Resolving) -> None:
        """A bidder scores itself before it sends its charge, which may have fallen in between."""
        rows = self._matrix(seats, before.bidders)
        for bidder, scores, row in zip(before.bidders, before.matrix, rows, strict=True):
            if row.max() > 0:
                charge = self.charges[bidder]
                earlier = round(charge * self._units.from_scores(scores).max() / row.max())
                self.charges[bidder] = min(max(charge, earlier), charge + MOST_DRAIN)

    def _check_replacement(
        self, seats: list[int], bidders: list[int], matrix: Floats, after: list[int], floor: float
    ) -> None:
        """Walk Table II along the firmware's choices, so a near tie does not spoil the rest."""
        thresholds = self._added_values(seats)
        current = list(seats)
        members = np.count_nonzero(seats)
        for seat in (*range(members, len(seats)), *range(members)):
            column = {
                b: float(row[seat])
                for b, row in zip(bidders, matrix, strict=True)
                if b not in current
            }
            best = max(column, key=column.__getitem__, default=0)
            place = f"in the seat of {self._names([seats[seat]])}"
            winner = after[seat]
            if winner != seats[seat]:
                story = f"it put {self._names([winner])} {place}"
                if winner not in column:
                    raise Mismatch("decision", f"{story}, without a bid from it")
                self._allow(
                    column[winner], column[best], floor, f"{story}, not {self._names([best])}"
                )
                self._allow(
                    column[winner], thresholds[seat], floor, f"{story}, whom it does not beat"
                )
                if self._selector == "rsns":
                    self._allow(
                        *self._recheck(current, seat, winner), floor, f"{story}, for the worse"
                    )
                current[seat] = winner
            elif not seats[seat] and self._may_be_enough([node for node in current if node]):
                continue
            elif best and not self._may_be_passed_over(current, seat, column, floor):
                self._allow(
                    thresholds[seat],
                    column[best],
                    floor,
                    f"it did not put {self._names([best])} {place}",
                )

    def _on_the_edge(self, nodes: list[int]) -> bool:
        """Reach is a step, so a mote within rounding of it makes every value a near tie."""
        sensors = self._scenario.site.sensors
        seated = np.array([node for node in nodes if node]) - 1
        if np.isinf(sensors.reach[seated]).all():
            return False
        ahead = np.arange(self._ranking.horizon if self._ranking else 1)[:, None, None]
        path = self.prediction.mean[:2] + ahead * self._step * self.prediction.mean[2:]
        beyond = np.linalg.norm(path - sensors.position[seated], axis=-1) - sensors.reach[seated]
        on_the_edge = bool(
            (np.abs(beyond) < NEAR_TIE * self.prediction.sigma * (1 + ahead[..., 0])).any()
        )
        self._comparison.near_ties += on_the_edge
        return on_the_edge

    def _check_ranking(
        self, seats: list[int], bidders: list[int], after: list[int], floor: float
    ) -> None:
        merit = dict(zip(seats, self._added_values(seats), strict=True))
        merit |= dict(zip(bidders, self._matrix(seats[:1], bidders)[:, 0], strict=True))
        has_room = len(after) < len(seats) and not self._may_be_enough(after)
        for node in merit.keys() - {0, *after}:
            rivals = [*after, *[0] * has_room]
            if node in seats and self._tracker.accuracy:  # a seat may open after a swap
                rivals = after[: np.count_nonzero(seats)]
            worst = min(rivals, key=merit.__getitem__)
            story = f"it chose {self._names([worst])} over {self._names([node])}"
            self._allow(merit[worst], merit[node], floor, story, "ranking.keep_best")

    def _check_size(self, before: list[int], kept: list[int], seats: int) -> None:
        assert self._tracker.accuracy
        goal = self._tracker.accuracy**-2
        reached, floor = self._utility(kept), self._floor(kept)
        if len(kept) < len(before) or seats < min(self._tracker.active, len(self._scenario.site)):
            self._allow(
                reached,
                goal,
                floor,
                f"it settled for {len(kept)} motes, short of the goal",
                _SIZING,
            )
        if len(kept) > self._tracker.min_active:
            spared = max(self._utility([node for node in kept if node != gone]) for gone in kept)
            self._allow(
                goal,
                spared,
                floor,
                f"it kept {len(kept)} motes, where fewer meet the goal",
                _SIZING,
            )
        if seats > len(kept) >= self._tracker.min_active:
            self._allow(goal, reached, floor, "it opened seats although the goal was met", _SIZING)

    def _may_be_enough(self, members: list[int]) -> bool:
        goal = self._tracker.accuracy
        if not goal or len(members) < self._tracker.min_active:
            return False
        return not _clearly_less(self._utility(members), goal**-2, 0)

    def _utility(self, members: list[int]) -> float:
        return float(selection.utility(self._prior + self._information(members).sum(axis=0)))

    def _merits(self, nodes: list[int], incumbent: bool) -> Floats:
        assert self._ranking
        now = Situation(self.prediction, self._scenario.site.sensors[np.array(nodes) - 1])
        return np.where(nodes, self._ranking.merits(now, self._step, incumbent), 0)

    def _from_scores(self, scores: list[int]) -> Floats:
        if self._ranking:
            return self._ranking.from_words(np.array(scores), self._units.length_m, self.prediction)
        return self._units.from_scores(scores)

    def _weights(self, nodes: list[int]) -> Floats:
        spare = self._tracker.spare_batteries
        return np.array([self.charges[node] / 256 if node and spare else 1.0 for node in nodes])

    def _may_be_passed_over(
        self, current: list[int], seat: int, column: dict[int, float], floor: float
    ) -> bool:
        """Whether the best candidate, or one as good as it, could fail the re-check of `rsns`."""
        top = max(column.values())
        for bidder, value in column.items():
            if self._selector == "rsns" and not _clearly_less(value, top, floor):
                gain, threshold = self._recheck(current, seat, bidder)
                if not _clearly_less(threshold, gain, floor):
                    self._comparison.note("decision", 0)
                    return True
        return False

    def _recheck(self, current: list[int], seat: int, bidder: int) -> tuple[float, float]:
        return float(self._matrix(current, [bidder])[0, seat]), float(
            self._added_values(current)[seat]
        )

    def _check_qualifies(
        self, what: str, node: int, did: bool, row: Floats, seats: list[int], floor: float
    ) -> None:
        thresholds = self._thresholds(seats)
        seat = int(np.argmax((row + floor) / (thresholds + floor)))
        story = f"the {what} of {self._names([node])} was {'made' if did else 'left out'} wrongly"
        both = (row[seat], thresholds[seat]) if did else (thresholds[seat], row[seat])
        self._allow(*both, floor, story, "replacement.qualifies" if what == "bid" else "ans.admit")

    def _thresholds(self, seats: list[int]) -> Floats:
        thresholds = self._added_values(seats)
        if self._selector == "ans":
            is_short = len(seats) < self._tracker.ans_nd
            thresholds[:] = 0 if is_short else np.sort(thresholds)[-self._tracker.ans_kappa]
        return thresholds

    def _allow(
        self, chosen: float, alternative: float, floor: float, story: str, *functions: str
    ) -> None:
        self._comparison.note("decision", 0)
        if _clearly_less(chosen, alternative, floor):
            detail = f"{story} ({chosen:.5g} against {alternative:.5g} per m^2)"
            raise Mismatch("decision", detail, *functions)
        if chosen < alternative - floor / 100:
            self._comparison.near_ties += 1

    def _check_values(self, quantity: str, scores: list[int], wanted: Floats, floor: float) -> None:
        got = self._from_scores(scores)
        gaps = np.abs(got - wanted) / (np.abs(wanted) + floor / NEAR_TIE + 1e-300)
        worst = int(gaps.argmax())
        self._comparison.note(quantity, float(gaps[worst]))
        self._comparison.log(quantity, SEATS[: len(got)], got, wanted)
        if gaps[worst] > NEAR_TIE:
            detail = f"firmware {got[worst]:.5g}, reference {wanted[worst]:.5g} per m^2"
            raise Mismatch(quantity, f"column {worst + 1}: {detail}", *self._scorers())

    def _scorers(self) -> tuple[str, ...]:
        if self._ranking:
            return "ranking.score", "distances.merit_of"
        is_priced = self._tracker.swap_gain or self._tracker.spare_batteries
        return ("energy_cost.score", "utility.added_values") if is_priced else ()

    def _information(self, nodes: Sequence[int]) -> Floats:
        if new := [node for node in nodes if node not in self._known]:
            sensors = self._scenario.site.sensors[np.array(new) - 1]
            self._known.update(zip(new, sensors.information(self.prediction.position), strict=True))
        return np.array([self._known[node] for node in nodes])

    def _added_values(self, seats: list[int]) -> Floats:
        if self._ranking:
            return self._merits(seats, incumbent=True)
        added = selection.added_values(self._prior, self._information(seats))
        price = self._tracker.swap_gain * self._utility(seats) * np.not_equal(seats, 0)
        return added * self._weights(seats) + price

    def _matrix(self, seats: list[int], bidders: list[int]) -> Floats:
        if self._ranking:
            return np.tile(self._merits(bidders, incumbent=False)[:, None], len(seats))
        gains = selection.replacement_matrix(
            self._prior, self._information(seats), self._information(bidders)
        )
        return gains * self._weights(bidders)[:, None]

    def _floor(self, nodes: list[int]) -> float:
        if self._ranking:
            return 1e-9
        trace = float(np.trace(self._prior + self._information(nodes).sum(axis=0)))
        return RESOLUTION * trace + float(self._units.from_scores([1])[0])

    def _names(self, nodes: list[int]) -> str:
        names = self._scenario.site.names
        return " and ".join(f"mote {names[node - 1]}" if node else "nobody" for node in nodes)


def padded(members: list[int], seats: int) -> list[int]:
    return members + [0] * (seats - len(members))


def _clearly_less(value: float, other: float, floor: float) -> bool:
    return value < other * (1 - NEAR_TIE) - floor
