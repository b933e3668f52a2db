"""What is known of the site now. One thread feeds it, and any may read it."""

import itertools
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from motetrack_hil.records import label_of

from ..common.colours import TARGET_COLOURS, colours_of, free_colour
from ..scenario import Scenario
from ..siting.extent import one_is_enough, sensed_box
from .zones import Presence, Zone

STATE_FORMAT = 1
_TRAIL_POINTS = 240
_ALL_TRAIL_POINTS = 960  # every client gets them all at each move
_EVENTS = 100
_EVENTS_PER_TARGET = 12  # all may come or go at once, between two looks of the MQTT bridge


@dataclass
class _Track:
    number: int
    estimate: dict[str, Any]
    colour: str
    trail: deque[list[float]]
    presences: dict[str, Presence] = field(default_factory=dict)

    @property
    def zones(self) -> list[str]:
        """The one that it is deepest in comes first."""
        inside = [name for name, presence in self.presences.items() if presence.is_inside]
        return sorted(inside, key=lambda name: -self.presences[name].depth_m)


class View:
    """Times are the site's seconds since `serve` began. Nothing here grows without bound."""

    def __init__(self, scenario: Scenario) -> None:
        self.lock = threading.RLock()
        self.scenario = scenario
        self.now = 0.0
        self.source: dict[str, Any] = {"kind": "", "problem": "starting"}
        self.motes: list[dict[str, Any]] = [{"role": "unknown"} for _ in scenario.site.names]
        self.diagnosis: list[dict[str, Any]] = []
        self.change: dict[str, Any] | None = None  # of the settings, if one has been asked for
        self._zones: dict[str, Zone] = {}
        self._tracks: dict[int, _Track] = {}  # by the motes' id
        self._events: deque[dict[str, Any]] = deque(
            maxlen=max(_EVENTS, _EVENTS_PER_TARGET * len(scenario.lineup))
        )
        self._event_numbers, self._track_numbers = itertools.count(1), itertools.count(1)
        self.set_zones(scenario.settings.zones)

    def set_zones(self, zones: dict[str, list[list[float]]]) -> None:
        with self.lock:
            self._zones = {name: Zone(corners) for name, corners in zones.items()}
            for track in self._tracks.values():
                track.presences = {n: own for n, own in track.presences.items() if n in zones}

    def see(self, estimate: dict[str, Any]) -> None:
        """As live.heard gives them. One that is older than its track's last is passed over."""
        with self.lock:
            track = self._tracks.get(estimate["track"])
            if estimate["status"] in ("lost", "merged"):
                self._end(estimate["track"])
                return
            if (
                track
                and estimate["time"] - track.estimate["time"]
                < self.scenario.settings.least_period_ms / 2000
            ):
                return
            if not track:
                points = min(_TRAIL_POINTS, _ALL_TRAIL_POINTS // len(self.scenario.lineup))
                track = self._tracks[estimate["track"]] = _Track(
                    next(self._track_numbers),
                    estimate,
                    self._colour_for(estimate),
                    deque(maxlen=points),
                )
                self._tell("found", track)
            track.estimate = estimate
            position = np.array([estimate["x"], estimate["y"]])
            track.trail.append(position.round(3).tolist())
            for name, zone in self._zones.items() if estimate["status"] == "tracking" else ():
                presence = track.presences.setdefault(name, Presence())
                if presence.crosses(zone, estimate["time"], position, estimate["sigma"]):
                    self._tell("enter" if presence.is_inside else "exit", track, name)

    def advance(self, now: float) -> None:
        """A track that is no longer heard of ends. A sink may hear of one only once a minute."""
        settings = self.scenario.settings
        patience = settings.tracker.lost_after + 4 * settings.period + 60 * bool(settings.sink)
        with self.lock:
            self.now = now
            for key in [
                k for k, own in self._tracks.items() if now - own.estimate["time"] > patience
            ]:
                self._end(key)

    def end_tracks(self) -> None:
        with self.lock:
            for key in list(self._tracks):
                self._end(key)

    def tell(self, kind: str, **more: Any) -> None:
        with self.lock:
            stamp = {
                "number": next(self._event_numbers),
                "time": round(self.now, 2),
                "at": round(time.time(), 2),
            }
            self._events.append(stamp | {"kind": kind} | more)

    def state(self) -> dict[str, Any]:
        """What /state.json holds. It shares nothing that changes later."""
        with self.lock:
            scenario, plan = self.scenario, self.scenario.settings.floor_plan
            tracks = [self._shown(track) for track in self._tracks.values()]
            places = scenario.site.position.round(3).tolist()
            box = sensed_box(scenario)
            if not box and one_is_enough(scenario):  # the page widens it to hold the tracks
                box = scenario.site.position.min(axis=0), scenario.site.position.max(axis=0)
            return {
                "format": STATE_FORMAT,
                "site": scenario.name,
                "time": round(self.now, 2),
                "source": dict(self.source),
                "floor_plan": plan.extent if plan else None,
                "area": scenario.settings.tracker.area,
                "extent": box and np.concatenate(box).round(3).tolist(),
                "targets": [
                    {"name": name, "colour": colour}
                    for name, colour in colours_of(scenario.lineup.labels).items()
                ],
                "tracks": tracks,
                "motes": [
                    {"name": name, "x": x, "y": y} | own
                    for name, (x, y), own in zip(
                        scenario.site.names, places, self.motes, strict=True
                    )
                ],
                "zones": [
                    {
                        "name": name,
                        "corners": zone.corners.tolist(),
                        "tracks": [own["track"] for own in tracks if name in own["zones"]],
                    }
                    for name, zone in self._zones.items()
                ],
                "events": list(self._events),
                "diagnosis": self.diagnosis,
                "change": self.change,
            }

    def _shown(self, track: _Track) -> dict[str, Any]:
        estimate = track.estimate
        return {
            "track": track.number,
            "target": self._target_of(estimate),
            "colour": track.colour,
            "status": estimate["status"],
            **{key: round(estimate[key], 3) for key in ("time", "x", "y", "vx", "vy", "sigma")},
            "zones": track.zones,
            "trail": list(track.trail),
        }

    def _target_of(self, estimate: dict[str, Any]) -> str | None:
        labels = self.scenario.lineup.labels
        return labels[label] if (label := label_of(estimate["track"])) < len(labels) else None

    def _colour_for(self, estimate: dict[str, Any]) -> str:
        lineup = self.scenario.lineup
        if name := self._target_of(estimate):
            return colours_of(lineup.labels)[name]
        if len(lineup) == 1:
            return TARGET_COLOURS[0]
        return free_colour({track.colour for track in self._tracks.values()})

    def _tell(self, kind: str, track: _Track, zone: str | None = None) -> None:
        self.tell(kind, track=track.number, target=self._target_of(track.estimate), zone=zone)

    def _end(self, key: int) -> None:
        if track := self._tracks.pop(key, None):
            for name in track.zones:
                self._tell("exit", track, name)
            self._tell("lost", track)
