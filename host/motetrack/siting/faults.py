"""The faults that a site's readings are tried against. Each is a change that would mend them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Bools, Floats, Ints, rms
from ..reference.sensors import BEARING, RANGE, RSSI, Sensors, wrap
from ..scenario import Scenario
from ..scenario.settings import KINDS
from ..tables.headings import METRES_PER
from .epochs import Epochs, Fit, fit, misses
from .heights import find_lifts
from .mountings import LOOSEST_TURN, find_turns, mountings_deg
from .tuning import OFFSETS, Tuned, for_all_nodes, shifted, tune, tune_offsets

# Yards are left out: a scale of 1.09 is more often a sensor's, and range_scale mends both.
_RANGE_UNITS = {"ft": "feet", "cm": "centimetres", "mm": "millimetres", "in": "inches"}
_RANGE_UNITS |= {"m": "metres", "dm": "decimetres", "km": "kilometres"}
_UNIT_TOLERANCE = 0.04
_SUSPECTS = 3
_STARTS = 3
_ALL_PAIRS_UP_TO = 7
_SAMPLE = 12  # epochs, for a first look
_MOST_GROUPS = 8
_LEAST_COMMON_OFFSET = {BEARING: 1.0, RANGE: 2.0, RSSI: 1.2}  # in sigmas
_LEAST_OWN_OFFSET = {BEARING: 3.0, RANGE: 4.0, RSSI: 2.2}
_LEAST_EXPONENT_CHANGE = 0.4
_EXPONENTS = 1.2, 5.0  # from a corridor's to a crowded building's
_AT_REST = 1.0  # the readings' scatter over their steps; noise alone gives 0.7
_LEAST_HEIGHT_SHIFT = 1.5  # of the positions, in a range's sigmas


@dataclass(frozen=True)
class Fault:
    cause: str
    nodes: list[int]
    symptom: str
    remedy: str  # empty if the data do not give one
    epochs: Epochs  # these two are as they would be once it is mended
    sensors: Sensors
    freedom: float = 0  # the numbers that were fitted; they can explain a little of anything
    is_general: bool = False  # simpler faults are special cases of it
    is_harmless: bool = False  # it explains the readings, and is not worth a word
    is_fitted: Bools | None = None  # if not on the usual epochs


def sample(epochs: Epochs) -> Epochs:
    count = len(epochs.time)
    return epochs[np.linspace(0, count - 1, min(_SAMPLE, count)).astype(int)]


def listed(scenario: Scenario, nodes: Ints | list[int], most: int = 8) -> str:
    names = ", ".join(scenario.site.names[node] for node in nodes[:most])
    return f"node{'s' * (len(nodes) > 1)} {names}" + ", ..." * (len(nodes) > most)


class Faults:
    """Epochs come in pairs of neighbours. Numbers come only from those that are `is_fitted`."""

    def __init__(
        self, scenario: Scenario, epochs: Epochs, sensors: Sensors, now: Fit, is_fitted: Bools
    ) -> None:
        self._scenario, self._epochs, self._sensors, self._now = scenario, epochs, sensors, now
        self._is_fitted, self._fitted = is_fitted, epochs[is_fitted]
        self._names = scenario.site.names
        self._nodes: list[int] = np.unique(self._fitted.node[self._fitted.is_read]).tolist()
        self._kinds: list[int] = np.unique(self._fitted.kind[self._fitted.is_read]).tolist()
        self._size_m = max(float(np.ptp(sensors.position[self._nodes], axis=0).max()), 1e-3)
        self._usual = {BEARING: 1.0, RANGE: self._size_m / 4, RSSI: 10.0}

    def __iter__(self) -> Iterator[Fault]:
        if RANGE in self._kinds:
            yield from self._range_scale()
            yield self._height()
        if RSSI in self._kinds:
            yield from self._path_loss()
        if BEARING in self._kinds:
            yield from self._conventions()
            yield self._mountings()
        for kind in self._kinds:
            yield from self._common_offset(kind)
            if kind != BEARING:
                yield from self._obstructions(kind)
        suspects = self._suspects()
        yield from self._swaps(suspects)
        for node in suspects[:_SUSPECTS]:
            yield from self._of_one_node(node)

    def _changed(self, name: str, values: Floats) -> Sensors:
        return replace(self._sensors, **{name: values})

    def _scaled(self, kind: int, factor: float) -> Epochs:
        epochs = self._epochs
        return replace(
            epochs, value=np.where(epochs.kind == kind, epochs.value * factor, epochs.value)
        )

    def _readers(self, kind: int) -> Ints:
        return np.unique(self._fitted.node[self._fitted.is_read & (self._fitted.kind == kind)])

    def _sigma(self, kind: int) -> float:
        return float(np.median(self._sensors.sigma[self._readers(kind), kind]))

    def _stated(self, key: str) -> Floats:
        return self._scenario.site.setting(key, self._scenario.settings.sensor)

    def _column(self, key: str, nodes: Ints | list[int], values: Floats) -> str:
        each = ", ".join(f"{self._names[node]}: {values[node]:.4g}" for node in nodes)
        return f"in nodes.csv, give them a {key} ({each})"

    def _tune(
        self, epochs: Epochs, model: Callable[[float], Sensors], tried: list[float], usual: float
    ) -> Tuned:
        """One number, from the best few of those tried: weak levels also fit a farther target."""
        fitted, starts = epochs[self._is_fitted], np.sort(tried)
        if len(tried) > 1:
            costs = np.array([fit(sample(fitted), model(value)).cost for value in starts])
            starts = starts[np.argsort(costs)[:_STARTS]][np.sort(costs)[:_STARTS] < min(costs) + 30]

        def tuned_from(start: float) -> Tuned:
            tuned = tune(fitted, lambda values: model(values[0]), np.array([start]), usual)
            if abs(tuned.values[0] - start) > usual / 2:  # some positions may have stuck on the way
                tuned = tune(fitted, lambda values: model(values[0]), tuned.values, usual)
            return tuned

        return min(map(tuned_from, starts), key=lambda tuned: tuned.cost)

    def _setting(self, key: str, change: float, scales: bool = False) -> str:
        """What to write, to change it for every node."""
        if key in self._scenario.site.columns:
            how = f"multiply it by {change:.4g}" if scales else f"add {change:.3g} to it"
            return f"in nodes.csv, take the column {key} and {how}"
        stated = getattr(self._scenario.settings.sensor, key)
        value = stated * change if scales else stated + change
        value = math.remainder(value, 360) if key.endswith("_deg") else value
        return f"set sensor.{key} = {round(value, 3 if key.startswith('range') else 1)}"

    def _range_scale(self) -> Iterator[Fault]:
        def stretched(log_factor: float) -> Sensors:
            return self._changed("range_scale", self._sensors.range_scale * math.exp(log_factor))

        fitted, log = self._fitted, self._scenario.log
        range_m = np.abs(fitted.value[fitted.is_read & (fitted.kind == RANGE)])
        guess = math.log(max(np.median(range_m) / self._size_m, 1e-6) / 0.55)
        tried = [0.0, *(guess + np.array([-0.9, -0.45, 0, 0.45]))]
        read_in = log.range_unit if log else "m"
        ratios = [math.log(METRES_PER[read_in] / METRES_PER[unit]) for unit in _RANGE_UNITS]
        tried += {own for r in ratios for own in (r, -r) if own and abs(own - guess) < 2.3}
        factor = math.exp(self._tune(self._epochs, stretched, tried, 0.3).values[0])
        for unit, name in _RANGE_UNITS.items():
            per_unit = METRES_PER[unit] / METRES_PER[read_in]
            is_of_nodes = read_in == "m" and unit in ("ft", "cm", "mm")
            if is_of_nodes and abs(factor / per_unit - 1) < _UNIT_TOLERANCE:
                if per_unit * self._size_m > 0.5:
                    remedy = f"head its columns x ({unit}) and y ({unit})"
                    sensors = self._changed("position", self._sensors.position * per_unit)
                    yield Fault(
                        "unit", [], f"nodes.csv is in {name}", remedy, self._epochs, sensors
                    )
                    return
            elif per_unit != 1 and abs(factor * per_unit - 1) < _UNIT_TOLERANCE:
                symptom, remedy = f"the ranges are in {name}", f'set files.range_unit = "{unit}"'
                yield Fault(
                    "unit", [], symptom, remedy, self._scaled(RANGE, per_unit), self._sensors
                )
                return
        if abs(factor - 1) > 0.03 and 0.01 <= factor <= 100:
            symptom = f"all ranges are {factor:.3f} times the distance"
            remedy = self._setting("range_scale", factor, scales=True)
            yield Fault("unit", [], symptom, remedy, self._epochs, stretched(math.log(factor)), 1)

    def _path_loss(self) -> Iterator[Fault]:
        def steeper(change: float) -> Sensors:
            exponent = np.maximum(self._sensors.path_loss_exponent + change, 0.5)
            return self._changed("path_loss_exponent", exponent)

        tried = np.linspace(-1.5, 2.5, 11).tolist()
        change = float(self._tune(self._epochs, steeper, tried, 1.0).values[0])
        exponent = float(np.median(self._sensors.path_loss_exponent)) + change
        if abs(change) > _LEAST_EXPONENT_CHANGE and _EXPONENTS[0] < exponent < _EXPONENTS[1]:
            symptom = f"levels fall {'faster' if change > 0 else 'more slowly'} with distance "
            symptom += "than stated"
            remedy = self._setting("path_loss_exponent", change)
            yield Fault("path_loss", [], symptom, remedy, self._epochs, steeper(change), 1)

    def _height(self) -> Fault:
        """A height holds only for a while, so each is fitted on one epoch and tried on the next."""
        epochs, sensors, sensor = self._epochs, self._sensors, self._scenario.settings.sensor
        is_first = np.arange(len(epochs.time)) % 2 == 0
        found = find_lifts(epochs[is_first], sensors, self._now.position[::2], self._size_m / 4)
        lifted = replace(epochs, lift=np.repeat(found, 2))
        mended = fit(lifted, sensors)
        shift_m = rms(np.linalg.norm(mended.position - self._now.position, axis=1))
        is_harmless = rms(found) <= 1.5 * sensor.target_height_sigma or (
            shift_m < _LEAST_HEIGHT_SHIFT * self._sigma(RANGE) and self._now.scale < 3
        )
        low, high = np.quantile(found, [0.05, 0.95])
        if (stated := sensor.target_height) is not None and "z" in self._scenario.site.columns:
            symptom = f"the tag's height is {_span(stated + low, stated + high)}, not {stated:g} m"
            remedy = f"set sensor.target_height = {round(stated + found.mean(), 2) + 0.0}"
        else:
            symptom = f"the tag's height differs from the nodes' by {_span(-high, -low)}"
            remedy = "give each node its z in nodes.csv, and the tag its sensor.target_height"
        if high - low > 0.3:
            remedy += f", and set sensor.target_height_sigma = {found.std():.2f}"
        freedom = 1 + int(np.count_nonzero(np.diff(found)))
        fault = Fault("height", [], symptom, remedy, lifted, sensors, freedom)
        return replace(fault, is_harmless=bool(is_harmless), is_fitted=is_first)

    def _conventions(self) -> Iterator[Fault]:
        sensor = self._scenario.settings.sensor
        is_compass = sensor.bearing_convention == "compass"
        swapped = self._scaled(BEARING, -1)
        mounting = np.radians(self._stated("mounting_deg")) * (1 if is_compass else -1)
        turned = shifted(self._sensors, BEARING, -2 * mounting - np.pi / 2)
        symptom = f"the bearings run {'counter-' * is_compass}clockwise from "
        symptom += "+x" if is_compass else "north"
        remedy = f'set sensor.bearing_convention = "{"math" if is_compass else "compass"}"'
        yield Fault("convention", [], symptom, remedy, swapped, turned)

        mirrored = shifted(self._sensors, BEARING, -np.pi * is_compass)
        symptom = "the bearings run the other way round"
        remedy = f"set sensor.mirror = {str(not sensor.mirror).lower()}"
        yield Fault("convention", [], symptom, remedy, swapped, mirrored)
        turn = self._best_offset(BEARING, swapped, mirrored)
        remedy += f", and {self._setting('bearing_offset_deg', _snapped(turn))}"
        symptom, sensors = symptom + ", from another zero", shifted(mirrored, BEARING, turn)
        yield Fault("convention", [], symptom, remedy, swapped, sensors, 1, is_general=True)

        if is_flat(self._scenario, self._epochs) and not is_compass:
            symptom, remedy = "the bearings are in radians", 'set sensor.bearing_unit = "rad"'
            yield Fault(
                "unit", [], symptom, remedy, self._scaled(BEARING, 180 / np.pi), self._sensors
            )

    def _mountings(self) -> Fault:
        nodes, tuned = find_turns(self._fitted, self._sensors)
        turns = for_all_nodes(self._sensors, nodes, tuned.values)
        remedy = self._column("mounting_deg", nodes, mountings_deg(self._scenario, turns).round())
        return Fault(
            "mounting",
            nodes.tolist(),
            "each node reads bearings from a zero of its own",
            f"run `motetrack calibrate`, or {remedy}" * bool(tuned.sigma.max() < LOOSEST_TURN),
            self._epochs,
            shifted(self._sensors, BEARING, turns),
            len(nodes),
            is_general=True,
        )

    def _best_offset(self, kind: int, epochs: Epochs, sensors: Sensors) -> float:
        tried = {
            BEARING: np.linspace(-np.pi, np.pi, 8, endpoint=False),
            RANGE: self._size_m * np.array([-0.2, 0, 0.2, 0.6]),
            RSSI: np.linspace(-36, 36, 25),
        }[kind].tolist()
        tuned = self._tune(epochs, lambda by: shifted(sensors, kind, by), tried, self._usual[kind])
        return float(tuned.values[0])

    def _common_offset(self, kind: int) -> Iterator[Fault]:
        offset = self._best_offset(kind, self._epochs, self._sensors)
        if kind == BEARING:
            offset = math.remainder(offset, 2 * math.pi)
        if abs(offset) < _LEAST_COMMON_OFFSET[kind] * self._sigma(kind):
            return
        cause, remedy = "common_offset", ""
        if kind == BEARING:
            cause = "convention" if _snapped(offset) % 90 == 0 else cause
            remedy = self._setting("bearing_offset_deg", _snapped(offset))
        remedy = remedy or self._setting(OFFSETS[kind], offset)
        sensors = shifted(self._sensors, kind, offset)
        yield Fault(cause, [], f"all {_how_off(kind, offset)}", remedy, self._epochs, sensors, 1)

    def _obstructions(self, kind: int) -> Iterator[Fault]:
        """A floor or a wall makes several nodes' levels weak, or their ranges long."""
        nodes, sign = self._readers(kind), 1 if kind == RANGE else -1
        if len(nodes) < 5:
            return
        usual, start = self._usual[kind], np.zeros(len(nodes))
        own = sign * tune_offsets(self._fitted, self._sensors, kind, nodes, start, usual).values
        z = np.nan_to_num(self._scenario.site.columns.get("z", np.zeros(len(self._names))))[nodes]
        groups: list[list[int]] = []
        for key, cuts in ((z, 1), (-z, 1), (own, _MOST_GROUPS // 2)):
            order = np.argsort(-key)
            gaps = -np.diff(key[order])[1:-1]
            for size in 2 + np.argsort(-gaps)[:cuts]:
                if gaps[size - 2] > 0 and (group := sorted(nodes[order[:size]])) not in groups:
                    groups.append(group)
        for group in groups:
            is_in = np.isin(np.arange(len(self._names)), group)
            first = sign * (own[is_in[nodes]].mean() - own[~is_in[nodes]].mean())
            offset = self._offset_of(is_in, kind, first)
            if sign * offset > _LEAST_COMMON_OFFSET[kind] * self._sigma(kind):
                symptom = f"at {listed(self._scenario, group)}, {_how_off(kind, offset)}"
                values = (self._stated(OFFSETS[kind]) + offset).round(2 if kind == RANGE else 1)
                yield Fault(
                    "obstructed",
                    list(map(int, group)),
                    symptom + ", as behind a floor or a wall",
                    self._column(OFFSETS[kind], group, values),
                    self._epochs,
                    shifted(self._sensors, kind, offset * is_in),
                    2,
                )

    def _offset_of(self, is_in: Bools, kind: int, first: float) -> float:
        def model(offset: float) -> Sensors:
            return shifted(self._sensors, kind, offset * is_in)

        return float(self._tune(self._epochs, model, [first], self._usual[kind]).values[0])

    def _suspects(self) -> list[int]:
        """First the nodes without which the others agree best."""
        epochs, few = self._fitted, sample(self._fitted)
        surprise = np.log1p(self._now.miss[self._is_fitted] ** 2)
        surprise = np.bincount(epochs.node.ravel(), surprise.ravel())

        def misfit(node: int) -> float:
            others = few.without(few.node == node)
            return fit(others, self._sensors).cost / max(others.redundancy, 1)

        return sorted(sorted(self._nodes, key=lambda node: -surprise[node])[:8], key=misfit)

    def _swaps(self, suspects: list[int]) -> Iterator[Fault]:
        for one, other in itertools.combinations(sorted(suspects[:_ALL_PAIRS_UP_TO]), 2):
            order = np.arange(len(self._names))
            order[[one, other]] = other, one
            there = self._sensors[order]
            sensors = replace(self._sensors, position=there.position, height=there.height)
            both = f"{self._names[one]} and {self._names[other]}"
            symptom = f"nodes {both} seem to be in each other's places"
            remedy = "swap them in nodes.csv"
            yield Fault("misplaced", [one, other], symptom, remedy, self._epochs, sensors, 0.5)

    def _of_one_node(self, node: int) -> Iterator[Fault]:
        """Each is first fitted to where the other nodes put the target."""
        epochs, fitted, name = self._epochs, self._fitted, self._names[node]
        targets = fit(fitted.without(fitted.node == node), self._sensors).position
        is_own, is_node = (
            fitted.is_read & (fitted.node == node),
            np.arange(len(self._names)) == node,
        )
        own_miss = misses(fitted, self._sensors, targets)[0] * fitted.sigma
        for kind in np.unique(fitted.kind[is_own]).tolist():
            first = _middle(own_miss[is_own & (fitted.kind == kind)], kind)
            offset = self._offset_of(is_node, kind, first)
            if abs(offset) > _LEAST_OWN_OFFSET[kind] * self._sensors.sigma[node, kind]:
                key = OFFSETS[kind] + "_deg" * (kind == BEARING)
                value = self._stated(key)[node] + offset
                if kind == BEARING:
                    value = math.remainder(self._stated(key)[node] + math.degrees(offset), 360)
                symptom = f"node {name}'s {_how_off(kind, offset)}"
                remedy = f"in nodes.csv, give it a {key} of {value:.3g}"
                sensors = shifted(self._sensors, kind, offset * is_node)
                yield Fault("node_offset", [node], symptom, remedy, epochs, sensors, 1)
            if kind == BEARING:
                is_flipped = (epochs.node == node) & (epochs.kind == kind)
                flipped = replace(epochs, value=np.where(is_flipped, -epochs.value, epochs.value))
                symptom = f"node {name}'s bearings are mirrored"
                remedy = "change its mirror in nodes.csv"
                yield Fault("convention", [node], symptom, remedy, flipped, self._sensors, 0.5)

        def moved(place: Floats) -> Sensors:
            return self._changed(
                "position", np.where(is_node[:, None], place, self._sensors.position)
            )

        place, sigma_m, _ = tune(fitted, moved, self._place_of(node, targets), self._size_m / 4)
        moved_m = float(np.linalg.norm(place - self._sensors.position[node]))
        if moved_m > max(0.04 * self._size_m, 0.1):
            symptom = f"node {name} seems to stand {moved_m:.1f} m from where nodes.csv has it"
            remedy = f"its readings fit x = {place[0]:.2f}, y = {place[1]:.2f}"
            remedy *= bool(sigma_m.max() < moved_m / 4) and not is_at_rest(epochs)
            yield Fault("misplaced", [node], symptom, remedy, epochs, moved(place), 2)

    def _place_of(self, node: int, targets: Floats) -> Floats:
        """The same fit with the roles reversed: the target's positions sense the node."""
        epochs = self._fitted
        is_fixed = (epochs.is_read & (epochs.node != node)).sum(axis=1, keepdims=True) >= 2
        rows, columns = np.nonzero(epochs.is_read & (epochs.node == node) & is_fixed)
        if len(rows) < 3:
            return self._sensors.position[node]
        own = self._sensors[np.full(len(rows), node)]
        own = replace(own, position=targets[rows], bearing_offset=own.bearing_offset + np.pi)
        at = rows[None], columns[None]
        reversed_roles = Epochs(
            np.zeros(1),
            np.zeros(1, int),
            np.arange(len(rows))[None],
            epochs.kind[at],
            epochs.value[at],
            epochs.sigma[at],
            np.zeros(1),
        )
        return fit(reversed_roles, own).position[0]


def is_flat(scenario: Scenario, epochs: Epochs) -> bool:
    """Radians that are read as degrees all point one way, and so agree on a far target."""
    bearings = np.abs(epochs.value[epochs.is_read & (epochs.kind == BEARING)])
    return scenario.settings.sensor.bearing_unit == "deg" and 0 < bearings.max(initial=0) < 0.111


def is_at_rest(pairs: Epochs) -> bool:
    """Whether each node's readings differ no more over the log than from one epoch to the next."""
    key = (pairs.node * len(KINDS) + pairs.kind) * (pairs.target.max() + 1) + pairs.target[:, None]
    scatter, steps = [], []
    for channel in np.unique(key[pairs.is_read]):
        is_own = pairs.is_read & (key == channel)
        kind, value = int(pairs.kind[is_own][0]), pairs.value[is_own]
        away = value - _middle(value, kind)
        away = (wrap(away) if kind == BEARING else away) / pairs.sigma[is_own]
        scatter.append(away)
        steps.append(np.diff(away)[np.diff(np.nonzero(is_own)[0] // 2) == 0])
    far, step = (np.quantile(np.abs(np.concatenate([[0], *own])), 0.8) for own in (scatter, steps))
    return bool(far <= _AT_REST * step)


def _span(low_m: float, high_m: float) -> str:
    low, high = (f"{round(own, 1) + 0.0:g}" for own in (low_m, high_m))
    return f"{low} m" if low == high else f"{low} to {high} m"


def _middle(values: Floats, kind: int) -> float:
    centre = float(np.angle(np.exp(1j * values).mean())) if kind == BEARING else 0.0
    return centre + float(np.median(wrap(values - centre) if kind == BEARING else values))


def _snapped(radians: float) -> float:
    """In degrees; a whole quarter turn if it is nearly one."""
    degrees = math.remainder(math.degrees(radians), 360)
    quarter = 90.0 * round(degrees / 90)
    return quarter if quarter and abs(degrees - quarter) < 4 else degrees


def _how_off(kind: int, offset: float) -> str:
    if kind == BEARING:
        degrees = _snapped(offset)
        return (
            f"bearings are {abs(degrees):.0f} degrees too far {'counter-' * (degrees > 0)}clockwise"
        )
    if kind == RANGE:
        return f"ranges are {abs(offset):.2f} m too {'long' if offset > 0 else 'short'}"
    return f"levels are {abs(offset):.0f} dB {'stronger' if offset > 0 else 'weaker'} than stated"
