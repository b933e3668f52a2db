"""Where a run was untrue to its targets: false, missing and doubled tracks, silent ends, and
radios that stayed on for nothing. Only the host can tell, since it has the truth."""

from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from motetrack_hil.records import Status

from ..common.arrays import Bools, Floats
from ..emulator.log import Log, Snapshot
from ..reference.sensors import BEARING, RANGE
from ..scenario import Scenario

FALSE_SIGMAS = 5
_FALSE_SNAPSHOTS = 3
_DOUBLED_SNAPSHOTS = 4
_SILENT_PERIODS = 4  # a coasting track skips every other round, and one roster may be missed
_MERGING_SNAPSHOTS = 10  # two groups must first come to hear each other
_PATIENT_PERIODS = 25
_IDLE_WINDOW_S = 120.0
_IDLE_SHARE = 0.3


class Kind(StrEnum):
    FALSE = "false track"
    MISSING = "missing track"
    DOUBLED = "doubled track"
    SILENT = "silent end"
    IDLE = "idle radio"


class Lapse(NamedTuple):
    kind: Kind
    time_s: float
    span_s: float
    detail: str

    def __str__(self) -> str:
        return f"{self.kind} from {self.time_s:.1f} s, for {self.span_s:.1f} s: {self.detail}"


def by_track(log: Log) -> dict[int, list[Snapshot]]:
    tracks: dict[int, list[Snapshot]] = {}
    for snapshot in log.snapshots:
        tracks.setdefault(snapshot.track, []).append(snapshot)
    return tracks


def _place(scenario: Scenario, name: str, time: Floats | float) -> Floats:
    """NaN while it is away. A lone target's truth goes on when no sensor can sense it."""
    target = scenario.settings.simulated.get(name)
    from_s, to_s = (target and target.present) or (-np.inf, np.inf)
    is_there = (from_s <= np.asarray(time)) & (np.asarray(time) <= to_s)
    return np.where(is_there[..., None], scenario.truths[name].at(time), np.nan)


def sigmas_off(scenario: Scenario, snapshot: Snapshot) -> dict[str, float]:
    """From each target that is there, and that the track's label allows."""
    labels, time = scenario.lineup.labels, snapshot.time_ms / 1000
    misses = {
        name: float(np.linalg.norm(_place(scenario, name, time) - snapshot.estimate.position))
        for name in scenario.truths
        if len(labels) < 2 or name == labels[snapshot.label]
    }
    return {name: m / float(snapshot.estimate.sigma) for name, m in misses.items() if m >= 0}


def are_false(scenario: Scenario, snapshots: list[Snapshot]) -> Iterator[bool]:
    """Of one track's: whether each is over five sigmas from every target. Once its own target has
    gone, or a recording's truth has a gap, it has `lost_after` to find that out."""
    settings = scenario.settings
    grace_ms = 1000 * settings.tracker.lost_after + 2 * settings.period_ms
    held_ms = snapshots[0].time_ms  # it may be founded from the last readings of one that has gone
    earlier = replace(snapshots[0], time_ms=held_ms - _SILENT_PERIODS * settings.period_ms)
    gone = sigmas_off(scenario, earlier).keys() - sigmas_off(scenario, snapshots[0]).keys()
    own = min(gone, default=None)
    for snapshot in snapshots:
        off = sigmas_off(scenario, snapshot)
        nearest = min(off, key=off.__getitem__, default=None)
        if nearest is not None and off[nearest] <= FALSE_SIGMAS:
            own, held_ms = nearest, snapshot.time_ms
            yield False
        elif snapshot.status >= Status.LOST or (scenario.is_recording and not off):
            yield False
        else:
            yield own is None or own in off or snapshot.time_ms - held_ms > grace_ms


