"""What the main loop needs only to fit its board out, and to start a mote. It unloads this then."""

import json

from ..core.config import BEACON, LEASE_FILE, LISTENER, Config
from ..radio.frames import ALL_KINDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, Protocol

    from ..assembly import Observer
    from ..protocol.station import Station
    from ..sensors.driver import Driver
    from ..sensors.readings import Readings
    from .gauge import Gauge

    class Loop(Protocol):
        """What this sees of loop.py's."""

        node: dict[str, Any]
        mote: Station | None
        sensor: Readings
        driver: Driver | None
        gauge: Gauge | None

        def new_mote(self, config: Config, now: int, observer: Observer | None) -> Station: ...


def fit_out(loop: "Loop") -> None:
    """What a board does not have is not loaded."""
    node = loop.node
    if "driver" in node:
        name = node["driver"]["module"]
        module = getattr(__import__("mote." + name), name)
        loop.sensor = loop.driver = module.Sensor(node["driver"])
    elif node["sensor"] == "driver":
        from ..sensors.own_driver import OwnDriver

        loop.sensor = OwnDriver(node.get("targets"))
    if "gauge" in node:
        from . import gauge

        loop.gauge = gauge.Gauge(node["gauge"])


def read_settings(running: "dict[str, Any]") -> "dict[str, Any]":
    """From the file that this boot runs, since they would take much of the heap."""
    for path in ("mote/trial.json", "mote/node.json"):
        try:
            with open(path) as file:
                node = json.load(file)
        except (OSError, ValueError):
            continue
        if node.get("version") == running.get("version"):
            return node["settings"]
    raise OSError("mote/node.json has changed; reset the board")


def start_mote(
    loop: "Loop", now_ms: "Callable[[], int]", observer: "Observer | None", stay_awake: bool
) -> "Station":
    node = loop.node
    settings = read_settings(node)
    config = Config(settings)
    settings.clear()  # or this frame would keep them while the mote is made
    config.clock_lease = _stored_lease()
    hears_pings = node["sensor"] == "beacon"
    if stay_awake or (hears_pings and not config.ping_ms):
        config.longest_nap_ms = 0
    if node["role"] == "beacon":
        config.part = BEACON
    elif hears_pings and config.tracks == 1:
        config.part = LISTENER
    loop.mote = mote = loop.new_mote(config, now_ms(), observer)
    if observer:  # it reports what it overhears
        mote.follower_kinds = ALL_KINDS
    if config.model_words and len(mote.participants) == 1:
        loop.sensor.track = mote.participants[0].track
    if loop.gauge:
        loop.gauge.read_soon()
    return mote


def _stored_lease() -> int:
    try:
        with open(LEASE_FILE) as file:
            return int(file.read()) & 0xFFFFFF
    except (OSError, ValueError):
        return 0
