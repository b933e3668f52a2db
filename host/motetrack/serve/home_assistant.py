"""The site as MQTT topics, and as the entities that Home Assistant discovers in them."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from motetrack_hil import firmware

from ..scenario import Scenario

_METRES = {"unit_of_measurement": "m", "device_class": "distance", "state_class": "measurement"}
_COUNT = {"state_class": "total_increasing"}
_OF_A_MOTE: dict[str, dict[str, str]] = {
    "battery": {
        "device_class": "battery",
        "unit_of_measurement": "%",
        "state_class": "measurement",
    },
    "role": {},
    "resets": _COUNT,
    "reset_cause": {},
    "late_frames": _COUNT,
    "sensor_errors": _COUNT,
    "settings_version": {},
}


def topic_id(name: str) -> str:
    """Safe in any topic, and still different for names that differ."""
    if re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name) and len(name) <= 40:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
    return f"{re.sub(r'[^a-z0-9]+', '_', name.lower())[:32].strip('_') or 'x'}-{digest}"


class Topics:
    def __init__(self, scenario: Scenario, discovery_prefix: str) -> None:
        self._site = topic_id(scenario.name)
        self._name, self._anchor = scenario.name, scenario.site.anchor
        self._prefix = discovery_prefix
        self.base = f"motetrack/{self._site}"
        self.status = f"{self.base}/status"
        self.event = f"{self.base}/event"
        self.birth = f"{discovery_prefix}/status"
        self.own_configs = f"{discovery_prefix}/+/motetrack_{self._site}/+/config"
        self.own_states = f"{self.base}/+/+"
        count = len(scenario.lineup)
        self._targets = list(scenario.lineup.labels) or [
            "target",
            *(f"target_{n + 1}" for n in range(1, count)),
        ]
        self._holders: dict[str, int] = {}  # without labels: the track that each name stands for

    def configs(self, state: dict[str, Any]) -> dict[str, str]:
        return {topic: json.dumps(own) for topic, own in self._entities(state)}

    def may_return(self, topic: str, state: dict[str, Any]) -> bool:
        """Whether it is the entity of a mote that is still there, but has not yet checked in."""
        names = (f"mote_{topic_id(mote['name'])}" for mote in state["motes"])
        return topic.endswith(tuple(f"/{own}_{key}/config" for own in names for key in _OF_A_MOTE))

    def states(self, state: dict[str, Any]) -> dict[str, str]:
        found: dict[str, Any] = {}
        for name, track in self._by_target(state["tracks"]).items():
            shown = {key: track and track[key] for key in ("x", "y", "vx", "vy", "sigma")}
            shown |= {
                "present": bool(track),
                "zone": track["zones"][0] if track and track["zones"] else None,
            }
            if track and self._anchor:
                lon, lat = self._anchor.to_lon_lat(np.array([[track["x"], track["y"]]]))[0].tolist()
                shown |= {"latitude": lat, "longitude": lon, "gps_accuracy": track["sigma"]}
            found[self._topic("target", name)] = {"name": name} | shown
        # A target's new track may begin before its old one is given up.
        whose = {track["track"]: track["target"] or track["track"] for track in state["tracks"]}
        for zone in state["zones"]:
            count = len({whose[track] for track in zone["tracks"]})
            found[self._topic("zone", zone["name"])] = {
                "name": zone["name"],
                "present": count > 0,
                "count": count,
            }
        for mote in state["motes"]:
            shown = {key: mote.get(key) for key in ("name", "quiet", *_OF_A_MOTE)}
            shown["battery"] = mote.get("battery") and round(100 * mote["battery"])
            shown["role"] = "asleep" if mote["role"] == "listening" else mote["role"]  # it flickers
            found[self._topic("mote", mote["name"])] = shown | {
                "present": mote["role"] not in ("quiet", "unknown")
            }
        return {topic: json.dumps(own) for topic, own in found.items()}

    def _topic(self, kind: str, name: str) -> str:
        return f"{self.base}/{kind}/{topic_id(name)}"

    def _by_target(self, tracks: list[dict[str, Any]]) -> dict[str, Any]:
        if len(self._targets) == 1:  # of two groups on one target, the one that has news of it
            return {self._targets[0]: max(tracks, key=lambda own: own["time"], default=None)}
        if any(track["target"] for track in tracks):  # likewise for each label
            latest = {own["target"]: own for own in sorted(tracks, key=lambda own: own["time"])}
            return {name: latest.get(name) for name in self._targets}
        by_number = {track["track"]: track for track in tracks}
        self._holders = {name: own for name, own in self._holders.items() if own in by_number}
        for track in tracks:
            free = [name for name in self._targets if name not in self._holders]
            if free and track["track"] not in self._holders.values():
                self._holders[free[0]] = track["track"]
        return {name: by_number.get(self._holders.get(name)) for name in self._targets}

    def _entities(self, state: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
        for name in self._targets:
            yield self._entity(
                "target", name, "binary_sensor", "present", {"device_class": "presence"}
            )
            yield self._entity("target", name, "sensor", "zone", {})
            for key in ("x", "y", "sigma"):
                yield self._entity("target", name, "sensor", key, _METRES)
            if self._anchor:
                topic, config = self._entity(
                    "target", name, "device_tracker", "place", {"source_type": "gps"}
                )
                # Its place lasts until it is sent a state. "None" leaves that to the coordinates.
                config["value_template"] = "{{ 'None' if value_json.present else 'not_home' }}"
                config["json_attributes_topic"] = config["state_topic"]
                yield topic, config
        for zone in state["zones"]:
            yield self._entity(
                "zone", zone["name"], "binary_sensor", "present", {"device_class": "occupancy"}
            )
        diagnostic = {"entity_category": "diagnostic"}
        for mote in state["motes"]:
            yield self._entity(
                "mote",
                mote["name"],
                "binary_sensor",
                "present",
                diagnostic | {"device_class": "connectivity"},
            )
            for key, more in _OF_A_MOTE.items():
                if mote.get(key) is not None:
                    yield self._entity("mote", mote["name"], "sensor", key, diagnostic | more)

    def _entity(
        self, kind: str, name: str, component: str, key: str, more: dict[str, str]
    ) -> tuple[str, dict[str, Any]]:
        """A name goes only where Home Assistant takes plain text, and never into a template."""
        site, own = f"motetrack_{self._site}", f"{kind}_{topic_id(name)}"
        version = firmware.module("").VERSION
        device: dict[str, Any] = {
            "identifiers": [site],
            "name": self._name,
            "manufacturer": "motetrack",
        }
        label = key.replace("_", " ").capitalize()
        if kind == "mote":
            device |= {"identifiers": [f"{site}_{own}"], "name": f"Mote {name}", "via_device": site}
            label = "Connected" if key == "present" else label
        else:
            label = name if key == "present" else f"{name} {key}"
        value = (
            f"'ON' if value_json.{key} else 'OFF'"
            if component == "binary_sensor"
            else f"value_json.{key}"
        )
        return f"{self._prefix}/{component}/{site}/{own}_{key}/config", {
            "name": label,
            "unique_id": f"{site}_{own}_{key}",
            "state_topic": self._topic(kind, name),
            "value_template": "{{ " + value + " }}",
            "availability_topic": self.status,
            "device": device,
            "origin": {"name": "motetrack", "sw_version": version},
            **more,
        }
