"""What is known of the site now. Any thread may feed it or read it."""

import itertools
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from motetrack_hil.records import label_of

from ..common.colours import TARGET_COLOURS, colours_of, free_colour
from ..history.logbook import Logbook
from ..scenario import Scenario
from ..scenario.settings import Zones
from ..siting.extent import one_is_enough, sensed_box
from . import floor_plan
from .zones import Presence, Zone

STATE_FORMAT = 1
_TRAIL_POINTS = 240
_ALL_TRAIL_POINTS = 960  # every client gets them all at each move
_EVENTS = 100
_EVENTS_PER_TARGET = 12  # all may come or go at once, between two looks of the MQTT bridge
_SILENT_PERIODS = 1.5  # after which another track may take a target over
_RESTART_S = 45.0  # for motes to restart and find their targets again


@dataclass
class _Track:
    """As it is shown. It may outlive several of the motes' own."""

    number: int
    estimate: dict[str, Any]
    colour: str
    trail: deque[list[float]]
    presences: dict[str, Presence] = field(default_factory=dict)
    held_until: float = -np.inf  # while its motes restart
    rival: dict[str, Any] | None = None  # the latest of another track on the same target

    @property
    def zones(self) -> list[str]:
        """The one that it is deepest in comes first."""
        inside = [name for name, presence in self.presences.items() if presence.is_inside]
        return sorted(inside, key=lambda name: -self.presences[name].depth_m)


