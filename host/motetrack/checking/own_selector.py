"""The scores and decisions of a selector's file, as its twin sees one prediction."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from motetrack_hil import firmware, records

from ..provision.own_selector import probes, scene_of
from ..provision.units import Units
from ..reference.dekf import Gaussian
from ..reference.own_selector import Mote, Scene, Target, Twin
from ..scenario import Scenario
from ..scenario.selector_file import SelectorFile
from .comparison import Comparison, Mismatch
from .decisions import MOST_DRAIN, NEAR_TIE, RESOLUTION, SEATS, Judge, padded

_LEAST_ROUNDING = 0.001


def judge_of(
    scenario: Scenario, units: Units, prediction: Gaussian, step: float, comparison: Comparison
) -> Judge:
    return (_OwnJudge if scenario.selector else Judge)(
        scenario, units, prediction, step, comparison
    )


class _Score:
    """The twin's value, or minus infinity for a mote that cannot sense the target."""

    def __init__(self, value: float, rounding: float, nearby: Iterator[float]) -> None:
        self.value, self._rounding, self._nearby = value, rounding, nearby

    def allows(self, value: float) -> bool:
        if math.isinf(value) or math.isinf(self.value):
            return value == self.value
        gap = abs(value - self.value)
        return gap <= self._rounding or gap <= self.slack

    def clearly_beats(self, other: "_Score") -> bool:
        return self.value > other.value and self.value - other.value > self.slack + other.slack

    @cached_property
    def slack(self) -> float:
        """With all that the rounding of the score's inputs could change, at a step too."""
        return self._rounding + sum(self._nearby)


_NOTHING = _Score(-math.inf, 0, iter(()))


