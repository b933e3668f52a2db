"""One run of the thesis's experiment on elections (section 7.3.3), with batteries of up to 1 J.

No filter runs, so every rule meets the same groups: the nodes nearest the path, at the longest
period.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree, distance_matrix

from ...common.arrays import Floats, Ints
from ...reference.adaptive import fitness_to_lead
from ...scenario import Scenario
from ...scenario.randomness import Stream, generator
from ...scenario.settings import Energy
from ..design import OneRun
from . import costs
from .astt_runs import bouncing, check_field

ELECTIONS = "thesis-election"
PUBLISHED_J = 198.9
_BATTERY_DRAWS = 20  # a first death varies as much as its mean, so a run averages this many
_SNAPSHOTS_AHEAD = 200


class _Site(NamedTuple):
    position: Floats
    places: Floats  # the target's, at each snapshot
    size: int
    model: Energy
    power_m: float | None

    def groups(self, first: int, serving: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
        """From that snapshot on: the members, how remote each is, and `costs.snapshot_j`."""
        tree = KDTree(self.position[serving])
        for at in range(first, len(self.places), _SNAPSHOTS_AHEAD):
            groups = serving[tree.query(self.places[at : at + _SNAPSHOTS_AHEAD], self.size)[1]]
            members = self.position[groups]
            apart = np.linalg.norm(members[:, :, None] - members[:, None], axis=-1)
            joules = costs.snapshot_j(self.model, members, self.power_m)
            yield from zip(groups, apart.sum(axis=-1), joules, strict=True)


def elect(
    scenario: Scenario,
    delta: str,
    measures: tuple[str, ...] = ("life", "balance"),
    flat_nodes_serve: bool = False,
    at_full_power: bool = False,
    has_headers: bool = False,
    reports: bool = False,
) -> OneRun:
    settings, position, path = scenario.settings, scenario.site.position, bouncing(scenario).truth
    assert path
    check_field(scenario)
    times_s = np.arange(1, scenario.duration_ms // settings.period_ms + 1) * settings.period
    radio_m, bits = settings.radio.range or np.inf, settings.energy.message_bits
    site = _Site(
        position,
        path.at(times_s),
        settings.tracker.active,
        settings.energy.model_copy(
            update={"message_bits": bits + costs.FRAMING_BITS * has_headers}
        ),
        radio_m if at_full_power else None,
    )
    batteries_j = generator(settings.seed, Stream.BATTERIES).random((_BATTERY_DRAWS, len(position)))
    weight = None if delta == "adaptive" else float(delta)
    run: OneRun = {}
    if "life" in measures:
        report_j = _reports_j(site, radio_m) if reports else None
        snapshots, helping = _first_deaths(site, batteries_j, weight, report_j)
        run["first_death_min"] = float(snapshots.mean()) * settings.period / 60
        run["died_helping_share"] = float(helping.mean())
    if "balance" in measures:
        initial_j = batteries_j[0]
        left_j = _drain(site, initial_j, weight, flat_nodes_serve)
        run["energy_left_share"] = float(np.mean(np.maximum(left_j, 0) / initial_j))
        run["best_left_share"] = best_left_share(initial_j, PUBLISHED_J)
        run["overdrawn_j"] = float(-np.minimum(left_j, 0).sum())
        run["batteries_j"] = float(initial_j.sum())
        run["spent_j"] = float((initial_j - left_j).sum())
    return run


def best_left_share(batteries_j: Floats, spent_j: float) -> float:
    """The most that eq. 7.1 can be once that much is spent: the largest batteries go first."""
    largest = np.sort(batteries_j)[::-1]
    return float(np.mean(np.clip(largest.cumsum() - spent_j, 0, largest) / largest))


def _first_deaths(
    site: _Site, batteries_j: Floats, weight: float | None, report_j: Floats | None
) -> tuple[Floats, Floats]:
    """For each row of batteries: the snapshots lived, and 1 if who died was not the main node."""
    left_j, rows = batteries_j.copy(), np.arange(len(batteries_j))
    lived, helping = np.full(len(rows), float(len(site.places))), np.zeros(len(rows))
    everyone = np.arange(len(site.position))
    for snapshot, (group, remoteness, joules) in enumerate(site.groups(0, everyone), 1):
        mains = fitness_to_lead(remoteness, left_j[:, group], weight).argmax(axis=1)
        left_j[:, group] -= joules[mains]
        if report_j is not None:
            left_j -= report_j[group[mains]]
        if left_j.min() <= 0:
            dead = left_j.min(axis=1) <= 0
            lived[rows[dead]] = snapshot
            helping[rows[dead]] = (left_j.argmin(axis=1) != group[mains])[dead]
            left_j, rows = left_j[~dead], rows[~dead]
            if not len(rows):
                break
    return lived, helping


def _drain(site: _Site, initial_j: Floats, weight: float | None, flat_nodes_serve: bool) -> Floats:
    left_j, done = initial_j.copy(), 0
    while done < len(site.places) and (left_j > 0).sum() >= site.size:
        for group, remoteness, joules in site.groups(done, np.flatnonzero(left_j > 0)):
            main = fitness_to_lead(remoteness, np.maximum(left_j[group], 0), weight).argmax()
            left_j[group] -= joules[main]
            done += 1
            if not flat_nodes_serve and left_j[group].min() <= 0:
                break
    return left_j


def _reports_j(site: _Site, radio_m: float) -> Floats:
    """For each main node (row), what its report costs each node on the way to a sink at the
    field's centre. The route has the fewest hops, as DSDV's has."""
    sink = len(site.position)
    points = np.vstack([site.position, site.position.mean(axis=0)])
    apart = distance_matrix(points, points)
    order, next_hop = breadth_first_order(apart <= radio_m, sink)
    joules = np.zeros((sink + 1, sink + 1))
    for node in order[1:]:
        to = next_hop[node]
        joules[node] = joules[to]
        joules[node, node] += site.model.sending_j(site.power_m or apart[node, to])
        joules[node, to] += site.model.hearing_j()
    return joules[:sink, :sink]