class View:
    """Times are the site's seconds since `serve` began. Nothing here grows without bound."""

    def __init__(self, scenario: Scenario, log: Logbook | None = None) -> None:
        self.lock = threading.RLock()
        self.log = log
        self.now = 0.0
        self.source: dict[str, Any] = {"kind": "", "problem": "starting"}
        self.mqtt: dict[str, Any] | None = None
        self.beacons: list[dict[str, Any]] = []
        self.alerts: dict[str, str] = {}  # by what each is about
        self.diagnosis: list[dict[str, Any]] | None = None  # until it has been worked out
        self.change: dict[str, Any] | None = None  # of the settings, if one has been sent
        self.draft: dict[str, Any] | None = None
        self.undo: str | None = None  # what the last edit of the zones was
        self.revision = 0  # of the scenario
        self._motes: dict[str, dict[str, Any]] = {}
        self._zones: dict[str, Zone] = {}
        self._tracks: dict[int, _Track] = {}  # by the motes' id
        self._events: deque[dict[str, Any]] = deque(
            maxlen=max(_EVENTS, _EVENTS_PER_TARGET * len(scenario.lineup))
        )
        reached = log.counters if log else {}
        self._event_numbers = itertools.count(1 + reached.get("event", 0))
        self._track_numbers = itertools.count(1 + reached.get("track", 0))
        self.adopt(scenario)
        self.set_zones(scenario.settings.zones)

    def adopt(self, scenario: Scenario) -> None:
        with self.lock:
            self.scenario = scenario
            self.revision += 1
            self.alert("floor plan", floor_plan.fault_of(scenario))
            if self.log:
                self.log.add_site(scenario)

    def alert(self, about: str, text: str | None) -> None:
        """It stands until it is given as None."""
        with self.lock:
            self.alerts.pop(about, None) if text is None else self.alerts.update({about: text})

    @property
    def zones(self) -> Zones:
        return {name: zone.corners.tolist() for name, zone in self._zones.items()}

    def set_zones(self, zones: Zones, renamed: dict[str, str] | None = None) -> None:
        renamed = renamed or {}
        with self.lock:
            for track in self._tracks.values():
                for name in track.zones:
                    if name in renamed and self.log:
                        self.log.end_visit(track.number, name, renamed[name])
                    elif renamed.get(name, name) not in zones:
                        self._tell("exit", track, name)
                presences = ((renamed.get(n, n), own) for n, own in track.presences.items())
                track.presences = {name: own for name, own in presences if name in zones}
            self._zones = {name: Zone(corners) for name, corners in zones.items()}

    def set_motes(self, motes: dict[str, dict[str, Any]]) -> None:
        with self.lock:
            self._motes = motes
            for name, shown in motes.items() if self.log else ():
                self.log.add_health(name, shown)  # type: ignore[union-attr]

    def see(self, estimate: dict[str, Any]) -> None:
        """As live.heard gives them. One that is older than its track's last is passed over."""
        with self.lock:
            if estimate["status"] in ("lost", "merged"):
                self._let_go(estimate["track"])
            elif track := self._track_for(estimate):
                self._move(track, estimate)

    def _track_for(self, estimate: dict[str, Any]) -> _Track | None:
        key, settings = estimate["track"], self.scenario.settings
        if track := self._tracks.get(key):
            is_new = estimate["time"] - track.estimate["time"] >= settings.least_period_ms / 2000
            return track if is_new else None
        target, lineup = self._target_of(estimate), self.scenario.lineup
        is_sure = bool(target) or self.scenario.plan.uses_beacons  # that it is the same target
        rivals = sorted(
            (own for own in self._tracks.values() if self._target_of(own.estimate) == target),
            key=lambda own: np.hypot(*(own.estimate[axis] - estimate[axis] for axis in "xy")),
        )
        for rival in rivals:
            lead_s = estimate["time"] - rival.estimate["time"]
            is_silent = lead_s > _SILENT_PERIODS * settings.period
            is_blind = (rival.estimate["status"], estimate["status"]) == ("coasting", "tracking")
            if (
                (rival.held_until > self.now and is_silent)
                or (is_sure and lead_s >= 0 and (is_silent or is_blind))
                or (len(lineup) == 1 and is_silent and not settings.sink)
            ):
                self._tracks[key] = self._tracks.pop(rival.estimate["track"])
                return rival
            if is_sure:
                rival.rival = estimate
                return None
        points = min(_TRAIL_POINTS, _ALL_TRAIL_POINTS // len(lineup))
        track = self._tracks[key] = _Track(
            next(self._track_numbers), estimate, self._colour_for(estimate), deque(maxlen=points)
        )
        self._tell("found", track)
        return track

    def _move(self, track: _Track, estimate: dict[str, Any]) -> None:
        if estimate["track"] != track.estimate["track"]:
            track.held_until, track.rival = -np.inf, None
        track.estimate = estimate
        position = np.array([estimate["x"], estimate["y"]])
        track.trail.append(position.round(3).tolist())
        if self.log:
            self.log.add_estimate(track.number, self._target_of(estimate), estimate, self.now)
        for name, zone in self._zones.items() if estimate["status"] == "tracking" else ():
            presence = track.presences.setdefault(name, Presence())
            if presence.crosses(zone, estimate["time"], position, estimate["sigma"]):
                self._tell("enter" if presence.is_inside else "exit", track, name)

    def _let_go(self, key: int) -> None:
        """The target is not lost while another of the motes' tracks has it."""
        for own in self._tracks.values():
            own.rival = None if own.rival and own.rival["track"] == key else own.rival
        track, span_s = self._tracks.get(key), 2 * self.scenario.settings.period
        if track and (rival := track.rival) and rival["time"] >= track.estimate["time"] - span_s:
            self._tracks[rival["track"]] = self._tracks.pop(key)
            self._move(track, rival)
        else:
            self._end(key)

    def advance(self, now: float) -> None:
        """A track that is no longer heard of ends. A sink may hear of one only once a minute."""
        settings = self.scenario.settings
        patience = settings.tracker.lost_after + 4 * settings.period + 60 * bool(settings.sink)
        with self.lock:
            self.now = now
            for key, own in list(self._tracks.items()):
                if now > max(own.estimate["time"] + patience, own.held_until):
                    self._end(key)
            if self.log:
                self.log.advance(now)

    def hold_tracks(self) -> None:
        """The motes are restarting. The tracks that they then start carry these on."""
        with self.lock:
            for track in self._tracks.values():
                track.held_until = self.now + _RESTART_S

    def end_tracks(self) -> None:
        """Without any being lost: the run is over."""
        with self.lock:
            for key in list(self._tracks):
                self._end(key, "ended")

    def tell(self, kind: str, **more: Any) -> None:
        with self.lock:
            stamp = {
                "number": next(self._event_numbers),
                "time": round(self.now, 2),
                "at": round(time.time(), 2),
            }
            self._events.append(event := stamp | {"kind": kind} | more)
            if self.log:
                self.log.add_event(event)

    def state(self) -> dict[str, Any]:
        """What /state.json holds. It shares nothing that changes later."""
        with self.lock:
            scenario, plan, log = self.scenario, self.scenario.settings.floor_plan, self.log
            tracks = [self._shown(track) for track in self._tracks.values()]
            places = scenario.site.position.round(3).tolist()
            box = sensed_box(scenario)
            if not box and one_is_enough(scenario):  # the page widens it to hold the tracks
                box = scenario.site.position.min(axis=0), scenario.site.position.max(axis=0)
            return {
                "format": STATE_FORMAT,
                "site": scenario.name,
                "revision": self.revision,
                "time": round(self.now, 2),
                "source": dict(self.source),
                "mqtt": self.mqtt,
                "log": log and {"is_on_disk": bool(log.folder), "problem": log.problem},
                "alerts": [*self.alerts.values(), *filter(None, [log and log.problem])],
                "floor_plan": plan.extent if plan and "floor plan" not in self.alerts else None,
                "floor_plan_version": floor_plan.version_of(scenario),
                "area": scenario.settings.tracker.area,
                "walls": [wall.model_dump() for wall in scenario.settings.walls],
                "extent": box and np.concatenate(box).round(3).tolist(),
                "targets": [
                    {"name": name, "colour": colour}
                    for name, colour in colours_of(scenario.lineup.labels).items()
                ],
                "most_tracks": len(scenario.lineup),
                "tracks": tracks,
                "motes": [
                    {"name": name, "x": x, "y": y} | self._motes.get(name, {"role": "unknown"})
                    for name, (x, y) in zip(scenario.site.names, places, strict=True)
                ],
                "beacons": self.beacons,
                "zones": [
                    {
                        "name": name,
                        "corners": corners,
                        "tracks": [own["track"] for own in tracks if name in own["zones"]],
                    }
                    for name, corners in self.zones.items()
                ],
                "undo": self.undo,
                "events": list(self._events),
                "diagnosis": self.diagnosis or [],
                "is_diagnosed": self.diagnosis is not None,
                "change": self.change,
                "draft": self.draft,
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

    def _end(self, key: int, kind: str = "lost") -> None:
        if track := self._tracks.pop(key, None):
            for name in track.zones:
                self._tell("exit", track, name)
            self._tell(kind, track)
