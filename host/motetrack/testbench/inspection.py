"""One mote's own beliefs, in metres and seconds."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

from motetrack_hil import firmware, records

from ..emulator.air import Transmission
from ..emulator.happenings import Happening, Received
from ..provision.units import NO_READING, Q20, Units
from ..report.decoding import decode
from ..runs.running import Emulation
from ..scenario import Scenario
from ..scenario.settings import KINDS

_FRAMES_KEPT = 64
_MESSAGES_SHOWN = 8


class LastFrames:
    """An observer that keeps what each mote last sent and received."""

    def __init__(self) -> None:
        self.of: dict[int, deque[Transmission]] = defaultdict(lambda: deque(maxlen=_FRAMES_KEPT))

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        sent = happening.transmission if isinstance(happening, Received) else happening
        if isinstance(sent, Transmission) and sent not in self.of[node]:
            self.of[node].append(sent)


def state_of(emulation: Emulation, frames: LastFrames, node: int) -> dict[str, Any]:
    scenario, network, units = emulation.scenario, emulation.network, emulation.provision.units
    is_alive = network.is_alive(node)
    beliefs = network.beliefs(node) if is_alive else []
    messages = list(decode(((sent.start_ms, sent.frame) for sent in frames.of[node]), units))
    for message in messages:
        message["from"] = _name(scenario, message["from"])
        if "members" in message:
            message["members"] = [_name(scenario, number) for number in message["members"]]
    return {
        "mote": scenario.site.names[node],
        "time": network.now_ms / 1000,
        "place": scenario.site.position[node].round(3).tolist(),
        "alive": is_alive,
        "radio_on": node in network.air.ready_at_ms,
        "tracks": [_belief(scenario, units, node, belief) for belief in beliefs],
        "frames": messages[-_MESSAGES_SHOWN:],
    }


def lines_of(state: dict[str, Any]) -> Iterator[tuple[str, str]]:
    power = "its radio " + ("on" if state["radio_on"] else "off") if state["alive"] else "no power"
    yield (
        f"mote {state['mote']}",
        f"at {_pair(state['place'])} m, at t = {state['time']:g} s, with {power}",
    )
    for track in state["tracks"]:
        yield "role", f"{track['role']}; its next step is in {track['next_step_in_s']:g} s"
        if "estimate" in track:
            yield (
                "track",
                f"id {track['id']}, round {track['round']}, {track['status']}; its snapshot was "
                f"{track['snapshot_age_s']:g} s ago; "
                f"critical range {track['critical_range_m']:.4g} m",
            )
            for name in ("estimate", "prediction"):
                x, y, vx, vy, sigma = track[name].values()
                yield name, f"{_pair([x, y])} m, {_pair([vx, vy])} m/s, sigma {sigma:.3g} m"
        for row in track["table"]:
            readings = [
                f"{kind} {reading['value']:.2f} {reading['unit']}"
                + f" {reading['verdict']}".rstrip()
                for kind, reading in row["readings"].items()
            ]
            place = f"mote {row['mote']} at {_pair(row['place'])} m"
            yield row["row"], f"{place}; {', '.join(readings) or 'no reading'}"
    for message in state["frames"]:
        rest = {k: v for k, v in message.items() if k not in ("time", "from", "kind")}
        way = "sent" if message["from"] == state["mote"] else f"from {message['from']}:"
        fields = ", ".join(f"{key} {value}" for key, value in rest.items())
        yield f"{message['time']:.3f} s", f"{way} {message.get('kind', '')} {fields}"


def _belief(scenario: Scenario, units: Units, node: int, belief: records.Belief) -> dict[str, Any]:
    layout, role = firmware.module("layout"), firmware.module("roles").ROLES[belief.role]
    found: dict[str, Any] = {"role": role, "next_step_in_s": belief.due_in_ms / 1000}
    if role != "watcher" and any(belief.estimate):
        found |= {
            "id": belief.track,
            "round": belief.round,
            "status": records.Status(belief.status).name.lower(),
            "snapshot_age_s": belief.age_ms / 1000,
            "critical_range_m": belief.radius * units.length_m,
        }
        for name in ("estimate", "prediction"):
            state = units.from_words(getattr(belief, name))
            values = [*state.mean.tolist(), float(state.sigma)]
            found[name] = dict(zip(("x", "y", "vx", "vy", "sigma"), values, strict=True))
    first_bid = len(belief.table) - layout.MAX_BIDS * layout.ROW
    other = "caller" if role == "watcher" else "bid"
    rows = {"own row": layout.OWN}
    rows |= {f"seat {n}": layout.SEATS + n * layout.ROW for n in range(belief.members)}
    rows |= {f"{other} {n + 1}": first_bid + n * layout.ROW for n in range(belief.bids)}
    table = [
        {"row": name} | _row(scenario, units, belief.table[at : at + layout.ROW], name)
        for name, at in rows.items()
    ]
    return found | {"table": table}


def _row(scenario: Scenario, units: Units, words: list[int], name: str) -> dict[str, Any]:
    layout, readings = firmware.module("layout"), {}
    for kind, word in enumerate(words[layout.READINGS : layout.READINGS + len(KINDS)]):
        if word != NO_READING and words[layout.SIGMAS + kind]:
            value = word * units.length_m if kind == layout.RANGE else word / Q20
            value = (math.degrees, float, lambda ln: math.exp(ln) * units.length_m)[kind](value)
            bits = words[layout.VERDICT] >> kind if name.startswith("seat") else 0
            readings[KINDS[kind]] = {
                "value": value,
                "unit": ("degrees", "m", "m by its level")[kind],
                "verdict": "fused" if bits & 1 else "refused" if bits >> len(KINDS) & 1 else "",
            }
    place = [units.origin[axis] + words[layout.NODE_X + axis] * units.length_m for axis in (0, 1)]
    return {"mote": _name(scenario, words[layout.NODE]), "place": place, "readings": readings}


def _name(scenario: Scenario, number: int) -> str:
    names = scenario.site.names
    return names[number - 1] if 0 < number <= len(names) else "the beacon"


def _pair(values: list[float]) -> str:
    return f"({values[0]:.2f}, {values[1]:.2f})"
