"""The settings that the page can change, as a form made from the schema."""

from functools import cache
from typing import Any

from ..scenario import Scenario
from ..scenario.settings import NodeSensor, Settings
from ..scenario.settings.page import Node, allowed_values, sections
from .changes import OPEN_KEYS, value_of

_PLACES = {
    "x": ("m", "How far east it stands."),
    "y": ("m", "How far north it stands."),
    "lat": ("deg", "Its latitude."),
    "lon": ("deg", "Its longitude."),
    "z": ("m", "Its height."),
}
# A column means nothing to a site that senses none of its kind.
_KIND_BY_PREFIX = {
    **dict.fromkeys(("bearing", "mounting"), "bearing"),
    **dict.fromkeys(("rssi", "path"), "rssi"),
    "range": "range",
}


def form_of(scenario: Scenario) -> dict[str, Any]:
    settings, site = scenario.settings, scenario.site
    fields = [
        own | {"value": value_of(scenario, own["key"])}
        for own in _fields()
        if getattr(settings, own["key"].partition(".")[0]) is not None
        and _is_sensed(own["key"].removeprefix("sensor."), scenario)
    ]
    by_key = {own["key"]: own for own in fields}
    if scenario.selector:
        choice = by_key["tracker.selector"]
        choice["choices"] = [*choice["choices"], choice["value"]]
        said = {"type": "number", "description": f"A parameter of {scenario.selector.path.name}."}
        fields += [
            _field(f"selector.{name}", said) | {"value": value}
            for name, value in scenario.selector.parameters.items()
        ]
    columns = [
        {"key": key, "type": "number", "unit": _PLACES[key][0], "description": _PLACES[key][1]}
        for key in (("lat", "lon", "z") if site.anchor else ("x", "y", "z"))
    ]
    columns += [
        own | {"key": name, "default": own["value"], "unset": ""}
        for name in NodeSensor.model_fields
        if (own := by_key.get(f"sensor.{name}"))
    ]
    keys = [own["key"] for own in columns]
    nodes = {name: {key: value_of(scenario, key, name) for key in keys} for name in site.names}
    return {"fields": fields, "columns": columns, "nodes": nodes}


def _is_sensed(name: str, scenario: Scenario) -> bool:
    kind = _KIND_BY_PREFIX.get(name.partition("_")[0])
    return kind is None or kind in scenario.settings.sensor.kinds


@cache
def _fields() -> list[dict[str, Any]]:
    return [
        _field(key, node)
        for section in sections(Settings.model_json_schema())
        for name, node in section.settings.items()
        if (key := f"{section.key}.{name}".lstrip(".")).startswith(OPEN_KEYS)
    ]


def _field(key: str, node: Node) -> dict[str, Any]:
    arms = [arm for arm in node.get("anyOf", [node]) if arm.get("type") != "null"]
    kinds = {arm.get("type") for arm in arms}
    kind = "number" if kinds <= {"number", "integer"} else kinds.pop() if len(kinds) == 1 else "any"
    return {
        "key": key,
        "type": kind,
        "choices": arms[0].get("enum") if len(arms) == 1 else None,
        "unit": node.get("unit", ""),
        "description": node["description"].replace("`", ""),
        "allowed": (node.get("allowed") or allowed_values(node)).replace("`", ""),
        "default": node.get("default"),
        "unset": node.get("unset", "").replace("`", ""),
    }
