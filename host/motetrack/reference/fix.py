"""The motes' search for a position from readings alone, in floats. See docs/design/protocol.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from . import polygon
from .dekf import Gaussian
from .imm import Offset
from .protocol import rough_sigma
from .sensors import BEARING, RANGE

_STARTS = np.array([(0, 0), (7, 3), (-3, 7), (-7, -3), (3, -7)]) / 8  # of the motes' spread
_MOST_STEPS, _FULL_STEPS = 14, 5
_EXACT_SIGMAS, _MOST_SIGMAS = 16, 32  # a miss beyond the first counts as the second
_FORGIVEN_NIS, _CLEARLY_WORSE_NIS = 6, 5


class Sighting(NamedTuple):
    """One mote's readings: radians, metres, and the logarithm of metres; NaN for none."""

    place: tuple[float, float]
    height: float
    readings: Sequence[float]
    sigmas: Sequence[float]
    slack: float  # how far the target may have moved since


class Outcome(NamedTuple):
    place: Floats
    misfit: float
    is_steady: bool  # its descent settled, with no step longer than the motes' spread


class Fix(NamedTuple):
    start: Gaussian  # of the position alone
    improvement: float  # in NIS, on the track's estimate


@dataclass
class Search:
    """`tie` scales each threshold, to show whether rounding could have changed the answer.

    A descent that diverges or swings ends where chance puts it, and fixed point has other luck.
    `is_by_chance` says that the answer of `locate` rests on one.
    """

    sightings: list[Sighting]
    min_distance: float
    area: Floats | None = None
    checks_mirror: bool = False
    offsets: Sequence[Offset] = ()
    known_offsets: Sequence[float] = ()
    seeks_offsets: bool = False  # the last search failed, so this one takes them as unknown
    tie: float = 1.0
    least_spread: float = 0.0
    is_by_chance: bool = field(default=False, init=False)
    _spread: float = field(default=0.0, init=False)

    def locate(self, least_motes: int, estimate: Floats) -> Fix | None:
        """It may drop a quarter of the motes as wild."""
        for _ in range(1 + len(self.sightings) // 4):
            if len(self.sightings) < least_motes:
                break
            outcomes = self._descend_from_each_start()
            best = min(outcomes, key=lambda outcome: outcome.misfit)
            self.is_by_chance |= not best.is_steady
            if self._suspects_offset(best):
                break
            misfits = self._misfits(best.place, self.seeks_offsets)
            if misfits.sum() <= self.tie * (6 + 2 * self._count()):
                improvement = self.misfit_of(estimate) - misfits.sum()
                start = self._start_if_determined(best, outcomes)
                return start and Fix(start, improvement)
            del self.sightings[int(misfits.argmax())]
        return None

    def misfit_of(self, estimate: Floats) -> float:
        """No one mote can decide, or a fix that happened to explain a wild reading would win."""
        misfits = self._misfits(estimate, False)
        return float(misfits.sum() - max(0, misfits.max() - _FORGIVEN_NIS))

    def _count(self) -> int:
        return sum(not math.isnan(value) for each in self.sightings for value in each.readings)

    def _lines(self, place: Floats, is_unknown: bool) -> tuple[Floats, Floats, list[int]]:
        """Slopes and misses in sigmas, and each one's mote. Offsets are in their first sigmas."""
        pairs = list(zip(self.offsets, self.known_offsets, strict=True))
        is_shifted = any(abs(value) >= offset.tolerance for offset, value in pairs)
        (x, y), rows, motes = place.tolist(), [], []
        for mote, each in enumerate(self.sightings):
            dx, dy = x - each.place[0], y - each.place[1]
            ground, slant = math.hypot(dx, dy), math.hypot(dx, dy, each.height)
            ux, uy = (dx / ground, dy / ground) if ground else (1.0, 0.0)
            level = ground / slant if slant else 1.0
            for kind, value in enumerate(each.readings):
                if math.isnan(value):
                    continue
                slopes, scale = [ux * level, uy * level], max(slant, self.min_distance)
                if kind == BEARING:
                    slopes, scale = [-uy, ux], max(ground, self.min_distance)
                    miss = math.remainder(value - math.atan2(uy, ux), math.tau)
                elif kind == RANGE:
                    miss, scale = value - slant, 1.0
                else:
                    miss = value - math.log(scale)
                if is_unknown:
                    slopes += [scale * offset.sigma * (offset.kind == kind) for offset, _ in pairs]
                elif is_shifted:
                    miss -= sum(known for offset, known in pairs if offset.kind == kind)
                sigma = scale * each.sigmas[kind] + each.slack
                rows.append([term / sigma for term in (*slopes, scale * miss)])
                motes.append(mote)
        table = np.array(rows)
        return table[:, :-1], table[:, -1], motes

    def _update(self, place: Floats, sigma: float) -> Gaussian:
        slopes, misses, _ = self._lines(place, self.seeks_offsets)
        prior = np.diag([sigma**-2] * 2 + [1.0] * (slopes.shape[1] - 2))
        covariance = np.linalg.inv(prior + slopes.T @ slopes)
        return Gaussian(place + (covariance @ (slopes.T @ misses))[:2], covariance[:2, :2])

    def _misfits(self, place: Floats, is_unknown: bool) -> Floats:
        """Each mote's NIS if the target were there. Unknown offsets are learnt mote by mote."""
        slopes, misses, motes = self._lines(place, is_unknown)
        if is_unknown:
            mean, covariance = np.zeros(len(self.offsets)), np.eye(len(self.offsets))
            for row, slope in enumerate(slopes[:, 2:]):
                cross, miss = covariance @ slope, misses[row] - slope @ mean
                variance = 1 + slope @ cross
                mean = mean + cross * miss / variance
                covariance = covariance - np.outer(cross, cross) / variance
                misses[row] = miss / math.sqrt(variance)
        sizes = np.abs(misses)
        sizes[sizes > (_MOST_SIGMAS if is_unknown else _EXACT_SIGMAS)] = _MOST_SIGMAS
        sixteenths = np.floor(16 * sizes**2)
        return np.bincount(motes, sixteenths / 16, len(self.sightings)).astype(float)

    def _descend_from_each_start(self) -> list[Outcome]:
        places = np.array([each.place for each in self.sightings])
        self._spread = max(float(np.ptp(places, axis=0).max()), 1e-6, self.least_spread)
        centre = (places.min(axis=0) + places.max(axis=0)) / 2
        return [self._descend(centre + self._spread * start) for start in _STARTS]

    def _descend(self, place: Floats) -> Outcome:
        """Gauss-Newton. Later steps are halved, and many readings get few."""
        has_leapt = has_settled = False
        for number in range(min(_MOST_STEPS, _FULL_STEPS - 1 + 40 // self._count())):
            state = polygon.confine(self._update(place, self._spread / 2), self.area)
            step = state.mean - place
            place = place + step / (1 if number < _FULL_STEPS else 2)
            least_sigma = np.diag(np.linalg.cholesky(state.covariance)).min()
            has_leapt |= bool(np.hypot(*step) > self._spread)
            if has_settled := bool(np.abs(step).sum() < self.tie * least_sigma / 8):
                break
        misfit = float(self._misfits(place, self.seeks_offsets).sum())
        return Outcome(place, misfit, has_settled and not has_leapt)

    def _suspects_offset(self, best: Outcome) -> bool:
        """Less evidence will do if the readings press the place against the area's edge."""
        if self.seeks_offsets or not self.offsets:
            return False
        needed = 2 + best.misfit / 4
        pressed = self._update(best.place, self._spread / 2).mean
        if self.area is not None and not polygon.contains(self.area, pressed):
            needed = 1 / 4
        explained = best.misfit - self._misfits(best.place, True).sum()
        return bool(min(best.misfit, explained) > self.tie * needed + (self.tie - 1))

    def _start_if_determined(self, best: Outcome, outcomes: list[Outcome]) -> Gaussian | None:
        """A track starts with twice the fix's sigmas, plus the most that the target has moved."""
        if self.checks_mirror and self._has_mirror_image(best):
            return None
        fix = self._update(best.place, 4 * self._spread)
        sigma = self.tie * rough_sigma(fix)
        gaps = [
            float(np.abs(other.place - best.place).sum())
            for other in outcomes
            if self.tie * other.misfit < best.misfit + _CLEARLY_WORSE_NIS
        ]
        if max(gaps, default=0) > 4 * sigma:
            return None
        # Descents that stop at different places in one valley have found no one least misfit.
        least_sigma = np.sqrt(np.linalg.eigvalsh(fix.covariance)[0])
        self.is_by_chance |= bool(max(gaps, default=0) > least_sigma)
        slack = max(each.slack for each in self.sightings)
        root = 2 * np.linalg.cholesky(fix.covariance) + slack * np.eye(2)
        return Gaussian(best.place, root @ root.T) if 2 * sigma < self._spread else None

    def _has_mirror_image(self, best: Outcome) -> bool:
        """One that nothing rules out, in the line through the two motes farthest apart."""
        places = np.array([each.place for each in self.sightings])
        one = places[np.linalg.norm(places - best.place, axis=1).argmax()]
        along = places[np.linalg.norm(places - one, axis=1).argmax()] - one
        length = float(np.hypot(*along))
        normal = np.array([-along[1], along[0]]) / length if length else np.array([0.0, 1.0])
        if np.abs((places - one) @ normal).max() > self.tie * length / 16:
            return False
        off_line = float((best.place - one) @ normal)
        image = best.place - 2 * off_line * normal
        # On the line the sigma is singular; and the area holds descents to its very edge.
        margins = [off_line]
        if self.area is not None:
            margins.append(min(polygon.depth(self.area, place) for place in (best.place, image)))
        self.is_by_chance |= min(map(abs, margins)) < length / 200
        if self.area is not None and not polygon.contains(self.area, image):
            return False
        misfit = self._misfits(image, self.seeks_offsets).sum()
        if self.tie * misfit >= best.misfit + _CLEARLY_WORSE_NIS:
            return False
        if self.area is None:
            return True
        # In a corridor with motes down its middle, the side is moot if the sensors cannot tell it.
        self.sightings = [each._replace(slack=0.0) for each in self.sightings]
        sigma = rough_sigma(self._update(best.place, max(length, 1e-6)))
        return bool(np.abs((self.area - one) @ normal).max() > 2 * self.tie * sigma)