def false_tracks(scenario: Scenario, log: Log) -> Iterator[Lapse]:
    """For three snapshots running."""
    for track, snapshots in by_track(log).items():
        for at, length in _runs(list(are_false(scenario, snapshots)), _FALSE_SNAPSHOTS):
            run = snapshots[at : at + length]
            worst = max(min(sigmas_off(scenario, each).values(), default=0) for each in run)
            how = f"up to {worst:.0f} sigmas from any target" if worst else "on no target"
            span_s = (run[-1].time_ms - run[0].time_ms) / 1000
            yield Lapse(Kind.FALSE, run[0].time_ms / 1000, span_s, f"track {track} is {how}")


def _holders(scenario: Scenario, log: Log, elapsed_ms: int) -> dict[str, list[set[int]]]:
    """For each target and period, the tracks that are on it. Each track is on one at most, and
    shares it only if no other target that it fits is free."""
    period_ms = scenario.settings.period_ms
    periods = min(elapsed_ms, scenario.duration_ms) // period_ms + 1
    holders: dict[str, list[set[int]]] = {
        name: [set() for _ in range(periods)] for name in scenario.truths
    }
    fits: dict[tuple[int, int], dict[str, float]] = {}
    for snapshot in log.snapshots:
        if snapshot.status < Status.LOST and (at := round(snapshot.time_ms / period_ms)) < periods:
            off = sigmas_off(scenario, snapshot)
            near = {name: sigmas for name, sigmas in off.items() if sigmas <= FALSE_SIGMAS}
            if near and (snapshot.status is Status.TRACKING or len(off) == len(scenario.truths)):
                fits[at, snapshot.track] = near
    for (at, track), near in sorted(fits.items(), key=lambda item: len(item[1])):
        holders[min(near, key=lambda n: (len(holders[n][at]), near[n]))][at].add(track)
    return holders


def held_share(scenario: Scenario, log: Log, elapsed_ms: int) -> float:
    """Of the snapshots at which each target is there, those at which a track is on it."""
    held = [
        bool(tracks)
        for name, holders in _holders(scenario, log, elapsed_ms).items()
        for at, tracks in enumerate(holders)
        if np.isfinite(_place(scenario, name, at * scenario.settings.period)).all()
    ]
    return float(np.mean(held))


def _runs(flags: Bools | list[bool], least: float) -> Iterator[tuple[int, int]]:
    """The start and length of each run of at least so many."""
    at = 0
    for flag, group in groupby(flags):
        length = len(list(group))
        if flag and length >= least:
            yield at, length
        at += length


def doubled_tracks(
    scenario: Scenario, log: Log, elapsed_ms: int, least: float = _DOUBLED_SNAPSHOTS
) -> Iterator[Lapse]:
    period = scenario.settings.period
    for name, holders in _holders(scenario, log, elapsed_ms).items():
        for at, length in _runs([len(tracks) > 1 for tracks in holders], least):
            tracks = " and ".join(map(str, sorted(holders[at])))
            detail = f"{name or 'the target'} has tracks {tracks}"
            yield Lapse(Kind.DOUBLED, at * period, length * period, detail)


def missing_tracks(
    scenario: Scenario, log: Log, elapsed_ms: int, patience_s: float
) -> Iterator[Lapse]:
    """Of a target that enough working motes can sense: one more than a position takes."""
    period, sensors = scenario.settings.period, scenario.site.sensors
    enough = 3 if {BEARING, RANGE} <= {*sensors.kinds} else 4
    for name, holders in _holders(scenario, log, elapsed_ms).items():
        times = period * np.arange(len(holders))
        places = _place(scenario, name, times)
        sensed = scenario.walls.sight(sensors, places[:, None])[0] & _working(scenario, times)
        is_bare = np.array([not tracks for tracks in holders]) & np.isfinite(places[:, 0])
        for at, length in _runs(is_bare & (sensed.sum(axis=1) >= enough), patience_s / period):
            detail = f"{sensed[at].sum()} motes can sense {name or 'the target'}"
            yield Lapse(Kind.MISSING, at * period, length * period, detail)


