"""Sites with walls and without, and lines of sight that share no code with the product."""

from itertools import pairwise

import numpy as np
import tomli_w

RANGES = {"kinds": ["range"], "range_sigma": 0.15}
BEARINGS = {"kinds": ["bearing"], "bearing_sigma_deg": 3.0}
# Each has its area as rectangles too: west, south, east and north.
HALL = {
    "area": [[0, 0], [40, 0], [40, 25], [0, 25]],
    "rooms": [(0, 0, 40, 25)],
    "walls": [],
    "sensor": RANGES | {"reach": 20.0},
    "active": 3,
    "nodes": [(3, 3), (20, 1), (37, 3), (37, 22), (20, 24), (3, 22), (13, 12), (28, 13)],
    "tour": [[4, 5], [35, 4], [36, 20], [5, 21], [8, 12], [30, 12]],
}
HOUSE = {
    "area": [[0, 0], [14, 0], [14, 6], [9, 6], [9, 10], [0, 10]],
    "rooms": [(0, 0, 14, 6), (0, 6, 9, 10)],
    "walls": [
        {"points": [[5, 0], [5, 3.5]], "loss_db": 6.0},
        {"points": [[0, 5], [5, 5], [5, 8.5]], "loss_db": 6.0},
        {"points": [[9, 2], [9, 6]], "loss_db": 3.0},
    ],
    "sensor": RANGES,
    "active": 4,
    "nodes": [
        *[(0.5, 0.5), (4.5, 0.6), (0.6, 4.4), (0.5, 5.5), (4.4, 5.6), (0.6, 9.5)],
        *[(5.5, 0.5), (8.5, 9.5), (5.6, 7), (13.5, 0.5), (13.4, 5.5), (9.5, 5.4)],
    ],
    "tour": [
        [1, 1],
        [3, 4],
        [7, 4.3],
        [7, 1],
        [12, 1],
        [12, 5],
        [10, 1],
        [7, 1],
        [7, 9],
        [2, 9],
        [2, 6],
    ],
}
FLAT = {
    "area": [[0, 0], [12, 0], [12, 9], [0, 9]],
    "rooms": [(0, 0, 12, 9)],
    "walls": [
        {"points": [[x, south], [x, north]]}
        for x, south, north in ((4, 0, 3), (4, 4.2, 9), (8, 0, 5), (8, 6.2, 9))
    ],
    "sensor": RANGES | {"range_sigma": 0.1},
    "active": 3,
    "tour": [
        *[[1, 1], [2, 8], [3, 3.6], [6, 3.6], [6, 1]],
        *[[6, 8], [6.5, 5.6], [10, 5.6], [11, 1], [10, 8]],
    ],
}
RACKS = [{"points": [[x, 6], [x, 19]]} for x in (10, 25)]
PLASTER = [wall | {"blocks_sensor": False} for wall in HOUSE["walls"]]
LEVELS = {"kinds": ["rssi"], "rssi_sigma_db": 3.0, "path_loss_exponent": 2.0, "reach": 12.0}
SITES = {
    "hall": HALL,
    "racks": HALL | {"walls": RACKS, "sensor": BEARINGS | {"reach": 25.0}},
    "house": HOUSE,
    "open house": HOUSE | {"walls": [], "sensor": BEARINGS | {"reach": 6.0}, "active": 3},
    "plaster": HOUSE | {"walls": PLASTER, "sensor": LEVELS, "active": 5},
}


def write(folder, site, nodes=None, **tracker):
    """With a target that walks the tour at 1 m/s. For no `nodes`, give an empty list."""
    folder.mkdir(parents=True, exist_ok=True)
    start, *waypoints = site["tour"]
    settings = {
        "format": 1,
        "period": 0.5,
        "duration": float(int(np.linalg.norm(np.diff(site["tour"], axis=0), axis=1).sum())),
        "sensor": site["sensor"],
        "tracker": {"area": site["area"], "active": site["active"], "accel_sigma": 0.5} | tracker,
        "target": {"motion": "waypoints", "start": start, "waypoints": waypoints},
        "walls": site["walls"],
    }
    (folder / "scenario.toml").write_text(tomli_w.dumps(settings))
    nodes = site["nodes"] if nodes is None else nodes
    if len(nodes):
        rows = (f"m{n},{x},{y}\n" for n, (x, y) in enumerate(nodes))
        (folder / "nodes.csv").write_text("node,x,y\n" + "".join(rows))
    return folder


def scatter(site, rng, *shape):
    rooms = np.array(site["rooms"], dtype=float)
    sizes = (rooms[:, 2:] - rooms[:, :2]).prod(axis=1)
    room = rooms[rng.choice(len(rooms), shape, p=sizes / sizes.sum())]
    return rng.uniform(room[..., :2], room[..., 2:])


def senses(site, nodes, points):
    """It finds where each line of sight meets each wall's line. All walls lie along an axis."""
    nodes, points = np.broadcast_arrays(np.asarray(nodes, dtype=float), points)
    distance = np.linalg.norm(points - nodes, axis=-1)
    is_clear = np.ones(distance.shape, dtype=bool)
    for wall in site["walls"]:
        for start, end in pairwise(wall["points"]):
            across = int(start[0] != end[0])
            share = (start[across] - nodes[..., across]) / (points - nodes)[..., across]
            at = (nodes + share[..., None] * (points - nodes))[..., 1 - across]
            low, high = sorted((start[1 - across], end[1 - across]))
            meets = (share > 0) & (share < 1) & (at >= low) & (at <= high)
            is_clear &= ~(meets & wall.get("blocks_sensor", True))
            if site["sensor"]["kinds"] == ["rssi"]:
                distance = distance * 10 ** (meets * wall["loss_db"] / 20)
    return is_clear & (distance <= site["sensor"].get("reach", np.inf))


def drawn_house(seed, columns, rows):
    """Rooms in a grid, each with a door of 1 m to every neighbour. Each room is toured."""
    rng = np.random.default_rng(seed)
    edges = [np.cumsum([0, *rng.uniform(3.5, 6, n)]).round(1).tolist() for n in (columns, rows)]
    walls, doors = [], {}
    for room in np.ndindex(columns, rows):
        for across in (0, 1):
            if room[across]:
                at, along = edges[across][room[across]], room[1 - across]
                low, high = edges[1 - across][along : along + 2]
                door, order = round(rng.uniform(low + 0.8, high - 0.8), 1), 1 - 2 * across
                for ends in ((low, door - 0.5), (door + 0.5, high)):
                    walls.append({"points": [[at, end][::order] for end in ends]})
                beside = (room[0] - 1 + across, room[1] - across)
                doors[frozenset((room, beside))] = [at, door][::order]
    way = [(x, y) for y in range(rows) for x in range(columns)[:: (-1) ** y]]
    tour = []
    for room, after in zip(way, [*way[1:], None], strict=True):
        low, high = np.transpose([own[at : at + 2] for own, at in zip(edges, room, strict=True)])
        tour += rng.uniform(low + 0.5, high - 0.5, (3, 2)).tolist()
        tour += [doors[frozenset((room, after))]] if after else []
    width, depth = edges[0][-1], edges[1][-1]
    return {
        "area": [[0, 0], [width, 0], [width, depth], [0, depth]],
        "rooms": [(0, 0, width, depth)],
        "walls": walls,
        "sensor": RANGES,
        "active": 3,
        "tour": tour,
    }
