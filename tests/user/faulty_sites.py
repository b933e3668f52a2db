"""Random sites with one planted fault each, or none, and how their diagnosis is scored."""

import re
from dataclasses import dataclass, field

import numpy as np
import tomli_w

from motetrack.scenario.toml_file import parse_value

SIGMA_KEYS = {"range": "range_sigma", "bearing": "bearing_sigma_deg", "rssi": "rssi_sigma_db"}
PERIOD_S = 0.5


@dataclass
class Site:
    """A room with nodes along its walls, and a tag that wanders through it."""

    rng: np.random.Generator
    kind: str
    least_nodes: int = 4
    sensor: dict = field(default_factory=dict)

    def __post_init__(self):
        rng = self.rng
        self.size = rng.uniform([6, 5], [16, 12])
        count = int(rng.integers(self.least_nodes, self.least_nodes + 4))
        turn = (
            2 * np.pi * (rng.random() + (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count)
        )
        way = np.column_stack([np.cos(turn), np.sin(turn)])
        on_wall = self.size / 2 * (1 + way / np.abs(way).max(axis=1, keepdims=True))
        self.nodes = np.column_stack([on_wall, np.full(count, 1.2)])
        self.listed = self.nodes
        self.time = np.arange(1, rng.integers(80, 200)) * PERIOD_S
        swing = np.sin(rng.uniform(0.1, 0.3, 2) * self.time[:, None] + rng.uniform(0, 7, 2))
        self.path = np.column_stack([self.size * (0.5 + 0.36 * swing), 0 * self.time + 1.2])
        self.sigma = {"range": 0.1, "bearing": 3.0, "rssi": 4.0}[self.kind] * rng.uniform(0.7, 1.2)
        self.sensor[SIGMA_KEYS[self.kind]] = self.sigma
        self.spoil = lambda values: values

    def pick(self, low, high):
        return self.rng.uniform(low, high) * self.rng.choice([-1, 1])

    def one_node(self):
        return np.arange(len(self.nodes)) == self.rng.integers(len(self.nodes))

    def write(self, folder):
        apart = self.path[:, None] - self.nodes
        distance = np.linalg.norm(apart, axis=-1)
        values = {
            "range": distance,
            "bearing": np.degrees(np.arctan2(apart[..., 1], apart[..., 0])),
            "rssi": -55 - 24 * np.log10(distance),
        }[self.kind] + self.rng.normal(0, self.sigma, distance.shape)
        values = self.spoil(values).round(0 if self.kind == "rssi" else 3)
        is_heard = self.rng.random(values.shape) > 0.05
        sensor = {"kinds": [self.kind], "bearing_unit": "deg", "target_height": 1.2}
        sensor |= {"rssi_at_1m": -55.0, "path_loss_exponent": 2.4} | self.sensor
        tracker = {"accel_sigma": 0.5, "max_speed": 3.0}
        settings = {"format": 1, "period": PERIOD_S, "sensor": sensor, "tracker": tracker}
        files = {
            "scenario.toml": [tomli_w.dumps(settings)],
            "nodes.csv": ["node,x,y,z"]
            + [f"{node},{x},{y},{z}" for node, (x, y, z) in enumerate(self.listed)],
            "measurements.csv": ["time,node,kind,value"]
            + [f"{self.time[k]},{n},{self.kind},{values[k, n]}" for k, n in np.argwhere(is_heard)],
            "truth.csv": ["time,x,y"]
            + [f"{t},{x},{y}" for t, (x, y, _) in zip(self.time, self.path, strict=True)],
        }
        folder.mkdir(exist_ok=True)
        for name, lines in files.items():
            (folder / name).write_text("\n".join(lines) + "\n")
        return folder


@dataclass
class Planted:
    """`nodes` are those to be named, if any are. `numbers` maps a pattern to a value and slack."""

    site: Site
    cause: str
    nodes: np.ndarray | None = None
    numbers: dict = field(default_factory=dict)

    def is_named_by(self, finding):
        if finding["cause"] != self.cause:
            return False
        if self.nodes is not None and finding["nodes"] != list(
            map(str, np.flatnonzero(self.nodes))
        ):
            return False
        for pattern, (value, slack) in self.numbers.items():
            found = re.search(pattern + r"(-?[\d.]*\d)?", finding["message"])
            if not found or (slack and abs((float(found[1]) - value + 180) % 360 - 180) > slack):
                return False
        return True

    def verdict(self, findings):
        advice = [own for own in findings if own["cause"] not in ("ambiguous", "inconsistent")]
        if not advice:
            return "silent"
        return "named" if all(map(self.is_named_by, advice)) else "wrong"


def settings_in(message):
    pairs = re.findall(r'(\w+\.\w+) = (\[\[.*?\]\]|"\w+"|[-\w.]+\b)', message)
    return [(key, parse_value(value)) for key, value in pairs]


def any_site(rng, kinds=tuple(SIGMA_KEYS)):
    kind = str(rng.choice(kinds))
    return Site(rng, kind, 6 if kind == "rssi" else 4)


def unit(rng):
    site, (name, metres) = Site(rng, "range"), [("ft", 0.3048), ("cm", 0.01)][rng.integers(2)]
    site.spoil = lambda values: values / metres
    return Planted(site, "unit", numbers={f'range_unit = "{name}"': (0, 0)})


def scale(rng):
    site, factor = Site(rng, "range"), rng.choice([0.8, 1.09, 1.15, 1.4]) + rng.uniform(0, 0.02)
    site.spoil = lambda values: values * factor
    return Planted(site, "unit", numbers={"range_scale = ": (factor, 0.02)})


def convention(rng):
    site, is_compass = Site(rng, "bearing"), rng.random() < 0.5
    site.spoil = lambda values: 90 * is_compass - values
    return Planted(site, "convention", numbers={"compass" if is_compass else "mirror": (0, 0)})


def common_offset(rng):
    site = any_site(rng)
    key, stated, offset = {
        "range": ("range_offset", 0, rng.uniform(0.5, 1.5)),
        "bearing": ("bearing_offset_deg", 0, site.pick(15, 60)),
        "rssi": ("rssi_at_1m", -55, site.pick(10, 20)),
    }[site.kind]
    site.spoil = lambda values: values + offset
    return Planted(site, "common_offset", numbers={f"{key} = ": (stated + offset, abs(offset) / 4)})


def node_offset(rng):
    site = any_site(rng)
    offset = {"range": rng.uniform(1, 2), "bearing": site.pick(25, 90), "rssi": site.pick(15, 25)}
    node = site.one_node()
    site.spoil = lambda values: values + offset[site.kind] * node
    return Planted(site, "node_offset", node)


def moved(rng):
    site, angle = any_site(rng, ("range", "bearing")), rng.uniform(0, 7)
    node = site.one_node()
    site.listed = site.nodes + rng.uniform(2, 4) * np.outer(node, [np.cos(angle), np.sin(angle), 0])
    x, y, _ = site.nodes[node][0]
    return Planted(site, "misplaced", node, {"x = ": (x, 0.7), "y = ": (y, 0.7)})


def swapped(rng):
    site = any_site(rng)
    order = np.arange(len(site.nodes))
    pair = rng.choice(order, 2, replace=False)
    order[pair] = pair[::-1]
    site.listed = site.nodes[order]
    return Planted(site, "misplaced", np.isin(order, pair))


def stale(rng):
    site = any_site(rng)
    node, since = site.one_node(), len(site.time) // 2
    is_hung = node & (site.time > site.time[since])[:, None]
    site.spoil = lambda values: np.where(is_hung, values[since], values)
    return Planted(site, "stale", node)


def in_line(rng):
    site = Site(rng, "range")
    site.nodes[:, :2] = np.outer(np.linspace(0, site.size[0], len(site.nodes)), [1, 0])
    return Planted(site, "mirror")


def height(rng):
    site = Site(rng, "range")
    site.nodes[:, 2] = rng.uniform(2.5, 3.2)
    site.nodes[:, :2] *= 6 / site.size.max()
    site.path[:, :2] *= 6 / site.size.max()
    site.path[site.time > rng.uniform(0, 0.6) * site.time[-1], 2] = 0
    return Planted(site, "height")


def no_reading(rng):
    site, share = any_site(rng, ("range", "rssi")), rng.uniform(0.1, 0.6)
    value = rng.choice([100, 65.535] if site.kind == "range" else [-100, -105])
    site.spoil = lambda values: np.where(rng.random(values.shape) < share, value, values)
    return Planted(site, "no_reading", numbers={"files.no_reading = ": (value, 1e-6)})


def obstructed(rng):
    """Some nodes are upstairs, or in the next room."""
    site, count, loss_db = Site(rng, "rssi", 5), rng.integers(2, 5), rng.uniform(12, 20)
    more = np.column_stack([rng.uniform(0, site.size, (count, 2)), np.full(count, 4.0)])
    if rng.random() < 0.5:
        more[:, 0], more[:, 2] = site.size[0] + rng.uniform(1, 4, count), 1.2
    site.nodes = site.listed = np.vstack([site.nodes, more])
    is_behind = np.arange(len(site.nodes)) >= len(site.nodes) - count
    site.spoil = lambda values: values - loss_db * is_behind
    numbers = {rf"[ (]{len(site.nodes) - 1}: ": (-55 - loss_db, 3)}
    return Planted(site, "obstructed", is_behind, numbers)


def mounting(rng):
    site = Site(rng, "bearing")
    site.facing_deg = rng.uniform(-180, 180, len(site.nodes))
    site.spoil = lambda values: values - site.facing_deg
    numbers = {f"[ (]{node}: ": (own, 6) for node, own in enumerate(site.facing_deg)}
    return Planted(site, "mounting", numbers=numbers)


def baseline(rng):
    site, turn = Site(rng, "range"), np.linspace(0, 2 * np.pi, 4, endpoint=False) + rng.random()
    around = rng.uniform(0.3, 0.5) * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    site.nodes = site.listed = around + np.array([-2, 0, 1.2])
    return Planted(site, "baseline")


def noise(rng):
    site = any_site(rng)
    key = SIGMA_KEYS[site.kind]
    site.sensor[key] = site.sigma * rng.choice([0.2, 0.33, 6])
    return Planted(site, "noise", numbers={f"{key} = ": (site.sigma, site.sigma / 3)})


def one_noisy(rng):
    site = Site(rng, str(rng.choice(["range", "bearing"])), 5)
    node, sigma = site.one_node(), rng.uniform(8, 12) * site.sigma
    site.spoil = lambda values: values + rng.normal(0, sigma, values.shape) * node
    return Planted(site, "noise", node, {" of ": (sigma, sigma / 2)})


def path_loss(rng):
    site, exponent = Site(rng, "rssi", 6), rng.uniform(3.6, 4.2)
    site.sensor["path_loss_exponent"] = 2.0
    distance = np.linalg.norm(site.path[:, None] - site.nodes, axis=-1)
    site.spoil = lambda values: values - 10 * (exponent - 2.4) * np.log10(distance)
    return Planted(site, "path_loss", numbers={"path_loss_exponent = ": (exponent, 0.4)})


FAULTS = [unit, scale, convention, common_offset, node_offset, moved, swapped, stale, in_line]
FAULTS += [height, no_reading, obstructed, mounting, baseline, noise, one_noisy, path_loss]


def faulty(seed):
    return FAULTS[seed % len(FAULTS)](np.random.default_rng(seed))


def sound(seed):
    """The tag is lifted and put down: by up to 0.4 m, or from floor to head and that is stated."""
    rng = np.random.default_rng(seed)
    site = any_site(rng, ("range", "range", "bearing", "rssi"))
    site.nodes[:, 2] = rng.uniform(1.2, 3) + rng.uniform(-0.2, 0.2, len(site.nodes))
    low, high = 0.8, 1.6
    if seed % 2:
        low, high, site.sensor["target_height_sigma"] = 0, 2, 0.6
    site.path[:, 2] = rng.uniform(low, high, 100)[(site.time // rng.uniform(5, 20)).astype(int)]
    return site