def _working(scenario: Scenario, times: Floats) -> Bools:
    faults, site = scenario.settings.faults, scenario.site
    working = np.ones((len(times), len(site)), dtype=bool)
    for outage in faults.deaths:
        is_down = (times >= outage.at) & (times < (outage.reboot_at or np.inf))
        working[is_down, site.index_of(outage.node, "faults.deaths")] = False
    for name in faults.stuck:
        working[:, site.index_of(name, "faults.stuck")] = False
    return working


def silent_ends(scenario: Scenario, log: Log, elapsed_ms: int) -> Iterator[Lapse]:
    """A track that stops, or pauses, with no mote saying so. Nobody can if its members die."""
    most_ms = _SILENT_PERIODS * scenario.settings.period_ms
    end_ms = min(elapsed_ms, scenario.duration_ms)
    for track, snapshots in by_track(log).items():
        times_ms = [*(snapshot.time_ms for snapshot in snapshots), end_ms]
        for last, (from_ms, to_ms) in zip(snapshots, pairwise(times_ms), strict=True):
            if last.status < Status.LOST and to_ms - from_ms > most_ms:
                soon = np.linspace(from_ms, from_ms + most_ms, 4 * _SILENT_PERIODS) / 1000
                if _working(scenario, soon)[:, [last.leader, *last.active]].all():
                    detail = f"track {track} stops, and is reported neither lost nor merged"
                    yield Lapse(Kind.SILENT, from_ms / 1000, (to_ms - from_ms) / 1000, detail)


def radio_spans_ms(log: Log, elapsed_ms: int) -> dict[int, list[tuple[int, int]]]:
    spans: dict[int, list[tuple[int, int]]] = {}
    for time_ms, node, is_on in log.switches:
        own = spans.setdefault(node, [])
        if is_on:
            own.append((time_ms, elapsed_ms))
        elif own:
            own[-1] = own[-1][0], time_ms
    return spans


def idle_shares(scenario: Scenario, log: Log, elapsed_ms: int, window_s: float) -> Floats:
    """For each mote, the share of the run's last `window_s` for which its radio was on. Zero if
    there was a track in that time, and for a sink."""
    from_ms, shares = elapsed_ms - 1000 * window_s, np.zeros(len(scenario.site))
    if from_ms < 0 or any(snapshot.time_ms > from_ms for snapshot in log.snapshots):
        return shares
    for node, spans in radio_spans_ms(log, elapsed_ms).items():
        on_ms = sum(max(0, off_ms - max(on_ms, from_ms)) for on_ms, off_ms in spans)
        shares[node] = on_ms / (1000 * window_s)
    if sink := scenario.settings.sink:
        shares[scenario.site.index_of(sink.node, "sink.node")] = 0
    return shares


def idle_radios(scenario: Scenario, log: Log, elapsed_ms: int) -> Iterator[Lapse]:
    shares = idle_shares(scenario, log, elapsed_ms, _IDLE_WINDOW_S)
    for node in np.flatnonzero(shares > _IDLE_SHARE):
        name = scenario.site.names[node]
        detail = f"with no track, the radio of mote {name} is on {shares[node]:.0%} of the time"
        yield Lapse(Kind.IDLE, elapsed_ms / 1000 - _IDLE_WINDOW_S, _IDLE_WINDOW_S, detail)


def of_run(scenario: Scenario, log: Log, elapsed_ms: int) -> list[Lapse]:
    """All that chaos holds a simulated site to, the earliest first."""
    patience_s = _PATIENT_PERIODS * scenario.settings.period
    found = [
        *false_tracks(scenario, log),
        *missing_tracks(scenario, log, elapsed_ms, patience_s),
        *doubled_tracks(scenario, log, elapsed_ms, _MERGING_SNAPSHOTS),
        *silent_ends(scenario, log, elapsed_ms),
        *idle_radios(scenario, log, elapsed_ms),
    ]
    return sorted(found, key=lambda lapse: lapse.time_s)