class _OwnJudge(Judge):
    """The group's size is still judged by its utility."""

    def check_added_values(self, record: records.Weighed) -> None:
        seats = padded(record.members, len(record.added_values))
        if not self._on_the_edge(seats):
            self._check_scores("added value", record.added_values, seats, None)

    def check_row(self, node: int, record: records.Scored) -> None:
        seats = padded(record.members, len(record.row))
        if self._on_the_edge([*seats, node + 1]):
            return
        self._check_scores("replacement matrix", record.row, seats, node + 1)
        pairs = list(zip(self._row(seats, node + 1), self._row(seats, None), strict=True))
        self._comparison.note("decision", 0)
        if record.bids and all(held.clearly_beats(own) for own, held in pairs):
            self._refuse(f"the bid of {self._names([node + 1])} was made wrongly", "qualifies")
        if not record.bids and any(own.clearly_beats(held) for own, held in pairs):
            self._refuse(f"the bid of {self._names([node + 1])} was left out wrongly", "qualifies")

    def clearly_wins(self, node: int, members: list[int], seats: int) -> bool:
        """The caller does not know this mote's charge."""
        group = padded(members, seats)
        if "charge" in self._file.code.fields or self._on_the_edge([*group, node]):
            return False
        return any(map(_Score.clearly_beats, self._row(group, node), self._row(group, None)))

    def check_resolution(self, before: records.Resolving, after: list[int]) -> None:
        if not before.bidders or self._on_the_edge([*before.members, *before.bidders]):
            return
        seats = padded(before.members, len(before.matrix[0]))
        for bidder, words in zip(before.bidders, before.matrix, strict=True):
            self._check_scores("replacement matrix", words, seats, bidder)
        self._comparison.note("decision", 0)
        if strangers := set(after) - {*seats, *before.bidders}:
            self._refuse(f"it seated {self._names(sorted(strangers))}, without a bid", "resolve")
        if self._file.is_of_group:
            self._check_swaps(seats, before.bidders, padded(after, len(seats)))
            return
        merits = {node: self._score(seats, 0, node) for node in (0, *seats, *before.bidders)}
        has_room = len(after) < len(seats) and not self._may_be_enough(after)
        for chosen in [*after, *[0] * has_room]:
            for node in merits.keys() - {0, *after}:
                if merits[node].clearly_beats(merits[chosen]):
                    story = f"it chose {self._names([chosen])} over {self._names([node])}"
                    raise Mismatch("decision", story, "ranking.keep_best")

    def _check_swaps(self, seats: list[int], bidders: list[int], after: list[int]) -> None:
        """Walk Table II along the firmware's choices, so a near tie does not spoil the rest."""
        current, members = list(seats), np.count_nonzero(seats)
        for seat in (*range(members, len(seats)), *range(members)):
            holder, winner = seats[seat], after[seat]
            column = {b: self._score(seats, seat, b) for b in bidders if b not in current}
            best = [
                b for b in column if not any(o.clearly_beats(column[b]) for o in column.values())
            ]
            judged = [partial(self._score, group, seat) for group in (seats, current)]
            place = f"in the seat of {self._names([holder])}"
            if winner != holder:
                if winner not in best or any(s(holder).clearly_beats(s(winner)) for s in judged):
                    self._refuse(f"it wrongly put {self._names([winner])} {place}", "resolve")
                current[seat] = winner
            elif not holder and self._may_be_enough([node for node in current if node]):
                continue
            elif best and all(s(b).clearly_beats(s(holder)) for b in best for s in judged):
                self._refuse(f"it did not put {self._names(best[:1])} {place}", "resolve")

    def _refuse(self, story: str, function: str) -> None:
        raise Mismatch("decision", story, f"replacement.{function}")

    def _check_scores(
        self, quantity: str, words: list[int], seats: list[int], candidate: int | None
    ) -> None:
        offset = firmware.module("own_selector").MOST_SCORE + 1
        got = [(word - offset) / 1000 if word else -math.inf for word in words]
        wanted = self._row(seats, candidate)
        shown = np.nan_to_num([got, [own.value for own in wanted]], neginf=0)
        self._comparison.log(quantity, SEATS[: len(got)], *shown)
        scale = np.maximum(np.abs(shown[1]), self._file.rounding / NEAR_TIE + _LEAST_ROUNDING)
        self._comparison.note(quantity, float((np.abs(shown[0] - shown[1]) / scale).max()))
        for seat, (value, own) in enumerate(zip(got, wanted, strict=True)):
            if not own.allows(value):
                raise self._mismatch(value, own, seats, seat, candidate or seats[seat])

    def _mismatch(
        self, got: float, own: _Score, seats: list[int], seat: int, node: int
    ) -> Mismatch:
        file, nodes = self._file, self._group(seats, seat, node)
        if math.isinf(got) or math.isinf(own.value):
            detail = f"it and the reference differ on whether {self._names([node])} is in reach"
            return Mismatch("score", detail, "own_selector._score_motes", "utility.information")
        detail = (
            f"for {self._names(nodes)}, {file.score_name} gives {round(1000 * got):,} thousandths, "
            f"and {file.twin_name} (line {file.lines[file.twin_name]}) gives {own.value:.6g}; they "
            f"may differ by {own.slack:.2g}"
        )
        if whole := [name for name, own in file.parameters.items() if isinstance(own, int)]:
            detail += (
                f". An integer in PARAMETERS reaches the score unscaled: if {whole[0]} is not a "
                f"count, write {float(file.parameters[whole[0]])}"
            )
        if self._spread < 20 * _LEAST_ROUNDING:
            detail += ". The twin varies too little for thousandths: multiply both"
        return Mismatch("score", detail, f"{file.path.stem}.{file.score_name}")

    def _row(self, seats: list[int], candidate: int | None) -> list[_Score]:
        return [self._score(seats, seat, candidate or holder) for seat, holder in enumerate(seats)]

    def _group(self, seats: list[int], seat: int, node: int) -> list[int]:
        """Those who are scored, with `node` in that seat."""
        nodes = [*seats[:seat], node, *seats[seat + 1 :]] if self._file.is_of_group else [node]
        return [own for own in nodes if own and self._scene.in_reach[own - 1]]

    def _score(self, seats: list[int], seat: int, node: int) -> _Score:
        nodes = self._group(seats, seat, node)
        if node not in nodes:
            return _NOTHING
        charges = (self.charges.get(own, 256) / 256 for own in nodes)
        places = [own - 1 for own in nodes]
        group = list(map(self._scene.mote, places, (own in seats for own in nodes), charges))
        value = self._twin(group, self._scene.target(places))
        # A large constant in the score, or a scale that is too coarse, must not hide a fault.
        rounding = max(_LEAST_ROUNDING, min(self._file.rounding, self._spread / 20))
        rounding += NEAR_TIE * min(abs(value), max(self._spread, 1e-4 * abs(value)))
        return _Score(value, rounding, self._changes(value, group, places))

    def _changes(self, value: float, group: list[Mote], places: list[int]) -> Iterator[float]:
        """For each input that the score reads, the most that its rounding changes the twin."""
        target, fields = self._scene.target(places), self._file.code.fields
        length = 0.001 + 4 * self._units.length_m
        speed = 0.001 + 2 * float(self._units.state_units[2])
        steps = {"vx": speed, "vy": speed, "bearing_sigma": 0.001, "charge": (MOST_DRAIN + 1) / 256}

        def moved(view: Mote | Target, name: str) -> list:  # type: ignore[type-arg]
            own, step = getattr(view, name), steps.get(name, length)
            ends = [own - step, own + step]
            if name == "sigma_after":
                loose = (self._scene.target(places, side * RESOLUTION) for side in (1, -1))
                ends = [each.sigma_after + s * step for each, s in zip(loose, (-1, 1), strict=True)]
            if name not in ("x", "y", "vx", "vy"):
                ends = [max(end, own / 2) for end in ends] if own else []
            return [view._replace(**{name: end}) for end in ends]

        def change(trials: Sequence[tuple[list[Mote], Target]]) -> float:
            return max((abs(self._twin(*trial) - value) for trial in trials), default=0.0)

        for name in sorted(fields & {*Target._fields} - {"period"}):
            yield change([(group, other) for other in moved(target, name)])
        for name in sorted(fields & {*Mote._fields} - {"is_member"}):
            for at, mote in enumerate(group):
                yield change(
                    [([*group[:at], m, *group[at + 1 :]], target) for m in moved(mote, name)]
                )

    @cached_property
    def _file(self) -> SelectorFile:
        assert self._scenario.selector
        return self._scenario.selector

    @cached_property
    def _twin(self) -> Twin:
        return self._file.twin()

    @cached_property
    def _scene(self) -> Scene:
        return scene_of(self._scenario, self._units, self.prediction, slice(None), self._step)

    @property
    def _spread(self) -> float:
        """Of the twin's values over the site."""
        if self._comparison.twin_spread is None:
            values = [self._twin(*probe) for probe in probes(self._scenario, self._units)]
            self._comparison.twin_spread = max(values) - min(values)
        return self._comparison.twin_spread
